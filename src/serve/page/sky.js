// Where a receiver's satellites are in the sky, and how well it hears each.

/** @import {Satellite} from "./api.js" */
import { html, svg } from "./dom.js";

const HORIZON = 100;
/** A signal at this level fills its bar, and is as good as any. */
const FULL_DBHZ = 50;
const BAR_PX = 94;

/** The letters that surveyors give the systems, by NMEA's talker. GPS goes without. */
const SYSTEMS = new Map(Object.entries({ GL: "R", GA: "E", GB: "C", BD: "C", GQ: "J", GI: "I" }));

/** @param {Satellite} satellite */
const nameOf = ({ talker, id }) => `${SYSTEMS.get(talker) ?? ""}${id}`;

/** @param {Satellite} satellite */
function classesOf({ snr_dbhz, used }) {
  const tone = !snr_dbhz ? "plain" : snr_dbhz >= 35 ? "good" : snr_dbhz >= 25 ? "warn" : "bad";
  return used ? [tone, "used"] : [tone];
}

/** @type {(degrees: number, radius: number) => {x: number, y: number}} */
function towards(degrees, radius) {
  const radians = (degrees * Math.PI) / 180;
  return { x: radius * Math.sin(radians), y: -radius * Math.cos(radians) };
}

/**
 * The sky from above: overhead is the middle, and the horizon the rim.
 * @param {Satellite[]} satellites
 */
export function skyPlot(satellites) {
  const dots = satellites.map((satellite) => {
    const { azimuth_deg, elevation_deg } = satellite;
    if (azimuth_deg === null || elevation_deg === null) return null;
    const { x, y } = towards(azimuth_deg, HORIZON * (1 - Math.max(0, elevation_deg) / 90));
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
    svg("circle", { class: "dome", r: HORIZON }),
    ...[1, 2, 3].map((thirds) => svg("circle", { class: "ring", r: (HORIZON * thirds) / 3 })),
    svg("path", { class: "ring", d: `M${-HORIZON} 0H${HORIZON}M0 ${-HORIZON}V${HORIZON}` }),
    ...[..."NESW"].map((side, at) => svg("text", towards(at * 90, HORIZON + 13), side)),
    ...dots,
  );
}

/** @param {Satellite[]} satellites */
export function signalBars(satellites) {
  const bars = satellites.map((satellite) => {
    const [name, level] = [nameOf(satellite), satellite.snr_dbhz ?? 0];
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
