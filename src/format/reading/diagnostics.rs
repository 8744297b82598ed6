//! What a reader tells the user about a file, so that nothing is dropped or assumed silently.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::nmea::{SkipCount, SkipReason};

/// The limit on the number of notes, and on that of warnings. A file of many folders or layers
/// could fill the screen.
const MAX_MESSAGES: usize = 100;

/// Why a part of a file was left out, or not taken as it stood.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Omission {
    BadPosition,
    BadTime,
    BadShape,
    BadRow,
    BadValue,
    BareAmpersand,
    Unreliable,
    /// A reason that the NMEA decoder gave.
    #[serde(untagged)]
    Sentence(SkipReason),
}

impl Omission {
    /// A position that is 0,0 or marked as invalid. It is counted like an NMEA sentence without a
    /// fix.
    pub const NO_FIX: Self = Self::Sentence(SkipReason::NoFix);

    pub fn describe(self) -> &'static str {
        match self {
            Self::BadPosition => "no position, or one that is unreadable or not on the globe",
            Self::BadTime => "no time, or an unreadable one, so no fix",
            Self::BadShape => "a shape that is unreadable or has too few corners",
            Self::BadRow => {
                "a broken row (too many cells, an open quote, or an unusable vehicle name)"
            }
            Self::BadValue => "an unreadable or overlong value (the rest of its record was kept)",
            Self::BareAmpersand => "an & that is not valid XML (it was kept as text)",
            Self::Unreliable => "a position from a cell tower, or one said to be far off",
            Self::Sentence(reason) => reason.describe(),
        }
    }

    /// Whether this reason loses a whole point, row or shape, rather than one of its values.
    /// Exactly those reasons have a hint.
    pub fn loses_record(self) -> bool {
        self.hint().is_some()
    }

    /// What the user can do if every record of a file is lost for this reason. `None` for a reason
    /// that loses no record, and for those of NMEA, whose reader has its own hints.
    pub fn hint(self) -> Option<&'static str> {
        match self {
            Self::BadPosition => Some(
                "positions are read as degrees of WGS 84; --crs EPSG:CODE names another system, \
                 and --column lat=HEADER --column lon=HEADER other columns",
            ),
            Self::BadTime => Some(
                "write times as in 2025-06-10 09:15:00, or name their columns with \
                 --column time=HEADER and --column date=HEADER",
            ),
            Self::BadShape => Some("draw the shapes again"),
            Self::BadRow => Some("put quotes around each cell that holds the separator"),
            Self::Unreliable => Some("--force keeps such positions"),
            Self::BadValue | Self::BareAmpersand | Self::Sentence(_) => None,
        }
    }
}

/// What was skipped and assumed in one file. The field names are keys in the JSON of `import`.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Diagnostics {
    pub skipped: BTreeMap<Omission, SkipCount>,
    /// How the file was understood.
    pub notes: Vec<String>,
    /// What the user should look into.
    pub warnings: Vec<String>,
    /// Whether [`SkipCount::first_line`] is the number of a feature instead of a line, as in
    /// GeoJSON and the binary formats.
    #[serde(skip)]
    pub counts_features: bool,
    /// Whether the file is in no known format, as opposed to a faulty file of a known one.
    #[serde(skip)]
    pub is_unknown_format: bool,
    /// Whether the file is a receiver's log that was read to its end, whatever came of it.
    #[serde(skip)]
    pub is_whole_log: bool,
}

impl Diagnostics {
    /// Counts one omission, and keeps the `line` of the first for each reason.
    pub fn skip(&mut self, reason: Omission, line: u64) {
        self.skipped.entry(reason).or_insert(SkipCount { count: 0, first_line: line }).count += 1;
    }

    pub fn note(&mut self, text: impl Into<String>) {
        add_once(&mut self.notes, text.into());
    }

    pub fn warn(&mut self, text: impl Into<String>) {
        add_once(&mut self.warnings, text.into());
    }

    /// A line for the user about each reason in `skipped`.
    pub fn omissions(&self) -> impl Iterator<Item = String> {
        self.skipped.iter().map(|(&reason, skipped)| self.describe_omission(reason, skipped))
    }

    pub fn describe_omission(&self, reason: Omission, skipped: &SkipCount) -> String {
        let place = if self.counts_features { "in feature" } else { "on line" };
        let SkipCount { count, first_line } = skipped;
        format!("skipped {count}, first {place} {first_line}: {}", reason.describe())
    }
}

fn add_once(list: &mut Vec<String>, text: String) {
    if list.len() < MAX_MESSAGES && !list.contains(&text) {
        list.push(text);
    }
}
