// A day's trips, stops and events, as a list in order of time.

/** @import {Day, FleetEvent, Stop, Trip} from "./api.js" */
/** @import {Point} from "./camera.js" */
/** @import {Period, Track} from "./track.js" */
/** @import {View} from "./view.js" */
import { project } from "./camera.js";
import { badge, html, icon } from "./dom.js";
import {
  KMH_PER_MPS,
  clock,
  dateTime,
  distance,
  duration,
  joinParts,
  speed,
  wordsOf,
} from "./format.js";
import { gapBefore, periodOf } from "./track.js";
import { linkTo } from "./view.js";

/**
 * @typedef {object} EntryContent What an entry of the timeline shows.
 * @property {"trip" | "stop" | "event" | "erasure"} kind
 * @property {number} from In milliseconds since 1970, like `to`.
 * @property {number} to
 * @property {?Point} place Where the map marks it; null for a trip or an erasure.
 * @property {string} [placeName] The name of a stop's place, if it has one but is in no zone.
 * @property {boolean} [isInZone] Whether a stop is in a zone.
 * @property {boolean} [isHiddenDriving] Whether it is about a way that has no fixes.
 * @property {string} icon The name of a symbol in icons.html.
 * @property {string} tone A colour class of theme.css.
 * @property {string} title
 * @property {string} detail
 *
 * @typedef {EntryContent & {id: string, link: string}} Entry `link` is the URL fragment that
 *   chooses the entry, which the map then zooms to.
 *
 * @typedef {object} DayContext What the description of a trip or stop depends on.
 * @property {Day} day
 * @property {boolean} isSilent Whether the vehicle's last fix is too old to say what it is doing.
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
 * For how long a trip or stop had no signal, in the gaps that get no entry of their own.
 * @param {Period} period
 * @param {Day} day
 */
function foldedGapsS(period, day) {
  const gaps = day.events
    .filter((event) => event.kind === "signal_gap" && !event.hidden_m)
    .map((event) => periodOf(event.time, event.end_time));
  const overlapsMs = gaps.map(
    ({ from, to }) => Math.min(to, period.to) - Math.max(from, period.from),
  );
  return overlapsMs.reduce((sum, ms) => sum + Math.max(0, ms), 0) / 1000;
}

/**
 * The duration of a trip or stop, and its start or end if that lies outside the day.
 * @param {Trip | Stop} tripOrStop
 * @param {DayContext} context
 * @param {(string | false | 0 | null)[]} extras More text. Falsy parts are left out.
 */
function describeDuration({ start_time, end_time, duration_s, ongoing }, context, ...extras) {
  const { day, isSilent } = context;
  const openEnd = isSilent ? ", then silent" : " so far";
  return joinParts(
    `${duration(duration_s)}${ongoing ? openEnd : ""}`,
    ...extras,
    start_time < day.from && `since ${dateTime(start_time, day.from)}`,
    end_time > day.to && !ongoing && `until ${dateTime(end_time, day.from)}`,
  );
}

/** @type {(trip: Trip, context: DayContext) => EntryContent} */
function describeTrip(trip, context) {
  const period = periodOf(trip.start_time, trip.end_time);
  const place = trip.to_place ?? trip.to_address;
  const destination = place && !trip.ongoing ? ` to ${place}` : "";
  const topSpeed = trip.max_speed_mps && `up to ${speed(trip.max_speed_mps)}`;
  const gapsS = foldedGapsS(period, context.day);
  const gaps = gapsS > 0 && `${duration(gapsS)} without signal`;
  const isEarlier = trip.start_time < context.day.from;
  return {
    kind: "trip",
    ...period,
    place: null,
    icon: "moving",
    tone: "plain",
    title: `Drove ${distance(mileage(trip))}${destination}`,
    detail: joinParts(
      describeDuration(trip, context, topSpeed, gaps),
      isEarlier && "counts for that day",
    ),
  };
}

/** @type {(stop: Stop, context: DayContext) => EntryContent} */
function describeStop(stop, context) {
  // A stop has no place name of its own, so take that of the trip that ended there.
  const placeName = context.day.trips.find((trip) => trip.end_time === stop.start_time)?.to_place;
  let title = "Parked";
  if (stop.zone) title = `Parked in ${stop.zone}`;
  else if (placeName ?? stop.address) title = `Parked at ${placeName ?? stop.address}`;
  return {
    kind: "stop",
    ...periodOf(stop.start_time, stop.end_time),
    place: project(stop),
    placeName: placeName ?? undefined,
    isInZone: Boolean(stop.zone),
    icon: "parked",
    tone: "plain",
    title,
    detail: describeDuration(stop, context),
  };
}

/**
 * The way from where the previous trip ended to where this one starts. If a loss of signal explains
 * it, the entry takes the place of that event's.
 * @type {(trip: Trip, day: Day, track: Track) => EntryContent}
 */
