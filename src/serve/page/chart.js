// The speed through a day or a trip, with a cursor that a pointer or the keyboard moves.
// Bare numbers in the drawing code are sizes in CSS pixels. Colours such as "ink" and "quiet" are
// variables of theme.css.

/** @import {DayView} from "./timeline.js" */
/** @import {Track, Period, TrackPoint} from "./track.js" */
import { TimeAxis } from "./axis.js";
import { clamp } from "./camera.js";
import { byId, html, render } from "./dom.js";
import { clock, exactClock, inSpeedUnit, speed, units } from "./format.js";
import { Painter, lineThrough, onPrintChange } from "./painter.js";
import { contains } from "./track.js";

const MARGIN = { left: 28, right: 8, top: 17, bottom: 30 };
/** The least distance between two labels of the time axis. */
const TICK_PX = 42;
/** The chart spans at least a minute, so that its axis never has no length. */
const MIN_PERIOD_MS = 60_000;
/** The speed axis ends at a multiple of this, so that its top and its middle are round numbers. */
const SPEED_STEP = 20;
/** A stop that is narrower than this has no room for its "P". */
const MIN_STOP_LABEL_PX = 12;
/** Half the width of a time such as 09:15, which must not stick out of the canvas. */
const HALF_TIME_LABEL_PX = 17;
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
  return { from: start, to: Math.max(Math.min(to, day.to), start + MIN_PERIOD_MS) };
}

/**
 * @typedef {object} Plot One drawing of the chart: its canvas, and where times and speeds go on it.
 * @property {Painter} painter
 * @property {TimeAxis} axis
 * @property {number} width Without the margins.
 * @property {number} baselineY Where the speed is 0.
 * @property {number} topSpeed The end of the speed axis, in km/h or mph.
 * @property {(time: number) => number} xOf
 * @property {(mps: number) => number} yOf
 */

/** The chart beneath the map. Times are in milliseconds since 1970. */
export class SpeedChart {
  #canvas = byId("chart", HTMLCanvasElement);
  /** @type {?DayView} */
  #dayView = null;
  /** @type {?TimeAxis} */
  #axis = null;
  /** @type {?number} */
  #cursor = null;
  #onCursorMove;

