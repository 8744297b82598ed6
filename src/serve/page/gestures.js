// Moves the camera with fingers, a mouse or the keyboard.

/** @import {Camera, Point} from "./camera.js" */

/** A press that moves less than this is a tap. */
const TAP_PX = 6;
/** How far an arrow key pans. */
const KEY_PX = 80;
/** Some browsers report a wheel's movement in lines. One line counts as this many pixels. */
const WHEEL_LINE_PX = 30;
/** How far a wheel turns, or a touchpad is pinched, for one zoom level. */
const WHEEL_PX_PER_ZOOM = 220;
const PINCH_PX_PER_ZOOM = 60;
const PRIMARY_BUTTON = 0;

/** @type {Record<string, (camera: Camera) => void>} */
const KEYS = {
  ArrowLeft: (camera) => camera.pan(-KEY_PX, 0),
  ArrowRight: (camera) => camera.pan(KEY_PX, 0),
  ArrowUp: (camera) => camera.pan(0, -KEY_PX),
  ArrowDown: (camera) => camera.pan(0, KEY_PX),
  "+": (camera) => camera.zoomBy(1),
  "=": (camera) => camera.zoomBy(1),
  "-": (camera) => camera.zoomBy(-1),
};

/**
 * The midpoint of the first two pointers and the distance between them, which is 0 if only one
 * pointer is down.
 * @param {Map<number, Point>} pointers
 */
function pinchOf(pointers) {
  const [first = { x: 0, y: 0 }, second = first] = pointers.values();
  const middle = { x: (first.x + second.x) / 2, y: (first.y + second.y) / 2 };
  return { middle, spread: Math.hypot(first.x - second.x, first.y - second.y) };
}

/**
 * Lets gestures on `surface` move `camera`, and tells the callbacks in `on` of each gesture.
 * @param {HTMLElement} surface
 * @param {Camera} camera
 * @param {{moved: () => void} & Record<"tapped" | "hovered" | "picked", (pixel: Point) => void>} on
 *   A place is picked with the right button, or with a long press.
 */
export function followGestures(surface, camera, on) {
  /**
   * The pixel of each pointer that is down, by its id.
   * @type {Map<number, Point>}
   */
  const pointers = new Map();
  /** How far the current press has moved. With a second pointer it can no longer be a tap. */
  let movedPx = 0;

  /** @param {MouseEvent} event */
  const pixelOf = ({ clientX, clientY }) => {
    const { left, top } = surface.getBoundingClientRect();
    return { x: clientX - left, y: clientY - top };
  };

  surface.addEventListener("pointerdown", (event) => {
    if (event.button !== PRIMARY_BUTTON) return;
    surface.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, pixelOf(event));
    movedPx = pointers.size > 1 ? Infinity : 0;
  });

  surface.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return on.hovered(pixelOf(event));
    const before = pinchOf(pointers);
    pointers.set(event.pointerId, pixelOf(event));
    const after = pinchOf(pointers);
    const right = before.middle.x - after.middle.x;
    const down = before.middle.y - after.middle.y;
    movedPx += Math.hypot(right, down);
    if (movedPx < TAP_PX) return;
    camera.pan(right, down);
    if (before.spread && after.spread) {
      camera.zoomBy(Math.log2(after.spread / before.spread), after.middle);
    }
    on.moved();
  });

  surface.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && movedPx < TAP_PX) on.tapped(pixelOf(event));
  });
  surface.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));

  surface.addEventListener("contextmenu", (event) => {
    event.preventDefault();
    pointers.clear();
    on.picked(pixelOf(event));
  });

  surface.addEventListener("dblclick", (event) => {
    camera.zoomBy(1, pixelOf(event));
    on.moved();
  });

  surface.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const pixels =
        event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : WHEEL_LINE_PX);
      // A pinch on a touchpad comes as a slow wheel with Ctrl.
      camera.zoomBy(
        -pixels / (event.ctrlKey ? PINCH_PX_PER_ZOOM : WHEEL_PX_PER_ZOOM),
        pixelOf(event),
      );
      on.moved();
    },
    { passive: false },
  );

  surface.addEventListener("keydown", (event) => {
    const move = KEYS[event.key];
    if (!move || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    move(camera);
    on.moved();
  });
}
