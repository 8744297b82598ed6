//! Finds the files in a zip or a tar. No member is ever written to disk under its own name.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use zip::ZipArchive;

use super::expansion::ExpansionLimit;
use super::open::{OpenedFile, open_with_limit};
use super::shapefile_parts::{Parts, read_part, split_part_name};
use super::sniff::ZIP_MAGIC;
use super::stream::{ByteStream, ReadWith};
use super::zip_file::{WORKBOOK_MEMBER, check_workbook, zip_error};
use crate::error::{Error, Result};

/// Counted over an archive and all those nested in it.
const MAX_MEMBERS: usize = 100_000;
const MAX_NESTING: usize = 3;
/// A longer name of a member is cut to about this length in messages.
const MAX_NAME_CHARS: usize = 400;

const EMPTY_ZIP_MAGIC: &[u8] = b"PK\x05\x06";
/// Where a tar's first header has the word "ustar".
const TAR_MAGIC_BYTES: std::ops::Range<usize> = 257..262;

/// What a file, or one member of an archive, turned out to be.
pub(crate) enum Unpacked<'a> {
    File(OpenedFile<'a>),
    /// A member that is not imported, with the reason for the user.
    Skipped(&'static str),
    Failed(Error),
}

/// Calls `visit` once for a plain file, with no name, or once for each member of an archive, with
/// the member's name. It stops early if `visit` returns `false`. `path` is where `input` is on
/// disk.
pub(crate) fn unpack(
    input: impl Read,
    path: Option<&Path>,
    visit: &mut dyn FnMut(Option<&str>, Unpacked) -> bool,
) {
    let expansion = ExpansionLimit::default();
    let opened = open_with_limit(expansion.count_packed(input), path, &expansion);
    let mut unpacker = Unpacker { visit, expansion, members: 0, depth: 0, is_stopped: false };
    unpacker.enter(None, opened);
}

/// Walks one file and the archives nested in it.
struct Unpacker<'a> {
    visit: &'a mut dyn FnMut(Option<&str>, Unpacked) -> bool,
    expansion: ExpansionLimit,
    /// How many members there have been so far, at any depth.
    members: usize,
    /// How many archives are open.
    depth: usize,
    /// Whether `visit` has returned `false`.
    is_stopped: bool,
}

/// The Shapefiles of one archive. Their parts may come in any order, so they are held in memory
/// until the archive's end.
#[derive(Default)]
struct HeldShapefiles {
    /// By the name that the parts share, in lower case.
    by_stem: BTreeMap<String, HeldShapefile>,
    bytes: u64,
}

/// The files of one Shapefile (`.shp`, `.dbf` and so on) that have been found so far.
#[derive(Default)]
struct HeldShapefile {
    /// The name of the `.shp` comes first, if there is one.
    member_names: Vec<String>,
    parts: Parts,
}

