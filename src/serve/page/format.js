// Formats times, distances and amounts for display. Times are in the server's time zone, not the
// browser's, since the server decides where days begin.

const LOCALE = "en-GB";
export const KMH_PER_MPS = 3.6;
/** A smaller age is shown as "just now". */
const JUST_NOW_S = 3;
/** Fewer kilometres or miles are shown with one decimal. */
const WHOLE_DISTANCE_FROM = 100;
/** Each is 1,000 times the one before. */
const SIZE_UNITS = ["kB", "MB", "GB", "TB"];

/** The units of distances, of short lengths and of speeds, each with its size in SI units. */
const UNITS = /** @type {const} */ ({
  metric: {
    distance: { name: "km", metres: 1000 },
    length: { name: "m", metres: 1 },
    speed: { name: "km/h", mps: 1 / KMH_PER_MPS },
  },
  imperial: {
    distance: { name: "mi", metres: 1609.344 },
    length: { name: "ft", metres: 0.3048 },
    speed: { name: "mph", mps: 0.44704 },
  },
});

/**
 * The forms in which a day of the calendar is written.
 * @satisfies {Record<string, Intl.DateTimeFormatOptions>}
 */
const DATE_STYLES = {
  day: { day: "numeric", month: "short" },
  weekday: { weekday: "short", day: "numeric", month: "short" },
  long: { day: "numeric", month: "long", year: "numeric" },
  month: { month: "long", year: "numeric" },
  axisMonth: { month: "short", year: "2-digit" },
};

/** @type {keyof UNITS} */
let unitSystem = "metric";

/** @param {keyof UNITS} system */
export function useUnits(system) {
  unitSystem = system;
}

export const units = () => UNITS[unitSystem];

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
 * A formatter, by default for the current time zone. They are cached, since making one is slow.
 * @param {Intl.DateTimeFormatOptions} options
 */
function formatter(options) {
  const key = JSON.stringify(options);
  const found = formatters.get(key) ?? new Intl.DateTimeFormat(LOCALE, { timeZone, ...options });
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
 * @param {string} date A day of the calendar, as 2025-06-10, or a month as 2025-06.
 * @param {keyof DATE_STYLES} style
 * @param {string} [impliedYear] A day in any other year is written with its year.
 */
export function calendarDate(date, style, impliedYear) {
  const year = impliedYear && date.startsWith(impliedYear) ? undefined : "numeric";
  // `Date` reads a date without a time as midnight in UTC.
  const text = formatter({ year, ...DATE_STYLES[style], timeZone: "UTC" }).format(new Date(date));
  return text.replace(",", "");
}

/**
 * As in "1 – 30 June 2025".
 * @param {{from: string, to: string}} range Days of the calendar.
 */
export function dateRange({ from, to }) {
  const dates = formatter({ ...DATE_STYLES.long, timeZone: "UTC" });
  return dates.formatRange(new Date(from), new Date(to));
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

/**
 * As in 125:05, for a column of a table.
 * @param {number} seconds
 */
export function hoursAndMinutes(seconds) {
  const minutes = Math.round(seconds / 60);
  return `${number(Math.floor(minutes / 60))}:${`${minutes % 60}`.padStart(2, "0")}`;
}

/**
 * Like `duration`, but never in days, since it is a sum of working hours.
 * @param {number} seconds
 */
export function totalDuration(seconds) {
  const hours = seconds / 3600;
  return hours < 24 ? duration(seconds) : `${number(Math.round(hours))} h`;
}

/** @type {Map<number, Intl.NumberFormat>} */
const decimalFormatters = new Map();

/**
 * `amount` with exactly so many decimals.
 * @param {number} amount
 * @param {number} decimals
 */
export function decimal(amount, decimals) {
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  const found = decimalFormatters.get(decimals) ?? new Intl.NumberFormat(LOCALE, options);
  decimalFormatters.set(decimals, found);
  return found.format(amount);
}

/**
 * The largest of 1, 2, 5, 10, 20 … or 0.5, 0.2, 0.1 … that is not above `limit`.
 * @param {number} limit
 */
export function roundNumberUpTo(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  return power * ([5, 2].find((times) => times * power <= limit) ?? 1);
}

/** @param {number} metres */
export const inDistanceUnit = (metres) => metres / units().distance.metres;

/** @param {number} mps */
export const inSpeedUnit = (mps) => mps / units().speed.mps;

/** @param {number} metres */
export function distance(metres) {
  const amount = inDistanceUnit(metres);
  const text = decimal(amount, amount < WHOLE_DISTANCE_FROM ? 1 : 0).replace(/\.0$/, "");
  return `${text} ${units().distance.name}`;
}

/** @param {number} mps */
export const speed = (mps) => `${Math.round(inSpeedUnit(mps))} ${units().speed.name}`;

/** @param {number} amount */
export const number = (amount) => decimal(amount, 0);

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

/**
 * A name such as "zone_entry" as "Zone entry".
 * @param {string} name
 */
export const wordsOf = (name) => capitalised(name.replaceAll("_", " "));

/** Compares names so that van-2 comes before van-10. */
export const naturalOrder = new Intl.Collator(LOCALE, { numeric: true, ignorePunctuation: true })
  .compare;

/**
 * Whether `text` holds each word of `search`, whatever their case and accents.
 * @param {string | undefined} search
 * @param {string} text
 */
export function matches(search, text) {
  if (!search) return true;
  /** @param {string} words */
  const bare = (words) => words.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  return bare(search)
    .split(/\s+/)
    .every((word) => bare(text).includes(word));
}
