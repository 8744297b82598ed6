//! Applies a correction to the sync server, also to rows that the SQLite file no longer has.
//!
//! A *correction* is the record of an erasure, a rename or a like change to old rows. A *ledger* is
//! a set of corrections in the order in which they apply. A correction finds the rows that it
//! *covers* in three ways:
//!
//! - By *batch*, which is what one process of trackbox stored for one vehicle.
//! - By checksum, for *unattributed* points: those from file format 8 and earlier, which have no
//!   batch. Each checksum is of a stretch of consecutive points.
//! - By the vehicle's name and a period alone, for an erasure that was made on the server or by
//!   format 8.

use std::collections::{BTreeMap, BTreeSet};

use super::selection::{Criterion, RouteRule, Selection, Span};
use super::server::Server;
use super::sql::{AnswerRow, SqlValue, between, bounds, literal, text_array};
use super::state::Repairs;
use super::{boxes, horizon};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Vehicle};
use crate::store::{Action, Checksum, Correction, Ledger, Relocation, Store};

/// The most checksums whose points are fetched in one request.
const CHECKSUMS_PER_REQUEST: usize = 128;

/// A correction in the terms of the server's rows.
pub(super) struct ServerPlan<'a> {
    correction: &'a Correction,
    ledger: &'a Ledger,
    /// Every name under which the server may have rows that the correction covers.
    pub names: BTreeSet<Vehicle>,
    /// The correction's vehicle, and the names that the file's renames link it to. Only under these
    /// names are points tested against the checksums.
    linked_names: BTreeSet<Vehicle>,
    /// Where the covered rows of each batch belong now.
    pub relocations: Vec<Relocation>,
    /// These identify the unattributed points that it covers.
    checksums: Vec<Checksum>,
    /// Whether the file that sends has the correction. Otherwise it is known from the server alone.
    is_in_file: bool,
    /// Whether the correction was made in the file that sends.
    is_own: bool,
}

impl<'a> ServerPlan<'a> {
    /// The plan for the correction that has `number` in the file's log.
    pub fn of_logged(
        store: &Store,
        ledger: &'a Ledger,
        correction: &'a Correction,
        number: i64,
    ) -> Result<Self> {
        let plan = Self::of_foreign(store, ledger, correction)?;
        Ok(Self { checksums: store.corrections().checksums(number)?, is_in_file: true, ..plan })
    }

    /// The plan for a correction that only the server has. The server stores no checksums.
    pub fn of_foreign(
        store: &Store,
        ledger: &'a Ledger,
        correction: &'a Correction,
    ) -> Result<Self> {
        // Only the file's own renames count here. Many boxes may have started under one name, and
        // their renames would link a whole fleet.
        let linked_names = store.corrections().ledger()?.linked_names(&correction.vehicle);
        let mut names = store.corrections().names_of_covered_batches(ledger, correction)?;
        names.extend(linked_names.iter().cloned());
        Ok(Self {
            correction,
            ledger,
            names,
            linked_names,
            relocations: store.corrections().relocations(ledger, correction)?,
            checksums: Vec::new(),
            is_in_file: false,
            is_own: store.identity()? == correction.author,
        })
    }

    /// Corrects the server's rows, and returns the periods whose trips must now be worked out anew.
    /// Applying a plan twice changes nothing.
    pub fn apply(&self, server: &mut Server) -> Result<Repairs> {
        let mut repairs = Repairs::new();
        for name in &self.names {
            let extent = extent_of(server, name, self.correction.period)?;
            // For a rename, `relocate` finds the outdated trips, which are often far fewer.
            if let Some(extent) = extent.filter(|_| self.correction.new_name().is_none()) {
                repairs.push((name.clone(), extent));
            }
            // A reopening only lets an erased period be filled again, and changes no row.
            if self.correction.is_reopening() {
                continue;
            }
            if let Some(extent) = extent {
                self.remove_by_name(server, name)?;
                self.remove_by_checksum(server, name)?;
                repairs.extend(self.relocate(server, name)?);
                promote_conflicts(server, name, extent)?;
                if matches!(self.correction.action, Action::Undo { .. }) {
                    promote_trace_points(server, name, extent)?;
                }
            } else {
                // Without fixes, the vehicle may still have waypoints, routes or traces.
                self.relocate(server, name)?;
            }
        }
        refresh_vehicles(server, &self.names)?;
        Ok(repairs)
    }

