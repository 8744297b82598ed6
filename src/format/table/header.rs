//! What a column's header says: which [`Role`] it suggests, and which unit it names.

use super::vocabulary::{PREFIXES, SUFFIXES, usual_headers};
use crate::error::quoted;
use crate::format::reading::role::Role;
use crate::format::value::length::LengthUnit;
use crate::format::value::speed::FileSpeedUnit;
use crate::format::value::words::{is_among, normalized, words_of};

/// A longer header is a sentence, and only its start is searched for words.
const MAX_WORDS: usize = 16;
/// A listed word of at least this many letters also matches the start or the end of a longer word,
/// as "speed" does in "groundspeed". Shorter ones would match by chance.
const MIN_LETTERS_IN_COMPOUND: usize = 4;
/// `miles per hour` is the longest name of a unit.
const MAX_WORDS_OF_UNIT: usize = 3;

/// From here on, Unicode has the scripts of China, Japan and Korea. They need no spaces between
/// words.
const FIRST_EAST_ASIAN: char = '\u{2E80}';

/// A column's header.
#[derive(Debug, Clone)]
pub(super) struct ColumnHeader {
    /// As the file has it, trimmed.
    pub text: String,
    /// Whether the table does not have this column. Its values then come from *heading lines*, such
    /// as `Vehicle: Van 12`, which stand above the rows.
    pub is_from_heading: bool,
    /// The text before any bracket, [`normalized`].
    key: String,
    /// Like `key`, but only what follows the last dot. JSON's nested keys are joined by dots.
    last_key: String,
    words: Vec<String>,
}

/// How well a header names a role. The lowest is the best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    /// Whether only the last of several nested keys names the role. It is also set for a header
    /// that merely begins or ends with "name", so that such a header ranks last.
    is_nested: bool,
    /// The index among the role's [`usual_headers`].
    pub word: usize,
    /// The index in [`PREFIXES`].
    prefix: usize,
}

impl ColumnHeader {
    pub fn new(text: &str) -> Self {
        let text = text.trim();
        let name = text.split(['(', '[']).next().unwrap_or(text);
        let last_name = name.rsplit_once('.').map_or("", |(_, last)| last);
        let mut words = words_of(text);
        words.truncate(MAX_WORDS);
        Self {
            text: text.to_owned(),
            is_from_heading: false,
            key: normalized(name),
            // After a dot and a space, as in `Max. speed`, the header merely goes on.
            last_key: if last_name.starts_with(' ') {
                String::new()
            } else {
                normalized(last_name)
            },
            words,
        }
    }

    /// For the values of the heading lines that have this `key`.
    pub fn of_heading(key: &str) -> Self {
        Self { is_from_heading: true, ..Self::new(key) }
    }

    /// The header as messages show it.
    pub fn quoted(&self) -> String {
        quoted(&self.text)
    }

    /// Whether this is `header`, apart from case.
    pub fn is_called(&self, header: &str) -> bool {
        self.text.to_lowercase() == header.to_lowercase()
    }

    /// Whether this is `header`, apart from case, accents, punctuation and a unit in brackets.
    pub fn is_roughly(&self, header: &str) -> bool {
        !self.key.is_empty() && self.key == normalized(header)
    }

    /// How well the whole header names `role`. `None` if it is not one of the role's usual headers.
    pub fn rank(&self, role: Role) -> Option<Rank> {
        let nested = || Some(Rank { is_nested: true, ..rank_of_key(&self.last_key, role)? });
        // As a last resort, a header such as `shop_name` is a name.
        let is_some_name = role == Role::Name
            && (self.key.ends_with("name") || self.key.starts_with("name"))
            && !self.key.contains("file");
        let as_some_name = Rank { is_nested: true, word: usize::MAX, prefix: 0 };
        rank_of_key(&self.key, role).or_else(nested).or(is_some_name.then_some(as_some_name))
    }

    /// Whether the whole header is one of `list`.
    pub fn is_any_of(&self, list: &str) -> bool {
        is_among(&self.key, list)
    }

