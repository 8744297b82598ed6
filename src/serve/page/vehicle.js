// What a vehicle is doing now, in the words and colours in which the map and the lists show it.

/** @import {Fleet, Status, Vehicle} from "./api.js" */
/** @import {Marker} from "./overlay.js" */
import { project } from "./camera.js";
import { dateTime, duration, joinParts, speed } from "./format.js";
import { themedColour } from "./painter.js";
import { linkTo } from "./view.js";

/** The server's clock is wrong if it differs by more than this from a fix that has just arrived. */
const MAX_CLOCK_OFFSET_MS = 60_000;
/** While that clock is wrong, the page itself calls a vehicle silent, after this long. */
const SILENT_AFTER_S = 300;
/** A smaller age is not told, since the server sends a parked vehicle's fixes about this rarely. */
const JUST_NOW_S = 60;

/** How each state is shown. A tone is a colour class of theme.css. */
export const STATES = {
  moving: { label: "Moving", tone: "good", icon: "moving" },
  parked: { label: "Parked", tone: "plain", icon: "parked" },
  silent: { label: "Silent", tone: "warn", icon: "signal_gap" },
};

/**
 * @typedef {keyof STATES} State
 *
 * @typedef {object} VehicleText How the side panel describes a vehicle.
 * @property {string} activity Its speed, its zone, and since when it is in that state.
 * @property {?string} age As in "5 min ago", or null if its last fix has only just come.
 *
 * @typedef {Marker & VehicleText & {row: Vehicle}} VehicleView `row` is what the server sent.
 */

/**
 * If the server's clock is wrong, by how many milliseconds it is ahead of each vehicle that the
 * collector (the process that logs fixes) has received. A box without a network often has a wrong
 * clock, which must not make its vehicle look silent.
 * @param {Status} status
 * @param {string} now The server's time when it sent `status`.
 */
export function clockOffsetsOf({ sources }, now) {
  /** @type {Map<string, number>} */
  const offsets = new Map();
  for (const { vehicle, last_fix } of sources) {
    if (!last_fix) continue;
    const receivedAt = Date.parse(now) - last_fix.age_s * 1000;
    const offsetMs = receivedAt - Date.parse(last_fix.time);
    if (Math.abs(offsetMs) > MAX_CLOCK_OFFSET_MS) offsets.set(vehicle, offsetMs);
  }
  return offsets;
}

/**
 * Each vehicle, ready for both the map and the side panel.
 * @param {Fleet} fleet
 * @param {Map<string, number>} clockOffsets From `clockOffsetsOf`.
 * @returns {VehicleView[]}
 */
export function vehicleViewsOf({ now, vehicles }, clockOffsets) {
  return vehicles.map((row) => {
    const offsetMs = clockOffsets.get(row.vehicle);
    const ageS = (Date.parse(now) - Date.parse(row.last_time) - (offsetMs ?? 0)) / 1000;
    const isSilent = offsetMs === undefined ? row.silent : ageS > SILENT_AFTER_S;
    const state = isSilent ? "silent" : row.state;
    const zone = row.zone && `in ${row.zone}`;
    const since = row.since && `since ${dateTime(row.since, row.last_time)}`;
    const speedText = state === "moving" && row.speed_mps !== null && speed(row.speed_mps);
    return {
      state,
      name: row.vehicle,
      link: linkTo({ vehicle: row.vehicle }),
      colour: themedColour(row.colour),
      place: project(row),
      course_deg: state === "moving" ? row.course_deg : null,
      activity:
        state === "silent"
          ? joinParts(`Last seen ${row.state}`, zone)
          : joinParts(speedText, zone, since),
      age: ageS < JUST_NOW_S ? null : `${duration(ageS)} ago`,
      row,
    };
  });
}
