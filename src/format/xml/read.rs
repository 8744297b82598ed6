//! Walks through XML of any size, an element at a time.

use std::io::{BufReader, Read};

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::error::{Error, Result};
use crate::format::intake::Intake;
use crate::format::open::Opened;
use crate::format::remarks::Omission;
use crate::format::{sniff, text};

const MAX_DEPTH: usize = 64;
/// For one tag, comment or text.
const MAX_PIECE_BYTES: u64 = 4 << 20;

/// `path` holds the names of the open elements, without their prefixes, down to this one.
pub(in crate::format) trait ElementReader {
    fn start(
        &mut self,
        path: &[&str],
        tag: &BytesStart,
        line: u64,
        intake: &mut Intake,
    ) -> Result<()>;
    fn end(&mut self, path: &[&str], text: &str, line: u64, intake: &mut Intake) -> Result<()>;
}

/// Whether `head` is XML with an element of this name, under any prefix.
pub(in crate::format) fn has_element(head: &[u8], name: &str) -> bool {
    head.trim_ascii_start().starts_with(b"<")
        && (sniff::has(head, &format!("<{name}")) || sniff::has(head, &format!(":{name} ")))
}

pub(in crate::format) fn attribute(tag: &BytesStart, name: &str) -> Option<String> {
    let attribute = tag.try_get_attribute(name).ok()??;
    Some(attribute.normalized_value(XmlVersion::Implicit1_0).ok()?.into_owned())
}

pub(in crate::format) fn walk(
    file: Opened,
    elements: &mut impl ElementReader,
    intake: &mut Intake,
) -> Result<()> {
    text::as_utf8(file.reader, intake, |input, intake| {
        let mut reader = Reader::from_reader(BufReader::new(input).take(0));
        reader.config_mut().expand_empty_elements = true;
        reader.config_mut().allow_dangling_amp = true;
        let (mut open, mut buffer, mut line) = (OpenElements::default(), Vec::new(), 1);
        loop {
            buffer.clear();
            reader.get_mut().set_limit(MAX_PIECE_BYTES);
            let step = match reader.read_event_into(&mut buffer) {
                _ if reader.get_ref().limit() == 0 => Err(too_long()),
                Ok(Event::Eof) if open.names.is_empty() => return Ok(()),
                Ok(event) => open.push(&event, line, elements, intake),
                Err(cause) => Err(broken(cause)),
            };
            step.map_err(|error| error.within(format_args!("line {line}")))?;
            line += memchr::memchr_iter(b'\n', &buffer).count() as u64;
        }
    })
}

fn broken(cause: impl std::fmt::Display) -> Error {
    Error::new(format!("broken XML: {cause}")).with_hint("mend it, or export it again")
}

fn too_long() -> Error {
    Error::new("a tag or text is longer than 4 MiB").with_hint("split or simplify that feature")
}

#[derive(Default)]
struct OpenElements {
    names: Vec<String>,
    text: String,
}

impl OpenElements {
    fn path(&self) -> Vec<&str> {
        self.names.iter().map(String::as_str).collect()
    }

    fn push(
        &mut self,
        event: &Event,
        line: u64,
        elements: &mut impl ElementReader,
        intake: &mut Intake,
    ) -> Result<()> {
        match event {
            Event::Start(_) if self.names.len() == MAX_DEPTH => {
                return Err(Error::new(format!("elements are nested over {MAX_DEPTH} deep")));
            }
            Event::Start(tag) => {
                self.names.push(tag.local_name().as_ref().to_owned());
                self.text.clear();
                elements.start(&self.path(), tag, line, intake)?;
            }
            Event::End(_) => {
                elements.end(&self.path(), self.text.trim(), line, intake)?;
                self.text.clear();
                self.names.pop();
            }
            Event::Text(text) => {
                let text = text.xml10_content();
                if text.contains('&') {
                    intake.remarks.skip(Omission::BareAmpersand, line);
                }
                self.text.push_str(&text);
            }
            Event::CData(text) => self.text.push_str(&text.xml10_content()),
            Event::GeneralRef(entity) => {
                let reference = format!("&{};", entity.xml10_content());
                self.text.push_str(&quick_xml::escape::unescape(&reference).unwrap_or_else(|_| {
                    intake.remarks.skip(Omission::BareAmpersand, line);
                    reference.as_str().into()
                }));
            }
            Event::Eof => return Err(broken("the file is cut short")),
            _ => {}
        }
        if self.text.len() as u64 > MAX_PIECE_BYTES { Err(too_long()) } else { Ok(()) }
    }
}
