// The controls of the Reports page: which report, of which period and vehicles, and its downloads.

/** @import {Child} from "./dom.js" */
/** @import {DateRange} from "./periods.js" */
/** @import {View} from "./view.js" */
import { html, icon, searchField } from "./dom.js";
import { count, matches, wordsOf } from "./format.js";
import { PRESETS, isSameRange, shifted } from "./periods.js";
import { linkTo } from "./view.js";

/**
 * @typedef {object} ReportKind
 * @property {string} name As in `trackbox report NAME`.
 * @property {string} title
 * @property {("period" | "zone" | "kind")[]} filters Those that apply to it, besides the vehicles.
 *
 * @typedef {object} Choice A report, with all that selects its rows.
 * @property {ReportKind} report
 * @property {DateRange} range
 * @property {string[]} vehicles Empty for all.
 * @property {string} [zone]
 * @property {string} [kind] A kind of event.
 *
 * @typedef {object} Options What there is to choose from.
 * @property {string} today
 * @property {string[]} vehicles
 * @property {string[]} zones
 */

/** @type {[ReportKind, ...ReportKind[]]} */
export const REPORTS = [
  { name: "days", title: "Mileage by day", filters: ["period"] },
  { name: "months", title: "Mileage by month", filters: ["period"] },
  { name: "trips", title: "Mileage log", filters: ["period", "zone"] },
  { name: "stops", title: "Stops", filters: ["period", "zone"] },
  { name: "zones", title: "Time in zones", filters: ["period", "zone"] },
  { name: "events", title: "Events", filters: ["period", "zone", "kind"] },
  { name: "vehicles", title: "Where the vehicles are", filters: ["zone"] },
];
const EVENT_KINDS = ["zone_entry", "zone_exit", "speeding", "signal_gap"];
const DOWNLOADS = [
  { format: "xlsx", label: "Workbook" },
  { format: "csv", label: "CSV" },
  { format: "json", label: "JSON" },
];

/**
 * The link to `view` with the period `range`.
 * @type {(view: View, range: DateRange) => string}
 */
export const linkWithRange = (view, range) => linkTo({ ...view, period: undefined, ...range });

/**
 * A link to each report, for the same period and vehicles.
 * @param {Choice} choice
 * @param {View} view
 */
export function reportTabs(choice, view) {
  const links = REPORTS.map(({ name }) => {
    const href = linkTo({ ...view, report: name, sort: undefined });
    return html(
      "a",
      { href, "aria-current": name === choice.report.name && "page" },
      wordsOf(name),
    );
  });
  return html("nav.report-tabs", { "aria-label": "Reports" }, ...links);
}

/**
 * The buttons that download and print the report.
 * @param {(format: string) => string} urlOf
 */
export function reportActions(urlOf) {
  const downloads = DOWNLOADS.map(({ format, label }) => {
    return html("a.button", { href: urlOf(format), download: "" }, icon("download"), label);
  });
  const print = html("button.button", { id: "print" }, icon("print"), "Print");
  return html("div.downloads", { role: "group", "aria-label": "This report" }, ...downloads, print);
}

/** @type {(label: string, control: Element) => Element} */
const labelled = (label, control) => {
  return html("label.field", { "data-key": label }, html("span.quiet", {}, label), control);
};

/**
 * @param {string} name The key of the view that it sets.
 * @param {{value: string, label: string}[]} options
 * @param {string} chosen
 */
function select(name, options, chosen = "") {
  const elements = options.map(({ value, label }) => {
    return html("option", { value, selected: value === chosen }, label);
  });
  return html("select", { name }, ...elements);
}

/**
 * The list of named periods, the two dates, and arrows to the period before and after.
 * @param {DateRange} range
 * @param {string} today
 * @param {View} view
 */
function periodFields(range, today, view) {
  const preset = PRESETS.find(({ unit, shift }) => isSameRange(unit(today, shift), range));
  const options = PRESETS.map(({ id, label }) => ({ value: id, label }));
  options.push({ value: "", label: "Other dates" });
  /** @type {(shift: number, label: string, side: string) => Element} */
  const arrow = (shift, label, side) => {
    const href = linkWithRange(view, shifted(range, shift));
    return html("a.button.square", { href, "aria-label": label, title: label }, icon(side));
  };
  /** @param {"from" | "to"} name */
  const dateField = (name) => {
    const input = html("input", { name, type: "date", value: range[name], required: true });
    return labelled(wordsOf(name), input);
  };
  return [
    html(
      "div.period",
      { "data-key": "period" },
      labelled("Period", select("period", options, preset?.id)),
      arrow(-1, "The period before", "left"),
      arrow(1, "The period after", "right"),
    ),
    dateField("from"),
    dateField("to"),
  ];
}

/**
 * A list of the vehicles with a checkbox each, which drops down from a summary of those chosen.
 * @param {string[]} all
 * @param {string[]} chosen
 * @param {string} search
 */
function vehiclePicker(all, chosen, search) {
  const names = [...new Set([...all, ...chosen])].filter((name) => matches(search, name));
  const boxes = names.map((name) => {
    const box = { type: "checkbox", name: "vehicle", value: name, checked: chosen.includes(name) };
    return html("label", { "data-key": name }, html("input", box), html("bdi", {}, name));
  });
  const summary = chosen.length > 1 ? count(chosen.length, "vehicle") : chosen[0];
  return html(
    "div.field",
    { "data-key": "vehicles" },
    html("span.quiet", {}, "Vehicles"),
    html(
      "details.picker",
      {},
      html("summary", {}, html("bdi", {}, summary ?? "All vehicles")),
      html(
        "div.picker-list",
        {},
        searchField("picker-search", "Search", search),
        html("div.checkboxes", {}, ...boxes, !boxes.length && html("p.quiet", {}, "None matches.")),
        html(
          "div.spread",
          {},
          html("button.link", { id: "pick-all" }, "All vehicles"),
          search && html("button.link", { id: "pick-found" }, `Choose these ${names.length}`),
        ),
      ),
    ),
  );
}

/**
 * The fields for all filters that apply to the chosen report.
 * @param {Choice} choice
 * @param {Options} options
 * @param {View} view
 * @param {string} pickerSearch The text in the search field of the list of vehicles.
 */
export function reportFilters(
  { report, range, vehicles, zone, kind },
  options,
  view,
  pickerSearch,
) {
  const zones = [...new Set([...options.zones, ...(zone ? [zone] : [])])];
  const zoneOptions = zones.map((name) => ({ value: name, label: name }));
  const kindOptions = EVENT_KINDS.map((name) => ({ value: name, label: wordsOf(name) }));
  /** @type {Child[]} */
  const fields = [
    ...(report.filters.includes("period") ? periodFields(range, options.today, view) : []),
    vehiclePicker(options.vehicles, vehicles, pickerSearch),
    report.filters.includes("zone") &&
      zones.length > 0 &&
      labelled("Zone", select("zone", [{ value: "", label: "Anywhere" }, ...zoneOptions], zone)),
    report.filters.includes("kind") &&
      labelled("Kind", select("kind", [{ value: "", label: "All kinds" }, ...kindOptions], kind)),
  ];
  return html("div.report-filters", {}, ...fields);
}