    /// Moves or deletes the vehicle's rows whose batches the correction covers.
    fn relocate(&self, server: &mut Server, vehicle: &Vehicle) -> Result<Repairs> {
        let mut repairs = Repairs::new();
        if !server.has_batches() {
            return Ok(repairs);
        }
        // The *owners* of rows are the vehicles that they belong to now: none if they were erased.
        // Rows with the same owners move together.
        let mut by_owners = BTreeMap::<&[_], Selection>::new();
        for Relocation { batch, period, owners } in &self.relocations {
            // These rows stay with this vehicle, and in their batch.
            if matches!(&owners[..], [(owner, None)] if owner == vehicle) {
                continue;
            }
            let selection = by_owners.entry(owners).or_insert_with(|| Selection {
                deleted_routes: if self.correction.is_erasure() {
                    RouteRule::WithAnyMember
                } else {
                    RouteRule::AsUntimedRow
                },
                ..Selection::of_spans(vehicle, Criterion::Batch, Vec::new())
            });
            match period {
                Some(period) => {
                    selection.spans.push(Span { label: batch.clone(), period: *period })
                }
                None => selection.untimed_batches.push(batch.clone()),
            }
        }
        for (owners, selection) in by_owners {
            if let Some(hull) = selection.hull()
                && let Some(extent) = extent_of(server, vehicle, hull)?
            {
                let outdated = match owners {
                    [(owner, _)] if move_trips(server, &selection, extent, owner)? => {
                        // Only the trips at the two ends may join with their neighbours.
                        vec![Period::instant(extent.from), Period::instant(extent.to)]
                    }
                    [(owner, _)] => {
                        horizon::move_old_rows(server, &selection, owner)?;
                        vec![extent]
                    }
                    _ => vec![extent],
                };
                for name in owners.iter().map(|(name, _)| name).chain([vehicle]) {
                    repairs.extend(outdated.iter().map(|&period| (name.clone(), period)));
                }
            }
            selection.move_to(server, owners)?;
            if server.lists_boxes() && selection.hull().is_some() && !owners.is_empty() {
                let follow = |(owner, _): &(Vehicle, _)| boxes::follow_rename(vehicle, owner);
                server.commit(&String::from_iter(owners.iter().map(follow)))?;
            }
        }
        Ok(repairs)
    }

    /// Carries out an erasure that goes by the vehicle's name alone.
    fn remove_by_name(&self, server: &mut Server, vehicle: &Vehicle) -> Result<()> {
        let Correction { action: Action::Erase { barred }, by_name: true, .. } = self.correction
        else {
            return Ok(());
        };
        if *vehicle != self.correction.vehicle {
            return Ok(());
        }
        let criterion = if !self.is_in_file {
            // The erasure was made on the server, by a person who saw which rows would go.
            Criterion::AnyRow
        } else if self.is_own {
            // The erasure was made in this file, by format 8, so it meant rows without a batch.
            Criterion::Unattributed
        } else {
            // Another file's erasure by name does not prove which of the server's rows it meant.
            return Ok(());
        };
        let mut spans = Vec::new();
        for &erased in barred {
            // A period that has since been reopened may hold new rows, which stay.
            let not_reopened = self.ledger.parts_in_force(self.correction, erased);
            spans.extend(
                not_reopened.into_iter().map(|period| Span { label: String::new(), period }),
            );
        }
        Selection::of_spans(vehicle, criterion, spans).delete(server)
    }

