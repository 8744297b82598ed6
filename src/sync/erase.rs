//! Erases a period of one vehicle directly on a sync server, for rows that no box's own erasure can
//! reach.
//!
//! The erasure is stored on the server as a *correction*: a record that every box finds at its next
//! sync, and applies to whatever it has sent since. A correction lists the *batches* that it
//! covers. A batch is what one process of trackbox stored for one vehicle.

use std::collections::BTreeSet;
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use geo::MultiPolygon;
use geozero::ToGeo;

use super::plan::{ServerPlan, extent_of};
use super::repair::Repair;
use super::server::Server;
use super::sql::{AnswerRow, between, bounds, literal, text_array};
use super::{Target, corrections};
use crate::error::{Error, Result};
use crate::fleet::Thresholds;
use crate::layer::Layer;
use crate::model::{Period, Position, Timestamp, Vehicle, Waypoint, Zone};
use crate::store::{
    Action, BatchSpan, Correction, Ledger, RecordSource, Relocation, RowCounts, Store,
};
use crate::threads::Shutdown;

/// One vehicle on a server.
pub(crate) struct RemoteVehicle<'a> {
    server: Server,
    vehicle: &'a Vehicle,
    /// A temporary database with the server's zones and waypoints. It stands in for a box's file
    /// when the trips around an erased period are worked out anew.
    scratch: Store,
    /// The server's corrections of the vehicle.
    ledger: Ledger,
}

impl<'a> RemoteVehicle<'a> {
    /// `thresholds` decide what counts as a trip or a stop when those are worked out anew.
    pub fn connect(
        target: &Target,
        vehicle: &'a Vehicle,
        thresholds: Option<Thresholds>,
    ) -> Result<Self> {
        let mut server = Server::connect(target, &Shutdown::default())?;
        require_right_to_erase(&mut server)?;
        if !server.keeps_corrections() {
            return Err(Error::new("this role cannot use its table corrections").with_hint(
                "run `trackbox sync --prepare` as the database's owner, and grant this role that table",
            ));
        }
        let ledger = Ledger::new(corrections::fetch(&mut server, &[vehicle.clone()].into())?);
        let zones = fetch_zones(&mut server, vehicle)?;
        let waypoints = fetch_waypoints(&mut server, vehicle)?;
        let name_in_messages = Path::new("a temporary file");
        let mut scratch = Store::open_scratch(name_in_messages)?;
        scratch.trips().set_thresholds(thresholds);
        scratch.write(|writer| {
            writer.records().put_zones(&zones)?;
            for waypoint in &waypoints {
                writer.records().add_waypoint(vehicle, waypoint, RecordSource::File)?;
            }
            Ok(())
        })?;
        scratch.catch_up()?;
        Ok(Self { server, vehicle, scratch, ledger })
    }

    fn erasures(&self) -> impl Iterator<Item = &Correction> {
        self.ledger.erasures().filter(|erasure| erasure.vehicle == *self.vehicle)
    }

    /// A period that holds all that the server has, or has erased, of the vehicle.
    pub fn history(&mut self) -> Result<Option<Period>> {
        let stored = extent_of(&mut self.server, self.vehicle, Period::ALWAYS)?;
        Ok(self.erasures().map(|erasure| erasure.period).chain(stored).reduce(Period::hull))
    }

    /// Counts the rows that erasing would remove or shorten.
    pub fn preview_erasure(&mut self, period: Period) -> Result<RowCounts> {
        let name = literal(self.vehicle);
        let [from, to] = bounds(period);
        let mut rows = RowCounts::default();
        for layer in Layer::HISTORY.into_iter().chain([Layer::Waypoints]) {
            let (start, end) = layer.describe().period.unwrap_or_default();
            let test = format!("vehicle = {name} AND {start} <= {to} AND {end} >= {from}");
            rows.add(layer, self.server.count_rows(layer, &test)? as usize);
        }
        Ok(rows)
    }

    /// Erases every row of the vehicle in `period`, and whatever a box sends for it later.
    pub fn erase(&mut self, period: Period) -> Result<()> {
        // Boxes may not fill the period again. That ban ends now, so that new fixes still arrive.
        let barred = vec![Period { to: period.to.min(Timestamp::now()), ..period }];
        let draft = self.draft(period, Action::Erase { barred })?;
        let erasure = Correction { spans: self.spans_in(period)?, by_name: true, ..draft };
        // The record is stored first. If this command is cut off, the next box to sync the vehicle
        // then finishes the erasure.
        corrections::store(&mut self.server, &erasure)?;
        self.ledger = self.ledger.with([erasure.clone()]);

        // The scratch store knows no batches, so it cannot work out the plan's names and
        // relocations.
        let mut plan = ServerPlan::of_foreign(&self.scratch, &self.ledger, &erasure)?;
        plan.names = BTreeSet::from([self.vehicle.clone()]);
        plan.relocations = Vec::from_iter(erasure.spans.iter().map(|span| Relocation {
            batch: span.batch.clone(),
            period: Some(span.period),
            // The rows go to no vehicle, and so are deleted.
            owners: Vec::new(),
        }));
        let repairs = plan.apply(&mut self.server)?;
        let mut repair =
            Repair::new(&mut self.server, &mut self.scratch, &self.ledger, self.vehicle)?;
        for (_, period) in repairs {
            let mut rest = Some(period);
            while let Some(period) = rest {
                rest = repair.run_part(period)?.rest;
            }
        }
        Ok(())
    }