  /**
   * @param {(time: ?number) => void} onCursorMove Called with the cursor's new time, or null.
   * @param {() => boolean} isPlaying While it holds, only a pressed pointer moves the cursor.
   */
  constructor(onCursorMove, isPlaying) {
    render(byId("speed-unit", HTMLElement), [units().speed.name]);
    this.#onCursorMove = onCursorMove;
    /** @param {PointerEvent} event */
    const onPointer = ({ offsetX, buttons }) => {
      const share =
        (offsetX - MARGIN.left) / (this.#canvas.clientWidth - MARGIN.left - MARGIN.right);
      if (!this.#axis || (isPlaying() && !buttons)) return;
      const wholeSeconds = Math.round(this.#axis.timeAt(share) / 1000);
      onCursorMove(wholeSeconds * 1000);
    };
    this.#canvas.addEventListener("pointerdown", onPointer);
    this.#canvas.addEventListener("pointermove", onPointer);
    this.#canvas.addEventListener("keydown", (event) => this.#onKey(event));
    new ResizeObserver(() => this.#draw()).observe(this.#canvas);
    onPrintChange(() => this.#draw());
  }

  /**
   * Sets the day that `showCursor` draws. The chart is hidden if it has fewer than two fixes.
   * @param {?DayView} dayView
   */
  showDay(dayView) {
    this.#dayView = dayView && dayView.track.points.length > 1 ? dayView : null;
    this.#axis = dayView && new TimeAxis(dayView.track, periodShown(dayView));
    byId("speed", HTMLElement).hidden = !this.#dayView;
  }

  /** @param {?number} time */
  showCursor(time) {
    this.#cursor = time !== null && contains(this.#period, time) ? time : null;
    this.#draw();
  }

  get axis() {
    return this.#axis;
  }

  get cursor() {
    return this.#cursor;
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
    const { track } = this.#dayView;
    const period = this.#period;
    const painter = new Painter(this.#canvas);
    const width = painter.width - MARGIN.left - MARGIN.right;
    const baselineY = painter.height - MARGIN.bottom;
    // Starting at 1 m/s gives the axis a height even if the vehicle never moved.
    const fastestMps = track.during(period).reduce((max, point) => Math.max(max, point.mps), 1);
    const topSpeed = Math.ceil(Math.round(inSpeedUnit(fastestMps)) / SPEED_STEP) * SPEED_STEP;
    /** @type {(time: number) => number} */
    const xOf = (time) => MARGIN.left + width * axis.shareOf(time);
    /** @type {(mps: number) => number} */
    const yOf = (mps) => baselineY - ((baselineY - MARGIN.top) * inSpeedUnit(mps)) / topSpeed;

    const plot = { painter, axis, width, baselineY, topSpeed, xOf, yOf };
    drawAxes(plot);
    labelStops(plot, track.stops);
    drawSpeeds(plot, this.#dayView);
    markTopSpeed(plot, this.#dayView);
    drawActivityStrip(plot, this.#dayView);
    if (this.#cursor !== null) drawCursor(plot, this.#cursor);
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
 * Draws the grid lines, and the labels of both axes.
 * @param {Plot} plot
 */
function drawAxes({ painter, axis, width, topSpeed, xOf, yOf }) {
  for (const gridSpeed of [0, topSpeed / 2, topSpeed]) {
    // A line of one pixel is sharp only if it runs through the pixels' centres.
    const y = Math.round(yOf(gridSpeed * units().speed.mps)) + 0.5;
    const ends = [
      { x: MARGIN.left, y },
      { x: MARGIN.left + width, y },
    ];
    painter.stroke(lineThrough(ends), "line", 1);
    painter.write(`${gridSpeed}`, { x: MARGIN.left - 7, y }, "quiet", { align: "right" });
  }
  // Ask for half as many labels as would fit, so that they are not crowded.
  const maxTicks = width / TICK_PX / 2;
  let previousX = -Infinity;
  for (const time of axis.ticks(maxTicks)) {
    const x = Math.min(xOf(time), painter.width - HALF_TIME_LABEL_PX);
    if (x - previousX < TICK_PX) continue;
    painter.write(clock(time), { x, y: painter.height - 9 }, "quiet");
    previousX = x;
  }
}

/**
 * Writes a "P", for parked, in each stop that is wide enough.
 * @param {Plot} plot
 * @param {Period[]} stops
 */
function labelStops({ painter, baselineY, xOf }, stops) {
  for (const { from, to } of stops) {
    const left = xOf(from);
    const right = xOf(to);
    if (right - left < MIN_STOP_LABEL_PX) continue;
    const centre = { x: (left + right) / 2, y: baselineY - 9 };
    painter.write("P", centre, "quiet", { font: "600 11px" });
  }
}

/**
 * Draws the speed as a line over a shaded area, interrupted at stops and losses of signal. The
 * end of a trip that counts for the day before is grey.
 * @param {Plot} plot
 * @param {DayView} dayView
 */
function drawSpeeds({ painter, axis, baselineY, xOf, yOf }, { track, colour }) {
  for (const segment of track.lines(axis.period, [...track.gaps, ...track.stops])) {
    const line = peaks(segment, xOf).map(({ x, mps }) => ({ x, y: yOf(mps) }));
    const first = line[0];
    const last = line.at(-1);
    if (!first || !last) continue;
    const area = [{ x: first.x, y: baselineY }, ...line, { x: last.x, y: baselineY }];
    const tone = (segment[0]?.time ?? 0) < track.countedFrom ? "quiet" : colour;
    painter.fill(lineThrough(area), tone, { opacity: 0.2 });
    painter.stroke(lineThrough(line), tone, 1.4);
  }
}

/**
 * Marks the top speed of the chosen trip, or of the trips that count for the day.
 * @param {Plot} plot
 * @param {DayView} dayView
 */
function markTopSpeed({ painter, axis, width, xOf, yOf }, { track, colour }) {
  const trips = track.trips.filter(
    ({ from }) => contains(axis.period, from) && from >= track.day.from,
  );
  const [fastest] = trips.sort((one, other) => other.topMps - one.topMps);
  const points = fastest?.topMps ? track.during(fastest) : [];
  if (!fastest || !points.length) return;
  const peak = points.reduce((max, point) => (point.mps > max.mps ? point : max));
  const pixel = { x: xOf(peak.time), y: yOf(peak.mps) };
  painter.disc(pixel, 3.5, colour, { rim: "surface" });
  const isOnRightHalf = pixel.x > MARGIN.left + width / 2;
  const position = { x: pixel.x + (isOnRightHalf ? -8 : 8), y: pixel.y - 9 };
  const align = isOnRightHalf ? "right" : "left";
  painter.write(speed(fastest.topMps), position, "ink", {
    font: "600 11px",
    align,
    halo: "surface",
  });
}

/**
 * Draws a strip beneath the speeds, coloured by what the vehicle was doing.
 * @param {Plot} plot
 * @param {DayView} dayView
 */
function drawActivityStrip({ painter, axis, baselineY, xOf }, { track, colour }) {
  // Later bands cover earlier ones.
  const bands = [
    { periods: track.stops, tone: "line" },
    { periods: track.trips, tone: colour },
    { periods: track.hiddenDriving, tone: "warn" },
    { periods: track.speedings, tone: "bad" },
  ];
  const heightPx = 6;
  const minWidthPx = 2;
  const cornerPx = 2;
  for (const { periods, tone } of bands) {
    const band = new Path2D();
    for (const { from, to } of periods) {
      if (to <= axis.period.from || from >= axis.period.to) continue;
      const widthPx = Math.max(minWidthPx, xOf(to) - xOf(from));
      band.roundRect(xOf(from), baselineY + 5, widthPx, heightPx, cornerPx);
    }
    painter.fill(band, tone);
  }
}

/**
 * Draws the cursor as a vertical line with a knob on the strip.
 * @param {Plot} plot
 * @param {number} time
 */
function drawCursor({ painter, baselineY, xOf }, time) {
  const knob = { x: xOf(time), y: baselineY + 8 };
  painter.stroke(lineThrough([{ x: knob.x, y: 4 }, knob]), "ink", 1.5);
  painter.disc(knob, 5, "surface", { rim: "ink" });
}

/**
 * The highest speed in each column of pixels, since a top speed must stay visible.
 * @param {TrackPoint[]} points
 * @param {(time: number) => number} xOf
 */
function peaks(points, xOf) {
  /** @type {{x: number, mps: number}[]} */
  const found = [];
  points.forEach(({ time, mps }, index) => {
    const x = xOf(time);
    const last = found.at(-1);
    // The first and the last point are never merged, so that the line starts and ends where the
    // segment does. The second point is kept too, since merging it would change the first.
    const isKept = index <= 1 || index === points.length - 1;
    if (last && !isKept && x - last.x < 1) last.mps = Math.max(last.mps, mps);
    else found.push({ x, mps });
  });
  return found;
}
