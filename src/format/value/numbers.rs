//! Parses numbers and coordinates as people and spreadsheets write them.

/// Whether `text` is one of the ways to say "no value". `#NV` is the German Excel's `#N/A`, and
/// `\N` is NULL in a database dump.
pub(crate) fn is_blank(text: &str) -> bool {
    ["", "-", "--", "?", "nan", "null", "none", "nil", "na", "n/a", "#n/a", "#nv", "\\n"]
        .iter()
        .any(|word| text.eq_ignore_ascii_case(word))
}

/// Parses a finite number with a decimal point or comma. A unit or a thousands separator makes it
/// `None`; [`number_with_unit`] reads those.
pub(crate) fn number(text: &str) -> Option<f64> {
    let text = text.trim();
    let value: f64 = text.parse().or_else(|_| normalized(text).parse()).ok()?;
    value.is_finite().then_some(value)
}

/// Rewrites a number the way Rust parses it: in ASCII, with a decimal point, and with a leading
/// minus in place of the accountant's `(7.5)` or `7.5-`.
fn normalized(text: &str) -> String {
    /// How far the full-width forms lie above ASCII in Unicode.
    const FULL_WIDTH_OFFSET: u32 = 0xFEE0;
    let in_brackets = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let negative = in_brackets.or(text.strip_suffix('-')).filter(|rest| !rest.is_empty());
    let ascii = |letter| match letter {
        ',' => '.',
        '−' => '-',
        // The full-width forms of ASCII, which East Asian keyboards type.
        '！'..='～' => char::from((u32::from(letter) - FULL_WIDTH_OFFSET) as u8),
        _ => letter,
    };
    let sign = if negative.is_some() { "-" } else { "" };
    let magnitude = negative.unwrap_or(text);
    sign.chars().chain(magnitude.chars().map(ascii)).collect()
}

/// Parses a number and the unit after it, as in `1.250 m`. The unit is empty if there is none.
///
/// `decimal_mark` is the one that the file's coordinates use. The other mark separates thousands,
/// if the digits are grouped in threes.
pub(crate) fn number_with_unit(text: &str, decimal_mark: char) -> Option<(f64, &str)> {
    let other_mark = if decimal_mark == ',' { '.' } else { ',' };
    if !text.contains(other_mark)
        && let Some(value) = number(text)
    {
        return Some((value, ""));
    }
    let is_group_space = |letter: char| letter.is_whitespace() || "'’".contains(letter);
    let in_number = |letter: char| letter.is_ascii_digit() || "+-−.,".contains(letter);
    let end =
        text.find(|letter| !in_number(letter) && !is_group_space(letter)).unwrap_or(text.len());
    let digits = text[..end].trim_matches(is_group_space);
    let unit = text[end..].trim();
    let (whole, _) = digits.split_once(decimal_mark).unwrap_or((digits, ""));
    let is_separator = |letter| letter == other_mark || is_group_space(letter);
    let mut groups = whole.trim_start_matches(['+', '-', '−']).split(is_separator);
    // `1.250` and `12 500` are grouped in thousands, but `0.250` and `12.5` are not.
    let is_grouped = groups.next().is_some_and(|first| first.len() <= 3 && !first.starts_with('0'))
        && groups.all(|group| group.len() == 3);
    if is_grouped {
        return Some((number(&digits.replace(is_separator, ""))?, unit));
    }
    match number(digits) {
        Some(value) => Some((value, unit)),
        // What looked like a unit may be a part of the number, as in full-width digits.
        None => Some((number(text)?, "")),
    }
}

