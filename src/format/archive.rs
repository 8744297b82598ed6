//! Finds the files in a zip or a tar. No member is ever written to disk under its own name.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use zip::ZipArchive;
use zip::result::ZipError;

use super::expansion::Expansion;
use super::open::{Opened, ReadWith, Reader, open_within};
use super::shapefile::{self, Parts};
use crate::error::{Error, Result};

const MAX_MEMBERS: usize = 100_000;
const MAX_NESTING: usize = 3;

/// What a file, or one member of an archive, turned out to be.
pub(crate) enum Unpacked<'a> {
    File(Opened<'a>),
    /// With the reason.
    Skipped(&'static str),
    Failed(Error),
}

/// Gives `visit` the file, or else each of its members with its name. `path` is where `input`
/// is on disk. It ends early if `visit` returns `false`.
pub(crate) fn unpack(
    input: impl Read,
    path: Option<&Path>,
    visit: &mut dyn FnMut(Option<&str>, Unpacked) -> bool,
) {
    let expansion = Expansion::default();
    let opened = open_within(expansion.packed(input), path, &expansion);
    let mut unpacker = Unpacker { visit, expansion, members: 0, depth: 0, is_over: false };
    unpacker.enter(None, opened);
}

struct Unpacker<'a> {
    visit: &'a mut dyn FnMut(Option<&str>, Unpacked) -> bool,
    expansion: Expansion,
    members: usize,
    depth: usize,
    is_over: bool,
}

/// The parts of an archive's Shapefiles by their common name. They may come in any order.
#[derive(Default)]
struct HeldParts {
    by_stem: BTreeMap<String, (Vec<String>, Parts)>,
    bytes: u64,
}

