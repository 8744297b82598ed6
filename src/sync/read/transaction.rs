//! One read-only transaction on a sync server: its queries, its cursors and its errors.

use std::cell::{Cell, RefCell};
use std::error::Error as _;
use std::time::Instant;

use tokio_postgres::SimpleQueryRow;
use tokio_postgres::error::SqlState;

use super::schema::Schema;
use crate::error::{Error, Kind, Result};
use crate::sync::connection::Connection;
use crate::sync::failure::NETWORK_HINT;
use crate::sync::target::Target;

/// Each cursor is read to its end, so it should be planned like any query. Compiling a plan takes
/// longer than these queries do. With fewer digits, a number would not be the one that was sent.
const BEGIN: &str = "
    BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY;
    SET LOCAL cursor_tuple_fraction = 1;
    SET LOCAL jit = off;
    SET LOCAL extra_float_digits = 3;";

pub(super) struct Transaction<'a> {
    pub schema: Schema,
    pub target: &'a Target,
    deadline: Option<Instant>,
    connection: RefCell<Connection>,
    /// After a failure, the connection's state is not known.
    has_failed: Cell<bool>,
    cursors_declared: Cell<u64>,
    /// The statements that close finished cursors. They go with the next request.
    closings: RefCell<String>,
}

impl<'a> Transaction<'a> {
    pub fn begin(
        mut connection: Connection,
        target: &'a Target,
        deadline: Option<Instant>,
    ) -> Result<Self> {
        let answer = connection.query(&format!("{BEGIN}{}", Schema::query()));
        let schema = answer.and_then(|rows| Schema::of(&rows?));
        Ok(Self {
            schema: schema.map_err(|error| explain(error, target))?,
            target,
            deadline,
            connection: RefCell::new(connection),
            has_failed: Cell::new(false),
            cursors_declared: Cell::new(0),
            closings: RefCell::default(),
        })
    }

    /// Returns the connection, if it is fit for another transaction.
    pub fn end(self) -> Option<Connection> {
        let has_ended = !self.has_failed.get() && self.query("COMMIT").is_ok();
        has_ended.then(|| self.connection.into_inner())
    }

    /// Runs one statement, or returns the rows of the last of several.
    pub fn query(&self, sql: &str) -> Result<Vec<SimpleQueryRow>> {
        Ok(self.query_each(&[sql.into()])?.pop().unwrap_or_default())
    }

    /// Runs `statements` in one round trip, and returns the rows of each.
    pub fn query_each(&self, statements: &[String]) -> Result<Vec<Vec<SimpleQueryRow>>> {
        if self.deadline.is_some_and(|deadline| Instant::now() > deadline) {
            return Err(Error::new(format!("reading {} took too long", self.target.name())));
        }
        let sql = self.schema.postgis.qualify(self.closings.take() + &statements.join(";"));
        let answer = self.connection.borrow_mut().query_each(&sql);
        let mut rows_of_each = answer.and_then(|rows| Ok(rows?)).map_err(|error| {
            self.has_failed.set(true);
            explain(error, self.target)
        })?;
        Ok(rows_of_each.split_off(rows_of_each.len().saturating_sub(statements.len())))
    }

    /// Gives `visit` the rows of `sql`, at most `chunk_rows` at a time. It may run other queries.
    pub fn each_chunk(
        &self,
        sql: &str,
        chunk_rows: usize,
        mut visit: impl FnMut(&[SimpleQueryRow]) -> Result<()>,
    ) -> Result<()> {
        self.cursors_declared.update(|count| count + 1);
        let cursor = format!("rows_{}", self.cursors_declared.get());
        let fetch = format!("FETCH {chunk_rows} FROM {cursor}");
        let mut rows =
            self.query(&format!("DECLARE {cursor} NO SCROLL CURSOR FOR {sql};{fetch}"))?;
        while rows.len() == chunk_rows {
            visit(&rows)?;
            rows = self.query(&fetch)?;
        }
        *self.closings.borrow_mut() += &format!("CLOSE {cursor};");
        visit(&rows)
    }
}

/// Names the server in `error`, and gives a reader's hint in the place of one that is for a box.
pub(super) fn explain(error: Error, target: &Target) -> Error {
    let driver_error = error.source().and_then(|it| it.downcast_ref::<tokio_postgres::Error>());
    let code = driver_error.and_then(tokio_postgres::Error::code).cloned();
    // These classes are failed connections, as to a cluster's worker, and a server that is starting
    // or stopping.
    let is_away = |code: &SqlState| ["08", "57P"].iter().any(|it| code.code().starts_with(it));
    if error.hint() == Some(NETWORK_HINT) || code.as_ref().is_some_and(is_away) {
        return error
            .within(format_args!("cannot reach {}", target.name()))
            .with_hint("check the network and the server")
            .of_kind(Kind::Unreachable);
    }
    let error = error.within(format_args!("cannot read {}", target.name()));
    match code {
        Some(SqlState::INSUFFICIENT_PRIVILEGE) => error.with_hint(
            "as the database's owner, grant this role SELECT on all of trackbox's tables, and USAGE \
             on their schema and on that of PostGIS",
        ),
        Some(SqlState::INVALID_CATALOG_NAME) => error.with_hint("check the end of the URL"),
        _ => error,
    }
}
