// The page's state. It is kept in the URL's fragment, for bookmarks, links and the Back button.

/**
 * @typedef {object} View
 * @property {string} [page] "events", "reports" or "health". Without one, the fleet or a day.
 * @property {string} [search] The text that the fleet is searched for.
 * @property {string} [state] The state by which the fleet is filtered.
 * @property {string} [vehicles] Chosen vehicles of the fleet or a report. See `namesIn`.
 * @property {string} [vehicle]
 * @property {string} [date] Without one, the day of the vehicle's last fix.
 * @property {string} [show] The id of the chosen entry of the timeline.
 * @property {string} [at] The time of the chart's cursor.
 * @property {string} [map] Zoom, latitude and longitude, once the map has been moved by hand.
 * @property {string} [report] The name of a report.
 * @property {string} [period] A named period of that report, such as "last-month".
 * @property {string} [from] Its first day, in place of `period`.
 * @property {string} [to] Its last day.
 * @property {string} [zone]
 * @property {string} [kind] A kind of event.
 * @property {string} [sort] The key of the column by which it is sorted.
 */

/** Separates the names in `vehicles`. A vehicle's name cannot hold it. */
const NAME_SEPARATOR = "\n";

/** @param {string} [vehicles] As the view has them. */
export const namesIn = (vehicles) => vehicles?.split(NAME_SEPARATOR).filter(Boolean) ?? [];

/** @param {string[]} names */
export const joinNames = (names) => names.join(NAME_SEPARATOR);

/** Safari throws if the URL is replaced too often, so changes are written after this delay. */
const DEBOUNCE_MS = 350;

/**
 * The changes that are not yet in the URL.
 * @type {View}
 */
let unsaved = {};
let timer = 0;

/**
 * The view that a URL's fragment names, with the unsaved changes.
 * @param {string} hash
 * @returns {View}
 */
function viewOf(hash) {
  return { ...Object.fromEntries(new URLSearchParams(hash.slice(1))), ...unsaved };
}

export const currentView = () => viewOf(location.hash);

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

/** @param {(previousLink: string) => void} listener Is given the link to the view that was left. */
export function onNavigation(listener) {
  addEventListener("hashchange", ({ oldURL }) => {
    const previousLink = linkTo(viewOf(new URL(oldURL).hash));
    clearTimeout(timer);
    unsaved = {};
    listener(previousLink);
  });
}
