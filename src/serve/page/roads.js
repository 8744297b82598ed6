// The base map that is drawn from the server's own roads, where there are no tiles to be had.

/** @import {RoadTile} from "./api.js" */
/** @import {Camera, Point} from "./camera.js" */
/** @import {Painter} from "./painter.js" */
import { getRoadTile } from "./api.js";
import { clamp } from "./camera.js";
import { pixelsBetween } from "./clusters.js";
import { lineThrough } from "./painter.js";
import { DEBOUNCE_MS, RETRY_MS, tilesInView } from "./tiles.js";

/**
 * @typedef {RoadTile & {paths: Map<string, Path2D>}} LoadedTile With a path for each class of road.
 * @typedef {{tile: LoadedTile, box: DOMRect}} PlacedTile
 */

/** As in road_tiles.rs. */
const LEVELS = { min: 8, max: 15 };
const TILE_UNITS = 4096;
const MAX_CACHED_TILES = 80;
/** The zoom from which roads are wide enough for a border, and that from which they have names. */
const BORDERS_ZOOM = 12;
const NAMES_ZOOM = 13.5;
/** Each class's colour and its width in pixels at zoom 16, in the order of drawing. */
const STYLES = Object.entries({
  ferry: { colour: "road-border", width: 0.5 },
  track: { colour: "road-border", width: 1.5 },
  service: { colour: "road", width: 2.5 },
  residential: { colour: "road", width: 6 },
  unclassified: { colour: "road", width: 6 },
  tertiary: { colour: "road", width: 8 },
  secondary: { colour: "main-road", width: 8 },
  primary: { colour: "main-road", width: 9 },
  motorway: { colour: "motorway", width: 9 },
});
/** A town is named once its radius takes this many pixels. */
const MIN_TOWN_PX = 14;
/** A road's name is repeated no closer than this. */
const NAME_SPACING_PX = 320;
/** A stretch of road is straight enough for a name if its ends are this much of its length apart. */
const STRAIGHTNESS = 0.995;
const MIN_NAMED_PX = 45;

/** Fetches, caches and draws the roads. */
export class Roads {
  /**
   * The tiles by "level/x/y", the oldest first. One that has not arrived has the time of its
   * request.
   * @type {Map<string, LoadedTile | number>}
   */
  #cache = new Map();
  #fetchTimer = 0;
  #onChange;