    /// Deletes the vehicle's unattributed points that the checksums prove to be covered.
    fn remove_by_checksum(&self, server: &mut Server, vehicle: &Vehicle) -> Result<()> {
        if !self.linked_names.contains(vehicle) {
            return Ok(());
        }
        for layer in Checksum::LAYERS {
            let checksums =
                Vec::from_iter(self.checksums.iter().filter(|checksum| checksum.may_be_in(layer)));
            for checksums in checksums.chunks(CHECKSUMS_PER_REQUEST) {
                let spans = self.matching_spans(server, layer, vehicle, checksums)?;
                if !spans.is_empty() {
                    Selection::of_spans(vehicle, Criterion::Series(layer), spans).delete(server)?;
                }
            }
        }
        Ok(())
    }

    /// The span of each checksum that the server's points match, without any part that has been
    /// reopened since.
    fn matching_spans(
        &self,
        server: &mut Server,
        layer: Layer,
        vehicle: &Vehicle,
        checksums: &[&Checksum],
    ) -> Result<Vec<Span>> {
        let hull = checksums.iter().map(|checksum| checksum.period).reduce(Period::hull);
        let in_hull = between("time", hull.unwrap_or_default());
        let test = format!("vehicle = {} AND {in_hull}", literal(vehicle));
        let unattributed = server.unattributed_test();
        // Nothing is fetched if all of these points have a batch.
        let source = format!(
            "{layer} WHERE {test} AND EXISTS (SELECT FROM {layer} WHERE {test} AND {unattributed})"
        );
        let points = server.download(layer, &source)?;
        if points.is_empty() {
            return Ok(Vec::new());
        }
        let table = server.table(layer);
        let mut matching = Vec::new();
        for checksum in checksums {
            let series = SqlValue::text(&checksum.series);
            let stretch = points
                .iter()
                .filter(|row| layer == Layer::TracePoints || *table.value(row, "origin") == series)
                .filter_map(|row| table.time(row, "time").zip(row.position()))
                .filter(|(time, _)| checksum.period.contains(*time));
            if checksum.matches(stretch) {
                let not_reopened = self.ledger.parts_in_force(self.correction, checksum.period);
                matching.extend(
                    not_reopened
                        .into_iter()
                        .map(|period| Span { label: checksum.series.clone(), period }),
                );
            }
        }
        Ok(matching)
    }
}

/// The part of `period` that the vehicle's fixes, trips and stops on the server span, if any.
pub(super) fn extent_of(
    server: &mut Server,
    vehicle: &Vehicle,
    period: Period,
) -> Result<Option<Period>> {
    let name = literal(vehicle);
    let [from, to] = bounds(period);
    let answer = server.query(&format!(
        "SELECT extract(epoch FROM min(earliest)) AS first, extract(epoch FROM max(latest)) AS last
         FROM (SELECT min(time) AS earliest, max(time) AS latest FROM fixes
               WHERE vehicle = {name} AND time BETWEEN {from} AND {to}
               UNION ALL
               SELECT min(start_time), max(end_time) FROM trips
               WHERE vehicle = {name} AND start_time <= {to} AND end_time >= {from}
               UNION ALL
               SELECT min(start_time), max(end_time) FROM stops
               WHERE vehicle = {name} AND start_time <= {to} AND end_time >= {from}) AS extents"
    ))?;
    let extent = answer.first().map_or(Ok(None), AnswerRow::period)?;
    Ok(extent.and_then(|extent| extent.overlap(period)))
}

/// Gives the trips, stops and events in `period` to `owner` as they are, if all of the old
/// vehicle's fixes there are selected and `owner` has none there. That saves fetching a renamed
/// vehicle's whole history to work them out anew. Returns whether they were moved.
fn move_trips(
    server: &mut Server,
    selection: &Selection,
    period: Period,
    owner: &Vehicle,
) -> Result<bool> {
    let old = literal(selection.vehicle);
    let new = literal(owner);
    let batches = text_array(selection.spans.iter().map(|span| span.label.as_str()));
    let in_period = between("time", period);
    let of_owner = format!("vehicle = {new} AND {in_period}");
    let staying =
        format!("vehicle = {old} AND {in_period} AND (batch_uid = ANY({batches})) IS NOT TRUE");
    if server.has_row(Layer::Fixes, &of_owner)? || server.has_row(Layer::Fixes, &staying)? {
        return Ok(false);
    }
    server.commit(&horizon::move_derived(server, selection.vehicle, period, owner))?;
    Ok(true)
}

