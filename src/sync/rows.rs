//! A row on its way to or from the sync server, and the encoding of many rows as one short
//! `SELECT`.
//!
//! Rows are sent a column at a time: as one constant if all have the same value, and otherwise as
//! an array. An array of numbers or times is shortened to [`Offsets`] from its least value. No
//! encoding changes a value.

use std::fmt::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use geo::Geometry;
use geozero::{CoordDimensions, ToWkb};

use super::sql::{SqlValue, array};
use crate::error::{Error, Result};
use crate::layer::{Feature, Type};
use crate::model::{Position, Timestamp, Vehicle};

/// The bytes that precede the points in a line's WKB: 1 for the byte order, 4 for the type, and 4
/// for the number of points.
pub(super) const LINE_HEADER_BYTES: usize = 9;

/// Larger integers are not sent as offsets. The server scales an offset as a float, which up to
/// here keeps even the microseconds between two times exact.
const LARGEST_INTEGER: f64 = 4e12;

/// A number that needs more decimals than this is not sent as an offset.
const MAX_DECIMALS: u32 = 9;

/// Beside an array of this size, a few more bytes of SQL do not count.
const LARGE_ARRAY_BYTES: usize = 10_000;

/// The factors that are divided out of offsets, best first. Times in whole seconds, for example,
/// lose three zeros each.
const STEPS: [i64; 3] = [1000, 100, 10];

#[derive(Debug, Clone, PartialEq)]
pub(super) enum RowGeometry {
    None,
    Point { lon: f64, lat: f64 },
    Wkb(Vec<u8>),
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Row {
    /// One for each of [`ServerTable::columns`](super::tables::ServerTable::columns), so the first
    /// is the vehicle.
    pub values: Vec<SqlValue>,
    pub geometry: RowGeometry,
    /// How many bytes of a line's first points were cut out of `geometry`, since the server has
    /// them.
    pub omitted_bytes: usize,
}

impl Row {
    pub fn new(values: Vec<SqlValue>, geometry: Option<&Geometry>) -> Result<Self> {
        let geometry = match geometry {
            None => RowGeometry::None,
            Some(Geometry::Point(point)) => RowGeometry::Point { lon: point.x(), lat: point.y() },
            Some(other) => {
                RowGeometry::Wkb(other.to_wkb(CoordDimensions::xy()).map_err(Error::wrap)?)
            }
        };
        Ok(Self { values, geometry, omitted_bytes: 0 })
    }

    pub fn of(feature: &Feature) -> Result<Self> {
        let values = feature.values().map(|(column, value)| SqlValue::new(column.kind, value));
        Self::new(values.collect(), feature.geometry.as_ref())
    }

    pub fn vehicle(&self) -> &SqlValue {
        &self.values[0]
    }

    pub fn set_vehicle(&mut self, vehicle: &Vehicle) {
        self.values[0] = SqlValue::text(vehicle.as_str());
    }

    /// The point's longitude and latitude, or two NULLs.
    pub fn coordinates(&self) -> (SqlValue, SqlValue) {
        match self.geometry {
            RowGeometry::Point { lon, lat } => (SqlValue::Number(lon), SqlValue::Number(lat)),
            _ => (SqlValue::Null, SqlValue::Null),
        }
    }

    pub fn position(&self) -> Option<Position> {
        if let RowGeometry::Point { lon, lat } = self.geometry {
            Position::new(lat, lon)
        } else {
            None
        }
    }

    pub fn wkb_as_base64(&self) -> SqlValue {
        match &self.geometry {
            RowGeometry::Wkb(wkb) => SqlValue::Text(STANDARD.encode(wkb).into()),
            _ => SqlValue::Null,
        }
    }
}

/// A sink that adds each feature to `rows`.
pub(super) fn collecting(rows: &mut Vec<Row>) -> impl FnMut(&Feature) -> Result<()> {
    |feature| Row::of(feature).map(|row| rows.push(row))
}

/// Splits `rows` wherever the vehicle changes. Each group comes with its vehicle's name.
pub(super) fn by_vehicle(rows: &[Row]) -> Vec<(&SqlValue, &[Row])> {
    let groups = rows.chunk_by(|a, b| a.vehicle() == b.vehicle());
    groups.map(|group| (group[0].vehicle(), group)).collect()
}

/// The shortest SQL constant for `values`, if they are all the same.
pub(super) fn common_constant<'a>(
    mut values: impl Iterator<Item = &'a SqlValue>,
) -> Option<String> {
    let first = values.next().unwrap_or(&SqlValue::Null);
    values.all(|value| value == first).then(|| match first {
        // Without quotes, infinity would be a name, and -0 would lose its sign.
        SqlValue::Number(number) if number.is_finite() && number.is_sign_positive() => {
            number.to_string()
        }
        _ => first.literal(),
    })
}

/// The array constants that a `SELECT` reads side by side, as the columns `c0`, `c1` and so on.
#[derive(Default)]
pub(super) struct ColumnArrays(Vec<String>);

