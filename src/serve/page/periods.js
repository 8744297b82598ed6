// The periods of a report, as dates such as 2025-06-10. A date here is a day of the calendar in no
// time zone, so all arithmetic is done in UTC.

/** @import {View} from "./view.js" */

/** @typedef {{from: string, to: string}} DateRange Its first and its last day. */

const DAY_MS = 86_400_000;
const DAYS_PER_WEEK = 7;

/** @type {(year: number, month: number, day: number) => string} */
const dateFrom = (year, month, day) => {
  return new Date(Date.UTC(year, month - 1, day)).toISOString().slice(0, "yyyy-mm-dd".length);
};

/** @param {string} date */
function partsOf(date) {
  const [year = 0, month = 1, day = 1] = date.split("-").map(Number);
  return { year, month, day };
}

/**
 * The day, week, month or year that holds a date, or the one that is `shift` of them later.
 * @type {Record<"day" | "week" | "month" | "year", (date: string, shift?: number) => DateRange>}
 */
export const CALENDAR = {
  day(date, shift = 0) {
    const { year, month, day } = partsOf(date);
    const shifted = dateFrom(year, month, day + shift);
    return { from: shifted, to: shifted };
  },
  week(date, shift = 0) {
    const { year, month, day } = partsOf(date);
    // A week begins on Monday, while `getUTCDay` counts from Sunday.
    const daysSinceMonday = (new Date(date).getUTCDay() + DAYS_PER_WEEK - 1) % DAYS_PER_WEEK;
    const monday = day - daysSinceMonday + shift * DAYS_PER_WEEK;
    const sunday = monday + DAYS_PER_WEEK - 1;
    return { from: dateFrom(year, month, monday), to: dateFrom(year, month, sunday) };
  },
  month(date, shift = 0) {
    const { year, month } = partsOf(date);
    // Day 0 of a month is the last of the month before.
    return { from: dateFrom(year, month + shift, 1), to: dateFrom(year, month + shift + 1, 0) };
  },
  year(date, shift = 0) {
    const year = partsOf(date).year + shift;
    return { from: dateFrom(year, 1, 1), to: dateFrom(year, 12, 31) };
  },
};

/** The periods that are offered by name. In a URL they move on with the date. */
export const PRESETS = [
  { id: "today", label: "Today", unit: CALENDAR.day, shift: 0 },
  { id: "yesterday", label: "Yesterday", unit: CALENDAR.day, shift: -1 },
  { id: "this-week", label: "This week", unit: CALENDAR.week, shift: 0 },
  { id: "last-week", label: "Last week", unit: CALENDAR.week, shift: -1 },
  { id: "this-month", label: "This month", unit: CALENDAR.month, shift: 0 },
  { id: "last-month", label: "Last month", unit: CALENDAR.month, shift: -1 },
  { id: "this-year", label: "This year", unit: CALENDAR.year, shift: 0 },
  { id: "last-year", label: "Last year", unit: CALENDAR.year, shift: -1 },
];

/**
 * Whether `text` is a date since GPS began. While a year is typed, it passes through 0002 and 0020.
 * @type {(text: string | undefined) => text is string}
 */
export const isDate = (text) => {
  return !!text && /^\d{4}-\d\d-\d\d$/.test(text) && text >= "1980" && !isNaN(Date.parse(text));
};

/**
 * The period that the view names, if any.
 * @param {View} view
 * @param {string} today
 * @returns {DateRange | undefined}
 */
export function rangeIn({ period, from, to }, today) {
  if (isDate(from) && isDate(to)) return { from, to };
  const preset = PRESETS.find(({ id }) => id === period);
  return preset?.unit(today, preset.shift);
}

/** @type {(one: DateRange, other: DateRange) => boolean} */
export const isSameRange = (one, other) => one.from === other.from && one.to === other.to;

/** @param {string} date */
export const yearOf = (date) => `${partsOf(date).year}`;

/** @param {DateRange} range */
export const daysIn = ({ from, to }) => (Date.parse(to) - Date.parse(from)) / DAY_MS + 1;

/**
 * The period of the same length that lies `shift` periods later.
 * @param {DateRange} range
 * @param {number} shift
 */
export function shifted(range, shift) {
  const unit = Object.values(CALENDAR).find((unit) => isSameRange(unit(range.from), range));
  if (unit) return unit(range.from, shift);
  const days = shift * daysIn(range);
  return { from: CALENDAR.day(range.from, days).from, to: CALENDAR.day(range.to, days).to };
}
