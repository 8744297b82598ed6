// Keeps asking the server, and shows what the address asks for.

/** @import {Day, Fleet, Setup, Status} from "./api.js" */
/** @import {Journey} from "./overlay.js" */
import { getDay, getFleet, getPlaces, getSetup, getStatus } from "./api.js";
import { SpeedChart } from "./chart.js";
import { dayPage } from "./day.js";
import { byId, html, show } from "./dom.js";
import { fleetPage, sightingsOf } from "./fleet.js";
import { healthPage, verdictOf } from "./health.js";
import { LiveMap } from "./map.js";
import { darkness, legible } from "./pen.js";
import { Route, holds } from "./route.js";
import { entriesOf } from "./timeline.js";
import { amendView, currentView, linkTo, onNavigation } from "./view.js";
import { dateOf, exactClock, useTimeZone } from "./words.js";

const LIVE_MS = 1000;
const PLACES_MS = 20_000;
const SELDOM_MS = 60_000;
const UNKNOWN_COLOUR = "#5b6878";

/** @type {?Fleet} */
let fleet = null;
/** @type {?Status} */
let status = null;
/**
 * The day on the screen. `lastFix` tells whether its vehicle has moved on since.
 * @type {?{key: string, day: Day, route: Route, lastFix?: string, loadedAt: number}}
 */
let loaded = null;
/** @type {?Journey} */
let journey = null;
/** @type {Map<string, string>} */
const failures = new Map();

const pause = (/** @type {number} */ ms) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * Runs `work`, and shows its failure until it next succeeds.
 * @param {string} name
 * @param {() => Promise<unknown>} work
 */
async function attempt(name, work) {
  await work().then(
    () => failures.delete(name),
    (error) => failures.set(name, error.message),
  );
  const [notice, [first]] = [byId("notice", HTMLElement), failures.values()];
  show(notice, [first]);
  notice.hidden = !first;
  return !failures.has(name);
}

/**
 * A page that nobody is looking at asks for nothing.
 * @param {string} name
 * @param {number} everyMs
 * @param {() => Promise<unknown>} work
 */
async function keepDoing(name, everyMs, work) {
  for (;;) await pause(!document.hidden && (await attempt(name, work)) ? everyMs : LIVE_MS);
}

/** @type {Setup | undefined} */
let setup;
while (!setup) {
  if (!(await attempt("setup", async () => (setup = await getSetup())))) await pause(LIVE_MS);
}
useTimeZone(setup.time_zone);
byId("sign-out", HTMLElement).hidden = !setup.signed_in;

const content = byId("content", HTMLElement);
const map = new LiveMap(setup.tiles);
const chart = new SpeedChart((time) => {
  amendView({ at: time === null ? undefined : new Date(time).toISOString() });
  showCursor();
});

/** The vehicle and day that the address names, if it names any. */
function selection() {
  const { page, vehicle, date: named } = currentView();
  if (page === "health" || !vehicle || !fleet) return null;
  const facts = fleet.vehicles.find((one) => one.vehicle === vehicle);
  const lastDate = dateOf(facts?.last_time ?? fleet.now);
  const date = named ?? lastDate;
  return { vehicle, date, facts, key: linkTo({ vehicle, date }), isLatest: date === lastDate };
}

async function loadDay() {
  const wanted = selection();
  if (!wanted) return;
  const lastFix = wanted.isLatest ? wanted.facts?.last_time : undefined;
  if (loaded?.key === wanted.key) {
    // The longer the route, the more it costs to fetch, and the less a few seconds add to it.
    const rest =
      loaded.lastFix === lastFix ? SELDOM_MS : Math.min(loaded.route.steps.length, 15_000);
    if (performance.now() - loaded.loadedAt < rest) return;
  }
  const day = await getDay(wanted.vehicle, wanted.date);
  if (selection()?.key !== wanted.key) return;
  loaded = { key: wanted.key, day, route: new Route(day), lastFix, loadedAt: performance.now() };
  showJourney();
}

