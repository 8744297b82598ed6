//! Names PostGIS's type and functions in the schema where a server has them.
//!
//! Hosted services install PostGIS in a schema of its own, which need not be on the search path.
//! Setting that path would not last behind a pooler, so the names are qualified instead. The sync
//! uses none of PostGIS's operators, and casts and index classes belong to no schema.

use super::connection::Connection;
use super::sql::AnswerRow;
use crate::error::{Error, Result};

/// An SQL expression for the name of the type `geometry`, which PostgreSQL qualifies only if it has
/// to. It takes fewer bytes of each login than a look at the extension would.
pub(super) const GEOMETRY_TYPE_SQL: &str = "pg_typeof((NULL::fixes).geom)";

/// How PostGIS's names are written for one server.
pub(super) struct Postgis {
    /// The schema, quoted if need be, and a dot. Empty if the search path leads to it.
    prefix: String,
}

impl Postgis {
    /// From the value of [`GEOMETRY_TYPE_SQL`].
    pub fn of_type(name: &str) -> Self {
        Self { prefix: name.strip_suffix("geometry").unwrap_or_default().to_owned() }
    }

    /// Asks a server that has no tables yet.
    pub fn find(connection: &mut Connection) -> Result<Self> {
        let sql = "SELECT extnamespace::regnamespace FROM pg_extension WHERE extname = 'postgis'";
        let rows = connection.query(sql)??;
        let schema = rows.first().and_then(|row| row.text("extnamespace")).ok_or_else(|| {
            Error::new("the database lacks PostGIS")
                .with_hint("as a superuser, run CREATE EXTENSION postgis; in it")
        })?;
        Ok(Self { prefix: format!("{schema}.") })
    }

    /// Puts the schema in front of each `ST_` function and each `geometry(...)` type in `sql`, but
    /// not inside constants. `sql` must have no comments, since those may hold a lone quote.
    pub fn qualify(&self, sql: String) -> String {
        if self.prefix.is_empty() {
            return sql;
        }
        let mut qualified = String::with_capacity(sql.len());
        // A quote inside a constant is always doubled, so code and constants alternate.
        for (index, piece) in sql.split_inclusive('\'').enumerate() {
            if index % 2 == 1 {
                qualified += piece;
                continue;
            }
            for word in piece.split_inclusive(|letter: char| !is_part_of_name(letter)) {
                if word.starts_with("ST_") || word == "geometry(" {
                    qualified += &self.prefix;
                }
                qualified += word;
            }
        }
        qualified
    }
}

fn is_part_of_name(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_qualified_only_off_the_search_path_and_never_in_constants() {
        let sql = "geom geometry(Point);SELECT ST_X(ST_Point('1',2)),'it''s ST_X(',LAST_ST_X";
        assert_eq!(Postgis::of_type("geometry").qualify(sql.into()), sql);
        assert_eq!(
            Postgis::of_type("gis.geometry").qualify(sql.into()),
            "geom gis.geometry(Point);SELECT gis.ST_X(gis.ST_Point('1',2)),'it''s ST_X(',LAST_ST_X"
        );
    }
}
