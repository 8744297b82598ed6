//! Corrections: erasures, renames, undone imports and new decodings.
//!
//! A correction is a record that names the batches and the periods that it covers. It is stored
//! first ([`make`], [`undo`], [`decode`]), and then carried out a transaction at a time ([`apply`])
//! by whichever process next catches up. Other files adopt the record with the rows, and export
//! jobs and servers follow it by a cursor. All of them ask the [`Ledger`] what becomes of a row.

mod apply;
mod checksum;
mod decode;
mod ledger;
mod leftovers;
mod log;
mod make;
mod owners;
mod points;
mod progress;
mod records;
mod rename;
mod scope;
mod undo;
mod wipe;

use std::collections::BTreeMap;

pub(crate) use checksum::{Checksum, point_checksum};
pub(crate) use ledger::Ledger;
pub(crate) use leftovers::LeftoverScope;
pub(super) use log::first_pending;
pub(crate) use log::{CorrectionState, LoggedCorrection};
pub(crate) use owners::Relocation;
pub(super) use owners::{Owner, OwnerResolver};
pub(super) use records::{owners_of_record, points_by_owner};
use rusqlite::Connection;
pub(super) use scope::{barred_by, spans_of};
use serde::{Deserialize, Serialize};
pub(crate) use undo::Undone;
pub(crate) use wipe::finish_corrections;

use crate::layer::Layer;
use crate::model::{Period, Timestamp, Tz, Vehicle};
use crate::store::{SharedStore, Store, Writer};

/// The most points that one transaction corrects, so that a collector never waits long for the
/// lock.
const CHUNK_POINTS: usize = if cfg!(test) { 300 } else { 8192 };

/// The record of one correction. It never changes once it is made, and is stored as JSON in files
/// and on servers.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Correction {
    /// Random, and the same in every copy.
    pub id: String,
    /// Orders corrections without trusting a clock: it is above the rank of every correction that
    /// the author knew of.
    pub rank: i64,
    /// The identity of the database in which it was made.
    pub author: String,
    /// When it was made, by the author's clock.
    pub made: Timestamp,
    /// The name that the covered rows had in the author's file at that time.
    pub vehicle: Vehicle,
    /// No row with a time outside this is covered.
    pub period: Period,
    pub action: Action,
    /// The rows that it covers. Unless it is an erasure, it also covers those rows of these batches
    /// that have no time.
    #[serde(default)]
    pub spans: Vec<BatchSpan>,
    /// The uids of the waypoints, routes and traces that it removed, by which a copy recognises
    /// them if they are unattributed there.
    #[serde(default)]
    pub records: Vec<String>,
    /// Whether it covers the vehicle's unattributed rows without proof that they are the ones
    /// meant. Only its author, and that author's export files and servers, honour this.
    #[serde(default)]
    pub by_name: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Action {
    /// Removes the rows, and bars new ones from the `barred` periods.
    Erase {
        barred: Vec<Period>,
    },
    /// Takes the period out of the erasures with these ids.
    Reopen {
        erasures: Vec<String>,
    },
    Rename {
        to: Vehicle,
    },
    /// Removes what a file brought.
    Undo {
        file: String,
    },
    /// Removes rows that were misread. What takes their place has a batch of its own.
    Decode,
    /// A rename or an undo that format 8 recorded by its period alone.
    Removal,
}

/// A batch's rows in a period.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct BatchSpan {
    /// The batch's uid.
    pub batch: String,
    pub period: Period,
}

impl Correction {
    pub fn is_erasure(&self) -> bool {
        matches!(self.action, Action::Erase { .. })
    }

    pub fn is_reopening(&self) -> bool {
        matches!(self.action, Action::Reopen { .. })
    }

    /// The vehicle, and for a rename also its new name.
    pub fn names(&self) -> impl Iterator<Item = &Vehicle> {
        [&self.vehicle].into_iter().chain(self.new_name())
    }

    /// What it did, for a person in `zone`.
    pub fn describe(&self, zone: Tz) -> String {
        let Self { vehicle, period, .. } = self;
        let when =
            format!("from {} to {}", period.from.local_text(zone), period.to.local_text(zone));
        match &self.action {
            Action::Erase { .. } => format!("erased \"{vehicle}\" {when}"),
            Action::Reopen { .. } => format!("reopened \"{vehicle}\" {when}"),
            Action::Rename { to } => format!("renamed \"{vehicle}\" to \"{to}\""),
            Action::Undo { file } => format!("undid the import of {file} for \"{vehicle}\""),
            Action::Decode => format!("replaced misread times or positions of \"{vehicle}\""),
            Action::Removal => {
                format!("trackbox 0.1.0 renamed \"{vehicle}\" or undid an import, {when}")
            }
        }
    }

    /// The vehicle's new name, if this is a rename.
    pub fn new_name(&self) -> Option<&Vehicle> {
        if let Action::Rename { to } = &self.action { Some(to) } else { None }
    }
}

impl Action {
    /// As `trackbox corrections` prints it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Erase { .. } => "erase",
            Self::Reopen { .. } => "reopen",
            Self::Rename { .. } => "rename",
            Self::Undo { .. } => "undo",
            Self::Decode => "decode",
            Self::Removal => "removal",
        }
    }
}

/// How many rows of each layer.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct RowCounts(pub BTreeMap<String, u64>);

impl RowCounts {
    pub fn add(&mut self, layer: Layer, count: usize) {
        if count > 0 {
            *self.0.entry(layer.name().into()).or_default() += count as u64;
        }
    }
}

/// Reads the log of corrections, and works out what they cover.
pub(crate) struct Corrections<'a> {
    store: &'a Store,
}

impl<'a> Corrections<'a> {
    pub(in crate::store) fn new(store: &'a Store) -> Self {
        Self { store }
    }
}

/// Changes the tables `corrections`, `checksums`, `erased_periods` and `erased_records`.
pub(crate) struct CorrectionWriter<'a, 'db> {
    db: &'db Connection,
    writer: &'a mut Writer<'db>,
}

impl<'a, 'db> CorrectionWriter<'a, 'db> {
    pub(in crate::store) fn new(writer: &'a mut Writer<'db>) -> Self {
        Self { db: writer.db, writer }
    }
}

/// Makes corrections and carries them out, in as many transactions as that takes.
pub(crate) struct Corrector<'a> {
    store: &'a SharedStore,
}

impl<'a> Corrector<'a> {
    pub(in crate::store) fn new(store: &'a SharedStore) -> Self {
        Self { store }
    }
}
