//! Erasing a period on the server itself, for rows that no box can vouch for.

use std::collections::BTreeSet;
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use geozero::ToGeo;

use super::Target;
use super::corrections::{self, Plan, extent_of};
use super::rows::{bounds, literal};
use super::selection::between;
use super::server::{Server, number, text, time};
use super::trips::Repair;
use crate::error::{Error, Result};
use crate::fleet::Thresholds;
use crate::layer::Layer;
use crate::model::{Period, Position, Timestamp, Vehicle, Waypoint, Zone};
use crate::store::{Action, Correction, Ledger, Listing, Relocation, RowCounts, Span, Store};
use crate::threads::Shutdown;

/// One vehicle on a server.
pub(crate) struct RemoteVehicle<'a> {
    server: Server,
    vehicle: &'a Vehicle,
    /// Stands in for a box's file, with the server's zones and waypoints.
    store: Store,
    known: Vec<Correction>,
}

impl<'a> RemoteVehicle<'a> {
    pub fn connect(
        target: &Target,
        vehicle: &'a Vehicle,
        thresholds: Option<Thresholds>,
    ) -> Result<Self> {
        let mut server = Server::connect(target, &Shutdown::default())?;
        if !server.keeps_corrections {
            return Err(Error::new("this role cannot use its table corrections").with_hint(
                "run `trackbox sync --prepare` as the database's owner, and grant this role that table",
            ));
        }
        let known = corrections::fetch(&mut server, &BTreeSet::from([vehicle.clone()]))?;
        let mut store = Store::open_scratch(Path::new("a temporary file"))?;
        store.set_thresholds(thresholds);
        let mut remote = Self { server, vehicle, store, known };
        remote.fetch_places()?;
        Ok(remote)
    }

    /// The zones and waypoints by which trips and stops are named.
    fn fetch_places(&mut self) -> Result<()> {
        let name = literal(self.vehicle);
        let zones = self.server.link.ask(&format!(
            "SELECT name, speed_limit_kmh, translate(encode(ST_AsBinary(geom),'base64'),chr(10),'') wkb \
             FROM zones WHERE vehicle={name} ORDER BY name, seq"
        ))??;
        let zones = zones.iter().filter_map(|row| {
            let area = geozero::wkb::Wkb(STANDARD.decode(text(row, "wkb")?).ok()?).to_geo().ok()?;
            let (name, speed_limit_kmh) =
                (text(row, "name")?.into(), number(row, "speed_limit_kmh"));
            Some(Zone { name, speed_limit_kmh, area: area.try_into().ok()? })
        });
        let sql = format!(
            "SELECT name, ST_Y(geom) lat, ST_X(geom) lon FROM waypoints WHERE vehicle={name}"
        );
        let waypoints = self.server.link.ask(&sql)??;
        let waypoints = waypoints.iter().filter_map(|row| {
            Some(Waypoint::new(
                text(row, "name")?,
                Position::new(number(row, "lat")?, number(row, "lon")?)?,
            ))
        });
        self.store.write(|writer| {
            writer.put_zones(&Vec::from_iter(zones))?;
            for waypoint in waypoints {
                writer.add_waypoint(self.vehicle, &waypoint, Listing::File)?;
            }
            Ok(())
        })?;
        self.store.catch_up()
    }

    /// A period that holds all that the server has, or has erased, of the vehicle.
    pub fn history(&mut self) -> Result<Option<Period>> {
        let erased =
            self.known.iter().filter(|one| one.is_erasure() && one.vehicle == *self.vehicle);
        let stored = extent_of(&mut self.server, self.vehicle, Period::ALWAYS)?;
        Ok(erased.map(|erasure| erasure.period).chain(stored).reduce(Period::hull))
    }

