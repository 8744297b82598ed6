//! Builds an *upload*: one transaction on the sync server, with the changes of as many layers as
//! fit.
//!
//! Trips, stops and events are *derived* from fixes. Where the server has other fixes than the
//! SQLite file, the file's derived rows would be wrong there. They are then left out, and a
//! *repair* is scheduled, which works them out from the server's fixes.

use std::collections::BTreeMap;

use super::lines;
use super::rows::{Row, collecting};
use super::server::Server;
use super::sql::{SqlValue, text_array};
use super::state::{ForeignCorrection, Repairs};
use super::summary::PeriodSummary;
use super::tables::{DeletedRow, ServerTable};
use crate::error::Result;
use crate::layer::{Layer, Shape};
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::{Consumer, Cursor, Store, digest};

/// When the size of an upload is reckoned, a row with a line counts as this many points.
const LINE_POINTS: u32 = 100;

/// What an upload is made from.
pub(super) struct UploadSource<'a> {
    pub store: &'a Store,
    /// The name under which the file tracks what this server has been sent.
    pub consumer: Consumer,
    /// The corrections, such as erasures and renames, that the server has and the file does not.
    pub foreign: &'a [ForeignCorrection],
    /// Whether a trip or stop that is still going on is worth a repair. It changes every minute,
    /// and is repaired anyway when it ends.
    pub repairs_ongoing: bool,
}

/// What one transaction is to send, and what the file is to store once the server has committed it.
#[derive(Default)]
pub(super) struct Upload {
    /// The statements for all but the new and changed fixes and conflicts.
    pub sql: String,
    /// New and changed fixes. They are kept apart because the server may have fixes of the same
    /// times.
    pub fixes: Vec<Row>,
    /// Rows of the layer `conflicts`, which are sent after the fixes.
    pub conflicts: Vec<Row>,
    /// How many rows are sent or deleted in each layer.
    pub counts: BTreeMap<Layer, u64>,
    /// How far this upload gets in each layer's log of changes.
    pub cursors: Vec<(Layer, Cursor)>,
    /// By layer name: the digest of each [`WholeLayer`] in this upload.
    pub digests: BTreeMap<String, String>,
    pub repairs: Repairs,
    /// The ids of those of [`UploadSource::foreign`] that may cover some of these rows, and so must
    /// be applied again.
    pub touched_corrections: Vec<String>,
}

/// A layer without a log of changes, which is sent whole: the vehicles or the zones.
pub(super) struct WholeLayer {
    layer: Layer,
    /// The SQL that runs before `upsert`.
    deletion: String,
    upsert: String,
    count: u64,
}

impl WholeLayer {
    /// `None` if the layer is as it was last sent. `sent` has the digests of that time, by layer
    /// name.
    pub fn if_changed(
        layer: Layer,
        store: &Store,
        sent: &BTreeMap<String, String>,
    ) -> Result<Option<Self>> {
        let table = ServerTable::of(layer);
        let mut rows = Vec::new();
        let deletion = if layer == Layer::Zones {
            let vehicles = store.layers().vehicles()?;
            rows = zone_rows(store, &vehicles)?;
            let names = text_array(vehicles.iter().map(Vehicle::as_str));
            format!("DELETE FROM zones WHERE vehicle = ANY({names});")
        } else {
            store.layers().all_rows(layer, &table.columns, &mut collecting(&mut rows))?;
            rows.iter().map(|row| delete_if_misplaced(row.vehicle())).collect()
        };
        let whole = Self { layer, deletion, upsert: table.upsert(&rows), count: rows.len() as u64 };
        let is_unchanged = match sent.get(layer.name()) {
            Some(digest) => *digest == whole.digest(),
            // A file that has never had zones must not delete those that other files have sent for
            // its vehicles.
            None => rows.is_empty(),
        };
        Ok((!is_unchanged).then_some(whole))
    }

    fn digest(&self) -> String {
        digest(&self.upsert)
    }
}

