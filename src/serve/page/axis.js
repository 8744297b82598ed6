// The chart's time axis. A van stands for most of its day, so stops are squeezed.

/** @import {Route, Span} from "./route.js" */
import { clamp } from "./camera.js";

/** The most of the axis that all stops together may take. */
const STOPS_SHARE = 0.25;
const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360];

export class TimeAxis {
  /**
   * The start, each stop's two ends, and the end. Between two of them time runs evenly.
   * @type {number[]}
   */
  #times;
  /** How far along the axis each of those is, from 0 to 1. */
  #shares = [0];
  #midnight;

  /**
   * @param {Route} route
   * @param {Span} span
   */
  constructor(route, span) {
    const stops = route.stops.filter(({ from, to }) => from < span.to && to > span.from);
    const ends = stops.flatMap(({ from, to }) => [from, to]);
    this.span = span;
    this.#midnight = route.day.from;
    this.#times = [span.from, ...ends, span.to].map((time) => clamp(time, span.from, span.to));
    const lengths = this.#times.slice(1).map((time, at) => time - (this.#times[at] ?? time));
    const driving = lengths.reduce((sum, length, at) => sum + (at % 2 ? 0 : length), 0);
    const widest = (driving * STOPS_SHARE) / (1 - STOPS_SHARE) / stops.length || Infinity;
    const widths = lengths.map((length, at) => (at % 2 ? Math.min(length, widest) : length));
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
   * The times to write beneath it: those of the departures, or round ones where there is no stop.
   * @param {number} most How many fit.
   */
  ticks(most) {
    const { from, to } = this.span;
    if (this.#times.length > 2) return [...this.#times.filter((_, at) => at % 2 === 0), to];
    const every = 60_000 * (TICK_MINUTES.find((step) => step * 60_000 * most >= to - from) ?? 720);
    const first = this.#midnight + Math.ceil((from - this.#midnight) / every) * every;
    return Array.from(
      { length: Math.floor((to - first) / every) + 1 },
      (_, at) => first + at * every,
    );
  }
}

/**
 * What `value` among the rising `inputs` corresponds to among the `outputs`.
 * @param {number} value
 * @param {number[]} inputs
 * @param {number[]} outputs
 */
function interpolated(value, inputs, outputs) {
  const at = inputs.findIndex((input) => input > value);
  if (at <= 0) return outputs.at(at) ?? 0;
  const [low = 0, high = 1] = inputs.slice(at - 1, at + 1);
  const [start = 0, end = 0] = outputs.slice(at - 1, at + 1);
  return start + ((end - start) * (value - low)) / (high - low);
}
