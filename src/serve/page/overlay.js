// Draws what lies over the base map: zones, waypoints, a day's track and the vehicles.
// Bare numbers are sizes in CSS pixels. Colours such as "surface" (the background) and "ink" (the
// text) are variables of theme.css.

/** @import {LonLat, Place} from "./api.js" */
/** @import {Camera, Point} from "./camera.js" */
/** @import {Cluster} from "./clusters.js" */
/** @import {Painter} from "./painter.js" */
/** @import {Period} from "./track.js" */
/** @import {DayView} from "./timeline.js" */
/** @import {State} from "./vehicle.js" */
import { wrapNear, project } from "./camera.js";
import { lineThrough, addSymbol } from "./painter.js";
import { STATES } from "./vehicle.js";

/**
 * @typedef {object} Marker A vehicle on the map.
 * @property {string} name
 * @property {string} link
 * @property {string} colour
 * @property {Point} place
 * @property {?number} course_deg Only while it moves.
 * @property {State} state
 */

// Symbols, as SVG paths around 0, 0 that point up.
const ARROW = "M0 -7L5.5 6L0 3L-5.5 6Z";
const CHEVRON = "M-1.8 1.2L0 -1.2L1.8 1.2";
const DIAMOND = "M0 -5L5 0L0 5L-5 0Z";
const CHEVRON_SPACING_PX = 90;
const MIN_WAYPOINT_ZOOM = 8;
/** A line leaves out a point that is no farther than this from the previous one. */
const MIN_STEP_PX = 2.5;
/** How far off the screen each kind of symbol is still drawn, since its edge or name may show. */
const OVERHANG_PX = { place: 40, entry: 20 };
/** Where a vehicle's name may go, in order of preference: pixels below its marker, or above. */
const NAME_OFFSETS_PX = [-30, 30, -54, 54, -78];
/** With more vehicles on the screen, only those that move get a name, and only right beside them. */
const MAX_ALL_NAMED = 20;
/** The vehicles of a larger cluster get no names. */
const MAX_NAMED_IN_CLUSTER = 4;
/** How close a landmark must be, as a share of the world's width: about 8 km in Europe. */
const LANDMARK_RADIUS = 1 / 3000;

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
    return points.some((point) => Math.hypot(point.x - x, point.y - y) < LANDMARK_RADIUS);
  });
}

/**
 * The pixels of a line, without those that are too close to the previous one to be visible.
 * @param {Camera} camera
 * @param {Point[]} points
 */
function pixelsOf(camera, points) {
  /** @type {Point[]} */
  const pixels = [];
  let previousX = camera.centre.x;
  points.forEach((point, index) => {
    // Keep each point beside the previous one, also where the line crosses the antimeridian.
    previousX = wrapNear(point.x, previousX);
    const pixel = camera.toScreen(point, previousX);
    const last = pixels.at(-1);
    const isApart = !last || Math.abs(pixel.x - last.x) + Math.abs(pixel.y - last.y) > MIN_STEP_PX;
    if (isApart || index === points.length - 1) pixels.push(pixel);
  });
  return pixels;
}

/**
 * Draws a grid of squares, `side` pixels wide, in place of a base map.
 * @param {Painter} painter
 * @param {Camera} camera
 * @param {number} side
 */
export function drawGrid(painter, { centre, scale, width, height }, side) {
  const path = new Path2D();
  for (let x = (width / 2 - centre.x * scale) % side; x < width; x += side) {
    path.moveTo(x, 0);
    path.lineTo(x, height);
  }
  for (let y = (height / 2 - centre.y * scale) % side; y < height; y += side) {
    path.moveTo(0, y);
    path.lineTo(width, y);
  }
  painter.stroke(path, "grid", 1);
}

/**
 * @typedef {object} PlaceName
 * @property {string} name
 * @property {Point[]} pixels Where it may go, in order of preference.
 * @property {"zone" | "ink"} colour Zones have their own, and waypoints that of text.
 */

/**
 * Draws the zones and waypoints. Returns their names, which the caller draws on top of the rest.
 * @param {Painter} painter
 * @param {Camera} camera
 * @param {Place[]} places
 */
