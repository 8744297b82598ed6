//! Holds back the rows of a *log* (a table of timed positions) while its layout has
//! [`OpenQuestions`]. There can be millions, so they wait in a temporary file. Copies of the few
//! rows that may answer the questions are *picked*: they stay in memory, and join the sample from
//! which the layout is inferred again.

use std::collections::{BTreeMap, HashSet};

use super::layout::{Layout, OpenQuestions};
use super::row::TableRow;
use crate::error::Result;
use crate::format::reading::role::Role;
use crate::format::reading::spool::Spool;
use crate::format::value::geometry::Vertex;
use crate::format::value::written_time::DateReadings;

/// This many rows are picked after a row that has something new, so that they make a piece of
/// track.
const ROWS_AFTER_NOTABLE: u64 = 3;
/// The rows that are picked from all over the file are halved whenever they reach this number.
const MAX_SPREAD_ROWS: usize = 4000;
/// At most this many speeds, this many labels and this many dates cause a row to be picked.
const MAX_ROWS_OF_A_QUESTION: usize = 2000;
/// No more rows are picked once they take this much memory.
const MAX_PICKED_BYTES: usize = 16 << 20;

/// The waiting rows of one table. They are points, with or without a geometry.
pub(super) struct Backlog {
    spool: Spool,
    count: u64,
    /// Rows with a new date, a speed or a new *label* (a value in a column that may name the
    /// vehicle), and their neighbours. The key is the row's index in the backlog.
    notable: BTreeMap<u64, TableRow>,
    /// Every `stride`th row, by its number. They show where each vehicle was over the whole period.
    spread: BTreeMap<u64, TableRow>,
    stride: u64,
    previous: TableRow,
    /// The rows before this number are picked, since one just before them had something new.
    picked_until: u64,
    picked_bytes: usize,
    labels_seen: HashSet<(usize, String)>,
    dates_seen: HashSet<DateReadings>,
    speeds_seen: usize,
}

impl Default for Backlog {
    fn default() -> Self {
        Self {
            spool: Spool::default(),
            count: 0,
            notable: BTreeMap::new(),
            spread: BTreeMap::new(),
            stride: 1,
            previous: TableRow::default(),
            picked_until: 0,
            picked_bytes: 0,
            labels_seen: HashSet::new(),
            dates_seen: HashSet::new(),
            speeds_seen: 0,
        }
    }
}

impl Backlog {
    pub fn len(&self) -> u64 {
        self.count
    }

    pub fn push(&mut self, row: &TableRow, layout: &Layout) -> Result<()> {
        self.pick(row, layout);
        self.count += 1;
        let point = row.geometry.points.first();
        self.spool.push_number(Some(row.line as f64))?;
        self.spool.push_count(row.geometry.points.len())?;
        for number in point.into_iter().flat_map(|point| [Some(point.x), Some(point.y), point.z]) {
            self.spool.push_number(number)?;
        }
        self.spool.push_text(row.cells.as_slice())?;
        self.spool.push_count(row.cells.len())?;
        row.cells.iter().try_for_each(|cell| self.spool.push_count(cell.len()))
    }

    /// Adds `row` to the picked rows, if it belongs there.
    fn pick(&mut self, row: &TableRow, layout: &Layout) {
        if self.picked_bytes < MAX_PICKED_BYTES && self.is_notable(row, layout) {
            self.picked_until = self.count + 1 + ROWS_AFTER_NOTABLE;
            if self.count > 0 {
                self.notable.insert(self.count - 1, self.previous.clone());
            }
        }
        if self.count < self.picked_until {
            self.picked_bytes += row.bytes();
            self.notable.insert(self.count, row.clone());
        }
        if self.count.is_multiple_of(self.stride) {
            self.spread.insert(self.count, row.clone());
            if self.spread.len()
                >= MAX_SPREAD_ROWS.min(MAX_PICKED_BYTES / row.bytes().max(1)).max(2)
            {
                self.stride *= 2;
                self.spread.retain(|number, _| number.is_multiple_of(self.stride));
            }
        }
        self.previous = row.clone();
    }

    /// Whether `row` bears on an open question: it has a label or a date that no earlier row had,
    /// or the speed of a moving vehicle.
    fn is_notable(&mut self, row: &TableRow, layout: &Layout) -> bool {
        let OpenQuestions { date_order, speed_unit, vehicle_columns } = &layout.open;
        let mut is_notable = false;
        for &column in vehicle_columns {
            let label = row.cell(column);
            if label != self.previous.cell(column)
                && self.labels_seen.len() < MAX_ROWS_OF_A_QUESTION
            {
                is_notable |= self.labels_seen.insert((column, label.to_owned()));
            }
        }
        if *date_order
            && self.dates_seen.len() < MAX_ROWS_OF_A_QUESTION
            && let Some(time) = layout.time(row)
        {
            is_notable |= self.dates_seen.insert(time.written.dates);
        }
        // The noise of a standing receiver is below this in every unit.
        const MIN_DRIVING_SPEED: f64 = 4.0;
        if *speed_unit
            && self.speeds_seen < MAX_ROWS_OF_A_QUESTION
            && layout.number(layout.cell(row, Role::Speed)) >= Some(MIN_DRIVING_SPEED)
        {
            self.speeds_seen += 1;
            is_notable = true;
        }
        is_notable
    }

    /// The rows for the sample, in the file's order.
    pub fn picked(&self) -> impl Iterator<Item = &TableRow> {
        let by_number = BTreeMap::from_iter(self.spread.iter().chain(&self.notable));
        by_number.into_values()
    }

    /// Calls `take` with each row, in the order in which they were pushed.
    pub fn drain(self, mut take: impl FnMut(&TableRow) -> Result<()>) -> Result<()> {
        let mut spool = self.spool.into_reader()?;
        let mut row = TableRow::default();
        for _ in 0..self.count {
            row.line = spool.number()?.unwrap_or_default() as u64;
            row.geometry.points.clear();
            for _ in 0..spool.count()? {
                let numbers = [spool.number()?, spool.number()?, spool.number()?];
                row.geometry.points.push(Vertex::from_numbers(numbers.into_iter()));
            }
            let text = spool.text()?;
            let mut rest = text.as_str();
            row.cells.clear();
            for _ in 0..spool.count()? {
                let (cell, after) = rest.split_at_checked(spool.count()?).unwrap_or_default();
                row.cells.push_field(cell);
                rest = after;
            }
            take(&row)?;
        }
        Ok(())
    }
}
