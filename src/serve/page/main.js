// The page's entry point. It polls the server, and renders the view that the URL's fragment names:
// the fleet, one vehicle's day, a report, or the health of the collector, which is the process that
// logs fixes.

/** @import {Day, Fleet, FleetEvent, Place, Reply, ServerStatus, Setup, Status} from "./api.js" */
/** @import {Point} from "./camera.js" */
/** @import {DayView} from "./timeline.js" */
/** @import {VehicleView} from "./vehicle.js" */
import { getDay, getEvents, getFleet, getPlaces, getSetup, getStatus } from "./api.js";
import { boxesPage, serverSummaryOf } from "./boxes.js";
import { SpeedChart } from "./chart.js";
import { dayPage } from "./day.js";
import { byId, html, render } from "./dom.js";
import { eventsPage, fleetPage, vehiclesShown } from "./fleet.js";
import { dateOf, exactClock, naturalOrder, useTimeZone, useUnits } from "./format.js";
import { healthPage, summaryOf } from "./health.js";
import { LiveMap } from "./map.js";
import { darkTheme, themedColour } from "./painter.js";
import { isDate } from "./periods.js";
import { Player } from "./player.js";
import { Poller } from "./poller.js";
import { ReportsPage } from "./reports.js";
import { ScrollMemory } from "./scroll-memory.js";
import { entriesOf } from "./timeline.js";
import { Track, contains } from "./track.js";
import { clockOffsetsOf, vehicleViewsOf } from "./vehicle.js";
import { replaceView, currentView, linkTo, onNavigation } from "./view.js";
import { ZoneForm } from "./zone-form.js";

/**
 * How often each thing is fetched. The budgets of those that run together, which are the fleet, the
 * status, the places and either a day or the events, add up to 4.3 MB an hour.
 */
const PACES = {
  fleet: { bytesPerSecond: 800, minMs: 1000, maxMs: 10_000 },
  status: { bytesPerSecond: 100, minMs: 10_000, maxMs: 300_000 },
  places: { bytesPerSecond: 50, minMs: 20_000, maxMs: 120_000 },
  dayOrEvents: { bytesPerSecond: 250, minMs: 3000, maxMs: 20_000 },
  /** For the fleet, while no map is shown. */
  background: { bytesPerSecond: 100, minMs: 15_000, maxMs: 60_000 },
  /** For the status, while the health page is shown. Someone may be moving an antenna. */
  health: { bytesPerSecond: 3000, minMs: 1000, maxMs: 10_000 },
};
/** How often a day is reloaded while its vehicle has no new fix. */
const IDLE_DAY_POLL_MS = 60_000;
/** The colour of a vehicle that the server does not list. */
const UNKNOWN_COLOUR = "#5b6878";
/** How far the map zooms in by itself: for the fleet, for a day, and for one timeline entry. */
const MAX_ZOOM = { fleet: 13.5, day: 15, entry: 16 };
/** How much of the way behind the chart's cursor is marked on the map. */
const TRAIL_MS = 300_000;

/** @type {?Fleet} */
let fleet = null;
/**
 * The collector's status, if the data comes from a file.
 * @type {?Status}
 */
let status = null;
/**
 * The status of the PostGIS server, if the data comes from one.
 * @type {?ServerStatus}
 */
let serverStatus = null;
/** @type {Map<string, number>} */
let clockOffsets = new Map();
/** @type {?Reply<{events: FleetEvent[]}>} */
let events = null;
/** @type {?Reply<{zones: Place[], waypoints: Place[]}>} */
let places = null;
/**
 * The day that was last fetched. `key` identifies its vehicle and date. For a vehicle's latest day,
 * `lastFix` is the time of the vehicle's last fix when the day was fetched.
 * @type {?{key: string, day: Day, track: Track, lastFix?: string, loadedAt: number}}
 */
