// The base map. Where a tile is missing, a coarser one stands in, or else the page's
// background shows.

/** @import {Camera} from "./camera.js" */

/** The finest zoom level that OpenStreetMap serves. Beyond it, tiles are enlarged. */
const MAX_LEVEL = 19;
/** How many levels up to look for a tile that can stand in for a missing one. */
const COARSER_LEVELS = 5;
const MAX_CACHED_TILES = 400;
export const RETRY_MS = 30_000;
/** Tiles are fetched once the map has been still this long, and not for each level of a zoom. */
export const DEBOUNCE_MS = 120;

/**
 * The column and the row of each tile of a level that is in view, and its box on the screen.
 * @param {Camera} camera
 * @param {number} level
 */
export function tilesInView({ centre, scale, width, height }, level) {
  const tilesAcross = 2 ** level;
  const tilePx = scale / tilesAcross;
  const left = centre.x * scale - width / 2;
  const top = centre.y * scale - height / 2;
  const tiles = [];
  const firstRow = Math.max(0, Math.floor(top / tilePx));
  for (let y = firstRow; y * tilePx < top + height && y < tilesAcross; y++) {
    for (let column = Math.floor(left / tilePx); column * tilePx < left + width; column++) {
      // The world repeats east and west.
      const x = ((column % tilesAcross) + tilesAcross) % tilesAcross;
      // Whole pixels, or seams would show.
      const west = Math.round(column * tilePx - left);
      const north = Math.round(y * tilePx - top);
      const east = Math.round((column + 1) * tilePx - left);
      const south = Math.round((y + 1) * tilePx - top);
      tiles.push({ x, y, box: new DOMRect(west, north, east - west, south - north) });
    }
  }
  return tiles;
}

/** Fetches, caches and draws the tiles of one XYZ tile server. */
export class Tiles {
  /**
   * The tiles by URL, the least recently used first.
   * @type {Map<string, {image: HTMLImageElement, failedAt?: number}>}
   */
  #cache = new Map();
  #fetchTimer = 0;
  #template;
  #onChange;
  /**
   * "shown" once any tile has loaded; "unreachable" if until now tiles have only failed.
   * @type {"waiting" | "shown" | "unreachable"}
   */
  state = "waiting";

  /**
   * @param {string} template With {z}, {x} and {y}.
   * @param {() => void} onChange Called when a tile has loaded or failed.
   */
  constructor(template, onChange) {
    this.#template = template;
    this.#onChange = onChange;
  }

  /**
   * Draws the tiles in view that are cached, and schedules the fetching of the others.
   * @param {CanvasRenderingContext2D} context
   * @param {Camera} camera
   */
  draw(context, camera) {
    const level = Math.min(Math.round(camera.zoom), MAX_LEVEL);
    const inView = tilesInView(camera, level);
    for (const { x, y, box } of inView) this.#drawBest(context, level, x, y, box);
    const wanted = inView.map(({ x, y }) => this.#url(level, x, y));
    clearTimeout(this.#fetchTimer);
    this.#fetchTimer = setTimeout(() => wanted.forEach((url) => this.#fetch(url)), DEBOUNCE_MS);
  }

  /** @type {(level: number, x: number, y: number) => string} */
  #url(level, x, y) {
    return this.#template.replace("{z}", `${level}`).replace("{x}", `${x}`).replace("{y}", `${y}`);
  }

  /**
   * Fills `box` with the tile, or with its part of the finest coarser tile that has loaded.
   * @param {CanvasRenderingContext2D} context
   * @param {number} level
   * @param {number} x
   * @param {number} y
   * @param {DOMRect} box
   */
  #drawBest(context, level, x, y, box) {
    for (let levelsUp = 0; levelsUp <= Math.min(COARSER_LEVELS, level); levelsUp++) {
      // Each level up halves the numbers of the column and the row.
      const image = this.#cache.get(
        this.#url(level - levelsUp, x >> levelsUp, y >> levelsUp),
      )?.image;
      // An image that failed to load is complete too, but has no width.
      if (!image?.complete || !image.naturalWidth) continue;
      const partPx = image.naturalWidth / 2 ** levelsUp;
      const left = (x % 2 ** levelsUp) * partPx;
      const top = (y % 2 ** levelsUp) * partPx;
      return context.drawImage(
        image,
        left,
        top,
        partPx,
        partPx,
        box.x,
        box.y,
        box.width,
        box.height,
      );
    }
  }

  /**
   * Starts to load a tile, unless it is cached or has failed recently.
   * @param {string} url
   */
  #fetch(url) {
    const old = this.#cache.get(url);
    const needsLoading =
      !old || (old.failedAt !== undefined && performance.now() - old.failedAt > RETRY_MS);
    const tile = needsLoading ? { image: new Image(), failedAt: undefined } : old;
    // A Map keeps the order of insertion, so inserting the tile again makes it the newest.
    this.#cache.delete(url);
    this.#cache.set(url, tile);
    const [oldest = ""] = this.#cache.keys();
    if (this.#cache.size > MAX_CACHED_TILES) this.#cache.delete(oldest);
    if (!needsLoading) return;
    tile.image.onload = () => {
      this.state = "shown";
      this.#onChange();
    };
    tile.image.onerror = () => {
      tile.failedAt = performance.now();
      if (this.state === "waiting") this.state = "unreachable";
      this.#onChange();
    };
    tile.image.src = url;
  }
}
