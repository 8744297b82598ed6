// A report as a table whose columns sort, and whose rows lead to the map.

/** @import {Cell, Column, Report, ReportRow} from "./api.js" */
/** @import {View} from "./view.js" */
import { html, icon } from "./dom.js";
import {
  calendarDate,
  capitalised,
  clock,
  decimal,
  hoursAndMinutes,
  inDistanceUnit,
  inSpeedUnit,
  naturalOrder,
  number,
  KMH_PER_MPS,
  wordsOf,
} from "./format.js";
import { CALENDAR } from "./periods.js";
import { linkWithRange } from "./report-controls.js";
import { linkTo } from "./view.js";

/** The columns that say when a row is, in order of preference. */
const DATE_KEYS = ["start_time", "time", "date", "month", "last_time"];
const TEXT_KINDS = ["text", "time", "day", "month"];
/** In the view's `sort`, this precedes the key of a column that is sorted downwards. */
const DESCENDING = "-";
const DEGREE_DECIMALS = 5;

/**
 * The row's cell in the column `key`, or null if the report has no such column.
 * @type {(report: Report, row: ReportRow, key: string) => Cell}
 */
export function cellOf({ columns }, { cells }, key) {
  return cells[columns.findIndex((column) => column.key === key)] ?? null;
}

/**
 * The row's date as 2025-06-10, or its month as 2025-06. A report's times are local already.
 * @type {(report: Report, row: ReportRow) => string}
 */
export function dateOfRow(report, row) {
  const time = DATE_KEYS.map((key) => cellOf(report, row, key)).find(Boolean);
  return `${time ?? ""}`.slice(0, "yyyy-mm-dd".length);
}

/**
 * Where a row leads: to its day on the map, with its trip, stop or event chosen. A month leads to
 * its days.
 * @type {(report: Report, row: ReportRow) => string}
 */
function linkOf(report, row) {
  const vehicle = `${cellOf(report, row, "vehicle")}`;
  const date = dateOfRow(report, row);
  if (report.name === "months") {
    const view = { page: "reports", report: "days", vehicles: vehicle };
    return linkWithRange(view, CALENDAR.month(date));
  }
  const time = cellOf(report, row, "start_time") ?? cellOf(report, row, "time");
  const icons = { trips: "moving", stops: "parked", events: cellOf(report, row, "kind") };
  const entryIcon = new Map(Object.entries(icons)).get(report.name);
  const hasEntry = time && entryIcon && row.kind === "data";
  const show = hasEntry ? `${entryIcon}-${new Date(time).toISOString()}` : undefined;
  return linkTo({ vehicle, date, show });
}

/**
 * A cell as text, in the units that its column's title names.
 * @param {Cell} cell
 * @param {Column} column
 * @param {{date: ?string, year?: string}} implied What a time or a day need not repeat.
 */
function textOf(cell, { kind, key }, implied) {
  if (cell === null) return "";
  if (typeof cell === "string") {
    const date = cell.slice(0, "yyyy-mm-dd".length);
    // Without its date, the last fix of a vehicle that has long been silent would read as today's.
    if (kind === "time" && date === implied.date && key !== "last_time") return clock(cell);
    if (kind === "time") return `${calendarDate(date, "day", implied.year)}, ${clock(cell)}`;
    if (kind === "day") return calendarDate(cell, "weekday", implied.year);
    if (kind === "month") return calendarDate(cell, "month");
    return key === "kind" || key === "state" ? wordsOf(cell) : cell;
  }
  if (kind === "duration") return hoursAndMinutes(cell);
  if (kind === "distance") return decimal(inDistanceUnit(cell), 1);
  if (kind === "speed") return decimal(inSpeedUnit(cell), 0);
  if (kind === "speed_limit") return decimal(inSpeedUnit(cell / KMH_PER_MPS), 0);
  if (kind === "degrees") return cell.toFixed(DEGREE_DECIMALS);
  return number(cell);
}

/**
 * The rows in the order that `sort` names. Empty cells come last either way.
 * @param {Report} report
 * @param {string} sort A column's key, perhaps after `DESCENDING`.
 */
export function sortedRows({ columns, rows }, sort = "") {
  const direction = sort.startsWith(DESCENDING) ? -1 : 1;
  const index = columns.findIndex(({ key }) => sort === key || sort === DESCENDING + key);
  if (index < 0) return rows;
  const isTime = columns[index]?.kind === "time";
  const keyed = rows.map((row) => {
    const cell = row.cells[index] ?? null;
    return { row, value: isTime && cell !== null ? Date.parse(`${cell}`) : cell };
  });
  keyed.sort(({ value: one }, { value: other }) => {
    if (one === null || other === null) return Number(one === null) - Number(other === null);
    if (typeof one === "number" && typeof other === "number") return direction * (one - other);
    return direction * naturalOrder(`${one}`, `${other}`);
  });
  return keyed.map(({ row }) => row);
}

