// Which part of the world is on the screen, in the Web Mercator projection.

/**
 * Either world coordinates, which run from 0 to 1 eastwards and southwards, or pixels on the
 * screen.
 * @typedef {{x: number, y: number}} Point
 */

export const TILE_PX = 256;
const EQUATOR_M = 40_075_017;
/** Web Mercator ends here, where the world is as high as it is wide. */
const MAX_LATITUDE = 85.05;
const MIN_ZOOM = 1;
const MAX_ZOOM = 20;
/** The shares of the map's width and height that framed points may fill. */
const FRAME_SHARE = { width: 0.8, height: 0.76 };
/** The least room that framing leaves at the left and right together, for labels and buttons. */
const FRAME_MARGINS_PX = 130;
/** Framed points get at least this much room, however small the map is. */
const MIN_FRAME_PX = 50;
/** The world coordinate of the prime meridian, and of the equator. */
const WORLD_CENTRE = 0.5;

/** @type {(value: number, min: number, max: number) => number} */
export const clamp = (value, min, max) => Math.max(min, Math.min(max, value));

/**
 * Degrees to world coordinates.
 * @param {{lon: number, lat: number}} place
 * @returns {Point}
 */
export function project({ lon, lat }) {
  const radians = (clamp(lat, -MAX_LATITUDE, MAX_LATITUDE) * Math.PI) / 180;
  return {
    x: lon / 360 + WORLD_CENTRE,
    y: WORLD_CENTRE - Math.asinh(Math.tan(radians)) / (2 * Math.PI),
  };
}

/**
 * World coordinates to degrees.
 * @param {Point} point
 */
export function unproject({ x, y }) {
  return {
    lon: (wrapNear(x, WORLD_CENTRE) - WORLD_CENTRE) * 360,
    lat: Math.atan(Math.sinh((WORLD_CENTRE - y) * 2 * Math.PI)) * (180 / Math.PI),
  };
}

/**
 * The world repeats east and west. Shifts `x` by whole worlds until it is nearest to `other`, so
 * that the way between the two crosses the antimeridian where that is shorter.
 * @type {(x: number, other: number) => number}
 */
export const wrapNear = (x, other) => x - Math.round(x - other);

/**
 * The point at `share`, from 0 to 1, of the shorter way between two points.
 * @param {Point} from
 * @param {Point} to
 * @param {number} share
 */
export function interpolate(from, to, share) {
  return {
    x: from.x + (wrapNear(to.x, from.x) - from.x) * share,
    y: from.y + (to.y - from.y) * share,
  };
}

/** The map's viewport: its centre in world coordinates, its zoom level, and its size in pixels. */
export class Camera {
  // At first the whole world, centred a little north of the equator.
  centre = { x: 0.5, y: 0.4 };
  zoom = 2;
  width = 0;
  height = 0;

  /** The world's width in pixels. */
  get scale() {
    return TILE_PX * 2 ** this.zoom;
  }

  /** @param {Point} point Where on the map, since the scale grows towards the poles. */
  metresPerPixel(point = this.centre) {
    return (EQUATOR_M * Math.cos((unproject(point).lat * Math.PI) / 180)) / this.scale;
  }

  /**
   * World coordinates to pixels.
   * @param {Point} point
   * @param {number} referenceX The repetition of the point nearest to this `x` is used. A line
   *   passes its previous point, so that it can cross the antimeridian.
   */
  toScreen({ x, y }, referenceX = this.centre.x) {
    const { centre, scale } = this;
    return {
      x: (wrapNear(x, referenceX) - centre.x) * scale + this.width / 2,
      y: (y - centre.y) * scale + this.height / 2,
    };
  }

  /**
   * Pixels to world coordinates.
   * @param {Point} pixel
   */
  toWorld({ x, y }) {
    return {
      x: this.centre.x + (x - this.width / 2) / this.scale,
      y: clamp(this.centre.y + (y - this.height / 2) / this.scale, 0, 1),
    };
  }

  /**
   * Whether `pixel` is on the screen.
   * @param {Point} pixel
   * @param {number} margin How many pixels outside still count.
   */
  isOnScreen({ x, y }, margin = 0) {
    return x >= -margin && y >= -margin && x <= this.width + margin && y <= this.height + margin;
  }

  /**
   * Moves the centre by so many pixels.
   * @type {(right: number, down: number) => void}
   */
  pan(right, down) {
    const { centre, scale } = this;
    this.centre = {
      x: wrapNear(centre.x + right / scale, WORLD_CENTRE),
      y: clamp(centre.y + down / scale, 0, 1),
    };
  }

  /**
   * @param {number} steps Each step doubles the scale. Negative steps zoom out.
   * @param {Point} pixel The pixel that stays in place.
   */
  zoomBy(steps, pixel = { x: this.width / 2, y: this.height / 2 }) {
    const right = pixel.x - this.width / 2;
    const down = pixel.y - this.height / 2;
    this.pan(right, down);
    this.zoom = clamp(this.zoom + steps, MIN_ZOOM, MAX_ZOOM);
    this.pan(-right, -down);
  }

  /**
   * Centres and zooms so that all `points` are in view, with a margin.
   * @param {Point[]} points
   * @param {number} maxZoom The highest zoom, which is used for points that are close together.
   */
  frame(points, maxZoom) {
    const [first] = points;
    if (!first) return;
    let west = first.x;
    let east = first.x;
    let north = first.y;
    let south = first.y;
    for (const point of points) {
      const x = wrapNear(point.x, first.x);
      west = Math.min(west, x);
      east = Math.max(east, x);
      north = Math.min(north, point.y);
      south = Math.max(south, point.y);
    }
    const width = clamp(
      this.width - FRAME_MARGINS_PX,
      MIN_FRAME_PX,
      this.width * FRAME_SHARE.width,
    );
    const height = Math.max(this.height * FRAME_SHARE.height, MIN_FRAME_PX);
    const scale = Math.min(width / (east - west), height / (south - north));
    this.centre = { x: (west + east) / 2, y: (north + south) / 2 };
    this.zoom = clamp(Math.log2(scale / TILE_PX), MIN_ZOOM, maxZoom);
  }

  /** As `zoom/latitude/longitude`, for the URL. */
  toString() {
    const { lat, lon } = unproject(this.centre);
    return `${this.zoom.toFixed(1)}/${lat.toFixed(5)}/${lon.toFixed(5)}`;
  }

  /**
   * Moves to a position that `toString` gave. Returns false, and stays, if `text` is not one.
   * @param {string} text
   */
  restore(text) {
    const [zoom = NaN, lat = NaN, lon = NaN] = text.split("/").map(Number);
    if (![zoom, lat].every(Number.isFinite) || !(Math.abs(lon) <= 180)) return false;
    this.centre = project({ lon, lat });
    this.zoom = clamp(zoom, MIN_ZOOM, MAX_ZOOM);
    return true;
  }
}
