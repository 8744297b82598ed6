// Drawing on a canvas: in CSS pixels at the screen's full resolution, and in the theme's colours.

/** @import {Point} from "./camera.js" */

/** Paper always gets the light theme. */
export const darkTheme = matchMedia("screen and (prefers-color-scheme: dark)");
const printing = matchMedia("print");

/**
 * Calls `draw` when the page has been laid out for paper, and again for the screen. A browser runs
 * no animation frame before it prints.
 * @param {() => void} draw
 */
export const onPrintChange = (draw) => printing.addEventListener("change", draw);

/** More labels than this only hide the map. */
const MAX_LABELS = 150;
/** A longer label is cut, and ends in an ellipsis. */
const MAX_LABEL_LETTERS = 28;
/** Text along a line may overhang it, as long as the line has this share of its width. */
const MIN_LINE_SHARE = 0.7;
const LETTER_PX = 14;
/** How much white is mixed into a vehicle's colour, so that it shows on a dark map. */
const DARK_THEME_WHITE_SHARE = 0.32;

/**
 * A vehicle's colour, made lighter in the dark theme.
 * @param {string} colour As #rrggbb.
 */
export function themedColour(colour) {
  if (!darkTheme.matches) return colour;
  const channels = [colour.slice(1, 3), colour.slice(3, 5), colour.slice(5, 7)];
  const lighter = channels.map((hex) => {
    const value = parseInt(hex, 16);
    return Math.round(value + (255 - value) * DARK_THEME_WHITE_SHARE);
  });
  return `rgb(${lighter.join(" ")})`;
}

