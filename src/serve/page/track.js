// A track: where a vehicle was through one day, and how fast it went.

/** @import {Day, Trip} from "./api.js" */
/** @import {Point} from "./camera.js" */
import { interpolate, project } from "./camera.js";
import { KMH_PER_MPS, speed } from "./format.js";

/**
 * @typedef {Point & {time: number, mps: number}} TrackPoint A fix, in world coordinates.
 * @typedef {{from: number, to: number}} Period In milliseconds since 1970, with both ends included.
 */

const MICRODEGREES_PER_DEGREE = 1e6;

/**
 * The period between two ISO 8601 times. Without `to`, it is the instant `from`.
 * @type {(from: string, to: ?string) => Period}
 */
export const periodOf = (from, to) => ({ from: Date.parse(from), to: Date.parse(to ?? from) });

/** @type {(period: Period, time: number) => boolean} */
export const contains = (period, time) => period.from <= time && time <= period.to;

/**
 * The day's last loss of signal that hides driving between `trip` and the trip before it, if any.
 * @param {Trip} trip
 * @param {Day} day
 */
export function gapBefore(trip, day) {
  const previousEnd = day.trips[day.trips.indexOf(trip) - 1]?.end_time ?? day.from;
  const between = day.events.filter(({ time }) => previousEnd <= time && time < trip.start_time);
  return between.filter((event) => event.hidden_m).at(-1);
}

/**
 * Decodes the day's fixes, which the server sends as differences (see `DeltaTrack` in day.rs).
 * @param {Day} day
 */
function decodePoints(day) {
  const deltas = day.route;
  let time = Date.parse(day.from);
  let lon = 0;
  let lat = 0;
  let mps = 0;
  return deltas.ms.map((elapsedMs, index) => {
    time += elapsedMs;
    lon += (deltas.lon_e6[index] ?? 0) / MICRODEGREES_PER_DEGREE;
    lat += (deltas.lat_e6[index] ?? 0) / MICRODEGREES_PER_DEGREE;
    // The first fixes after a loss of signal have no speed, and keep the last one that is known.
    const kmh = deltas.kmh[index];
    if (typeof kmh === "number") mps = kmh / KMH_PER_MPS;
    const { x, y } = project({ lon, lat });
    return { x, y, time, mps };
  });
}

/** A day's points, in order of time, with the periods of its trips, stops and events. */
export class Track {
  /** @param {Day} day */
  constructor(day) {
    /** @type {TrackPoint[]} */
    this.points = decodePoints(day);
    /** From midnight to midnight, or to the end of a trip that goes on beyond that. */
    this.day = periodOf(day.from, day.until);
    this.trips = day.trips.map((trip) => {
      return { ...periodOf(trip.start_time, trip.end_time), topMps: trip.max_speed_mps ?? 0 };
    });
    /** The end of a trip that counts for the day before, or else midnight. */
    this.countedFrom = this.trips.find(({ from }) => from < this.day.from)?.to ?? this.day.from;
    this.stops = day.stops.map((stop) => {
      return { ...periodOf(stop.start_time, stop.end_time), ...project(stop), zone: stop.zone };
    });
    /** @param {string} kind */
    const periodsOfEvents = (kind) =>
      day.events
        .filter((event) => event.kind === kind)
        .map((event) => periodOf(event.time, event.end_time));
    /** The periods in which the receiver had no signal. */
    this.gaps = periodsOfEvents("signal_gap");
    /** The periods in which the vehicle got somewhere else without a fix on the way. */
    this.hiddenDriving = [
      ...day.events.filter((gap) => gap.hidden_m).map((gap) => periodOf(gap.time, gap.end_time)),
      ...day.trips
        .filter((trip) => trip.unlogged_m && !gapBefore(trip, day))
        .flatMap((trip) => this.#stepTo(trip.start_time)),
    ];
    /** The periods whose fixes a user has erased. */
    this.erased = day.erased.map(([from, to]) => periodOf(from, to));
    /** The periods above the speed limit. */
    this.speedings = periodsOfEvents("speeding");
  }

  /**
   * The period from the point before `time` to the first one at or after it, if there are both.
   * @param {string} time
   * @returns {Period[]}
   */
  #stepTo(time) {
    const index = this.indexOf(Date.parse(time));
    const before = this.points[index - 1];
    const after = this.points[index];
    return before && after ? [{ from: before.time, to: after.time }] : [];
  }

  /**
   * The index of the first point at or after `time`, or the number of points if there is none.
   * @param {number} time
   */
  indexOf(time) {
    let low = 0;
    let high = this.points.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.points[middle]?.time ?? Infinity) < time) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /**
   * The points within a period.
   * @param {Period} period
   */
  during({ from, to }) {
    // Times are whole milliseconds, so `to + 1` is the first time after the period.
    return this.points.slice(this.indexOf(from), this.indexOf(to + 1));
  }

  /**
   * The points within a period, and the nearest one on each side.
   * @param {Period} period
   */
  around({ from, to }) {
    return this.points.slice(Math.max(0, this.indexOf(from) - 1), this.indexOf(to + 1) + 1);
  }

  /**
   * The points within `period`, split into lines at each erasure and at each of `breaks`.
   * @param {Period} period
   * @param {Period[]} breaks
   */
  lines(period, breaks) {
    // The fixes at a break's two ends belong to the lines on either side, so cut at its midpoint.
    const cutTimes = [...breaks, ...this.erased]
      .map(({ from, to }) => (from + to) / 2)
      .filter((time) => contains(period, time))
      .sort((one, other) => one - other);
    const startTimes = [period.from, ...cutTimes];
    return startTimes.map((from, index) => this.during({ from, to: cutTimes[index] ?? period.to }));
  }

  /**
   * Where the vehicle was at `time`, interpolated between fixes, and a few words on its activity.
   * @param {number} time
   * @returns {?{place: Point, activity: string}}
   */
  at(time) {
    const stop = this.stops.find(({ from, to }) => from < time && time < to);
    if (stop) return { place: stop, activity: stop.zone ? `parked in ${stop.zone}` : "parked" };
    const index = this.indexOf(time);
    const after = this.points[index] ?? this.points[index - 1];
    const before = this.points[index - 1] ?? after;
    if (!before || !after) return null;
    // No position is made up between two fixes that have an erased period between them.
    if (this.erased.some(({ from, to }) => before.time < to && from < after.time)) {
      return { place: time < after.time ? before : after, activity: "erased" };
    }
    const share = before === after ? 0 : (time - before.time) / (after.time - before.time);
    const isInGap = this.gaps.some(({ from, to }) => from < time && time < to);
    const mps = before.mps + (after.mps - before.mps) * share;
    return {
      place: interpolate(before, after, share),
      activity: isInGap ? "no signal" : speed(mps),
    };
  }
}