export function drawPlaces(painter, camera, places) {
  /** @type {PlaceName[]} */
  const names = [];
  for (const { geometry, properties } of places) {
    const { name } = properties;
    if (geometry?.type === "Point") {
      const pixel = camera.toScreen(pointOf(geometry.coordinates));
      if (camera.zoom < MIN_WAYPOINT_ZOOM || !camera.isOnScreen(pixel, OVERHANG_PX.place)) continue;
      const diamond = addSymbol(DIAMOND, pixel);
      painter.stroke(diamond, "surface", 3);
      painter.fill(diamond, "quiet");
      if (name) names.push({ name, pixels: [{ x: pixel.x, y: pixel.y + 20 }], colour: "ink" });
    } else if (geometry?.type === "Polygon" || geometry?.type === "MultiPolygon") {
      const rings =
        geometry.type === "Polygon" ? geometry.coordinates : geometry.coordinates.flat();
      const outlines = rings.map((ring) => pixelsOf(camera, ring.map(pointOf)));
      const path = new Path2D();
      outlines.forEach((outline) => lineThrough(outline, path).closePath());
      painter.fill(path, "zone", { opacity: 0.13 });
      painter.stroke(path, "zone", 1.5, { opacity: 0.75 });
      // The name goes above the first ring, and higher up if a marker is in the way.
      const [outline = []] = outlines;
      const x = outline.reduce((sum, pixel) => sum + pixel.x, 0) / outline.length;
      const y = outline.reduce((top, pixel) => Math.min(top, pixel.y), Infinity) - 13;
      // A zone that has shrunk to less than a closed triangle is too small to be named.
      const hasVisibleArea = outline.length > 3;
      if (name && hasVisibleArea && camera.isOnScreen({ x, y }, OVERHANG_PX.place))
        names.push({ name, pixels: [y, y - 10, y - 20].map((y) => ({ x, y })), colour: "zone" });
    }
  }
  return names;
}

/**
 * Draws each name at the first of its pixels that is free.
 * @param {Painter} painter
 * @param {PlaceName[]} names
 */
export function drawNames(painter, names) {
  for (const { name, pixels, colour } of names) {
    pixels.some((pixel) => painter.label(name, pixel, colour));
  }
}

/**
 * Small arrows along the lines, which tell their direction. A road that was driven many times still
 * gets only one in each square of the screen.
 * @param {Camera} camera
 * @param {Point[][]} lines
 */
function chevronsOn(camera, lines) {
  const path = new Path2D();
  const squares = new Set();
  for (const pixels of lines) {
    pixels.forEach((to, index) => {
      const from = pixels[index - 1];
      if (!from) return;
      const middle = { x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 };
      const { x, y } = camera.centre;
      // The squares are fixed to the world, so that the arrows stay put while the map is dragged.
      const column = Math.floor((middle.x + x * camera.scale) / CHEVRON_SPACING_PX);
      const row = Math.floor((middle.y + y * camera.scale) / CHEVRON_SPACING_PX);
      const square = `${column} ${row}`;
      if (!camera.isOnScreen(middle, CHEVRON_SPACING_PX) || squares.has(square)) return;
      squares.add(square);
      const bearingDeg = (Math.atan2(to.x - from.x, from.y - to.y) * 180) / Math.PI;
      addSymbol(CHEVRON, middle, bearingDeg, path);
    });
  }
  return path;
}

/**
 * Draws the day's track, dotted where it has no fixes, and a symbol for each stop and event. If a
 * trip is chosen, the rest of the track is faint.
 * @param {Painter} painter
 * @param {Camera} camera
 * @param {DayView} dayView
 */
export function drawDay(painter, camera, { track, entries, chosen, colour }) {
  /**
   * The track's lines within `periods`, in pixels, interrupted at each of `breaks`.
   * @param {Period[]} periods
   */
  const linesOf = (periods, breaks = track.hiddenDriving) => {
    return periods
      .flatMap((period) => track.lines(period, breaks))
      .map((line) => pixelsOf(camera, line));
  };
  /** @param {Point[][]} lines */
  const pathOf = (lines) => lines.reduce((path, line) => lineThrough(line, path), new Path2D());

  const isOneTrip = chosen?.kind === "trip";
  if (isOneTrip) painter.stroke(pathOf(linesOf([track.day])), colour, 3.5, { opacity: 0.3 });
  const linesAcrossGaps = linesOf(track.hiddenDriving, /* breaks */ []);
  painter.stroke(pathOf(linesAcrossGaps), colour, 3, { dashes: [0.5, 7] });
  const lines = linesOf([isOneTrip ? chosen : track.day]);
  const path = pathOf(lines);
  // The wider stroke beneath the track gives it a border.
  painter.stroke(path, "surface", 9);
  painter.stroke(path, colour, 6);
  painter.stroke(pathOf(linesOf(track.speedings)), "bad", 6);
  painter.stroke(chevronsOn(camera, lines), "surface", 1.3);

  // Stops are drawn last, on top of the events.
  const stops = entries.filter((entry) => entry.kind === "stop");
  const others = entries.filter((entry) => entry.kind !== "stop");
  for (const entry of [...others, ...stops]) {
    const pixel = entry.place && camera.toScreen(entry.place);
    if (!pixel || !camera.isOnScreen(pixel, OVERHANG_PX.entry)) continue;
    const tone = entry.kind === "stop" ? "ink" : entry.tone;
    if (entry === chosen) painter.disc(pixel, 20, tone, { opacity: 0.2 });
    if (entry.tone === "zone") {
      painter.disc(pixel, 3.5, "surface", { rim: tone });
    } else {
      painter.disc(pixel, entry.kind === "stop" ? 10 : 8, tone, { rim: "surface" });
      const letterCentre = { x: pixel.x, y: pixel.y + 0.5 };
      painter.write(entry.kind === "stop" ? "P" : "!", letterCentre, "surface", {
        font: "700 11.5px",
      });
    }
  }
}

