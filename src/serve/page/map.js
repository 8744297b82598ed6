// The map, as three stacked canvases: the tiles; the ground, with zones, waypoints and a day's
// track; and the markers. While vehicles move, only the markers are redrawn.

/** @import {Place, Setup} from "./api.js" */
/** @import {Point} from "./camera.js" */
/** @import {Cluster} from "./clusters.js" */
/** @import {Cursor, Marker, PlaceName} from "./overlay.js" */
/** @import {DayView} from "./timeline.js" */
import { Camera, interpolate } from "./camera.js";
import { clustersOf, pixelsBetween } from "./clusters.js";
import { byId, html, render } from "./dom.js";
import { number, roundNumberUpTo, units } from "./format.js";
import { followGestures } from "./gestures.js";
import {
  drawCursor,
  drawDraftZone,
  drawGrid,
  drawDay,
  drawNames,
  drawPlaces,
  drawVehicles,
  landmarksNear,
} from "./overlay.js";
import { Painter, onPrintChange } from "./painter.js";
import { Roads } from "./roads.js";
import { Tiles } from "./tiles.js";
import { currentView, joinNames, linkTo, replaceView } from "./view.js";

/** A marker glides to its new position until the next poll, which takes about this long itself. */
const POLL_DELAY_MS = 100;
/** How far a tap on a cluster zooms in at most. */
const MAX_CLUSTER_ZOOM = 18;
/** If it would zoom in by less than this, the tap lists the cluster's vehicles instead. */
const MIN_CLUSTER_ZOOM_STEP = 0.3;
/** How far from a marker a tap still hits it. */
const HIT_RADIUS_PX = 20;
const MAX_SCALE_BAR_PX = 120;
/** The camera moves when a point that it follows comes this close to the edge of the map. */
const EDGE_PX = 14;
/** Only the end of a long track can be new, so only this many points are checked on each frame. */
const CHECKED_POINTS = 500;
const ROADS_CREDIT = {
  credit: "© OpenStreetMap contributors",
  terms: "https://www.openstreetmap.org/copyright",
};
const reducedMotion = matchMedia("(prefers-reduced-motion: reduce)");

/** The map on the page. Its `show…` methods store what to draw, and the next frame draws it. */
export class LiveMap {
  #camera = new Camera();
  #surface = byId("map", HTMLElement);
  #tileSource;
  #tiles;
  #roads;
  /** @type {Place[]} */
  #places = [];
  /** @type {?DayView} */
  #dayView = null;
  /**
   * Each vehicle's marker by name, with the position and the time at which its animation began.
   * @type {Map<string, {marker: Marker, from: Point, startedAt: number}>}
   */
  #animations = new Map();
  #animationMs = 0;
  /**
   * The markers as they were last drawn.
   * @type {Cluster[]}
   */
  #clusters = [];
  /**
   * They are drawn with the markers, so that they can make way for those.
   * @type {PlaceName[]}
   */
  #zoneNames = [];
  /** @type {?Cursor} */
  #cursor = null;
  /** @type {?{centre: Point, radiusM: number}} */
  #draftZone = null;
  /**
   * Is called with a place that the user picks. While a draft zone is shown, any tap picks one.
   * @type {(place: Point) => void}
   */
  onPick = () => {};
  /** The points to keep in view, and the highest zoom for them, until the user moves the map. */
  #framing = { points: /** @type {Point[]} */ ([]), maxZoom: 15 };
  #isMovedByHand = false;
  /** Whether the camera has been fitted to `#framing`. If not, the next frame does that. */
  #isFitted = false;
  /** Whether the next frame must also draw the tiles and the ground. */
  #isGroundStale = true;
  #isFrameRequested = false;

