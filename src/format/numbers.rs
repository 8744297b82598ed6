//! Numbers and coordinates as people and spreadsheets write them.

/// Whether `text` is one of the ways to say "no value".
pub(super) fn is_blank(text: &str) -> bool {
    ["", "-", "--", "?", "nan", "null", "none", "nil", "na", "n/a", "#n/a", "#nv", "\\n"]
        .iter()
        .any(|word| text.eq_ignore_ascii_case(word))
}

/// A number with a decimal point or comma, and nothing else.
pub(super) fn number(text: &str) -> Option<f64> {
    let text = text.trim();
    text.parse().or_else(|_| respelt(text).parse()).ok().filter(|value: &f64| value.is_finite())
}

/// In ASCII with a decimal point, and with the minus in front where accountants put it elsewhere.
fn respelt(text: &str) -> String {
    let in_brackets = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let negative = in_brackets.or(text.strip_suffix('-')).filter(|rest| !rest.is_empty());
    let ascii = |letter| match letter {
        ',' => '.',
        '−' => '-',
        // East Asian keyboards type these.
        '！'..='～' => char::from((u32::from(letter) - 0xFEE0) as u8),
        _ => letter,
    };
    negative.map(|_| '-').into_iter().chain(negative.unwrap_or(text).chars().map(ascii)).collect()
}

/// A number and the unit behind it, as in `1.250 m`. `decimal_mark` is the one that the file's
/// coordinates have, which tells 1,250 from 1.250.
pub(super) fn measure(text: &str, decimal_mark: char) -> Option<(f64, &str)> {
    let other_mark = if decimal_mark == ',' { '.' } else { ',' };
    if let Some(value) = Some(text).filter(|text| !text.contains(other_mark)).and_then(number) {
        return Some((value, ""));
    }
    let is_gap = |letter: char| letter.is_whitespace() || "'’".contains(letter);
    let in_number = |letter: char| letter.is_ascii_digit() || "+-−.,".contains(letter);
    let end = text.find(|letter| !in_number(letter) && !is_gap(letter)).unwrap_or(text.len());
    let (digits, unit) = (text[..end].trim_matches(is_gap), text[end..].trim());
    let (whole, _) = digits.split_once(decimal_mark).unwrap_or((digits, ""));
    let is_separator = |letter| letter == other_mark || is_gap(letter);
    let mut groups = whole.trim_start_matches(['+', '-', '−']).split(is_separator);
    let is_grouped = groups.next().is_some_and(|first| first.len() <= 3 && !first.starts_with('0'))
        && groups.all(|group| group.len() == 3);
    match is_grouped {
        true => Some((number(&digits.replace(is_separator, ""))?, unit)),
        false => number(digits).map(|value| (value, unit)).or_else(|| Some((number(text)?, ""))),
    }
}

/// Degrees as `-7.5`, `7,5° W` or `W 7°30'00"`. `sides` are the letters that may go with it.
pub(super) fn degrees(text: &str, sides: &str) -> Option<f64> {
    if let Some(value) = number(text) {
        return Some(value);
    }
    let text = text.trim().trim_start_matches('\'').to_uppercase();
    let is_side = |letter| sides.contains(letter);
    let bare = text.strip_prefix(is_side).or(text.strip_suffix(is_side)).unwrap_or(&text).trim();
    let is_negative = text.contains(['S', 'W']) || bare.starts_with(['-', '−']);
    let marks = |letter: char| letter.is_whitespace() || "°º˚:'′’\"″”".contains(letter);
    let mut parts = bare.split(marks).filter(|part| !part.is_empty()).map(number);
    let mut value = parts.next()??.abs();
    for per_degree in [60.0, 3600.0] {
        let Some(part) = parts.next() else { break };
        let is_whole_so_far = per_degree > 60.0 || value.fract() == 0.0;
        value += part.filter(|part| is_whole_so_far && (0.0..=60.0).contains(part))? / per_degree;
    }
    parts.next().is_none().then_some(if is_negative { -value } else { value })
}

pub(super) fn latitude(text: &str) -> Option<f64> {
    degrees(text, "NS")
}

/// O is east in German and west in Spanish, so it is not read.
pub(super) fn longitude(text: &str) -> Option<f64> {
    degrees(text, "EW")
}

/// A latitude and then a longitude in one cell, as web maps copy them.
pub(super) fn pair(text: &str) -> Option<(f64, f64)> {
    let text = text.trim_matches(['(', ')', '[', ']']);
    [";", ", ", "/", " ", ","].into_iter().find_map(|separator| {
        let (lat, lon) = text.split_once(separator).filter(|(_, lon)| !lon.contains(separator))?;
        // 50,1 is one number, and so are most other short pairs.
        let has_decimals = lat.contains(['.', ',', '°']) || lon.contains(['.', ',', '°']);
        latitude(lat).zip(longitude(lon)).filter(|_| has_decimals)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_files_decimal_mark_tells_thousands_from_decimals() {
        for (text, mark, expected) in [
            ("1.250", ',', (1250.0, "")),
            ("1.250", '.', (1.25, "")),
            ("1,250.5 m", '.', (1250.5, "m")),
            ("1\u{A0}250,5", ',', (1250.5, "")),
            ("12.5", ',', (12.5, "")),
            ("0,125", '.', (0.125, "")),
            ("−3,5km/h", ',', (-3.5, "km/h")),
        ] {
            assert_eq!(measure(text, mark), Some(expected), "{text}");
        }
        assert_eq!([measure("fast", '.'), measure("inf", '.'), measure("1.2.3", '.')], [None; 3]);
    }

    #[test]
    fn degrees_are_read_with_hemispheres_minutes_and_seconds() {
        for text in [
            "-7.5",
            "7,5° W",
            "W 7°30'00\"",
            "7 30.0 w",
            "-7:30",
            "−7.5",
            "-7.5W",
            "(7.5)",
            "7,5-",
            "－７．５",
        ] {
            assert_eq!(longitude(text), Some(-7.5), "{text}");
        }
        assert_eq!(["7.5 N", "7°70'", "7.5 3", "", "W"].map(longitude), [None; 5]);
        assert_eq!(["50.5, 7.25", "50,5; 7,25", "(50.5,7.25)"].map(pair), [Some((50.5, 7.25)); 3]);
        assert_eq!(pair("50,5"), None);
    }
}
