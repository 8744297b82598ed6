// The speed through a day or a trip, with a cursor that a pointer or the keyboard moves.

/** @import {Journey} from "./overlay.js" */
/** @import {Route, Span, Step} from "./route.js" */
import { TimeAxis } from "./axis.js";
import { clamp } from "./camera.js";
import { byId, html, show } from "./dom.js";
import { Pen, lineThrough } from "./pen.js";
import { holds } from "./route.js";
import { clock, exactClock } from "./words.js";

const MARGIN = { left: 28, right: 8, top: 10, bottom: 30 };
const TICK_PX = 42;
/** How many hundredths of the route each key moves the cursor. */
const KEYS = new Map(
  Object.entries({
    ArrowLeft: -1,
    ArrowDown: -1,
    PageDown: -10,
    Home: -100,
    ArrowRight: 1,
    ArrowUp: 1,
    PageUp: 10,
    End: 100,
  }),
);

/**
 * The chosen trip, or the part of the day in which the vehicle was under way.
 * @param {Journey} journey
 * @returns {Span}
 */
function spanShown({ route, chosen }) {
  const { day, steps } = route;
  const whole = { from: steps[0]?.time ?? day.from, to: steps.at(-1)?.time ?? day.to };
  const { from, to } = chosen?.kind === "trip" ? chosen : whole;
  const start = Math.max(from, day.from);
  return { from: start, to: Math.max(Math.min(to, day.to), start + 60_000) };
}

export class SpeedChart {
  #canvas = byId("chart", HTMLCanvasElement);
  /** @type {?Journey} */
  #journey = null;
  /** @type {?TimeAxis} */
  #axis = null;
  /** @type {?number} */
  #cursor = null;
  #moved;