  /** @param {Setup} setup */
  constructor({ tiles, has_roads }) {
    this.#tileSource = tiles;
    this.#tiles = tiles && new Tiles(tiles.url, () => this.redraw());
    this.#roads = has_roads ? new Roads(() => this.redraw()) : null;
    const moved = () => this.#onMovedByHand();
    followGestures(this.#surface, this.#camera, {
      moved,
      tapped: (pixel) => this.#onTap(pixel),
      picked: (pixel) => this.onPick(this.#camera.toWorld(pixel)),
      hovered: (pixel) => this.#surface.classList.toggle("pointing", !!this.#targetAt(pixel)),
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
    onPrintChange(() => {
      this.#isFitted = false;
      this.#isGroundStale = true;
      this.#draw();
    });
  }

  get centre() {
    return this.#camera.centre;
  }

  #onMovedByHand() {
    this.#isMovedByHand = true;
    replaceView({ map: this.#camera.toString() });
    this.redraw();
  }

  /** @param {Point} pixel */
  #onTap(pixel) {
    if (this.#draftZone) return this.onPick(this.#camera.toWorld(pixel));
    const target = this.#targetAt(pixel);
    if (typeof target === "string") location.hash = target;
    else if (target) this.#openCluster(target);
  }

  /**
   * Zooms in on a cluster, or lists its vehicles if they stand too close together for that to help.
   * @param {Cluster} cluster
   */
  #openCluster({ markers }) {
    const camera = this.#camera;
    const before = { zoom: camera.zoom, map: camera.toString() };
    camera.frame(
      markers.map(({ place }) => place),
      MAX_CLUSTER_ZOOM,
    );
    if (camera.zoom - before.zoom >= MIN_CLUSTER_ZOOM_STEP) return this.#onMovedByHand();
    const vehicles = joinNames(markers.map(({ name }) => name));
    camera.restore(before.map);
    location.hash = linkTo({ ...currentView(), page: undefined, vehicles, map: before.map });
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
   * @param {number} pollPauseMs The time until the next positions are asked for.
   */
  showVehicles(markers, pollPauseMs) {
    const now = performance.now();
    const drawnAt = new Map(this.#currentMarkers().map(({ name, place }) => [name, place]));
    const previous = this.#animations;
    this.#animations = new Map();
    this.#animationMs = pollPauseMs + POLL_DELAY_MS;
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

  /** @param {?{centre: Point, radiusM: number}} zone A zone that is about to be added. */
  showDraftZone(zone) {
    this.#draftZone = zone;
    this.#surface.classList.toggle("picking", !!zone);
    this.#requestFrame();
  }

  /** @param {?Cursor} cursor */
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
      this.#draw();
    });
  }

  /** The markers, each at its current position in its animation. */
  #currentMarkers() {
    return [...this.#animations.values()].map(({ marker, from, startedAt }) => {
      const share = Math.min(1, (performance.now() - startedAt) / this.#animationMs);
      return { ...marker, place: interpolate(from, marker.place, share) };
    });
  }

  /**
   * What a tap at `pixel` hits: the link of a vehicle or timeline entry, a cluster, or nothing.
   * @param {Point} pixel
   * @returns {string | Cluster | undefined}
   */
  #targetAt(pixel) {
    const entries = (this.#dayView?.entries ?? []).flatMap(({ place, link }) => {
      return place ? [{ centre: this.#camera.toScreen(place), target: link }] : [];
    });
    const clusters = this.#clusters.map((cluster) => {
      const [first, second] = cluster.markers;
      return { centre: cluster.pixel, target: first && !second ? first.link : cluster };
    });
    const hits = [...clusters, ...entries]
      .map(({ centre, target }) => ({ px: pixelsBetween(centre, pixel), target }))
      .filter(({ px }) => px <= HIT_RADIUS_PX);
    return hits.sort((one, other) => one.px - other.px)[0]?.target;
  }

  #draw() {
    // The map has no width while another page hides it.
    if (!this.#surface.clientWidth) return;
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
    if (this.#cursor?.isFollowed && isNearEdgeOrOutside(this.#cursor.place)) {
      camera.centre = this.#cursor.place;
      this.#isGroundStale = true;
    }
    if (this.#isGroundStale) this.#drawGround();
    this.#isGroundStale = false;

    const painter = new Painter(byId("markers", HTMLCanvasElement));
    this.#clusters = clustersOf(camera, this.#currentMarkers());
    drawVehicles(painter, this.#clusters);
    if (this.#cursor) drawCursor(painter, camera, this.#cursor);
    drawNames(painter, this.#zoneNames);
    if (this.#draftZone) drawDraftZone(painter, camera, this.#draftZone);
    const now = performance.now();
    if ([...this.#animations.values()].some(({ startedAt }) => now - startedAt < this.#animationMs))
      this.#requestFrame();
  }

  #drawGround() {
    const camera = this.#camera;
    const scaleBarPx = this.#showScale();
    const hasTiles = this.#tiles?.state === "shown";
    // Fetch no tiles for the whole world, which shows for a moment before the first reply.
    if (this.#isMovedByHand || this.#framing.points.length) {
      this.#tiles?.draw(new Painter(byId("tiles", HTMLCanvasElement)).context, camera);
    }
    const painter = new Painter(byId("ground", HTMLCanvasElement));
    const hasRoads = !hasTiles && this.#roads?.draw(painter, camera);
    if (!hasTiles && !hasRoads) drawGrid(painter, camera, scaleBarPx);
    // The base map's names give way to those of the user's own places.
    painter.forgetLabels();
    const names = drawPlaces(painter, camera, this.#places);
    if (this.#dayView) drawDay(painter, camera, this.#dayView);
    const waypointNames = names.filter(({ colour }) => colour !== "zone");
    drawNames(painter, waypointNames);
    this.#zoneNames = names.filter(({ colour }) => colour === "zone");
    this.#showCredit();
  }

  /** Sets the scale bar to a round distance (1, 2, 5, 10 …), and returns its length in pixels. */
  #showScale() {
    const metresPerPixel = this.#camera.metresPerPixel();
    const maxMetres = metresPerPixel * MAX_SCALE_BAR_PX;
    const unit = maxMetres < units().distance.metres ? units().length : units().distance;
    const amount = roundNumberUpTo(maxMetres / unit.metres);
    const bar = byId("scale", HTMLElement);
    const length = (amount * unit.metres) / metresPerPixel;
    bar.style.width = `${length}px`;
    render(bar, [`${number(amount)} ${unit.name}`]);
    return length;
  }

  /** Shows whose the base map is once a tile has loaded or there are roads, or else that it is missing. */
  #showCredit() {
    const state = this.#tiles?.state;
    const usesRoads = state !== "shown" && this.#roads;
    const { credit, terms } = usesRoads ? ROADS_CREDIT : (this.#tileSource ?? {});
    const attribution = terms
      ? html("a", { href: terms, target: "_blank", rel: "noreferrer" }, credit)
      : credit;
    const failure = state === "unreachable" && "The base map cannot be reached";
    render(byId("credit", HTMLElement), [state === "shown" || usesRoads ? attribution : failure]);
  }
}
