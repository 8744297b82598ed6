// The speed through a day or a trip, with a cursor that a pointer or the keyboard moves.

/** @import {DayView} from "./overlay.js" */
/** @import {Track, Period, TrackPoint} from "./track.js" */
import { TimeAxis } from "./axis.js";
import { clamp } from "./camera.js";
import { byId, html, render } from "./dom.js";
import { clock, exactClock } from "./format.js";
import { Painter, lineThrough } from "./painter.js";
import { contains } from "./track.js";

const MARGIN = { left: 28, right: 8, top: 10, bottom: 30 };
/** The least distance between two labels of the time axis. */
const TICK_PX = 42;
/** How many hundredths of the track each key moves the cursor. */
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
 * @param {DayView} dayView
 * @returns {Period}
 */
function periodShown({ track, chosen }) {
  const { day, points } = track;
  const whole = { from: points[0]?.time ?? day.from, to: points.at(-1)?.time ?? day.to };
  const { from, to } = chosen?.kind === "trip" ? chosen : whole;
  const start = Math.max(from, day.from);
  return { from: start, to: Math.max(Math.min(to, day.to), start + 60_000) };
}

export class SpeedChart {
  #canvas = byId("chart", HTMLCanvasElement);
  /** @type {?DayView} */
  #dayView = null;
  /** @type {?TimeAxis} */
  #axis = null;
  /** @type {?number} */
  #cursor = null;
  #onCursorMove;

