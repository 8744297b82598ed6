//! Walks through XML of any size, an element at a time.

use std::io::{BufReader, Read};

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::error::{Error, Result};
use crate::format::input::open::OpenedFile;
use crate::format::input::sniff;
use crate::format::reading::context::ReadContext;
use crate::format::reading::diagnostics::Omission;

const MAX_DEPTH: usize = 64;
/// The limit for one tag, comment or text, each of which is held in memory.
const MAX_PIECE_BYTES: u64 = 4 << 20;

/// A format's handler, which [`walk`] calls at each element's start and end. `path` holds the names
/// of the open elements, without their prefixes, from the root down to this one. `text` is the
/// element's trimmed text.
pub(crate) trait ElementReader {
    fn start(
        &mut self,
        path: &[&str],
        tag: &BytesStart,
        line: u64,
        context: &mut ReadContext,
    ) -> Result<()>;
    fn end(
        &mut self,
        path: &[&str],
        text: &str,
        line: u64,
        context: &mut ReadContext,
    ) -> Result<()>;
}

/// Whether `head` is XML with an element of this name, under any prefix.
pub(crate) fn has_element(head: &[u8], name: &str) -> bool {
    head.trim_ascii_start().starts_with(b"<")
        && (sniff::contains(head, &format!("<{name}"))
            || sniff::contains(head, &format!(":{name} ")))
}

pub(crate) fn attribute(tag: &BytesStart, name: &str) -> Option<String> {
    let attribute = tag.try_get_attribute(name).ok()??;
    Some(attribute.normalized_value(XmlVersion::Implicit1_0).ok()?.into_owned())
}

/// Parses `file`, and calls `elements` for each element. An error names its line.
pub(crate) fn walk(
    file: OpenedFile,
    elements: &mut impl ElementReader,
    context: &mut ReadContext,
) -> Result<()> {
    context.read_as_utf8(file.reader, |input, context| {
        // The limit of 0 is raised before each event, so that no one piece can fill the memory.
        let mut reader = Reader::from_reader(BufReader::new(input).take(0));
        reader.config_mut().expand_empty_elements = true;
        reader.config_mut().allow_dangling_amp = true;
        let mut open = OpenElements::default();
        let mut buffer = Vec::new();
        let mut line = 1;
        loop {
            buffer.clear();
            reader.get_mut().set_limit(MAX_PIECE_BYTES);
            let step = match reader.read_event_into(&mut buffer) {
                _ if reader.get_ref().limit() == 0 => Err(too_long()),
                Ok(Event::Eof) if open.names.is_empty() => return Ok(()),
                Ok(event) => open.handle(&event, line, elements, context),
                Err(cause) => Err(broken(&cause).with_cause(cause)),
            };
            step.map_err(|error| error.within(format_args!("line {line}")))?;
            line += memchr::memchr_iter(b'\n', &buffer).count() as u64;
        }
    })
}

fn broken(cause: impl std::fmt::Display) -> Error {
    Error::new(format!("broken XML: {cause}")).with_hint("correct it, or export it again")
}

fn too_long() -> Error {
    Error::new("a tag or text is longer than 4 MiB").with_hint("split or simplify that feature")
}

/// The elements that have begun and not ended, and the text since the last tag.
#[derive(Default)]
struct OpenElements {
    names: Vec<String>,
    text: String,
}

impl OpenElements {
    fn path(&self) -> Vec<&str> {
        self.names.iter().map(String::as_str).collect()
    }

    fn handle(
        &mut self,
        event: &Event,
        line: u64,
        elements: &mut impl ElementReader,
        context: &mut ReadContext,
    ) -> Result<()> {
        match event {
            Event::Start(_) if self.names.len() == MAX_DEPTH => {
                return Err(Error::new(format!("elements are nested over {MAX_DEPTH} deep")));
            }
            Event::Start(tag) => {
                self.names.push(tag.local_name().as_ref().to_owned());
                self.text.clear();
                elements.start(&self.path(), tag, line, context)?;
            }
            Event::End(_) => {
                elements.end(&self.path(), self.text.trim(), line, context)?;
                self.text.clear();
                self.names.pop();
            }
            Event::Text(text) => {
                // A valid reference is an event of its own, so any & in text is a bare one.
                let text = text.xml10_content();
                if text.contains('&') {
                    context.diagnostics.skip(Omission::BareAmpersand, line);
                }
                self.text.push_str(&text);
            }
            Event::CData(text) => self.text.push_str(&text.xml10_content()),
            Event::GeneralRef(entity) => {
                let reference = format!("&{};", entity.xml10_content());
                self.text.push_str(&quick_xml::escape::unescape(&reference).unwrap_or_else(|_| {
                    context.diagnostics.skip(Omission::BareAmpersand, line);
                    reference.as_str().into()
                }));
            }
            Event::Eof => return Err(broken("the file is cut short")),
            _ => {}
        }
        if self.text.len() as u64 > MAX_PIECE_BYTES { Err(too_long()) } else { Ok(()) }
    }
}
