// A day's trips, stops and events, in order and in words.

/** @import {Day, Happening, Stop, Trip} from "./api.js" */
/** @import {Point} from "./camera.js" */
/** @import {View} from "./view.js" */
import { project } from "./camera.js";
import { badge, html } from "./dom.js";
import { spanOf } from "./route.js";
import { linkTo } from "./view.js";
import { capitalised, clock, dotted, duration, kilometres, moment, speed } from "./words.js";

/**
 * @typedef {object} Telling
 * @property {"trip" | "stop" | "event"} kind
 * @property {number} from
 * @property {number} to
 * @property {?Point} place
 * @property {string} icon
 * @property {string} tone
 * @property {string} title
 * @property {string} detail
 *
 * @typedef {Telling & {id: string, link: string}} Entry
 */

/** @param {Trip} trip */
export const mileage = (trip) => trip.distance_m + trip.gap_m;

/**
 * How long it lasts, and, if it reaches beyond the day, from or until when.
 * @param {Trip | Stop} stay
 * @param {Day} day
 * @param {?string | 0} [remark]
 */
function lasting({ start_time, end_time, duration_s, ongoing }, day, remark) {
  return dotted(
    `${duration(duration_s)}${ongoing ? " so far" : ""}`,
    remark,
    start_time < day.from && `since ${moment(start_time, day.from)}`,
    end_time > day.to && !ongoing && `until ${moment(end_time, day.from)}`,
  );
}

/** @type {(trip: Trip, day: Day) => Telling} */
function tellTrip(trip, day) {
  const goal = trip.to_place && !trip.ongoing ? ` to ${trip.to_place}` : "";
  const top = trip.max_speed_mps && `up to ${speed(trip.max_speed_mps)}`;
  return {
    kind: "trip",
    ...spanOf(trip.start_time, trip.end_time),
    place: null,
    icon: "moving",
    tone: "plain",
    title: `Drove ${kilometres(mileage(trip))}${goal}`,
    detail: lasting(trip, day, top),
  };
}

/** @type {(stop: Stop, day: Day) => Telling} */
function tellStop(stop, day) {
  const place = day.trips.find((trip) => trip.end_time === stop.start_time)?.to_place;
  return {
    kind: "stop",
    ...spanOf(stop.start_time, stop.end_time),
    place: project(stop),
    icon: "parked",
    tone: "plain",
    title: stop.zone ? `Parked in ${stop.zone}` : place ? `Parked at ${place}` : "Parked",
    detail: lasting(stop, day),
  };
}

/** @type {(event: Happening) => Telling} */
function tellEvent(event) {
  const span = spanOf(event.time, event.end_time);
  const [zone, length] = [event.zone ?? "a zone", duration((span.to - span.from) / 1000)];
  const limit = event.speed_limit_kmh && `the limit is ${event.speed_limit_kmh} km/h`;
  const told = {
    zone_entry: { tone: "zone", title: `Entered ${zone}` },
    zone_exit: { tone: "zone", title: `Left ${zone}` },
    speeding: {
      tone: "bad",
      title: `Speeding at ${speed(event.speed_mps ?? 0)}`,
      detail: dotted(length, limit),
    },
    signal_gap: { tone: "warn", title: `No signal for ${length}` },
  }[event.kind];
  const unknown = {
    icon: "info",
    tone: "warn",
    title: capitalised(event.kind.replaceAll("_", " ")),
  };
  const words = told ? { icon: event.kind, ...told } : unknown;
  return { kind: "event", ...span, place: project(event), detail: "", ...words };
}

/**
 * @param {Day} day
 * @param {View} view Of that day, with nothing chosen.
 * @returns {Entry[]}
 */
export function entriesOf(day, view) {
  const tellings = [
    ...day.stops.map((stop) => tellStop(stop, day)),
    ...day.trips.map((trip) => tellTrip(trip, day)),
    ...day.events.map(tellEvent),
  ];
  return tellings
    .sort((one, other) => one.from - other.from)
    .map((telling) => {
      const id = `${telling.icon}-${new Date(telling.from).toISOString()}`;
      return { ...telling, id, link: linkTo({ ...view, show: id }) };
    });
}

/**
 * @param {import("./overlay.js").Journey} journey
 * @param {string} wholeDay The link that lets go of the chosen entry.
 */
export function timeline({ route, entries, chosen, colour }, wholeDay) {
  const items = entries.map((entry) => {
    const isChosen = entry === chosen;
    const link = { href: isChosen ? wholeDay : entry.link, "aria-current": isChosen && "true" };
    return html(
      "li",
      {},
      html(
        `a.${entry.kind}.${entry.tone}`,
        link,
        html("time.quiet", {}, clock(Math.max(entry.from, route.day.from))),
        badge(entry.icon, entry.kind === "trip" ? colour : undefined),
        html("div", {}, html("strong", {}, entry.title), html("p.quiet", {}, entry.detail)),
      ),
    );
  });
  return html("ol.timeline", { "aria-label": "Trips, stops and events" }, ...items);
}
