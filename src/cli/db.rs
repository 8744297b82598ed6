//! `trackbox db`: the subcommands that check, copy, shrink and rebuild the database.

use std::path::PathBuf;

use clap::Subcommand;
use indicatif::HumanBytes;

use super::corrections::correct_copies;
use super::flags::DialectFlags;
use super::output::print_line;
use super::{GlobalFlags, Outcome, backup, prune};
use crate::error::Result;
use crate::layer::Layer;
use crate::maintenance::open::open_store;
use crate::maintenance::rebuild::{RebuildOptions, Rebuilt};
use crate::maintenance::{self, damage};
use crate::model::Vehicle;
use crate::plural::counted;
use crate::store::{DatabaseFile, Store};

#[derive(Subcommand)]
pub(super) enum DbCommand {
    /// Check the file, its spatial indexes and its statistics
    Check,
    /// Copy the database into one consistent file, even while the collector runs
    Backup {
        /// The file to write, or a folder to put it in
        #[arg(value_name = "FILE", required_unless_present = "output")]
        file: Option<PathBuf>,
        /// The same as FILE
        #[arg(long, short, value_name = "FILE", conflicts_with = "file")]
        output: Option<PathBuf>,
    },
    /// Put a backup in the database's place, and keep the database beside it
    Restore {
        /// A file that `db backup` wrote
        backup: PathBuf,
    },
    /// Delete old fixes, traces, trips, stops and events for good
    Prune(prune::PruneCommand),
    /// Give the file's free space back to the disk, and make an older file wear a card less
    Compact,
    /// Decode the handset's stored replies again, and remake indexes, trips, stops and events
    Rebuild {
        /// Decode only this vehicle's replies again [default: all]
        #[arg(long, value_name = "NAME", env = "TRACKBOX_VEHICLE")]
        vehicle: Option<Vehicle>,
        #[command(flatten)]
        dialect: DialectFlags,
    },
}

impl DbCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings()?;
        let open = || open_store(&settings, Store::open_existing);
        let result = match self {
            // This skips the request for a check below: damage that a restore meets may be in the
            // backup, and not in the database.
            Self::Restore { backup } => return backup::restore(&backup, &settings),
            Self::Check => open().and_then(|store| check(&store)),
            Self::Backup { file, output } => {
                // clap has made sure that exactly one of the two is given.
                let wanted = file.or(output).unwrap_or_default();
                open().and_then(|store| backup::back_up(store, wanted))
            }
            Self::Prune(prune) => open().and_then(|store| prune.run(store, &settings)),
            Self::Compact => open().and_then(compact),
            Self::Rebuild { vehicle, dialect } => {
                let dialect_overrides = dialect.overrides();
                let options = RebuildOptions { settings: &settings, vehicle, dialect_overrides };
                open().and_then(|store| rebuild(store, &options))
            }
        };
        // If the command has met damage, ask the collector to check the file and replace it.
        result.map_err(|error| damage::refer_to_collector(&settings.database, error))
    }
}

fn check(store: &Store) -> Result<Outcome> {
    let report = damage::check(store)?;
    for line in report.flaws.iter().flat_map(|flaw| flaw.lines()) {
        print_line(line)?;
    }
    report.verdict?;
    let fixes = store.spatial().row_count(Layer::Fixes)?;
    print_line(format_args!(
        "{}: ok, {fixes}",
        store.path().display(),
        fixes = counted(fixes, "fix")
    ))?;
    Ok(Outcome::Success)
}

fn compact(mut store: Store) -> Result<Outcome> {
    let path = store.path().to_owned();
    let had_large_pages = store.file().has_large_pages()?;
    let before = HumanBytes(DatabaseFile::bytes_on_disk(&path));
    store.file_mut().compact()?;
    let after = HumanBytes(DatabaseFile::bytes_on_disk(&path));
    print_line(format_args!("compacted {} from {before} to {after}", path.display()))?;
    if had_large_pages {
        print_line("logging to it now writes a third as much")?;
    }
    Ok(Outcome::Success)
}

fn rebuild(store: Store, options: &RebuildOptions) -> Result<Outcome> {
    let Rebuilt { store, has_corrected } =
        maintenance::rebuild::rebuild(store, options, |vehicle, counts| {
            print_line(format_args!(
                "{vehicle}: {} of the handset's records corrected, {} unreadable",
                counts.corrected, counts.unreadable
            ))
        })?;
    let trips = store.lock().spatial().row_count(Layer::Trips)?;
    let stops = store.lock().spatial().row_count(Layer::Stops)?;
    let events = store.lock().spatial().row_count(Layer::Events)?;
    print_line(format_args!(
        "rebuilt the indexes, {trips}, {stops} and {events}",
        trips = counted(trips, "trip"),
        stops = counted(stops, "stop"),
        events = counted(events, "event")
    ))?;
    // Rows that were decoded differently must also change in the export files.
    if has_corrected { correct_copies(&store, options.settings) } else { Ok(Outcome::Success) }
}
