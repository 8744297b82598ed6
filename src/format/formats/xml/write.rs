//! Writes the elements of GPX and KML.

use std::fmt::Display;
use std::io::Write;

use crate::error::Result;
use crate::layer::Feature;

pub(crate) const DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8"?>"#;

/// `value` as XML text. A character that XML cannot hold at all becomes U+FFFD.
pub(crate) fn escaped(value: impl Display) -> String {
    let is_illegal = |letter: char| {
        (letter < ' ' && !"\t\n\r".contains(letter)) || matches!(letter, '\u{FFFE}' | '\u{FFFF}')
    };
    quick_xml::escape::escape(value.to_string().replace(is_illegal, "\u{FFFD}")).into_owned()
}

/// Writes `<name>value</name>`, or nothing for `None`.
pub(crate) fn element(out: &mut Vec<u8>, name: &str, value: Option<impl Display>) -> Result<()> {
    if let Some(value) = value {
        write!(out, "<{name}>{}</{name}>", escaped(value))?;
    }
    Ok(())
}

/// What a map should call the feature: its name, an event's kind, or else its vehicle and start
/// time.
pub(crate) fn title(feature: &Feature) -> Option<String> {
    let started = || Some(format!("{} {}", feature.text("vehicle")?, feature.text("start_time")?));
    feature.text("name").or(feature.text("kind")).map(str::to_owned).or_else(started)
}
