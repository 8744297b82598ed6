//! WPL: a named waypoint.

use super::Fields;
use crate::model::{MAX_NAME_CHARS, Waypoint};

/// `None` if the position is unreadable, or the name too long. A name that is not UTF-8 is taken
/// for Windows-1252, in which any bytes are valid.
pub(super) fn parse(fields: &mut Fields) -> Option<Waypoint> {
    let position = fields.position()?;
    let bytes = fields.text();
    let name = match std::str::from_utf8(bytes) {
        Ok(name) => name.into(),
        Err(_) => {
            let (name, _had_errors) = encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes);
            name
        }
    };
    (name.chars().count() <= MAX_NAME_CHARS).then(|| Waypoint::new(name, position))
}

#[cfg(test)]
mod tests {
    use super::super::*;

    #[test]
    fn a_waypoint_has_a_name_and_a_place() {
        let expected = Waypoint::new("Café 7", Position::new(-0.5, 8.25).unwrap());
        assert_eq!(parsed("$GPWPL,0030.000,S,00815.000,E,Café 7"), Sentence::Wpl(expected));
    }
}
