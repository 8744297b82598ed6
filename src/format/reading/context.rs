//! Collects what a reader finds in one file, and passes it on in chunks. An [`Item`] is a waypoint,
//! a route, a trace or a zone.

use std::collections::BTreeMap;
use std::io::Read;

use encoding_rs::Encoding;
use geo::CoordsIter;

use super::diagnostics::{Diagnostics, Omission};
use super::item::{Chunk, Item};
use super::options::ReadOptions;
use super::plausibility::PlausibilityCheck;
use super::track_queue::{Naming, TrackLabels, TrackQueue};
use crate::error::{Error, Result, quoted};
use crate::format::input::encoding::Transcoder;
use crate::format::input::stream::ByteStream;
use crate::format::value::crs::{Crs, Reprojection};
use crate::format::value::motion::TimedPosition;
use crate::format::value::numbers::is_blank;
use crate::format::value::time_resolver::TimeResolver;
use crate::model::{Fix, MAX_NAME_CHARS, Origin, Trace, Vehicle, Zone};
use crate::plural::by_count;

/// A chunk has about this many points.
pub(crate) const CHUNK_POINTS: usize = 8192;

/// A file's zones are held until its end, since zones of the same name must be stored together.
const MAX_ZONES: usize = 100_000;
const MAX_ZONE_VERTICES: usize = 5_000_000;

/// So many bytes of text count as one point towards a full chunk, since long descriptions take
/// memory too.
const TEXT_BYTES_PER_POINT: usize = 256;
/// The store is fastest on many consecutive fixes of one vehicle, so the buffer grows by a chunk
/// for each pair of vehicle and origin in it, up to this many.
const MAX_BUFFERED_CHUNKS: usize = 4;

/// A note names at most so many vehicles.
const MAX_LISTED_VEHICLES: usize = 10;
/// A log is refused if over this many of its rows are broken, and those are over a quarter of the
/// rows so far. The same holds for unreadable times. The rest would give a wrong mileage.
const MAX_HARMLESS_LOST_ROWS: u64 = 5;

/// The state of reading one file. A format's reader takes its options from here, and adds what it
/// finds. What is added is buffered, so [`Self::finish`] must be called, also after an error.
pub(crate) struct ReadContext<'a> {
    pub options: &'a ReadOptions,
    pub diagnostics: Diagnostics,
    /// Receives each chunk, for example to store it.
    deliver: &'a mut dyn FnMut(Chunk) -> Result<()>,
    fixes: BTreeMap<(Option<Vehicle>, Origin), Vec<Fix>>,
    items: Vec<(Option<Vehicle>, Item)>,
    /// About how many points are in `fixes` and `items`.
    buffered_points: usize,
    zones: Vec<Zone>,
    zone_vertices: usize,
    tracks: TrackQueue,
    plausibility: PlausibilityCheck,
    /// How many fixes, items and zones have been added, with a line counted by its points.
    added_points: u64,
    /// Whether the content has failed its check, so that no more of it is delivered.
    is_refused: bool,
}

impl<'a> ReadContext<'a> {
    pub fn new(options: &'a ReadOptions, deliver: &'a mut dyn FnMut(Chunk) -> Result<()>) -> Self {
        Self {
            options,
            diagnostics: Diagnostics::default(),
            deliver,
            fixes: BTreeMap::new(),
            items: Vec::new(),
            buffered_points: 0,
            zones: Vec::new(),
            zone_vertices: 0,
            tracks: TrackQueue::default(),
            plausibility: PlausibilityCheck::default(),
            added_points: 0,
            is_refused: false,
        }
    }

    pub fn add_fix(&mut self, vehicle: Option<Vehicle>, origin: Origin, fix: Fix) -> Result<()> {
        self.fixes.entry((vehicle, origin)).or_default().push(fix);
        self.count_buffered(1)
    }

    /// Adds the fixes of a log, which names no vehicle.
    pub fn add_fixes(&mut self, mut fixes: Vec<Fix>) -> Result<()> {
        let count = fixes.len();
        if count > 0 {
            self.fixes.entry((None, Origin::Import)).or_default().append(&mut fixes);
        }
        self.count_buffered(count)
    }

    pub fn add_item(&mut self, vehicle: Option<Vehicle>, item: Item) -> Result<()> {
        let weight = item.points().max(1) + item.text_bytes() / TEXT_BYTES_PER_POINT;
        self.items.push((vehicle, item));
        self.count_buffered(weight)
    }

