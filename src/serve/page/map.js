// The map, as three stacked canvases: the tiles; the ground, with zones, waypoints and a day's
// track; and the markers. While vehicles move, only the markers are redrawn.

/** @import {Place, Setup} from "./api.js" */
/** @import {Point} from "./camera.js" */
/** @import {Marker} from "./overlay.js" */
/** @import {DayView} from "./timeline.js" */
import { Camera, interpolate } from "./camera.js";
import { byId, html, render } from "./dom.js";
import { followGestures } from "./gestures.js";
import {
  drawCursor,
  drawGrid,
  drawDay,
  drawPlaces,
  drawVehicles,
  landmarksNear,
} from "./overlay.js";
import { Painter } from "./painter.js";
import { Tiles } from "./tiles.js";
import { replaceView } from "./view.js";

/** A marker is animated to its new position in about the time until the next poll. */
const ANIMATION_MS = 1100;
/** How far from a marker a tap still hits it. */
const HIT_RADIUS_PX = 20;
const MAX_SCALE_BAR_PX = 120;
/** The camera moves when a point that it follows comes this close to the edge of the map. */
const EDGE_PX = 14;
/** Only the end of a long track can be new, so only this many points are checked on each frame. */
const CHECKED_POINTS = 500;
const reducedMotion = matchMedia("(prefers-reduced-motion: reduce)");

/** The map on the page. Its `show…` methods store what to draw, and the next frame draws it. */
export class LiveMap {
  #camera = new Camera();
  #surface = byId("map", HTMLElement);
  #tileSource;
  #tiles;
  /** @type {Place[]} */
  #places = [];
  /** @type {?DayView} */
  #dayView = null;
  /**
   * Each vehicle's marker by name, with the position and the time at which its animation began.
   * @type {Map<string, {marker: Marker, from: Point, startedAt: number}>}
   */
  #animations = new Map();
  /**
   * Where the vehicle was at the time that the speed chart's cursor points at.
   * @type {?{place: Point, text: string}}
   */
  #cursor = null;
  /** The points to keep in view, and the highest zoom for them, until the user moves the map. */
  #framing = { points: /** @type {Point[]} */ ([]), maxZoom: 15 };
  #isMovedByHand = false;
  /** Whether the camera has been fitted to `#framing`. If not, the next frame does that. */
  #isFitted = false;
  /** Whether the next frame must also draw the tiles and the ground. */
  #isGroundStale = true;
  #isFrameRequested = false;

