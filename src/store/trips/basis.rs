//! What trips, stops and events were worked out with, and noticing when that changes.

use std::sync::Arc;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::fleet::{Rules, Thresholds};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::records::zones;
use crate::store::remembered::recall;
use crate::store::spatial::statistics::Statistics;
use crate::store::sql::Queries;
use crate::store::trip_cache::TripCache;
use crate::store::{Store, Topic, Writer};

/// Raised whenever the same fixes would give other results, so that every file is redone.
const METHOD: u32 = 1;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct Basis {
    #[serde(default)]
    method: u32,
    thresholds: Thresholds,
    /// A digest of the zones.
    zones: String,
}

fn data_version(db: &Connection) -> Result<Option<i64>> {
    db.value("PRAGMA data_version", [])
}

impl TripCache {
    /// The rules in force, and their basis if the file was worked out on another.
    fn rules(&mut self, db: &Connection) -> Result<(Arc<Rules>, Option<Basis>)> {
        let version = data_version(db)?;
        if let Some((rules, _)) = self.rules.as_ref().filter(|_| self.checked_at == version) {
            return Ok((Arc::clone(rules), None));
        }
        self.doubt();
        let stored: Option<Basis> = recall(db, Topic::Fleet, "")?;
        let thresholds =
            self.configured.or(stored.as_ref().map(|basis| basis.thresholds)).unwrap_or_default();
        let basis = Basis { method: METHOD, thresholds, zones: zones::digest_of_zones(db)? };
        let rules = match self.rules.take() {
            Some((rules, zones)) if zones == basis.zones && rules.thresholds == thresholds => rules,
            _ => {
                let zones = zones::zones(db)?.into_iter().map(|(_, zone)| zone);
                Arc::new(Rules::new(thresholds, zones.collect()))
            }
        };
        self.rules = Some((Arc::clone(&rules), basis.zones.clone()));
        let changed = Some(basis).filter(|basis| stored.as_ref() != Some(basis));
        self.checked_at = version.filter(|_| changed.is_none());
        Ok((rules, changed))
    }
}

impl Store {
    pub fn set_thresholds(&mut self, thresholds: Option<Thresholds>) {
        if std::mem::replace(&mut self.trip_cache.configured, thresholds) != thresholds {
            self.trip_cache.doubt();
        }
    }

    /// The rules in force, and whether the file was worked out with others.
    pub(in crate::store) fn rules(&mut self) -> Result<(Arc<Rules>, bool)> {
        let rules = self.trip_cache.rules(&self.connection);
        rules.map(|(rules, changed)| (rules, changed.is_some())).map_err(|e| self.cannot_read(e))
    }
}

impl Writer<'_> {
    /// The rules in force. If they are new, the whole history becomes pending.
    pub(in crate::store) fn rules(&mut self) -> Result<Arc<Rules>> {
        let (rules, changed) = self.trip_cache.rules(self.db)?;
        let Some(basis) = changed else { return Ok(rules) };
        self.remember(Topic::Fleet, "", &basis)?;
        self.redo_all_trips()?;
        let sql = "SELECT name, last_time FROM vehicles";
        for (vehicle, last) in self.db.rows(sql, [], |row| <(Vehicle, Timestamp)>::try_from(row))? {
            // Neither of these is replayed up to before it is used again.
            let latest = super::trackers::saved_before(self.db, &vehicle, Timestamp::MAX)?;
            for mut tracker in self.anchor(&vehicle)?.into_iter().chain([latest]) {
                tracker.forget_zones();
                self.save_tracker(&vehicle, &tracker)?;
            }
            self.note_pending(&vehicle, Period::instant(last), true)?;
        }
        Statistics::measure(self.db, Layer::Zones)?.save(self.db, Layer::Zones)?;
        self.trip_cache.checked_at = data_version(self.db)?;
        Ok(rules)
    }
}