    /// Adds a recorded track. One with times waits until the file's end, which shows whose it is.
    pub fn add_trace(&mut self, trace: Trace, labels: TrackLabels) -> Result<()> {
        if self.options.is_for_handset || trace.points.iter().all(|point| point.time.is_none()) {
            return self.add_item(None, Item::Trace(trace));
        }
        self.tracks.push(trace, labels)?;
        if self.tracks.is_full() { self.release_tracks() } else { Ok(()) }
    }

    /// Adds the tracks that have waited, under the names of their vehicles if there are several.
    fn release_tracks(&mut self) -> Result<()> {
        let tracks = std::mem::take(&mut self.tracks);
        let naming = if self.options.has_one_vehicle() {
            Naming::OneVehicle
        } else {
            match tracks.naming() {
                Err(_) if self.options.is_forced => Naming::OneVehicle,
                naming => naming.inspect_err(|_| self.is_refused = true)?,
            }
        };
        let whose_names = match naming {
            Naming::OneVehicle | Naming::ByVehicleColumn => "the file's own names",
            Naming::ByTrackName => {
                "the names of the tracks, which are in different places at one time"
            }
            Naming::ByFolder => {
                "the names of the folders, whose tracks are in different places at one time"
            }
        };
        self.note_vehicles(whose_names, tracks.labels(naming).into_iter());
        tracks.drain(naming, |vehicle, trace| self.add_item(vehicle, Item::Trace(trace)))
    }

