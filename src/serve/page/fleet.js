// Every vehicle, with what it is doing and how fresh that news is.

/** @import {Fleet, Status, Vehicle} from "./api.js" */
/** @import {Marker} from "./overlay.js" */
import { project } from "./camera.js";
import { badge, html } from "./dom.js";
import { legible } from "./pen.js";
import { linkTo } from "./view.js";
import { ago, capitalised, count, dotted, kilometres, moment, speed } from "./words.js";

/** After this long without a fix, nobody can say what a vehicle is doing. */
const STALE_S = 300;

/**
 * @typedef {Marker & {
 *   state: string, tone: string, icon: string, doing: string, lastFix: string, facts: Vehicle,
 * }} Sighting
 */

/**
 * A collector knows when a fix arrived, which is right even where the box's clock is not.
 * @param {Vehicle} vehicle
 * @param {string} now
 * @param {?Status} status
 */
function ageInSeconds({ vehicle, last_time }, now, status) {
  const arrivals = (status?.sources ?? []).flatMap(({ vehicle: name, last_fix }) => {
    const isLatest = last_fix && Date.parse(last_time) - Date.parse(last_fix.time) < STALE_S * 1000;
    return name === vehicle && isLatest ? [last_fix.age_s] : [];
  });
  return arrivals.length ? Math.min(...arrivals) : (Date.parse(now) - Date.parse(last_time)) / 1000;
}

/**
 * @param {Fleet} fleet
 * @param {?Status} status
 * @returns {Sighting[]}
 */
export function sightingsOf({ now, vehicles }, status) {
  return vehicles.map((facts) => {
    const age = ageInSeconds(facts, now, status);
    const [isStale, isMoving] = [age > STALE_S, facts.state === "moving"];
    const zone = facts.zone && `in ${facts.zone}`;
    const since = facts.since && `since ${moment(facts.since, isStale ? now : facts.last_time)}`;
    const pace = isMoving && facts.speed_mps !== null && speed(facts.speed_mps);
    const words = isStale
      ? { state: "Silent", tone: "warn", icon: "signal_gap" }
      : {
          state: isMoving ? "Moving" : "Parked",
          tone: isMoving ? "good" : "plain",
          icon: facts.state,
        };
    return {
      ...words,
      name: facts.vehicle,
      link: linkTo({ vehicle: facts.vehicle }),
      colour: legible(facts.colour),
      place: project(facts),
      course_deg: isMoving && !isStale ? facts.course_deg : null,
      isStale,
      doing: isStale ? dotted(`Last seen ${facts.state}`, zone) : dotted(pace, zone, since),
      lastFix: `Last fix ${ago(age)}`,
      facts,
    };
  });
}

/**
 * @param {{name: string, link: string, state: string, tone: string, icon: string, colour?: string}} who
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
 * @param {Sighting[]} sightings
 * @param {?Status} status
 */
export function fleetPage(sightings, status) {
  const cards = sightings.map((one) =>
    card(
      one,
      html("p.doing", {}, capitalised(one.doing)),
      html(
        "p.quiet.spread",
        {},
        html("span", {}, one.lastFix),
        one.facts.today_m > 0 && html("span", {}, `${kilometres(one.facts.today_m)} today`),
      ),
    ),
  );
  // A receiver that has just been fitted has no place on the map yet, and must still be listed.
  const unplaced = new Set(status?.sources.map((source) => source.vehicle));
  sightings.forEach(({ name }) => unplaced.delete(name));
  for (const name of unplaced) {
    const link = linkTo({ page: "health" });
    const who = { name, link, state: "No fix yet", tone: "warn", icon: "signal_gap" };
    cards.push(card(who, html("p.doing", {}, "See what its receiver is doing")));
  }
  const moving = sightings.filter(({ state }) => state === "Moving").length;
  const summary = dotted(count(cards.length, "vehicle"), moving > 0 && `${moving} moving`);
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