    /// Whether a word of `list` is among the header's words, or is a part of a compound.
    pub fn mentions(&self, list: &str) -> bool {
        list.split(' ').any(|listed| self.has_word(listed))
    }

    /// Whether the header names `role`, as a whole or with one of its words.
    pub fn suggests(&self, role: Role) -> bool {
        self.rank(role).is_some() || self.mentions(usual_headers(role))
    }

    /// Whether every word of the header is in one of `lists`.
    pub fn consists_of(&self, lists: &[&str]) -> bool {
        self.words.iter().all(|word| lists.iter().any(|list| is_among(word, list)))
    }

    pub fn is_east_asian(&self) -> bool {
        self.key.starts_with(|letter| letter >= FIRST_EAST_ASIAN)
    }

    fn has_word(&self, listed: &str) -> bool {
        let letters = listed.chars().count();
        match listed.chars().next() {
            None => false,
            Some(FIRST_EAST_ASIAN..) if letters > 1 => {
                self.words.iter().any(|word| word.contains(listed))
            }
            _ if letters >= MIN_LETTERS_IN_COMPOUND => {
                self.words.iter().any(|word| word.starts_with(listed) || word.ends_with(listed))
            }
            _ => self.words.iter().any(|word| word == listed),
        }
    }

    /// The text in the header's last brackets, which is usually a unit.
    pub fn bracketed(&self) -> Option<&str> {
        let (_, inside) = self.text.rsplit_once(['(', '['])?;
        Some(inside.trim_end_matches([')', ']']).trim()).filter(|inside| !inside.is_empty())
    }

    /// The unit that the header ends with, as in `Speed (km/h)`, `speed_kmh` or `speedkmh`. `named`
    /// looks a unit up.
    fn unit<U>(&self, role: Role, named: impl Fn(&str) -> Option<U>) -> Option<U> {
        let first = self.words.len().saturating_sub(MAX_WORDS_OF_UNIT);
        let mut endings = (first..self.words.len()).map(|start| self.words[start..].concat());
        let after_usual_header = usual_headers(role).split(' ').filter_map(|usual| {
            let (_, rest) = self.key.split_once(usual)?;
            Some(rest.strip_prefix("in").unwrap_or(rest))
        });
        // A bracket may have more than the unit, as in `Height (ft MSL)`.
        let in_brackets = self.bracketed().into_iter().flat_map(str::split_whitespace);
        endings
            .find_map(|ending| named(&ending))
            .or_else(|| after_usual_header.chain(in_brackets).find_map(&named))
    }

    pub fn speed_unit(&self, role: Role) -> Option<FileSpeedUnit> {
        self.unit(role, FileSpeedUnit::named)
    }

    pub fn length_unit(&self, role: Role) -> Option<LengthUnit> {
        self.unit(role, LengthUnit::named)
    }
}

/// How well `key`, which is a normalized header, names `role`.
fn rank_of_key(key: &str, role: Role) -> Option<Rank> {
    let is_unit = |rest: &str| {
        // As in `speed_in_kmh`.
        let rest = rest.strip_prefix("in").unwrap_or(rest);
        let is_speed = matches!(role, Role::Speed | Role::SpeedLimit);
        is_among(rest, SUFFIXES) || is_speed && FileSpeedUnit::named(rest).is_some()
    };
    let rank_after = |(prefix, text): (usize, &str)| {
        let name = key.strip_prefix(text).filter(|name| !name.is_empty())?;
        let word = usual_headers(role).split(' ').position(|usual| {
            // A name of one letter, such as x, takes no unit.
            let takes_unit = usual.len() > 1;
            name.strip_prefix(usual)
                .is_some_and(|rest| rest.is_empty() || takes_unit && is_unit(rest))
        })?;
        Some(Rank { is_nested: false, word, prefix })
    };
    PREFIXES.into_iter().enumerate().filter_map(rank_after).min()
}
