// The page's state. It is kept in the URL's fragment, for bookmarks, links and the Back button.

/**
 * @typedef {object} View
 * @property {string} [page] "health", if not the map.
 * @property {string} [vehicle]
 * @property {string} [date] Without one, the day of the vehicle's last fix.
 * @property {string} [show] The id of the chosen entry of the timeline.
 * @property {string} [at] The time of the chart's cursor.
 * @property {string} [map] Zoom, latitude and longitude, once the map has been moved by hand.
 */

/** Safari throws if the URL is replaced too often, so changes are written after this delay. */
const DEBOUNCE_MS = 350;

/**
 * The changes that are not yet in the URL.
 * @type {View}
 */
let unsaved = {};
let timer = 0;

/** @returns {View} */
export function currentView() {
  return { ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))), ...unsaved };
}

/**
 * The fragment, with its #, that stands for `view`.
 * @param {View} view
 */
export function linkTo(view) {
  const pairs = Object.entries(view).filter(([, value]) => value);
  return `#${new URLSearchParams(pairs)}`.replaceAll("%3A", ":").replaceAll("%2F", "/");
}

/**
 * Changes the view without adding a history entry, and without calling the navigation listener.
 * @param {View} change
 */
export function replaceView(change) {
  unsaved = { ...unsaved, ...change };
  clearTimeout(timer);
  timer = setTimeout(() => {
    history.replaceState(null, "", linkTo(currentView()));
    unsaved = {};
  }, DEBOUNCE_MS);
}

/** @param {() => void} listener */
export function onNavigation(listener) {
  addEventListener("hashchange", () => {
    clearTimeout(timer);
    unsaved = {};
    listener();
  });
}