let loaded = null;
/** @type {?DayView} */
let dayView = null;
/** The list or report from which a day was opened, and to which its back button leads. */
let backLink = "#";

/** @type {Setup} */
const setup = await new Promise((resolve) => {
  let isKnown = false;
  const poller = new Poller(
    () => PACES.background,
    async () => {
      if (!isKnown) resolve((await getSetup()).body);
      isKnown = true;
    },
  );
  poller.runNow();
});
useTimeZone(setup.time_zone);
useUnits(setup.units);
byId("sign-out", HTMLElement).hidden = !setup.signed_in;

const content = byId("content", HTMLElement);
const map = new LiveMap(setup);
const zoneForm = new ZoneForm(map);
const reportsPage = new ReportsPage(byId("reports", HTMLElement));
const scrollMemory = new ScrollMemory(byId("panel", HTMLElement));
const chart = new SpeedChart(moveCursor, () => player.isPlaying);
/** @type {Player} */
const player = new Player(chart, moveCursor);

/** Which of the pages the URL names. */
function currentPage() {
  const { page, vehicle } = currentView();
  if (page === "health" || page === "reports" || page === "events") return page;
  return vehicle ? "day" : "fleet";
}

const hasMap = () => currentPage() !== "health" && currentPage() !== "reports";

/**
 * The vehicle and day that the URL names, or null. `row` is the vehicle's entry in `fleet`, and
 * `isLatest` tells whether the day is that of its last fix.
 */
function selection() {
  const { vehicle, date: dateInUrl } = currentView();
  if (currentPage() !== "day" || !vehicle || !fleet) return null;
  const row = fleet.vehicles.find((one) => one.vehicle === vehicle);
  const lastDate = dateOf(row?.last_time ?? fleet.now);
  const date = dateInUrl ?? lastDate;
  return { vehicle, date, row, key: linkTo({ vehicle, date }), isLatest: date === lastDate };
}

const fleetPoller = new Poller(
  () => (hasMap() ? PACES.fleet : PACES.background),
  async () => {
    const reply = await getFleet(fleet);
    const isFirst = !fleet;
    const hasOtherVehicles = reply.body.vehicles.length !== fleet?.vehicles.length;
    const isCorrected = !isFirst && reply.body.correction !== fleet?.correction;
    fleet = reply.body;
    if (isCorrected) {
      // What has been erased or renamed must leave the screen, and stay out of a print.
      loaded = null;
      reportsPage.invalidate();
      showDay();
    }
    if (hasOtherVehicles || isCorrected) {
      // The status tells whether a new vehicle's clock is right.
      statusPoller.runNow();
      dayPoller.runNow();
    } else if (currentPage() === "reports") {
      return reply;
    }
    showPage();
    // The whole fleet is fetched only once, and says nothing of the size of its changes.
    return isFirst ? undefined : reply;
  },
);

const statusPoller = new Poller(
  () => (currentPage() === "health" ? PACES.health : PACES.status),
  async () => {
    const reply = await getStatus();
    status = "server" in reply.body ? null : reply.body;
    serverStatus = "server" in reply.body ? reply.body : null;
    clockOffsets = status ? clockOffsetsOf(status, reply.time) : new Map();
    zoneForm.database = status?.database;
    if (currentPage() === "reports") showTabs();
    else showPage();
    return reply;
  },
);

const placesPoller = new Poller(
  () => PACES.places,
  async () => {
    const previous = places;
    places = await getPlaces(previous);
    if (places.body !== previous?.body) {
      map.showPlaces([...places.body.zones, ...places.body.waypoints]);
      showPage();
    }
    return places;
  },
);

const eventsPoller = new Poller(
  () => PACES.dayOrEvents,
  async () => {
    if (currentPage() !== "events") return;
    events = await getEvents(events);
    showPage();
    return events;
  },
);

const dayPoller = new Poller(() => PACES.dayOrEvents, loadDay);

