//! Helpers for all of the store's SQL: shorthands for cached statements, reading from damaged
//! files, the digests that are stored, and the conversion of our types to SQL values and back.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use rusqlite::types::{FromSql, FromSqlError, FromSqlResult, ToSqlOutput, Value, ValueRef};
use rusqlite::{Connection, OptionalExtension, Params, Row, ToSql, params_from_iter};
use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use super::spatial::geometry;
use crate::error::Result;
use crate::model::{Period, Position, Timestamp, Vehicle};

const FILE_BUFFER_BYTES: usize = 64 * 1024;
/// How much of a SHA-256 a [`digest`] keeps.
const DIGEST_BYTES: usize = 8;

/// Shorthands that run one statement from the connection's cache of prepared statements.
pub(super) trait Queries {
    /// Executes a statement, and returns the number of rows changed.
    fn run(&self, sql: &str, params: impl Params) -> Result<usize>;

    /// Every row of the result, each converted by `read`.
    fn rows<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnMut(&Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>>;

    /// The first row of the result, converted by `read`.
    fn first<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnOnce(&Row) -> rusqlite::Result<T>,
    ) -> Result<Option<T>>;

    /// The first column of the first row, unless there is none or it is NULL.
    fn value<T: FromSql>(&self, sql: &str, params: impl Params) -> Result<Option<T>> {
        Ok(self.first(sql, params, |row| row.get(0))?.flatten())
    }

    /// The first column of every row.
    fn column<T: FromSql>(&self, sql: &str, params: impl Params) -> Result<Vec<T>> {
        self.rows(sql, params, |row| row.get(0))
    }
}

impl Queries for Connection {
    fn run(&self, sql: &str, params: impl Params) -> Result<usize> {
        Ok(self.prepare_cached(sql)?.execute(params)?)
    }

    fn rows<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnMut(&Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        Ok(self.prepare_cached(sql)?.query_map(params, read)?.collect::<Result<_, _>>()?)
    }

    fn first<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnOnce(&Row) -> rusqlite::Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.prepare_cached(sql)?.query_row(params, read).optional()?)
    }
}

/// For a damaged file: the rows of a query up to its first failure, and whether the query ran to
/// its end.
pub(super) fn readable_rows(
    db: &Connection,
    sql: &str,
    params: impl rusqlite::Params,
) -> (Vec<Vec<Value>>, bool) {
    let mut rows = Vec::new();
    let result = db.rows(sql, params, |row| {
        let mut values = Vec::new();
        for column in 0..row.as_ref().column_count() {
            // Text that is not UTF-8 becomes an empty blob. A salvage then drops the row, because a
            // text column admits no blob.
            values.push(Value::try_from(row.get_ref(column)?).unwrap_or(Value::Blob(Vec::new())));
        }
        rows.push(values);
        Ok(())
    });
    (rows, result.is_ok())
}

/// Inserts the rows that `select` can read from `source` into `table` of `target`, except those
/// whose key is there already. Returns whether all could be read.
pub(super) fn copy_rows(
    source: &Connection,
    select: &str,
    target: &Connection,
    table: &str,
) -> Result<bool> {
    let (rows, is_complete) = readable_rows(source, select, []);
    for row in rows {
        let placeholders = vec!["?"; row.len()].join(", ");
        target.run(
            &format!("INSERT OR IGNORE INTO {table} VALUES ({placeholders})"),
            params_from_iter(row),
        )?;
    }
    Ok(is_complete)
}

/// The first 16 hex digits of the SHA-256 of `content`. Digests are stored, so this must never
/// change.
pub(crate) fn digest(content: impl AsRef<[u8]>) -> String {
    short_hex(Sha256::new_with_prefix(content))
}

/// The [`digest`] of a file's content.
pub(crate) fn digest_of_file(path: &Path) -> io::Result<String> {
    let mut file = BufReader::with_capacity(FILE_BUFFER_BYTES, File::open(path)?);
    let mut hasher = Sha256::new();
    while let chunk @ [_, ..] = file.fill_buf()? {
        let length = chunk.len();
        hasher.update(chunk);
        file.consume(length);
    }
    Ok(short_hex(hasher))
}

fn short_hex(hasher: Sha256) -> String {
    hasher.finalize().iter().take(DIGEST_BYTES).map(|byte| format!("{byte:02x}")).collect()
}

/// The text whose [`digest`] is the `uid` of a waypoint, route, trace or conflict, which names that
/// row alike in every file. Uids are stored, so this must never change.
pub(super) fn uid_text(name: &str, time: Option<Timestamp>, place: Option<Position>) -> String {
    let time = time.map(|time| time.to_string()).unwrap_or_default();
    let place = place.map(|place| format!("{:.6},{:.6}", place.lat(), place.lon()));
    format!("{name}\n{time}\n{}\n", place.unwrap_or_default())
}

/// The period in the column `first` and the next one, which hold milliseconds since 1970.
pub(super) fn period_in(row: &Row, first: usize) -> rusqlite::Result<Period> {
    let from = Timestamp::from_unix_ms(row.get(first)?);
    let to = Timestamp::from_unix_ms(row.get(first + 1)?);
    Ok(Period { from, to })
}

/// A value that is stored as JSON.
pub(super) struct Json<T>(pub T);

impl<T: Serialize> ToSql for Json<T> {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        let failed = |cause| rusqlite::Error::ToSqlConversionFailure(Box::new(cause));
        Ok(serde_json::to_string(&self.0).map_err(failed)?.into())
    }
}

impl<T: DeserializeOwned> FromSql for Json<T> {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        serde_json::from_str(value.as_str()?).map(Self).map_err(FromSqlError::other)
    }
}

impl ToSql for Timestamp {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(self.text().as_str().to_owned().into())
    }
}

impl FromSql for Timestamp {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        Self::from_text(value.as_bytes()?).ok_or(FromSqlError::InvalidType)
    }
}

impl ToSql for Position {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(geometry::point_blob(*self).to_vec().into())
    }
}

impl FromSql for Position {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        geometry::read_position(value.as_blob()?).ok_or(FromSqlError::InvalidType)
    }
}

impl ToSql for Vehicle {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(self.as_str().into())
    }
}

impl FromSql for Vehicle {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        value.as_str()?.parse().map_err(|problem: String| FromSqlError::Other(problem.into()))
    }
}
