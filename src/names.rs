//! The names by which users know the values of our enums.

use clap::ValueEnum;

/// An enum's value by its name, in any case.
pub(crate) fn parse_name<T: ValueEnum>(name: &str) -> Result<T, String> {
    T::from_str(name.trim(), true).map_err(|_| {
        let names: Vec<_> = T::value_variants().iter().cloned().map(name_of).collect();
        format!("expected one of {}", names.join(", "))
    })
}

pub(crate) fn name_of(value: impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

/// The one of `known` that `word` is most likely a misspelling of.
pub(crate) fn closest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let likeness =
        |known: &&str| (strsim::jaro_winkler(&word.to_lowercase(), known) * 1000.0) as u32;
    known.into_iter().max_by_key(likeness).filter(|best| likeness(best) >= 800)
}
