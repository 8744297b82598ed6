//! Carries out a correction on the server, also for the rows that the file no longer has.
//!
//! The server keeps every correction in its table `corrections`. So a file that sends covered rows
//! without knowing of one, such as a restored backup, learns of it and carries it out again.

use std::collections::{BTreeMap, BTreeSet};

use tokio_postgres::error::SqlState;

use super::rows::{Cell, array, bounds, literal};
use super::selection::{Proof, Selection, between};
use super::server::{Server, number, text, time};
use crate::error::Result;
use crate::layer::{Layer, Type};
use crate::model::{Period, Vehicle};
use crate::store::{Action, Checksum, Correction, Ledger, Leftover, Relocation, Store};

/// The checksums whose points are fetched in one answer.
const CHECKSUMS: usize = 128;

/// The periods whose trips are to be repaired, each with its vehicle.
pub(super) type Repairs = Vec<(Vehicle, Period)>;

/// The SQL for the server's corrections of these vehicles.
pub(super) fn of_vehicles(names: &BTreeSet<Vehicle>) -> String {
    let names = Vec::from_iter(names.iter().map(|name| Cell::text(name.as_str())));
    format!("FROM corrections WHERE vehicle=ANY({})", array(Type::Text, &names))
}

/// The server's corrections of these vehicles, and of the names that those have been given.
pub(super) fn fetch(server: &mut Server, names: &BTreeSet<Vehicle>) -> Result<Vec<Correction>> {
    let mut names = names.clone();
    while server.keeps_corrections {
        let answer = server.link.ask(&format!("SELECT id, record {}", of_vehicles(&names)))??;
        let mut found = BTreeMap::new();
        for row in &answer {
            let id = text(row, "id").unwrap_or_default();
            match serde_json::from_str::<Correction>(text(row, "record").unwrap_or_default()) {
                Ok(correction) => drop(found.insert(id, correction)),
                Err(cause) => tracing::warn!(
                    "the server's correction {id:?} cannot be read ({cause}); upgrade trackbox"
                ),
            }
        }
        let known = names.len();
        names.extend(found.values().filter_map(Correction::new_name).cloned());
        if names.len() == known {
            return Ok(found.into_values().collect());
        }
    }
    Ok(Vec::new())
}

/// Adds the correction to the server's.
pub(super) fn store(server: &mut Server, correction: &Correction) -> Result<()> {
    if !server.keeps_corrections {
        return Ok(());
    }
    let record = serde_json::to_string(correction)?;
    let values = [correction.vehicle.as_str(), &correction.id, &record]
        .map(|text| Cell::text(text).literal());
    let sql =
        format!("INSERT INTO corrections VALUES({}) ON CONFLICT DO NOTHING", values.join(","));
    match server.link.ask(&sql)? {
        // A role that may not send the vehicle has sent none of its rows either.
        Err(refusal) if refusal.code() == Some(&SqlState::INSUFFICIENT_PRIVILEGE) => Ok(()),
        answer => Ok(answer.map(drop)?),
    }
}

/// A correction in the terms of the server's rows.
pub(super) struct Plan<'a> {
    pub correction: &'a Correction,
    /// Every name under which the server may have rows that it covers.
    pub names: BTreeSet<Vehicle>,
    pub relocations: Vec<Relocation>,
    /// The names under which unattributed points are tested against the checksums.
    pub linked_names: BTreeSet<Vehicle>,
    pub checksums: Vec<Checksum>,
    /// What has not been reopened of its period.
    pub closed: Vec<Period>,
    /// For an erasure that goes by the vehicle's name alone: the periods, and which rows it takes.
    pub by_name: Option<(Vec<Period>, bool)>,
}

