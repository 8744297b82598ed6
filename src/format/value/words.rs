//! Compares words regardless of their case, accents and punctuation.

/// Each group is a plain letter, and then its accented forms.
const ACCENTED_LETTERS: [&str; 15] = [
    "aäáàâãåąă",
    "cçčć",
    "eéèêëęě",
    "gğ",
    "iíìîïı",
    "lł",
    "nñńň",
    "oöóòôõøő",
    "rř",
    "sśšşș",
    "tťț",
    "uüúùûůű",
    "yý",
    "zžżź",
    "её",
];

/// Keeps only letters and digits, in lower case and without accents.
pub(crate) fn normalized(text: &str) -> String {
    let unaccented = |letter: char| {
        if letter.is_ascii() {
            return letter;
        }
        let group = ACCENTED_LETTERS.iter().find(|group| group.contains(letter));
        group.and_then(|group| group.chars().next()).unwrap_or(letter)
    };
    let letters = text.chars().flat_map(char::to_lowercase);
    letters.filter(|letter| letter.is_alphanumeric()).map(unaccented).collect()
}

/// The [`normalized`] words of `text`. `gpsFixTime` and `GPS_FIX_TIME` both have three.
pub(crate) fn words_of(text: &str) -> Vec<String> {
    let letters = Vec::from_iter(text.chars());
    let mut spaced = String::new();
    for (index, &letter) in letters.iter().enumerate() {
        let previous = index.checked_sub(1).map(|index| letters[index]);
        let is_before_lower_case = letters.get(index + 1).is_some_and(|next| next.is_lowercase());
        // A capital begins a word in `fixTime`, and also in `GPSTime`.
        let begins_word = letter.is_uppercase()
            && previous.is_some_and(|previous| {
                previous.is_lowercase() || previous.is_uppercase() && is_before_lower_case
            });
        if begins_word {
            spaced.push(' ');
        }
        spaced.push(if letter.is_alphanumeric() { letter } else { ' ' });
    }
    spaced.split_whitespace().map(normalized).collect()
}

/// Whether `word` is in `list`, whose words are separated by spaces.
pub(crate) fn is_among(word: &str, list: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

/// Whether `word` begins with a word of `list`, whose words are separated by spaces.
pub(crate) fn begins_with_any(word: &str, list: &str) -> bool {
    list.split(' ').any(|listed| word.starts_with(listed))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_end_at_punctuation_and_at_capitals() {
        for text in ["gpsFixTime", "GPSFixTime", "GPS_FIX_TIME", "Gps. fix (tíme)"] {
            assert_eq!(words_of(text), ["gps", "fix", "time"], "{text}");
        }
        assert_eq!(words_of("latitudeE7"), ["latitude", "e7"]);
    }
}