  /** @param {() => void} onChange Called when a tile has loaded. */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  /**
   * Draws the tiles in view that are cached, and schedules the fetching of the others. Returns
   * whether there was any road to draw.
   * @param {Painter} painter
   * @param {Camera} camera
   */
  draw(painter, camera) {
    const wantedLevel = Math.round(camera.zoom) - 1;
    const level = Math.min(wantedLevel, LEVELS.max);
    const inView = wantedLevel < LEVELS.min ? [] : tilesInView(camera, level);
    clearTimeout(this.#fetchTimer);
    const fetchAll = () => inView.forEach(({ x, y }) => this.#fetch(`${level}/${x}/${y}`));
    this.#fetchTimer = setTimeout(fetchAll, DEBOUNCE_MS);

    const placed = inView.flatMap(({ x, y, box }) => this.#loaded(level, x, y, box));
    drawLines(painter, camera, placed);
    drawTownNames(painter, camera, placed);
    if (camera.zoom >= NAMES_ZOOM) drawRoadNames(painter, camera, placed);
    return placed.some(({ tile }) => tile.roads.length > 0);
  }

  /**
   * The tile for `box`, or while that is loading a coarser one, if there is one.
   * @param {number} level
   * @param {number} x
   * @param {number} y
   * @param {DOMRect} box
   * @returns {PlacedTile[]}
   */
  #loaded(level, x, y, box) {
    const tile = this.#cache.get(`${level}/${x}/${y}`);
    if (typeof tile === "object") return [{ tile, box }];
    if (level <= LEVELS.min) return [];
    const { width, height } = box;
    const around = new DOMRect(
      box.x - (x % 2) * width,
      box.y - (y % 2) * height,
      2 * width,
      2 * height,
    );
    return this.#loaded(level - 1, x >> 1, y >> 1, around);
  }

  /** @param {string} key */
  async #fetch(key) {
    const old = this.#cache.get(key);
    if (typeof old === "object" || performance.now() - (old ?? -Infinity) < RETRY_MS) return;
    this.#cache.set(key, performance.now());
    const [oldest = ""] = this.#cache.keys();
    if (this.#cache.size > MAX_CACHED_TILES) this.#cache.delete(oldest);
    // The page's other requests tell of a server that is away, and its health of a lost roads file.
    const reply = await getRoadTile(key).catch(() => null);
    if (!reply) return;
    const paths = new Map(STYLES.map(([name]) => [name, new Path2D()]));
    for (const road of reply.body.roads) {
      lineThrough(
        road.line.map(([x, y]) => ({ x, y })),
        paths.get(road.class),
      );
    }
    this.#cache.set(key, { ...reply.body, paths });
    this.#onChange();
  }
}

/** @type {(box: DOMRect, units: [number, number]) => Point} */
const toPixel = (box, [x, y]) => ({
  x: box.x + (x * box.width) / TILE_UNITS,
  y: box.y + (y * box.height) / TILE_UNITS,
});

/**
 * All borders come before all roads, so that roads join without a seam.
 * @type {(painter: Painter, camera: Camera, placed: PlacedTile[]) => void}
 */
function drawLines(painter, { zoom }, placed) {
  const widthFactor = clamp(1.55 ** (zoom - 16), 0.16, 4);
  const lines = STYLES.map(([name, { colour, width }]) => {
    const path = new Path2D();
    for (const { tile, box } of placed) {
      const toBox = new DOMMatrix()
        .translate(box.x, box.y)
        .scale(box.width / TILE_UNITS, box.height / TILE_UNITS);
      path.addPath(tile.paths.get(name) ?? new Path2D(), toBox);
    }
    return { path, colour, width: width * widthFactor };
  });
  const borderPx = zoom >= BORDERS_ZOOM ? 1.5 : 0.8;
  for (const { path, width } of lines) painter.stroke(path, "road-border", width + borderPx);
  for (const { path, colour, width } of lines) painter.stroke(path, colour, width);
}

/** @type {(painter: Painter, camera: Camera, placed: PlacedTile[]) => void} */
function drawTownNames(painter, camera, placed) {
  const towns = placed.flatMap(({ tile, box }) => {
    return tile.towns.map((town) => ({ ...town, pixel: toPixel(box, town.at) }));
  });
  for (const { name, radius_m, pixel } of towns.sort((a, b) => b.radius_m - a.radius_m)) {
    const isLargeEnough = radius_m / camera.metresPerPixel() >= MIN_TOWN_PX;
    if (isLargeEnough && camera.isOnScreen(pixel)) painter.label(name, pixel, "ink");
  }
}

/**
 * Writes names along the longest straight stretches on the screen.
 * @type {(painter: Painter, camera: Camera, placed: PlacedTile[]) => void}
 */
function drawRoadNames(painter, camera, placed) {
  const stretches = placed.flatMap(({ tile, box }) =>
    tile.roads
      .filter(({ name }) => name)
      .flatMap(({ name, line }) => {
        const pixels = line.map((units) => toPixel(box, units));
        return straightStretches(pixels, camera).map((stretch) => ({ name, ...stretch }));
      }),
  );
  /** @type {Map<string, Point[]>} */
  const written = new Map();
  for (const { name, from, to } of stretches.sort((a, b) => b.length - a.length)) {
    const middle = { x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 };
    const others = written.get(name) ?? [];
    if (others.some((other) => pixelsBetween(other, middle) < NAME_SPACING_PX)) continue;
    if (painter.labelAlong(name, from, to, "quiet")) written.set(name, [...others, middle]);
  }
}

/**
 * The parts of a line that are on the screen, nearly straight, and long enough for some name.
 * @param {Point[]} pixels
 * @param {Camera} camera
 */
function straightStretches(pixels, camera) {
  /** @type {{from: Point, to: Point, length: number}[]} */
  const stretches = [];
  pixels.forEach((to, index) => {
    const from = pixels[index - 1];
    if (!from || !camera.isOnScreen({ x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 })) return;
    const last = stretches.at(-1);
    const length = pixelsBetween(from, to);
    if (
      last?.to === from &&
      pixelsBetween(last.from, to) >= STRAIGHTNESS * (last.length + length)
    ) {
      Object.assign(last, { to, length: last.length + length });
    } else {
      stretches.push({ from, to, length });
    }
  });
  return stretches.filter(({ length }) => length >= MIN_NAMED_PX);
}
