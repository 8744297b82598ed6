//! Reads a time zone as files write it: an offset from UTC, an abbreviation or an IANA name.

use super::words::{is_among, words_of};
use crate::model::Tz;

/// A time zone that a header or a cell names.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum WrittenZone {
    /// Seconds east of UTC.
    Offset(i32),
    Named(Tz),
}

/// An abbreviation of a time zone, such as CET.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Abbreviation {
    /// The spellings, in lower case and separated by spaces.
    names: &'static str,
    hours: f32,
    /// For a winter time, a zone that keeps it. People also use the name for that zone's summer.
    region: Option<&'static str>,
}

const fn fixed(names: &'static str, hours: f32) -> Abbreviation {
    Abbreviation { names, hours, region: None }
}

const fn winter(names: &'static str, hours: f32, region: &'static str) -> Abbreviation {
    Abbreviation { names, hours, region: Some(region) }
}

/// A name that is listed more than once, such as IST, has a meaning only together with a longitude.
const ABBREVIATIONS: [Abbreviation; 34] = [
    fixed("z utc gmt zulu", 0.0),
    winter("wet", 0.0, "Europe/Lisbon"),
    fixed("west bst ist wat", 1.0),
    winter("cet mez hec", 1.0, "Europe/Berlin"),
    fixed("cest mesz sast ist", 2.0),
    winter("eet", 2.0, "Europe/Athens"),
    fixed("eest msk мск trt eat idt ast", 3.0),
    fixed("gst", 4.0),
    fixed("pkt", 5.0),
    fixed("ist", 5.5),
    fixed("ict wib", 7.0),
    fixed("cst hkt sgt myt pht awst 北京时间", 8.0),
    fixed("jst kst", 9.0),
    winter("acst", 9.5, "Australia/Adelaide"),
    winter("aest", 10.0, "Australia/Sydney"),
    fixed("acdt", 10.5),
    fixed("aedt", 11.0),
    winter("nzst", 12.0, "Pacific/Auckland"),
    fixed("nzdt", 13.0),
    fixed("ndt", -2.5),
    fixed("brt art adt", -3.0),
    winter("nst", -3.5, "America/St_Johns"),
    winter("ast", -4.0, "America/Halifax"),
    fixed("edt", -4.0),
    winter("est", -5.0, "America/New_York"),
    fixed("cdt cot", -5.0),
    winter("cst", -6.0, "America/Chicago"),
    fixed("mdt", -6.0),
    winter("mst", -7.0, "America/Denver"),
    fixed("pdt", -7.0),
    winter("pst", -8.0, "America/Los_Angeles"),
    fixed("akdt", -8.0),
    winter("akst", -9.0, "America/Anchorage"),
    fixed("hst", -10.0),
];

/// North America's names for a zone in both winter and summer.
const YEAR_ROUND_NAMES: [(&str, &str); 4] = [
    ("ET Eastern", "America/New_York"),
    ("CT Central", "America/Chicago"),
    ("MT Mountain", "America/Denver"),
    ("PT Pacific", "America/Los_Angeles"),
];

/// The offset from UTC, in seconds, that clocks at this longitude are most likely to have. Civil
/// time is on average three quarters of an hour ahead of the sun.
pub(crate) fn usual_offset_s(longitude: f64) -> f64 {
    const DEGREES_PER_HOUR: f64 = 15.0;
    (longitude / DEGREES_PER_HOUR + 0.75) * 3600.0
}

impl Abbreviation {
    /// The abbreviation `word`, which is in lower case. If it has several meanings, the one that
    /// suits `longitude` is taken, and without a longitude none.
    pub fn named(word: &str, longitude: Option<f64>) -> Option<Self> {
        let mut meanings = ABBREVIATIONS.into_iter().filter(|known| is_among(word, known.names));
        let Some(longitude) = longitude else {
            return meanings.next().filter(|_| meanings.next().is_none());
        };
        meanings.min_by_key(|known| (known.offset_s() - usual_offset_s(longitude) as i32).abs())
    }

    /// The abbreviation in a header, as in `Time (CET)`, `time_cet` or `Time (Central European
    /// Time)`.
    pub fn in_header(header: &str, longitude: Option<f64>) -> Option<Self> {
        let words = words_of(header);
        // "West", "est" and "art" are also words, so they count only in capitals or at the end.
        let is_meant = |word: &&String| {
            word.len() > 1 && (header.contains(&word.to_uppercase()) || words.last() == Some(word))
        };
        let abbreviated = words.iter().filter(is_meant).cloned();
        abbreviated
            .chain(initials_in_brackets(header).map(|initials| initials.to_lowercase()))
            .find_map(|word| Self::named(&word, longitude))
    }

    pub fn offset_s(self) -> i32 {
        (self.hours * 3600.0) as i32
    }

    /// For a winter time, a zone that keeps it in winter, and goes an hour ahead in summer.
    pub fn region(self) -> Option<Tz> {
        Tz::named(self.region?)
    }
}

/// The initials of a zone's full name in brackets: "EST" for `Time (Eastern Standard Time)`.
fn initials_in_brackets(header: &str) -> Option<String> {
    let words = words_of(header.split_once(['(', '['])?.1);
    let initials = words.iter().filter_map(|word| word.chars().next());
    (words.len() > 1 && words.last()? == "time")
        .then(|| initials.collect::<String>().to_uppercase())
}