/// Parses degrees such as `-7.5`, `7,5° W` or `W 7°30'00"`. `hemispheres` holds the letters that
/// may stand before or after the number.
pub(crate) fn degrees(text: &str, hemispheres: &str) -> Option<f64> {
    if let Some(value) = number(text) {
        return Some(value);
    }
    // A leading apostrophe marks a spreadsheet's cell as text.
    let text = text.trim().trim_start_matches('\'').to_uppercase();
    let is_hemisphere = |letter| hemispheres.contains(letter);
    let bare = text
        .strip_prefix(is_hemisphere)
        .or(text.strip_suffix(is_hemisphere))
        .unwrap_or(&text)
        .trim();
    let is_negative = text.contains(['S', 'W']) || bare.starts_with(['-', '−']);
    let is_unit_mark = |letter: char| letter.is_whitespace() || "°º˚:'′’\"″”".contains(letter);
    let mut parts = bare.split(is_unit_mark).filter(|part| !part.is_empty()).map(number);
    let mut value = parts.next()??.abs();
    const MINUTES_PER_DEGREE: f64 = 60.0;
    const SECONDS_PER_DEGREE: f64 = 3600.0;
    for per_degree in [MINUTES_PER_DEGREE, SECONDS_PER_DEGREE] {
        let Some(part) = parts.next() else { break };
        let part = part?;
        let is_minutes_after_fraction = per_degree == MINUTES_PER_DEGREE && value.fract() != 0.0;
        if is_minutes_after_fraction || !(0.0..=60.0).contains(&part) {
            return None;
        }
        value += part / per_degree;
    }
    parts.next().is_none().then_some(if is_negative { -value } else { value })
}

pub(crate) fn latitude(text: &str) -> Option<f64> {
    degrees(text, "NS")
}

/// Parses a longitude. The letter O is not accepted, because it means east in German and west in
/// Spanish.
pub(crate) fn longitude(text: &str) -> Option<f64> {
    degrees(text, "EW")
}

/// Parses two coordinates from one cell, as web maps copy them, and returns them in the cell's
/// order. Only a latitude and then a longitude may have the letters of their hemispheres.
pub(crate) fn coordinate_pair(text: &str) -> Option<[f64; 2]> {
    let is_marked = text.starts_with("geo:") || text.starts_with('[');
    let text = text.trim_start_matches("geo:").trim_matches(['(', ')', '[', ']']);
    [";", ", ", "/", " ", ","].into_iter().find_map(|separator| {
        let (first, second) =
            text.split_once(separator).filter(|(_, second)| !second.contains(separator))?;
        // Two whole numbers are not taken for a position: `50,1` is one number with a decimal
        // comma.
        let has_decimals = first.contains(['.', ',', '°']) || second.contains(['.', ',', '°']);
        (has_decimals || is_marked).then_some([latitude(first)?, longitude(second)?])
    })
}

/// Whether `text` is written as only a coordinate usually is: with many decimals, a degree sign or
/// a hemisphere, or as an integer that is long enough to be scaled degrees.
pub(crate) fn looks_like_coordinate(text: &str) -> bool {
    const MIN_DECIMALS: usize = 3;
    const DIGITS_OF_SCALED_DEGREES: std::ops::RangeInclusive<usize> = 7..=10;
    let unsigned = text.trim().trim_start_matches(['-', '+']);
    let digits_in = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
    let has_minutes_or_side =
        text.contains('°') && text.contains(['\'', '′', '’', 'N', 'S', 'E', 'W']);
    let has_digits = match unsigned.rsplit_once(['.', ',']) {
        Some((_, decimals)) => digits_in(decimals) >= MIN_DECIMALS,
        None => DIGITS_OF_SCALED_DEGREES.contains(&digits_in(unsigned)),
    };
    (has_minutes_or_side || has_digits) && degrees(text, "NSEW").is_some()
}

/// Whether `text` is a [`coordinate_pair`] in degrees, with as many digits as a position needs.
pub(crate) fn looks_like_coordinate_pair(text: &str) -> bool {
    const MIN_DIGITS: usize = 9;
    let is_angle = |angle: &f64| angle.abs() <= 180.0;
    text.bytes().filter(u8::is_ascii_digit).count() >= MIN_DIGITS
        && !text.trim_start_matches("geo:").contains(':')
        && coordinate_pair(text).is_some_and(|pair| pair.iter().all(is_angle))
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
            assert_eq!(number_with_unit(text, mark), Some(expected), "{text}");
        }
        assert_eq!(
            [
                number_with_unit("fast", '.'),
                number_with_unit("inf", '.'),
                number_with_unit("1.2.3", '.')
            ],
            [None; 3]
        );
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
        assert_eq!(
            ["50.5, 7.25", "50,5; 7,25", "(50.5,7.25)"].map(coordinate_pair),
            [Some([50.5, 7.25]); 3]
        );
        assert_eq!(coordinate_pair("50,5"), None);
    }
}
