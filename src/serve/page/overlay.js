// How zones, waypoints, a day's route and the vehicles look on the map.

/** @import {LonLat, Place} from "./api.js" */
/** @import {Camera, Point} from "./camera.js" */
/** @import {Pen} from "./pen.js" */
/** @import {Route, Span} from "./route.js" */
/** @import {Entry} from "./timeline.js" */
import { near, project } from "./camera.js";
import { lineThrough, stamp } from "./pen.js";

/**
 * @typedef {object} Marker A vehicle on the map.
 * @property {string} name
 * @property {string} link
 * @property {string} colour
 * @property {Point} place
 * @property {?number} course_deg Only while it moves.
 * @property {boolean} isStale
 *
 * @typedef {{route: Route, entries: Entry[], chosen?: Entry, colour: string}} Journey
 */

const ARROW = "M0 -7L5.5 6L0 3L-5.5 6Z";
const CHEVRON = "M-1.8 1.2L0 -1.2L1.8 1.2";
const DIAMOND = "M0 -5L5 0L0 5L-5 0Z";
const CHEVRON_EVERY_PX = 90;
const WAYPOINTS_FROM_ZOOM = 8;
/** As a share of the world's width: about 8 km in Europe. */
const NEIGHBOURHOOD = 1 / 3000;

/** @param {LonLat} pair */
const pointOf = ([lon, lat]) => project({ lon, lat });

/**
 * The waypoints, and the zones' corners, that are near one of `points`.
 * @param {Point[]} points
 * @param {Place[]} places
 */
export function landmarksNear(points, places) {
  const corners = places.flatMap(({ geometry }) => {
    if (geometry?.type === "Point") return [geometry.coordinates];
    return geometry?.type === "MultiPolygon" ? geometry.coordinates.flat(2) : [];
  });
  return corners.map(pointOf).filter(({ x, y }) => {
    return points.some((point) => Math.hypot(point.x - x, point.y - y) < NEIGHBOURHOOD);
  });
}

/**
 * The pixels of a line, without those that the eye could not tell from the one before.
 * @param {Camera} camera
 * @param {Point[]} points
 */
function pixelsOf(camera, points) {
  let [beside, last] = [camera.centre.x, { x: Infinity, y: Infinity }];
  /** @type {Point[]} */
  const pixels = [];
  points.forEach((point, at) => {
    beside = near(point.x, beside);
    const pixel = camera.toScreen(point, beside);
    const isApart = Math.abs(pixel.x - last.x) + Math.abs(pixel.y - last.y) > 2.5;
    if (isApart || at === points.length - 1) pixels.push((last = pixel));
  });
  return pixels;
}

/**
 * In place of a base map, squares as wide as the scale bar.
 * @param {Pen} pen
 * @param {Camera} camera
 * @param {number} side
 */
export function drawGrid(pen, { centre, scale, width, height }, side) {
  const path = new Path2D();
  for (let x = (width / 2 - centre.x * scale) % side; x < width; x += side) {
    lineThrough(
      [
        { x, y: 0 },
        { x, y: height },
      ],
      path,
    );
  }
  for (let y = (height / 2 - centre.y * scale) % side; y < height; y += side) {
    lineThrough(
      [
        { x: 0, y },
        { x: width, y },
      ],
      path,
    );
  }
  pen.stroke(path, "grid", 1);
}

/**
 * Returns what writes their names, which go on top of the route.
 * @param {Pen} pen
 * @param {Camera} camera
 * @param {Place[]} places
 */
export function drawPlaces(pen, camera, places) {
  /** @type {[string, Point, string][]} */
  const names = [];
  for (const {
    geometry,
    properties: { name },
  } of places) {
    if (geometry?.type === "Point") {
      const pixel = camera.toScreen(pointOf(geometry.coordinates));
      if (camera.zoom < WAYPOINTS_FROM_ZOOM || !camera.sees(pixel, 40)) continue;
      const diamond = stamp(DIAMOND, pixel, 0);
      pen.stroke(diamond, "surface", 3);
      pen.fill(diamond, "quiet");
      if (name) names.push([name, { x: pixel.x, y: pixel.y + 20 }, "ink"]);
    } else if (geometry?.type === "Polygon" || geometry?.type === "MultiPolygon") {
      const rings =
        geometry.type === "Polygon" ? geometry.coordinates : geometry.coordinates.flat();
      const [outlines, path] = [
        rings.map((ring) => pixelsOf(camera, ring.map(pointOf))),
        new Path2D(),
      ];
      outlines.forEach((outline) => lineThrough(outline, path).closePath());
      pen.fill(path, "zone", 0.13);
      pen.stroke(path, "zone", 1.5, { opacity: 0.75 });
      const [outline = []] = outlines;
      const x = outline.reduce((sum, pixel) => sum + pixel.x, 0) / outline.length;
      const y = outline.reduce((top, pixel) => Math.min(top, pixel.y), Infinity) - 13;
      if (name && outline.length > 3 && camera.sees({ x, y }, 40))
        names.push([name, { x, y }, "zone"]);
    }
  }
  return () => names.forEach((name) => pen.label(...name));
}

