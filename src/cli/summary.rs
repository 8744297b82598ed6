//! The summary that import, merge and pull share.

use super::output::say;
use crate::error::Result;
use crate::store::{Added, Counts, FixCounts, RowCounts};

/// A line for the fixes, and one for each other kind of record of which there were any.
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
    for (kind, Counts { new, known, changed }) in
        kinds.into_iter().filter(|(_, counts)| *counts != Counts::default())
    {
        say(format_args!("  {kind}: {new} new, {known} known, {changed} changed"))?;
    }
    Ok(())
}

pub(super) fn say_rows(rows: &RowCounts) -> Result<()> {
    if rows.0.is_empty() {
        return say("  no rows of it are here");
    }
    rows.0.iter().try_for_each(|(layer, count)| say(format_args!("  {layer}: {count}")))
}

/// `remedy` is the flag that keeps two vehicles apart.
pub(super) fn conflict_advice(added: &Added, remedy: &str) -> Option<String> {
    (added.fixes.conflicting > 0).then(|| {
        format!(
            "{} fixes are over 50 m from the stored ones of the same time, \
             and went to the table conflicts; \
             if this is another vehicle, name it with {remedy}",
            added.fixes.conflicting
        )
    })
}
