// The health page: the collector's problems in plain words, its receivers, its disk and its tasks.
// The collector is the process that logs fixes. A "tone" is a colour class of theme.css: "good",
// "warn", "bad" or "plain".

/** @import {Source, Status} from "./api.js" */
/** @import {Child} from "./dom.js" */
import { badge, html } from "./dom.js";
import { ago, capitalised, count, joinParts, dateTime, number, size } from "./format.js";
import { signalBars, skyPlot } from "./sky.js";

/** @typedef {{tone: string, text: string, advice?: ?string}} Problem */
/** @typedef {{tone: string, icon: string, title: string, detail: string, problems: Problem[]}} Summary */

/** A receiver that sends data, but no position for this long, is shown as having no fix. */
const NO_FIX_AFTER_S = 30;
/** The page warns if the disk will be full sooner than this. */
const DISK_WARNING_DAYS = 14;
/** The disk's meter takes the warning colour when more than this share of the disk is in use. */
const DISK_WARNING_SHARE = 0.95;
/** A forecast of more than ten years says nothing useful, and is not shown. */
const MAX_FORECAST_DAYS = 3650;
/** The reasons for rejecting a sentence that point to a faulty serial line. */
const GARBLED = ["bad_checksum", "missing_checksum", "torn", "too_long", "malformed"];

/**
 * The state of a source (a port and its receiver) in a few words.
 * `text` is there only if something is wrong.
 * @param {Source} source
 * @returns {{tone: string, state: string, text?: string, advice?: ?string}}
 */
function conditionOf({ mode, receiving, problem, last_fix, undated }) {
  const checkCable = "Check that it is switched on, and that its cable is plugged in.";
  if (mode === "disconnected") {
    const text = "the receiver is not connected";
    return { tone: "bad", state: "Not connected", text, advice: problem ?? checkCable };
  }
  if (!receiving) {
    return {
      tone: "bad",
      state: "Silent",
      text: "the receiver sends nothing",
      advice: problem ?? checkCable,
    };
  }
  // `undated` counts the fixes that cannot be stored, because the receiver sends no date.
  if (undated) {
    const text = `${count(undated, "fix", "fixes")} cannot be stored without a date`;
    return {
      tone: "bad",
      state: "No date",
      text,
      advice: "Turn on RMC or ZDA in the receiver's setup.",
    };
  }
  // The handset sends no fixes while its records are copied, or in its binary "PC mode".
  if (mode === "pulling") return { tone: "good", state: "Copying records" };
  if (mode === "pc") return { tone: "good", state: "In PC mode" };
  if (!last_fix || last_fix.age_s > NO_FIX_AFTER_S) {
    const advice = "Give its antenna a clear view of the sky. A first fix can take a few minutes.";
    return {
      tone: "warn",
      state: "No fix",
      text: "the receiver works, but has no position",
      advice,
    };
  }
  return { tone: "good", state: "Has a fix" };
}

/**
 * Splits a message of the collector, which has the form `TEXT (hint: ADVICE)` or only `TEXT`.
 * This only styles the message: the text is shown bold, and the advice beneath it. Nothing is
 * decided by the wording, and a message of any other form is shown whole.
 * @type {(tone: string, message: string) => Problem}
 */
export function styledProblem(tone, message) {
  const [, text = message, advice] = message.match(/^(.*) \(hint: (.*)\)$/s) ?? [];
  return { tone, text: capitalised(text), advice: advice && capitalised(advice) };
}

/**
 * Restyles a message to stand beneath a headline that already names `vehicle`. The vehicle's name
 * is left out, and a hint becomes a second sentence.
 * @type {(message: string, vehicle: string) => string}
 */
function adviceAsSentences(message, vehicle) {
  const { text, advice } = styledProblem("plain", message.replace(`${vehicle}: `, ""));
  return [text, advice].filter(Boolean).join(". ");
}

/**
 * All that is wrong: with storage, each source, the background tasks and the disk.
 * @param {Status} status
 */