function showJourney() {
  const wanted = selection();
  journey = null;
  if (wanted && loaded?.key === wanted.key) {
    const entries = entriesOf(loaded.day, { vehicle: wanted.vehicle, date: wanted.date });
    const chosen = entries.find((entry) => entry.id === currentView().show);
    const colour = legible(wanted.facts?.colour ?? UNKNOWN_COLOUR);
    journey = { route: loaded.route, entries, chosen, colour };
  }
  map.showJourney(journey);
  showCursor();
  showPage();
}

function showCursor() {
  const time = Date.parse(currentView().at ?? "");
  const spot = journey && holds(journey.route.day, time) ? journey.route.at(time) : null;
  chart.show(journey, spot ? time : null);
  map.showCursor(spot ? { place: spot.place, text: `${exactClock(time)} · ${spot.doing}` } : null);
}

function showTabs() {
  const [isHealth, verdict] = [currentView().page === "health", status && verdictOf(status)];
  const light =
    verdict && html(`span.dot.${verdict.tone}`, { role: "img", "aria-label": verdict.title });
  show(byId("tabs", HTMLElement), [
    html("a", { href: "#", "aria-current": !isHealth && "page" }, "Map"),
    html(
      "a",
      { href: linkTo({ page: "health" }), "aria-current": isHealth && "page" },
      "Health",
      light,
    ),
  ]);
}

function showPage() {
  const [{ page }, wanted] = [currentView(), selection()];
  document.body.dataset.page = page === "health" ? page : wanted ? "day" : "fleet";
  document.title = `${page === "health" ? "Health" : (wanted?.vehicle ?? "Vehicles")} · trackbox`;
  showTabs();
  if (!fleet) return;
  const sightings = sightingsOf(fleet, status);
  if (page === "health") {
    show(content, status ? healthPage(status, fleet.now) : []);
  } else if (wanted) {
    const sighting = sightings.find(({ name }) => name === wanted.vehicle);
    const live = sighting && wanted.isLatest ? [sighting] : [];
    show(
      content,
      dayPage({ ...wanted, sighting }, journey && loaded && { day: loaded.day, journey }),
    );
    map.showVehicles(live);
    map.keepInView(...subjectOf(live.map(({ place }) => place)));
  } else {
    show(content, fleetPage(sightings, status));
    map.showVehicles(sightings);
    map.keepInView(
      sightings.map(({ place }) => place),
      13.5,
    );
  }
}

/**
 * What the map should show of the day, and how closely.
 * @param {import("./camera.js").Point[]} live
 * @returns {Parameters<LiveMap["keepInView"]>}
 */
function subjectOf(live) {
  if (!journey) return [[], 0];
  const { route, chosen } = journey;
  if (chosen) return [chosen.place ? [chosen.place] : route.during(chosen), 16];
  return [[...route.stops, ...route.steps, ...live], 15];
}

function navigate() {
  const before = document.body.dataset.page;
  map.startOver(currentView().map);
  showJourney();
  attempt("day", loadDay);
  if (before !== document.body.dataset.page) {
    // For a keyboard or a screen reader, this is a new page.
    content.querySelector("h1")?.focus({ preventScroll: true });
    for (const scroller of [content.parentElement, window]) scroller?.scrollTo(0, 0);
  }
  content.querySelector(".timeline [aria-current]")?.scrollIntoView({ block: "nearest" });
}

content.addEventListener("change", ({ target }) => {
  // While a year is being typed, it passes through 0002 and 0020.
  if (target instanceof HTMLInputElement && target.value >= "1980") {
    location.hash = linkTo({ vehicle: currentView().vehicle, date: target.value });
  }
});
darkness.addEventListener("change", showJourney);
onNavigation(navigate);
map.startOver(currentView().map);

keepDoing("live", LIVE_MS, async () => {
  const isFirst = !fleet;
  [fleet, status] = await Promise.all([getFleet(), getStatus()]);
  showPage();
  if (isFirst) keepDoing("day", LIVE_MS, loadDay);
});
keepDoing("places", PLACES_MS, async () => {
  map.showPlaces((await Promise.all([getPlaces("zones"), getPlaces("waypoints")])).flat());
});
