//! How far each vehicle's old data has been deleted by pruning. That time is its *horizon*.

use super::{State, Store, Topic};
use crate::error::Result;
use crate::model::{Timestamp, Vehicle};

/// The time before which a vehicle's data has been pruned.
pub(super) const HORIZON: State<Vehicle, Timestamp> = State::new(Topic::Horizon);

/// Reads how far each vehicle has been pruned.
pub(crate) struct Horizons<'a> {
    store: &'a Store,
}

impl<'a> Horizons<'a> {
    pub(super) fn new(store: &'a Store) -> Self {
        Self { store }
    }

    /// The time before which the vehicle's data was pruned, and is not pulled again.
    pub fn of(&self, vehicle: &Vehicle) -> Result<Option<Timestamp>> {
        HORIZON.get(self.store, vehicle)
    }

    /// The horizon of `vehicle`, or with `None` the latest of any vehicle.
    pub fn latest(&self, vehicle: Option<&Vehicle>) -> Result<Option<Timestamp>> {
        let mut latest = None;
        for (name, horizon) in HORIZON.get_all(self.store)? {
            if vehicle.is_none_or(|wanted| *wanted == name) {
                latest = latest.max(Some(horizon));
            }
        }
        Ok(latest)
    }
}
