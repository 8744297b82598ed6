//! One transaction on the server: the changes of as many layers as fit, as SQL.

use std::collections::BTreeMap;

use super::corrections::Repairs;
use super::lines;
use super::rows::{Row, collecting};
use super::server::Server;
use super::sql::{SqlValue, text_array};
use super::state::ForeignCorrection;
use super::summary::PeriodSummary;
use super::tables::{DeletedRow, ServerTable};
use super::upload_limit::MAX_UPLOAD_POINTS;
use crate::error::Result;
use crate::layer::{Layer, Shape};
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::{Consumer, Cursor, Store, digest};

/// When the size of an upload is reckoned, a row with a line counts as this many points.
const LINE_POINTS: u32 = 100;

/// What an upload is made from.
pub(super) struct UploadSource<'a> {
    pub store: &'a Store,
    pub consumer: Consumer,
    /// The server's corrections that the file does not have.
    pub foreign: &'a [ForeignCorrection],
    /// Whether a trip or stop that is still going on is worth a repair. It changes every minute,
    /// and is repaired anyway when it ends.
    pub repairs_ongoing: bool,
}

#[derive(Default)]
pub(super) struct Upload {
    /// The statements for all but the new and changed fixes and conflicts.
    pub sql: String,
    /// New and changed fixes, which may meet others on the server.
    pub fixes: Vec<Row>,
    /// Rows of the layer `conflicts`, which are sent after the fixes.
    pub conflicts: Vec<Row>,
    pub counts: BTreeMap<Layer, u64>,
    /// These and the following fields are stored in the file once the server has committed.
    pub cursors: Vec<(Layer, Cursor)>,
    pub digests: BTreeMap<String, String>,
    pub repairs: Repairs,
    /// The ids of the foreign corrections that may cover some of these rows.
    pub touched_corrections: Vec<String>,
}

/// A layer that is sent whole, as the vehicles and the zones are.
pub(super) struct WholeLayer {
    layer: Layer,
    deletion: String,
    upsert: String,
    count: u64,
}

impl WholeLayer {
    /// `None` if the layer has not changed since it had the digest that `sent` has for it.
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
            // A file that has never had zones leaves those that others have sent for its vehicles.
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

/// SQL that deletes the vehicle's row if it stems from a wrong date or from a jump. An upsert would
/// leave that row, since it never takes a vehicle back in time.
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

    /// Whether it is a full load of fixes alone, half of which is worth a second connection.
    pub fn is_bulk(&self) -> bool {
        self.fixes.len() == MAX_UPLOAD_POINTS as usize && self.sql.is_empty()
    }

    /// Adds as many of the layer's changes as `points_left` allows, and takes them off that.
    /// Returns whether those were all.
    pub fn add_changes(
        &mut self,
        server: &mut Server,
        source: &UploadSource,
        layer: Layer,
        points_left: &mut u32,
    ) -> Result<bool> {
        let table = server.table(layer);
        let is_line = layer.describe().shape == Shape::Line;
        let points_a_row = if is_line { LINE_POINTS } else { 1 };
        let mut rows = Vec::new();
        let changes = source.store.change_log().changes(
            &source.consumer,
            layer,
            &table.columns,
            points_left.div_ceil(points_a_row),
            &mut collecting(&mut rows),
        )?;
        let Some(cursor) = changes.cursor else { return Ok(true) };
        let count = rows.len() + changes.deleted.len();
        *points_left = points_left.saturating_sub(count as u32 * points_a_row);
        self.cursors.push((layer, cursor));
        self.counts.insert(layer, count as u64);

        let mut by_vehicle = BTreeMap::<Vehicle, VehicleChanges>::new();
        for deletion in &changes.deleted {
            let row = table.deleted_row(deletion)?;
            by_vehicle.entry(row.key[0].vehicle()?).or_default().deleted.push(row);
        }
        for row in rows {
            by_vehicle.entry(row.vehicle().vehicle()?).or_default().rows.push(row);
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

    fn note_touched_corrections(
        &mut self,
        source: &UploadSource,
        table: &ServerTable,
        vehicle: &Vehicle,
        rows: &[Row],
    ) {
        for foreign in source.foreign.iter().filter(|foreign| foreign.vehicle == *vehicle) {
            let may_be_covered = |row| {
                table.period(row).is_none_or(|period| period.overlap(foreign.period).is_some())
            };
            if rows.iter().any(may_be_covered) {
                self.touched_corrections.push(foreign.id.clone());
            }
        }
    }

    /// Asks the server what it has, in one request. Then cuts from lines the points that it has,
    /// and leaves out the trips, stops and events that would not be true to its fixes.
    fn compare_with_server(
        &mut self,
        server: &mut Server,
        source: &UploadSource,
        table: &ServerTable,
        by_vehicle: &mut BTreeMap<Vehicle, VehicleChanges>,
    ) -> Result<()> {
        let layer = table.layer;
        let is_line = layer.describe().shape == Shape::Line;
        let mut sql = String::new();
        for (vehicle, changes) in by_vehicle.iter() {
            if is_line {
                sql += &lines::digests_query(table, vehicle, &changes.rows);
            }
            if layer.is_derived() {
                sql += &PeriodSummary::query(layer, vehicle, &changes.periods(table));
            }
        }
        let mut answers = server.query_each(&sql)?.into_iter();

        for (vehicle, changes) in by_vehicle {
            if is_line {
                let digests = answers.next().unwrap_or_default();
                // A line that is deleted first has no stored points to go on from.
                if !changes.replaces_a_deleted_row(table) {
                    lines::omit_known_points(&mut changes.rows, &digests)?;
                }
            }
            if layer.is_derived() {
                let answer = answers.next().unwrap_or_default();
                let summaries =
                    answer.iter().map(PeriodSummary::read).collect::<Result<Vec<_>>>()?;
                self.repair_instead_of_sending(source, table, vehicle, changes, &summaries)?;
            }
        }
        Ok(())
    }

    /// Takes out the changes around which the server has fixes that the file lacks, or a correction
    /// that it lacks, and schedules a repair for each.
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
                foreign.vehicle == *vehicle && foreign.period.overlap(summary.period).is_some()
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
                let end = Period::instant(period.to);
                self.repairs.push((vehicle.clone(), unsent.map_or(end, |unsent| unsent.hull(end))));
            }
        }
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
        let of_deleted = self.deleted.iter().map(|row| match row.key[1] {
            SqlValue::Time(start) => Period::instant(start),
            _ => Period::instant(Timestamp::MIN),
        });
        of_rows.chain(of_deleted).collect()
    }

    fn replaces_a_deleted_row(&self, table: &ServerTable) -> bool {
        self.rows
            .iter()
            .any(|row| self.deleted.iter().any(|deleted| deleted.has_key_of(table, row)))
    }
}
