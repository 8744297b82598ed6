//! The sentence types that are read, one file each, and what they have in common.

mod gga;
mod gll;
mod gns;
mod gsa;
mod gsv;
mod mss;
mod rmc;
mod vtg;
mod wpl;
mod zda;

pub(super) use gga::Gga;
pub(super) use gll::Gll;
pub(super) use gns::Gns;
pub(super) use gsa::Gsa;
pub(super) use gsv::{Gsv, SatelliteInView};
pub(crate) use mss::Mss;
pub(super) use rmc::Rmc;
pub(super) use vtg::Vtg;
pub(super) use zda::Zda;

use super::fields::{Fields, TimeOfDay};
use super::stats::SkipReason;
use crate::model::{Position, Waypoint};

/// The two letters that name the sender, such as `GP` or `GN`.
pub(super) type Talker = [u8; 2];

/// A parsed sentence.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Sentence {
    Gga(Gga),
    Gll(Gll),
    Gns(Gns),
    Gsa(Gsa),
    Gsv(Gsv),
    Mss(Mss),
    Rmc(Rmc),
    Vtg(Vtg),
    Wpl(Waypoint),
    Zda(Zda),
    /// SiRF's PSRF150: whether the device may be written to.
    OkToSend(bool),
}

/// The type of a [`Sentence`].
///
/// The discriminants are indexes into an array of [`Epoch`](super::epoch::Epoch), which ends with
/// `Zda`. So a type that carries a time must not be listed after `Zda`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum SentenceType {
    Gga,
    Gll,
    Gns,
    Gsa,
    Gsv,
    Mss,
    Rmc,
    Vtg,
    Wpl,
    Zda,
    OkToSend,
}

impl SentenceType {
    /// How many fields a complete sentence has in the oldest version of the standard.
    pub fn min_fields(self) -> usize {
        match self {
            Self::Gsa => 17,
            Self::Gga => 14,
            Self::Gns => 12,
            Self::Rmc => 11,
            Self::Vtg => 8,
            Self::Gll | Self::Zda => 6,
            Self::Wpl => 5,
            Self::Mss => 4,
            Self::Gsv => 3,
            Self::OkToSend => 1,
        }
    }

    /// Parses the fields after the address. With a matching checksum an unreadable field is only
    /// left out. Without a checksum, such a field makes the sentence malformed.
    pub fn parse(self, text: &[u8], checksum: Checksum) -> Result<Sentence, SkipReason> {
        let fields = &mut Fields::new(text);
        let sentence = match self {
            Self::Gga => Some(Sentence::Gga(Gga::parse(fields))),
            Self::Gll => Some(Sentence::Gll(Gll::parse(fields))),
            Self::Gns => Some(Sentence::Gns(Gns::parse(fields))),
            Self::Gsa => Some(Sentence::Gsa(Gsa::parse(fields))),
            Self::Gsv => Some(Sentence::Gsv(Gsv::parse(fields))),
            Self::Mss => Some(Sentence::Mss(Mss::parse(fields))),
            Self::Rmc => Some(Sentence::Rmc(Rmc::parse(fields))),
            Self::Vtg => Some(Sentence::Vtg(Vtg::parse(fields))),
            Self::Wpl => wpl::parse(fields).map(Sentence::Wpl),
            Self::Zda => Some(Sentence::Zda(Zda::parse(fields))),
            Self::OkToSend => fields.integer().map(|flag: u8| Sentence::OkToSend(flag != 0)),
        };
        if fields.needs_checksum && checksum == Checksum::Absent {
            return Err(SkipReason::Malformed);
        }
        sentence.ok_or(SkipReason::Malformed)
    }
}

/// Whether a checksum vouches for a sentence. One with a wrong checksum is never parsed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Checksum {
    Matches,
    Absent,
}

/// A sentence's address field, which stands between the `$` and the first comma.
pub(super) struct Address {
    pub talker: Talker,
    /// `None` for a type that is not read.
    pub kind: Option<SentenceType>,
}

