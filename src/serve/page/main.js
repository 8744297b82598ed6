// The map page's entry point. It polls the server, and renders the view that the URL's fragment
// names: the list of vehicles, one vehicle's day, or the health of the collector, which is the
// process that logs fixes.

/** @import {Day, Fleet, Setup, Status} from "./api.js" */
/** @import {DayView} from "./timeline.js" */
import { getDay, getFleet, getPlaces, getSetup, getStatus } from "./api.js";
import { SpeedChart } from "./chart.js";
import { dayPage } from "./day.js";
import { byId, html, render } from "./dom.js";
import { fleetPage, vehicleViewsOf } from "./fleet.js";
import { dateOf, exactClock, useTimeZone } from "./format.js";
import { healthPage, summaryOf } from "./health.js";
import { LiveMap } from "./map.js";
import { darkTheme, themedColour } from "./painter.js";
import { entriesOf } from "./timeline.js";
import { Track, contains } from "./track.js";
import { replaceView, currentView, linkTo, onNavigation } from "./view.js";

const LIVE_POLL_MS = 1000;
const PLACES_POLL_MS = 20_000;
/** How often a day is reloaded while its vehicle has no new fix. */
const IDLE_DAY_POLL_MS = 60_000;
/** The longest wait before a day is reloaded while its vehicle has new fixes. */
const MAX_LIVE_DAY_POLL_MS = 15_000;
/** The colour of a vehicle that the server does not list. */
const UNKNOWN_COLOUR = "#5b6878";
/** How far the map zooms in by itself: for the fleet, for a day, and for one timeline entry. */
const MAX_ZOOM = { fleet: 13.5, day: 15, entry: 16 };
/** No GPS fix is older. */
const FIRST_GPS_YEAR = "1980";

/** @type {?Fleet} */
let fleet = null;
/** @type {?Status} */
let status = null;
/**
 * The day that was last fetched. `key` identifies its vehicle and date. For a vehicle's latest day,
 * `lastFix` is the time of the vehicle's last fix when the day was fetched.
 * @type {?{key: string, day: Day, track: Track, lastFix?: string, loadedAt: number}}
 */
let loaded = null;
/** @type {?DayView} */
let dayView = null;
/**
 * The error message of each kind of request that failed when it was last tried.
 * @type {Map<string, string>}
 */
const failures = new Map();

const sleep = (/** @type {number} */ ms) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * Runs `work`, and returns whether it succeeded. An error stays in the notice until work of the
 * same `name` succeeds.
 * @param {string} name
 * @param {() => Promise<unknown>} work
 */
async function runAndReport(name, work) {
  await work().then(
    () => failures.delete(name),
    (error) => failures.set(name, error.message),
  );
  const [message] = failures.values();
  const notice = byId("notice", HTMLElement);
  render(notice, [message]);
  notice.hidden = !message;
  return !failures.has(name);
}

/**
 * Repeats `work` for ever, but not while the tab is hidden. A failure is retried soon.
 * @param {string} name
 * @param {number} intervalMs
 * @param {() => Promise<unknown>} work
 */
async function poll(name, intervalMs, work) {
  for (;;) {
    const hasSucceeded = !document.hidden && (await runAndReport(name, work));
    await sleep(hasSucceeded ? intervalMs : LIVE_POLL_MS);
  }
}

/** @type {Setup | undefined} */
let setup;
while (!setup) {
  const hasSucceeded = await runAndReport("setup", async () => {
    setup = await getSetup();
  });
  if (!hasSucceeded) await sleep(LIVE_POLL_MS);
}
useTimeZone(setup.time_zone);
byId("sign-out", HTMLElement).hidden = !setup.signed_in;

const content = byId("content", HTMLElement);
const map = new LiveMap(setup.tiles);
const chart = new SpeedChart((time) => {
  replaceView({ at: time === null ? undefined : new Date(time).toISOString() });
  showCursor();
});

/**
 * The vehicle and day that the URL names, or null. `row` is the vehicle's entry in `fleet`, and
 * `isLatest` tells whether the day is that of its last fix.
 */
function selection() {
  const { page, vehicle, date: dateInUrl } = currentView();
  if (page === "health" || !vehicle || !fleet) return null;
  const row = fleet.vehicles.find((one) => one.vehicle === vehicle);
  const lastDate = dateOf(row?.last_time ?? fleet.now);
  const date = dateInUrl ?? lastDate;
  return { vehicle, date, row, key: linkTo({ vehicle, date }), isLatest: date === lastDate };
}

/** Fetches the selected day, unless it is loaded and recent enough. */
async function loadDay() {
  const selected = selection();
  if (!selected) return;
  const lastFix = selected.isLatest ? selected.row?.last_time : undefined;
  if (loaded?.key === selected.key) {
    // A long track costs more to fetch, and a few seconds add little to it. So wait a millisecond
    // for each of its points.
    const liveWaitMs = Math.min(loaded.track.points.length, MAX_LIVE_DAY_POLL_MS);
    const waitMs = loaded.lastFix === lastFix ? IDLE_DAY_POLL_MS : liveWaitMs;
    if (performance.now() - loaded.loadedAt < waitMs) return;
  }
  const day = await getDay(selected.vehicle, selected.date);
  // The user may have chosen another day meanwhile.
  if (selection()?.key !== selected.key) return;
  loaded = { key: selected.key, day, track: new Track(day), lastFix, loadedAt: performance.now() };
  showDay();
}