/// The file's zones, once for each of `vehicles`. Zones that share a name are numbered from 1.
fn zone_rows(store: &Store, vehicles: &[Vehicle]) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    let mut counts = BTreeMap::new();
    for zone in store.records().zones()? {
        let seq = counts.entry(zone.name.clone()).or_insert(0);
        *seq += 1;
        let area = zone.area.into();
        for vehicle in vehicles {
            let values = vec![
                SqlValue::text(vehicle.as_str()),
                SqlValue::text(&zone.name),
                SqlValue::Number(f64::from(*seq)),
                zone.speed_limit_kmh.map_or(SqlValue::Null, SqlValue::Number),
            ];
            rows.push(Row::new(values, Some(&area))?);
        }
    }
    Ok(rows)
}

/// SQL that deletes the vehicle's row in `vehicles` if its time is in the future, or if its fix has
/// since been flagged as a *jump*, a place that the vehicle cannot have reached. An upsert would
/// leave that row, since it never replaces a later time with an earlier one.
fn delete_if_misplaced(vehicle: &SqlValue) -> String {
    let name = vehicle.literal();
    format!(
        "DELETE FROM vehicles
         WHERE vehicle = {name}
             AND (last_time > now() + '1 day'
                 OR EXISTS (SELECT FROM fixes WHERE vehicle = {name} AND time = last_time AND jump = 1));"
    )
}

/// One vehicle's changes in one layer.
#[derive(Default)]
struct VehicleChanges {
    deleted: Vec<DeletedRow>,
    rows: Vec<Row>,
}

impl Upload {
    pub fn add_whole(&mut self, whole: WholeLayer) {
        self.digests.insert(whole.layer.name().into(), whole.digest());
        self.counts.insert(whole.layer, whole.count);
        self.sql.extend([whole.deletion, whole.upsert]);
    }

    /// Adds as many of the layer's changes as `points_left` allows, and subtracts their points from
    /// it. Returns whether the layer has no further changes.
    pub fn add_changes(
        &mut self,
        server: &mut Server,
        source: &UploadSource,
        layer: Layer,
        points_left: &mut u32,
    ) -> Result<bool> {
        let table = server.table(layer);
        let is_line = layer.describe().shape == Shape::Line;
        let points_per_row = if is_line { LINE_POINTS } else { 1 };
        let mut rows = Vec::new();
        let changes = source.store.change_log().changes_after(
            source.store.change_log().cursor(&source.consumer, layer)?,
            layer,
            &table.columns,
            points_left.div_ceil(points_per_row),
            &mut collecting(&mut rows),
        )?;
        let Some(cursor) = changes.cursor else { return Ok(true) };
        let count = rows.len() + changes.deleted.len();
        *points_left = points_left.saturating_sub(count as u32 * points_per_row);
        self.cursors.push((layer, cursor));
        self.counts.insert(layer, count as u64);

        let mut by_vehicle = BTreeMap::<Vehicle, VehicleChanges>::new();
        for deletion in &changes.deleted {
            let row = table.deleted_row(deletion)?;
            by_vehicle.entry(row.vehicle().to_vehicle()?).or_default().deleted.push(row);
        }
        for row in rows {
            by_vehicle.entry(row.vehicle().to_vehicle()?).or_default().rows.push(row);
        }
        if !layer.is_derived() {
            for (vehicle, changes) in &by_vehicle {
                self.note_touched_corrections(source, &table, vehicle, &changes.rows);
            }
        }
        if layer.is_derived() || is_line {
            self.compare_with_server(server, source, &table, &mut by_vehicle)?;
        }
        for VehicleChanges { deleted, rows } in by_vehicle.into_values() {
            self.sql += &table.delete(&deleted);
            match layer {
                Layer::Fixes => self.fixes.extend(rows),
                Layer::Conflicts => self.conflicts.extend(rows),
                _ => self.sql += &table.upsert(&rows),
            }
        }
        Ok(changes.is_last)
    }

    /// Adds to `touched_corrections` those that may cover one of the vehicle's `rows`.
    fn note_touched_corrections(
        &mut self,
        source: &UploadSource,
        table: &ServerTable,
        vehicle: &Vehicle,
        rows: &[Row],
    ) {
        for foreign in source.foreign.iter().filter(|foreign| foreign.vehicles.contains(vehicle)) {
            let may_be_covered = |row| {
                table.period(row).is_none_or(|period| period.overlap(foreign.period).is_some())
            };
            if rows.iter().any(may_be_covered) {
                self.touched_corrections.push(foreign.id.clone());
            }
        }
    }

