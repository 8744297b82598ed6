//! Reads the elements of an OpenStreetMap extract in the format PBF, as often as needed.

use std::fmt::Display;
use std::fs::File;
use std::io::{BufRead, BufReader, Seek};
use std::path::Path;

use osmpbf::{Blob, BlobDecode, BlobReader, Element};

use crate::error::{Error, Result};

/// The features of the format that an ordinary extract requires of its reader.
const KNOWN_FEATURES: [&str; 2] = ["OsmSchema-V0.6", "DenseNodes"];

/// Which elements a pass over the extract needs. It may get others too.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wanted {
    All,
    Nodes,
    Ways,
}

pub(super) struct Extract<'a> {
    path: &'a Path,
    reader: BufReader<File>,
    bytes: u64,
    /// What each block was found to have, so that a later pass need not unpack the others.
    contents: Vec<Contents>,
}

#[derive(Default)]
struct Contents {
    has_nodes: bool,
    has_ways: bool,
}

impl<'a> Extract<'a> {
    /// Fails unless the file begins as an extract does.
    pub fn open(path: &'a Path) -> Result<Self> {
        let open = || {
            let file = File::open(path)?;
            Ok((file.metadata()?, BufReader::new(file)))
        };
        let (metadata, reader) = open().map_err(|cause| Error::file("read", path, cause))?;
        if !metadata.is_file() {
            return Err(Error::new(format!("{} is not a plain file", path.display()))
                .with_hint("save the extract as a file, since it is read three times"));
        }
        let mut extract = Self { path, reader, bytes: metadata.len(), contents: Vec::new() };
        let first = extract.next_blob().ok().flatten();
        let Some(Ok(BlobDecode::OsmHeader(header))) = first.as_ref().map(Blob::decode) else {
            let message =
                format!("{} is not an OpenStreetMap extract in PBF with zlib", path.display());
            return Err(Error::new(message).with_hint(
                "download the region as .osm.pbf, or convert it: osmium cat FILE -o region.osm.pbf",
            ));
        };
        let mut required = header.required_features().iter();
        if let Some(feature) = required.find(|it| !KNOWN_FEATURES.contains(&it.as_str())) {
            return Err(Error::new(format!("{} needs the feature {feature}", path.display()))
                .with_hint("use an ordinary extract, without the map's history"));
        }
        Ok(extract)
    }

    /// One pass over the file. `progress` is told the share of it that is done.
    pub fn read(
        &mut self,
        wanted: Wanted,
        progress: &mut dyn FnMut(f64),
        mut visit: impl FnMut(Element) -> Result<()>,
    ) -> Result<()> {
        self.reader.rewind()?;
        for number in 0.. {
            let Some(blob) = self.next_blob()? else { break };
            progress(self.reader.stream_position()? as f64 / self.bytes as f64);
            let is_needed = self.contents.get(number).is_none_or(|contents| match wanted {
                Wanted::All => true,
                Wanted::Nodes => contents.has_nodes,
                Wanted::Ways => contents.has_ways,
            });
            if !is_needed {
                continue;
            }
            let mut contents = Contents::default();
            if let BlobDecode::OsmData(block) = blob.decode().map_err(|it| self.damaged(it))? {
                for element in block.elements() {
                    contents.has_nodes |=
                        matches!(element, Element::Node(_) | Element::DenseNode(_));
                    contents.has_ways |= matches!(element, Element::Way(_));
                    visit(element)?;
                }
            }
            if number == self.contents.len() {
                self.contents.push(contents);
            }
        }
        Ok(())
    }

    fn next_blob(&mut self) -> Result<Option<Blob>> {
        let rest = self.reader.fill_buf().map_err(|cause| Error::file("read", self.path, cause))?;
        if rest.is_empty() {
            return Ok(None);
        }
        match BlobReader::new(&mut self.reader).next() {
            Some(blob) => blob.map(Some).map_err(|cause| self.damaged(cause)),
            None => Err(self.damaged("it ends in the length of a block")),
        }
    }

    fn damaged(&self, cause: impl Display) -> Error {
        Error::new(format!("{} is cut short or damaged ({cause})", self.path.display()))
            .with_hint("download it again")
    }
}
