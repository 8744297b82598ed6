//! Only the folder that owns a table has SQL that changes it.

use std::path::Path;

/// Each table that is not a layer, and where the SQL that changes it may be. A layer's rows are
/// changed through the `Writer`.
const OWNERS: [(&str, &[&str]); 19] = [
    ("batches", &["batches.rs"]),
    ("overlaps", &["batches.rs"]),
    ("memos", &["state.rs"]),
    ("changes", &["consumers", "writer.rs"]),
    ("followers", &["consumers"]),
    ("job_files", &["consumers"]),
    ("outbox", &["consumers"]),
    ("corrections", &["corrections"]),
    ("checksums", &["corrections"]),
    ("erased_periods", &["corrections"]),
    ("erased_records", &["corrections"]),
    ("outliers", &["records"]),
    ("pulled_traces", &["records"]),
    ("raw_points", &["records"]),
    ("raw_records", &["records"]),
    ("raw_traces", &["records"]),
    ("thinned", &["records"]),
    ("fleet_checkpoints", &["trips"]),
    ("fleet_pending", &["trips"]),
];

/// The tables that follow `INTO`, `UPDATE` or `DELETE FROM` in the code before a file's tests.
fn changed_tables(source: &str) -> Vec<&str> {
    let code = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let is_separator = |letter: char| !letter.is_alphanumeric() && letter != '_';
    let mut words = Vec::from_iter(code.split(is_separator));
    words.retain(|word| !["", "OR", "IGNORE", "REPLACE"].contains(word));
    let tables = words.windows(3).filter_map(|words| match *words {
        [_, "INTO" | "UPDATE", table] | ["DELETE", "FROM", table] => Some(table),
        _ => None,
    });
    tables.collect()
}

#[test]
fn each_table_is_changed_by_its_owner_alone() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/store");
    let mut seen = std::collections::BTreeSet::new();
    for entry in walkdir::WalkDir::new(&root) {
        let entry = entry.unwrap();
        let file = entry.path().strip_prefix(&root).unwrap();
        // `damaged.rs` changes only its own scratch copy of a damaged file.
        if entry.file_type().is_dir() || file.starts_with("tests") || file.ends_with("damaged.rs") {
            continue;
        }
        for table in changed_tables(&std::fs::read_to_string(entry.path()).unwrap()) {
            if let Some((table, owners)) = OWNERS.iter().find(|(owned, _)| *owned == table) {
                assert!(
                    owners.iter().any(|owner| file.starts_with(owner)),
                    "{file:?} changes {table}"
                );
                seen.insert(table);
            }
        }
    }
    assert_eq!(seen.len(), OWNERS.len());
}
