// The health page of a PostGIS server: the boxes that sync to it, and when each did so last.

/** @import {ServerStatus, SyncedBox} from "./api.js" */
/** @import {Summary} from "./health.js" */
import { html } from "./dom.js";
import { ago, capitalised, count, dateTime, joinParts } from "./format.js";
import { styledProblem, summaryCard } from "./health.js";

/** A box may be off over a long weekend. After that, it is overdue. */
const OVERDUE_DAYS = 4;
const DAY_S = 86_400;

/** @type {(time: string, now: string) => number} */
const secondsSince = (time, now) => (Date.parse(now) - Date.parse(time)) / 1000;

/** @type {(box: SyncedBox, now: string) => boolean} */
const isOverdue = ({ last_sync }, now) =>
  last_sync !== null && secondsSince(last_sync, now) > OVERDUE_DAYS * DAY_S;

/**
 * The headline of the health page, and the problems behind it.
 * @param {ServerStatus} status
 * @param {string} now
 * @returns {Summary}
 */
export function serverSummaryOf({ server, boxes, problems: messages }, now) {
  const problems = Object.values(messages).map((message) => styledProblem("warn", message));
  const overdue = boxes.filter((box) => isOverdue(box, now)).length;
  if (overdue) {
    const text = `${count(overdue, "box has", "boxes have")} not synced for ${OVERDUE_DAYS} days`;
    const advice =
      "Until a box syncs again, the map and the reports lack what it has logged since.";
    problems.push({ tone: "warn", text, advice });
  }
  const detail = `The map and the reports come from the server ${server}.`;
  if (!problems.length)
    return { tone: "good", icon: "good", title: "All is well", detail, problems };
  const title = `${count(problems.length, "thing needs", "things need")} attention`;
  return { tone: "warn", icon: "alert", title, detail, problems };
}

/**
 * @param {SyncedBox} box
 * @param {string} now
 */
function boxRow(box, now) {
  const { name, version, last_sync, vehicles } = box;
  const details = last_sync
    ? joinParts(name, version && `trackbox ${version}`, `last sync: ${dateTime(last_sync, now)}`)
    : "Its box has not recorded a sync. An earlier release does not.";
  const tone = !last_sync ? "plain" : isOverdue(box, now) ? "warn" : "good";
  return html(
    `li.spread.${tone}`,
    {},
    html(
      "div",
      {},
      html("strong", {}, html("bdi", {}, vehicles.join(", "))),
      html("p.quiet", {}, details),
    ),
    html("span.pill", {}, last_sync ? capitalised(ago(secondsSince(last_sync, now))) : "Not known"),
  );
}

/**
 * @param {ServerStatus} status
 * @param {string} now
 */
export function boxesPage(status, now) {
  const rows = status.boxes.map((box) => boxRow(box, now));
  return [
    summaryCard(serverSummaryOf(status, now)),
    html(
      "section.card",
      {},
      html("h2", {}, "Boxes"),
      rows.length ? html("ul.boxes", {}, ...rows) : html("p.quiet", {}, "None has synced yet."),
    ),
  ];
}
