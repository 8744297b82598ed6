//! Corrections: erasures, renames, undone imports and new decodings.
//!
//! A database's rows also live in *copies*: other trackbox files, export files and servers. A
//! correction must reach exactly the same rows there, whatever their vehicle is called by then. So
//! it names them by [batch](super::batches), which is what one process stored for one vehicle, and
//! by period. Rows of file format 8 and earlier have no batch. They are *unattributed*, and a copy
//! recognises them by [`checksum`]s.
//!
//! A correction is stored first ([`make`], [`undo`], [`decode`]). It is then carried out a
//! transaction at a time ([`apply`]) by whichever process next [catches up](super::catch_up). Other
//! files take over the record when they merge this one, and export jobs and servers read the
//! [`log`] of corrections in order. All of them ask the [`Ledger`] what becomes of a row.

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
pub(crate) use log::{CorrectionState, LoggedCorrection};
pub(super) use log::{UnattributedRows, first_pending};
pub(crate) use make::ErasureEnd;
pub(crate) use owners::Relocation;
pub(super) use owners::{Owner, OwnerResolver};
pub(super) use records::{has_record, owners_of_record, points_by_owner};
use rusqlite::Connection;
pub(super) use scope::{barred_by, spans_of};
use serde::{Deserialize, Serialize};
pub(crate) use undo::{Undone, Watermark};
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
    /// Orders corrections without trusting a clock. A rank is above that of every correction that
    /// the author knew of.
    pub rank: i64,
    /// The identity of the database in which the correction was made.
    pub author: String,
    /// When it was made, by the author's clock.
    pub made: Timestamp,
    /// The name that the covered rows had in the author's file at that time.
    pub vehicle: Vehicle,
    /// No row with a time outside this is covered.
    pub period: Period,
    pub action: Action,
    /// The rows that the correction covers. Every correction but an erasure also covers the rows of
    /// these batches that have no time.
    #[serde(default)]
    pub spans: Vec<BatchSpan>,
    /// The uids of the waypoints, routes and traces that the correction removed. A copy in which
    /// these have no batch recognises them by uid.
    #[serde(default)]
    pub records: Vec<String>,
    /// Whether the correction covers the vehicle's unattributed rows by the vehicle's name alone,
    /// with no checksum as proof. Only the author, and the author's export files and servers,
    /// honour this.
    #[serde(default)]
    pub by_name: bool,
}

/// What a correction does to the rows that it covers.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Action {
    /// Removes the rows. No new row of the vehicle may be stored in the `barred` periods.
    Erase {
        barred: Vec<Period>,
    },
    /// Lifts the erasures with these ids within the correction's period, so that rows may be stored
    /// there again.
    Reopen {
        erasures: Vec<String>,
    },
    Rename {
        to: Vehicle,
    },
    /// Removes the rows that were imported from the file with this name.
    Undo {
        file: String,
    },
    /// Removes rows that were misread. The corrected rows are in a new batch.
    Decode,
    /// A rename or an undone import that format 8 recorded by its period alone. It covers no rows,
    /// and only leads to a warning.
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

    /// A phrase for a person that says what the correction did, with times in `zone`.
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

/// A number of rows for each layer, by the name of the layer. No number is zero.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct RowCounts(pub BTreeMap<String, u64>);

impl RowCounts {
    fn of(&self, layer: Layer) -> u64 {
        self.0.get(layer.name()).copied().unwrap_or(0)
    }

    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn add_all(&mut self, Self(counts): Self) {
        for (layer, count) in counts {
            *self.0.entry(layer).or_default() += count;
        }
    }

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
