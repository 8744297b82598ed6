//! Prints what a command has added or removed. Shared by import, merge, pull, rename and erase.

use super::output::say;
use crate::error::Result;
use crate::store::{Added, Counts, FixCounts, RowCounts};

/// Prints a line for the fixes, and one for each other kind of record of which there were any.
// RENAME: say_added -> print_added
pub(super) fn say_added(added: &Added) -> Result<()> {
    let FixCounts { new, duplicate, conflicting, erased, withdrawn } = added.fixes;
    say(format_args!("  fixes: {new} new, {duplicate} duplicate, {conflicting} conflicting"))?;
    if erased > 0 {
        say(format_args!("  left out {erased} fixes of a period that was erased"))?;
    }
    if withdrawn > 0 {
        say(format_args!("  left out {withdrawn} fixes that were undone or decoded anew"))?;
    }
    let kinds = [
        ("waypoints", added.waypoints),
        ("routes", added.routes),
        ("traces", added.traces),
        ("zones", added.zones),
    ];
    for (kind, counts) in kinds {
        if counts != Counts::default() {
            let Counts { new, known, changed } = counts;
            say(format_args!("  {kind}: {new} new, {known} known, {changed} changed"))?;
        }
    }
    Ok(())
}

/// Prints how many rows of each layer an erasure covers.
// RENAME: say_rows -> print_row_counts
pub(super) fn say_rows(rows: &RowCounts) -> Result<()> {
    if rows.0.is_empty() {
        return say("  no rows of it are here");
    }
    rows.0.iter().try_for_each(|(layer, count)| say(format_args!("  {layer}: {count}")))
}

/// Advice for the user if any fixes were conflicts, which most often means that two vehicles share
/// a name. `flag` is the command's flag for giving another name.
pub(super) fn conflict_advice(added: &Added, flag: &str) -> Option<String> {
    (added.fixes.conflicting > 0).then(|| {
        format!(
            "{} fixes are over 50 m from the stored ones of the same time, \
             and went to the table conflicts; \
             if this is another vehicle, name it with {flag}",
            added.fixes.conflicting
        )
    })
}