/** @param {Column} column */
const alignmentOf = ({ kind }) => (TEXT_KINDS.includes(kind) ? kind : "number");

/**
 * A column's title. The symbol of a unit keeps its small letter.
 * @param {Column} column
 */
const titleOf = ({ title }) => (/^(km|mph)\b/.test(title) ? title : capitalised(title));

/**
 * A column's heading, as a link that sorts by it. Numbers start with the largest.
 * @param {Column} column
 * @param {View} view
 */
function sortingHeading(column, view) {
  const up = column.key;
  const down = DESCENDING + column.key;
  const [first, second] = alignmentOf(column) === "number" ? [down, up] : [up, down];
  const href = linkTo({ ...view, sort: view.sort === first ? second : first });
  const order = (view.sort === up && "ascending") || (view.sort === down && "descending");
  const link = html("a", { href }, titleOf(column), order && icon(order));
  return html(`th.${alignmentOf(column)}`, { scope: "col", "aria-sort": order }, link);
}

/**
 * @param {Report} report
 * @param {ReportRow} row
 * @param {Column[]} columns Those to show.
 * @param {{link?: string, year?: string}} options Where its first cell leads, and the year that the
 *   report's heading names.
 */
function tableRow(report, row, columns, { link, year } = {}) {
  /** @type {?string} */
  let shownDate = null;
  const cells = columns.map((column, index) => {
    const cell = cellOf(report, row, column.key);
    const text = textOf(cell, column, { date: shownDate, year });
    if (cell && (column.kind === "time" || column.kind === "day")) {
      shownDate ??= `${cell}`.slice(0, "yyyy-mm-dd".length);
    }
    if (index === 0) {
      const name = html("bdi", {}, row.kind === "total" ? "Total" : text);
      return html("th.text", { scope: "row" }, link ? html("a", { href: link }, name) : name);
    }
    const isFlag = ["state", "ongoing", "silent"].includes(column.key) && cell === "silent";
    const isHole = column.key === "unlogged_m" && Boolean(cell);
    const content = isFlag || isHole ? html("span.pill.warn", {}, capitalised(text)) : text;
    return html(`td.${alignmentOf(column)}${cell === 0 ? ".zero" : ""}`, {}, content);
  });
  return html(`tr.${row.kind}`, {}, ...cells);
}

/** @type {(label: string, ...parts: (Element | undefined)[]) => Element} */
const scrollingTable = (label, ...parts) => {
  const region = { role: "region", "aria-label": label, tabindex: 0, "data-key": label };
  return html("div.table-scroller", region, html("table", {}, ...parts));
};

/**
 * The report's columns, without those that are empty in all rows.
 * @param {Report} report
 */
function filledColumns({ columns, rows }) {
  return columns.filter((_, index) => rows.some(({ cells }) => cells[index] !== null));
}

/**
 * The table of `rows`, above the total of the whole report.
 * @param {Report} report
 * @param {ReportRow[]} rows
 * @param {View} view
 * @param {string} [year] The year that the report's heading names, if it names only one.
 */
export function reportTable(report, rows, view, year) {
  const columns = filledColumns(report);
  const body = rows.map((row) =>
    tableRow(report, row, columns, { link: linkOf(report, row), year }),
  );
  const total = report.totals.find(({ kind }) => kind === "total");
  return scrollingTable(
    "The report's rows",
    html("thead", {}, html("tr", {}, ...columns.map((column) => sortingHeading(column, view)))),
    html("tbody", {}, ...body),
    total && html("tfoot", {}, tableRow(report, total, columns)),
  );
}

/**
 * The totals for each vehicle or zone, folded away, or null if the report has none.
 * @param {Report} report
 * @param {View} view
 */
export function subtotalTable(report, view) {
  const subtotals = report.totals
    .filter(({ kind }) => kind === "subtotal")
    .map(({ kind, cells: [label, ...sums] }) => {
      return { kind, cells: [`${label}`.replace(/^total /, ""), ...sums] };
    });
  if (!subtotals.length) return null;
  const columns = filledColumns(report).filter(({ has_total }, index) => has_total || index === 0);
  const rows = sortedRows({ ...report, rows: subtotals }, view.sort);
  const title = `Totals by ${columns[0]?.title}`;
  return html(
    "details.subtotals",
    { "data-key": "subtotals" },
    html("summary", {}, title),
    scrollingTable(
      title,
      html("thead", {}, html("tr", {}, ...columns.map((column) => sortingHeading(column, view)))),
      html("tbody", {}, ...rows.map((row) => tableRow(report, row, columns))),
    ),
  );
}
