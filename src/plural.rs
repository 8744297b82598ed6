//! Singular and plural in messages that give a count.

use std::fmt::Display;

/// The count and its noun, as in "1 row" or "2 old fixes". The noun's plural must be regular.
pub(crate) fn counted(count: impl Display, singular: &str) -> String {
    let plural_ending = if singular.ends_with(['s', 'x']) { "es" } else { "s" };
    format!("{count} {singular}{}", by_count(&count, "", plural_ending))
}

/// The form of a word that agrees with the count, such as "was" or "were".
pub(crate) fn by_count<'a>(count: impl Display, singular: &'a str, plural: &'a str) -> &'a str {
    // Comparing the text serves every type of number alike.
    if count.to_string() == "1" { singular } else { plural }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_is_singular() {
        let texts = [0, 1, 2, 11].map(|count| counted(count, "old fix"));
        assert_eq!(texts, ["0 old fixes", "1 old fix", "2 old fixes", "11 old fixes"]);
        assert_eq!([counted(1.0, "day"), counted(1.5, "day")], ["1 day", "1.5 days"]);
    }
}