/** Fetches the selected day, unless it is loaded and recent enough. */
async function loadDay() {
  const selected = selection();
  if (!selected) return;
  const lastFix = selected.isLatest ? selected.row?.last_time : undefined;
  const known = loaded?.key === selected.key ? loaded : null;
  const isUnchanged = known && known.lastFix === lastFix;
  if (isUnchanged && performance.now() - known.loadedAt < IDLE_DAY_POLL_MS) return;
  const reply = await getDay(selected.vehicle, selected.date, known?.day);
  // The user may have chosen another day meanwhile.
  if (selection()?.key !== selected.key) return;
  const day = reply.body;
  loaded = { key: selected.key, day, track: new Track(day), lastFix, loadedAt: performance.now() };
  showDay();
  if (known) return reply;
  // Opening a day is no poll, so its size does not count against the budget.
  revealChosenEntry();
}

/** Shows the selected day on the map, the chart and the side panel, or clears it from them. */
function showDay() {
  const selected = selection();
  dayView = null;
  if (selected && fleet && loaded?.key === selected.key) {
    const { vehicle, date, row } = selected;
    const [vehicleView] = vehicleViewsOf({ ...fleet, vehicles: row ? [row] : [] }, clockOffsets);
    const isSilent = vehicleView?.state === "silent";
    const entries = entriesOf(loaded.day, loaded.track, { vehicle, date }, { isSilent });
    const chosen = entries.find((entry) => entry.id === currentView().show);
    const colour = themedColour(row?.colour ?? UNKNOWN_COLOUR);
    dayView = { track: loaded.track, entries, chosen, colour };
  }
  map.showDay(dayView);
  chart.showDay(dayView);
  showCursor();
  showPage();
}

/** @param {?number} time The new time of the chart's cursor. Null removes it. */
function moveCursor(time) {
  replaceView({ at: time === null ? undefined : new Date(time).toISOString() });
  showCursor();
}

/** Shows the chart's cursor, on the chart and on the map. */
function showCursor() {
  const time = Date.parse(currentView().at ?? "");
  const track = dayView?.track;
  const sample = track && contains(track.day, time) ? track.at(time) : null;
  chart.showCursor(sample ? time : null);
  if (!track || !sample) return map.showCursor(null);
  const trail = track.lines({ from: time - TRAIL_MS, to: time }, track.hiddenDriving).at(-1) ?? [];
  map.showCursor({
    place: sample.place,
    text: `${exactClock(time)} · ${sample.activity}`,
    trail: [...trail, sample.place],
    isFollowed: player.isPlaying,
  });
}

function showTabs() {
  const summary = status
    ? summaryOf(status)
    : serverStatus && fleet && serverSummaryOf(serverStatus, fleet.now);
  const statusDot =
    summary && html(`span.dot.${summary.tone}`, { role: "img", "aria-label": summary.title });
  /** @param {string} page */
  const linkToPage = (page) => {
    return { href: linkTo({ page }), "aria-current": page === currentPage() && "page" };
  };
  render(byId("tabs", HTMLElement), [
    html("a", { href: "#", "aria-current": hasMap() && "page" }, "Map"),
    html("a", linkToPage("reports"), "Reports"),
    html("a", linkToPage("health"), "Health", statusDot),
  ]);
}

/** Renders the side panel, and updates the vehicles on the map. */
function showPage() {
  const page = currentPage();
  const view = currentView();
  const titles = { fleet: "Vehicles", events: "Events", reports: "Reports", health: "Health" };
  document.body.dataset.page = page;
  document.title = `${page === "day" ? view.vehicle : titles[page]} · trackbox`;
  showTabs();
  content.hidden = page === "reports";
  if (page !== "reports") reportsPage.hide();
  if (!fleet) return;
  if (page === "reports") {
    const zones = places?.body.zones.flatMap(({ properties }) => properties.name ?? []);
    return reportsPage.show(fleet, [...new Set(zones)].sort(naturalOrder));
  }
  if (page === "health" && serverStatus) return render(content, boxesPage(serverStatus, fleet.now));
  if (page === "health") return render(content, status ? healthPage(status, fleet.now) : []);
  const vehicleViews = vehicleViewsOf(fleet, clockOffsets);
  if (page === "day") return showVehicle(vehicleViews);
  const shown = vehiclesShown(vehicleViews, view);
  if (page === "events") render(content, eventsPage(events?.body.events ?? null, view));
  else render(content, fleetPage(vehicleViews, status, view));
  map.showVehicles(shown, fleetPoller.pauseMs);
  map.keepInView(
    shown.map(({ place }) => place),
    MAX_ZOOM.fleet,
  );
}

