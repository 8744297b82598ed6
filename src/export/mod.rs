//! Streams a layer from the store into one of several formats.

mod atomic;
mod csv;
mod geojson;
mod gpx;
mod kml;
#[cfg(test)]
mod tests;
mod xml;

use std::io::Write;
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;

pub(crate) use self::csv::spreadsheet_safe;
pub(crate) use atomic::{AtomicFile, sweep};
pub(crate) use xml::escaped;

use crate::error::{Error, Result};
use crate::store::{Feature, Filter, Layer, Sink, Store};

/// Output is passed on between two reads of the database, or when this much has gathered.
const BUFFER_BYTES: usize = 8 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    #[value(alias = "json")]
    Geojson,
    /// One GeoJSON feature a line.
    #[value(aliases = ["ndjson", "geojsonseq", "geojsons", "jsonl"])]
    Geojsonl,
    Gpx,
    Kml,
    Csv,
}

impl Format {
    /// The format that the extension names, behind a `.gz` if there is one.
    pub fn of_path(path: &Path) -> Option<Self> {
        let path = if is_gzip(path) { path.with_extension("") } else { path.to_owned() };
        clap::ValueEnum::from_str(path.extension()?.to_str()?, true).ok()
    }
}

/// `path` with `suffix` in front of its extension, and of a `.gz` behind that.
pub(crate) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let plain = if is_gzip(path) { path.with_extension("") } else { path.to_owned() };
    let mut name = plain.file_stem().unwrap_or_default().to_owned();
    name.push(suffix);
    for extension in plain.extension().into_iter().chain(path.extension().filter(|_| is_gzip(path)))
    {
        name.extend([".".as_ref(), extension]);
    }
    path.with_file_name(name)
}

fn is_gzip(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"))
}

/// Turns features into one format's bytes. `begin` comes once before all features, and `end`
/// once after them.
trait Encoder {
    fn begin(&mut self, out: &mut Vec<u8>) -> Result<()>;
    fn feature(&mut self, out: &mut Vec<u8>, feature: &Feature) -> Result<()>;
    fn end(&mut self, out: &mut Vec<u8>) -> Result<()>;
}

/// Which features, in which format.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Export {
    pub layer: Layer,
    pub filter: Filter,
    pub format: Format,
}

impl Export {
    /// Returns the number of features.
    pub fn write(&self, store: &Store, out: &mut dyn Write) -> Result<u64> {
        let layer = self.layer;
        match self.format {
            Format::Geojson => self.stream(store, geojson::GeoJson::collection(layer), out),
            Format::Geojsonl => self.stream(store, geojson::GeoJson::lines(), out),
            Format::Gpx => self.stream(store, gpx::Gpx::new(store, layer), out),
            Format::Kml => self.stream(store, kml::Kml(layer), out),
            Format::Csv => self.stream(store, csv::Csv(layer), out),
        }
    }

    /// Fills `file`, compressed if its name ends in `.gz`, and leaves committing it to the caller.
    pub fn write_file(&self, store: &Store, file: &mut AtomicFile) -> Result<u64> {
        let path = file.path().to_owned();
        let result = if is_gzip(&path) {
            let mut encoder = GzEncoder::new(file, Compression::default());
            self.write(store, &mut encoder)
                .and_then(|count| Ok(encoder.try_finish().map(|()| count)?))
        } else {
            self.write(store, file)
        };
        result.map_err(|error: Error| {
            error.within(format_args!("cannot export to {}", path.display()))
        })
    }

    fn stream(&self, store: &Store, encoder: impl Encoder, out: &mut dyn Write) -> Result<u64> {
        let mut stream = Stream { encoder, buffer: Vec::new(), out, count: 0 };
        stream.encoder.begin(&mut stream.buffer)?;
        store.scan(self.layer, &self.filter, &mut stream)?;
        stream.encoder.end(&mut stream.buffer)?;
        stream.between_reads()?;
        stream.out.flush()?;
        Ok(stream.count)
    }
}

struct Stream<'a, E> {
    encoder: E,
    buffer: Vec<u8>,
    out: &'a mut dyn Write,
    count: u64,
}

impl<E: Encoder> Sink for Stream<'_, E> {
    fn feature(&mut self, feature: &Feature) -> Result<()> {
        self.count += 1;
        self.encoder.feature(&mut self.buffer, feature)?;
        if self.buffer.len() >= BUFFER_BYTES { self.between_reads() } else { Ok(()) }
    }

    fn between_reads(&mut self) -> Result<()> {
        self.out.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }
}
