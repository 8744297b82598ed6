//! The names that users type for the values of an enum, in flags, settings and file extensions.
//!
//! Such an enum derives `strum::VariantArray` and `strum::EnumMessage`. If a value has several
//! `#[strum(serialize = ...)]` spellings, the first is its name and the others are aliases.

use strum::{EnumMessage, VariantArray};

/// Two words that are less alike than this, by the Jaro-Winkler measure, are not taken for a
/// misspelling of each other. It is an integer, because floats cannot be the key of a maximum.
const MIN_LIKENESS_PER_MILLE: u32 = 800;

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