impl<'a> Plan<'a> {
    /// `number` is the correction's in the file, if it has it.
    pub fn of(
        store: &Store,
        ledger: &Ledger,
        correction: &'a Correction,
        number: Option<i64>,
    ) -> Result<Self> {
        let mut by_name = None;
        if let (Action::Erase { barred }, true) = (&correction.action, correction.by_name) {
            let periods = barred.iter().flat_map(|&period| ledger.still_closed(correction, period));
            // One that the file does not have was made on the server, by a person who saw its rows.
            let takes_all = number.is_none();
            by_name = Some((periods.collect(), takes_all)).filter(|_| {
                takes_all || store.identity().is_ok_and(|own| own == correction.author)
            });
        }
        Ok(Self {
            correction,
            names: store.names_touched(ledger, correction)?,
            relocations: store.relocations(ledger, correction)?,
            linked_names: ledger.linked_names(&correction.vehicle),
            checksums: number.map_or(Ok(Vec::new()), |number| store.checksums(number))?,
            closed: ledger.still_closed(correction, correction.period),
            by_name,
        })
    }

    /// Corrects the server's rows, and returns the periods in which that outdates their trips.
    /// Doing it again changes nothing.
    pub fn apply(&self, server: &mut Server) -> Result<Repairs> {
        let mut repairs = Repairs::new();
        let period = self.correction.period;
        for name in &self.names {
            let Some(stored) = extent_of(server, name, period)? else {
                // It may still have waypoints, routes or traces.
                self.relocate(server, name, &mut Repairs::new())?;
                continue;
            };
            if self.correction.new_name().is_none() {
                repairs.push((name.clone(), stored));
            }
            if !matches!(self.correction.action, Action::Reopen { .. }) {
                self.remove_unattributed(server, name)?;
                self.relocate(server, name, &mut repairs)?;
                promote_conflicts(server, name, stored)?;
            }
        }
        server.commit(&String::from_iter(self.names.iter().map(place_vehicle)))?;
        Ok(repairs)
    }

    fn relocate(
        &self,
        server: &mut Server,
        vehicle: &Vehicle,
        repairs: &mut Repairs,
    ) -> Result<()> {
        if !server.has_batches() || matches!(self.correction.action, Action::Reopen { .. }) {
            return Ok(());
        }
        let mut groups = BTreeMap::<&[Vehicle], Selection>::new();
        for Relocation { batch, period, vehicles } in &self.relocations {
            if vehicles[..] != *std::slice::from_ref(vehicle) {
                let new =
                    || Selection { vehicle, proof: Proof::Batch, periods: vec![], untimed: vec![] };
                let selection = groups.entry(vehicles).or_insert_with(new);
                match period {
                    Some(period) => selection.periods.push((batch.clone(), *period)),
                    None => selection.untimed.push(batch.clone()),
                }
            }
        }
        for (owners, selection) in groups {
            let stored =
                selection.hull().map_or(Ok(None), |hull| extent_of(server, vehicle, hull))?;
            if let Some(stored) = stored {
                let outdated = match owners {
                    [owner] if move_trips(server, &selection, stored, owner)? => {
                        vec![Period::instant(stored.from), Period::instant(stored.to)]
                    }
                    _ => vec![stored],
                };
                for name in owners.iter().chain([vehicle]) {
                    repairs.extend(outdated.iter().map(|&period| (name.clone(), period)));
                }
            }
            selection.give_to(server, owners, self.correction.is_erasure())?;
        }
        Ok(())
    }

    fn remove_unattributed(&self, server: &mut Server, vehicle: &Vehicle) -> Result<()> {
        if let Some((periods, takes_all)) =
            self.by_name.as_ref().filter(|_| *vehicle == self.correction.vehicle)
        {
            let proof = if *takes_all { Proof::Nothing } else { Proof::Unattributed };
            let periods = periods.iter().map(|&period| (String::new(), period)).collect();
            Selection { vehicle, proof, periods, untimed: vec![] }.give_to(server, &[], true)?;
        }
        if !self.linked_names.contains(vehicle) {
            return Ok(());
        }
        for layer in Checksum::LAYERS {
            let all =
                Vec::from_iter(self.checksums.iter().filter(|checksum| checksum.may_be_in(layer)));
            for some in all.chunks(CHECKSUMS) {
                let periods = self.matching_runs(server, (layer, vehicle), some)?;
                if !periods.is_empty() {
                    let proof = Proof::Series(layer);
                    Selection { vehicle, proof, periods, untimed: vec![] }.give_to(
                        server,
                        &[],
                        true,
                    )?;
                }
            }
        }
        Ok(())
    }

