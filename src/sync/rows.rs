//! Rows as SQL: a column at a time, and as short as it can be without changing a value.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use geo::Geometry;
use geozero::{CoordDimensions, ToWkb};
use postgres_protocol::escape::escape_literal;

use crate::error::{Error, Result};
use crate::layer::{Feature, Type, Value};
use crate::model::{Period, Position, Timestamp, Vehicle};

/// Up to here the server's floats keep even the microseconds between two times exact.
const LARGEST_WHOLE: f64 = 4e12;

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Cell {
    Null,
    Number(f64),
    Time(Timestamp),
    Text(Box<str>),
}

impl Cell {
    pub fn new(kind: Type, value: Value) -> Self {
        match (kind, value) {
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

    /// The vehicle that this names.
    pub fn vehicle(&self) -> Result<Vehicle> {
        self.written().unwrap_or_default().parse().map_err(Error::new)
    }

    fn written(&self) -> Option<String> {
        match self {
            Self::Null => None,
            Self::Number(number) => Some(number.to_string()),
            Self::Time(time) => Some(time.to_string()),
            Self::Text(text) => Some(text.to_string()),
        }
    }

    /// A constant that takes its type from where it stands.
    pub fn literal(&self) -> String {
        self.written().map_or("NULL".into(), |text| escape_literal(&text))
    }
}

/// The vehicle's name as an SQL constant.
pub(super) fn literal(vehicle: &Vehicle) -> String {
    Cell::text(vehicle.as_str()).literal()
}

/// The period's first and last instant as SQL constants.
pub(super) fn bounds(period: Period) -> [String; 2] {
    [period.from, period.to].map(|time| Cell::Time(time).literal())
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Outline {
    None,
    Point(f64, f64),
    Wkb(Vec<u8>),
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Row {
    pub cells: Vec<Cell>,
    pub outline: Outline,
    /// How many bytes of the line's points the server has already, and were taken out of it.
    pub kept: usize,
}

/// What precedes the points in a line's WKB.
pub(super) const LINE_HEADER: usize = 9;

impl Row {
    pub fn new(cells: Vec<Cell>, geometry: Option<&Geometry>) -> Result<Self> {
        let outline = match geometry {
            None => Outline::None,
            Some(Geometry::Point(point)) => Outline::Point(point.x(), point.y()),
            Some(other) => Outline::Wkb(other.to_wkb(CoordDimensions::xy()).map_err(Error::new)?),
        };
        Ok(Self { cells, outline, kept: 0 })
    }

    pub fn of(feature: &Feature) -> Result<Self> {
        let cells = feature.values().map(|(column, value)| Cell::new(column.kind, value));
        Self::new(cells.collect(), feature.geometry.as_ref())
    }

    pub fn coordinate(&self, pick: fn(f64, f64) -> f64) -> Cell {
        if let Outline::Point(x, y) = self.outline { Cell::Number(pick(x, y)) } else { Cell::Null }
    }

    pub fn position(&self) -> Option<Position> {
        if let Outline::Point(x, y) = self.outline { Position::new(y, x) } else { None }
    }

    pub fn base64(&self) -> Cell {
        match &self.outline {
            Outline::Wkb(wkb) => Cell::Text(STANDARD.encode(wkb).into()),
            _ => Cell::Null,
        }
    }
}

pub(super) fn sql_type(kind: Type) -> &'static str {
    match kind {
        Type::Text => "text",
        Type::Time => "timestamptz",
        Type::Integer | Type::LocalId => "int",
        Type::Real => "float8",
    }
}

/// An array of that type.
pub(super) fn array<'a>(kind: Type, cells: impl IntoIterator<Item = &'a Cell>) -> String {
    let element = |cell: &Cell| match cell {
        Cell::Text(text) => format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\"")),
        _ => cell.written().unwrap_or("NULL".into()),
    };
    let elements = Vec::from_iter(cells.into_iter().map(element)).join(",");
    format!("{}::{}[]", escape_literal(&format!("{{{elements}}}")), sql_type(kind))
}