function problemsOf(status) {
  const { sources, storage_problem, problems, risks, dropped, dropped_waypoints, disk } = status;
  /** @type {Problem[]} */
  const found = storage_problem ? [styledProblem("bad", storage_problem)] : [];
  for (const source of sources) {
    const { tone, text, advice } = conditionOf(source);
    if (text) {
      const help = advice && adviceAsSentences(advice, source.vehicle);
      found.push({ tone, text: `${source.vehicle}: ${text}`, advice: help });
    } else if (source.problem) {
      found.push(styledProblem("warn", source.problem));
    }
    const failure = source.last_pull?.failure;
    if (failure) {
      const cutShort = `${source.vehicle}: copying the handset's records was cut short`;
      found.push({ tone: "warn", text: cutShort, advice: capitalised(failure) });
    }
  }
  // `risks` names the problems that endanger data.
  for (const [name, message] of Object.entries(problems)) {
    found.push(styledProblem(risks.includes(name) ? "bad" : "warn", message));
  }
  const losses = [
    dropped && count(dropped, "fix was", "fixes were"),
    dropped_waypoints && count(dropped_waypoints, "waypoint was", "waypoints were"),
  ];
  for (const loss of losses.filter(Boolean)) {
    found.push({ tone: "bad", text: `${loss} lost while the file could not be written` });
  }
  if (disk?.days_left != null && disk.days_left < DISK_WARNING_DAYS) {
    const text = `The disk will be full in about ${count(Math.ceil(disk.days_left), "day")}`;
    found.push({ tone: "warn", text, advice: "Free some space, or set a retention." });
  }
  return found;
}

/**
 * The headline of the health page, and the problems behind it.
 * @param {Status} status
 */
export function summaryOf(status) {
  const problems = problemsOf(status);
  if (!status.running) {
    const detail = "No collector is running on this file, so the map shows what was logged before.";
    return { tone: "plain", icon: "info", title: "Not logging", detail, problems };
  }
  if (!problems.length) {
    const detail = "The collector is running, and nothing needs your attention.";
    return { tone: "good", icon: "good", title: "All is well", detail, problems };
  }
  const tone = problems.some((problem) => problem.tone === "bad") ? "bad" : "warn";
  const title = `${count(problems.length, "thing needs", "things need")} attention`;
  const detail = tone === "bad" ? "Positions may be lost until this is fixed." : "Logging goes on.";
  return { tone, icon: "alert", title, detail, problems };
}

/** @param {Summary} summary */
export function summaryCard({ tone, icon, title, detail, problems }) {
  return html(
    "section.card",
    {},
    html(
      `div.row.${tone}`,
      {},
      badge(icon),
      html("div", {}, html("h1", { tabindex: -1 }, title), html("p.quiet", {}, detail)),
    ),
    problems.length > 0 &&
      html(
        "ul.problems",
        {},
        ...problems.map(({ tone, text, advice }) => {
          return html(`li.${tone}`, {}, html("strong", {}, text), html("p.quiet", {}, advice));
        }),
      ),
  );
}

/**
 * A list of names and values.
 * @param {[string, ?string | false | undefined][]} rows Those without a value are left out.
 */
function factList(rows) {
  return html(
    "dl.facts",
    {},
    ...rows.map(([name, value]) => {
      return value && html("div", {}, html("dt", {}, name), html("dd", {}, value));
    }),
  );
}

/**
 * @param {Source} source
 * @param {string} now
 */