/**
 * Renders the selected vehicle's panel, and shows where it is now if the day is its latest.
 * @param {VehicleView[]} vehicleViews
 */
function showVehicle(vehicleViews) {
  const selected = selection();
  if (!selected) return;
  const vehicleView = vehicleViews.find(({ name }) => name === selected.vehicle);
  const live = vehicleView && selected.isLatest ? [vehicleView] : [];
  const shownDay = dayView && loaded && { day: loaded.day, dayView };
  render(content, dayPage({ ...selected, vehicleView, backLink }, shownDay));
  map.showVehicles(live, fleetPoller.pauseMs);
  const { points, maxZoom } = framingOfDay(live.map(({ place }) => place));
  map.keepInView(points, maxZoom);
}

/**
 * The points of the day that the map should keep in view, and the highest zoom for them.
 * @param {Point[]} live The vehicle's current position, if it is shown.
 * @returns {{points: Point[], maxZoom: number}}
 */
function framingOfDay(live) {
  if (!dayView) return { points: [], maxZoom: 0 };
  const { track, chosen } = dayView;
  if (chosen && chosen.kind !== "erasure") {
    const isPoint = chosen.place && !chosen.isHiddenDriving;
    const points = isPoint && chosen.place ? [chosen.place] : track.around(chosen);
    return { points, maxZoom: MAX_ZOOM.entry };
  }
  return { points: [...track.stops, ...track.points, ...live], maxZoom: MAX_ZOOM.day };
}

function revealChosenEntry() {
  content.querySelector(".timeline [aria-current]")?.scrollIntoView({ block: "nearest" });
}

/**
 * Shows the view that the URL names now.
 * @param {string} previousLink The view before.
 */
function navigate(previousLink) {
  const previousPage = document.body.dataset.page;
  const isOtherPage = previousPage !== currentPage();
  if (isOtherPage) scrollMemory.remember(previousLink);
  if (isOtherPage && currentPage() === "day") backLink = previousLink;
  player.pause();
  zoneForm.close();
  map.resetCamera(currentView().map);
  showDay();
  dayPoller.runNow();
  if (isOtherPage) {
    scrollMemory.restore(linkTo(currentView()));
    for (const poller of [fleetPoller, statusPoller, eventsPoller]) poller.runNow();
  }
  revealChosenEntry();
}

content.addEventListener("change", ({ target }) => {
  if (target instanceof HTMLInputElement && target.id === "date" && isDate(target.value)) {
    location.hash = linkTo({ vehicle: currentView().vehicle, date: target.value });
  }
});
content.addEventListener("input", ({ target }) => {
  if (!(target instanceof HTMLInputElement && target.id === "search")) return;
  replaceView({ search: target.value, map: undefined });
  map.resetCamera();
  showPage();
});
content.addEventListener("click", ({ target }) => {
  const stop = dayView?.chosen;
  if (target instanceof Element && target.closest("#zone-from-stop") && stop?.place) {
    zoneForm.open(stop.place, stop.placeName);
  }
});
darkTheme.addEventListener("change", showDay);
onNavigation(navigate);
map.resetCamera(currentView().map);
showPage();
for (const poller of [fleetPoller, placesPoller, eventsPoller]) poller.runNow();
