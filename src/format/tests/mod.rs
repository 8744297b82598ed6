//! Whole files through the readers.

mod archives;
mod features;
mod gpx;
mod tables;

use super::remarks::Omission;
use super::*;
use crate::error::Error;
use crate::model::{Fix, Trace, Waypoint, Zone};

#[derive(Default)]
struct Gleanings {
    fixes: Vec<Fix>,
    /// For each fix, or empty.
    vehicles: Vec<String>,
    items: Vec<Item>,
    remarks: Remarks,
    failure: Option<Error>,
}

fn found_in(file: Opened, options: &ReadOptions) -> Gleanings {
    let mut all = Gleanings::default();
    let (remarks, result) = read(file, options, &mut |haul| {
        match haul {
            Haul::Fixes(vehicle, _, fixes) => {
                let name = vehicle.map(|vehicle| vehicle.to_string()).unwrap_or_default();
                all.vehicles.extend(fixes.iter().map(|_| name.clone()));
                all.fixes.extend(fixes);
            }
            Haul::Items(items) => all.items.extend(items.into_iter().map(|(_, item)| item)),
        }
        Ok(())
    });
    Gleanings { remarks, failure: result.err(), ..all }
}

fn found_with(file: impl AsRef<[u8]>, options: &ReadOptions) -> Gleanings {
    found_in(open(file.as_ref()).unwrap(), options)
}

/// For a file that must not fail.
#[track_caller]
fn found(file: impl AsRef<[u8]>) -> Gleanings {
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

impl Gleanings {
    fn zones(&self) -> Vec<&Zone> {
        self.items
            .iter()
            .filter_map(|i| if let Item::Zone(it) = i { Some(it) } else { None })
            .collect()
    }

    fn traces(&self) -> Vec<&Trace> {
        self.items
            .iter()
            .filter_map(|i| if let Item::Trace(it) = i { Some(it) } else { None })
            .collect()
    }

    fn waypoints(&self) -> Vec<&Waypoint> {
        self.items
            .iter()
            .filter_map(|i| if let Item::Waypoint(it) = i { Some(it) } else { None })
            .collect()
    }

    /// How often, and where first.
    fn skipped(&self, reason: Omission) -> (u64, u64) {
        self.remarks.skipped.get(&reason).map_or((0, 0), |how| (how.count, how.first_line))
    }

    fn said(&self) -> String {
        [&self.remarks.notes[..], &self.remarks.warnings].concat().join("\n")
    }
}
