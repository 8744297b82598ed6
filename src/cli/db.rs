//! `trackbox db`

use std::path::PathBuf;

use clap::Subcommand;

use super::flags::{DialectFlags, Zone, warn_if_unknown};
use super::output::say;
use super::{Global, Outcome, open_store};
use crate::error::{Error, Result};
use crate::export::AtomicFile;
use crate::model::{Timestamp, Vehicle};
use crate::settings::{Moment, Settings};
use crate::store::{Layer, Pruned, Store};
use crate::sync::Target;
use crate::transfer::{last_dialect, redecode, with_learned_rollover};

#[derive(Subcommand)]
pub(super) enum Db {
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
    /// Delete old fixes, traces, trips, stops and events for good
    Prune {
        /// Delete what is older than this: 2025-06-10, or an age such as 365d
        #[arg(long, value_name = "TIME")]
        before: Moment,
        /// Only this vehicle [default: all]
        #[arg(long, value_name = "NAME", env = "TRACKBOX_VEHICLE")]
        vehicle: Option<Vehicle>,
        #[command(flatten)]
        zone: Zone,
    },
    /// Decode the handset's stored replies again, and remake indexes, trips, stops and events
    Rebuild {
        /// Decode only this vehicle's replies again [default: all]
        #[arg(long, value_name = "NAME", env = "TRACKBOX_VEHICLE")]
        vehicle: Option<Vehicle>,
        #[command(flatten)]
        dialect: DialectFlags,
    },
}

impl Db {
    pub fn run(self, global: &Global) -> Result<Outcome> {
        let settings = global.settings()?;
        let mut store = open_store(&settings, Store::open_existing)?;
        match self {
            Self::Check => return check(&store),
            Self::Backup { file, output } => backup(&store, file.or(output).unwrap_or_default())?,
            Self::Prune { before, vehicle, zone } => {
                let before = before.period(zone.or_configured(&settings), Timestamp::now()).from;
                prune(&mut store, &settings, vehicle, before)?;
            }
            Self::Rebuild { vehicle, dialect } => {
                rebuild(&mut store, &settings, vehicle, &dialect)?
            }
        }
        Ok(Outcome::Success)
    }
}

fn check(store: &Store) -> Result<Outcome> {
    let (faults, name) = (store.check()?, store.path().display());
    faults.damage.iter().chain(&faults.stale).flat_map(|fault| fault.lines()).try_for_each(say)?;
    if !faults.damage.is_empty() {
        return Err(Error::new(format!("{name} is damaged"))
            .with_hint("restore a backup, or salvage it with the sqlite3 shell's .recover"));
    }
    if !faults.stale.is_empty() {
        return Err(Error::new(format!("the indexes or statistics of {name} are wrong"))
            .with_hint("run `trackbox db rebuild`"));
    }
    say(format_args!("{name}: ok, {} fixes", store.statistics(Layer::Fixes)?.0))
        .map(|()| Outcome::Success)
}

fn backup(store: &Store, mut path: PathBuf) -> Result<()> {
    if path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/") {
        path.push(store.path().file_name().unwrap_or_default());
    }
    let file = AtomicFile::create(&path, store.path())?;
    let cannot = |error: Error| error.within(format_args!("cannot back up to {}", path.display()));
    // That log would be taken for the new file's, and ruin it.
    if Store::companion(&path, "-wal").exists() {
        return Err(cannot(
            Error::new("a database of that name is in use")
                .with_hint("close it, or choose another name"),
        ));
    }
    store
        .copy_to(file.draft_path().ok_or_else(|| cannot(Error::new("it is not a file")))?)
        .map_err(cannot)?;
    file.commit()?;
    say(format_args!("backed up to {}", path.display()))
}

fn prune(
    store: &mut Store,
    settings: &Settings,
    only: Option<Vehicle>,
    before: Timestamp,
) -> Result<()> {
    warn_if_unknown(store, only.as_ref())?;
    if let Some(sync) = &settings.sync {
        let follower = Target::new(sync)?.follower();
        store.write(|writer| writer.follow(&follower, &Layer::ALL))?;
    }
    let mut pruned = Pruned::default();
    for vehicle in only.map_or_else(|| store.vehicles(), |one| Ok(vec![one]))? {
        while store.prune_some(&vehicle, before, &mut pruned)? {}
    }
    say(format_args!("deleted {} rows from before {before}", pruned.rows.values().sum::<u64>()))?;
    pruned.rows.iter().try_for_each(|(layer, rows)| say(format_args!("  {layer}: {rows}")))?;
    for (vehicle, time) in pruned.held_back {
        say(format_args!(
            "{vehicle}: kept all from {time} on, which is unsent; run `trackbox sync` first, \
             or `trackbox sync --forget`"
        ))?;
    }
    Ok(())
}

fn rebuild(
    store: &mut Store,
    settings: &Settings,
    only: Option<Vehicle>,
    flags: &DialectFlags,
) -> Result<()> {
    crate::handset::Dialect::default().set_all(&flags.settings())?;
    store.rebuild()?;
    for vehicle in store
        .pulled_vehicles()?
        .iter()
        .filter(|vehicle| only.as_ref().is_none_or(|only| only == *vehicle))
    {
        // Without a settings file, a correction that was made with a flag must not be undone.
        let mut dialect = if settings.file.is_some() {
            settings.dialect_of(vehicle)
        } else {
            last_dialect(store, vehicle)?
        };
        dialect.set_all(&[settings.dialect_from_environment.clone(), flags.settings()].concat())?;
        let dialect = with_learned_rollover(store, vehicle, dialect)?;
        let result = redecode(store, vehicle, &dialect)?;
        say(format_args!(
            "{vehicle}: {} of the handset's records corrected, {} unreadable",
            result.corrected, result.unreadable
        ))?;
    }
    store.catch_up()?;
    let [trips, stops, events] =
        [Layer::Trips, Layer::Stops, Layer::Events].map(|layer| store.statistics(layer));
    say(format_args!(
        "rebuilt the indexes, {} trips, {} stops and {} events",
        trips?.0, stops?.0, events?.0
    ))
}
