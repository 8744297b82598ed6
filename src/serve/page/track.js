// A track: where a vehicle was through one day, and how fast it went.

/** @import {Day} from "./api.js" */
/** @import {Point} from "./camera.js" */
import { interpolate, wrapNear, project } from "./camera.js";

/**
 * @typedef {Point & {time: number, kmh: number}} TrackPoint A fix, in world coordinates.
 * @typedef {{from: number, to: number}} Period In milliseconds since 1970, with both ends included.
 */

const METRES_PER_DEGREE = 111_195;

/** @type {(from: string, to: ?string) => Period} */
export const periodOf = (from, to) => ({ from: Date.parse(from), to: Date.parse(to ?? from) });

/** @type {(period: Period, time: number) => boolean} */
export const contains = (period, time) => period.from <= time && time <= period.to;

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
    const eastDeg = (deltas.lon_e6[index] ?? 0) / 1e6;
    const northDeg = (deltas.lat_e6[index] ?? 0) / 1e6;
    time += elapsedMs;
    lon += eastDeg;
    lat += northDeg;
    // Some loggers record no speed. Then it is estimated from the distance to the previous fix.
    const shorterEastDeg = wrapNear(eastDeg / 360, 0) * 360;
    const distanceM =
      Math.hypot(shorterEastDeg * Math.cos((lat * Math.PI) / 180), northDeg) * METRES_PER_DEGREE;
    const estimatedKmh = index > 0 ? (distanceM * 3600) / elapsedMs : 0;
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
    const periods = (kind) =>
      day.events
        .filter((event) => event.kind === kind)
        .map((event) => periodOf(event.time, event.end_time));
    this.gaps = periods("signal_gap");
    this.erased = day.erased.map(([from, to]) => periodOf(from, to));
    this.speedings = periods("speeding");
  }

  /**
   * The index of the first point at or after `time`.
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
    return this.points.slice(this.indexOf(from), this.indexOf(to + 1));
  }

  /**
   * The points within `period`, split into lines at each erasure and at each of `breaks`.
   * @param {Period} period
   * @param {Period[]} breaks
   */
  lines(period, breaks) {
    const middles = [...breaks, ...this.erased].map(({ from, to }) => (from + to) / 2);
    const cuts = middles.filter((time) => contains(period, time)).sort((one, other) => one - other);
    return [period.from, ...cuts].map((from, at) =>
      this.during({ from, to: cuts[at] ?? period.to }),
    );
  }

  /**
   * Where the vehicle was at `time`, interpolated between fixes, and a few words on what it did.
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
