// The side panel for the whole fleet: its vehicles, with a search and a filter, or its latest
// events.

/** @import {FleetEvent, Status} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {VehicleView} from "./vehicle.js" */
/** @import {View} from "./view.js" */
import { badge, html, icon, searchField } from "./dom.js";
import {
  capitalised,
  clock,
  count,
  dateOf,
  distance,
  joinParts,
  longDate,
  matches,
  number,
} from "./format.js";
import { describeEvent, idOf } from "./timeline.js";
import { STATES } from "./vehicle.js";
import { linkTo, namesIn } from "./view.js";

/** A smaller fleet is seen at a glance, and gets no search field and no filter. */
const MIN_VEHICLES_TO_SEARCH = 6;

/**
 * The vehicles whose name or zone matches the view's search, whatever their state.
 * @param {VehicleView[]} vehicleViews
 * @param {View} view
 */
function found(vehicleViews, { search, vehicles }) {
  const chosen = new Set(namesIn(vehicles));
  return vehicleViews.filter(({ name, row }) => {
    return (!chosen.size || chosen.has(name)) && matches(search, `${name} ${row.zone ?? ""}`);
  });
}

/**
 * The vehicles that pass the view's search and its filter by state.
 * @param {VehicleView[]} vehicleViews
 * @param {View} view
 */
export function vehiclesShown(vehicleViews, view) {
  return found(vehicleViews, view).filter(({ state }) => !view.state || state === view.state);
}

/**
 * The heading, and the tabs for the two lists.
 * @param {View} view
 */
function heading({ page }) {
  const isEvents = page === "events";
  return html(
    "div.fleet-head",
    {},
    html("h1", { tabindex: -1 }, "Fleet"),
    html(
      "nav.tabs",
      { "aria-label": "Lists" },
      html("a", { href: "#", "aria-current": !isEvents && "page" }, "Vehicles"),
      html("a", { href: linkTo({ page: "events" }), "aria-current": isEvents && "page" }, "Events"),
    ),
  );
}

/**
 * The search field, and a link for each state with its number of vehicles.
 * @param {VehicleView[]} vehicleViews
 * @param {View} view
 */
function filters(vehicleViews, view) {
  const candidates = found(vehicleViews, view);
  const choices = [
    { state: undefined, label: "All", tone: "plain" },
    ...Object.entries(STATES).map(([state, look]) => ({ state, ...look })),
  ];
  const chips = choices.map(({ state, label, tone }) => {
    const amount = candidates.filter((vehicle) => !state || vehicle.state === state).length;
    const href = linkTo({ ...view, state, map: undefined });
    return html(
      `a.chip.${tone}`,
      { href, "aria-current": state === view.state && "true" },
      state && html("span.dot"),
      label,
      html("strong", {}, number(amount)),
    );
  });
  return html(
    "div.filters",
    { "data-key": "filters" },
    searchField("search", "Search by name or zone", view.search),
    html("nav.chips", { "aria-label": "Filter by state" }, ...chips),
  );
}

/**
 * One vehicle of the list, as a link: its name and state, with `lines` beneath.
 * @param {{name: string, link: string, colour?: string}} vehicle
 * @param {{label: string, tone: string, icon: string}} look
 * @param {Child[]} lines
 */
function card({ name, link, colour }, { label, tone, icon }, ...lines) {
  const title = html("strong", {}, html("bdi", {}, name));
  return html(
    "li",
    { "data-key": name },
    html(
      `a.vehicle.row.${tone}`,
      { href: link },
      badge(icon, colour),
      html("div.grow", {}, html("div.spread", {}, title, html("span.pill", {}, label)), ...lines),
    ),
  );
}

/** @param {VehicleView} vehicleView */
function vehicleCard(vehicleView) {
  const { state, activity, age, row } = vehicleView;
  return card(
    vehicleView,
    STATES[state],
    html(
      "p.quiet.spread",
      {},
      html("span", {}, capitalised(activity)),
      row.today_m > 0 && html("span", {}, `${distance(row.today_m)} today`),
    ),
    age && html("p.quiet", {}, `Last fix ${age}`),
  );
}

/**
 * A card for each receiver that has just been fitted, and so has no place on the map yet.
 * @param {VehicleView[]} vehicleViews
 * @param {?Status} status
 * @param {View} view
 */
function cardsWithoutPosition(vehicleViews, status, { search, state, vehicles }) {
  if (state || vehicles) return [];
  const names = new Set(status?.sources.map((source) => source.vehicle));
  vehicleViews.forEach(({ name }) => names.delete(name));
  const link = linkTo({ page: "health" });
  const look = { ...STATES.silent, label: "No fix yet" };
  return [...names]
    .filter((name) => matches(search, name))
    .map((name) =>
      card({ name, link }, look, html("p.quiet", {}, "See what its receiver is doing")),
    );
}

/**
 * @param {VehicleView[]} vehicleViews All of the fleet.
 * @param {?Status} status
 * @param {View} view
 */
export function fleetPage(vehicleViews, status, view) {
  const cards = [
    ...vehiclesShown(vehicleViews, view).map(vehicleCard),
    ...cardsWithoutPosition(vehicleViews, status, view),
  ];
  const isFiltered = Boolean(view.search || view.state || view.vehicles);
  const chosen = namesIn(view.vehicles);
  const whyEmpty = isFiltered
    ? ["No vehicle matches. ", html("a.link", { href: "#" }, "Show all")]
    : ["No vehicle has a position yet. Each appears here with its first fix."];
  return [
    heading(view),
    (isFiltered || vehicleViews.length >= MIN_VEHICLES_TO_SEARCH) && filters(vehicleViews, view),
    chosen.length > 0 &&
      html(
        "p.spread.quiet",
        { "data-key": "chosen" },
        html("span", {}, `${count(chosen.length, "vehicle")} that you chose on the map`),
        html("a.link", { href: linkTo({ ...view, vehicles: undefined }) }, "Show all"),
      ),
    cards.length
      ? html("ul.vehicles", { "data-key": "vehicles" }, ...cards)
      : html("p.empty", {}, ...whyEmpty),
  ];
}

/**
 * One event, as a link to it in its vehicle's day.
 * @param {FleetEvent} event
 */
function eventItem(event) {
  const content = describeEvent(event);
  const href = linkTo({ vehicle: event.vehicle, date: dateOf(event.time), show: idOf(content) });
  return html(
    "li",
    { "data-key": `${href} ${event.zone}` },
    html(
      `a.${content.tone}`,
      { href },
      html("time.quiet", {}, clock(event.time)),
      badge(content.icon),
      html(
        "div",
        {},
        html("strong", {}, html("bdi", {}, event.vehicle)),
        html("p.quiet", {}, joinParts(content.title, content.detail)),
      ),
    ),
  );
}

/**
 * @param {?FleetEvent[]} events Newest first. Null until they have been fetched.
 * @param {View} view
 */
export function eventsPage(events, view) {
  if (!events) return [heading(view)];
  if (!events.length) {
    const text = "Nothing has happened yet. Zone entries and exits, and speeding, appear here.";
    return [heading(view), html("p.empty", {}, text)];
  }
  const days = [...new Set(events.map(({ time }) => longDate(time)))].map((day) => {
    const items = events.filter(({ time }) => longDate(time) === day).map(eventItem);
    const list = html("ol.timeline.latest", {}, ...items);
    return html("section", { "data-key": day }, html("h2.quiet", {}, day), list);
  });
  const report = { href: linkTo({ page: "reports", report: "events" }), "data-key": "report" };
  return [heading(view), ...days, html("a.button", report, "All events", icon("right"))];
}