  /** @param {Setup["tiles"]} tileSource */
  constructor(tileSource) {
    this.#tileSource = tileSource;
    this.#tiles = tileSource && new Tiles(tileSource.url, () => this.redraw());
    const moved = () => {
      this.#isMovedByHand = true;
      replaceView({ map: this.#camera.toString() });
      this.redraw();
    };
    followGestures(this.#surface, this.#camera, {
      moved,
      tapped: (pixel) => (location.hash = this.#linkAt(pixel) ?? location.hash),
      hovered: (pixel) => this.#surface.classList.toggle("pointing", !!this.#linkAt(pixel)),
    });
    for (const [id, steps] of Object.entries({ "zoom-in": 1, "zoom-out": -1 })) {
      byId(id, HTMLElement).addEventListener("click", () => {
        this.#camera.zoomBy(steps);
        moved();
      });
    }
    byId("show-all", HTMLElement).addEventListener("click", () => {
      replaceView({ map: undefined });
      this.resetCamera();
    });
    new ResizeObserver(() => {
      this.#isFitted = false;
      this.redraw();
    }).observe(this.#surface);
  }

  /**
   * Moves to `position`, or, without one, goes back to following the points of `keepInView`.
   * @param {string} [position] From the URL.
   */
  resetCamera(position) {
    this.#isMovedByHand = this.#camera.restore(position ?? "");
    this.#isFitted = false;
    this.redraw();
  }

  /**
   * Sets the points that the camera follows, until the user moves the map.
   * @param {Point[]} points
   * @param {number} maxZoom
   */
  keepInView(points, maxZoom) {
    if (!this.#framing.points.length) this.#isFitted = false;
    this.#framing = { points, maxZoom };
    this.#requestFrame();
  }

  /** @param {Place[]} places */
  showPlaces(places) {
    if (places.length !== this.#places.length) this.#isFitted = false;
    this.#places = places;
    this.redraw();
  }

  /** @param {?DayView} dayView */
  showDay(dayView) {
    this.#dayView = dayView;
    this.redraw();
  }

  /**
   * Replaces the markers. One whose position has changed glides there from where it is drawn.
   * @param {Marker[]} markers
   */
  showVehicles(markers) {
    const now = performance.now();
    const drawnAt = new Map(this.#currentMarkers().map(({ name, place }) => [name, place]));
    const previous = this.#animations;
    this.#animations = new Map();
    for (const marker of markers) {
      const old = previous.get(marker.name);
      if (old?.marker.place.x === marker.place.x && old.marker.place.y === marker.place.y) {
        this.#animations.set(marker.name, { ...old, marker });
        continue;
      }
      const from = drawnAt.get(marker.name);
      // An animation that began infinitely long ago is already over.
      const startedAt = from && !reducedMotion.matches ? now : -Infinity;
      this.#animations.set(marker.name, { marker, from: from ?? marker.place, startedAt });
    }
    this.#requestFrame();
  }

  /** @param {?{place: Point, text: string}} cursor */
  showCursor(cursor) {
    this.#cursor = cursor;
    this.#requestFrame();
  }

  /** Draws all three canvases in the next frame. */
  redraw() {
    this.#isGroundStale = true;
    this.#requestFrame();
  }

  /** Draws the markers in the next frame, and the other canvases if they are stale. */
  #requestFrame() {
    if (this.#isFrameRequested) return;
    this.#isFrameRequested = true;
    requestAnimationFrame(() => {
      this.#isFrameRequested = false;
      // The map has no width while the health page hides it.
      if (this.#surface.clientWidth) this.#draw();
    });
  }

  /** The markers, each at its current position in its animation. */
  #currentMarkers() {
    return [...this.#animations.values()].map(({ marker, from, startedAt }) => {
      const share = Math.min(1, (performance.now() - startedAt) / ANIMATION_MS);
      return { ...marker, place: interpolate(from, marker.place, share) };
    });
  }

  /**
   * The link of the nearest marker or timeline entry that a tap at `pixel` hits, or null.
   * @param {Point} pixel
   */
  #linkAt(pixel) {
    /** @type {?string} */
    let nearestLink = null;
    let nearestPx = HIT_RADIUS_PX;
    for (const { place, link } of [...(this.#dayView?.entries ?? []), ...this.#currentMarkers()]) {
      const target = place && this.#camera.toScreen(place);
      const distance = target ? Math.hypot(target.x - pixel.x, target.y - pixel.y) : Infinity;
      if (distance <= nearestPx) {
        nearestLink = link;
        nearestPx = distance;
      }
    }
    return nearestLink;
  }

  #draw() {
    const camera = this.#camera;
    const { points, maxZoom } = this.#framing;
    camera.width = this.#surface.clientWidth;
    camera.height = this.#surface.clientHeight;
    const isNearEdgeOrOutside = (/** @type {?Point | undefined} */ point) => {
      return !!point && !camera.isOnScreen(camera.toScreen(point), -EDGE_PX);
    };
    if (
      !this.#isMovedByHand &&
      (!this.#isFitted || points.slice(-CHECKED_POINTS).some(isNearEdgeOrOutside))
    ) {
      const before = camera.toString();
      // Include nearby zones and waypoints, so that a map without tiles gives some context.
      const landmarks = this.#dayView ? [] : landmarksNear(points, this.#places);
      camera.frame([...points, ...landmarks], maxZoom);
      this.#isFitted = true;
      if (before !== camera.toString()) this.#isGroundStale = true;
    }
    if (this.#isGroundStale) this.#drawGround();
    this.#isGroundStale = false;

    const painter = new Painter(byId("markers", HTMLCanvasElement));
    drawVehicles(painter, camera, this.#currentMarkers());
    if (this.#cursor) drawCursor(painter, camera.toScreen(this.#cursor.place), this.#cursor.text);
    const now = performance.now();
    if ([...this.#animations.values()].some(({ startedAt }) => now - startedAt < ANIMATION_MS))
      this.#requestFrame();
  }

  #drawGround() {
    const camera = this.#camera;
    const scaleBarPx = this.#showScale();
    // Fetch no tiles for the whole world, which shows for a moment before the first reply.
    if (this.#isMovedByHand || this.#framing.points.length) {
      this.#tiles?.draw(new Painter(byId("tiles", HTMLCanvasElement)).context, camera);
    }
    const painter = new Painter(byId("ground", HTMLCanvasElement));
    if (this.#tiles?.state !== "shown") drawGrid(painter, camera, scaleBarPx);
    const writeNames = drawPlaces(painter, camera, this.#places);
    if (this.#dayView) drawDay(painter, camera, this.#dayView);
    writeNames();
    this.#showCredit();
  }

  /** Sets the scale bar to a round distance (1, 2, 5, 10 …), and returns its length in pixels. */
  #showScale() {
    const maxMetres = this.#camera.metresPerPixel * MAX_SCALE_BAR_PX;
    const unit = 10 ** Math.floor(Math.log10(maxMetres));
    const metres = unit * ([5, 2].find((times) => times * unit <= maxMetres) ?? 1);
    const bar = byId("scale", HTMLElement);
    const length = metres / this.#camera.metresPerPixel;
    bar.style.width = `${length}px`;
    render(bar, [metres < 1000 ? `${metres} m` : `${metres / 1000} km`]);
    return length;
  }

  /** Shows the base map's attribution once a tile has loaded, or else that none can be loaded. */
  #showCredit() {
    const { credit, terms } = this.#tileSource ?? {};
    const attribution = terms
      ? html("a", { href: terms, target: "_blank", rel: "noreferrer" }, credit)
      : credit;
    const state = this.#tiles?.state;
    const failure = state === "unreachable" && "The base map cannot be reached";
    render(byId("credit", HTMLElement), [state === "shown" ? attribution : failure]);
  }
}
