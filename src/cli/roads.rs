//! `trackbox roads`: makes, describes or removes the database's roads file.

use std::path::{Path, PathBuf};

use clap::Subcommand;

use super::output::{print_json, print_line, progress_bar};
use super::vehicles::{open_existing_for_writing, open_or_create};
use super::zones::catch_up;
use super::{GlobalFlags, Outcome};
use crate::error::{Error, Result};
use crate::export::AtomicFile;
use crate::plural::counted;
use crate::roads::{self, CREDIT, RoadsFile, Summary};
use crate::settings::Settings;
use crate::store::{DatabaseFile, Store};

const PROGRESS_STEPS: u64 = 1000;

#[derive(Subcommand)]
pub(super) enum RoadsCommand {
    /// Take the roads and addresses of an OpenStreetMap extract, in the place of any earlier ones
    Import {
        #[arg(value_name = "EXTRACT.osm.pbf")]
        extract: PathBuf,
    },
    /// Show what the roads file has
    Info {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Delete the roads file, and go back to straight lines without addresses
    Remove,
}

impl RoadsCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings()?;
        match self {
            Self::Import { extract } => import(&extract, &settings),
            Self::Info { json } => info(json, &settings),
            Self::Remove => remove(&settings),
        }
    }
}

fn import(extract: &Path, settings: &Settings) -> Result<Outcome> {
    let path = DatabaseFile::roads(&settings.database);
    let mut file = AtomicFile::create(&path, &settings.database)?;
    let bar = progress_bar(PROGRESS_STEPS, "{percent}%");
    let mut show = |share: f64| bar.set_position((share * PROGRESS_STEPS as f64) as u64);
    let imported = roads::import(extract, &mut file, &mut show);
    bar.finish_and_clear();
    let summary = imported.map_err(|error| error.within("no roads were imported"))?;

    let store = open_or_create(settings)?;
    let before = store.lock().trip_totals()?;
    file.commit()?;
    describe(&path, &summary)?;
    catch_up(&store)?;

    let after = store.lock().trip_totals()?;
    if after.count > 0 {
        let unit = settings.units.distance();
        print_line(format_args!(
            "trips on this map: {} of {}; the mileage of all was {:.1} {name}, and is now {:.1} {name}",
            after.on_map,
            after.count,
            before.mileage_m / unit.in_si,
            after.mileage_m / unit.in_si,
            name = unit.name
        ))?;
        if after.on_map == 0 {
            tracing::warn!("no trip lies on this map; is the extract of the right region?");
        }
    }
    Ok(Outcome::Success)
}

fn info(as_json: bool, settings: &Settings) -> Result<Outcome> {
    let store = Store::open_existing(&settings.database)?;
    let path = DatabaseFile::roads(&settings.database);
    if let Some(problem) = store.roads_problem()? {
        return Err(problem);
    }
    let summary = path.exists().then(|| RoadsFile::open(&path)).transpose()?.map(|it| it.summary);
    match summary {
        _ if as_json => print_json(&summary)?,
        Some(summary) => describe(&path, &summary)?,
        None => {
            print_line("there are no roads; `trackbox roads import EXTRACT.osm.pbf` adds them")?
        }
    }
    Ok(Outcome::Success)
}

fn describe(path: &Path, summary: &Summary) -> Result<()> {
    let Summary { extract, roads, turn_restrictions, addresses, towns, .. } = summary;
    let [west, south, east, north] = summary.bbox;
    let megabytes =
        path.metadata().map_err(|cause| Error::file("read", path, cause))?.len() as f64 / 1e6;
    print_line(format_args!("{} ({megabytes:.2} MB), from {extract}:", path.display()))?;
    print_line(format_args!(
        "  roads: {roads}, with {}",
        counted(*turn_restrictions, "turn restriction")
    ))?;
    print_line(format_args!("  addresses: {addresses}"))?;
    print_line(format_args!("  towns: {towns}"))?;
    print_line(format_args!(
        "  latitude {south:.3} to {north:.3}, longitude {west:.3} to {east:.3}"
    ))?;
    print_line(format_args!("  {CREDIT}"))
}

fn remove(settings: &Settings) -> Result<Outcome> {
    let store = open_existing_for_writing(settings)?;
    let path = DatabaseFile::roads(&settings.database);
    if !path.exists() && !store.lock().has_used_roads()? {
        return print_line("there are no roads").map(|()| Outcome::Success);
    }
    // Within the transaction, so that no other process finds the file lost.
    store.write(|writer| {
        if path.exists() {
            std::fs::remove_file(&path).map_err(|cause| Error::file("delete", &path, cause))?;
        }
        writer.trips().give_up_roads()
    })?;
    print_line("removed the roads")?;
    catch_up(&store)
}
