// The Reports page. It fetches the report that the URL names, and handles its controls.

/** @import {Fleet, Report} from "./api.js" */
/** @import {Choice, Options} from "./report-controls.js" */
/** @import {View} from "./view.js" */
import { getReport, reportUrl } from "./api.js";
import { html, render } from "./dom.js";
import {
  count,
  dateOf,
  dateRange,
  dateTime,
  joinParts,
  longDate,
  matches,
  number,
  wordsOf,
} from "./format.js";
import { CALENDAR, isDate, rangeIn, yearOf } from "./periods.js";
import {
  REPORTS,
  linkWithRange,
  reportActions,
  reportFilters,
  reportTabs,
} from "./report-controls.js";
import { distanceChart, reportFigures } from "./report-summary.js";
import { reportTable, sortedRows, subtotalTable } from "./report-table.js";
import { currentView, joinNames, linkTo, namesIn } from "./view.js";

/** How many rows are shown at first, and how many more each time that the user asks. */
const ROWS_PER_STEP = 200;
/** Some 150 sheets. A browser takes minutes to lay out many more. */
const MAX_PRINTED_ROWS = 5000;
/** The subtitle names up to this many chosen vehicles, and counts any more. */
const MAX_NAMED_VEHICLES = 8;

export class ReportsPage {
  #root;
  /** @type {Options} */
  #options = { today: "", vehicles: [], zones: [] };
  /**
   * The time of each vehicle's last fix.
   * @type {Map<string, string>}
   */
  #lastTimes = new Map();
  #now = "";
  /** The URL of the report that was asked for last. */
  #wantedUrl = "";
  /**
   * The last answer. It stays in view, dimmed, while the next one is on its way.
   * @type {?{url: string, choice: Choice, time: string, report?: Report, failure?: string}}
   */
  #loaded = null;
  #rowLimit = ROWS_PER_STEP;
  #isPrinting = false;
  #pickerSearch = "";