/// Parses the offset at the start of `text`, such as `+2`, `+5.5`, `+0200` or `-02:30`. Returns it
/// in seconds, and the text after it.
pub(crate) fn split_offset(text: &str) -> Option<(i32, &str)> {
    fn split_digits(text: &str) -> (&str, &str) {
        text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
    }
    let sign = if text.starts_with('+') { 1 } else { -1 };
    let (digits, mut rest) = split_digits(text.strip_prefix(['+', '-', '−'])?);
    let number: i32 = digits.parse().ok()?;
    let (hours, mut minutes) = match digits.len() {
        ..=2 => (number, 0),
        3..=4 => (number / 100, number % 100),
        _ => return None,
    };
    if digits.len() <= 2
        && let Some((more, after)) = rest.strip_prefix([':', '.']).map(split_digits)
        && !more.is_empty()
    {
        // After a dot, these two are fractions of an hour. Anything else counts minutes.
        minutes = match (rest.starts_with('.'), more) {
            (true, "5" | "50") => 30,
            (true, "75") => 45,
            _ => more.parse().ok()?,
        };
        rest = after;
    }
    (hours < 24 && minutes < 60).then(|| (sign * (hours * 60 + minutes) * 60, rest))
}

/// The offset in a text that names UTC, such as `Time (UTC+2)`, `Time (GMT)` or `Time (+02:00)`.
pub(crate) fn offset_in(text: &str) -> Option<i32> {
    // These have the letters, and do not mean UTC.
    let text = text.to_lowercase().replace(' ', "").replace("mgmt", "").replace("notutc", "");
    let Some(start) = text.find("utc").or(text.find("gmt")) else {
        let (_, bracketed) = text.split_once(['(', '['])?;
        return split_offset(bracketed).map(|(offset_s, _)| offset_s);
    };
    Some(split_offset(&text[start + "utc".len()..]).map_or(0, |(offset_s, _)| offset_s))
}

/// The IANA zone that `text` names anywhere, as in `Time (Europe/Berlin)` or `Time (ET)`.
pub(crate) fn named_zone_in(text: &str) -> Option<Tz> {
    const CONTINENTS: [&str; 5] = ["Europe", "America", "Asia", "Australia", "Africa"];
    let mut parts = text.split(|letter: char| !letter.is_alphanumeric() && !"/_-".contains(letter));
    // "Central" alone is in America, but not where it begins a longer name.
    let is_alone = |part: &str| {
        part.len() == 2
            || text == part
            || text.ends_with(&format!("({part})"))
            || text.contains(&format!("{part} Time"))
    };
    let in_city = |city: &str| {
        CONTINENTS.iter().find_map(|continent| Tz::named(&format!("{continent}/{city}")))
    };
    parts.find_map(|part| {
        match YEAR_ROUND_NAMES.iter().find(|(names, _)| is_among(part, names) && is_alone(part)) {
            Some((_, zone)) => Tz::named(zone),
            None if part.contains('/') => Tz::named(part),
            // A city counts only after a bracket, as in `Time (Moscow)`.
            None => in_city(part)
                .filter(|_| text.split_once('(').is_some_and(|(_, rest)| rest.contains(part))),
        }
    })
}

impl WrittenZone {
    /// Parses a cell that holds nothing but a zone. `longitude` is roughly where the vehicle is.
    pub fn parse(cell: &str, longitude: Option<f64>) -> Option<Self> {
        if let Some((offset_s, rest)) = split_offset(cell) {
            // .NET writes an offset with seconds.
            return matches!(rest, "" | ":00").then_some(Self::Offset(offset_s));
        }
        let lower = cell.to_lowercase();
        let names_utc = ["utc", "gmt"].iter().any(|name| lower.trim_matches('(').starts_with(name));
        if names_utc {
            // Windows writes `(GMT+01:00) Amsterdam` in summer too, so the city says more.
            return named_zone_in(cell).map(Self::Named).or(offset_in(cell).map(Self::Offset));
        }
        // A full name such as "Eastern Daylight Time" is looked up by its initials. One with
        // "Standard" is not, since Windows calls a zone that in summer too.
        let summer_name =
            initials_in_brackets(&format!("({cell})")).filter(|_| !lower.contains("standard"));
        match Abbreviation::named(&summer_name.map_or(lower, |name| name.to_lowercase()), longitude)
        {
            Some(abbreviation) => Some(Self::Offset(abbreviation.offset_s())),
            None => named_zone_in(cell).map(Self::Named),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_offset_is_read_in_every_usual_spelling() {
        for cell in ["+05:30", "+0530", "+5.5", "UTC+5:30", "(GMT +05:30) Chennai", "IST"] {
            assert_eq!(WrittenZone::parse(cell, Some(77.0)), Some(WrittenZone::Offset(19_800)));
        }
        assert_eq!(WrittenZone::parse("IST", Some(-6.0)), Some(WrittenZone::Offset(3600)));
        for cell in ["IST", "5", "+5 km", "-1.234", "on/off"] {
            assert_eq!(WrittenZone::parse(cell, None), None, "{cell}");
        }
    }

    #[test]
    fn a_header_names_a_zone_by_its_abbreviation_or_in_full() {
        for header in ["Time (EST)", "time_est", "EST Time", "Time [Eastern Standard Time]"] {
            let found = Abbreviation::in_header(header, None);
            assert_eq!(found.map(Abbreviation::offset_s), Some(-18_000), "{header}");
        }
        assert_eq!(Abbreviation::in_header("Est. time", None), None);
        assert_eq!((named_zone_in("Time (Event Time)"), offset_in("Mgmt time")), (None, None));
        assert_eq!(named_zone_in("Time (Moscow Time)"), Tz::named("Europe/Moscow"));
        for header in ["Time (ET)", "Time (Eastern Time)", "time America/New_York"] {
            assert_eq!(named_zone_in(header), Tz::named("America/New_York"), "{header}");
        }
    }
}
