//! Holds a file's timed tracks until its end, to see whether they are those of several vehicles.
//!
//! GPX and KML have no place for a vehicle's name. A portal that exports a fleet writes a track for
//! each vehicle, and then tracks overlap in time at different places.

use std::collections::{BTreeMap, BTreeSet};

use super::plausibility::refusal;
use super::spool::{Spool, SpoolReader};
use crate::error::{Error, Result, quoted};
use crate::format::value::motion::{TimedPosition, first_disagreement};
use crate::model::{Position, Timestamp, Trace, TracePoint, Vehicle};

/// An *outline* is the thinned copy of a track that stays in memory, to be compared with others. It
/// has at most one point in this time, and at most this many points.
const OUTLINE_STEP_MS: i64 = 30_000;
const MAX_OUTLINE_POINTS: usize = 2000;
/// Beyond so many points in all, tracks get no outline, and are not compared.
const MAX_POINTS_OF_ALL_OUTLINES: usize = 500_000;
/// So many tracks are held at most. They are then judged without those that follow.
const MAX_TRACKS: usize = 100_000;
/// A track is compared with so many of those that begin just before it.
const COMPARED_TRACKS: usize = 20;

/// What a file calls a track, besides the track's own name. Either may be empty.
#[derive(Debug, Clone, Default)]
pub(crate) struct TrackLabels {
    /// From a column that names the vehicle.
    pub vehicle: String,
    /// The layer or folder that the track is in.
    pub folder: String,
}

/// What stays in memory of a track whose points are in the spool.
struct HeldTrack {
    name: String,
    labels: TrackLabels,
    point_count: usize,
    /// Some of its points, in order of time.
    outline: Vec<TimedPosition>,
}

/// The tracks of one file that have times, in the file's order.
#[derive(Default)]
pub(super) struct TrackQueue {
    tracks: Vec<HeldTrack>,
    outline_points: usize,
    spool: Spool,
}

/// Which of a track's texts is its vehicle's name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Naming {
    /// The tracks are all one vehicle's, which the user names.
    OneVehicle,
    ByVehicleColumn,
    ByTrackName,
    ByFolder,
}

impl HeldTrack {
    fn label(&self, naming: Naming) -> &str {
        match naming {
            Naming::OneVehicle => "",
            Naming::ByVehicleColumn => &self.labels.vehicle,
            Naming::ByTrackName => &self.name,
            Naming::ByFolder => &self.labels.folder,
        }
    }
}

impl TrackQueue {
    pub fn push(&mut self, trace: Trace, labels: TrackLabels) -> Result<()> {
        for point in &trace.points {
            for number in to_numbers(point) {
                self.spool.push_number(number)?;
            }
        }
        let has_room = self.outline_points < MAX_POINTS_OF_ALL_OUTLINES;
        let outline = if has_room { outline_of(&trace) } else { Vec::new() };
        self.outline_points += outline.len();
        self.tracks.push(HeldTrack {
            name: trace.name,
            labels,
            point_count: trace.points.len(),
            outline,
        });
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        self.tracks.len() >= MAX_TRACKS
    }

    /// The naming by which no vehicle is in two places at once. Fails if there is none.
    pub fn naming(&self) -> Result<Naming> {
        if self.labels(Naming::ByVehicleColumn).len() > 1 {
            return Ok(Naming::ByVehicleColumn);
        }
        let Some(finding) = self.first_clash(Naming::OneVehicle) else {
            return Ok(Naming::OneVehicle);
        };
        // With a folder for each vehicle, the tracks are named after their days.
        let namings = [Naming::ByFolder, Naming::ByTrackName].into_iter();
        let fitting = namings.filter(|&naming| self.first_clash(naming).is_none());
        fitting.min_by_key(|&naming| self.labels(naming).len()).ok_or_else(|| refusal(finding))
    }

    /// The different names that `naming` gives.
    pub fn labels(&self, naming: Naming) -> BTreeSet<&str> {
        self.tracks
            .iter()
            .map(|track| track.label(naming))
            .filter(|label| !label.is_empty())
            .collect()
    }

    /// Describes two tracks of one vehicle that disagree about where it was, if there are any.
    fn first_clash(&self, naming: Naming) -> Option<String> {
        let mut by_vehicle = BTreeMap::<&str, Vec<&HeldTrack>>::new();
        for track in self.tracks.iter().filter(|track| !track.outline.is_empty()) {
            by_vehicle.entry(track.label(naming)).or_default().push(track);
        }
        for mut tracks in by_vehicle.into_values() {
            tracks.sort_by_key(|track| track.outline[0].time);
            for (index, track) in tracks.iter().enumerate() {
                for earlier in tracks[..index].iter().rev().take(COMPARED_TRACKS) {
                    if let Some(time) =
                        first_disagreement(&earlier.outline, track.outline.iter().copied())
                    {
                        let [one, other] = [earlier, track].map(|track| quoted(&track.name));
                        return Some(format!(
                            "its tracks {one} and {other} are in different places at {time}"
                        ));
                    }
                }
            }
        }
        None
    }

    /// Calls `take` with each trace and its vehicle, in the order in which they were pushed.
    pub fn drain(
        self,
        naming: Naming,
        mut take: impl FnMut(Option<Vehicle>, Trace) -> Result<()>,
    ) -> Result<()> {
        let mut spool = self.spool.into_reader()?;
        for track in self.tracks {
            let points =
                (0..track.point_count).map(|_| read_point(&mut spool)).collect::<Result<_>>()?;
            take(track.label(naming).parse().ok(), Trace { name: track.name, points })?;
        }
        Ok(())
    }
}

fn outline_of(trace: &Trace) -> Vec<TimedPosition> {
    let mut outline = Vec::from_iter(TimedPosition::along(trace));
    outline.sort_by_key(|point| point.time);
    outline.dedup_by_key(|point| point.time.unix_ms().div_euclid(OUTLINE_STEP_MS));
    let stride = outline.len().div_ceil(MAX_OUTLINE_POINTS).max(1);
    outline.iter().step_by(stride).copied().collect()
}

/// Every field of a point is exact as a float.
fn to_numbers(point: &TracePoint) -> [Option<f64>; 9] {
    let TracePoint { position, time, speed_mps, altitude_m, course_deg, quality, satellites, hdop } =
        *point;
    [
        Some(position.lat()),
        Some(position.lon()),
        time.map(|time| time.unix_ms() as f64),
        speed_mps,
        altitude_m,
        course_deg,
        quality.map(f64::from),
        satellites.map(f64::from),
        hdop,
    ]
}

/// Reads what [`to_numbers`] gave, in the same order.
fn read_point(spool: &mut SpoolReader) -> Result<TracePoint> {
    let position =
        spool.number()?.zip(spool.number()?).and_then(|(lat, lon)| Position::new(lat, lon));
    Ok(TracePoint {
        position: position.ok_or_else(|| Error::new("a point was lost in a temporary file"))?,
        time: spool.number()?.map(|ms| Timestamp::from_unix_ms(ms as i64)),
        speed_mps: spool.number()?,
        altitude_m: spool.number()?,
        course_deg: spool.number()?,
        quality: spool.number()?.map(|code| code as u8),
        satellites: spool.number()?.map(|count| count as u8),
        hdop: spool.number()?,
    })
}
