//! A report as people see it. The text table, the workbook and the web page all show a [`View`],
//! so they have the same columns, words, totals and notes.

use serde::{Serialize, Serializer};

use super::columns::{
    ADDRESS, ColumnKind, DISTANCE, END, FROM, FROM_ADDRESS, Heading, LAST_FIX, MILEAGE, ONGOING,
    ROUTED, SILENT, SINCE, SPEED, START, STATE, TO_ADDRESS, UNLOGGED, VEHICLE, ZONE,
};
use super::table::{ErasedPeriod, Report, ReportCell};
use crate::model::{Tz, Units, rounded};
use crate::names::natural_order;
use crate::roads;

/// What precedes the name of a vehicle or zone in the label of its subtotal.
pub(super) const SUBTOTAL_PREFIX: &str = "total ";

/// A report for people. Its numbers are still in SI units. Serialised, it has these fields, and
/// each cell is as in the report's JSON.
pub(crate) struct View {
    pub(super) name: String,
    pub(super) units: Units,
    pub(super) time_zone: Tz,
    pub(super) columns: Vec<ViewColumn>,
    pub(super) rows: Vec<ViewRow>,
    /// The rows of sums beneath `rows`. The first cell of each is its label.
    pub(super) totals: Vec<ViewRow>,
    /// Lines of text beneath the totals.
    pub(super) notes: Vec<String>,
}

#[derive(Serialize)]
pub(super) struct ViewColumn {
    pub key: &'static str,
    pub title: String,
    /// Never [`ColumnKind::Flag`], since flags have become text.
    pub kind: ColumnKind,
    pub has_total: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum RowKind {
    Data,
    /// Marks a period that was erased. It has no numbers.
    Erased,
    /// The sums of one vehicle or zone.
    Subtotal,
    Total,
}

pub(super) struct ViewRow {
    pub kind: RowKind,
    /// One for each column.
    pub cells: Vec<ReportCell>,
}

impl Report {
    pub fn view(&self) -> View {
        let shown = self.shown_headings();
        let mut rows = Vec::new();
        for row in &self.rows {
            let cells = shown.iter().map(|&heading| self.shown_cell(row, heading)).collect();
            rows.push(ViewRow { kind: RowKind::Data, cells });
        }
        let totals = totals(&shown, &rows);

        // The mileage log must account for all of its time, so it shows an erased period in its
        // place among the trips.
        let mut notes = Vec::new();
        if shown.contains(&FROM) {
            rows.extend(self.erased.iter().map(|erased| erased_row(&shown, erased)));
            sort_by_vehicle_and_start(&shown, &mut rows);
        } else {
            notes.extend(self.erased.iter().map(|erased| erased_note(erased, self.time_zone)));
        }
        let has_times = shown.iter().any(|heading| heading.kind == ColumnKind::Time);
        if has_times && !(rows.is_empty() && notes.is_empty()) {
            notes.push(format!("times are in {}", self.time_zone));
        }
        if [ADDRESS, FROM_ADDRESS, TO_ADDRESS].into_iter().any(|heading| self.has_values(heading)) {
            notes.push(format!("addresses {}", roads::CREDIT));
        }

        let columns = shown.iter().map(|heading| ViewColumn {
            key: heading.key,
            title: heading.title(self.units),
            kind: if heading.kind == ColumnKind::Flag { ColumnKind::Text } else { heading.kind },
            has_total: heading.has_total,
        });
        View {
            name: self.name.clone(),
            units: self.units,
            time_zone: self.time_zone,
            columns: columns.collect(),
            rows,
            totals,
            notes,
        }
    }

    /// [`MILEAGE`] takes the place of [`DISTANCE`], since a person wants one figure for how far the
    /// vehicle went, and not two to add up. [`SILENT`] and a trip's addresses show in other
    /// columns. Without roads, their columns are left out.
    fn shown_headings(&self) -> Vec<Heading> {
        let is_shown = |heading: &Heading| match *heading {
            MILEAGE | SILENT | FROM_ADDRESS | TO_ADDRESS => false,
            ROUTED | ADDRESS => self.has_values(*heading),
            _ => true,
        };
        let mut kept = Vec::from_iter(self.headings.iter().copied().filter(is_shown));
        // CSV has the address last, where it breaks no script. A person looks for it beside the
        // zone.
        if let Some(zone) = kept.iter().position(|&heading| heading == ZONE)
            && kept.last() == Some(&ADDRESS)
        {
            kept[zone + 1..].rotate_right(1);
        }
        kept.into_iter()
            .map(|heading| if heading == DISTANCE { MILEAGE } else { heading })
            .collect()
    }

    fn has_values(&self, wanted: Heading) -> bool {
        let column = self.headings.iter().position(|&heading| heading == wanted);
        column.is_some_and(|column| self.rows.iter().any(|row| row[column] != ReportCell::Empty))
    }

