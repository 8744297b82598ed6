// What is being looked at. It lives in the address, for bookmarks, links and the Back button.

/**
 * @typedef {object} View
 * @property {string} [page] "health", if not the map.
 * @property {string} [vehicle]
 * @property {string} [date] Without one, the day of the vehicle's last fix.
 * @property {string} [show] The chosen entry of the timeline.
 * @property {string} [at] The time of the chart's cursor.
 * @property {string} [map] Zoom, latitude and longitude, once the map has been moved by hand.
 */

/** Safari refuses an address that changes too often. */
const SETTLE_MS = 350;

/** @type {View} */
let unsaved = {};
let timer = 0;

/** @returns {View} */
export function currentView() {
  return { ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))), ...unsaved };
}

/** @param {View} view */
export function linkTo(view) {
  const pairs = Object.entries(view).filter(([, value]) => value);
  return `#${new URLSearchParams(pairs)}`.replaceAll("%3A", ":").replaceAll("%2F", "/");
}

/**
 * Notes a small change, which is no step for the Back button.
 * @param {View} change
 */
export function amendView(change) {
  unsaved = { ...unsaved, ...change };
  clearTimeout(timer);
  timer = setTimeout(() => {
    history.replaceState(null, "", linkTo(currentView()));
    unsaved = {};
  }, SETTLE_MS);
}

/** @param {() => void} listener */
export function onNavigation(listener) {
  addEventListener("hashchange", () => {
    clearTimeout(timer);
    unsaved = {};
    listener();
  });
}
