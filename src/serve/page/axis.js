// The chart's time axis. A van stands for most of its day, so the time between trips, which is
// called a stop here, is compressed.

/** @import {Track, Period} from "./track.js" */
import { clamp } from "./camera.js";

/** The most of the axis that all stops together may take. */
const MAX_STOPS_SHARE = 0.25;
/** The round intervals between labels. If none is long enough, half a day is used. */
const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360];
const HALF_DAY_MINUTES = 720;
const MINUTE_MS = 60_000;

/** Maps times to shares of the axis's width, from 0 to 1, and back. */
export class TimeAxis {
  /**
   * The start, each stop's two ends, and the end. They divide the axis into segments, in each of
   * which time is linear. Segments with an even index are driving, and the others are stops.
   * @type {number[]}
   */
  #times;
  /** How far along the axis each of `#times` is, from 0 to 1. */
  #shares = [0];
  #midnight;

  /**
   * @param {Track} track
   * @param {Period} period
   */
  constructor(track, period) {
    const trips = track.trips.filter(({ from, to }) => from < period.to && to > period.from);
    const stops = [period.from, ...trips.map(({ to }) => to)]
      .map((from, index) => ({ from, to: trips[index]?.from ?? period.to }))
      .filter(({ from, to }) => to - from > MINUTE_MS);
    const ends = stops.flatMap(({ from, to }) => [from, to]);
    this.period = period;
    this.#midnight = track.day.from;
    this.#times = [period.from, ...ends, period.to].map((time) =>
      clamp(time, period.from, period.to),
    );
    const isStop = (/** @type {number} */ segment) => segment % 2 === 1;
    const lengthsMs = this.#times
      .slice(1)
      .map((time, index) => time - (this.#times[index] ?? time));
    const drivingMs = lengthsMs.reduce((sum, ms, index) => (isStop(index) ? sum : sum + ms), 0);
    this.drivingMs = drivingMs;
    // Each stop is drawn as if it lasted at most this long. With no driving there is no limit.
    const allStopsMs = (drivingMs * MAX_STOPS_SHARE) / (1 - MAX_STOPS_SHARE);
    const maxStopMs = drivingMs > 0 ? allStopsMs / stops.length : Infinity;
    const widths = lengthsMs.map((ms, index) => (isStop(index) ? Math.min(ms, maxStopMs) : ms));
    const whole = widths.reduce((sum, width) => sum + width);
    for (const width of widths) this.#shares.push((this.#shares.at(-1) ?? 0) + width / whole);
  }

  /** @param {number} time */
  shareOf(time) {
    return interpolated(time, this.#times, this.#shares);
  }

  /** @param {number} share */
  timeAt(share) {
    return interpolated(share, this.#shares, this.#times);
  }

  /**
   * The times to label: the start, each departure and the end, or round times if there is no stop.
   * @param {number} maxTicks How many labels fit.
   */
  ticks(maxTicks) {
    const { from, to } = this.period;
    const hasStops = this.#times.length > 2;
    // The times with an even index are those at which driving begins.
    if (hasStops) return [...this.#times.filter((_, index) => index % 2 === 0), to];
    const minutes =
      TICK_MINUTES.find((step) => step * MINUTE_MS * maxTicks >= to - from) ?? HALF_DAY_MINUTES;
    const intervalMs = minutes * MINUTE_MS;
    const first = this.#midnight + Math.ceil((from - this.#midnight) / intervalMs) * intervalMs;
    return Array.from(
      { length: Math.floor((to - first) / intervalMs) + 1 },
      (_, index) => first + index * intervalMs,
    );
  }
}

/**
 * Piecewise linear interpolation from the rising `inputs` to the `outputs`, clamped at both ends.
 * @param {number} value
 * @param {number[]} inputs
 * @param {number[]} outputs
 */
function interpolated(value, inputs, outputs) {
  const index = inputs.findIndex((input) => input > value);
  if (index === 0) return outputs[0] ?? 0;
  if (index === -1) return outputs.at(-1) ?? 0;
  const [low = 0, high = 1] = inputs.slice(index - 1, index + 1);
  const [start = 0, end = 0] = outputs.slice(index - 1, index + 1);
  return start + ((end - start) * (value - low)) / (high - low);
}