    /// The series and periods of those runs that the server has exactly, if it has unattributed points
    /// among them.
    fn matching_runs(
        &self,
        server: &mut Server,
        (layer, vehicle): (Layer, &Vehicle),
        checksums: &[&Checksum],
    ) -> Result<Vec<(String, Period)>> {
        let hull = checksums.iter().map(|checksum| checksum.period).reduce(Period::hull);
        let test = format!(
            "vehicle={} AND {}",
            literal(vehicle),
            between("time", hull.unwrap_or_default())
        );
        let unattributed = server.is_unattributed();
        let source = format!(
            "{layer} WHERE {test} AND EXISTS(SELECT FROM {layer} WHERE {test} AND {unattributed})"
        );
        let table = server.table(layer);
        let points = table.download(&mut server.link, &source)?;
        let mut matching = Vec::new();
        for checksum in checksums {
            let series = Cell::text(&checksum.series);
            let of_series = points
                .iter()
                .filter(|row| layer == Layer::TracePoints || *table.cell(row, "origin") == series);
            let run = of_series.filter_map(|row| table.time(row, "time").zip(row.position()));
            if !points.is_empty()
                && checksum.matches(run.filter(|(time, _)| checksum.period.contains(*time)))
            {
                let closed = self.closed.iter().filter_map(|part| part.overlap(checksum.period));
                matching.extend(closed.map(|period| (checksum.series.clone(), period)));
            }
        }
        Ok(matching)
    }
}

/// What the vehicle's fixes, trips and stops on the server span of `period`, if anything.
pub(super) fn extent_of(
    server: &mut Server,
    vehicle: &Vehicle,
    period: Period,
) -> Result<Option<Period>> {
    let name = literal(vehicle);
    let [from, to] = bounds(period);
    let lasting = |layer| {
        format!(
            "SELECT min(start_time), max(end_time) FROM {layer} WHERE vehicle={name} AND start_time<={to} AND end_time>={from}"
        )
    };
    let answer = server.link.ask(&format!(
        "SELECT extract(epoch FROM min(first)) AS first, extract(epoch FROM max(last)) AS last FROM (\
             SELECT min(time) AS first, max(time) AS last FROM fixes WHERE vehicle={name} AND {} \
             UNION ALL {} UNION ALL {}) extents",
        between("time", period),
        lasting(Layer::Trips),
        lasting(Layer::Stops),
    ))??;
    let read = |row| Some(Period { from: time(row, "first")?, to: time(row, "last")? });
    Ok(answer.first().and_then(read).and_then(|stored| stored.overlap(period)))
}

/// Gives the trips, stops and events in `period` to `owner` as they are, if all of the vehicle's fixes
/// there are selected and the owner has none. This spares fetching a renamed vehicle's whole history.
fn move_trips(
    server: &mut Server,
    selection: &Selection,
    period: Period,
    owner: &Vehicle,
) -> Result<bool> {
    let (old, new) = (literal(selection.vehicle), literal(owner));
    let batches = Vec::from_iter(selection.periods.iter().map(|(uid, _)| Cell::text(uid)));
    let fixes = format!("SELECT 1 FROM fixes WHERE {} AND vehicle", between("time", period));
    for others in [
        format!("={new}"),
        format!("={old} AND (batch_uid=ANY({})) IS NOT TRUE", array(Type::Text, &batches)),
    ] {
        if !server.link.ask(&format!("{fixes}{others} LIMIT 1"))??.is_empty() {
            return Ok(false);
        }
    }
    let mut sql = String::new();
    for layer in Layer::DERIVED {
        let rows = format!("vehicle={old} AND {}", between(layer.start_column(), period));
        sql += &server.table(layer).copy_to(&Cell::text(owner.as_str()), &rows);
        sql += &format!("DELETE FROM {layer} WHERE {rows};");
    }
    server.commit(&sql).map(|_| true)
}