  /** @param {(time: ?number) => void} onCursorMove Called with the cursor's new time, or null. */
  constructor(onCursorMove) {
    this.#onCursorMove = onCursorMove;
    /** @param {PointerEvent} event */
    const onPointer = ({ offsetX }) => {
      const share =
        (offsetX - MARGIN.left) / (this.#canvas.clientWidth - MARGIN.left - MARGIN.right);
      if (this.#axis) onCursorMove(Math.round(this.#axis.timeAt(share) / 1000) * 1000);
    };
    this.#canvas.addEventListener("pointerdown", onPointer);
    this.#canvas.addEventListener("pointermove", onPointer);
    this.#canvas.addEventListener("keydown", (event) => this.#onKey(event));
    new ResizeObserver(() => this.#draw()).observe(this.#canvas);
  }

  /**
   * @param {?DayView} dayView
   * @param {?number} cursor
   */
  show(dayView, cursor) {
    this.#dayView = dayView && dayView.track.points.length > 1 ? dayView : null;
    this.#axis = dayView && new TimeAxis(dayView.track, periodShown(dayView));
    this.#cursor = cursor !== null && contains(this.#period, cursor) ? cursor : null;
    byId("speed", HTMLElement).hidden = !this.#dayView;
    this.#draw();
  }

  get #period() {
    return this.#axis?.period ?? { from: 0, to: 0 };
  }

  /**
   * Moves the cursor by fixes rather than by time, so that one key press crosses a long stop.
   * With Shift, the unit is one fix in place of a hundredth.
   * @param {KeyboardEvent} event
   */
  #onKey(event) {
    const hundredths = KEYS.get(event.key);
    const track = this.#dayView?.track;
    if (event.key === "Escape") this.#onCursorMove(null);
    if (!hundredths || !track || event.altKey) return;
    event.preventDefault();
    const first = track.indexOf(this.#period.from);
    const last = track.indexOf(this.#period.to + 1) - 1;
    const stride = hundredths * (event.shiftKey ? 1 : Math.ceil((last - first) / 100));
    const index = track.indexOf(this.#cursor ?? this.#period.from) + stride;
    this.#onCursorMove(track.points[clamp(index, first, last)]?.time ?? null);
  }

  #draw() {
    const axis = this.#axis;
    if (!this.#dayView || !axis || !this.#canvas.clientWidth) return;
    const { track, colour } = this.#dayView;
    const period = this.#period;
    const painter = new Painter(this.#canvas);
    const width = painter.width - MARGIN.left - MARGIN.right;
    const baselineY = painter.height - MARGIN.bottom;
    const fastest = track.during(period).reduce((max, point) => Math.max(max, point.kmh), 1);
    const topKmh = Math.ceil(fastest / 20) * 20;
    /** @type {(time: number) => number} */
    const xOf = (time) => MARGIN.left + width * axis.shareOf(time);
    /** @type {(kmh: number) => number} */
    const yOf = (kmh) => baselineY - ((baselineY - MARGIN.top) * kmh) / topKmh;

    // The grid lines and the labels of both axes.
    for (const kmh of [0, topKmh / 2, topKmh]) {
      const y = Math.round(yOf(kmh)) + 0.5;
      painter.stroke(
        lineThrough([
          { x: MARGIN.left, y },
          { x: MARGIN.left + width, y },
        ]),
        "line",
        1,
      );
      painter.write(`${kmh}`, { x: MARGIN.left - 7, y }, "quiet", { align: "right" });
    }
    let lastTick = -Infinity;
    for (const time of axis.ticks(width / TICK_PX / 2)) {
      const x = Math.min(xOf(time), painter.width - 17);
      if (x - lastTick < TICK_PX) continue;
      painter.write(clock(time), { x, y: painter.height - 9 }, "quiet");
      lastTick = x;
    }
    // A "P" in each stop that is wide enough.
    for (const { from, to } of track.stops) {
      const left = xOf(from);
      const right = xOf(to);
      if (right - left < 12) continue;
      painter.write("P", { x: (left + right) / 2, y: baselineY - 9 }, "quiet", {
        font: "600 11px",
      });
    }
    // The speeds.
    for (const segment of track.lines(period, [...track.gaps, ...track.stops])) {
      const line = peaks(segment, xOf).map(({ x, kmh }) => ({ x, y: yOf(kmh) }));
      const first = line[0];
      const last = line.at(-1);
      if (!first || !last) continue;
      painter.fill(
        lineThrough([{ x: first.x, y: baselineY }, ...line, { x: last.x, y: baselineY }]),
        colour,
        0.2,
      );
      painter.stroke(lineThrough(line), colour, 1.6);
    }

    // Beneath the speeds, a strip that is coloured by what the vehicle was doing.
    /** @type {[Period[], string][]} */
    const bands = [
      [track.stops, "line"],
      [track.trips, colour],
      [track.gaps, "warn"],
      [track.speedings, "bad"],
    ];
    for (const [periods, tone] of bands) {
      const band = new Path2D();
      for (const { from, to } of periods.filter(
        ({ from, to }) => from < period.to && to > period.from,
      )) {
        band.roundRect(xOf(from), baselineY + 5, Math.max(2, xOf(to) - xOf(from)), 6, 2);
      }
      painter.fill(band, tone);
    }

    if (this.#cursor !== null) {
      const x = xOf(this.#cursor);
      painter.stroke(
        lineThrough([
          { x, y: 4 },
          { x, y: baselineY + 8 },
        ]),
        "ink",
        1.5,
      );
      painter.disc({ x, y: baselineY + 8 }, 5, "surface", { rim: "ink" });
    }
    this.#describe(track);
  }

  /**
   * Puts the cursor's time and speed into words, above the chart and for screen readers.
   * @param {Track} track
   */
  #describe(track) {
    const time = this.#cursor ?? this.#period.from;
    const text = `${exactClock(time)} · ${track.at(time)?.activity}`;
    const advice = html("span.quiet", {}, "Slide along to retrace the route");
    render(byId("reading", HTMLElement), [
      this.#cursor === null ? advice : html("strong", {}, text),
    ]);
    Object.assign(this.#canvas, {
      ariaValueMin: "0",
      ariaValueMax: `${Math.round((this.#period.to - this.#period.from) / 1000)}`,
      ariaValueNow: `${Math.round((time - this.#period.from) / 1000)}`,
      ariaValueText: text,
    });
  }
}

/**
 * The highest speed in each column of pixels, since a top speed must stay visible.
 * @param {TrackPoint[]} points
 * @param {(time: number) => number} xOf
 */
function peaks(points, xOf) {
  /** @type {{x: number, kmh: number}[]} */
  const found = [];
  points.forEach(({ time, kmh }, index) => {
    const x = xOf(time);
    const last = found.at(-1);
    // The first and the last point are never merged, so that the line starts and ends where the
    // segment does.
    const isEnd = index <= 1 || index === points.length - 1;
    if (last && !isEnd && x - last.x < 1) last.kmh = Math.max(last.kmh, kmh);
    else found.push({ x, kmh });
  });
  return found;
}
