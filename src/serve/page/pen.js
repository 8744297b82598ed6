// Drawing on a canvas: sharp on any screen, and in the theme's colours.

/** @import {Point} from "./camera.js" */

export const darkness = matchMedia("(prefers-color-scheme: dark)");

/** More labels than this only hide the map. */
const MOST_LABELS = 150;

/**
 * A vehicle's colour, made lighter where the ground is dark.
 * @param {string} colour As #rrggbb.
 */
export function legible(colour) {
  if (!darkness.matches) return colour;
  const channels = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
  return `rgb(${channels.map((value) => Math.round(value + (255 - value) * 0.32)).join(" ")})`;
}

export class Pen {
  /** @type {DOMRect[]} */
  #taken = [];
  /** @type {Record<string, string>} */
  #colours = {};
  #style = getComputedStyle(document.body);

  /**
   * Clears `canvas`, for a new picture.
   * @param {HTMLCanvasElement} canvas
   */
  constructor(canvas) {
    const context = canvas.getContext("2d");
    if (!context) throw new Error("This browser cannot draw the map.");
    this.context = context;
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    const [width, height] = [
      (this.width * devicePixelRatio) | 0,
      (this.height * devicePixelRatio) | 0,
    ];
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.clearRect(0, 0, this.width, this.height);
    context.lineCap = context.lineJoin = "round";
  }

  /** @param {string} name One of the theme's colours, or a colour itself. */
  #colour(name) {
    return (this.#colours[name] ??= this.#style.getPropertyValue(`--${name}`) || name);
  }

  /**
   * @param {Path2D} path
   * @param {string} colour
   * @param {number} width
   * @param {{opacity?: number, dashes?: number[]}} manner
   */
  stroke(path, colour, width, { opacity = 1, dashes = [] } = {}) {
    const { context } = this;
    [context.strokeStyle, context.lineWidth] = [this.#colour(colour), width];
    context.globalAlpha = opacity;
    context.setLineDash(dashes);
    context.stroke(path);
  }

  /**
   * @param {Path2D} path
   * @param {string} colour
   */
  fill(path, colour, opacity = 1) {
    [this.context.fillStyle, this.context.globalAlpha] = [this.#colour(colour), opacity];
    this.context.fill(path, "evenodd");
  }

  /**
   * @param {Point} centre
   * @param {number} radius
   * @param {string} colour
   * @param {{opacity?: number, rim?: string}} manner
   */
  disc({ x, y }, radius, colour, { opacity = 1, rim } = {}) {
    const path = new Path2D();
    path.arc(x, y, radius, 0, 2 * Math.PI);
    this.fill(path, colour, opacity);
    if (rim) this.stroke(path, rim, 2);
  }

  /**
   * @param {string} text
   * @param {Point} at
   * @param {string} colour
   * @param {{font?: string, align?: CanvasTextAlign, halo?: string}} manner
   */
  write(text, { x, y }, colour, { font = "400 11px", align = "center", halo } = {}) {
    const { context } = this;
    context.font = `${font} ${this.#style.fontFamily}`;
    [context.textAlign, context.textBaseline, context.globalAlpha] = [align, "middle", 1];
    if (halo) {
      [context.strokeStyle, context.lineWidth] = [this.#colour(halo), 3.5];
      context.setLineDash([]);
      context.strokeText(text, x, y);
    }
    context.fillStyle = this.#colour(colour);
    context.fillText(text, x, y);
  }

  /**
   * Writes a name, unless that would cover an earlier one, and tells whether it did.
   * @param {string} name
   * @param {Point} centre
   * @param {string} colour
   * @param {boolean} isTag Whether it stands on a plate.
   */
  label(name, centre, colour, isTag = false) {
    if (this.#taken.length >= MOST_LABELS) return false;
    const [letters, font] = [[...name], isTag ? "600 12.5px" : "550 12px"];
    const text = letters.length > 28 ? `${letters.slice(0, 27).join("")}…` : name;
    this.context.font = `${font} ${this.#style.fontFamily}`;
    const width = this.context.measureText(text).width + (isTag ? 16 : 4);
    const height = isTag ? 22 : 15;
    const box = new DOMRect(centre.x - width / 2, centre.y - height / 2, width, height);
    const covers = (/** @type {DOMRect} */ other) =>
      other.left < box.right &&
      box.left < other.right &&
      other.top < box.bottom &&
      box.top < other.bottom;
    if (this.#taken.some(covers)) return false;
    this.#taken.push(box);
    if (isTag) {
      const plate = new Path2D();
      plate.roundRect(box.x, box.y, width, height, 7);
      this.stroke(plate, "ink", 2, { opacity: 0.18 });
      this.fill(plate, "surface");
    }
    this.write(text, centre, colour, { font, halo: isTag ? undefined : "land" });
    return true;
  }
}

/**
 * @param {Point[]} points
 * @param {Path2D} path To add it to.
 */
export function lineThrough(points, path = new Path2D()) {
  points.forEach(({ x, y }, at) => (at ? path.lineTo(x, y) : path.moveTo(x, y)));
  return path;
}

/**
 * A small shape, turned and put in place.
 * @param {string} outline An SVG path around 0, 0 that points up.
 * @param {Point} at
 * @param {number} degrees Clockwise.
 * @param {Path2D} path To add it to.
 */
export function stamp(outline, { x, y }, degrees, path = new Path2D()) {
  path.addPath(new Path2D(outline), new DOMMatrix().translate(x, y).rotate(degrees));
  return path;
}
