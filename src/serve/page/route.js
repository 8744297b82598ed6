// Where a vehicle was through one day, and how fast it went.

/** @import {Day} from "./api.js" */
/** @import {Point} from "./camera.js" */
import { between, near, project } from "./camera.js";

/**
 * @typedef {Point & {time: number, kmh: number}} Step
 * @typedef {{from: number, to: number}} Span In milliseconds since 1970.
 */

const METRES_A_DEGREE = 111_195;

/** @type {(from: string, to: ?string) => Span} */
export const spanOf = (from, to) => ({ from: Date.parse(from), to: Date.parse(to ?? from) });

/** @type {(span: Span, time: number) => boolean} */
export const holds = (span, time) => span.from <= time && time <= span.to;

/** @param {Day} day */
function stepsOf({ from, route }) {
  let [time, lon, lat] = [Date.parse(from), 0, 0];
  return route.ms.map((ms, at) => {
    const [east, north] = [(route.lon_e6[at] ?? 0) / 1e6, (route.lat_e6[at] ?? 0) / 1e6];
    [time, lon, lat] = [time + ms, lon + east, lat + north];
    // Some loggers give no speed, and then the way from the last fix tells it.
    const across = near(east / 360, 0) * 360 * Math.cos((lat * Math.PI) / 180);
    const reckoned = at ? (Math.hypot(across, north) * METRES_A_DEGREE * 3600) / ms : 0;
    const { x, y } = project({ lon, lat });
    return { x, y, time, kmh: route.kmh[at] ?? reckoned };
  });
}

export class Route {
  /** @param {Day} day */
  constructor(day) {
    /** @type {Step[]} */
    this.steps = stepsOf(day);
    this.day = spanOf(day.from, day.to);
    this.trips = day.trips.map((trip) => spanOf(trip.start_time, trip.end_time));
    this.stops = day.stops.map((stop) => {
      return { ...spanOf(stop.start_time, stop.end_time), ...project(stop), zone: stop.zone };
    });
    /** @param {string} kind */
    const spans = (kind) =>
      day.events
        .filter((event) => event.kind === kind)
        .map((event) => spanOf(event.time, event.end_time));
    this.gaps = spans("signal_gap");
    this.erased = day.erased.map(([from, to]) => spanOf(from, to));
    this.speedings = spans("speeding");
  }

  /**
   * The number of steps before `time`.
   * @param {number} time
   */
  indexOf(time) {
    let [low, high] = [0, this.steps.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.steps[middle]?.time ?? Infinity) < time) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** @param {Span} span */
  during({ from, to }) {
    return this.steps.slice(this.indexOf(from), this.indexOf(to + 1));
  }

  /**
   * The steps of `span` in runs, which end wherever an erasure or one of `breaks` falls between two.
   * @param {Span} span
   * @param {Span[]} breaks
   */
  runs(span, breaks) {
    const middles = [...breaks, ...this.erased].map(({ from, to }) => (from + to) / 2);
    const cuts = middles.filter((time) => holds(span, time)).sort((one, other) => one - other);
    return [span.from, ...cuts].map((from, at) => this.during({ from, to: cuts[at] ?? span.to }));
  }

  /**
   * @param {number} time
   * @returns {?{place: Point, doing: string}}
   */
  at(time) {
    const stop = this.stops.find(({ from, to }) => from < time && time < to);
    if (stop) return { place: stop, doing: stop.zone ? `parked in ${stop.zone}` : "parked" };
    const index = this.indexOf(time);
    const after = this.steps[index] ?? this.steps[index - 1];
    const before = this.steps[index - 1] ?? after;
    if (!before || !after) return null;
    if (this.erased.some(({ from, to }) => before.time < to && from < after.time)) {
      return { place: time < after.time ? before : after, doing: "erased" };
    }
    const share = before === after ? 0 : (time - before.time) / (after.time - before.time);
    const isLost = this.gaps.some(({ from, to }) => from < time && time < to);
    const kmh = Math.round(before.kmh + (after.kmh - before.kmh) * share);
    return { place: between(before, after, share), doing: isLost ? "no signal" : `${kmh} km/h` };
  }
}
