// The side panel that lists every vehicle, with what it is doing and the age of its last fix.

/** @import {Fleet, Status, Vehicle} from "./api.js" */
/** @import {Marker} from "./overlay.js" */
import { project } from "./camera.js";
import { badge, html } from "./dom.js";
import { ago, capitalised, count, joinParts, kilometres, dateTime, speed } from "./format.js";
import { themedColour } from "./painter.js";
import { linkTo } from "./view.js";

/** After this long without a fix, nobody can say what a vehicle is doing. */
const STALE_S = 300;

/**
 * @typedef {object} VehicleText How the side panel describes a vehicle.
 * @property {string} state One word, such as "Parked".
 * @property {string} tone A colour class of theme.css.
 * @property {string} icon
 * @property {string} activity Its speed, its zone, and since when it is in that state.
 * @property {string} lastFix The age of its last fix, in words.
 *
 * @typedef {Marker & VehicleText & {row: Vehicle}} VehicleView `row` is what the server sent.
 */

/**
 * The age of the vehicle's last fix. If the collector (the process that logs fixes) has just
 * received a fix, it reports how long ago that was. That age is preferred to `now - last_time`,
 * which is wrong if the server's clock is.
 * @param {Vehicle} vehicle
 * @param {string} now
 * @param {?Status} status
 */
function ageInSeconds({ vehicle, last_time }, now, status) {
  const ages = [];
  for (const { vehicle: name, last_fix } of status?.sources ?? []) {
    if (name !== vehicle || !last_fix) continue;
    // Ignore a source whose last fix is much older than the vehicle's last stored fix.
    const isLatest = Date.parse(last_time) - Date.parse(last_fix.time) < STALE_S * 1000;
    if (isLatest) ages.push(last_fix.age_s);
  }
  return ages.length ? Math.min(...ages) : (Date.parse(now) - Date.parse(last_time)) / 1000;
}

/**
 * Each vehicle, ready for both the map and the side panel.
 * @param {Fleet} fleet
 * @param {?Status} status
 * @returns {VehicleView[]}
 */
export function vehicleViewsOf({ now, vehicles }, status) {
  return vehicles.map((row) => {
    const ageS = ageInSeconds(row, now, status);
    const isStale = ageS > STALE_S;
    const isMoving = row.state === "moving";
    const zone = row.zone && `in ${row.zone}`;
    const since = row.since && `since ${dateTime(row.since, isStale ? now : row.last_time)}`;
    const speedText = isMoving && row.speed_mps !== null && speed(row.speed_mps);
    let look = { state: "Parked", tone: "plain", icon: "parked" };
    if (isStale) look = { state: "Silent", tone: "warn", icon: "signal_gap" };
    else if (isMoving) look = { state: "Moving", tone: "good", icon: "moving" };
    return {
      ...look,
      name: row.vehicle,
      link: linkTo({ vehicle: row.vehicle }),
      colour: themedColour(row.colour),
      place: project(row),
      course_deg: isMoving && !isStale ? row.course_deg : null,
      isStale,
      activity: isStale
        ? joinParts(`Last seen ${row.state}`, zone)
        : joinParts(speedText, zone, since),
      lastFix: `Last fix ${ago(ageS)}`,
      row,
    };
  });
}

/**
 * One vehicle of the list, as a link: its name and state, with `lines` beneath.
 * @param {{name: string, link: string, state: string, tone: string, icon: string, colour?: string}} header
 * @param {import("./dom.js").Child[]} lines
 */
function card({ name, link, state, tone, icon, colour }, ...lines) {
  return html(
    "li",
    {},
    html(
      `a.vehicle.row.${tone}`,
      { href: link },
      badge(icon, colour),
      html(
        "div.grow",
        {},
        html(
          "div.spread",
          {},
          html("strong", {}, html("bdi", {}, name)),
          html("span.pill", {}, state),
        ),
        ...lines,
      ),
    ),
  );
}

/**
 * @param {VehicleView[]} vehicleViews
 * @param {?Status} status
 */
export function fleetPage(vehicleViews, status) {
  const cards = vehicleViews.map((vehicleView) =>
    card(
      vehicleView,
      html("p.doing", {}, capitalised(vehicleView.activity)),
      html(
        "p.quiet.spread",
        {},
        html("span", {}, vehicleView.lastFix),
        vehicleView.row.today_m > 0 &&
          html("span", {}, `${kilometres(vehicleView.row.today_m)} today`),
      ),
    ),
  );
  // A receiver that has just been fitted has no place on the map yet, and must still be listed.
  const withoutPosition = new Set(status?.sources.map((source) => source.vehicle));
  vehicleViews.forEach(({ name }) => withoutPosition.delete(name));
  for (const name of withoutPosition) {
    const link = linkTo({ page: "health" });
    const header = { name, link, state: "No fix yet", tone: "warn", icon: "signal_gap" };
    cards.push(card(header, html("p.doing", {}, "See what its receiver is doing")));
  }
  const moving = vehicleViews.filter(
    ({ row, isStale }) => row.state === "moving" && !isStale,
  ).length;
  const summary = joinParts(count(cards.length, "vehicle"), moving > 0 && `${moving} moving`);
  return [
    html(
      "div.spread",
      {},
      html("h1", { tabindex: -1 }, "Vehicles"),
      html("span.quiet", {}, summary),
    ),
    cards.length
      ? html("ul.vehicles", {}, ...cards)
      : html("p.empty", {}, "No vehicle has a position yet. Each appears here with its first fix."),
  ];
}