    fn shown_cell(&self, row: &[ReportCell], heading: Heading) -> ReportCell {
        let cell_of = |wanted: Heading| {
            let column = self.headings.iter().position(|heading| heading.key == wanted.key);
            column.map_or(ReportCell::Empty, |column| row[column].clone())
        };
        let is_set = |flag| cell_of(flag) == ReportCell::flag(true);
        match heading {
            STATE | ONGOING if is_set(SILENT) => ReportCell::text(Some("silent")),
            SINCE if is_set(SILENT) => cell_of(LAST_FIX),
            SPEED if is_set(SILENT) => ReportCell::Empty,
            // Without the zeros, the few holes in a log catch the eye.
            UNLOGGED if cell_of(UNLOGGED) == ReportCell::Number(0.0) => ReportCell::Empty,
            _ if heading.kind == ColumnKind::Flag => {
                ReportCell::text(is_set(heading).then_some("yes"))
            }
            _ => cell_of(heading),
        }
    }
}

fn erased_row(headings: &[Heading], erased: &ErasedPeriod) -> ViewRow {
    let cells = headings.iter().map(|&heading| match heading {
        VEHICLE => ReportCell::Text(erased.vehicle.to_string()),
        START => ReportCell::Time(erased.period.from),
        END => ReportCell::Time(erased.period.to),
        FROM => ReportCell::text(Some("erased")),
        _ => ReportCell::Empty,
    });
    ViewRow { kind: RowKind::Erased, cells: cells.collect() }
}

fn erased_note(ErasedPeriod { vehicle, period }: &ErasedPeriod, time_zone: Tz) -> String {
    let from = period.from.local_text(time_zone);
    let to = period.to.local_text(time_zone);
    format!("{vehicle}: erased from {from} to {to}")
}

fn sort_by_vehicle_and_start(headings: &[Heading], rows: &mut [ViewRow]) {
    let start_column = headings.iter().position(|&heading| heading == START);
    let start_of = |row: &ViewRow| match row.cells[start_column?] {
        ReportCell::Time(time) => Some(time),
        _ => None,
    };
    rows.sort_by(|one, other| {
        natural_order(one.name(), other.name()).then(start_of(one).cmp(&start_of(other)))
    });
}

impl ViewRow {
    /// The vehicle or zone in the first column.
    fn name(&self) -> &str {
        self.cells.first().map_or("", ReportCell::as_str)
    }
}

/// A subtotal for each vehicle or zone of the first column, and then the total of all rows. Sums
/// that would only repeat other rows are left out.
fn totals(headings: &[Heading], rows: &[ViewRow]) -> Vec<ViewRow> {
    let mut totals = Vec::new();
    if rows.len() < 2 || !headings.iter().any(|heading| heading.has_total) {
        return totals;
    }
    let groups: Vec<_> = rows.chunk_by(|one, other| one.name() == other.name()).collect();
    let some_group_has_several_rows = groups.len() < rows.len();
    if groups.len() > 1 && some_group_has_several_rows {
        for group in groups {
            let label = format!("{SUBTOTAL_PREFIX}{}", group[0].name());
            totals.push(ViewRow { kind: RowKind::Subtotal, cells: sums(label, headings, group) });
        }
    }
    totals.push(ViewRow { kind: RowKind::Total, cells: sums("total".into(), headings, rows) });
    totals
}

/// `label`, followed by the sum of `rows` in each further column that has a total.
fn sums(label: String, headings: &[Heading], rows: &[ViewRow]) -> Vec<ReportCell> {
    let mut cells = vec![ReportCell::Text(label)];
    for (column, heading) in headings.iter().enumerate().skip(1) {
        let numbers = rows.iter().map(|row| match row.cells[column] {
            ReportCell::Number(number) => number,
            _ => 0.0,
        });
        cells.push(ReportCell::number(heading.has_total.then(|| numbers.sum())));
    }
    cells
}

impl Serialize for View {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct JsonView<'a> {
            name: &'a str,
            units: Units,
            time_zone: &'a str,
            columns: &'a [ViewColumn],
            rows: Vec<JsonRow>,
            totals: Vec<JsonRow>,
            notes: &'a [String],
        }
        #[derive(Serialize)]
        struct JsonRow {
            kind: RowKind,
            cells: Vec<serde_json::Value>,
        }
        let json_row = |row: &ViewRow| JsonRow {
            kind: row.kind,
            cells: row.cells.iter().map(|cell| cell.to_json(self.time_zone)).collect(),
        };
        let view = JsonView {
            name: &self.name,
            units: self.units,
            time_zone: self.time_zone.name(),
            columns: &self.columns,
            rows: self.rows.iter().map(json_row).collect(),
            totals: self.totals.iter().map(json_row).collect(),
            notes: &self.notes,
        };
        view.serialize(out)
    }
}

impl View {
    /// A number of a column of this `kind`, in the units that the view is to be shown in.
    pub(super) fn converted(&self, number: f64, kind: ColumnKind) -> f64 {
        match kind {
            ColumnKind::Distance => number / self.units.distance().in_si,
            ColumnKind::Speed => number / self.units.speed().in_si,
            ColumnKind::SpeedLimit => rounded(number / self.units.speed_in_kmh(), 1),
            ColumnKind::Area => (number / self.units.area().in_si).round(),
            _ => number,
        }
    }
}
