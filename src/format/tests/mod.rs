//! Tests that pass whole files through the readers, and their helpers.

mod archives;
mod exports;
mod features;
mod gpx;
mod json;
mod layouts;
mod plausibility;
mod tables;
mod workbooks;

use super::reading::diagnostics::Omission;
use super::*;
use crate::error::Error;
use crate::model::{Fix, Position, Timestamp, Trace, Waypoint, Zone};

/// All that reading one file gave.
#[derive(Default)]
struct ReadOutcome {
    fixes: Vec<Fix>,
    /// The vehicle of each fix. It is empty where the file names none.
    vehicles: Vec<String>,
    items: Vec<Item>,
    /// The vehicle of each item, likewise.
    item_vehicles: Vec<String>,
    diagnostics: Diagnostics,
    failure: Option<Error>,
}

fn found_in(file: OpenedFile, options: &ReadOptions) -> ReadOutcome {
    let mut all = ReadOutcome::default();
    let (diagnostics, result) = read(file, options, &mut |chunk| {
        match chunk {
            Chunk::Fixes(vehicle, _, fixes) => {
                let name = vehicle.map(|vehicle| vehicle.to_string()).unwrap_or_default();
                all.vehicles.extend(fixes.iter().map(|_| name.clone()));
                all.fixes.extend(fixes);
            }
            Chunk::Items(items) => {
                for (vehicle, item) in items {
                    all.item_vehicles
                        .push(vehicle.map(|name| name.to_string()).unwrap_or_default());
                    all.items.push(item);
                }
            }
        }
        Ok(())
    });
    ReadOutcome { diagnostics, failure: result.err(), ..all }
}

fn found_with(file: impl AsRef<[u8]>, options: &ReadOptions) -> ReadOutcome {
    found_in(open(file.as_ref()).unwrap(), options)
}

/// Reads a file that must not fail.
#[track_caller]
fn found(file: impl AsRef<[u8]>) -> ReadOutcome {
    let all = found_with(file, &ReadOptions::default());
    assert_eq!(all.failure.as_ref().map(Error::on_one_line), None);
    all
}

#[track_caller]
fn failure(file: impl AsRef<[u8]>) -> String {
    found_with(file, &ReadOptions::default()).failure.expect("a failure").on_one_line()
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

fn with_columns(choices: &[&str]) -> ReadOptions {
    let columns = choices.iter().map(|choice| choice.parse().unwrap()).collect();
    ReadOptions { columns, ..ReadOptions::default() }
}

/// A made-up drive on a winding road, with a fix every `step_s` seconds and a speed that varies.
fn winding_drive(start: Timestamp, from: Position, step_s: f64, count: usize) -> Vec<Fix> {
    let mut position = from;
    let speed_at = |index: f64| 14.0 + 6.0 * (index * 0.4).sin();
    let fix_at = |index: usize| {
        let along = index as f64;
        let course_deg = 70.0 + 40.0 * (along * 0.15).sin();
        let six_decimals = |degrees: f64| crate::model::rounded(degrees, 6);
        let written =
            Position::new(six_decimals(position.lat()), six_decimals(position.lon())).unwrap();
        let metres = speed_at(along + 0.5) * step_s;
        let (east, north) = course_deg.to_radians().sin_cos();
        position = position.moved_m(metres * east, metres * north);
        Fix {
            speed_mps: Some(speed_at(along)),
            course_deg: Some(course_deg.round()),
            ..Fix::new(start.plus_ms((along * step_s * 1000.0) as i64), written)
        }
    };
    (0..count).map(fix_at).collect()
}

/// The time of `fix` on a clock that is so many hours ahead of UTC, in chrono's `format`.
fn clock(fix: &Fix, hours_ahead: f64, format: &str) -> String {
    fix.time.plus_ms((hours_ahead * 3.6e6) as i64).utc().format(format).to_string()
}

/// The latitude and the longitude of `fix`, with a comma between them.
fn lat_lon(fix: &Fix) -> String {
    format!("{:.6},{:.6}", fix.position.lat(), fix.position.lon())
}

/// A file with the line `header`, and then the line that `row` makes of each fix and its index.
fn table(header: &str, fixes: &[Fix], row: impl Fn(usize, &Fix) -> String) -> String {
    let rows = fixes.iter().enumerate().map(|(index, fix)| row(index, fix) + "\n");
    format!("{header}\n{}", rows.collect::<String>())
}

/// Whether two lists have the same times and, to a metre, the same positions, in any order.
fn is_same_drive(one: &[Fix], other: &[Fix]) -> bool {
    let [one, other] = [one, other].map(|fixes| {
        let mut sorted = fixes.to_vec();
        sorted.sort_by_key(|fix| fix.time);
        sorted
    });
    let is_same = |(one, other): (&Fix, &Fix)| {
        one.time == other.time && one.position.distance_m(other.position) < 1.0
    };
    one.len() == other.len() && one.iter().zip(&other).all(is_same)
}

/// Reads `file`, which must give the times and positions of `drive`.
#[track_caller]
fn assert_reads_as(file: &str, drive: &[Fix]) -> ReadOutcome {
    let all = found_with(file, &ReadOptions::default());
    let failure = all.failure.as_ref().map(Error::on_one_line);
    assert!(
        failure.is_none() && is_same_drive(&all.fixes, drive),
        "{file:.400}\n{failure:?}\n{}\n{} fixes, the first {:?}",
        all.messages(),
        all.fixes.len(),
        all.fixes.first()
    );
    all
}

impl ReadOutcome {
    /// The fixes of the vehicle `name`.
    fn fixes_of(&self, name: &str) -> Vec<Fix> {
        let pairs = self.vehicles.iter().zip(&self.fixes);
        pairs.filter(|(vehicle, _)| *vehicle == name).map(|(_, fix)| *fix).collect()
    }

    fn zones(&self) -> Vec<&Zone> {
        self.items
            .iter()
            .filter_map(|item| if let Item::Zone(zone) = item { Some(zone) } else { None })
            .collect()
    }

    fn traces(&self) -> Vec<&Trace> {
        self.items
            .iter()
            .filter_map(|item| if let Item::Trace(trace) = item { Some(trace) } else { None })
            .collect()
    }

    fn waypoints(&self) -> Vec<&Waypoint> {
        self.items
            .iter()
            .filter_map(|item| if let Item::Waypoint(point) = item { Some(point) } else { None })
            .collect()
    }

    /// How often something was skipped for `reason`, and on which line first.
    fn skipped(&self, reason: Omission) -> (u64, u64) {
        self.diagnostics.skipped.get(&reason).map_or((0, 0), |how| (how.count, how.first_line))
    }

    /// The notes and warnings, one a line.
    fn messages(&self) -> String {
        [&self.diagnostics.notes[..], &self.diagnostics.warnings].concat().join("\n")
    }
}