    /// The rows that erasing would remove or shorten.
    pub fn foresee_erasure(&mut self, period: Period) -> Result<RowCounts> {
        let [from, to] = bounds(period);
        let mut rows = RowCounts::default();
        for layer in Layer::HISTORY.into_iter().chain([Layer::Waypoints]) {
            let (start, end) = layer.describe().period.unwrap_or_default();
            let sql = format!(
                "SELECT count(*) FROM {layer} WHERE vehicle={} AND {start}<={to} AND {end}>={from}",
                literal(self.vehicle)
            );
            rows.add(
                layer,
                self.server
                    .link
                    .ask(&sql)??
                    .first()
                    .and_then(|row| number(row, "count"))
                    .unwrap_or(0),
            );
        }
        Ok(rows)
    }

    /// Erases every row of the vehicle in `period`, and whatever a box sends for it later.
    pub fn erase(&mut self, period: Period) -> Result<()> {
        let mut spans = Vec::new();
        for layer in [Layer::Fixes, Layer::Conflicts, Layer::TracePoints, Layer::Waypoints] {
            let answer = self.server.link.ask(&format!(
                "SELECT batch_uid, extract(epoch FROM min(time)) AS first, extract(epoch FROM max(time)) AS last \
                 FROM {layer} WHERE vehicle={} AND {} GROUP BY 1",
                literal(self.vehicle),
                between("time", period)
            ))??;
            spans.extend(answer.iter().filter_map(|row| {
                let period = Period { from: time(row, "first")?, to: time(row, "last")? };
                Some(Span { batch: text(row, "batch_uid")?.into(), period })
            }));
        }
        let barred = vec![Period { to: period.to.min(Timestamp::now()), ..period }];
        let erasure =
            Correction { spans, by_name: true, ..self.draft(period, Action::Erase { barred })? };
        // Stored first, so that the next box to sync the vehicle finishes it if this is cut off.
        corrections::store(&mut self.server, &erasure)?;
        self.known.push(erasure.clone());

        let ledger = Ledger::new(self.known.clone());
        let gone = |Span { batch, period }: &Span| Relocation {
            batch: batch.clone(),
            period: Some(*period),
            vehicles: vec![],
        };
        let relocations = erasure.spans.iter().map(gone).collect();
        let names = BTreeSet::from([self.vehicle.clone()]);
        let plan = Plan { relocations, names, ..Plan::of(&self.store, &ledger, &erasure, None)? };
        for (_, period) in plan.apply(&mut self.server)? {
            let erased = erased_periods(&self.store, &ledger, self.vehicle)?;
            let Self { server, store, vehicle, .. } = self;
            let (mut repair, mut rest) = (Repair { server, store, vehicle, erased }, Some(period));
            while let Some(period) = rest {
                rest = repair.run_part(period)?.0;
            }
        }
        Ok(())
    }

    /// Lets boxes fill an erased period again. Tells whether any of it was erased.
    pub fn reopen(&mut self, period: Period) -> Result<bool> {
        let ledger = Ledger::new(self.known.clone());
        let is_meant = |one: &&Correction| {
            let closed = ledger.still_closed(one, one.period);
            one.is_erasure()
                && one.vehicle == *self.vehicle
                && closed.iter().any(|part| part.overlap(period).is_some())
        };
        let erasures = Vec::from_iter(self.known.iter().filter(is_meant).map(|one| one.id.clone()));
        if erasures.is_empty() {
            return Ok(false);
        }
        let reopening = self.draft(period, Action::Reopen { erasures })?;
        corrections::store(&mut self.server, &reopening).map(|()| true)
    }

    fn draft(&self, period: Period, action: Action) -> Result<Correction> {
        self.store.draft_correction(
            &Ledger::new(self.known.clone()),
            (self.vehicle, period),
            action,
        )
    }
}

/// The periods that the ledger's erasures bar for the vehicle.
pub(super) fn erased_periods(
    store: &Store,
    ledger: &Ledger,
    vehicle: &Vehicle,
) -> Result<Vec<Period>> {
    let mut periods = Vec::new();
    for correction in ledger.corrections() {
        let barred = store.barred_by(ledger, correction)?.into_iter();
        periods.extend(barred.filter(|(name, _)| name == vehicle).map(|(_, period)| period));
    }
    Ok(periods)
}