    /// Tells the user under which `names` the vehicles are stored, if there are any.
    pub fn note_vehicles<'n>(
        &mut self,
        whose_names: &str,
        mut names: impl Iterator<Item = &'n str>,
    ) {
        let listed =
            Vec::from_iter(names.by_ref().take(MAX_LISTED_VEHICLES).map(quoted)).join(", ");
        let more = if names.next().is_some() { ", …" } else { "" };
        if !listed.is_empty() {
            self.diagnostics.note(format!("vehicles: stored under {whose_names}: {listed}{more}"));
        }
    }

    pub fn add_zone(&mut self, zone: Zone) -> Result<()> {
        self.zone_vertices += zone.area.coords_count();
        if self.zones.len() == MAX_ZONES || self.zone_vertices > MAX_ZONE_VERTICES {
            let message = format!("it has over {MAX_ZONES} zones or {MAX_ZONE_VERTICES} corners");
            return Err(Error::new(message).with_hint("split it, or simplify the shapes"));
        }
        self.zones.push(zone);
        self.added_points += 1;
        Ok(())
    }

    /// Trims `text` and removes its NULs. A name that is too long is cut, and counted as a bad
    /// value.
    pub fn clean_name(&mut self, text: &str, line: u64) -> String {
        let mut name = text.trim().replace('\0', "");
        if let Some((end, _)) = name.char_indices().nth(MAX_NAME_CHARS) {
            name.truncate(end);
            self.diagnostics.skip(Omission::BadValue, line);
        }
        name
    }

    /// Parses a value that a record can do without. One that `parse` refuses is counted as a bad
    /// value, unless it is a way to write "no value".
    pub fn parse_optional<T>(
        &mut self,
        text: &str,
        line: u64,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Option<T> {
        if text.is_empty() {
            return None;
        }
        let value = parse(text);
        if value.is_none() && !is_blank(text) {
            self.diagnostics.skip(Omission::BadValue, line);
        }
        value
    }

    /// Runs `read` on `input` as UTF-8, and tells the user if the encoding had to be guessed.
    pub fn read_as_utf8(
        &mut self,
        input: ByteStream,
        read: impl FnOnce(&mut dyn Read, &mut Self) -> Result<()>,
    ) -> Result<()> {
        let mut text = Transcoder::new(input, self.options.encoding);
        let result = read(&mut text, self);
        if let Some(encoding) = text.guessed {
            self.note_guessed_encoding(encoding);
        }
        if text.has_stray_bytes {
            self.diagnostics
                .warn("a few bytes of its text are not UTF-8, and were read as windows-1252");
        }
        result
    }

    pub fn note_guessed_encoding(&mut self, encoding: &'static Encoding) {
        let name = encoding.name();
        self.diagnostics
            .note(format!("text: not UTF-8, so read as {name} (--encoding corrects this)"));
    }

    /// Tells the user what `resolver` had to assume.
    pub fn note_time_assumptions(&mut self, resolver: &TimeResolver) {
        for note in resolver.notes() {
            self.diagnostics.note(note);
        }
        if let Some(warning) = resolver.warning() {
            self.diagnostics.warn(warning);
        }
    }

    /// The transformation to WGS 84 from the coordinate system that the file has `declared`, or
    /// else from the one that the user gave. Adds a note if coordinates will change.
    pub fn reprojection(&mut self, declared: Option<Crs>) -> Reprojection {
        let crs = declared.or_else(|| self.options.crs.clone());
        let reprojection = crs.map(Reprojection::from_crs).unwrap_or_default();
        if let Some(name) = reprojection.source_name() {
            self.diagnostics.note(format!("positions: transformed from {name} to WGS 84"));
        }
        reprojection
    }

    /// Counts newly buffered points, and flushes if the buffer is full.
    fn count_buffered(&mut self, points: usize) -> Result<()> {
        self.added_points += points as u64;
        self.buffered_points += points;
        let chunks = self.fixes.len().clamp(1, MAX_BUFFERED_CHUNKS);
        let is_full = self.buffered_points >= CHUNK_POINTS * chunks;
        if is_full { self.flush() } else { Ok(()) }
    }

    /// Fails if what is buffered is not to be trusted: if no vehicle could have driven it, or if
    /// too much of the file so far was unreadable.
    fn check(&mut self) -> Result<()> {
        let mut timed = BTreeMap::<_, Vec<_>>::new();
        for ((vehicle, _), fixes) in &self.fixes {
            let points =
                fixes.iter().map(|fix| TimedPosition { time: fix.time, position: fix.position });
            timed.entry(vehicle.clone()).or_default().extend(points);
        }
        for (vehicle, item) in &self.items {
            let Item::Trace(trace) = item else { continue };
            timed.entry(vehicle.clone()).or_default().extend(TimedPosition::along(trace));
        }
        let mut losses = [Omission::BadRow, Omission::BadTime].into_iter();
        let heavy_loss = losses.find_map(|reason| {
            let skipped = self.diagnostics.skipped.get(&reason)?;
            let is_heavy =
                skipped.count > MAX_HARMLESS_LOST_ROWS && skipped.count * 3 > self.added_points;
            is_heavy.then_some((reason, skipped))
        });
        // A track keeps its points that have no time, so only a log loses them.
        if let Some((reason, skipped)) = heavy_loss.filter(|_| !self.fixes.is_empty()) {
            let cause = self.diagnostics.describe_omission(reason, skipped);
            let hint = format!("{}; --force stores the rest", reason.hint().unwrap_or_default());
            return Err(Error::new(format!("too many of its rows are unreadable ({cause})"))
                .with_hint(hint));
        }
        self.plausibility.check(timed)
    }

    /// Checks the buffered fixes and items, and delivers them. Zones stay until [`Self::finish`].
    pub fn flush(&mut self) -> Result<()> {
        self.buffered_points = 0;
        if !self.options.is_forced && !self.options.is_for_handset && !self.is_refused {
            self.check().inspect_err(|_| self.is_refused = true)?;
        }
        if self.is_refused {
            self.fixes.clear();
            self.items.clear();
        }
        for ((vehicle, origin), fixes) in std::mem::take(&mut self.fixes) {
            (self.deliver)(Chunk::Fixes(vehicle, origin, fixes))?;
        }
        if self.items.is_empty() {
            return Ok(());
        }
        (self.deliver)(Chunk::Items(std::mem::take(&mut self.items)))
    }

    pub fn has_content(&self) -> bool {
        self.added_points > 0
    }

    /// Delivers all that is left. Fails if the file had points or shapes, and every one was
    /// skipped.
    pub fn finish(&mut self) -> Result<()> {
        self.release_tracks()?;
        let nameless = self.zones.iter().filter(|zone| zone.name.is_empty()).count();
        if nameless > 0 && !self.options.is_for_handset {
            self.diagnostics.warn(format!(
                "{nameless} of its zones {have} no name, so reports call {them} by number; \
                 --column name=HEADER names the column that has the names",
                have = by_count(nameless, "has", "have"),
                them = by_count(nameless, "it", "them")
            ));
        }
        self.items.extend(self.zones.drain(..).map(|zone| (None, Item::Zone(zone))));
        self.flush()?;
        if !self.is_refused {
            self.plausibility.warn(&mut self.diagnostics);
        }
        let losses = self.diagnostics.skipped.iter().filter(|(reason, _)| reason.loses_record());
        match losses.max_by_key(|(_, skipped)| skipped.count) {
            Some((&reason, skipped)) if !self.has_content() => {
                let cause = self.diagnostics.describe_omission(reason, skipped);
                Err(Error::new(format!("none of its positions could be used ({cause})"))
                    .with_hint(reason.hint().unwrap_or_default()))
            }
            _ => Ok(()),
        }
    }
}
