// The base map. Where a tile is missing, a coarser one stands in, or the ground shows through.

/** @import {Camera} from "./camera.js" */

const DEEPEST_LEVEL = 19;
const COARSER_LEVELS = 5;
const KEPT = 400;
const RETRY_MS = 30_000;
/** Tiles are asked for when the map has rested this long, and not for each level on the way. */
const REST_MS = 120;

export class Tiles {
  /** @type {Map<string, {image: HTMLImageElement, failedAt?: number}>} */
  #known = new Map();
  #timer = 0;
  #template;
  #changed;
  /** @type {"waiting" | "shown" | "unreachable"} */
  state = "waiting";

  /**
   * @param {string} template With {z}, {x} and {y}.
   * @param {() => void} changed
   */
  constructor(template, changed) {
    this.#template = template;
    this.#changed = changed;
  }

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {Camera} camera
   */
  draw(context, { centre, scale, zoom, width, height }) {
    const level = Math.min(Math.round(zoom), DEEPEST_LEVEL);
    const [across, side] = [2 ** level, scale / 2 ** level];
    const [left, top] = [centre.x * scale - width / 2, centre.y * scale - height / 2];
    /** @type {string[]} */
    const wanted = [];
    for (let y = Math.max(0, Math.floor(top / side)); y * side < top + height && y < across; y++) {
      for (let column = Math.floor(left / side); column * side < left + width; column++) {
        const x = ((column % across) + across) % across;
        wanted.push(this.#address(level, x, y));
        // Whole pixels, or seams would show.
        const [west, north] = [Math.round(column * side - left), Math.round(y * side - top)];
        const [east, south] = [(column + 1) * side - left, (y + 1) * side - top];
        const box = new DOMRect(west, north, Math.round(east) - west, Math.round(south) - north);
        this.#drawBest(context, level, x, y, box);
      }
    }
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => wanted.forEach((address) => this.#fetch(address)), REST_MS);
  }

  /** @type {(level: number, x: number, y: number) => string} */
  #address(level, x, y) {
    return this.#template.replace("{z}", `${level}`).replace("{x}", `${x}`).replace("{y}", `${y}`);
  }

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {number} level
   * @param {number} x
   * @param {number} y
   * @param {DOMRect} box
   */
  #drawBest(context, level, x, y, box) {
    for (let up = 0; up <= Math.min(COARSER_LEVELS, level); up++) {
      const image = this.#known.get(this.#address(level - up, x >> up, y >> up))?.image;
      if (!image?.complete || !image.naturalWidth) continue;
      const part = image.naturalWidth / 2 ** up;
      const [left, top] = [(x % 2 ** up) * part, (y % 2 ** up) * part];
      return context.drawImage(image, left, top, part, part, box.x, box.y, box.width, box.height);
    }
  }

  /** @param {string} address */
  #fetch(address) {
    const old = this.#known.get(address);
    const isDue = !old || performance.now() - (old.failedAt ?? Infinity) > RETRY_MS;
    const tile = isDue ? { image: new Image(), failedAt: undefined } : old;
    // Last in the map is last to be forgotten.
    this.#known.delete(address);
    this.#known.set(address, tile);
    const [oldest = ""] = this.#known.keys();
    if (this.#known.size > KEPT) this.#known.delete(oldest);
    if (!isDue) return;
    tile.image.onload = () => {
      this.state = "shown";
      this.#changed();
    };
    tile.image.onerror = () => {
      tile.failedAt = performance.now();
      if (this.state === "waiting") this.state = "unreachable";
      this.#changed();
    };
    tile.image.src = address;
  }
}
