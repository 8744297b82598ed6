//! Opening, migrating, copying, checking and rebuilding a file.

use super::*;
use crate::store::file::schema::MIGRATIONS;

/// The error for opening `path`. Asserts that it names the file, and that the folder is unchanged.
fn refusal_of(path: &Path) -> String {
    let files = || {
        let entries = std::fs::read_dir(path.parent().unwrap()).unwrap().flatten();
        entries.map(|file| (file.path(), std::fs::read(file.path()).unwrap())).collect::<Vec<_>>()
    };
    let before = files();
    let error = Store::open(path).err().unwrap().to_string();
    assert!(error.contains(path.to_str().unwrap()), "{error}");
    assert!(files() == before, "the folder changed");
    error
}

#[test]
fn files_that_are_not_ours_or_too_new_are_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let run = |name, sql| Connection::open(path(name)).unwrap().execute_batch(sql).unwrap();

    run("shop.sqlite", "PRAGMA journal_mode = WAL; CREATE TABLE fixes (price)");
    assert!(refusal_of(&path("shop.sqlite")).contains("another program's"));

    drop(Store::open(&path("newer.sqlite")).unwrap());
    run("newer.sqlite", "PRAGMA user_version = 999");
    assert!(refusal_of(&path("newer.sqlite")).contains("newer trackbox"));

    std::fs::write(path("notes.txt"), "The van is due for service on Monday.").unwrap();
    assert!(refusal_of(&path("notes.txt")).contains("not a database"));
}

#[test]
fn a_file_of_any_earlier_format_is_migrated() {
    for version in 1..MIGRATIONS.len() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("old.sqlite");
        let script = format!(
            "BEGIN; {} PRAGMA user_version = {version}; COMMIT",
            MIGRATIONS[..version].concat()
        );
        Connection::open(&path).unwrap().execute_batch(&script).unwrap();

        let before = std::fs::read(&path).unwrap();
        Store::open_unchanged(&path).unwrap().assert_sound();
        assert!(std::fs::read(&path).unwrap() == before);

        let mut store = Store::open_existing(&path).unwrap();
        assert_eq!(store.add(Origin::Live, &[fix(1)]).new, 1);
        store.assert_sound();
    }
}

#[test]
fn the_descriptions_match_the_schema() {
    let store = TestStore::new();
    for layer in Layer::ALL {
        let described = layer.describe().columns.iter().map(|column| match column.kind {
            Type::Text => format!("{}|TEXT", column.name),
            Type::Time => format!("{}|DATETIME", column.name),
            Type::Real => format!("{}|REAL", column.name),
            Type::Integer | Type::LocalId => format!("{}|INTEGER", column.name),
        });
        let declared = store.query_lines(&format!(
            "SELECT name, type FROM pragma_table_info('{layer}')
             WHERE name NOT IN ('id', 'geom', 'uid', 'revision', 'batch_id')"
        ));
        assert_eq!(described.collect::<Vec<_>>(), declared);
    }
    assert_eq!(
        store.query_lines("SELECT count(*) FROM vector_layers"),
        [Layer::ALL.len().to_string()]
    );
}

#[test]
fn commits_are_durable_and_a_file_name_is_not_read_as_a_uri() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new folder/file:a?mode=memory#%41.sqlite");
    let store = Store::open(&path).unwrap();
    assert!(path.is_file());
    // 2 is SQLite's number for `synchronous = FULL`.
    assert_eq!(
        [store.query_lines("PRAGMA journal_mode"), store.query_lines("PRAGMA synchronous")],
        [["wal"], ["2"]]
    );
}

#[test]
fn fixes_that_come_one_by_one_fill_the_spatial_index_as_tightly_as_an_import() {
    let mut live = TestStore::new();
    let mut imported = TestStore::new();
    let fixes = Vec::from_iter((0..2600).map(fix));
    imported.add(Origin::Import, &fixes);
    for some in fixes.chunks(3) {
        live.add(Origin::Live, some);
    }
    for store in [live, imported] {
        store.assert_sound();
        // 52 leaves, two nodes above them, and the root.
        assert_eq!(store.query_lines("SELECT count(*) FROM idx_fixes_geom_node"), ["55"]);
        assert_eq!(store.query_lines("PRAGMA page_size"), ["1024"]);
    }
}

#[test]
fn a_copy_is_one_whole_file_even_while_the_log_holds_the_rows() {
    let mut store = TestStore::new();
    store.add(Origin::Live, &[fix(1), fix(2)]);
    let folder = tempfile::tempdir().unwrap();
    store.file().copy_to(&folder.path().join("copy")).unwrap();
    let copy = Store::open_existing(&folder.path().join("copy")).unwrap();
    assert_eq!(copy.contents(Layer::Fixes), store.contents(Layer::Fixes));
    assert_eq!(copy.query_lines("PRAGMA journal_mode"), ["delete"]);
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn the_check_finds_rows_that_another_program_changed_and_a_rebuild_repairs_that() {
    let mut store = TestStore::new();
    store.add(Origin::Live, &[fix(1), fix(2), fix(3)]);
    store.query_lines("DELETE FROM fixes WHERE id = 3");
    let expected = [
        "fixes: the stated number of rows is 3, but the true one is 2",
        "fixes: the spatial index is wrong for 1 row",
    ];
    assert_eq!(store.file().check().unwrap().stale, expected);
    store.file_mut().rebuild().unwrap();
    store.assert_sound();
    assert_eq!(store.query_lines("SELECT last_time FROM vehicles"), ["2025-06-10T08:00:02.000Z"]);
}

/// SQLite's own error, from which `error` was made.
fn sqlite_cause(error: &crate::Error) -> Option<&rusqlite::Error> {
    std::error::Error::source(error)?.downcast_ref()
}

#[test]
fn an_error_of_sqlite_is_kept_as_the_cause() {
    use rusqlite::ffi;
    for code in [
        ffi::SQLITE_BUSY,
        ffi::SQLITE_CORRUPT,
        ffi::SQLITE_NOTADB,
        ffi::SQLITE_FULL,
        ffi::SQLITE_IOERR,
        ffi::SQLITE_READONLY,
        ffi::SQLITE_CANTOPEN,
        ffi::SQLITE_CONSTRAINT,
    ] {
        let cause = || rusqlite::Error::SqliteFailure(ffi::Error::new(code), None);
        assert_eq!(sqlite_cause(&cause().into()), Some(&cause()));
    }
}

#[test]
fn a_failure_at_the_end_of_a_migration_keeps_its_kind_hint_and_cause() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("old.sqlite");
    // The styles that a migration writes name the vehicles, and this name is not text.
    let script = format!(
        "BEGIN; {}
         INSERT INTO vehicles (name, last_time, geom) VALUES (x'FF', '2025-06-10T08:00:00.000Z', x'');
         PRAGMA user_version = 8; COMMIT",
        MIGRATIONS[..8].concat()
    );
    Connection::open(&path).unwrap().execute_batch(&script).unwrap();
    let error = Store::open(&path).err().unwrap();
    assert_eq!((error.kind(), error.hint()), (crate::error::Kind::Damaged, Some(DAMAGE_HINT)));
    assert!(sqlite_cause(&error).is_some());
}
