//! The parameters with which trips, stops and events were computed: method, thresholds, zones and
//! roads. When they change, all is computed again.

use std::sync::Arc;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::cache::TripCache;
use super::roads_file::RoadsUsed;
use super::trackers::saved_before;
use super::{TripWriter, Trips};
use crate::error::Result;
use crate::fleet::{Rules, Thresholds};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::records::zones;
use crate::store::spatial::statistics::Statistics;
use crate::store::sql::Queries;
use crate::store::{Priority, State, Topic};

/// The parameters with which the file's trips were computed.
const PARAMETERS: State<(), Parameters> = State::new(Topic::Parameters);

/// The version of the computation. Raise it whenever the same fixes would give other results, so
/// that every file's trips are computed again.
const METHOD: u32 = 1;

/// All that the results depend on besides the fixes. It is stored as JSON.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Parameters {
    /// [`METHOD`], or 0 in a file from before that was recorded.
    #[serde(default)]
    method: u32,
    thresholds: Thresholds,
    /// A digest of the zones.
    zones: String,
    #[serde(default)]
    pub roads: RoadsUsed,
}

pub(super) fn stored_roads(db: &Connection) -> Result<RoadsUsed> {
    Ok(PARAMETERS.read(db, &())?.unwrap_or_default().roads)
}

/// The thresholds with which the file's trips were computed.
pub(in crate::store) fn stored_thresholds(db: &Connection) -> Result<Thresholds> {
    Ok(PARAMETERS.read(db, &())?.unwrap_or_default().thresholds)
}

/// A number that changes whenever another connection commits.
fn data_version(db: &Connection) -> Result<Option<i64>> {
    db.value("PRAGMA data_version", [])
}

impl TripCache {
    /// The zones and thresholds in force. If the file's trips were computed with other parameters,
    /// also returns the new ones, which the caller has yet to store.
    fn rules(&mut self, db: &Connection) -> Result<(Arc<Rules>, Option<Parameters>)> {
        let version = data_version(db)?;
        if self.roads.refresh() {
            self.rules = None;
        }
        if let Some((rules, _)) = &self.rules
            && self.checked_data_version == version
        {
            return Ok((Arc::clone(rules), None));
        }
        self.invalidate();
        let stored: Option<Parameters> = PARAMETERS.read(db, &())?;
        let thresholds = self
            .configured
            .or(stored.as_ref().map(|parameters| parameters.thresholds))
            .unwrap_or_default();
        let roads = self.roads.used_after(stored.as_ref().map_or(&RoadsUsed::None, |it| &it.roads));
        if roads == RoadsUsed::Lost && !self.has_lost_roads() {
            self.roads.warn_of_loss();
        }
        let parameters =
            Parameters { method: METHOD, thresholds, zones: zones::digest_of_zones(db)?, roads };
        // Parsing the zones is slow, so the cached rules are kept if they still match.
        let rules = match self.rules.take() {
            Some((rules, cached)) if cached == parameters => rules,
            _ => {
                let zones = zones::zones(db)?.into_iter().map(|(_, zone)| zone);
                let mut rules = Rules::new(thresholds, zones.collect());
                rules.roads = self.roads.roads.clone().map(|roads| roads as _);
                Arc::new(rules)
            }
        };
        self.rules = Some((Arc::clone(&rules), parameters.clone()));
        if stored.as_ref() == Some(&parameters) {
            self.checked_data_version = version;
            Ok((rules, None))
        } else {
            Ok((rules, Some(parameters)))
        }
    }
}

impl Trips<'_> {
    /// Sets the configured thresholds. With `None`, those stored in the file stay in force.
    pub fn set_thresholds(&mut self, thresholds: Option<Thresholds>) {
        if self.store.trip_cache.configured != thresholds {
            self.store.trip_cache.configured = thresholds;
            self.store.trip_cache.invalidate();
        }
    }

    /// Whether new trips follow roads.
    pub fn has_roads(&mut self) -> Result<bool> {
        Ok(self.rules()?.0.roads.is_some())
    }

    /// The rules in force, and whether the file's trips were computed with others.
    pub(in crate::store) fn rules(&mut self) -> Result<(Arc<Rules>, bool)> {
        let (rules, changed) = self
            .store
            .trip_cache
            .rules(&self.store.connection)
            .map_err(|error| self.store.cannot_read(error))?;
        Ok((rules, changed.is_some()))
    }
}

impl TripWriter<'_, '_> {
    /// Has all trips computed anew without roads. Their file must be gone already.
    pub fn give_up_roads(&mut self) -> Result<()> {
        let stored = PARAMETERS.read(self.db, &())?.unwrap_or_default();
        PARAMETERS.set(self.writer, &(), &Parameters { roads: RoadsUsed::None, ..stored })?;
        self.writer.trip_cache.invalidate();
        self.redo_all()
    }

    /// The rules in force. If the file's trips were computed with others, all trips are marked to
    /// be computed again.
    pub(in crate::store) fn rules(&mut self) -> Result<Arc<Rules>> {
        let (rules, changed) = self.writer.trip_cache.rules(self.db)?;
        let Some(parameters) = changed else { return Ok(rules) };
        let old_roads = stored_roads(self.db)?;
        if matches!((&old_roads, &parameters.roads), (RoadsUsed::File(old), RoadsUsed::File(new)) if old != new)
        {
            tracing::warn!(
                "the roads file has changed, so past trips may get another mileage and other addresses"
            );
        }
        PARAMETERS.set(self.writer, &(), &parameters)?;
        self.redo_all()?;
        let sql = "SELECT name, last_time FROM vehicles";
        for (vehicle, last) in self.db.rows(sql, [], |row| <(Vehicle, Timestamp)>::try_from(row))? {
            // Two saved trackers are used before a replay could replace them: the anchor, which
            // stands in for pruned fixes, and the latest, from which live fixes go on. Both must
            // forget which of the old zones the vehicle was in.
            let latest = saved_before(self.db, &vehicle, Timestamp::MAX)?;
            for mut tracker in self.anchor(&vehicle)?.into_iter().chain([latest]) {
                tracker.forget_zones();
                self.save_tracker(&vehicle, &tracker)?;
            }
            // So that the present is brought up to date before the past.
            self.note_pending(&vehicle, Period::instant(last), Priority::Live)?;
        }
        // Another program may have edited the zones, without updating the layer's row count and
        // extent.
        Statistics::measure(self.db, Layer::Zones)?.save(self.db, Layer::Zones)?;
        self.writer.trip_cache.checked_data_version = data_version(self.db)?;
        Ok(rules)
    }
}