/// The arrays that a `SELECT` reads side by side.
#[derive(Default)]
pub(super) struct Arrays(Vec<String>);

impl Arrays {
    /// Takes a column, and returns the expression for its values.
    pub fn column(&mut self, kind: Type, cells: &[&Cell]) -> String {
        if cells.windows(2).all(|pair| pair[0] == pair[1]) {
            return cells.first().unwrap_or(&&Cell::Null).literal();
        }
        let name = format!("c{}", self.0.len());
        let Some(Steps { least, stride, decimals, list }) = Steps::of(cells) else {
            self.0.push(array(kind, cells.iter().copied()));
            return name;
        };
        self.0.push(format!("'{{{list}}}'::int8[]"));
        let steps = if stride == 1 { name } else { format!("{name}*{stride}") };
        match (kind, decimals) {
            (Type::Time, _) => {
                format!("{steps}*interval'1ms'+timestamptz'{}'", Timestamp::from_unix_ms(least))
            }
            (_, 0) => format!("{steps}{least:+}"),
            _ => format!("({steps}{least:+})/1e{decimals}::float8"),
        }
    }

    /// Nothing, if every column was a constant.
    pub fn source(self) -> String {
        let names = Vec::from_iter((0..self.0.len()).map(|at| format!("c{at}"))).join(",");
        if names.is_empty() {
            names
        } else {
            format!(" FROM unnest({})u({names})", self.0.join(","))
        }
    }
}

/// Numbers or times, each as `least` and a whole number of strides.
struct Steps {
    least: i64,
    stride: i64,
    /// Both count in this decimal place.
    decimals: u32,
    list: String,
}

impl Steps {
    fn of(cells: &[&Cell]) -> Option<Self> {
        let number = |cell: &&Cell| match cell {
            Cell::Null => Some(None),
            Cell::Number(number) => Some(Some(*number)),
            Cell::Time(time) => Some(Some(time.unix_ms() as f64)),
            Cell::Text(_) => None,
        };
        let numbers: Vec<Option<f64>> = cells.iter().map(number).collect::<Option<_>>()?;
        let whole = |number: f64, decimals| {
            let scale = f64::from(10_u32.pow(decimals));
            let whole = (number * scale).round();
            (whole / scale == number && whole.abs() < LARGEST_WHOLE).then_some(whole as i64)
        };
        let known = || numbers.iter().flatten();
        let decimals = (0..=9).find(|&at| known().all(|&number| whole(number, at).is_some()))?;
        let wholes = Vec::from_iter(numbers.iter().map(|number| whole((*number)?, decimals)));
        let least = *wholes.iter().flatten().min()?;
        let divides = |stride: &i64| wholes.iter().flatten().all(|at| (at - least) % stride == 0);
        let stride = [1000, 100, 10].into_iter().find(divides).unwrap_or(1);
        let list = wholes.iter().map(|whole| match whole {
            Some(whole) => ((whole - least) / stride).to_string(),
            None => "NULL".into(),
        });
        Some(Self { least, stride, decimals, list: Vec::from_iter(list).join(",") })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn select(kind: Type, cells: &[Cell]) -> String {
        let mut arrays = Arrays::default();
        arrays.column(kind, &Vec::from_iter(cells)) + &arrays.source()
    }

    #[test]
    fn numbers_go_as_steps_only_where_that_is_exact() {
        let reals = |numbers: &[f64]| {
            let cells = numbers.iter().map(|&number| Cell::Number(number)).chain([Cell::Null]);
            select(Type::Real, &Vec::from_iter(cells))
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
    fn text_stays_text() {
        let odd = Cell::text("a'\");--\\\0");
        assert_eq!(select(Type::Text, &[odd.clone(), odd.clone()]), r#" E'a''");--\\'"#);
        assert_eq!(
            select(Type::Text, &[odd, Cell::text("NULL"), Cell::Null]),
            r#"c0 FROM unnest( E'{"a''\\");--\\\\","NULL",NULL}'::text[])u(c0)"#
        );
    }
}
