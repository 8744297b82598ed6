// The sky plot of a receiver's satellites, and the bars of their signal strengths.

/** @import {Satellite} from "./api.js" */
import { html, svg } from "./dom.js";

/** The radius of the plot, in SVG units. */
const HORIZON_RADIUS = 100;
/** A signal at this level fills its bar, and is as good as any. */
const FULL_DBHZ = 50;
/** The levels from which a signal is coloured as good, and as fair. */
const GOOD_DBHZ = 35;
const FAIR_DBHZ = 25;
/** The height of a full bar. */
const BAR_PX = 94;
const ZENITH_DEG = 90;
/** The letters N, E, S and W stand just outside the horizon. */
const COMPASS_RADIUS = HORIZON_RADIUS + 13;

/** RINEX's letter for each satellite system, by NMEA talker. GPS satellites get none here. */
const SYSTEMS = new Map(Object.entries({ GL: "R", GA: "E", GB: "C", BD: "C", GQ: "J", GI: "I" }));

/** @param {Satellite} satellite */
const nameOf = ({ talker, id }) => `${SYSTEMS.get(talker) ?? ""}${id}`;

/**
 * The colour class of theme.css for a signal of this strength.
 * @param {?number} snrDbhz
 */
function toneOf(snrDbhz) {
  if (!snrDbhz) return "plain";
  if (snrDbhz >= GOOD_DBHZ) return "good";
  return snrDbhz >= FAIR_DBHZ ? "warn" : "bad";
}

/** @param {Satellite} satellite */
function classesOf({ snr_dbhz, used }) {
  const tone = toneOf(snr_dbhz);
  return used ? [tone, "used"] : [tone];
}

/**
 * The point at a bearing and a distance from the centre.
 * @type {(degrees: number, radius: number) => {x: number, y: number}}
 */
function fromPolar(degrees, radius) {
  const radians = (degrees * Math.PI) / 180;
  return { x: radius * Math.sin(radians), y: -radius * Math.cos(radians) };
}

/**
 * A polar plot, with the zenith in the middle, the horizon at the rim and north at the top.
 * @param {Satellite[]} satellites
 */
export function skyPlot(satellites) {
  const dots = satellites.map((satellite) => {
    const { azimuth_deg, elevation_deg } = satellite;
    if (azimuth_deg === null || elevation_deg === null) return null;
    const radius = HORIZON_RADIUS * (1 - Math.max(0, elevation_deg) / ZENITH_DEG);
    const { x, y } = fromPolar(azimuth_deg, radius);
    return svg(
      "g",
      { class: classesOf(satellite).join(" ") },
      svg("circle", { cx: x, cy: y, r: 10 }),
      svg("text", { x, y }, nameOf(satellite)),
    );
  });
  const label = "The satellites' places in the sky";
  return svg(
    "svg",
    { class: "sky", viewBox: "-120 -120 240 240", role: "img", "aria-label": label },
    svg("circle", { class: "dome", r: HORIZON_RADIUS }),
    // Rings at elevations of 60°, 30° and 0°.
    ...[1, 2, 3].map((thirds) =>
      svg("circle", { class: "ring", r: (HORIZON_RADIUS * thirds) / 3 }),
    ),
    svg("path", {
      class: "ring",
      d: `M${-HORIZON_RADIUS} 0H${HORIZON_RADIUS}M0 ${-HORIZON_RADIUS}V${HORIZON_RADIUS}`,
    }),
    ...[..."NESW"].map((letter, quarter) =>
      svg("text", fromPolar(quarter * 90, COMPASS_RADIUS), letter),
    ),
    ...dots,
  );
}

/** @param {Satellite[]} satellites */
export function signalBars(satellites) {
  const bars = satellites.map((satellite) => {
    const name = nameOf(satellite);
    const level = satellite.snr_dbhz ?? 0;
    const label = `Satellite ${name}: ${level} dB-Hz, ${satellite.used ? "in use" : "not in use"}`;
    const height = (BAR_PX * Math.min(level, FULL_DBHZ)) / FULL_DBHZ;
    return html(
      ["li", ...classesOf(satellite)].join("."),
      { title: label, "aria-label": label },
      html(
        "div.column",
        {},
        html("span.quiet", {}, level ? `${level}` : "–"),
        html("div.bar", { style: `height: ${height}px` }),
      ),
      html("strong", {}, name),
    );
  });
  return html(
    "div",
    {},
    html("h3", {}, "Signal ", html("span.quiet", {}, "dB-Hz, by satellite")),
    html("ul.signals", {}, ...bars),
    html("p.quiet", {}, "Filled bars are in use. Four or more of 35 and up make a good fix."),
  );
}