/**
 * Small arrows along the lines, which tell their direction. A road that was driven many times still
 * gets only one in each square of the screen.
 * @param {Camera} camera
 * @param {Point[][]} lines
 */
function chevronsOn(camera, lines) {
  const [path, squares] = [new Path2D(), new Set()];
  for (const pixels of lines) {
    pixels.forEach((to, at) => {
      const from = pixels[at - 1];
      if (!from) return;
      const middle = { x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 };
      const { x, y } = camera.centre;
      // The squares lie on the world, so that the arrows stay put while the map is dragged.
      const column = Math.floor((middle.x + x * camera.scale) / CHEVRON_EVERY_PX);
      const square = `${column} ${Math.floor((middle.y + y * camera.scale) / CHEVRON_EVERY_PX)}`;
      if (!camera.sees(middle, CHEVRON_EVERY_PX) || squares.has(square)) return;
      squares.add(square);
      stamp(CHEVRON, middle, (Math.atan2(to.x - from.x, from.y - to.y) * 180) / Math.PI, path);
    });
  }
  return path;
}

/**
 * @param {Pen} pen
 * @param {Camera} camera
 * @param {Journey} journey
 */
export function drawJourney(pen, camera, { route, entries, chosen, colour }) {
  /** @param {Span[]} spans */
  const linesOf = (spans, breaks = route.gaps) => {
    return spans.flatMap((span) => route.runs(span, breaks)).map((run) => pixelsOf(camera, run));
  };
  /** @param {Point[][]} lines */
  const pathOf = (lines) => lines.reduce((path, line) => lineThrough(line, path), new Path2D());

  const isOneTrip = chosen?.kind === "trip";
  if (isOneTrip) pen.stroke(pathOf(linesOf([route.day])), colour, 3.5, { opacity: 0.3 });
  pen.stroke(pathOf(linesOf(route.gaps, [])), colour, 3, { dashes: [0.5, 7] });
  const lines = linesOf([isOneTrip ? chosen : route.day]);
  const path = pathOf(lines);
  pen.stroke(path, "surface", 9);
  pen.stroke(path, colour, 6);
  pen.stroke(pathOf(linesOf(route.speedings)), "bad", 6);
  pen.stroke(chevronsOn(camera, lines), "surface", 1.3);

  const stopsLast = [...entries].sort(
    (one, other) => +(one.kind === "stop") - +(other.kind === "stop"),
  );
  for (const entry of stopsLast) {
    const pixel = entry.place && camera.toScreen(entry.place);
    if (!pixel || !camera.sees(pixel, 20)) continue;
    const tone = entry.kind === "stop" ? "ink" : entry.tone;
    if (entry === chosen) pen.disc(pixel, 20, tone, { opacity: 0.2 });
    if (entry.tone === "zone") {
      pen.disc(pixel, 3.5, "surface", { rim: tone });
    } else {
      pen.disc(pixel, entry.kind === "stop" ? 10 : 8, tone, { rim: "surface" });
      const at = { x: pixel.x, y: pixel.y + 0.5 };
      pen.write(entry.kind === "stop" ? "P" : "!", at, "surface", { font: "700 11.5px" });
    }
  }
}

/**
 * @param {Pen} pen
 * @param {Camera} camera
 * @param {Marker[]} markers
 */
export function drawVehicles(pen, camera, markers) {
  const seen = markers
    .map((marker) => ({ ...marker, pixel: camera.toScreen(marker.place) }))
    .filter(({ pixel }) => camera.sees(pixel, 60));
  for (const { pixel, colour, course_deg, isStale } of seen) {
    if (!isStale) pen.disc(pixel, 21, colour, { opacity: 0.2 });
    pen.disc(pixel, 13, isStale ? "surface" : colour, { rim: isStale ? colour : "surface" });
    if (course_deg === null) pen.disc(pixel, 4.5, isStale ? colour : "surface");
    else pen.fill(stamp(ARROW, pixel, course_deg), "surface");
  }
  // Vehicles in one yard cover each other, so their names stack up, each in its own colour.
  for (const {
    pixel: { x, y },
    name,
    colour,
  } of seen.reverse()) {
    [-30, 30, -54, 54, -78].some((down) => pen.label(name, { x, y: y + down }, colour, true));
  }
}

/**
 * The place that the chart's cursor points at.
 * @param {Pen} pen
 * @param {Point} pixel
 * @param {string} text
 */
export function drawCursor(pen, pixel, text) {
  pen.disc(pixel, 15, "ink", { opacity: 0.18 });
  pen.disc(pixel, 7, "surface", { rim: "ink" });
  pen.disc(pixel, 3, "ink");
  pen.label(text, { x: pixel.x, y: pixel.y - 28 }, "ink", true);
}