/**
 * Draws a vehicle as a disc: with an arrow if it moves, and hollow if it is silent.
 * @param {Painter} painter
 * @param {Point} pixel
 * @param {Marker} marker
 */
function drawVehicle(painter, pixel, { colour, course_deg, state }) {
  const isSilent = state === "silent";
  if (state === "moving") painter.disc(pixel, 20, colour, { opacity: 0.2 });
  painter.disc(pixel, 12, isSilent ? "surface" : colour, { rim: isSilent ? colour : "surface" });
  if (course_deg === null) painter.disc(pixel, 4, isSilent ? colour : "surface");
  else painter.fill(addSymbol(ARROW, pixel, course_deg), "surface");
  painter.reserve(pixel, 13);
}

/**
 * Draws a cluster as its number of vehicles, in a ring that shows the share of each state.
 * @param {Painter} painter
 * @param {Cluster} cluster
 */
function drawCluster(painter, { pixel, markers }) {
  const digits = `${markers.length}`.length;
  const radius = 10 + 3 * digits;
  painter.disc(pixel, radius + 4, "surface");
  let angle = -Math.PI / 2;
  for (const [state, { tone }] of Object.entries(STATES)) {
    const share = markers.filter((marker) => marker.state === state).length / markers.length;
    const arc = new Path2D();
    arc.moveTo(pixel.x, pixel.y);
    arc.arc(pixel.x, pixel.y, radius + 2.5, angle, angle + 2 * Math.PI * share);
    painter.fill(arc, tone === "plain" ? "quiet" : tone, { opacity: tone === "plain" ? 0.55 : 1 });
    angle += 2 * Math.PI * share;
  }
  painter.disc(pixel, radius - 1.5, "surface");
  painter.write(`${markers.length}`, { x: pixel.x, y: pixel.y + 0.5 }, "ink", {
    font: "700 12.5px",
  });
  painter.reserve(pixel, radius + 4);
}

/**
 * Draws the vehicles, and as many of their names as leave the map readable.
 * @param {Painter} painter
 * @param {Cluster[]} clusters
 */
export function drawVehicles(painter, clusters) {
  for (const cluster of clusters) {
    const [first, second] = cluster.markers;
    if (second) drawCluster(painter, cluster);
    else if (first) drawVehicle(painter, cluster.pixel, first);
  }
  const isCrowded = clusters.flatMap(({ markers }) => markers).length > MAX_ALL_NAMED;
  const offsetsPx = isCrowded ? NAME_OFFSETS_PX.slice(0, 2) : NAME_OFFSETS_PX;
  for (const { pixel, markers } of clusters) {
    if (markers.length > (isCrowded ? 1 : MAX_NAMED_IN_CLUSTER)) continue;
    for (const { name, state } of markers) {
      if (isCrowded && state !== "moving") continue;
      offsetsPx.some((offsetPx) => {
        return painter.label(name, { x: pixel.x, y: pixel.y + offsetPx }, "ink", { isBoxed: true });
      });
    }
  }
}

/**
 * @typedef {object} Cursor Where the vehicle was at the time that the chart's cursor points at.
 * @property {Point} place
 * @property {string} text
 * @property {Point[]} trail The last of its way there.
 * @property {boolean} isFollowed Whether the map moves to keep it in view.
 */

/**
 * @param {Painter} painter
 * @param {Camera} camera
 * @param {Cursor} cursor
 */
export function drawCursor(painter, camera, { place, text, trail }) {
  const pixel = camera.toScreen(place);
  painter.stroke(lineThrough(pixelsOf(camera, trail)), "ink", 6, { opacity: 0.55 });
  painter.disc(pixel, 15, "ink", { opacity: 0.18 });
  painter.disc(pixel, 7, "surface", { rim: "ink" });
  painter.disc(pixel, 3, "ink");
  [-28, 28].some((offsetPx) => {
    return painter.label(text, { x: pixel.x, y: pixel.y + offsetPx }, "ink", { isBoxed: true });
  });
}

/**
 * Draws the circle of a zone that is about to be added.
 * @param {Painter} painter
 * @param {Camera} camera
 * @param {{centre: Point, radiusM: number}} zone
 */
export function drawDraftZone(painter, camera, { centre, radiusM }) {
  const pixel = camera.toScreen(centre);
  const circle = new Path2D();
  circle.arc(
    pixel.x,
    pixel.y,
    Math.max(0, radiusM) / camera.metresPerPixel(centre),
    0,
    2 * Math.PI,
  );
  painter.fill(circle, "zone", { opacity: 0.2 });
  painter.stroke(circle, "zone", 2, { dashes: [5, 5] });
  painter.disc(pixel, 5, "zone", { rim: "surface" });
}