impl Unpacker<'_> {
    fn report(&mut self, name: Option<&str>, found: Unpacked) {
        self.is_over = self.is_over || !(self.visit)(name, found);
    }

    fn enter(&mut self, name: Option<&str>, file: Result<Opened>) {
        let file = match file {
            Ok(file) => file,
            Err(error) => return self.report(name, Unpacked::Failed(error)),
        };
        let is_zip = file.head.starts_with(b"PK\x03\x04") || file.head.starts_with(b"PK\x05\x06");
        if !is_zip && file.head.get(257..262) != Some(b"ustar") {
            return self.report(name, Unpacked::File(file));
        }
        let (mut held, before) = (HeldParts::default(), self.members);
        self.depth += 1;
        let result = match is_zip {
            _ if self.depth > MAX_NESTING => {
                Err(Error::new(format!("archives are nested over {MAX_NESTING} deep"))
                    .with_hint("unpack it first"))
            }
            true => self.zip(name, file, &mut held),
            false => self.tar(name, file.reader, &mut held),
        };
        self.depth -= 1;
        // Of a damaged archive, the part that names the CRS may be the one that is lost.
        let is_whole = result.is_ok();
        held.by_stem.into_values().for_each(|(names, parts)| self.join(&names, parts, is_whole));
        match result {
            Err(error) => self.report(name, Unpacked::Failed(error)),
            Ok(()) if name.is_some() && self.members == before => {
                self.report(name, Unpacked::Skipped("an empty archive"))
            }
            Ok(()) => {}
        }
    }

    fn zip(&mut self, name: Option<&str>, file: Opened, held: &mut HeldParts) -> Result<()> {
        let is_on_disk = file.path.is_some();
        let on_disk = file.on_disk()?;
        let file = File::open(on_disk.path())?;
        if is_on_disk {
            self.expansion.add_packed(file.metadata()?.len());
        }
        let mut archive = ZipArchive::new(BufReader::new(file)).map_err(unzippable)?;
        if ["[Content_Types].xml", "META-INF/manifest.xml"]
            .iter()
            .any(|part| archive.index_for_name(part).is_some())
        {
            let hint = "save a spreadsheet as CSV";
            return match name {
                Some(_) => {
                    self.members += 1;
                    self.report(name, Unpacked::Skipped("an Office document; save it as CSV"));
                    Ok(())
                }
                None => Err(Error::new("it looks like an Office document").with_hint(hint)),
            };
        }
        for index in 0..archive.len() {
            let own = archive.name_for_index(index).and_then(|own| own.ok()).unwrap_or_default();
            let member = inside(name, &own);
            if self.is_over || member.ends_with('/') {
                continue;
            }
            self.admit()?;
            match archive.by_index(index) {
                Ok(entry) if entry.is_symlink() => self.report(Some(&member), NOT_A_FILE),
                Ok(entry) => self.member(&member, self.expansion.unpacked("zip", entry), held)?,
                Err(cause) => self.report(Some(&member), Unpacked::Failed(unzippable(cause))),
            }
        }
        Ok(())
    }

    fn tar(&mut self, name: Option<&str>, input: Reader, held: &mut HeldParts) -> Result<()> {
        let damaged = |cause: io::Error| {
            Error::new(format!("its tar data is cut short or damaged ({cause})"))
                .with_hint("copy or pack it again")
        };
        let mut archive = tar::Archive::new(input);
        for entry in archive.entries().map_err(damaged)? {
            if self.is_over {
                return Ok(());
            }
            let mut entry = entry.map_err(damaged)?;
            let kind = entry.header().entry_type();
            if kind.is_dir() || kind.is_pax_global_extensions() {
                continue;
            }
            self.admit()?;
            let member = inside(name, &String::from_utf8_lossy(&entry.path_bytes()));
            if !kind.is_file() {
                self.report(Some(&member), NOT_A_FILE);
                continue;
            }
            let mut missing = entry.size();
            let whole = ReadWith(move |buffer: &mut [u8]| match entry.read(buffer)? {
                0 if missing > 0 && !buffer.is_empty() => Err(io::Error::other("it is cut short")),
                length => {
                    missing = missing.saturating_sub(length as u64);
                    Ok(length)
                }
            });
            self.member(&member, Box::new(whole), held)?;
        }
        // A gzip's checksum comes last, and so does a second tar that was joined to this one.
        let (mut rest, mut block) = (archive.into_inner(), [0; 4096]);
        loop {
            match rest.read(&mut block).map_err(damaged)? {
                0 => return Ok(()),
                length if block[..length].iter().all(|&byte| byte == 0) => {}
                _ => return Err(damaged(io::Error::other("there is more behind its end"))),
            }
        }
    }

    /// Fails once the archive has used up what all its members share.
    fn admit(&mut self) -> Result<()> {
        self.members += 1;
        let hint = "the members from here on were not read; unpack it, and import the folder";
        if self.members > MAX_MEMBERS {
            return Err(Error::new(format!("it has over {MAX_MEMBERS} members")).with_hint(hint));
        }
        self.expansion.check().map_err(|cause| Error::from(cause).with_hint(hint))
    }

    fn member(&mut self, name: &str, content: Reader, held: &mut HeldParts) -> Result<()> {
        let own = name.rsplit(['/', '\\']).next().unwrap_or(name);
        if own.starts_with('.') {
            self.report(Some(name), Unpacked::Skipped("a hidden file"));
        } else if let Some((stem, extension)) = shapefile::split_part(name) {
            let bytes = shapefile::read_part(content, &mut held.bytes)
                .map_err(|error| error.within(name))?;
            let (names, parts) = held.by_stem.entry(stem.to_lowercase()).or_default();
            names.insert(if extension == "shp" { 0 } else { names.len() }, name.to_owned());
            parts.insert(extension, bytes);
        } else {
            let file = open_within(content, None, &self.expansion);
            self.enter(Some(name), file);
        }
        Ok(())
    }

    /// `names` begins with that of the `.shp`, if there is one.
    fn join(&mut self, names: &[String], mut parts: Parts, is_whole: bool) {
        let reason = match parts.remove("shp") {
            Some(shapes) if is_whole => {
                let file = open_within(Box::new(&shapes[..]), None, &self.expansion);
                let found = file.map_or_else(Unpacked::Failed, |file| {
                    Unpacked::File(Opened { siblings: parts, ..file })
                });
                return self.report(names.first().map(String::as_str), found);
            }
            Some(_) => "part of a Shapefile in an archive that could not be read to its end",
            None => "part of a Shapefile whose .shp is missing",
        };
        names.iter().for_each(|name| self.report(Some(name), Unpacked::Skipped(reason)));
    }
}

const NOT_A_FILE: Unpacked = Unpacked::Skipped("a link, or another thing that is no plain file");

/// A member's name for messages. It is cut, since every member's is kept for the summary.
fn inside(archive: Option<&str>, member: &str) -> String {
    let start = member.char_indices().rev().nth(400).map_or(0, |(at, _)| at);
    let member = member[start..].trim_start_matches("./");
    archive.map_or_else(|| member.to_owned(), |archive| format!("{archive}/{member}"))
}

fn unzippable(cause: ZipError) -> Error {
    match cause {
        ZipError::UnsupportedArchive(_) | ZipError::CompressionMethodNotSupported(_) => {
            Error::new(format!("it is encrypted or packed in an unusual way ({cause})"))
                .with_hint("unpack it, and import the folder")
        }
        _ => Error::new(format!("its zip data is cut short or damaged ({cause})"))
            .with_hint("copy or pack it again"),
    }
}