impl Address {
    /// Splits the text between `$` and `*` into address and fields. `None` if it is no sentence.
    pub fn split(body: &[u8]) -> Option<(Self, &[u8])> {
        let in_address = |byte: &&u8| byte.is_ascii_uppercase() || byte.is_ascii_digit();
        let (name, rest) = body.split_at(body.iter().take_while(in_address).count());
        let [first, second, formatter @ ..] = name else { return None };
        let kind = match formatter {
            b"RF150" if name.starts_with(b"PS") => Some(SentenceType::OkToSend),
            [] | [_] => return None,
            // Proprietary: Garmin's PGRMC is no RMC.
            _ if *first == b'P' => None,
            b"GGA" => Some(SentenceType::Gga),
            b"GLL" => Some(SentenceType::Gll),
            b"GNS" => Some(SentenceType::Gns),
            b"GSA" => Some(SentenceType::Gsa),
            b"GSV" => Some(SentenceType::Gsv),
            b"MSS" => Some(SentenceType::Mss),
            b"RMC" => Some(SentenceType::Rmc),
            b"VTG" => Some(SentenceType::Vtg),
            b"WPL" => Some(SentenceType::Wpl),
            b"ZDA" => Some(SentenceType::Zda),
            _ => None,
        };
        let fields = rest.trim_ascii_start().strip_prefix(b",")?;
        Some((Self { talker: [*first, *second], kind }, fields))
    }
}

/// What the receiver thinks of its own position.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Validity {
    Valid,
    Invalid,
    Simulated,
}

/// The mode letter of NMEA 2.3 and later. Each discriminant is the code with which GGA's quality
/// field says the same.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum FixMode {
    NoFix = 0,
    Autonomous = 1,
    Differential = 2,
    Precise = 3,
    RtkFixed = 4,
    RtkFloat = 5,
    Estimated = 6,
    Manual = 7,
    Simulated = 8,
}

impl FixMode {
    fn from_letter(letter: u8) -> Option<Self> {
        Some(match letter {
            b'N' => Self::NoFix,
            b'A' => Self::Autonomous,
            b'D' => Self::Differential,
            b'P' => Self::Precise,
            b'R' => Self::RtkFixed,
            b'F' => Self::RtkFloat,
            b'E' => Self::Estimated,
            b'M' => Self::Manual,
            b'S' => Self::Simulated,
            _ => return None,
        })
    }

    /// The number that stands for this mode in GGA's quality field.
    fn gga_quality(self) -> u8 {
        self as u8
    }

    fn read(fields: &mut Fields) -> Option<Self> {
        fields.letter().and_then(Self::from_letter)
    }
}

impl Validity {
    /// Going by the mode letter alone. Sentences before NMEA 2.3 have none, and count as valid.
    fn of_mode(mode: Option<FixMode>) -> Self {
        match mode {
            Some(FixMode::Simulated) => Self::Simulated,
            Some(FixMode::NoFix) => Self::Invalid,
            _ => Self::Valid,
        }
    }

    /// Going by the mode letter and by the status letter of RMC or GLL. The status of a good fix is
    /// `A`, or from some receivers `D` for a differential one.
    fn of_status_and_mode(status: Option<u8>, mode: Option<FixMode>) -> Self {
        match Self::of_mode(mode) {
            Self::Valid if !matches!(status, Some(b'A' | b'D')) => Self::Invalid,
            validity => validity,
        }
    }
}

/// The part that GGA, GNS, RMC and GLL have in common.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct PositionReport {
    pub time: Option<TimeOfDay>,
    pub position: Option<Position>,
    pub validity: Validity,
}

impl PositionReport {
    /// The position, if the receiver marks it as valid and it is not 0,0.
    pub fn usable_position(&self) -> Option<Position> {
        self.position.filter(|position| self.validity == Validity::Valid && !position.is_zero())
    }
}

/// Parses one whole line through the scanner.
#[cfg(test)]
fn parsed(line: &str) -> Sentence {
    use super::scanner::{Scanner, Stream};
    let mut found = Vec::new();
    Scanner::default().feed(line.as_bytes(), Stream::Ends, |scanned, _line| found.push(scanned));
    assert_eq!(found.len(), 1);
    let (_talker, sentence) = found.remove(0).unwrap();
    sentence
}

/// The time and place of the examples in the vendor's manual, which the sentences' tests use.
#[cfg(test)]
fn example_report() -> PositionReport {
    PositionReport {
        time: Some(TimeOfDay { ms: 58_349_487, is_leap_second: false }),
        position: Position::new(37.387_458_333, -121.972_36),
        validity: Validity::Valid,
    }
}
