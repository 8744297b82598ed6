// A day's trips, stops and events, as a list in order of time.

/** @import {Day, FleetEvent, Stop, Trip} from "./api.js" */
/** @import {Point} from "./camera.js" */
/** @import {Track} from "./track.js" */
/** @import {View} from "./view.js" */
import { project } from "./camera.js";
import { badge, html } from "./dom.js";
import { capitalised, clock, joinParts, duration, kilometres, dateTime, speed } from "./format.js";
import { periodOf } from "./track.js";
import { linkTo } from "./view.js";

/**
 * @typedef {object} EntryContent What an entry of the timeline shows.
 * @property {"trip" | "stop" | "event"} kind
 * @property {number} from In milliseconds since 1970, like `to`.
 * @property {number} to
 * @property {?Point} place Where the map marks it; null for a trip.
 * @property {string} icon The name of a symbol in icons.svg.
 * @property {string} tone A colour class of theme.css.
 * @property {string} title
 * @property {string} detail
 *
 * @typedef {EntryContent & {id: string, link: string}} Entry `link` is the URL fragment that
 *   chooses the entry, which the map then zooms to.
 *
 * @typedef {object} DayView A vehicle's day, as the map, the chart and the timeline show it.
 * @property {Track} track
 * @property {Entry[]} entries The timeline.
 * @property {Entry} [chosen] The entry that the user has chosen.
 * @property {string} colour The vehicle's colour.
 */

/**
 * A trip's measured distance plus the distance across losses of signal, in metres.
 * @param {Trip} trip
 */
export const mileage = (trip) => trip.distance_m + trip.gap_m;

/**
 * The duration of a trip or stop, and its start or end if that lies outside the day.
 * @param {Trip | Stop} tripOrStop
 * @param {Day} day
 * @param {?string | 0} [extra] More text, which is left out if it is falsy.
 */
function describeDuration({ start_time, end_time, duration_s, ongoing }, day, extra) {
  return joinParts(
    `${duration(duration_s)}${ongoing ? " so far" : ""}`,
    extra,
    start_time < day.from && `since ${dateTime(start_time, day.from)}`,
    end_time > day.to && !ongoing && `until ${dateTime(end_time, day.from)}`,
  );
}

/** @type {(trip: Trip, day: Day) => EntryContent} */
function describeTrip(trip, day) {
  const destination = trip.to_place && !trip.ongoing ? ` to ${trip.to_place}` : "";
  const topSpeed = trip.max_speed_mps && `up to ${speed(trip.max_speed_mps)}`;
  return {
    kind: "trip",
    ...periodOf(trip.start_time, trip.end_time),
    place: null,
    icon: "moving",
    tone: "plain",
    title: `Drove ${kilometres(mileage(trip))}${destination}`,
    detail: describeDuration(trip, day, topSpeed),
  };
}

/** @type {(stop: Stop, day: Day) => EntryContent} */
function describeStop(stop, day) {
  // A stop has no place name of its own, so take that of the trip that ended there.
  const placeName = day.trips.find((trip) => trip.end_time === stop.start_time)?.to_place;
  let title = "Parked";
  if (stop.zone) title = `Parked in ${stop.zone}`;
  else if (placeName) title = `Parked at ${placeName}`;
  return {
    kind: "stop",
    ...periodOf(stop.start_time, stop.end_time),
    place: project(stop),
    icon: "parked",
    tone: "plain",
    title,
    detail: describeDuration(stop, day),
  };
}

/** @type {(event: FleetEvent) => EntryContent} */
function describeEvent(event) {
  const period = periodOf(event.time, event.end_time);
  const zone = event.zone ?? "a zone";
  const length = duration((period.to - period.from) / 1000);
  const limit = event.speed_limit_kmh && `the limit is ${event.speed_limit_kmh} km/h`;
  const known = {
    zone_entry: { tone: "zone", title: `Entered ${zone}` },
    zone_exit: { tone: "zone", title: `Left ${zone}` },
    speeding: {
      tone: "bad",
      title: `Speeding at ${speed(event.speed_mps ?? 0)}`,
      detail: joinParts(length, limit),
    },
    signal_gap: { tone: "warn", title: `No signal for ${length}` },
  }[event.kind];
  // A newer trackbox may have stored a kind of event that this page does not know.
  const unknown = {
    icon: "info",
    tone: "warn",
    title: capitalised(event.kind.replaceAll("_", " ")),
  };
  const look = known ? { icon: event.kind, ...known } : unknown;
  return { kind: "event", ...period, place: project(event), detail: "", ...look };
}

/**
 * The day's entries, in order of time.
 * @param {Day} day
 * @param {View} view The view of that day, with no entry chosen.
 * @returns {Entry[]}
 */
export function entriesOf(day, view) {
  const contents = [
    ...day.stops.map((stop) => describeStop(stop, day)),
    ...day.trips.map((trip) => describeTrip(trip, day)),
    ...day.events.map(describeEvent),
  ];
  return contents
    .sort((one, other) => one.from - other.from)
    .map((content) => {
      // Each kind of entry has its own icon, so icon and time together tell entries apart.
      const id = `${content.icon}-${new Date(content.from).toISOString()}`;
      return { ...content, id, link: linkTo({ ...view, show: id }) };
    });
}

/**
 * The list of entries. A click chooses an entry, and a second click returns to the whole day.
 * @param {DayView} dayView
 * @param {string} wholeDayLink The link to the day with no entry chosen.
 */
export function timeline({ track, entries, chosen, colour }, wholeDayLink) {
  const items = entries.map((entry) => {
    const isChosen = entry === chosen;
    const link = { href: isChosen ? wholeDayLink : entry.link, "aria-current": isChosen && "true" };
    return html(
      "li",
      {},
      html(
        `a.${entry.kind}.${entry.tone}`,
        link,
        html("time.quiet", {}, clock(Math.max(entry.from, track.day.from))),
        badge(entry.icon, entry.kind === "trip" ? colour : undefined),
        html("div", {}, html("strong", {}, entry.title), html("p.quiet", {}, entry.detail)),
      ),
    );
  });
  return html("ol.timeline", { "aria-label": "Trips, stops and events" }, ...items);
}