/// Lets conflicts take the place of the fixes that have gone.
fn promote_conflicts(server: &mut Server, vehicle: &Vehicle, period: Period) -> Result<()> {
    let columns = server.table(Layer::Fixes).column_names();
    let (name, in_period) = (literal(vehicle), between("conflicts.time", period));
    server
        .commit(&format!(
            "INSERT INTO fixes({columns},geom) \
                 SELECT DISTINCT ON(time) {columns},geom \
                 FROM (SELECT *, 0 jump FROM conflicts WHERE vehicle={name} AND {in_period}) unopposed \
                 ORDER BY time, uid ON CONFLICT DO NOTHING;\
             DELETE FROM conflicts USING fixes \
                 WHERE conflicts.vehicle={name} AND fixes.vehicle={name} AND {in_period} \
                     AND fixes.time=conflicts.time AND fixes.geom::bytea=conflicts.geom::bytea;"
        ))
        .map(drop)
}

/// SQL that puts the vehicle where its last fix on the server is. Without any, it leaves the map, and
/// its copies of the zones go too.
pub(super) fn place_vehicle(vehicle: &Vehicle) -> String {
    let name = literal(vehicle);
    format!(
        "DELETE FROM vehicles WHERE vehicle={name};\
         INSERT INTO vehicles(vehicle,name,last_time,speed_mps,course_deg,geom) \
             SELECT vehicle,vehicle,time,speed_mps,course_deg,geom FROM fixes \
             WHERE vehicle={name} AND jump=0 ORDER BY time DESC LIMIT 1;\
         DELETE FROM zones WHERE vehicle={name} AND NOT EXISTS(SELECT FROM fixes WHERE vehicle={name}) \
             AND NOT EXISTS(SELECT FROM waypoints WHERE vehicle={name});"
    )
}

/// What a person should know of the fixes that the correction has left on the server.
pub(super) fn left_by(
    server: &mut Server,
    store: &Store,
    ledger: &Ledger,
    correction: &Correction,
) -> Result<Option<String>> {
    let mut left = ledger.erasures_evaded_by(correction);
    for Leftover { vehicle, period, is_unattributed } in store.leftovers_of(ledger, correction)? {
        let new_name = correction.new_name();
        // Another vehicle has taken the old name.
        if new_name.is_some() && store.vehicles()?.contains(&vehicle) {
            continue;
        }
        let answer = server.link.ask(&format!(
            "SELECT count(*) FROM fixes WHERE vehicle={} AND {} AND {}",
            literal(&vehicle),
            between("time", period),
            if is_unattributed { server.is_unattributed() } else { "true" }
        ))??;
        let count = answer.first().and_then(|row| number::<u64>(row, "count"));
        let (Some(count @ 1..), Period { from, to }) = (count, period) else { continue };
        left.push(match new_name {
            Some(new) => format!(
                "{count} fixes stay under \"{vehicle}\", since an earlier version sent them without \
                 noting where they came from, and this file does not have them; if they are those of \
                 \"{new}\", merge a backup that has them, rename it again and sync"
            ),
            None => format!(
                "{count} fixes of \"{vehicle}\" in an erased period stay, since they are not known to be \
                 the ones that were erased; to remove them too, run `trackbox erase --db URL --vehicle \
                 \"{vehicle}\" --from {from} --to {to}` with the server's URL"
            ),
        });
    }
    Ok((!left.is_empty()).then(|| left.join("; ")))
}
