//! Where every reader puts what it finds, to be passed on in batches.

use std::collections::BTreeMap;

use geo::CoordsIter;

use super::item::Item;
use super::open::Opened;
use super::options::ReadOptions;
use super::readers::reader_of;
use super::remarks::{Omission, Remarks};
use crate::error::{Error, Result};
use crate::model::{Fix, MAX_NAME_CHARS, Origin, Vehicle, Zone};

/// About this many points are passed on at a time.
pub(crate) const BATCH: usize = 8192;

/// A file's zones are held until its end, since those of one name are stored together.
const MAX_ZONES: usize = 100_000;
const MAX_ZONE_CORNERS: usize = 5_000_000;

/// A batch of what a file holds. Where there is a vehicle, the file has named it.
#[derive(Debug)]
pub(crate) enum Haul {
    Fixes(Option<Vehicle>, Origin, Vec<Fix>),
    Items(Vec<(Option<Vehicle>, Item)>),
}

pub(super) struct Intake<'a> {
    pub options: &'a ReadOptions,
    pub remarks: Remarks,
    deliver: &'a mut dyn FnMut(Haul) -> Result<()>,
    fixes: BTreeMap<(Option<Vehicle>, Origin), Vec<Fix>>,
    items: Vec<(Option<Vehicle>, Item)>,
    waiting_points: usize,
    zones: Vec<Zone>,
    zone_corners: usize,
    has_found: bool,
}

/// Reads one file, in whichever format it is. All that could be read is delivered, even if there
/// is a failure too.
pub(crate) fn read(
    file: Opened,
    options: &ReadOptions,
    deliver: &mut dyn FnMut(Haul) -> Result<()>,
) -> (Remarks, Result<()>) {
    let mut intake = Intake {
        options,
        remarks: Remarks::default(),
        deliver,
        fixes: BTreeMap::new(),
        items: Vec::new(),
        waiting_points: 0,
        zones: Vec::new(),
        zone_corners: 0,
        has_found: false,
    };
    let result = (reader_of(&file.head, options).read)(file, &mut intake);
    let result = result.and(intake.finish());
    (intake.remarks, result)
}

impl Intake<'_> {
    pub fn fix(&mut self, vehicle: Option<Vehicle>, origin: Origin, fix: Fix) -> Result<()> {
        self.fixes.entry((vehicle, origin)).or_default().push(fix);
        self.count(1)
    }

    pub fn fixes(&mut self, mut fixes: Vec<Fix>) -> Result<()> {
        let count = fixes.len();
        if count > 0 {
            self.fixes.entry((None, Origin::Import)).or_default().append(&mut fixes);
        }
        self.count(count)
    }

    pub fn item(&mut self, vehicle: Option<Vehicle>, item: Item) -> Result<()> {
        let weight = item.points().max(1) + item.text_bytes() / 256;
        self.items.push((vehicle, item));
        self.count(weight)
    }

    pub fn zone(&mut self, zone: Zone) -> Result<()> {
        self.zone_corners += zone.area.coords_count();
        if self.zones.len() == MAX_ZONES || self.zone_corners > MAX_ZONE_CORNERS {
            let message = format!("it has over {MAX_ZONES} zones or {MAX_ZONE_CORNERS} corners");
            return Err(Error::new(message).with_hint("split it, or simplify the shapes"));
        }
        self.zones.push(zone);
        self.has_found = true;
        Ok(())
    }

    /// `text` as a name. One that is too long is cut, and counted.
    pub fn name(&mut self, text: &str, line: u64) -> String {
        let mut name = text.trim().replace('\0', "");
        if let Some((end, _)) = name.char_indices().nth(MAX_NAME_CHARS) {
            name.truncate(end);
            self.remarks.skip(Omission::BadValue, line);
        }
        name
    }

    /// What `parse` makes of a value that a record can do without. An unreadable one is counted.
    pub fn optional<T>(
        &mut self,
        text: &str,
        line: u64,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Option<T> {
        if text.is_empty() {
            return None;
        }
        let value = parse(text);
        if value.is_none() && !super::numbers::is_blank(text) {
            self.remarks.skip(Omission::BadValue, line);
        }
        value
    }

    fn count(&mut self, points: usize) -> Result<()> {
        self.has_found |= points > 0;
        self.waiting_points += points;
        // The store works best on long runs of one vehicle.
        let is_full = self.waiting_points >= BATCH * self.fixes.len().clamp(1, 4);
        if is_full { self.flush() } else { Ok(()) }
    }

    /// Passes on what has gathered, but for the zones.
    pub fn flush(&mut self) -> Result<()> {
        self.waiting_points = 0;
        for ((vehicle, origin), fixes) in std::mem::take(&mut self.fixes) {
            (self.deliver)(Haul::Fixes(vehicle, origin, fixes))?;
        }
        match std::mem::take(&mut self.items) {
            items if items.is_empty() => Ok(()),
            items => (self.deliver)(Haul::Items(items)),
        }
    }

    pub fn has_found(&self) -> bool {
        self.has_found
    }

    fn finish(&mut self) -> Result<()> {
        let nameless = self.zones.iter().filter(|zone| zone.name.is_empty()).count();
        if nameless > 0 && !self.options.is_for_handset {
            self.remarks.warn(format!(
                "{nameless} of its zones have no name, so reports call them by their number; \
                 --column name=HEADER names the column that has the names"
            ));
        }
        self.items.extend(self.zones.drain(..).map(|zone| (None, Item::Zone(zone))));
        self.flush()?;
        let losses = self.remarks.skipped.iter().filter(|(reason, _)| reason.remedy().is_some());
        match losses.max_by_key(|(_, skipped)| skipped.count) {
            Some((&reason, skipped)) if !self.has_found => {
                let cause = self.remarks.omission(reason, skipped);
                Err(Error::new(format!("none of its positions could be used ({cause})"))
                    .with_hint(reason.remedy().unwrap_or_default()))
            }
            _ => Ok(()),
        }
    }
}

/// Reads a file for a push. A lost point is an error, since it would be missed on the road.
pub(crate) fn read_for_handset(
    file: Opened,
    lines_as: Option<super::LinesAs>,
    max_points: usize,
) -> Result<Vec<Item>> {
    let options = ReadOptions { lines_as, is_for_handset: true, ..ReadOptions::default() };
    let format = reader_of(&file.head, &options).name;
    if ![super::gpx::READER.name, super::geojson::READER.name].contains(&format) {
        return Err(Error::new(format!("it looks like {}", super::sniff::looks_like(&file.head)))
            .with_hint("push sends GPX and GeoJSON"));
    }
    let (mut items, mut points) = (Vec::new(), 0);
    let (remarks, result) = read(file, &options, &mut |haul| {
        let Haul::Items(found) = haul else { return Ok(()) };
        points += found.iter().map(|(_, item)| item.points()).sum::<usize>();
        items.extend(found.into_iter().map(|(_, item)| item));
        match points > max_points {
            true => Err(Error::new(format!("it has over {max_points} points"))),
            false => Ok(()),
        }
    });
    if let Some((reason, skipped)) = remarks.skipped.iter().find(|(why, _)| why.remedy().is_some())
    {
        let place = if remarks.counts_features { "feature" } else { "line" };
        let message = format!("{place} {}: {}", skipped.first_line, reason.describe());
        return Err(Error::new(message).with_hint("mend it; a push sends all of a file or nothing"));
    }
    result?;
    remarks.omissions().for_each(|line| tracing::warn!("{line}"));
    Ok(items)
}
