//! Turns the *heading lines* of a report, such as `Vehicle: Van 12`, into columns. Each row gets
//! the values of the latest headings above it, so sections are told apart like any other rows.

use csv::StringRecord;

use crate::format::value::written_time::WrittenTime;

/// Headings with further keys are ignored, since each key adds a cell to every row.
const MAX_KEYS: usize = 16;
/// A longer line is a sentence, and no name.
const MAX_VALUE_CHARS: usize = 100;

/// The latest value under each key, in the order in which the keys first came.
#[derive(Default)]
pub(super) struct Headings {
    entries: Vec<(String, String)>,
}

impl Headings {
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.entries.iter().map(|(key, _)| key.as_str())
    }

    pub fn values(&self) -> impl Iterator<Item = &str> {
        self.entries.iter().map(|(_, value)| value.as_str())
    }

    pub fn set(&mut self, key: &str, value: &str) {
        if value.chars().count() > MAX_VALUE_CHARS {
            return;
        }
        if let Some((_, old)) = self.entries.iter_mut().find(|(known, _)| known == key) {
            *old = value.to_owned();
        } else if self.entries.len() < MAX_KEYS {
            self.entries.push((key.to_owned(), value.to_owned()));
        }
    }

    /// Takes the headings from a block of consecutive lines. Lines without a key are called
    /// "section line 1" and so on, counted from the block's end. The numbers then agree between
    /// sections, although the first block often begins with a title.
    pub fn read<'a>(&mut self, lines: impl DoubleEndedIterator<Item = &'a StringRecord>) {
        let mut keyless = 0;
        let mut found = Vec::new();
        for line in lines.rev() {
            // A wide gap or a bar separates two headings within one cell.
            let parts = line
                .iter()
                .flat_map(|cell| cell.split("  "))
                .flat_map(|part| part.split(['|', '\t']));
            let parts = parts.map(|part| part.trim().trim_start_matches(['#', ' ']));
            let cells = Vec::from_iter(parts.filter(|part| !part.is_empty()));
            match pairs_in(&cells) {
                Some(pairs) => found.extend(pairs.into_iter().rev()),
                // A row of data that has lost all but its time is no heading.
                None if cells.is_empty()
                    || WrittenTime::parse_time_cell(cells[0], None)
                        .is_some_and(|_| cells[0].contains([':', '/', '-', '.'])) => {}
                None => {
                    keyless += 1;
                    found.push((format!("section line {keyless}"), cells.join(" ")));
                }
            }
        }
        // A block may end one section with totals and begin the next, so later lines win.
        for (key, value) in found.into_iter().rev() {
            self.set(&key, &value);
        }
    }
}

/// The keys and values in a line's filled cells: `Key: value` in one cell, or the two side by side.
fn pairs_in(cells: &[&str]) -> Option<Vec<(String, String)>> {
    let is_key =
        |text: &str| text.contains(char::is_alphabetic) && !text.contains(char::is_numeric);
    let mut pairs = Vec::new();
    let mut rest = cells.iter();
    while let Some(cell) = rest.next() {
        let (key, value) = match cell.split_once([':', '：', '=']) {
            Some((key, value)) if value.trim().is_empty() => (key, *rest.next()?),
            Some(both) => both,
            None if cells.len().is_multiple_of(2) && is_key(cell) => (*cell, *rest.next()?),
            // This cell is the rest of a value that a comma has split, and is dropped.
            None if !pairs.is_empty() => continue,
            None => return None,
        };
        if !is_key(key) {
            return None;
        }
        pairs.push((key.trim().to_owned(), value.trim().to_owned()));
    }
    Some(pairs).filter(|pairs| !pairs.is_empty())
}
