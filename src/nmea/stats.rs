//! Counts a stream's sentences, and those that were skipped, so that none is dropped unreported.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Why a sentence gave no fix.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum SkipReason {
    BadChecksum,
    MissingChecksum,
    /// The sentence was cut short.
    Torn,
    TooLong,
    Malformed,
    NoFix,
    NoDate,
    LeapSecond,
    Unsupported,
}

impl SkipReason {
    /// The reason in words for users.
    pub fn describe(self) -> &'static str {
        match self {
            Self::BadChecksum => "wrong checksum",
            Self::MissingChecksum => "no checksum, though its type had one before",
            Self::Torn => "cut short",
            Self::TooLong => "too long for a sentence",
            Self::Malformed => "unreadable time or position",
            Self::NoFix => "no fix (marked invalid or simulated, or 0,0)",
            Self::NoDate => "no date",
            Self::LeapSecond => "in a leap second",
            Self::Unsupported => "of a type that is not used",
        }
    }
}

/// How many sentences were skipped for one reason, and the line of the first, counted from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SkipCount {
    pub count: u64,
    pub first_line: u64,
}

/// The counts for one stream so far.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct StreamStats {
    /// Sentences that arrived whole, whether or not they were of use.
    pub sentences: u64,
    pub skipped: BTreeMap<SkipReason, SkipCount>,
}

impl StreamStats {
    pub fn skip(&mut self, reason: SkipReason, line: u64) {
        self.skipped.entry(reason).or_insert(SkipCount { count: 0, first_line: line }).count += 1;
    }

    pub fn count(&self, reason: SkipReason) -> u64 {
        self.skipped.get(&reason).map_or(0, |skipped| skipped.count)
    }
}
