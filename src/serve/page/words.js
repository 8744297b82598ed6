// Times, distances and amounts as people say them. Times are in the server's zone, as its days are.

const LOCALE = "en-GB";

/** @type {Map<string, Intl.DateTimeFormat>} */
const formats = new Map();
let timeZone = "UTC";

/** @param {string} zone */
export function useTimeZone(zone) {
  timeZone = zone;
  formats.clear();
}

/** As in "Buenos Aires time", or "UTC" for a zone that is no place. */
export function zoneName() {
  const [region, ...place] = timeZone.split("/");
  if (place.length && region !== "Etc") return `${place.at(-1)?.replaceAll("_", " ")} time`;
  return format({ timeZoneName: "short" }).formatToParts().at(-1)?.value;
}

/**
 * @param {Intl.DateTimeFormatOptions} options
 */
function format(options) {
  const key = JSON.stringify(options);
  const found = formats.get(key) ?? new Intl.DateTimeFormat(LOCALE, { ...options, timeZone });
  formats.set(key, found);
  return found;
}

/** @typedef {string | number} Time */

/** @param {Time} time */
export const clock = (time) => format({ timeStyle: "short" }).format(new Date(time));

/** @param {Time} time */
export const exactClock = (time) => format({ timeStyle: "medium" }).format(new Date(time));

/** @param {Time} time */
export const longDate = (time) => format({ dateStyle: "full" }).format(new Date(time));

/**
 * As in 2025-06-10.
 * @param {Time} time
 */
export function dateOf(time) {
  return format({ dateStyle: "short" }).format(new Date(time)).split("/").reverse().join("-");
}

/**
 * The time of day, with the date unless that is the same as at `beside`.
 * @param {Time} time
 * @param {Time} beside
 */
export function moment(time, beside) {
  const [date, other] = [dateOf(time), dateOf(beside)];
  if (date === other) return clock(time);
  const year = date.slice(0, 4) === other.slice(0, 4) ? undefined : "numeric";
  return `${format({ day: "numeric", month: "short", year }).format(new Date(time))}, ${clock(time)}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  const minutes = Math.round(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (seconds < 59.5) return `${Math.round(Math.max(0, seconds))} s`;
  if (minutes < 60) return `${minutes} min`;
  if (hours < 48) return minutes % 60 ? `${hours} h ${minutes % 60} min` : `${hours} h`;
  return count(Math.floor(hours / 24), "day");
}

/** @param {number} seconds */
export const ago = (seconds) => (seconds < 3 ? "just now" : `${duration(seconds)} ago`);

/** @param {number} metres */
export function kilometres(metres) {
  const maximumFractionDigits = metres < 100_000 ? 1 : 0;
  return `${(metres / 1000).toLocaleString(LOCALE, { maximumFractionDigits })} km`;
}

/** @param {number} metresASecond */
export const speed = (metresASecond) => `${Math.round(metresASecond * 3.6)} km/h`;

/** @param {number} amount */
export const number = (amount) => amount.toLocaleString(LOCALE);

/**
 * @param {number} amount
 * @param {string} one
 * @param {string} many
 */
export function count(amount, one, many = `${one}s`) {
  return `${number(amount)} ${amount === 1 ? one : many}`;
}

/** @param {number} bytes */
export function size(bytes) {
  const step = Math.max(1, Math.min(4, Math.floor(Math.log10(bytes) / 3)));
  const amount = bytes / 1000 ** step;
  return `${amount.toFixed(amount < 10 ? 1 : 0)} ${"kMGT"[step - 1]}B`;
}

/**
 * The parts that there are, with dots between them.
 * @param {(string | number | false | null | undefined)[]} parts
 */
export const dotted = (...parts) => parts.filter(Boolean).join(" · ");

/** @param {string} text */
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