    /// Asks the server, in one request, what it already has. Then drops from each line the first
    /// points that the server has, and leaves out the derived rows that would not be true to the
    /// server's fixes.
    fn compare_with_server(
        &mut self,
        server: &mut Server,
        source: &UploadSource,
        table: &ServerTable,
        by_vehicle: &mut BTreeMap<Vehicle, VehicleChanges>,
    ) -> Result<()> {
        let layer = table.layer;
        let is_line = layer.describe().shape == Shape::Line;
        let query = |(vehicle, changes): (_, &VehicleChanges)| {
            if layer.is_derived() {
                PeriodSummary::query(layer, vehicle, &changes.periods(table))
            } else {
                lines::digests_query(table, vehicle, &changes.rows)
            }
        };
        let answers = server.query_each(&String::from_iter(by_vehicle.iter().map(query)))?;

        for ((vehicle, changes), answer) in by_vehicle.iter_mut().zip(answers) {
            // If the stored line is deleted first, the server cannot put its points back.
            if is_line && !changes.replaces_a_deleted_row(table) {
                lines::omit_known_points(&mut changes.rows, &answer)?;
            }
            if layer.is_derived() {
                let summaries =
                    answer.iter().map(PeriodSummary::read).collect::<Result<Vec<_>>>()?;
                self.repair_instead_of_sending(source, table, vehicle, changes, &summaries)?;
            }
        }
        Ok(())
    }

    /// Removes from `changes` each row around which the server has fixes or a correction that the
    /// file lacks, and schedules a repair in its place.
    fn repair_instead_of_sending(
        &mut self,
        source: &UploadSource,
        table: &ServerTable,
        vehicle: &Vehicle,
        changes: &mut VehicleChanges,
        summaries: &[PeriodSummary],
    ) -> Result<()> {
        let periods = changes.periods(table);
        let mut is_sent = vec![true; periods.len()];
        for summary in summaries {
            let Some(&period) = periods.get(summary.index) else { continue };
            let is_corrected = source.foreign.iter().any(|foreign| {
                foreign.vehicles.contains(vehicle)
                    && foreign.period.overlap(summary.period).is_some()
            });
            if !is_corrected && summary.is_covered_by(source.store, vehicle)? {
                continue;
            }
            is_sent[summary.index] = false;
            let row = changes.rows.get(summary.index);
            let is_ongoing =
                row.is_some_and(|row| *table.value(row, "ongoing") == SqlValue::Number(1.0));
            if source.repairs_ongoing || !is_ongoing {
                let unsent =
                    source.store.change_log().unsent_fixes(&source.consumer, vehicle, period)?;
                // The repair spans the row's end, and the fixes that this round adds within the
                // row.
                let end = Period::instant(period.to);
                self.repairs.push((vehicle.clone(), unsent.map_or(end, |unsent| unsent.hull(end))));
            }
        }
        // `is_sent` has the order of `periods`: first the rows, and then the deleted rows.
        let mut is_sent = is_sent.into_iter();
        changes.rows.retain(|_| is_sent.next() == Some(true));
        changes.deleted.retain(|_| is_sent.next() == Some(true));
        Ok(())
    }
}

impl VehicleChanges {
    /// The period of each of `rows`, and then the start of each deleted row.
    fn periods(&self, table: &ServerTable) -> Vec<Period> {
        let of_rows = self.rows.iter().map(|row| table.period(row).unwrap_or_default());
        let of_deleted =
            self.deleted.iter().map(|row| Period::instant(row.start().unwrap_or(Timestamp::MIN)));
        of_rows.chain(of_deleted).collect()
    }

    fn replaces_a_deleted_row(&self, table: &ServerTable) -> bool {
        self.rows
            .iter()
            .any(|row| self.deleted.iter().any(|deleted| deleted.has_key_of(table, row)))
    }
}
