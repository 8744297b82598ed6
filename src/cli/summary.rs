//! Prints what a command has added or removed. Shared by import, merge, pull, rename and erase.
//!
//! A *conflict* is a new fix that lies far from the stored fix of the same vehicle and time.

use super::output::print_line;
use crate::error::Result;
use crate::plural::{by_count, counted};
use crate::store::{Added, FixCounts, RecordCounts, RowCounts};

/// Prints a line for the fixes, and one for each other kind of record of which there were any.
pub(super) fn print_added(added: &Added) -> Result<()> {
    let FixCounts { new, duplicate, conflicting, erased, withdrawn } = added.fixes;
    print_line(format_args!(
        "  fixes: {new} new, {duplicate} duplicate, {conflicting} conflicting"
    ))?;
    if erased > 0 {
        print_line(format_args!(
            "  left out {erased} of a period that was erased",
            erased = counted(erased, "fix")
        ))?;
    }
    if withdrawn > 0 {
        print_line(format_args!(
            "  left out {withdrawn} that {were} undone or decoded anew",
            withdrawn = counted(withdrawn, "fix"),
            were = by_count(withdrawn, "was", "were")
        ))?;
    }
    let kinds = [
        ("waypoints", added.waypoints),
        ("routes", added.routes),
        ("traces", added.traces),
        ("zones", added.zones),
    ];
    for (kind, counts) in kinds {
        if counts != RecordCounts::default() {
            let RecordCounts { new, known, changed } = counts;
            print_line(format_args!("  {kind}: {new} new, {known} known, {changed} changed"))?;
        }
    }
    Ok(())
}

/// Prints how many rows of each layer an erasure covers.
pub(super) fn print_row_counts(RowCounts(rows): &RowCounts) -> Result<()> {
    if rows.is_empty() {
        return print_line("  no rows of it are here");
    }
    rows.iter().try_for_each(|(layer, count)| print_line(format_args!("  {layer}: {count}")))
}

/// Advice for the user if any fixes were conflicts, which most often means that two vehicles share
/// a name. `flag` is the command's flag for giving another name.
pub(super) fn conflict_advice(added: &Added, flag: &str) -> Option<String> {
    (added.fixes.conflicting > 0).then(|| {
        format!(
            "{} {are} over 50 m from the stored {ones} of the same time, \
             and went to the table conflicts; \
             if this is another vehicle, name it with {flag}",
            counted(added.fixes.conflicting, "fix"),
            are = by_count(added.fixes.conflicting, "is", "are"),
            ones = by_count(added.fixes.conflicting, "one", "ones")
        )
    })
}