/** Shows the selected day on the map, the chart and the side panel, or clears it from them. */
function showDay() {
  const selected = selection();
  dayView = null;
  if (selected && loaded?.key === selected.key) {
    const entries = entriesOf(loaded.day, { vehicle: selected.vehicle, date: selected.date });
    const chosen = entries.find((entry) => entry.id === currentView().show);
    const colour = themedColour(selected.row?.colour ?? UNKNOWN_COLOUR);
    dayView = { track: loaded.track, entries, chosen, colour };
  }
  map.showDay(dayView);
  showCursor();
  showPage();
}

/** Shows the chart's cursor, on the chart and on the map. */
function showCursor() {
  const time = Date.parse(currentView().at ?? "");
  const sample = dayView && contains(dayView.track.day, time) ? dayView.track.at(time) : null;
  chart.show(dayView, sample ? time : null);
  map.showCursor(
    sample ? { place: sample.place, text: `${exactClock(time)} · ${sample.activity}` } : null,
  );
}

function showTabs() {
  const isHealth = currentView().page === "health";
  const summary = status && summaryOf(status);
  const statusDot =
    summary && html(`span.dot.${summary.tone}`, { role: "img", "aria-label": summary.title });
  render(byId("tabs", HTMLElement), [
    html("a", { href: "#", "aria-current": !isHealth && "page" }, "Map"),
    html(
      "a",
      { href: linkTo({ page: "health" }), "aria-current": isHealth && "page" },
      "Health",
      statusDot,
    ),
  ]);
}

/** Renders the side panel, and updates the vehicles on the map. */
function showPage() {
  const { page } = currentView();
  const selected = selection();
  const mapPage = selected ? "day" : "fleet";
  document.body.dataset.page = page === "health" ? page : mapPage;
  document.title = `${page === "health" ? "Health" : (selected?.vehicle ?? "Vehicles")} · trackbox`;
  showTabs();
  if (!fleet) return;
  const vehicleViews = vehicleViewsOf(fleet, status);
  if (page === "health") {
    render(content, status ? healthPage(status, fleet.now) : []);
  } else if (selected) {
    const vehicleView = vehicleViews.find(({ name }) => name === selected.vehicle);
    const live = vehicleView && selected.isLatest ? [vehicleView] : [];
    render(
      content,
      dayPage({ ...selected, vehicleView }, dayView && loaded && { day: loaded.day, dayView }),
    );
    map.showVehicles(live);
    const { points, maxZoom } = framingOfDay(live.map(({ place }) => place));
    map.keepInView(points, maxZoom);
  } else {
    render(content, fleetPage(vehicleViews, status));
    map.showVehicles(vehicleViews);
    map.keepInView(
      vehicleViews.map(({ place }) => place),
      MAX_ZOOM.fleet,
    );
  }
}

/**
 * The points of the day that the map should keep in view, and the highest zoom for them.
 * @param {import("./camera.js").Point[]} live The vehicle's current position, if it is shown.
 * @returns {{points: import("./camera.js").Point[], maxZoom: number}}
 */
function framingOfDay(live) {
  if (!dayView) return { points: [], maxZoom: 0 };
  const { track, chosen } = dayView;
  if (chosen) {
    const points = chosen.place ? [chosen.place] : track.during(chosen);
    return { points, maxZoom: MAX_ZOOM.entry };
  }
  return { points: [...track.stops, ...track.points, ...live], maxZoom: MAX_ZOOM.day };
}

/** Shows the view that the URL names now. */
function navigate() {
  const previousPage = document.body.dataset.page;
  map.resetCamera(currentView().map);
  showDay();
  runAndReport("day", loadDay);
  if (previousPage !== document.body.dataset.page) {
    // For a keyboard or a screen reader, this is a new page.
    content.querySelector("h1")?.focus({ preventScroll: true });
    for (const scroller of [content.parentElement, window]) scroller?.scrollTo(0, 0);
  }
  content.querySelector(".timeline [aria-current]")?.scrollIntoView({ block: "nearest" });
}

content.addEventListener("change", ({ target }) => {
  // The only input is the date field. While a year is being typed, it passes through 0002 and 0020.
  if (target instanceof HTMLInputElement && target.value >= FIRST_GPS_YEAR) {
    location.hash = linkTo({ vehicle: currentView().vehicle, date: target.value });
  }
});
darkTheme.addEventListener("change", showDay);
onNavigation(navigate);
map.resetCamera(currentView().map);

poll("live", LIVE_POLL_MS, async () => {
  const isFirst = !fleet;
  [fleet, status] = await Promise.all([getFleet(), getStatus()]);
  showPage();
  // A day can be selected only once the fleet is known.
  if (isFirst) poll("day", LIVE_POLL_MS, loadDay);
});
poll("places", PLACES_POLL_MS, async () => {
  map.showPlaces((await Promise.all([getPlaces("zones"), getPlaces("waypoints")])).flat());
});
