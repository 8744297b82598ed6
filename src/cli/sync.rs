//! `trackbox sync`: sends the database to PostGIS once.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::output::{confirm, print_line, progress_bar};
use super::{GlobalFlags, Outcome, open_store};
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::model::Vehicle;
use crate::plural::counted;
use crate::settings::{Secret, SyncSettings, parse_duration};
use crate::store::{Consumer, SharedStore, Store};
use crate::sync::{Layout, Session, Target, prepare};
use crate::threads::Shutdown;

// rustdoc would take `[sync]` in a help text for a link.
#[allow(rustdoc::broken_intra_doc_links)]
#[derive(Args)]
pub(super) struct SyncCommand {
    /// postgres://user@host/database [default: url under [sync] in the settings]
    #[arg(long, value_name = "URL")]
    to: Option<String>,
    /// A file whose first line is the password [default: PGPASSWORD, else ~/.pgpass]
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Send everything again, as after the server was restored from a backup
    #[arg(long)]
    again: bool,
    /// Do not even connect when there is nothing new, to save mobile data
    #[arg(long, conflicts_with = "again")]
    if_new: bool,
    /// Only create the server's tables or bring them up to date, and on Citus distribute them;
    /// needs no database file
    #[arg(long, conflicts_with_all = ["again", "if_new"])]
    prepare: bool,
    /// Distribute the tables without asking, although that shuts out boxes with 0.2.0 or earlier
    #[arg(long, short, requires = "prepare")]
    yes: bool,
    /// How long to wait for each of the server's answers [default: 1m]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    timeout: Option<Duration>,
    /// Stop keeping unsent rows for a server, named as `trackbox status` shows it
    #[arg(long, value_name = "HOST:PORT/DATABASE", conflicts_with_all = ["to", "again", "prepare"])]
    forget: Option<String>,
}

impl SyncCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings()?;
        if let Some(name) = self.forget {
            return forget(&mut Store::open_existing(&settings.database)?, name);
        }
        let given = self.to.map(|url| SyncSettings::new(Secret(url)));
        let mut sync = given.or(settings.sync.clone()).ok_or_else(|| {
            Error::usage("there is no server to sync to")
                .with_hint("give --to postgres://user@host/database")
        })?;
        sync.password_file = self.password_file.or(sync.password_file);
        sync.timeout = self.timeout.unwrap_or(sync.timeout);
        let target = Target::new(&sync)?;
        if self.prepare {
            let layout = match prepare(&target, |old| confirm_distribution(old, self.yes))? {
                Layout::Plain => "",
                Layout::Distributed => ", with its tables distributed by vehicle",
            };
            return print_line(format_args!("{} is ready{layout}", target.name()))
                .map(|()| Outcome::Success);
        }
        let store = SharedStore::new(open_store(&settings, Store::open_existing)?);

        // Nothing ever requests this shutdown: Ctrl-C simply ends the process.
        let mut session = Session::new(target.clone(), Shutdown::default());
        let mut sent = BTreeMap::<Layer, u64>::new();
        if !self.if_new || session.has_changes(&store)? {
            session.connect()?;
            if self.again {
                // Forget how far the server has got, so that every row counts as unsent.
                store.write(|writer| writer.change_log().remove_consumer(&target.consumer()))?;
            }
            let bar = progress_bar(
                store.lock().change_log().backlog(&target.consumer())?,
                "rows: {pos}/{len}",
            );
            session.send(&store, &mut |layer, rows| {
                *sent.entry(layer).or_default() += rows;
                bar.inc(rows);
            })?;
        }
        print_line(format_args!(
            "sent {} to {}",
            counted(sent.values().sum::<u64>(), "row"),
            target.name()
        ))?;
        for (layer, rows) in sent {
            if rows > 0 {
                print_line(format_args!("  {layer}: {rows}"))?;
            }
        }
        Ok(Outcome::Success)
    }
}

/// Says what distributing the tables means for old boxes, and fails unless the user agrees.
fn confirm_distribution(vehicles_of_old_boxes: &[Vehicle], is_agreed: bool) -> Result<()> {
    print_line(
        "the database has Citus, so its tables will be distributed by vehicle; boxes with trackbox \
         0.2.0 or earlier can then no longer sync, and keep their rows until they are upgraded",
    )?;
    if !vehicles_of_old_boxes.is_empty() {
        let names = Vec::from_iter(vehicles_of_old_boxes.iter().map(Vehicle::as_str)).join(", ");
        print_line(format_args!("no later release has yet synced: {names}"))?;
    }
    if is_agreed || confirm("Distribute the tables?")? {
        return Ok(());
    }
    Err(Error::new("nothing was changed")
        .with_hint("upgrade the boxes first; then answer y, or give --yes"))
}

/// Removes the record of how far the server has got, so that pruning no longer keeps rows for it.
fn forget(store: &mut Store, name: String) -> Result<Outcome> {
    let consumer = Consumer::Sync(name);
    if !store.change_log().consumers()?.contains(&consumer) {
        return Err(Error::new(format!("{} knows no such server", store.path().display()))
            .with_hint("`trackbox status` lists them"));
    }
    store.write(|writer| writer.change_log().remove_consumer(&consumer))?;
    print_line("forgot the server").map(|()| Outcome::Success)
}
