// A track: where a vehicle was through one day, and how fast it went.

/** @import {Day} from "./api.js" */
/** @import {Point} from "./camera.js" */
import { interpolate, project } from "./camera.js";

/**
 * @typedef {Point & {time: number, kmh: number}} TrackPoint A fix, in world coordinates.
 * @typedef {{from: number, to: number}} Period In milliseconds since 1970, with both ends included.
 */

/** The length of a degree of latitude, on a sphere of the earth's mean radius. */
const METRES_PER_DEGREE = 111_195;
const MICRODEGREES_PER_DEGREE = 1e6;
const KMH_PER_MPS = 3.6;

/**
 * The period between two ISO 8601 times. Without `to`, it is the instant `from`.
 * @type {(from: string, to: ?string) => Period}
 */
export const periodOf = (from, to) => ({ from: Date.parse(from), to: Date.parse(to ?? from) });

/** @type {(period: Period, time: number) => boolean} */
export const contains = (period, time) => period.from <= time && time <= period.to;

/**
 * The length in metres of a short step at latitude `lat`.
 * @type {(step: {eastDeg: number, northDeg: number, lat: number}) => number}
 */
function stepLengthM({ eastDeg, northDeg, lat }) {
  // A step across the antimeridian, as from 179.9° to -179.9°, is 0.2° long and not 359.8°.
  const shorterEastDeg = eastDeg - 360 * Math.round(eastDeg / 360);
  const eastM = shorterEastDeg * METRES_PER_DEGREE * Math.cos((lat * Math.PI) / 180);
  return Math.hypot(eastM, northDeg * METRES_PER_DEGREE);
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
  return deltas.ms.map((elapsedMs, index) => {
    const eastDeg = (deltas.lon_e6[index] ?? 0) / MICRODEGREES_PER_DEGREE;
    const northDeg = (deltas.lat_e6[index] ?? 0) / MICRODEGREES_PER_DEGREE;
    time += elapsedMs;
    lon += eastDeg;
    lat += northDeg;
    // Some loggers record no speed. Then it is estimated from the distance to the previous fix.
    const estimatedMps = stepLengthM({ eastDeg, northDeg, lat }) / (elapsedMs / 1000);
    const estimatedKmh = index > 0 ? estimatedMps * KMH_PER_MPS : 0;
    const { x, y } = project({ lon, lat });
    return { x, y, time, kmh: deltas.kmh[index] ?? estimatedKmh };
  });
}

/** A day's points, in order of time, with the periods of its trips, stops and events. */
export class Track {
  /** @param {Day} day */
  constructor(day) {
    /** @type {TrackPoint[]} */
    this.points = decodePoints(day);
    this.day = periodOf(day.from, day.to);
    this.trips = day.trips.map((trip) => periodOf(trip.start_time, trip.end_time));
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
    /** The periods whose fixes a user has erased. */
    this.erased = day.erased.map(([from, to]) => periodOf(from, to));
    /** The periods above the speed limit. */
    this.speedings = periodsOfEvents("speeding");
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
    const kmh = Math.round(before.kmh + (after.kmh - before.kmh) * share);
    return {
      place: interpolate(before, after, share),
      activity: isInGap ? "no signal" : `${kmh} km/h`,
    };
  }
}