impl Unpacker<'_> {
    fn report(&mut self, name: Option<&str>, found: Unpacked) {
        if !self.is_stopped {
            self.is_stopped = !(self.visit)(name, found);
        }
    }

    /// Reports `file`, or its members if it is an archive. `name` is `None` for the outermost file.
    fn enter(&mut self, name: Option<&str>, file: Result<OpenedFile>) {
        let file = match file {
            Ok(file) => file,
            Err(error) => return self.report(name, Unpacked::Failed(error)),
        };
        let is_zip = file.head.starts_with(ZIP_MAGIC) || file.head.starts_with(EMPTY_ZIP_MAGIC);
        let is_tar = file.head.get(TAR_MAGIC_BYTES) == Some(b"ustar");
        if !is_zip && !is_tar {
            return self.report(name, Unpacked::File(file));
        }
        let mut held = HeldShapefiles::default();
        let members_before = self.members;
        self.depth += 1;
        let result = if self.depth > MAX_NESTING {
            Err(Error::new(format!("archives are nested over {MAX_NESTING} deep"))
                .with_hint("unpack it first"))
        } else if is_zip {
            self.read_zip(name, file, &mut held)
        } else {
            self.read_tar(name, file.reader, &mut held)
        };
        self.depth -= 1;
        let is_archive_whole = result.is_ok();
        for shapefile in held.by_stem.into_values() {
            self.report_shapefile(shapefile, is_archive_whole);
        }
        match result {
            Err(error) => self.report(name, Unpacked::Failed(error)),
            Ok(()) if name.is_some() && self.members == members_before => {
                self.report(name, Unpacked::Skipped("an empty archive"))
            }
            Ok(()) => {}
        }
    }

    fn read_zip(
        &mut self,
        name: Option<&str>,
        file: OpenedFile,
        held: &mut HeldShapefiles,
    ) -> Result<()> {
        let is_on_disk = file.path.is_some();
        let on_disk = file.on_disk()?;
        let file = File::open(on_disk.path())?;
        // A zip that had to be copied to disk was counted while it was copied.
        if is_on_disk {
            self.expansion.add_packed(file.metadata()?.len());
        }
        let mut archive = ZipArchive::new(BufReader::new(file)).map_err(zip_error)?;
        if archive.index_for_name(WORKBOOK_MEMBER).is_some() {
            // Counted as a member, so that `enter` does not also report an empty archive.
            self.members += 1;
            check_workbook(&mut archive, &self.expansion)?;
            let file = open_with_limit(
                Box::new(File::open(on_disk.path())?),
                Some(on_disk.path()),
                &self.expansion,
            )?;
            self.report(name, Unpacked::File(file));
            return Ok(());
        }
        // Other files of Microsoft Office and of OpenDocument are zips with one of these members.
        let office_members = ["[Content_Types].xml", "META-INF/manifest.xml"];
        if office_members.iter().any(|member| archive.index_for_name(member).is_some()) {
            let hint = "save a spreadsheet as .xlsx or CSV";
            return match name {
                Some(_) => {
                    // Counted as a member, so that `enter` does not also report an empty archive.
                    self.members += 1;
                    self.report(
                        name,
                        Unpacked::Skipped("an Office document; save it as .xlsx or CSV"),
                    );
                    Ok(())
                }
                None => Err(Error::new("it looks like an Office document").with_hint(hint)),
            };
        }
        for index in 0..archive.len() {
            let own_name = archive
                .name_for_index(index)
                .and_then(|own_name| own_name.ok())
                .unwrap_or_default();
            let member = member_name(name, &own_name);
            if self.is_stopped || member.ends_with('/') {
                continue;
            }
            self.count_member()?;
            match archive.by_index(index) {
                Ok(entry) if entry.is_symlink() => self.report(Some(&member), NOT_A_FILE),
                Ok(entry) => {
                    self.read_member(&member, self.expansion.count_unpacked("zip", entry), held)?
                }
                Err(cause) => self.report(Some(&member), Unpacked::Failed(zip_error(cause))),
            }
        }
        Ok(())
    }

    fn read_tar(
        &mut self,
        name: Option<&str>,
        input: ByteStream,
        held: &mut HeldShapefiles,
    ) -> Result<()> {
        let damaged = |cause: io::Error| {
            Error::new(format!("its tar data is cut short or damaged ({cause})"))
                .with_hint("copy or pack it again")
                .with_cause(cause)
        };
        let mut archive = tar::Archive::new(input);
        for entry in archive.entries().map_err(damaged)? {
            if self.is_stopped {
                return Ok(());
            }
            let mut entry = entry.map_err(damaged)?;
            let kind = entry.header().entry_type();
            if kind.is_dir() || kind.is_pax_global_extensions() {
                continue;
            }
            self.count_member()?;
            let member = member_name(name, &String::from_utf8_lossy(&entry.path_bytes()));
            if !kind.is_file() {
                self.report(Some(&member), NOT_A_FILE);
                continue;
            }
            // The tar crate ends a truncated member without an error, so its bytes are counted.
            let mut missing_bytes = entry.size();
            let content = ReadWith(move |buffer: &mut [u8]| match entry.read(buffer)? {
                0 if missing_bytes > 0 && !buffer.is_empty() => {
                    Err(io::Error::other("it is cut short"))
                }
                length => {
                    missing_bytes = missing_bytes.saturating_sub(length as u64);
                    Ok(length)
                }
            });
            self.read_member(&member, Box::new(content), held)?;
        }
        // Read to the very end. That checks the checksum of a surrounding gzip, and finds a second
        // tar that was appended to this one, whose members would be lost unnoticed.
        let mut rest = archive.into_inner();
        let mut block = [0; 4096];
        loop {
            match rest.read(&mut block).map_err(damaged)? {
                0 => return Ok(()),
                length if block[..length].iter().all(|&byte| byte == 0) => {}
                _ => return Err(damaged(io::Error::other("there is more behind its end"))),
            }
        }
    }

    /// Counts one more member. Fails if the file has too many, or has expanded too far.
    fn count_member(&mut self) -> Result<()> {
        self.members += 1;
        let hint = "the members from here on were not read; unpack it, and import the folder";
        if self.members > MAX_MEMBERS {
            return Err(Error::new(format!("it has over {MAX_MEMBERS} members")).with_hint(hint));
        }
        self.expansion.check().map_err(|cause| Error::from(cause).with_hint(hint))
    }

    fn read_member(
        &mut self,
        name: &str,
        content: ByteStream,
        held: &mut HeldShapefiles,
    ) -> Result<()> {
        let own_name = name.rsplit(['/', '\\']).next().unwrap_or(name);
        if own_name.starts_with('.') {
            self.report(Some(name), Unpacked::Skipped("a hidden file"));
        } else if let Some((stem, extension)) = split_part_name(name) {
            let bytes = read_part(content, &mut held.bytes).map_err(|error| error.within(name))?;
            let shapefile = held.by_stem.entry(stem.to_lowercase()).or_default();
            let index = if extension == "shp" { 0 } else { shapefile.member_names.len() };
            shapefile.member_names.insert(index, name.to_owned());
            shapefile.parts.insert(extension, bytes);
        } else {
            let file = open_with_limit(content, None, &self.expansion);
            self.enter(Some(name), file);
        }
        Ok(())
    }

    /// Reports a Shapefile as one file, or else each of its parts as skipped. A Shapefile is
    /// skipped if the archive broke off, because a lost part may be the one that names the
    /// coordinate system.
    fn report_shapefile(&mut self, shapefile: HeldShapefile, is_archive_whole: bool) {
        let HeldShapefile { member_names: names, mut parts } = shapefile;
        let reason = match parts.remove("shp") {
            Some(shapes) if is_archive_whole => {
                let file = open_with_limit(Box::new(&shapes[..]), None, &self.expansion);
                let found = file.map_or_else(Unpacked::Failed, |file| {
                    Unpacked::File(OpenedFile { siblings: parts, ..file })
                });
                return self.report(names.first().map(String::as_str), found);
            }
            Some(_) => "part of a Shapefile in an archive that could not be read to its end",
            None => "part of a Shapefile whose .shp is missing",
        };
        for name in &names {
            self.report(Some(name), Unpacked::Skipped(reason));
        }
    }
}

const NOT_A_FILE: Unpacked = Unpacked::Skipped("a link, or another thing that is no plain file");

/// A member's name for messages, after that of the `archive` that holds it. Only the end of a very
/// long name is kept, since all the names stay in memory for the summary.
fn member_name(archive: Option<&str>, member: &str) -> String {
    let start = member.char_indices().rev().nth(MAX_NAME_CHARS).map_or(0, |(at, _)| at);
    let member = member[start..].trim_start_matches("./");
    archive.map_or_else(|| member.to_owned(), |archive| format!("{archive}/{member}"))
}