function sourceCard(source, now) {
  const { tone, state } = conditionOf(source);
  const { last_fix: fix, last_pull: pull } = source;
  // What a receiver saw before it fell silent says nothing about now.
  const satellites = source.receiving ? source.satellites : [];
  const used = satellites.filter((satellite) => satellite.used).length;
  const garbled = GARBLED.reduce((sum, reason) => sum + (source.rejected[reason] ?? 0), 0);
  return html(
    "section.card",
    {},
    html(
      `div.spread.${tone}`,
      {},
      html("h2", {}, html("bdi", {}, source.vehicle)),
      html("span.pill", {}, state),
    ),
    html(
      "div.source-body",
      {},
      factList([
        ["Last fix", fix ? capitalised(ago(fix.age_s)) : "None yet"],
        ["Position", fix && `${fix.lat.toFixed(5)}, ${fix.lon.toFixed(5)}`],
        ["Satellites", satellites.length > 0 && `${used} in use, ${satellites.length} in view`],
        ["Port", joinParts(source.device ?? source.port, source.baud && `${source.baud} baud`)],
        ["Messages", `${number(source.sentences)} whole, ${number(garbled)} garbled`],
        ["Copying", source.progress],
        ["Last copied", pull?.time && dateTime(pull.time, now)],
      ]),
      satellites.length > 0 && skyPlot(satellites),
      satellites.length > 0 && signalBars(satellites),
    ),
  );
}

/** @type {(title: string, ...children: Child[]) => Element} */
const card = (title, ...children) => html("section.card", {}, html("h2", {}, title), ...children);

/** @param {Status} status */
function diskCard({ disk, file_bytes, fixes, buffered, storage_problem }) {
  const daysLeft = disk?.days_left ?? Infinity;
  const usedShare = disk ? 1 - disk.free_bytes / disk.total_bytes : 0;
  const tone = daysLeft < DISK_WARNING_DAYS || usedShare > DISK_WARNING_SHARE ? "warn" : "good";
  return card(
    "Disk",
    disk &&
      html(
        `div.meter.${tone}`,
        {},
        html("div", { style: `width: ${Math.round(usedShare * 100)}%` }),
      ),
    factList([
      ["Free", disk && `${size(disk.free_bytes)} of ${size(disk.total_bytes)}`],
      ["Enough for", daysLeft < MAX_FORECAST_DAYS && `about ${count(Math.round(daysLeft), "day")}`],
      ["The file", joinParts(size(file_bytes), count(fixes, "fix", "fixes"))],
      ["Not yet written", storage_problem && count(buffered, "fix", "fixes")],
    ]),
  );
}

/** @type {(name: string, summary: string) => Element} */
const taskRow = (name, summary) =>
  html("div", {}, html("p", {}, name), html("p.quiet", {}, summary));

/**
 * @param {Status} status
 * @param {string} now
 */
export function healthPage(status, now) {
  const exports = status.exports.map(({ path, time, files }) => {
    const ran = `Last run: ${dateTime(time, now)} · ${count(files ?? 0, "file")} written`;
    return taskRow(path, files === null ? "Has not run yet" : ran);
  });
  const syncs = status.sync.map(({ server, backlog, last_success }) =>
    taskRow(
      server,
      joinParts(
        backlog ? `${count(backlog, "row")} to send` : "Up to date",
        last_success ? `last success: ${dateTime(last_success, now)}` : "no success yet",
      ),
    ),
  );
  const targets = status.forward.map(({ name, backlog, set_aside, skipped, last_time }) =>
    taskRow(
      name,
      joinParts(
        backlog ? `${count(backlog, "message")} to send` : "Up to date",
        last_time ? `last sent: ${dateTime(last_time, now)}` : "nothing sent yet",
        set_aside > 0 && `${number(set_aside)} set aside`,
        skipped > 0 && `${number(skipped)} skipped`,
      ),
    ),
  );
  return [
    summaryCard(summaryOf(status)),
    ...status.sources.map((source) => sourceCard(source, now)),
    html(
      "div.cards",
      {},
      diskCard(status),
      card("Exports", ...exports, !exports.length && html("p.quiet", {}, "None is set up.")),
      card("Sync", ...syncs, !syncs.length && html("p.quiet", {}, "No server is set up.")),
      targets.length > 0 && card("Forwarding", ...targets),
    ),
  ];
}
