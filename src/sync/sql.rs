//! Values as PostgreSQL constants, and reading the sync server's answers.
//!
//! A request is plain SQL without parameters, so that it takes one round trip and passes any
//! pooler. Every text in it is escaped by `postgres_protocol`, in [`SqlValue::literal`] or
//! [`array()`].

use std::fmt::Display;
use std::str::FromStr;

use postgres_protocol::escape::escape_literal;
use tokio_postgres::SimpleQueryRow;

use crate::error::{Error, Result};
use crate::layer::{Type, Value};
use crate::model::{Period, Timestamp, Vehicle};

/// The value of one column in one row on the server.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum SqlValue {
    Null,
    Number(f64),
    Time(Timestamp),
    /// Never contains NUL, which PostgreSQL's text cannot hold.
    Text(Box<str>),
}

impl SqlValue {
    /// A value that does not fit the column's type becomes NULL.
    pub fn new(kind: Type, value: Value) -> Self {
        match (kind, value) {
            (Type::Text, Value::Text(text)) if !text.contains('\0') => Self::Text(text.into()),
            (Type::Text, Value::Text(text)) => Self::Text(text.replace('\0', "").into()),
            (Type::Time, Value::Text(text)) => {
                Timestamp::from_text(text.as_bytes()).map_or(Self::Null, Self::Time)
            }
            (Type::Integer, Value::Integer(number)) => {
                i32::try_from(number).map_or(Self::Null, |number| Self::Number(number.into()))
            }
            (Type::Real, Value::Real(number)) => Self::Number(number),
            _ => Self::Null,
        }
    }

    pub fn text(text: &str) -> Self {
        Self::new(Type::Text, Value::Text(text))
    }

    /// Reads the value as a vehicle's name.
    pub fn to_vehicle(&self) -> Result<Vehicle> {
        self.to_text().unwrap_or_default().parse().map_err(Error::new)
    }

    fn to_text(&self) -> Option<String> {
        match self {
            Self::Null => None,
            Self::Number(number) => Some(number.to_string()),
            Self::Time(time) => Some(time.to_string().replace(".000Z", "Z")),
            Self::Text(text) => Some(text.to_string()),
        }
    }

    /// A quoted constant, whose type PostgreSQL infers from where it stands.
    pub fn literal(&self) -> String {
        self.to_text().map_or("NULL".into(), |text| escape_literal(&text))
    }
}

/// The vehicle's name as an SQL constant.
pub(super) fn literal(vehicle: &Vehicle) -> String {
    SqlValue::text(vehicle.as_str()).literal()
}

/// The SQL test for a row to be of one of `vehicles`.
pub(super) fn vehicle_in<'a>(vehicles: impl IntoIterator<Item = &'a Vehicle>) -> String {
    match &Vec::from_iter(vehicles.into_iter().map(literal))[..] {
        [] => "false".into(),
        [name] => format!("vehicle = {name}"),
        names => format!("vehicle IN ({})", names.join(", ")),
    }
}

/// The period's first and last instant as SQL constants.
pub(super) fn bounds(period: Period) -> [String; 2] {
    [period.from, period.to].map(|time| SqlValue::Time(time).literal())
}

/// The SQL test for the time in `column` to lie in `period`.
pub(super) fn between(column: &str, period: Period) -> String {
    let [from, to] = bounds(period);
    format!("{column} BETWEEN {from} AND {to}")
}

pub(super) fn sql_type(kind: Type) -> &'static str {
    match kind {
        Type::Text => "text",
        Type::Time => "timestamptz",
        Type::Integer | Type::LocalId => "int",
        Type::Real => "float8",
    }
}

/// An array constant whose elements have the type `kind`.
pub(super) fn array<'a>(kind: Type, values: impl IntoIterator<Item = &'a SqlValue>) -> String {
    let element = |value: &SqlValue| match value {
        SqlValue::Text(text) => format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\"")),
        _ => value.to_text().unwrap_or("NULL".into()),
    };
    let elements = Vec::from_iter(values.into_iter().map(element)).join(",");
    format!("{}::{}[]", escape_literal(&format!("{{{elements}}}")), sql_type(kind))
}

pub(super) fn text_array<'a>(texts: impl IntoIterator<Item = &'a str>) -> String {
    array(Type::Text, &Vec::from_iter(texts.into_iter().map(SqlValue::text)))
}

