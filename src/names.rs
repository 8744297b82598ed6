//! Names that users type and read: how they are sorted, which one a misspelling means, and the
//! names of an enum's values in flags, settings and file extensions.
//!
//! Such an enum derives `strum::VariantArray` and `strum::EnumMessage`. If a value has several
//! `#[strum(serialize = ...)]` spellings, the first is its name and the others are aliases.

use std::cmp::Ordering;

use strum::{EnumMessage, VariantArray};

/// Two words that are less alike than this, by the Jaro-Winkler measure, are not taken for a
/// misspelling of each other. It is an integer, because floats cannot be the key of a maximum.
const MIN_LIKENESS_PER_MILLE: u32 = 800;

/// A name is taken for a misspelling if it has at most one typing mistake in so many letters.
const LETTERS_PER_MISTAKE: usize = 3;

/// An enum whose values have names.
pub(crate) trait Named: VariantArray + EnumMessage + Copy {}

impl<T: VariantArray + EnumMessage + Copy> Named for T {}

/// The value that has this name or alias, in upper or lower case.
pub(crate) fn find_name<T: Named>(name: &str) -> Option<T> {
    T::VARIANTS.iter().copied().find(|value| {
        value.get_serializations().iter().any(|spelling| spelling.eq_ignore_ascii_case(name))
    })
}

/// Like [`find_name`], but ignores blanks around the name. The error lists the valid names.
pub(crate) fn parse_name<T: Named>(name: &str) -> Result<T, String> {
    find_name(name.trim()).ok_or_else(|| {
        let names: Vec<_> = T::VARIANTS.iter().copied().map(name_of).collect();
        format!("expected one of {}", names.join(", "))
    })
}

/// The name of a value, as messages and `--help` spell it.
pub(crate) fn name_of(value: impl Named) -> String {
    value.get_serializations().first().copied().unwrap_or_default().to_owned()
}

/// The one of `known` that `word` is most likely a misspelling of.
pub(crate) fn closest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let likeness =
        |known: &&str| (strsim::jaro_winkler(&word.to_lowercase(), known) * 1000.0) as u32;
    known.into_iter().max_by_key(likeness).filter(|best| likeness(best) >= MIN_LIKENESS_PER_MILLE)
}

/// Like [`closest`], for names that users have chosen. Those often differ in a single digit, so a
/// letter that only looks like a digit counts as no mistake. Of equally near names, the first wins.
pub(crate) fn nearest_name<'a>(
    name: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let simplified =
        |name: &str| letters_and_digits(name).replace(['l', 'i'], "1").replace('o', "0");
    let wanted = simplified(name);
    let candidates = known.into_iter().filter_map(|candidate| {
        let simple = simplified(candidate);
        let mistakes = strsim::osa_distance(&wanted, &simple);
        let letters = wanted.chars().count().max(simple.chars().count());
        let is_part = wanted.chars().count() >= LETTERS_PER_MISTAKE && simple.contains(&wanted);
        (is_part || mistakes * LETTERS_PER_MISTAKE <= letters).then_some((mistakes, candidate))
    });
    let nearest = candidates
        .min_by_key(|&(mistakes, candidate)| (mistakes, strsim::osa_distance(name, candidate)));
    nearest.map(|(_, candidate)| candidate)
}

/// `name` in lower case, without its spaces and punctuation.
fn letters_and_digits(name: &str) -> String {
    name.to_lowercase().replace(|letter: char| !letter.is_alphanumeric(), "")
}

/// A run of digits in a name, or a run of other characters.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum NamePart {
    /// Without leading zeros, the longer of two numbers is the greater, however long they are.
    Number {
        length: usize,
        digits: String,
    },
    Text(String),
}

fn parts_of(name: &str) -> impl Iterator<Item = NamePart> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| {
        let text = String::from_utf8_lossy(run);
        if run.first().is_some_and(u8::is_ascii_digit) {
            let digits = text.trim_start_matches('0').to_owned();
            NamePart::Number { length: digits.len(), digits }
        } else {
            NamePart::Text(letters_and_digits(&text))
        }
    })
}

/// The order in which people expect names: van-2 before van-10, whatever their case and
/// punctuation. Only identical names are equal.
pub(crate) fn natural_order(one: &str, other: &str) -> Ordering {
    if one == other {
        return Ordering::Equal;
    }
    parts_of(one).cmp(parts_of(other)).then_with(|| one.cmp(other))
}

/// `names` in [natural order](natural_order), without repeats.
pub(crate) fn in_natural_order<T: AsRef<str> + PartialEq>(mut names: Vec<T>) -> Vec<T> {
    names.sort_by(|one, other| natural_order(one.as_ref(), other.as_ref()));
    names.dedup();
    names
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_in_names_sort_by_their_value_and_case_does_not_count() {
        let huge = "van-100000000000000000000000";
        let sorted =
            ["7", "Bus", "van", "van-02", "van-2", "Van 3", "van-3b", "van-10", huge, "é1"];
        let mut shuffled = [sorted, sorted].concat();
        fastrand::Rng::with_seed(1).shuffle(&mut shuffled);
        assert_eq!(in_natural_order(shuffled), sorted);
    }

    #[test]
    fn the_nearest_name_is_the_one_that_looks_the_same() {
        let known = ["van-2", "van-1", "van-10", "van-11", "Town", "North Depot", "a"];
        for (typed, meant) in [
            ("van-l", Some("van-1")),
            ("van-1O", Some("van-10")),
            ("VAN 11", Some("van-11")),
            ("vna-2", Some("van-2")),
            ("Twon", Some("Town")),
            ("depot", Some("North Depot")),
            ("b", None),
            ("tractor", None),
        ] {
            assert_eq!(nearest_name(typed, known), meant, "{typed}");
        }
    }
}
