//! Collects what a reader finds in one file, and passes it on in chunks. An [`Item`] is a waypoint,
//! a route, a trace or a zone.

use std::collections::BTreeMap;
use std::io::Read;

use encoding_rs::Encoding;
use geo::CoordsIter;

use super::diagnostics::{Diagnostics, Omission};
use super::item::{Chunk, Item};
use super::options::ReadOptions;
use crate::error::{Error, Result};
use crate::format::input::encoding::Transcoder;
use crate::format::input::stream::ByteStream;
use crate::format::value::crs::{Crs, Reprojection};
use crate::format::value::numbers::is_blank;
use crate::format::value::time_resolver::TimeResolver;
use crate::model::{Fix, MAX_NAME_CHARS, Origin, Vehicle, Zone};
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
/// for each vehicle in it, up to this many.
const MAX_BUFFERED_CHUNKS: usize = 4;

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
    /// Whether any fix, item or zone has been added.
    has_content: bool,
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
            has_content: false,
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

    pub fn add_zone(&mut self, zone: Zone) -> Result<()> {
        self.zone_vertices += zone.area.coords_count();
        if self.zones.len() == MAX_ZONES || self.zone_vertices > MAX_ZONE_VERTICES {
            let message = format!("it has over {MAX_ZONES} zones or {MAX_ZONE_VERTICES} corners");
            return Err(Error::new(message).with_hint("split it, or simplify the shapes"));
        }
        self.zones.push(zone);
        self.has_content = true;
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
        self.has_content |= points > 0;
        self.buffered_points += points;
        let chunks = self.fixes.len().clamp(1, MAX_BUFFERED_CHUNKS);
        let is_full = self.buffered_points >= CHUNK_POINTS * chunks;
        if is_full { self.flush() } else { Ok(()) }
    }

    /// Delivers the buffered fixes and items. Zones stay until [`Self::finish`].
    pub fn flush(&mut self) -> Result<()> {
        self.buffered_points = 0;
        for ((vehicle, origin), fixes) in std::mem::take(&mut self.fixes) {
            (self.deliver)(Chunk::Fixes(vehicle, origin, fixes))?;
        }
        if self.items.is_empty() {
            return Ok(());
        }
        (self.deliver)(Chunk::Items(std::mem::take(&mut self.items)))
    }

    pub fn has_content(&self) -> bool {
        self.has_content
    }

    /// Delivers all that is left. Fails if the file had points or shapes, and every one was
    /// skipped.
    pub fn finish(&mut self) -> Result<()> {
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
        let losses = self.diagnostics.skipped.iter().filter(|(reason, _)| reason.loses_record());
        match losses.max_by_key(|(_, skipped)| skipped.count) {
            Some((&reason, skipped)) if !self.has_content => {
                let cause = self.diagnostics.describe_omission(reason, skipped);
                Err(Error::new(format!("none of its positions could be used ({cause})"))
                    .with_hint(reason.hint().unwrap_or_default()))
            }
            _ => Ok(()),
        }
    }
}