  /** @param {HTMLElement} root The element that holds the page, and nothing else. */
  constructor(root) {
    this.#root = root;
    root.addEventListener("change", ({ target }) => {
      if (target instanceof HTMLInputElement || target instanceof HTMLSelectElement) {
        this.#onChange(target);
      }
    });
    root.addEventListener("input", ({ target }) => {
      if (!(target instanceof HTMLInputElement && target.id === "picker-search")) return;
      this.#pickerSearch = target.value;
      this.#render();
    });
    root.addEventListener("keydown", ({ key }) => {
      const summary = root.querySelector(".picker[open] summary");
      if (key !== "Escape" || !(summary instanceof HTMLElement)) return;
      summary.click();
      summary.focus();
    });
    document.addEventListener("click", ({ target }) => {
      if (target instanceof Element && !root.hidden) this.#onClick(target);
    });
    addEventListener("beforeprint", () => this.#setPrinting(true));
    addEventListener("afterprint", () => this.#setPrinting(false));
  }

  /**
   * Shows the report that the URL names, and fetches it unless that has been done.
   * @param {Fleet} fleet
   * @param {string[]} zones The zones' names.
   */
  show({ now, vehicles }, zones) {
    this.#now = now;
    this.#options = { today: dateOf(now), vehicles: vehicles.map((row) => row.vehicle), zones };
    this.#lastTimes = new Map(vehicles.map((row) => [row.vehicle, row.last_time]));
    this.#root.hidden = false;
    const choice = this.#choice();
    if (reportUrl(choice, "view") !== this.#wantedUrl) this.#load(choice);
    this.#render();
  }

  /** Hides the page. The report is fetched anew when it is shown again. */
  hide() {
    this.#root.hidden = true;
    this.invalidate();
  }

  /** Has the next `show` fetch the report anew. */
  invalidate() {
    this.#wantedUrl = "";
  }

  /**
   * The date of the latest fix of these vehicles, or of all if there are none.
   * @param {string[]} vehicles
   */
  #lastDate(vehicles) {
    const names = vehicles.length ? vehicles : this.#options.vehicles;
    const times = names.flatMap((name) => this.#lastTimes.get(name) ?? []);
    return dateOf(times.sort().at(-1) ?? this.#now);
  }

  /**
   * What the URL asks for. Without a period, that is the month or year of the latest fix.
   * @returns {Choice}
   */
  #choice() {
    const view = currentView();
    const report = REPORTS.find(({ name }) => name === view.report) ?? REPORTS[0];
    const vehicles = namesIn(view.vehicles);
    const defaultUnit = report.name === "months" ? CALENDAR.year : CALENDAR.month;
    return {
      report,
      range: rangeIn(view, this.#options.today) ?? defaultUnit(this.#lastDate(vehicles)),
      vehicles,
      zone: report.filters.includes("zone") ? view.zone : undefined,
      kind: report.filters.includes("kind") ? view.kind : undefined,
    };
  }

  /** @param {Choice} choice */
  async #load(choice) {
    const url = reportUrl(choice, "view");
    this.#wantedUrl = url;
    const answer = await getReport(url).then(
      ({ body }) => ({ report: body }),
      (error) => ({ failure: error.message }),
    );
    if (url !== this.#wantedUrl) return;
    if (url !== this.#loaded?.url) this.#rowLimit = ROWS_PER_STEP;
    this.#loaded = { url, choice, time: this.#now, ...answer };
    this.#render();
  }

  /** @param {HTMLInputElement | HTMLSelectElement} field */
  #onChange(field) {
    const { name, value } = field;
    const { range, vehicles } = this.#choice();
    if (name === "period") {
      if (value) change({ period: value, from: undefined, to: undefined });
      else this.#root.querySelector("input")?.focus();
    } else if (name === "zone" || name === "kind") {
      change({ [name]: value });
    } else if (name === "from" && isDate(value)) {
      change({ period: undefined, from: value, to: value > range.to ? value : range.to });
    } else if (name === "to" && isDate(value)) {
      change({ period: undefined, from: value < range.from ? value : range.from, to: value });
    } else if (name === "vehicle" && field instanceof HTMLInputElement) {
      const others = vehicles.filter((vehicle) => vehicle !== value);
      change({ vehicles: joinNames(field.checked ? [...others, value] : others) });
    }
  }

  /** @param {Element} target */
  #onClick(target) {
    if (!target.closest(".picker")) this.#root.querySelector(".picker")?.removeAttribute("open");
    const button = target.closest("button")?.id;
    if (button === "print") {
      print();
    } else if (button === "pick-all") {
      change({ vehicles: undefined });
    } else if (button === "pick-found") {
      const found = this.#options.vehicles.filter((name) => matches(this.#pickerSearch, name));
      change({ vehicles: joinNames(found) });
    } else if (button === "more-rows") {
      this.#rowLimit += ROWS_PER_STEP;
      this.#render();
    } else if (button === "try-again") {
      this.#load(this.#choice());
    } else if (!target.closest("a") && getSelection()?.isCollapsed) {
      // All of a row is its link, unless the user is selecting text in it.
      target.closest("tbody tr")?.querySelector("a")?.click();
    }
  }

  /** @param {boolean} isPrinting Paper gets the rows and totals that the screen keeps folded. */
  #setPrinting(isPrinting) {
    if (this.#root.hidden) return;
    this.#isPrinting = isPrinting;
    this.#render();
    this.#root.querySelector(".subtotals")?.toggleAttribute("open", isPrinting);
  }

  #render() {
    const view = currentView();
    const choice = this.#choice();
    const isLoading = this.#loaded?.url !== this.#wantedUrl;
    render(this.#root, [
      reportTabs(choice, view),
      reportFilters(choice, this.#options, view, this.#pickerSearch),
      html(
        "section.card.report",
        { "aria-busy": isLoading && "true" },
        html(
          "div.report-head",
          {},
          heading(this.#loaded?.choice ?? choice, this.#loaded?.time ?? this.#now),
          reportActions((format) => reportUrl(choice, format)),
        ),
        ...this.#body(view),
      ),
    ]);
  }

  /** @param {View} view */
  #body(view) {
    if (!this.#loaded) return [html("p.empty", {}, "Working out the report…")];
    const { report, failure, choice, time } = this.#loaded;
    if (!report) {
      const retry = html("button.link", { id: "try-again" }, "Try again");
      return [html("p.notice", { role: "alert" }, `${failure} `, retry)];
    }
    const notes = notesOf(report);
    if (!report.rows.length) return [this.#emptyMessage(choice, view), notes];
    const limit = this.#isPrinting ? MAX_PRINTED_ROWS : this.#rowLimit;
    const rows = sortedRows(report, view.sort).slice(0, limit);
    const { from, to } = choice.report.filters.includes("period")
      ? choice.range
      : CALENDAR.day(dateOf(time));
    const share = `The first ${number(rows.length)} of ${count(report.rows.length, "row")}.`;
    return [
      reportFigures(report),
      distanceChart(report, choice.range, view),
      subtotalTable(report, view),
      reportTable(report, rows, view, yearOf(from) === yearOf(to) ? yearOf(from) : undefined),
      rows.length < report.rows.length &&
        html(
          "div.more-rows",
          { "data-key": "more" },
          html("span.quiet", {}, `${share} The totals and the downloads cover all.`),
          html("button.button", { id: "more-rows" }, "Show more"),
        ),
      notes,
      html("p.quiet.print-only", {}, `trackbox, ${longDate(time)}, ${dateTime(time, time)}`),
    ];
  }

  /**
   * Says that there are no rows, and offers the month of the latest fix if that is another.
   * @param {Choice} choice
   * @param {View} view
   */
  #emptyMessage({ report, range, vehicles }, view) {
    const lastDate = this.#lastDate(vehicles);
    const isElsewhere = lastDate < range.from || lastDate > range.to;
    const month = CALENDAR.month(lastDate);
    const link = html("a.link", { href: linkWithRange(view, month) }, dateRange(month));
    const offer = isElsewhere && report.filters.includes("period") && this.#lastTimes.size > 0;
    const advice = offer ? [" The latest fixes are from ", link, "."] : [];
    return html("p.empty", {}, "There is nothing to report.", ...advice);
  }
}

/**
 * Goes to the current view with these changes.
 * @param {View} changes
 */
function change(changes) {
  location.hash = linkTo({ ...currentView(), ...changes });
}

/**
 * The report's title, above all that selects its rows.
 * @param {Choice} choice
 * @param {string} time When it was made.
 */
function heading({ report, range, vehicles, zone, kind }, time) {
  const names =
    vehicles.length > MAX_NAMED_VEHICLES ? count(vehicles.length, "vehicle") : vehicles.join(", ");
  const when = report.filters.includes("period")
    ? dateRange(range)
    : `${longDate(time)}, ${dateTime(time, time)}`;
  const subtitle = joinParts(when, names || "All vehicles", zone, kind && wordsOf(kind));
  return html("div", {}, html("h1", { tabindex: -1 }, report.title), html("p.quiet", {}, subtitle));
}

/**
 * The server's notes on the report, and how to read its durations.
 * @param {Report} report
 */
function notesOf({ notes, columns, rows }) {
  // The other notes begin with a vehicle's name, which keeps its case.
  const lines = notes.map((note) => note.replace(/^times are /, "Times are "));
  if (rows.length && columns.some(({ kind }) => kind === "duration")) {
    lines.push("Durations are hours and minutes");
  }
  return html("ul.notes.quiet", {}, ...lines.map((line) => html("li", {}, line)));
}