  /** @param {(time: ?number) => void} moved Hears of the cursor. */
  constructor(moved) {
    this.#moved = moved;
    /** @param {PointerEvent} event */
    const point = ({ offsetX }) => {
      const share =
        (offsetX - MARGIN.left) / (this.#canvas.clientWidth - MARGIN.left - MARGIN.right);
      if (this.#axis) moved(Math.round(this.#axis.timeAt(share) / 1000) * 1000);
    };
    this.#canvas.addEventListener("pointerdown", point);
    this.#canvas.addEventListener("pointermove", point);
    this.#canvas.addEventListener("keydown", (event) => this.#press(event));
    new ResizeObserver(() => this.#draw()).observe(this.#canvas);
  }

  /**
   * @param {?Journey} journey
   * @param {?number} cursor
   */
  show(journey, cursor) {
    this.#journey = journey && journey.route.steps.length > 1 ? journey : null;
    this.#axis = journey && new TimeAxis(journey.route, spanShown(journey));
    this.#cursor = cursor !== null && holds(this.#span, cursor) ? cursor : null;
    byId("speed", HTMLElement).hidden = !this.#journey;
    this.#draw();
  }

  get #span() {
    return this.#axis?.span ?? { from: 0, to: 0 };
  }

  /**
   * Steps by fixes rather than by time, so that no key is pressed in vain through a long stop.
   * @param {KeyboardEvent} event
   */
  #press(event) {
    const [hundredths, route] = [KEYS.get(event.key), this.#journey?.route];
    if (event.key === "Escape") this.#moved(null);
    if (!hundredths || !route || event.altKey) return;
    event.preventDefault();
    const [first, last] = [route.indexOf(this.#span.from), route.indexOf(this.#span.to + 1) - 1];
    const stride = hundredths * (event.shiftKey ? 1 : Math.ceil((last - first) / 100));
    const at = route.indexOf(this.#cursor ?? this.#span.from) + stride;
    this.#moved(route.steps[clamp(at, first, last)]?.time ?? null);
  }

  #draw() {
    const axis = this.#axis;
    if (!this.#journey || !axis || !this.#canvas.clientWidth) return;
    const [{ route, colour }, span, pen] = [this.#journey, this.#span, new Pen(this.#canvas)];
    const [width, floor] = [pen.width - MARGIN.left - MARGIN.right, pen.height - MARGIN.bottom];
    const fastest = route.during(span).reduce((most, step) => Math.max(most, step.kmh), 1);
    const ceiling = Math.ceil(fastest / 20) * 20;
    /** @type {(time: number) => number} */
    const xOf = (time) => MARGIN.left + width * axis.shareOf(time);
    /** @type {(kmh: number) => number} */
    const yOf = (kmh) => floor - ((floor - MARGIN.top) * kmh) / ceiling;

    for (const kmh of [0, ceiling / 2, ceiling]) {
      const y = Math.round(yOf(kmh)) + 0.5;
      pen.stroke(
        lineThrough([
          { x: MARGIN.left, y },
          { x: MARGIN.left + width, y },
        ]),
        "line",
        1,
      );
      pen.write(`${kmh}`, { x: MARGIN.left - 7, y }, "quiet", { align: "right" });
    }
    let lastTick = -Infinity;
    for (const time of axis.ticks(width / TICK_PX / 2)) {
      const x = Math.min(xOf(time), pen.width - 17);
      if (x - lastTick < TICK_PX) continue;
      pen.write(clock(time), { x, y: pen.height - 9 }, "quiet");
      lastTick = x;
    }
    for (const { from, to } of route.stops) {
      const [left, right] = [xOf(from), xOf(to)];
      if (right - left < 12) continue;
      pen.write("P", { x: (left + right) / 2, y: floor - 9 }, "quiet", { font: "600 11px" });
    }
    for (const run of route.runs(span, [...route.gaps, ...route.stops])) {
      const line = peaks(run, xOf).map(({ x, kmh }) => ({ x, y: yOf(kmh) }));
      const [first, last] = [line[0], line.at(-1)];
      if (!first || !last) continue;
      pen.fill(
        lineThrough([{ x: first.x, y: floor }, ...line, { x: last.x, y: floor }]),
        colour,
        0.2,
      );
      pen.stroke(lineThrough(line), colour, 1.6);
    }

    // Beneath the speeds, the day as a ribbon.
    /** @type {[Span[], string][]} */
    const bands = [
      [route.stops, "line"],
      [route.trips, colour],
      [route.gaps, "warn"],
      [route.speedings, "bad"],
    ];
    for (const [spans, tone] of bands) {
      const band = new Path2D();
      for (const { from, to } of spans.filter(({ from, to }) => from < span.to && to > span.from)) {
        band.roundRect(xOf(from), floor + 5, Math.max(2, xOf(to) - xOf(from)), 6, 2);
      }
      pen.fill(band, tone);
    }

    if (this.#cursor !== null) {
      const x = xOf(this.#cursor);
      pen.stroke(
        lineThrough([
          { x, y: 4 },
          { x, y: floor + 8 },
        ]),
        "ink",
        1.5,
      );
      pen.disc({ x, y: floor + 8 }, 5, "surface", { rim: "ink" });
    }
    this.#describe(route);
  }

  /** @param {Route} route */
  #describe(route) {
    const time = this.#cursor ?? this.#span.from;
    const text = `${exactClock(time)} · ${route.at(time)?.doing}`;
    const advice = html("span.quiet", {}, "Slide along to retrace the route");
    show(byId("reading", HTMLElement), [this.#cursor === null ? advice : html("strong", {}, text)]);
    Object.assign(this.#canvas, {
      ariaValueMin: "0",
      ariaValueMax: `${Math.round((this.#span.to - this.#span.from) / 1000)}`,
      ariaValueNow: `${Math.round((time - this.#span.from) / 1000)}`,
      ariaValueText: text,
    });
  }
}

/**
 * The highest speed in each column of pixels, since a top speed must not be thinned away.
 * @param {Step[]} steps
 * @param {(time: number) => number} xOf
 */
function peaks(steps, xOf) {
  /** @type {{x: number, kmh: number}[]} */
  const found = [];
  steps.forEach(({ time, kmh }, at) => {
    const [x, last] = [xOf(time), found.at(-1)];
    // The first and the last stand alone, so that the line starts and ends where the run does.
    const isEnd = at <= 1 || at === steps.length - 1;
    if (last && !isEnd && x - last.x < 1) last.kmh = Math.max(last.kmh, kmh);
    else found.push({ x, kmh });
  });
  return found;
}
