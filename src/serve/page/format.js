// Formats times, distances and amounts for display. Times are in the server's time zone, not the
// browser's, since the server decides where days begin.

const LOCALE = "en-GB";
const KMH_PER_MPS = 3.6;
/** A smaller age is shown as "just now". */
const JUST_NOW_S = 3;
/** A shorter distance is shown with one decimal. */
const WHOLE_KILOMETRES_FROM_M = 100_000;
/** Each is 1,000 times the one before. */
const SIZE_UNITS = ["kB", "MB", "GB", "TB"];

/** @type {Map<string, Intl.DateTimeFormat>} */
const formatters = new Map();
let timeZone = "UTC";

/** @param {string} zone */
export function useTimeZone(zone) {
  timeZone = zone;
  formatters.clear();
}

/** As in "Buenos Aires time", or "UTC" for a zone that is no place. */
export function zoneName() {
  const [region, ...place] = timeZone.split("/");
  if (place.length && region !== "Etc") return `${place.at(-1)?.replaceAll("_", " ")} time`;
  return formatter({ timeZoneName: "short" }).formatToParts().at(-1)?.value;
}

/**
 * A formatter for the current time zone. They are cached, since making one is slow.
 * @param {Intl.DateTimeFormatOptions} options
 */
function formatter(options) {
  const key = JSON.stringify(options);
  const found = formatters.get(key) ?? new Intl.DateTimeFormat(LOCALE, { ...options, timeZone });
  formatters.set(key, found);
  return found;
}

/** @typedef {string | number} Time An ISO 8601 time, or milliseconds since 1970. */

/**
 * As in 09:15.
 * @param {Time} time
 */
export const clock = (time) => formatter({ timeStyle: "short" }).format(new Date(time));

/**
 * As in 09:15:30.
 * @param {Time} time
 */
export const exactClock = (time) => formatter({ timeStyle: "medium" }).format(new Date(time));

/** @param {Time} time */
export const longDate = (time) => formatter({ dateStyle: "full" }).format(new Date(time));

/**
 * As in 2025-06-10.
 * @param {Time} time
 */
export function dateOf(time) {
  // `LOCALE` writes a short date as 10/06/2025.
  const [day, month, year] = formatter({ dateStyle: "short" }).format(new Date(time)).split("/");
  return `${year}-${month}-${day}`;
}

/**
 * The time of day, preceded by the date if that differs from the date of `reference`.
 * @param {Time} time
 * @param {Time} reference
 */
export function dateTime(time, reference) {
  const date = dateOf(time);
  const referenceDate = dateOf(reference);
  if (date === referenceDate) return clock(time);
  const isSameYear = date.split("-")[0] === referenceDate.split("-")[0];
  const year = isSameYear ? undefined : "numeric";
  const day = formatter({ day: "numeric", month: "short", year }).format(new Date(time));
  return `${day}, ${clock(time)}`;
}

/**
 * As in "45 s", "12 min" or "3 h 5 min", and from two days on as in "4 days".
 * @param {number} seconds
 */
export function duration(seconds) {
  const minutes = Math.round(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (Math.round(seconds) < 60) return `${Math.round(Math.max(0, seconds))} s`;
  if (minutes < 60) return `${minutes} min`;
  if (hours < 48) return minutes % 60 ? `${hours} h ${minutes % 60} min` : `${hours} h`;
  return count(Math.floor(hours / 24), "day");
}

/** @param {number} seconds */
export const ago = (seconds) => (seconds < JUST_NOW_S ? "just now" : `${duration(seconds)} ago`);

/** @param {number} metres */
export function kilometres(metres) {
  const maximumFractionDigits = metres < WHOLE_KILOMETRES_FROM_M ? 1 : 0;
  return `${(metres / 1000).toLocaleString(LOCALE, { maximumFractionDigits })} km`;
}

/** @param {number} mps */
export const speed = (mps) => `${Math.round(mps * KMH_PER_MPS)} km/h`;

/** @param {number} amount */
export const number = (amount) => amount.toLocaleString(LOCALE);

/**
 * As in "1 fix" or "2,000 fixes".
 * @param {number} amount
 * @param {string} one
 * @param {string} many
 */
export function count(amount, one, many = `${one}s`) {
  return `${number(amount)} ${amount === 1 ? one : many}`;
}

/**
 * As in 3.2 MB.
 * @param {number} bytes
 */
export function size(bytes) {
  const powerOfThousand = Math.floor(Math.log10(bytes) / 3);
  const power = Math.max(1, Math.min(SIZE_UNITS.length, powerOfThousand));
  const amount = bytes / 1000 ** power;
  return `${amount.toFixed(amount < 10 ? 1 : 0)} ${SIZE_UNITS[power - 1]}`;
}

/**
 * Joins the parts with a middle dot, leaving out those that are falsy.
 * @param {(string | number | false | null | undefined)[]} parts
 */
export const joinParts = (...parts) => parts.filter(Boolean).join(" · ");

/** @param {string} text */
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