/// Two array constants: the periods' first instants, and their last ones.
pub(super) fn period_arrays(periods: &[Period]) -> [String; 2] {
    let firsts = Vec::from_iter(periods.iter().map(|period| SqlValue::Time(period.from)));
    let lasts = Vec::from_iter(periods.iter().map(|period| SqlValue::Time(period.to)));
    [array(Type::Time, &firsts), array(Type::Time, &lasts)]
}

/// `sql` without its `--` comments and needless white space, since a box pays for every byte.
///
/// Text between single quotes is left as it is. A quote inside a constant is always doubled, never
/// escaped with a backslash, so counting quotes is enough to tell where a constant ends.
pub(super) fn compact(sql: &str) -> String {
    const NEEDS_NO_BLANK: [char; 10] = ['(', ')', ',', ';', '=', '<', '>', '+', '*', '|'];
    let mut compacted = String::with_capacity(sql.len());
    let mut is_after_blank = false;
    let mut rest = sql;
    while let Some(first) = rest.chars().next() {
        if rest.starts_with("--") {
            rest = &rest[rest.find('\n').unwrap_or(rest.len())..];
            continue;
        }
        let length = match first {
            // A constant is one token, with its two quotes.
            '\'' => rest[1..].find('\'').map_or(rest.len(), |inside| inside + "''".len()),
            _ => first.len_utf8(),
        };
        let token;
        (token, rest) = rest.split_at(length);
        if first.is_ascii_whitespace() {
            is_after_blank = !compacted.is_empty();
            continue;
        }
        let is_word_after_constant = compacted.ends_with('\'') && first.is_ascii_alphabetic();
        if is_after_blank
            && !is_word_after_constant
            && !compacted.ends_with(NEEDS_NO_BLANK)
            && !NEEDS_NO_BLANK.contains(&first)
        {
            compacted.push(' ');
        }
        compacted.push_str(token);
        is_after_blank = false;
    }
    compacted
}

/// Reads the columns of a row that the server has answered with. All its values arrive as text.
pub(super) trait AnswerRow {
    /// `None` for NULL.
    fn text(&self, column: &str) -> Option<&str>;

    /// `None` for NULL.
    fn optional<T: FromStr<Err: Display>>(&self, column: &str) -> Result<Option<T>> {
        self.text(column).map(|text| parse(column, text)).transpose()
    }

    fn required<T: FromStr<Err: Display>>(&self, column: &str) -> Result<T> {
        parse(column, self.text(column).unwrap_or_default())
    }

    /// The time in a column that has seconds since 1970. `None` for NULL.
    fn time(&self, column: &str) -> Result<Option<Timestamp>> {
        Ok(self.optional(column)?.map(from_epoch))
    }

    /// The period in the columns `first` and `last`, which have seconds since 1970.
    fn period(&self) -> Result<Option<Period>> {
        let ends = self.time("first")?.zip(self.time("last")?);
        Ok(ends.map(|(from, to)| Period { from, to }))
    }
}

impl AnswerRow for SimpleQueryRow {
    fn text(&self, column: &str) -> Option<&str> {
        self.try_get(column).ok().flatten()
    }
}

/// Parses the `text` that the server has given for `column`.
pub(super) fn parse<T: FromStr<Err: Display>>(column: &str, text: &str) -> Result<T> {
    text.parse().map_err(|cause| {
        Error::new(format!("cannot read {text:?} in the server's column {column}: {cause}"))
    })
}

/// The time for PostgreSQL's `extract(epoch FROM ...)`, which is seconds since 1970.
pub(super) fn from_epoch(seconds: f64) -> Timestamp {
    Timestamp::from_unix_ms((seconds * 1000.0).round() as i64)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn compacting_drops_comments_and_blanks() {
        let sql = "-- The van's fixes.\n SELECT count(*) AS n -- it's few\n FROM fixes\n \
                   WHERE (speed - -1) >= 2 AND vehicle = 'a  -- b' ; ";
        assert_eq!(
            compact(sql),
            "SELECT count(*)AS n FROM fixes WHERE(speed - -1)>=2 AND vehicle='a  -- b';"
        );
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn compacting_leaves_any_text_as_it_is(text in "[-'\\\\ \n(,Eé]{0,12}") {
            let constant = SqlValue::text(&text).literal();
            let expected = format!("SELECT {0}AS a,{0}", constant.trim_start());
            prop_assert_eq!(compact(&format!("SELECT  {constant}  AS a , {constant}")), expected);
        }
    }
}
