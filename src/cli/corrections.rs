//! `trackbox corrections`, and what every command says and does after it has made one.

use std::collections::BTreeMap;
use std::path::Path;

use clap::{Args, ValueEnum};
use serde::Serialize;

use super::flags::TimeZoneFlag;
use super::output::{print_error, print_json, print_line};
use super::{GlobalFlags, Outcome};
use crate::collector::{JOB_STATE, correct_exports};
use crate::error::Result;
use crate::model::{Timestamp, Vehicle};
use crate::settings::Settings;
use crate::store::{
    Action, BACKUPS, CollectorLock, Consumer, CorrectionState, Ledger, LoggedCorrection,
    SharedStore, Store,
};
use crate::sync::{SYNC_STATE, SyncState};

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
    file: Option<String>,
    from: Option<Timestamp>,
    to: Option<Timestamp>,
    state: &'static str,
    /// The copies that it has yet to reach.
    pending: Vec<String>,
    /// What it has left in this file or on a server, and why.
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
        print_line(match listed.is_empty() {
            true => "there are no corrections".into(),
            false => {
                format!("times are in {zone}; a file that this one is merged into gets them all")
            }
        })?;
        Ok(Outcome::Success)
    }
}

fn list(store: &Store, ledger: &Ledger, entry: &LoggedCorrection) -> Result<ListedCorrection> {
    let LoggedCorrection { number, correction, state, .. } = entry;
    let mut pending =
        Vec::from_iter((*state != CorrectionState::Done).then(|| "this file".to_owned()));
    let mut left = store.corrections().describe_leftovers(ledger, correction)?;

    let mut jobs = BTreeMap::<String, Vec<String>>::new();
    for (_, job) in JOB_STATE.get_all(store)? {
        if job.corrected < *number {
            jobs.entry(std::path::absolute(&job.path)?.display().to_string()).or_default();
        }
    }
    for file in store.job_files().lacking_correction(*number)? {
        jobs.entry(file.job).or_default().push(file.path);
    }
    pending.extend(jobs.into_iter().map(|(job, files)| match &files[..] {
        [file] => format!("the export {file}"),
        _ => format!("the export to {job}"),
    }));
    for consumer in store.change_log().consumers()? {
        let Consumer::Sync(server) = consumer else { continue };
        let record: SyncState = SYNC_STATE.get(store, &server)?.unwrap_or_default();
        pending.extend((!record.has_reached(*number)).then(|| format!("the server {server}")));
        left.extend(record.leftovers.get(number).map(|left| format!("{server}: {left}")));
    }
    for (path, backup) in BACKUPS.get_all(store)? {
        // Without its folder, it may be on a stick that is not plugged in.
        let is_deleted = Path::new(&path).parent().is_some_and(|folder| {
            folder.is_dir()
                && crate::disk::check_mounted(folder).is_ok()
                && !Path::new(&path).exists()
        });
        if !is_deleted && !backup.corrections.contains(&correction.id) {
            pending.push(format!("the backup {path}"));
        }
    }

    // A correction's period begins at the beginning of time where it has no start.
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
        pending,
        left,
    })
}

/// Names the corrections after the one numbered `known`, which have come from another file. Returns
/// whether there were any.
pub(super) fn say_adopted(store: &SharedStore, known: i64, settings: &Settings) -> Result<bool> {
    let store = store.lock();
    store
        .corrections()
        .describe_adopted(known, settings.time_zone)?
        .iter()
        .try_for_each(print_line)?;
    Ok(store.corrections().last_applied()? > known)
}

fn is_collector_running(settings: &Settings) -> bool {
    CollectorLock::was_ever_taken(&settings.database)
        && matches!(CollectorLock::take(&settings.database), Ok(None))
}

/// Brings the new corrections to the export jobs' files, unless a collector does, and says which
/// copies are still to get them. It is a failure if a file cannot take one.
pub(super) fn correct_copies(store: &SharedStore, settings: &Settings) -> Result<Outcome> {
    let consumers = store.lock().change_log().consumers()?;
    let has_jobs = consumers.iter().any(|consumer| matches!(consumer, Consumer::Export(_)));
    let mut failures = Vec::new();
    if is_collector_running(settings) {
        if has_jobs {
            tracing::info!("the collector now corrects the files of its export jobs");
        }
    } else {
        failures = correct_exports(&settings.jobs, store)?;
        failures.iter().for_each(print_error);
        if failures.is_empty() && !settings.jobs.is_empty() {
            tracing::info!("the files of the export jobs are corrected");
        } else if has_jobs && settings.jobs.is_empty() {
            tracing::info!("the export jobs catch up when the collector next starts");
        }
    }
    for consumer in consumers {
        if let Consumer::Sync(server) = consumer {
            tracing::info!("{server} follows at the next sync");
        }
    }
    Ok(Outcome::of(failures.is_empty()))
}
