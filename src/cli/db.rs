//! `trackbox db`

use std::path::PathBuf;

use clap::Subcommand;
use indicatif::HumanBytes;

use super::corrections::pass_on;
use super::flags::DialectFlags;
use super::output::say;
use super::{Global, Outcome, backup, open_store, prune};
use crate::collector::report_damage;
use crate::error::{Error, Kind, Result};
use crate::layer::Layer;
use crate::model::Vehicle;
use crate::settings::Settings;
use crate::store::{DAMAGE_HINT, SharedStore, Store};
use crate::transfer::{last_dialect, redecode, with_learned_rollover};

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
    pub fn run(self, global: &Global) -> Result<Outcome> {
        let settings = global.settings()?;
        let open = || open_store(&settings, Store::open_existing);
        let result = match self {
            Self::Restore { backup } => {
                return backup::restore(&backup, &settings);
            }
            Self::Check => open().and_then(|store| check(&store)),
            Self::Backup { file, output } => {
                open().and_then(|store| backup::back_up(store, file.or(output).unwrap_or_default()))
            }
            Self::Prune(prune) => open().and_then(|store| prune.run(store, &settings)),
            Self::Compact => open().and_then(compact),
            Self::Rebuild { vehicle, dialect } => {
                match open().and_then(|store| rebuild(store, &settings, vehicle, &dialect)) {
                    Ok(outcome) => return Ok(outcome),
                    Err(error) => Err(error),
                }
            }
        };
        result.map(|()| Outcome::Success).map_err(|error| {
            if error.kind() == Kind::Damaged && report_damage(&settings.database) {
                return error.with_hint(format!(
                    "its collector will set it aside and salvage it; without one, {DAMAGE_HINT}"
                ));
            }
            error
        })
    }
}

fn check(store: &Store) -> Result<()> {
    let (flaws, name) = (store.check()?, store.path().display());
    flaws.damage.iter().chain(&flaws.stale).flat_map(|flaw| flaw.lines()).try_for_each(say)?;
    if !flaws.damage.is_empty() {
        return Err(Error::new(format!("{name} is damaged"))
            .with_hint(DAMAGE_HINT)
            .of_kind(Kind::Damaged));
    }
    if !flaws.stale.is_empty() {
        return Err(Error::new(format!("the indexes or statistics of {name} are wrong"))
            .with_hint("run `trackbox db rebuild`"));
    }
    say(format_args!("{name}: ok, {} fixes", store.statistics(Layer::Fixes)?.0))
}

fn compact(mut store: Store) -> Result<()> {
    let (path, had_large_pages) = (store.path().to_owned(), store.has_large_pages()?);
    let before = HumanBytes(Store::bytes_on_disk(&path));
    store.compact()?;
    let after = HumanBytes(Store::bytes_on_disk(&path));
    say(format_args!("compacted {} from {before} to {after}", path.display()))?;
    if had_large_pages {
        say("logging to it now writes a third as much")?;
    }
    Ok(())
}

fn rebuild(
    mut store: Store,
    settings: &Settings,
    only: Option<Vehicle>,
    flags: &DialectFlags,
) -> Result<Outcome> {
    crate::handset::Dialect::default().set_all(&flags.settings())?;
    store.rebuild()?;
    let known = store.last_applied()?;
    let (pulled, store) = (store.pulled_vehicles()?, SharedStore::new(store));
    for vehicle in pulled.iter().filter(|vehicle| only.as_ref().is_none_or(|only| only == *vehicle))
    {
        // Without a settings file, a correction that was made with a flag must not be undone.
        let mut dialect = if settings.file.is_some() {
            settings.dialect_of(vehicle)
        } else {
            last_dialect(&store.lock(), vehicle)?
        };
        dialect.set_all(&[settings.dialect_from_environment.clone(), flags.settings()].concat())?;
        let dialect = with_learned_rollover(&store.lock(), vehicle, dialect)?;
        let result = redecode(&store, vehicle, &dialect)?;
        say(format_args!(
            "{vehicle}: {} of the handset's records corrected, {} unreadable",
            result.corrected, result.unreadable
        ))?;
        let horizon = store.lock().horizon(vehicle)?;
        if let Some(horizon) = horizon.filter(|_| result.corrected > 0) {
            tracing::warn!(
                "{vehicle}: traces from before {horizon} were pruned, so they stay as they were \
                 first read in exports, other files and servers; erase them if they are wrong"
            );
        }
    }
    store.catch_up()?;
    let [trips, stops, events] =
        [Layer::Trips, Layer::Stops, Layer::Events].map(|layer| store.lock().statistics(layer));
    say(format_args!(
        "rebuilt the indexes, {} trips, {} stops and {} events",
        trips?.0, stops?.0, events?.0
    ))?;
    let has_corrected = store.lock().last_applied()? > known;
    if has_corrected { pass_on(&store, settings) } else { Ok(Outcome::Success) }
}
