//! What a roads file stores. The records are encoded with postcard, so the order of all fields and
//! variants is part of the file's format.

use serde::{Deserialize, Serialize};

use super::grid::{Point, Theme};

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Record {
    Segment(Segment),
    Address(Address),
    Town(Town),
}

/// A piece of a road that has no junction between its ends.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Segment {
    /// The id of its way in OpenStreetMap.
    pub way: i64,
    /// Counts the way's segments.
    pub part: u32,
    pub class: RoadClass,
    /// If so, traffic goes in the order of the points.
    pub is_one_way: bool,
    /// Whether it is closed to the public. A fleet's vehicle may use it all the same.
    pub is_private: bool,
    /// Empty if it has none.
    pub name: Box<str>,
    /// The turns that are forbidden on leaving it.
    pub(super) restrictions: Box<[Restriction]>,
    #[serde(with = "as_differences")]
    pub points: Box<[Point]>,
}

/// OpenStreetMap's kinds of road, the most important first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum RoadClass {
    Motorway,
    Primary,
    Secondary,
    Tertiary,
    Unclassified,
    Residential,
    Service,
    Track,
    /// Without these, a crossing would be taken for a drive round the bay.
    Ferry,
}

impl RoadClass {
    pub(super) fn theme(self) -> Theme {
        match self {
            Self::Residential | Self::Service | Self::Track => Theme::SideRoads,
            _ => Theme::MainRoads,
        }
    }
}

/// A turn restriction. It is stored with the last way before the turn.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Restriction {
    /// The junction. Without one, the restriction holds wherever the way is left.
    pub via: Option<Point>,
    /// It holds only for a vehicle that has come along these ways before, the latest first.
    pub earlier_ways: Vec<i64>,
    pub to_way: i64,
    /// Whether `to_way` is the only way that is allowed, rather than the one that is forbidden.
    pub is_only: bool,
}

/// A house number with its street, both from the same object.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Address {
    pub point: Point,
    pub number: Box<str>,
    pub street: Box<str>,
    /// Empty if the object names none.
    pub town: Box<str>,
}

/// The centre of a city, town, village or hamlet.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Town {
    pub point: Point,
    /// How far a place of its kind usually reaches.
    pub radius_m: u16,
    pub name: Box<str>,
}

/// Stores each point of a line as its difference from the one before, which takes fewer bytes.
mod as_differences {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use super::Point;

    const ORIGIN: Point = Point { lat: 0, lon: 0 };

    pub fn serialize<S: Serializer>(points: &[Point], serializer: S) -> Result<S::Ok, S::Error> {
        let mut last = ORIGIN;
        serializer.collect_seq(points.iter().map(|&point| {
            let before = std::mem::replace(&mut last, point);
            Point {
                lat: point.lat.wrapping_sub(before.lat),
                lon: point.lon.wrapping_sub(before.lon),
            }
        }))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Box<[Point]>, D::Error> {
        let mut points = Box::<[Point]>::deserialize(from)?;
        let mut last = ORIGIN;
        for point in &mut points {
            last = Point {
                lat: last.lat.wrapping_add(point.lat),
                lon: last.lon.wrapping_add(point.lon),
            };
            *point = last;
        }
        if points.len() < 2 { Err(D::Error::custom("a line needs two points")) } else { Ok(points) }
    }
}