function describeUnlogged(trip, day, track) {
  const title = `${distance(trip.unlogged_m)} not logged`;
  const gap = gapBefore(trip, day);
  if (gap) {
    const event = describeEvent(gap);
    return { ...event, title, detail: event.title };
  }
  const start = periodOf(trip.start_time, null);
  return {
    kind: "event",
    ...start,
    place: track.points[track.indexOf(start.from)] ?? null,
    isHiddenDriving: true,
    icon: "unlogged",
    tone: "warn",
    title,
    detail: "The next trip starts that far from where the last one ended.",
  };
}

/** @type {(erased: [string, string], day: Day) => EntryContent} */
function describeErasure([from, to], day) {
  return {
    kind: "erasure",
    ...periodOf(from, to),
    place: null,
    icon: "erased",
    tone: "plain",
    title: "Erased",
    // A period ends with its last millisecond, and a person names the time that follows.
    detail: to >= day.to ? "for the rest of the day" : `until ${clock(Date.parse(to) + 1)}`,
  };
}

/** @type {(event: FleetEvent) => EntryContent} */
export function describeEvent(event) {
  const period = periodOf(event.time, event.end_time);
  const zone = event.zone ?? "a zone";
  const length = duration((period.to - period.from) / 1000);
  const limit =
    event.speed_limit_kmh && `the limit is ${speed(event.speed_limit_kmh / KMH_PER_MPS)}`;
  const known = {
    zone_entry: { tone: "zone", title: `Entered ${zone}` },
    zone_exit: { tone: "zone", title: `Left ${zone}` },
    speeding: {
      tone: "bad",
      title: `Speeding at ${speed(event.speed_mps ?? 0)}`,
      detail: joinParts(length, limit),
    },
    signal_gap: {
      tone: "warn",
      title: `No signal for ${length}`,
      detail: `Turned up ${distance(event.hidden_m ?? 0)} away`,
      isHiddenDriving: true,
    },
  }[event.kind];
  // A newer trackbox may have stored a kind of event that this page does not know.
  const unknown = {
    icon: "info",
    tone: "warn",
    title: wordsOf(event.kind),
  };
  const look = known ? { icon: event.kind, ...known } : unknown;
  return { kind: "event", ...period, place: project(event), detail: "", ...look };
}

/**
 * Each kind of entry has its own icon, so icon and time together tell entries apart.
 * @param {EntryContent} content
 */
export const idOf = ({ icon, from }) => `${icon}-${new Date(from).toISOString()}`;

/**
 * The day's entries, in order of time. A loss of signal has one only if it hides driving.
 * @param {Day} day
 * @param {Track} track
 * @param {View} view The view of that day, with no entry chosen.
 * @param {{isSilent: boolean}} vehicle
 * @returns {Entry[]}
 */
export function entriesOf(day, track, view, { isSilent }) {
  const context = { day, isSilent };
  const afterHoles = day.trips.filter((trip) => trip.unlogged_m && trip.start_time >= day.from);
  const replaced = afterHoles.map((trip) => gapBefore(trip, day));
  const events = day.events.filter((event) => {
    return event.kind !== "signal_gap" || (event.hidden_m && !replaced.includes(event));
  });
  const contents = [
    ...day.erased.map((erased) => describeErasure(erased, day)),
    ...day.stops.map((stop) => describeStop(stop, context)),
    ...afterHoles.map((trip) => describeUnlogged(trip, day, track)),
    ...day.trips.map((trip) => describeTrip(trip, context)),
    ...events.map(describeEvent),
  ];
  return contents
    .sort((one, other) => one.from - other.from)
    .map((content) => {
      const id = idOf(content);
      return { ...content, id, link: linkTo({ ...view, show: id }) };
    });
}

/**
 * Divides the result of `joinParts` so that a line breaks between its parts, and not within one.
 * @param {string} text
 */
function phrasesOf(text) {
  const phrases = text.split(/(?<=·) /).filter(Boolean);
  return phrases.flatMap((phrase) => [html("span.phrase", {}, phrase), " "]);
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
      { "data-key": `${entry.id} ${entry.kind === "event" ? entry.title : ""}` },
      html(
        `a.${entry.kind}.${entry.tone}`,
        link,
        html("time.quiet", {}, clock(Math.max(entry.from, track.day.from))),
        badge(entry.icon, entry.kind === "trip" ? colour : undefined),
        html(
          "div",
          {},
          html("strong", {}, entry.title),
          html("p.quiet", {}, ...phrasesOf(entry.detail)),
        ),
      ),
      isChosen &&
        entry.kind === "stop" &&
        !entry.isInZone &&
        html("button.button", { id: "zone-from-stop" }, icon("zone"), "Make this a zone"),
    );
  });
  return html("ol.timeline", { "aria-label": "Trips, stops and events" }, ...items);
}
