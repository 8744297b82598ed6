//! `trackbox corrections`, and what every command says and does after it has made a correction.
//!
//! A *correction* is a recorded change to past data: an erasure, a rename, an undone import, or a
//! handset's replies decoded anew. It must also reach the database's *copies*: export files,
//! PostGIS servers and backups.

use clap::{Args, ValueEnum};
use serde::Serialize;

use super::flags::TimeZoneFlag;
use super::output::{print_error, print_json, print_line};
use super::{GlobalFlags, Outcome};
use crate::collector::corrections::{ExportFiles, Outstanding, correct_export_files};
use crate::error::Result;
use crate::model::{Timestamp, Vehicle};
use crate::settings::Settings;
use crate::store::{Action, Consumer, Ledger, LoggedCorrection, SharedStore, Store};

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Table,
    Json,
}

#[derive(Args)]
pub(super) struct CorrectionsCommand {
    #[arg(long, ignore_case = true, default_value = "table")]
    format: Format,
    #[command(flatten)]
    zone: TimeZoneFlag,
}

/// One correction, as `--format json` prints it.
#[derive(Serialize)]
struct ListedCorrection {
    number: i64,
    id: String,
    kind: &'static str,
    made: Timestamp,
    /// Whether it was made in this database, and not merged from another.
    made_here: bool,
    vehicle: Vehicle,
    new_name: Option<Vehicle>,
    /// The imported file, if the correction undoes an import.
    file: Option<String>,
    from: Option<Timestamp>,
    to: Option<Timestamp>,
    state: &'static str,
    /// The copies that it has yet to reach.
    pending: Vec<String>,
    /// The rows that it may have meant but had to leave, in this file or on a server, and why.
    left: Vec<String>,
}

impl CorrectionsCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings()?;
        let store = Store::open_existing(&settings.database)?;
        let entries = store.corrections().all()?;
        let ledger = store.corrections().ledger()?;
        let listed =
            entries.iter().map(|entry| list(&store, &ledger, entry)).collect::<Result<Vec<_>>>()?;
        if let Format::Json = self.format {
            print_json(&listed)?;
            return Ok(Outcome::Success);
        }
        let zone = self.zone.or_configured(&settings);
        for (entry, listed) in entries.iter().zip(&listed) {
            let place = if listed.made_here { "" } else { ", in another file" };
            let what = entry.correction.describe(zone);
            print_line(format_args!(
                "{}  {}{place}: {what}",
                listed.number,
                listed.made.local_text(zone)
            ))?;
            for copy in &listed.pending {
                print_line(format_args!("   yet to reach {copy}"))?;
            }
            for left in &listed.left {
                print_line(format_args!("   {left}"))?;
            }
        }
        if listed.is_empty() {
            print_line("there are no corrections")?;
        } else {
            print_line(format_args!(
                "times are in {zone}; a file that this one is merged into gets them all"
            ))?;
        }
        Ok(Outcome::Success)
    }
}

/// Gathers all that is printed about one correction.
fn list(store: &Store, ledger: &Ledger, entry: &LoggedCorrection) -> Result<ListedCorrection> {
    let LoggedCorrection { number, correction, state, .. } = entry;
    let outstanding = Outstanding::of(store, ledger, entry)?;
    // A period without a start begins at `Timestamp::MIN`, which is printed as null.
    let known = |time| Some(time).filter(|&time| time != Timestamp::MIN);
    Ok(ListedCorrection {
        number: *number,
        id: correction.id.clone(),
        kind: correction.action.name(),
        made: correction.made,
        made_here: correction.author == store.identity()?,
        vehicle: correction.vehicle.clone(),
        new_name: correction.new_name().cloned(),
        file: if let Action::Undo { file } = &correction.action {
            Some(file.clone())
        } else {
            None
        },
        from: known(correction.period.from),
        to: known(correction.period.to),
        state: state.as_str(),
        pending: outstanding.places,
        left: outstanding.leftovers,
    })
}

/// Prints the corrections that a merge or a restore has brought from another file: those whose
/// number is above `last_before`. Returns whether there were any.
pub(super) fn print_adopted(
    store: &SharedStore,
    last_before: i64,
    settings: &Settings,
) -> Result<bool> {
    let store = store.lock();
    for line in store.corrections().describe_adopted(last_before, settings.time_zone)? {
        print_line(line)?;
    }
    Ok(store.corrections().last_applied()? > last_before)
}

/// Has the export files corrected, and tells the user which copies will follow later. The outcome
/// is a failure if an export file could not be corrected.
pub(super) fn correct_copies(store: &SharedStore, settings: &Settings) -> Result<Outcome> {
    let consumers = store.lock().change_log().consumers()?;
    // The database may know of jobs even if this command was given no settings file.
    let has_stored_jobs = consumers.iter().any(|consumer| matches!(consumer, Consumer::Export(_)));
    let has_configured_jobs = !settings.jobs.is_empty();
    let mut outcome = Outcome::Success;
    match correct_export_files(store, settings)? {
        ExportFiles::LeftToCollector => {
            if has_stored_jobs {
                tracing::info!("the collector now corrects the files of its export jobs");
            }
        }
        ExportFiles::Corrected { failures } => {
            failures.iter().for_each(print_error);
            outcome = Outcome::success_if(failures.is_empty());
            if has_configured_jobs && failures.is_empty() {
                tracing::info!("the files of the export jobs are corrected");
            } else if has_stored_jobs && !has_configured_jobs {
                tracing::info!("the export jobs catch up when the collector next starts");
            }
        }
    }
    for consumer in consumers {
        if let Consumer::Sync(server) = consumer {
            tracing::info!("{server} follows at the next sync");
        }
    }
    Ok(outcome)
}