    /// Each batch that has rows of the vehicle in `period` on the server, with the time that those
    /// rows span.
    fn spans_in(&mut self, period: Period) -> Result<Vec<BatchSpan>> {
        let name = literal(self.vehicle);
        let in_period = between("time", period);
        let mut spans = Vec::new();
        for layer in [Layer::Fixes, Layer::Conflicts, Layer::TracePoints, Layer::Waypoints] {
            let answer = self.server.query(&format!(
                "SELECT batch_uid,
                     extract(epoch FROM min(time)) AS first, extract(epoch FROM max(time)) AS last
                 FROM {layer}
                 WHERE vehicle = {name} AND {in_period}
                 GROUP BY batch_uid"
            ))?;
            for row in answer {
                if let Some((batch, period)) = row.text("batch_uid").zip(row.period()?) {
                    spans.push(BatchSpan { batch: batch.into(), period });
                }
            }
        }
        Ok(spans)
    }

    /// Lets boxes fill an erased period again. Returns whether any of it was erased.
    pub fn reopen(&mut self, period: Period) -> Result<bool> {
        let in_force =
            self.erasures().filter(|erasure| self.ledger.is_in_force_during(erasure, period));
        let erasures = Vec::from_iter(in_force.map(|erasure| erasure.id.clone()));
        if erasures.is_empty() {
            return Ok(false);
        }
        let reopening = self.draft(period, Action::Reopen { erasures })?;
        corrections::store(&mut self.server, &reopening)?;
        Ok(true)
    }

    /// A new correction of the vehicle, which lists no batches yet.
    fn draft(&self, period: Period, action: Action) -> Result<Correction> {
        self.scratch.corrections().draft(&self.ledger, self.vehicle, period, action)
    }
}

/// Fails unless the role may delete from every layer, so that an erasure does not stop halfway.
fn require_right_to_erase(server: &mut Server) -> Result<()> {
    let forbidden = server.query(&format!(
        "SELECT current_user AS role, name FROM unnest({}) AS name
         WHERE NOT has_table_privilege(name, 'DELETE')",
        text_array(Layer::ALL.map(Layer::name))
    ))?;
    let Some(row) = forbidden.first() else { return Ok(()) };
    let [role, table] = ["role", "name"].map(|column| row.text(column).unwrap_or_default());
    Err(Error::new(format!("the role {role} may not delete from the table {table}"))
        .with_hint("put the database's owner in the URL, or a role with the grants of a box"))
}

fn fetch_zones(server: &mut Server, vehicle: &Vehicle) -> Result<Vec<Zone>> {
    let answer = server.query(&format!(
        "SELECT name, speed_limit_kmh,
             translate(encode(ST_AsBinary(geom), 'base64'), chr(10), '') AS wkb
         FROM zones
         WHERE vehicle = {} AND geom IS NOT NULL
         ORDER BY name, seq",
        literal(vehicle)
    ))?;
    let mut zones = Vec::new();
    for row in answer {
        let name: String = row.required("name")?;
        let area = read_area(row.text("wkb").unwrap_or_default())
            .map_err(|error| error.within(format_args!("cannot read the zone \"{name}\"")))?;
        zones.push(Zone { name, speed_limit_kmh: row.optional("speed_limit_kmh")?, area });
    }
    Ok(zones)
}

fn read_area(wkb_as_base64: &str) -> Result<MultiPolygon> {
    let wkb = STANDARD.decode(wkb_as_base64).map_err(Error::wrap)?;
    let geometry = geozero::wkb::Wkb(wkb).to_geo().map_err(Error::wrap)?;
    geometry.try_into().map_err(Error::wrap)
}

/// The waypoints that can name a place: those with a name and a position.
fn fetch_waypoints(server: &mut Server, vehicle: &Vehicle) -> Result<Vec<Waypoint>> {
    let answer = server.query(&format!(
        "SELECT name, ST_Y(geom) AS lat, ST_X(geom) AS lon FROM waypoints
         WHERE vehicle = {} AND geom IS NOT NULL",
        literal(vehicle)
    ))?;
    let mut waypoints = Vec::new();
    for row in answer {
        let position = Position::new(row.required("lat")?, row.required("lon")?);
        if let Some((name, position)) = row.text("name").zip(position) {
            waypoints.push(Waypoint::new(name, position));
        }
    }
    Ok(waypoints)
}