/** Draws one frame on a canvas. Make a new one for each frame. */
export class Painter {
  /**
   * The boxes of the labels that have been drawn.
   * @type {DOMRect[]}
   */
  #labelBoxes = [];
  /** @type {DOMRect[]} */
  #reservedBoxes = [];
  /**
   * The CSS colours that have been looked up, by name.
   * @type {Record<string, string>}
   */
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
    const width = Math.trunc(this.width * devicePixelRatio);
    const height = Math.trunc(this.height * devicePixelRatio);
    // Setting the size clears the canvas. `clearRect` would print as white, over those beneath.
    Object.assign(canvas, { width, height });
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.lineCap = context.lineJoin = "round";
  }

  /** @param {string} name A variable of theme.css without its dashes, or a CSS colour. */
  #colour(name) {
    this.#colours[name] ??= this.#style.getPropertyValue(`--${name}`) || name;
    return this.#colours[name];
  }

  /**
   * @param {Path2D} path
   * @param {string} colour
   * @param {number} width
   * @param {{opacity?: number, dashes?: number[]}} options
   */
  stroke(path, colour, width, { opacity = 1, dashes = [] } = {}) {
    const { context } = this;
    context.strokeStyle = this.#colour(colour);
    context.lineWidth = width;
    context.globalAlpha = opacity;
    context.setLineDash(dashes);
    context.stroke(path);
  }

  /**
   * @param {Path2D} path
   * @param {string} colour
   * @param {{opacity?: number}} options
   */
  fill(path, colour, { opacity = 1 } = {}) {
    this.context.fillStyle = this.#colour(colour);
    this.context.globalAlpha = opacity;
    this.context.fill(path, "evenodd");
  }

  /**
   * @param {Point} centre
   * @param {number} radius
   * @param {string} colour
   * @param {{opacity?: number, rim?: string}} options
   */
  disc({ x, y }, radius, colour, { opacity = 1, rim } = {}) {
    const path = new Path2D();
    path.arc(x, y, radius, 0, 2 * Math.PI);
    this.fill(path, colour, { opacity });
    if (rim) this.stroke(path, rim, 2);
  }

  /**
   * @param {string} text
   * @param {Point} position
   * @param {string} colour
   * @param {{font?: string, align?: CanvasTextAlign, halo?: string}} options `font` is a weight and
   *   a size. `halo` is the colour of an outline around the letters.
   */
  write(text, { x, y }, colour, { font = "400 11px", align = "center", halo } = {}) {
    const { context } = this;
    context.font = `${font} ${this.#style.fontFamily}`;
    context.textAlign = align;
    context.textBaseline = "middle";
    context.globalAlpha = 1;
    if (halo) {
      context.strokeStyle = this.#colour(halo);
      context.lineWidth = 3.5;
      context.setLineDash([]);
      context.strokeText(text, x, y);
    }
    context.fillStyle = this.#colour(colour);
    context.fillText(text, x, y);
  }

  /**
   * Keeps labels off the square around a symbol.
   * @param {Point} centre
   * @param {number} radius
   */
  reserve({ x, y }, radius) {
    this.#reservedBoxes.push(new DOMRect(x - radius, y - radius, 2 * radius, 2 * radius));
  }

  /**
   * Draws a label unless it would overlap an earlier one, or its box the top edge, and returns
   * whether it did.
   * @param {string} name
   * @param {Point} centre
   * @param {string} colour
   * @param {{isBoxed?: boolean}} options A boxed label has a filled background in place of a halo.
   */
  label(name, centre, colour, { isBoxed = false } = {}) {
    if (this.#labelBoxes.length >= MAX_LABELS) return false;
    const letters = [...name];
    const font = isBoxed ? "600 12.5px" : "550 12px";
    const text =
      letters.length > MAX_LABEL_LETTERS
        ? `${letters.slice(0, MAX_LABEL_LETTERS - 1).join("")}…`
        : name;
    this.context.font = `${font} ${this.#style.fontFamily}`;
    const paddingPx = isBoxed ? 16 : 4;
    const width = this.context.measureText(text).width + paddingPx;
    const height = isBoxed ? 22 : 15;
    const box = new DOMRect(centre.x - width / 2, centre.y - height / 2, width, height);
    if (isBoxed && box.top < 0) return false;
    if (!this.#isFree(box)) return false;
    this.#labelBoxes.push(box);
    if (isBoxed) {
      const background = new Path2D();
      background.roundRect(box.x, box.y, width, height, 7);
      this.stroke(background, "ink", 2, { opacity: 0.18 });
      this.fill(background, "surface");
    }
    this.write(text, centre, colour, { font, halo: isBoxed ? undefined : "land" });
    return true;
  }

  /**
   * Writes upright text along a straight line, if it fits and overlaps no label. Returns whether it
   * did.
   * @param {string} text
   * @param {Point} from
   * @param {Point} to
   * @param {string} colour
   */
  labelAlong(text, from, to, colour) {
    const { context } = this;
    const font = "500 11px";
    context.font = `${font} ${this.#style.fontFamily}`;
    const width = context.measureText(text).width;
    if (width * MIN_LINE_SHARE > Math.hypot(to.x - from.x, to.y - from.y)) return false;
    const centre = { x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 };
    const angle = Math.atan((to.y - from.y) / (to.x - from.x));
    // Slanted text is taken to be a row of small squares.
    const count = Math.ceil(width / LETTER_PX);
    const squares = Array.from({ length: count + 1 }, (_, index) => {
      const along = (index / count - 0.5) * width;
      const [x, y] = [centre.x + along * Math.cos(angle), centre.y + along * Math.sin(angle)];
      return new DOMRect(x - LETTER_PX / 2, y - LETTER_PX / 2, LETTER_PX, LETTER_PX);
    });
    if (!squares.every((square) => this.#isFree(square))) return false;
    this.#reservedBoxes.push(...squares);
    context.save();
    context.translate(centre.x, centre.y);
    context.rotate(angle);
    this.write(text, { x: 0, y: 0 }, colour, { font, halo: "road" });
    context.restore();
    return true;
  }

  /** Lets later labels be drawn over all that are there. */
  forgetLabels() {
    this.#labelBoxes = [];
    this.#reservedBoxes = [];
  }

  /** @param {DOMRect} box */
  #isFree(box) {
    const overlaps = (/** @type {DOMRect} */ other) =>
      other.left < box.right &&
      box.left < other.right &&
      other.top < box.bottom &&
      box.top < other.bottom;
    return !this.#labelBoxes.some(overlaps) && !this.#reservedBoxes.some(overlaps);
  }
}

/**
 * Adds a line through `points` to a path, and returns that path.
 * @param {Point[]} points
 * @param {Path2D} path By default a new one.
 */
export function lineThrough(points, path = new Path2D()) {
  points.forEach(({ x, y }, index) => (index > 0 ? path.lineTo(x, y) : path.moveTo(x, y)));
  return path;
}

/**
 * Adds a small symbol to a path, rotated and moved to a pixel, and returns that path.
 * @param {string} outline An SVG path around 0, 0 that points up.
 * @param {Point} pixel
 * @param {number} degrees Clockwise.
 * @param {Path2D} path By default a new one.
 */
export function addSymbol(outline, { x, y }, degrees = 0, path = new Path2D()) {
  path.addPath(new Path2D(outline), new DOMMatrix().translate(x, y).rotate(degrees));
  return path;
}
