// What stands above a report's table: its main figures, and a chart of distance by day or month.

/** @import {Report} from "./api.js" */
/** @import {DateRange} from "./periods.js" */
/** @import {View} from "./view.js" */
import { figures, html } from "./dom.js";
import {
  calendarDate,
  decimal,
  distance,
  inDistanceUnit,
  number,
  roundNumberUpTo,
  speed,
  totalDuration,
  units,
  wordsOf,
} from "./format.js";
import { CALENDAR, daysIn, yearOf } from "./periods.js";
import { linkWithRange } from "./report-controls.js";
import { cellOf, dateOfRow } from "./report-table.js";

/** A longer period is charted by month. */
const MAX_DAY_BARS = 62;
/** In a longer period, the chart covers only the months from the first row to the last. */
const MAX_PADDED_DAYS = 731;
/** The most bars that get a date beneath them. A narrow screen shows every other one of those. */
const MAX_LABELS = 12;
/** About how many steps the chart's grid has. */
const GRID_STEPS = 2;

/** The totals that are shown as figures, by the key of their column. */
const TOTALS = [
  { key: "mileage_m", label: "Distance", format: distance },
  { key: "today_m", label: "Distance today", format: distance },
  { key: "trips", label: "Trips", format: number },
  { key: "visits", label: "Visits", format: number },
  { key: "driving_s", label: "Driving", format: totalDuration },
  { key: "duration_s", label: "Time", format: totalDuration },
];
/** The reports in which each row is one of the things that they are named after. */
const LISTS = ["trips", "stops", "events"];

/**
 * The report's main figures.
 * @param {Report} report
 */
export function reportFigures(report) {
  const rows = report.rows.filter(({ kind }) => kind === "data");
  // A report of one row has no total.
  const total = report.totals.find(({ kind }) => kind === "total") ?? rows[0];
  /** @type {Record<string, string>} */
  const values = {};
  for (const { key, label, format } of TOTALS) {
    const sum = total && cellOf(report, total, key);
    if (typeof sum === "number") values[label] = format(sum);
  }
  if (LISTS.includes(report.name)) values[wordsOf(report.name)] = number(rows.length);
  values.Vehicles = number(new Set(rows.map((row) => cellOf(report, row, "vehicle"))).size);
  const topMps = rows.reduce((top, row) => {
    return Math.max(top, Number(cellOf(report, row, "max_speed_mps")));
  }, 0);
  if (topMps) values["Top speed"] = speed(topMps);
  const unloggedM = total && Number(cellOf(report, total, "unlogged_m"));
  if (unloggedM) values["Not logged"] = distance(unloggedM);
  return figures(values);
}

/**
 * The distance of each day or month of `range`, also of those without a row.
 * @param {Report} report
 * @param {DateRange} range
 * @param {"day" | "month"} unit
 */
function barsOf(report, range, unit) {
  /** @type {Map<string, number>} */
  const metresByStart = new Map();
  for (const row of report.rows) {
    const start = CALENDAR[unit](dateOfRow(report, row)).from;
    const metres = Number(cellOf(report, row, "mileage_m"));
    metresByStart.set(start, (metresByStart.get(start) ?? 0) + metres);
  }
  const starts = [...metresByStart.keys()].sort();
  const [first = range.from, last = range.to] =
    daysIn(range) > MAX_PADDED_DAYS ? [starts[0], starts.at(-1)] : [];
  const bars = [];
  for (let bar = CALENDAR[unit](first); bar.from <= last; bar = CALENDAR[unit](bar.from, 1)) {
    bars.push({ range: bar, metres: metresByStart.get(bar.from) ?? 0 });
  }
  return bars;
}

/**
 * The bar chart, or null if the report has no distances to compare. A bar leads to its period.
 * @param {Report} report
 * @param {DateRange} range
 * @param {View} view
 */
export function distanceChart(report, range, view) {
  if (!report.columns.some(({ key }) => key === "mileage_m")) return null;
  const unit = report.name === "months" || daysIn(range) > MAX_DAY_BARS ? "month" : "day";
  const bars = barsOf(report, range, unit);
  const longest = inDistanceUnit(Math.max(...bars.map(({ metres }) => metres)));
  if (bars.length < 2 || !longest) return null;
  const step = roundNumberUpTo(longest / GRID_STEPS);
  const steps = Math.ceil(longest / step);
  const gridLines = Array.from({ length: steps + 1 }, (_, index) => {
    return html("div", {}, html("span", {}, decimal(step * (steps - index), step < 1 ? 2 : 0)));
  });
  const barsPerLabel = Math.ceil(bars.length / MAX_LABELS);
  const columns = bars.map(({ range, metres }, index) => {
    const name = calendarDate(range.from, unit === "day" ? "weekday" : "month");
    const text = `${name}: ${distance(metres)}`;
    const href = linkWithRange({ ...view, report: unit === "day" ? view.report : "days" }, range);
    const height = `height: ${(100 * inDistanceUnit(metres)) / (step * steps)}%`;
    const labelNumber = index / barsPerLabel;
    const label = calendarDate(
      range.from,
      unit === "day" ? "day" : "axisMonth",
      yearOf(range.from),
    );
    return html(
      "a",
      // The date fields do the same, so the keyboard need not pass every bar.
      { href, "aria-label": text, title: text, tabindex: -1 },
      html("div.bar", { style: height }),
      Number.isInteger(labelNumber) && html(labelNumber % 2 ? "span.optional" : "span", {}, label),
    );
  });
  return html(
    "figure.bar-chart",
    { "data-key": "chart" },
    html("figcaption", {}, `Distance by ${unit} `, html("span.quiet", {}, units().distance.name)),
    html(
      "div.plot",
      {},
      html("div.grid-lines", { "aria-hidden": "true" }, ...gridLines),
      html("div.bars", {}, ...columns),
    ),
  );
}