/// Where a fix has gone, makes a fix of a *conflict*: a row of the same time that was set aside
/// because it lay far from that fix.
fn promote_conflicts(server: &mut Server, vehicle: &Vehicle, period: Period) -> Result<()> {
    let columns = server.table(Layer::Fixes).column_names();
    let name = literal(vehicle);
    let in_period = between("conflicts.time", period);
    let sql = format!(
        "INSERT INTO fixes ({columns}, geom)
         SELECT DISTINCT ON (time) {columns}, geom
         FROM (SELECT *, 0 AS jump FROM conflicts WHERE vehicle = {name} AND {in_period}) AS candidates
         ORDER BY time, uid
         ON CONFLICT DO NOTHING;

         -- Those that got in are no longer conflicts.
         DELETE FROM conflicts USING fixes
         WHERE conflicts.vehicle = {name} AND fixes.vehicle = {name} AND {in_period}
             AND fixes.time = conflicts.time AND fixes.geom::bytea = conflicts.geom::bytea;"
    );
    server.commit(&sql).map(drop)
}

/// Makes fixes of the trace points that the fixes of an undone import had displaced. The file does
/// that too, but not for the points that it has pruned.
fn promote_trace_points(server: &mut Server, vehicle: &Vehicle, period: Period) -> Result<()> {
    let name = literal(vehicle);
    let in_period = between("time", period);
    let batch = if server.has_batches() { ", batch_uid" } else { "" };
    let sql = format!(
        "INSERT INTO fixes (vehicle, time, origin, jump, altitude_m, speed_mps, geom{batch})
         SELECT DISTINCT ON (time) vehicle, time, 'trace', 0, altitude_m, speed_mps, geom{batch}
         FROM trace_points AS point
         WHERE vehicle = {name} AND {in_period}
             -- A handset without a fix records the position 0, 0.
             AND (ST_X(geom), ST_Y(geom)) <> (0, 0)
             -- As in a file, a receiver's fix within a second makes the point redundant.
             AND NOT EXISTS (SELECT FROM fixes
                             WHERE vehicle = {name} AND origin <> 'trace'
                                 AND time > point.time - interval '1s'
                                 AND time < point.time + interval '1s')
         ORDER BY time, trace_uid
         ON CONFLICT DO NOTHING;"
    );
    server.commit(&sql).map(drop)
}

/// Brings the rows that describe each of the vehicles as a whole in line with its fixes.
pub(super) fn refresh_vehicles(server: &mut Server, vehicles: &BTreeSet<Vehicle>) -> Result<()> {
    let mut sql = String::from_iter(vehicles.iter().map(refresh_vehicle));
    if server.lists_boxes() {
        sql.extend(vehicles.iter().map(boxes::delete_if_gone));
    }
    server.commit(&sql).map(drop)
}

/// SQL that sets the vehicle's row in `vehicles` to its last fix on the server. A vehicle without
/// fixes loses that row. If it has no waypoints either, it also loses its rows in `zones`.
fn refresh_vehicle(vehicle: &Vehicle) -> String {
    let name = literal(vehicle);
    format!(
        "DELETE FROM vehicles WHERE vehicle = {name};

         INSERT INTO vehicles (vehicle, name, last_time, speed_mps, course_deg, geom)
         SELECT vehicle, vehicle, time, speed_mps, course_deg, geom FROM fixes
         WHERE vehicle = {name} AND jump = 0
         ORDER BY time DESC LIMIT 1;

         DELETE FROM zones
         WHERE vehicle = {name}
             AND NOT EXISTS (SELECT FROM fixes WHERE vehicle = {name})
             AND NOT EXISTS (SELECT FROM waypoints WHERE vehicle = {name});"
    )
}