impl ColumnArrays {
    /// Adds a column's values, and returns the SQL expression that yields them.
    pub fn add<'a>(
        &mut self,
        kind: Type,
        values: impl IntoIterator<Item = &'a SqlValue>,
    ) -> String {
        let values = Vec::from_iter(values);
        if let Some(constant) = common_constant(values.iter().copied()) {
            return constant;
        }
        let name = format!("c{}", self.0.len());
        let Some(Offsets { base, step, decimals, array: offsets }) = Offsets::encode(&values)
        else {
            self.0.push(array(kind, values));
            return name;
        };
        self.0.push(offsets);
        let offset = if step == 1 { name.clone() } else { format!("{name}*{step}") };
        match (kind, decimals) {
            (Type::Time, _) => {
                let first = SqlValue::Time(Timestamp::from_unix_ms(base)).literal();
                format!("{name}*interval'{step}ms'+timestamptz{first}")
            }
            (_, 0) => format!("{offset}{base:+}"),
            _ => format!("({offset}{base:+})/1e{decimals}::float8"),
        }
    }

    /// The `FROM` clause for the expressions. It is empty if every column was a constant.
    pub fn into_from_clause(self) -> String {
        if self.0.is_empty() {
            return String::new();
        }
        // This form is longer, but the server streams the arrays instead of first copying them.
        if self.0.iter().any(|array| array.len() > LARGE_ARRAY_BYTES) {
            let column = |(index, array)| format!("unnest({array})c{index}");
            let columns = Vec::from_iter(self.0.iter().enumerate().map(column));
            return format!(" FROM(SELECT {})u", columns.join(","));
        }
        let names = Vec::from_iter((0..self.0.len()).map(|index| format!("c{index}"))).join(",");
        format!(" FROM unnest({})u({names})", self.0.join(","))
    }
}

/// Numbers or times as small integers. Each value is `(base + offset * step) / 10^decimals`.
struct Offsets {
    /// The least value, scaled.
    base: i64,
    step: i64,
    decimals: u32,
    /// The offsets, as an SQL array.
    array: String,
}

impl Offsets {
    /// `None` unless every value comes back exactly.
    fn encode(values: &[&SqlValue]) -> Option<Self> {
        let mut numbers = Vec::with_capacity(values.len());
        for value in values {
            numbers.push(match value {
                SqlValue::Null => None,
                SqlValue::Number(number) => Some(*number),
                SqlValue::Time(time) => Some(time.unix_ms() as f64),
                SqlValue::Text(_) => return None,
            });
        }
        let is_exact =
            |decimals| numbers.iter().flatten().all(|&number| scaled(number, decimals).is_some());
        let decimals = (0..=MAX_DECIMALS).find(|&decimals| is_exact(decimals))?;
        let integers = Vec::from_iter(numbers.iter().map(|number| scaled((*number)?, decimals)));
        let base = *integers.iter().flatten().min()?;
        let divides_all =
            |step: &i64| integers.iter().flatten().all(|integer| (integer - base) % step == 0);
        let step = STEPS.into_iter().find(divides_all).unwrap_or(1);
        let offsets = integers.iter().map(|integer| Some(((*integer)? - base) / step));
        Some(Self { base, step, decimals, array: integer_array(&Vec::from_iter(offsets)) })
    }
}

/// An SQL array of `integers`. If they count up from 0, as the seconds of a steady log do, the
/// server is asked to count instead, where that is shorter.
fn integer_array(integers: &[Option<i64>]) -> String {
    let mut listed = String::from("'{");
    for integer in integers {
        match integer {
            // Writing to a `String` cannot fail.
            Some(integer) => write!(listed, "{integer},").unwrap_or_default(),
            None => listed.push_str("NULL,"),
        }
    }
    listed.truncate(listed.trim_end_matches(',').len());
    listed.push_str("}'::int8[]");
    let last = integers.len().saturating_sub(1);
    let counted = format!("ARRAY(SELECT generate_series(0::int8,{last}))");
    let counts_up = (0..).zip(integers).all(|(index, integer)| *integer == Some(index));
    if counts_up && counted.len() < listed.len() { counted } else { listed }
}

/// `number * 10^decimals`, if that is an integer from which `number` comes back exactly.
fn scaled(number: f64, decimals: u32) -> Option<i64> {
    let scale = f64::from(10_u32.pow(decimals));
    let integer = (number * scale).round();
    (integer / scale == number && integer.abs() < LARGEST_INTEGER).then_some(integer as i64)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn select(kind: Type, values: &[SqlValue]) -> String {
        let mut arrays = ColumnArrays::default();
        arrays.add(kind, values) + &arrays.into_from_clause()
    }

    #[test]
    fn numbers_go_as_offsets_only_where_that_is_exact() {
        let reals = |numbers: &[f64]| {
            let values = numbers.iter().map(|&number| SqlValue::Number(number));
            select(Type::Real, &Vec::from_iter(values.chain([SqlValue::Null])))
        };
        assert_eq!(
            reals(&[-7.25, -7.1]),
            "(c0-725)/1e2::float8 FROM unnest('{0,15,NULL}'::int8[])u(c0)"
        );
        assert_eq!(
            reals(&[0.1 + 0.2, f64::INFINITY]),
            "c0 FROM unnest('{0.30000000000000004,inf,NULL}'::float8[])u(c0)"
        );
    }

    #[test]
    fn only_an_unbroken_run_is_counted_by_the_server() {
        let mut run = Vec::from_iter((0..60).map(Some));
        assert_eq!(integer_array(&run), "ARRAY(SELECT generate_series(0::int8,59))");
        assert_eq!(integer_array(&run[..3]), "'{0,1,2}'::int8[]");
        run.swap(1, 2);
        assert!(integer_array(&run).starts_with("'{0,2,1,3,"));
    }

    #[test]
    fn text_stays_text() {
        let odd = SqlValue::text("a'\");--\\\0");
        assert_eq!(select(Type::Text, &[odd.clone(), odd.clone()]), r#" E'a''");--\\'"#);
        assert_eq!(
            select(Type::Text, &[odd, SqlValue::text("NULL"), SqlValue::Null]),
            r#"c0 FROM unnest( E'{"a''\\");--\\\\","NULL",NULL}'::text[])u(c0)"#
        );
    }
}
