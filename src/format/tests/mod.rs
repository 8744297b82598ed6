//! Tests that pass whole files through the readers, and their helpers.

mod archives;
mod features;
mod gpx;
mod tables;

use super::reading::diagnostics::Omission;
use super::*;
use crate::error::Error;
use crate::model::{Fix, Trace, Waypoint, Zone};

/// All that reading one file gave.
#[derive(Default)]
struct ReadOutcome {
    fixes: Vec<Fix>,
    /// The vehicle of each fix. It is empty where the file names none.
    vehicles: Vec<String>,
    items: Vec<Item>,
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
            Chunk::Items(items) => all.items.extend(items.into_iter().map(|(_, item)| item)),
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

impl ReadOutcome {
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
