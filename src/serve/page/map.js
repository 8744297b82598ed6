// The map: three sheets, of which only the top one is drawn anew while vehicles move.

/** @import {Place, Setup} from "./api.js" */
/** @import {Point} from "./camera.js" */
/** @import {Journey, Marker} from "./overlay.js" */
import { Camera, between } from "./camera.js";
import { byId, html, show } from "./dom.js";
import { followGestures } from "./gestures.js";
import {
  drawCursor,
  drawGrid,
  drawJourney,
  drawPlaces,
  drawVehicles,
  landmarksNear,
} from "./overlay.js";
import { Pen } from "./pen.js";
import { Tiles } from "./tiles.js";
import { amendView } from "./view.js";

/** A vehicle glides to its new place in about the time until the next is known. */
const GLIDE_MS = 1100;
const REACH_PX = 20;
const LONGEST_SCALE_PX = 120;
const stillness = matchMedia("(prefers-reduced-motion: reduce)");

export class LiveMap {
  #camera = new Camera();
  #surface = byId("map", HTMLElement);
  #source;
  #tiles;
  /** @type {Place[]} */
  #places = [];
  /** @type {?Journey} */
  #journey = null;
  /** @type {Map<string, {marker: Marker, from: Point, since: number}>} */
  #glides = new Map();
  /** @type {?{place: Point, text: string}} */
  #cursor = null;
  /** What is kept in view, until somebody moves the map. */
  #subject = { points: /** @type {Point[]} */ ([]), closest: 15 };
  #isMovedByHand = false;
  #isFramed = false;
  #isGroundStale = true;
  #isScheduled = false;

  /** @param {Setup["tiles"]} source */
  constructor(source) {
    this.#source = source;
    this.#tiles = source && new Tiles(source.url, () => this.redraw());
    const moved = () => {
      this.#isMovedByHand = true;
      amendView({ map: this.#camera.toString() });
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
      amendView({ map: undefined });
      this.startOver();
    });
    new ResizeObserver(() => {
      this.#isFramed = false;
      this.redraw();
    }).observe(this.#surface);
  }

  /** @param {string} [position] From the address. Without it, the map finds its own. */
  startOver(position) {
    this.#isMovedByHand = this.#camera.restore(position ?? "");
    this.#isFramed = false;
    this.redraw();
  }

  /**
   * @param {Point[]} points
   * @param {number} closest
   */
  keepInView(points, closest) {
    this.#isFramed &&= this.#subject.points.length > 0;
    this.#subject = { points, closest };
    this.#schedule();
  }

  /** @param {Place[]} places */
  showPlaces(places) {
    this.#isFramed &&= places.length === this.#places.length;
    this.#places = places;
    this.redraw();
  }

  /** @param {?Journey} journey */
  showJourney(journey) {
    this.#journey = journey;
    this.redraw();
  }

  /** @param {Marker[]} markers */
  showVehicles(markers) {
    const [now, before] = [
      performance.now(),
      new Map(this.#markers().map((m) => [m.name, m.place])),
    ];
    this.#glides = new Map(
      markers.map((marker) => {
        const [old, from] = [this.#glides.get(marker.name), before.get(marker.name)];
        const { x, y } = marker.place;
        if (old?.marker.place.x === x && old.marker.place.y === y)
          return [marker.name, { ...old, marker }];
        const glides = from && !stillness.matches;
        return [
          marker.name,
          { marker, from: from ?? marker.place, since: glides ? now : -Infinity },
        ];
      }),
    );
    this.#schedule();
  }

  /** @param {?{place: Point, text: string}} cursor */
  showCursor(cursor) {
    this.#cursor = cursor;
    this.#schedule();
  }

  redraw() {
    this.#isGroundStale = true;
    this.#schedule();
  }

  #schedule() {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    requestAnimationFrame(() => {
      this.#isScheduled = false;
      if (this.#surface.clientWidth) this.#draw();
    });
  }

  /** Each where it is at this moment of its glide. */
  #markers() {
    return [...this.#glides.values()].map(({ marker, from, since }) => {
      const share = Math.min(1, (performance.now() - since) / GLIDE_MS);
      return { ...marker, place: between(from, marker.place, share) };
    });
  }

  /** @param {Point} pixel */
  #linkAt(pixel) {
    let [best, reach] = [/** @type {?string} */ (null), REACH_PX];
    for (const { place, link } of [...(this.#journey?.entries ?? []), ...this.#markers()]) {
      const spot = place && this.#camera.toScreen(place);
      const distance = spot ? Math.hypot(spot.x - pixel.x, spot.y - pixel.y) : Infinity;
      if (distance <= reach) [best, reach] = [link, distance];
    }
    return best;
  }

  #draw() {
    const [camera, { points, closest }] = [this.#camera, this.#subject];
    [camera.width, camera.height] = [this.#surface.clientWidth, this.#surface.clientHeight];
    const isOut = (/** @type {?Point | undefined} */ point) => {
      return !!point && !camera.sees(camera.toScreen(point), -14);
    };
    // Only the end of a long route can have moved.
    if (!this.#isMovedByHand && (!this.#isFramed || points.slice(-500).some(isOut))) {
      const before = camera.toString();
      // Vehicles alone would say little on a map without tiles.
      const landmarks = this.#journey ? [] : landmarksNear(points, this.#places);
      camera.frame([...points, ...landmarks], closest);
      this.#isFramed = true;
      this.#isGroundStale ||= before !== camera.toString();
    }
    if (this.#isGroundStale) this.#drawGround();
    this.#isGroundStale = false;

    const pen = new Pen(byId("markers", HTMLCanvasElement));
    drawVehicles(pen, camera, this.#markers());
    if (this.#cursor) drawCursor(pen, camera.toScreen(this.#cursor.place), this.#cursor.text);
    const now = performance.now();
    if ([...this.#glides.values()].some(({ since }) => now - since < GLIDE_MS)) this.#schedule();
  }

  #drawGround() {
    const [camera, side] = [this.#camera, this.#showScale()];
    // The whole world, shown for a moment before the first answer, is not worth any tiles.
    if (this.#isMovedByHand || this.#subject.points.length) {
      this.#tiles?.draw(new Pen(byId("tiles", HTMLCanvasElement)).context, camera);
    }
    const pen = new Pen(byId("ground", HTMLCanvasElement));
    if (this.#tiles?.state !== "shown") drawGrid(pen, camera, side);
    const writeNames = drawPlaces(pen, camera, this.#places);
    if (this.#journey) drawJourney(pen, camera, this.#journey);
    writeNames();
    this.#showCredit();
  }

  /** Returns the bar's length in pixels. */
  #showScale() {
    const most = this.#camera.metresAPixel * LONGEST_SCALE_PX;
    const unit = 10 ** Math.floor(Math.log10(most));
    const metres = unit * ([5, 2].find((times) => times * unit <= most) ?? 1);
    const [bar, length] = [byId("scale", HTMLElement), metres / this.#camera.metresAPixel];
    bar.style.width = `${length}px`;
    show(bar, [metres < 1000 ? `${metres} m` : `${metres / 1000} km`]);
    return length;
  }

  #showCredit() {
    const { credit, terms } = this.#source ?? {};
    const owed = terms
      ? html("a", { href: terms, target: "_blank", rel: "noreferrer" }, credit)
      : credit;
    const state = this.#tiles?.state;
    const lack = state === "unreachable" && "The base map cannot be reached";
    show(byId("credit", HTMLElement), [state === "shown" ? owed : lack]);
  }
}
