//! Backups: making a verified copy, telling whether it may replace an older one, and restoring.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, OpenFlags};

use super::check::damage_in;
use super::open::connect;
use crate::error::{Error, Kind, Result};
use crate::platform::paths::sqlite_uri;
use crate::platform::{advice, files};
use crate::store::sql::Queries;
use crate::store::{CollectorLock, DAMAGE_HINT, Store, Topic};

/// Whether `old` is a backup of the database `main`, and has nothing that `main` lacks, other than
/// what was pruned or removed by a person. One of format 3 has no identity, so it must have a fix in
/// common instead.
const IS_SUPERSEDED: &str = "
    WITH gone (vehicle, from_time, to_time) AS MATERIALIZED (
        SELECT subject, '', strftime('%FT%R:%fZ', value ->> '$', '-0.001 seconds')
        FROM main.memos WHERE topic = 'horizon'
        UNION ALL
        SELECT vehicle, strftime('%FT%R:%fZ', from_ms / 1000.0, 'unixepoch'),
            strftime('%FT%R:%fZ', to_ms / 1000.0, 'unixepoch')
        FROM main.amendments),
    missing (vehicle, time) AS (
        SELECT vehicle, time FROM old.fixes AS theirs WHERE origin <> 'trace' AND NOT EXISTS (
            SELECT 1 FROM main.fixes
            WHERE (vehicle, time, geom) = (theirs.vehicle, theirs.time, theirs.geom))
        UNION ALL
        SELECT vehicle, time FROM old.trace_points AS theirs WHERE time NOT NULL AND NOT EXISTS (
            SELECT 1 FROM main.trace_points WHERE (vehicle, time) = (theirs.vehicle, theirs.time))),
    missing_records (vehicle, uid) AS (
        SELECT vehicle, uid FROM old.waypoints UNION SELECT vehicle, uid FROM old.routes
        EXCEPT SELECT vehicle, uid FROM main.waypoints EXCEPT SELECT vehicle, uid FROM main.routes)
    SELECT coalesce(
        (SELECT value FROM old.memos WHERE topic = 'identity')
            = (SELECT value FROM main.memos WHERE topic = 'identity'),
        EXISTS (SELECT 1 FROM old.fixes JOIN main.fixes USING (vehicle, time, geom)))
    AND NOT EXISTS (
        SELECT 1 FROM missing WHERE NOT EXISTS (
            SELECT 1 FROM gone
            WHERE gone.vehicle = missing.vehicle AND missing.time BETWEEN from_time AND to_time))
    AND NOT EXISTS (
        SELECT 1 FROM missing_records WHERE vehicle NOT IN (SELECT vehicle FROM main.amendments))";

/// Copies `source` into the empty file at `path`, and checks the copy. It is made from the rows, so
/// it holds no bytes of deleted ones. It has no write-ahead log, so it can be read from a network
/// share or a read-only stick.
fn copy(source: &Connection, path: &Path) -> Result<()> {
    source.pragma_update(None, "query_only", false)?;
    // The copy is nobody else's until it is whole, so it needs no locks, which a share may not offer.
    let target = sqlite_uri(path)? + "?nolock=1";
    source.execute("VACUUM INTO ?", [&target])?;
    let copy = Connection::open(target)?;
    if !damage_in(&copy)?.damage.is_empty() {
        return Err(Error::new("the database is damaged")
            .with_hint(DAMAGE_HINT)
            .of_kind(Kind::Damaged));
    }
    copy.close().map_err(|(_, cause)| cause.into())
}

impl Store {
    /// Tells this database from every other but its own copies.
    pub fn identity(&self) -> Result<String> {
        Ok(self.recall(Topic::Identity, "")?.unwrap_or_default())
    }

    pub fn copy_to(&self, path: &Path) -> Result<()> {
        copy(&self.connection, path)
    }

    /// Whether nothing is lost if the backup `new` takes the place of the file `old`.
    pub fn supersedes(new: &Path, old: &Path) -> bool {
        let ask = || {
            let db = Connection::open(sqlite_uri(new)? + "?immutable=1")?;
            db.execute("ATTACH ? AS old", [sqlite_uri(old)? + "?immutable=1"])?;
            db.value(IS_SUPERSEDED, [])
        };
        old.metadata().is_ok_and(|old| old.len() == 0) || matches!(ask(), Ok(Some(true)))
    }

    /// Puts a copy of `backup` in the place of the database at `path`. If there was one, it is
    /// kept, under the name that this returns.
    pub fn restore(backup: &Path, path: &Path) -> Result<Option<PathBuf>> {
        fs::metadata(backup)?;
        let (source, version) = connect(backup, OpenFlags::empty(), Duration::from_secs(30))?;
        if version == 0 {
            return Err(Error::new("it is empty").with_hint("name a file that `db backup` wrote"));
        }
        let real = std::path::absolute(Self::companion(path, ""))?;
        let folder = real.parent().unwrap_or(&real);
        fs::create_dir_all(folder).map_err(|cause| Error::file("create", folder, cause))?;
        let _lock = CollectorLock::take(path)?.ok_or_else(|| {
            Error::new(format!("a collector is running on {}", path.display()))
                .with_hint(advice::STOP_COLLECTOR)
        })?;

        let draft = tempfile::TempPath::try_from_path(Self::companion(path, ".restoring"))?;
        let file = File::create(&draft).map_err(|cause| Error::file("write", &draft, cause))?;
        copy(&source, &draft)?;
        // Restored by root, it must still be the service's. Anybody else cannot give it away.
        let before = real.metadata();
        let owner = before.as_ref().cloned().or_else(|_| folder.metadata())?;
        files::give_owner(&file, &owner);
        before.iter().try_for_each(|before| file.set_permissions(before.permissions()))?;
        file.sync_all()?;

        let aside = Self::set_aside(path, Self::REPLACED)?;
        files::rename(&draft, &real).map_err(|cause| Error::file("write", &real, cause))?;
        files::sync_folder(folder);
        Ok(before.is_ok().then_some(aside))
    }
}
