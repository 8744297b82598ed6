// Which part of the world is on the screen, in the web's Mercator projection.

/** @typedef {{x: number, y: number}} Point In the world from 0 to 1, or on the screen in pixels. */

export const TILE_PX = 256;
const EQUATOR_M = 40_075_017;
const LAST_LATITUDE = 85.05;
const [LEAST_ZOOM, MOST_ZOOM] = [1, 20];

/** @type {(value: number, least: number, most: number) => number} */
export const clamp = (value, least, most) => Math.max(least, Math.min(most, value));

/**
 * @param {{lon: number, lat: number}} place
 * @returns {Point}
 */
export function project({ lon, lat }) {
  const radians = (clamp(lat, -LAST_LATITUDE, LAST_LATITUDE) * Math.PI) / 180;
  return { x: lon / 360 + 0.5, y: 0.5 - Math.asinh(Math.tan(radians)) / (2 * Math.PI) };
}

/**
 * The world repeats sideways. This is the `x` of the copy that is nearest to `other`.
 * @type {(x: number, other: number) => number}
 */
export const near = (x, other) => x - Math.round(x - other);

/**
 * @param {Point} from
 * @param {Point} to
 * @param {number} share
 */
export function between(from, to, share) {
  return { x: from.x + (near(to.x, from.x) - from.x) * share, y: from.y + (to.y - from.y) * share };
}

export class Camera {
  centre = { x: 0.5, y: 0.4 };
  zoom = 2;
  width = 0;
  height = 0;

  /** The world's width in pixels. */
  get scale() {
    return TILE_PX * 2 ** this.zoom;
  }

  get latitude() {
    return Math.atan(Math.sinh((0.5 - this.centre.y) * 2 * Math.PI)) * (180 / Math.PI);
  }

  get metresAPixel() {
    return (EQUATOR_M * Math.cos((this.latitude * Math.PI) / 180)) / this.scale;
  }

  /**
   * @param {Point} point
   * @param {number} beside The `x` that a line has come from.
   */
  toScreen({ x, y }, beside = this.centre.x) {
    const { centre, scale } = this;
    return {
      x: (near(x, beside) - centre.x) * scale + this.width / 2,
      y: (y - centre.y) * scale + this.height / 2,
    };
  }

  /**
   * @param {Point} pixel
   * @param {number} margin How far outside still counts.
   */
  sees({ x, y }, margin = 0) {
    return x >= -margin && y >= -margin && x <= this.width + margin && y <= this.height + margin;
  }

  /** @type {(right: number, down: number) => void} */
  pan(right, down) {
    const { centre, scale } = this;
    this.centre = {
      x: near(centre.x + right / scale, 0.5),
      y: clamp(centre.y + down / scale, 0, 1),
    };
  }

  /**
   * @param {number} steps
   * @param {Point} pixel What stays in place.
   */
  zoomBy(steps, pixel = { x: this.width / 2, y: this.height / 2 }) {
    const [right, down] = [pixel.x - this.width / 2, pixel.y - this.height / 2];
    this.pan(right, down);
    this.zoom = clamp(this.zoom + steps, LEAST_ZOOM, MOST_ZOOM);
    this.pan(-right, -down);
  }

  /**
   * @param {Point[]} points
   * @param {number} closest The zoom for points that are close together.
   */
  frame(points, closest) {
    const [first] = points;
    if (!first) return;
    let [west, east, north, south] = [first.x, first.x, first.y, first.y];
    for (const point of points) {
      const x = near(point.x, first.x);
      [west, east] = [Math.min(west, x), Math.max(east, x)];
      [north, south] = [Math.min(north, point.y), Math.max(south, point.y)];
    }
    const [width, height] = [
      clamp(this.width - 130, 50, this.width * 0.8),
      Math.max(this.height * 0.76, 50),
    ];
    const scale = Math.min(width / (east - west), height / (south - north));
    this.centre = { x: (west + east) / 2, y: (north + south) / 2 };
    this.zoom = clamp(Math.log2(scale / TILE_PX), LEAST_ZOOM, closest);
  }

  toString() {
    const longitude = (near(this.centre.x, 0.5) - 0.5) * 360;
    return `${this.zoom.toFixed(1)}/${this.latitude.toFixed(5)}/${longitude.toFixed(5)}`;
  }

  /**
   * Takes up what `toString` gave, and tells whether it was that.
   * @param {string} text
   */
  restore(text) {
    const [zoom = NaN, lat = NaN, lon = NaN] = text.split("/").map(Number);
    if (![zoom, lat].every(Number.isFinite) || !(Math.abs(lon) <= 180)) return false;
    this.centre = project({ lon, lat });
    this.zoom = clamp(zoom, LEAST_ZOOM, MOST_ZOOM);
    return true;
  }
}
