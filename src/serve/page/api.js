// The types of the server's replies, and the functions that fetch them. URLs are relative, so
// the page works under any path prefix.

/** @import {Choice} from "./report-controls.js" */
import { naturalOrder } from "./format.js";

/**
 * @typedef {object} Setup The reply of `setup`: the settings that the page needs.
 * @property {?{url: string, credit: string, terms: ?string}} tiles The base map, if it is on.
 * @property {string} time_zone
 * @property {"metric" | "imperial"} units
 * @property {boolean} has_roads
 * @property {boolean} signed_in
 *
 * @typedef {object} Vehicle A vehicle as of its last fix. All times here are ISO 8601.
 * @property {string} vehicle
 * @property {string} colour
 * @property {"moving" | "parked"} state
 * @property {number} silent 1 if its last fix is too old to say what it is doing, or else 0.
 * @property {?string} since When it began to move or to stand.
 * @property {?string} zone
 * @property {number} today_m The mileage of today's trips.
 * @property {string} last_time
 * @property {?number} speed_mps
 * @property {?number} course_deg
 * @property {number} lon
 * @property {number} lat
 *
 * @typedef {object} Fleet
 * @property {string} now
 * @property {Vehicle[]} vehicles In natural order.
 * @property {string} cursor Tells the server which changes the page has already.
 * @property {number} correction Changes when a user has erased, renamed or undone something.
 *
 * @typedef {object} Trip
 * @property {string} start_time
 * @property {string} end_time
 * @property {number} duration_s
 * @property {number} distance_m
 * @property {number} gap_m The distance across losses of signal, on top of `distance_m`.
 * @property {number} unlogged_m How far from the end of the previous trip it starts, or 0 if near.
 * @property {?number} max_speed_mps
 * @property {?string} to_place
 * @property {?string} to_address
 * @property {number} ongoing 1 if the trip has not ended yet, or else 0.
 *
 * @typedef {object} Stop
 * @property {string} start_time
 * @property {string} end_time
 * @property {number} duration_s
 * @property {?string} zone
 * @property {?string} address
 * @property {number} ongoing 1 if the stop has not ended yet, or else 0.
 * @property {number} lon
 * @property {number} lat
 *
 * @typedef {object} FleetEvent A row of `events`. The name `Event` is the browser's.
 * @property {string} vehicle
 * @property {string} time
 * @property {?string} end_time
 * @property {string} kind
 * @property {?string} zone
 * @property {?number} speed_mps
 * @property {?number} speed_limit_kmh
 * @property {number} [hidden_m] For a loss of signal that hides driving, the straight distance.
 * @property {number} lon
 * @property {number} lat
 *
 * @typedef {object} Day `DayReply` in day.rs, which explains the encoding of the fixes.
 * @property {string} from
 * @property {string} to
 * @property {string} until `to`, or the end of a trip that goes on past midnight.
 * @property {?string} previous The nearest earlier date that has fixes.
 * @property {?string} next The nearest later date that has fixes.
 * @property {Trip[]} trips
 * @property {Stop[]} stops
 * @property {FleetEvent[]} events
 * @property {{ms: number[], lon_e6: number[], lat_e6: number[], kmh: (?number)[]}} route
 * @property {number} route_kept How many of the fixes that the page has come before `route`.
 * @property {string} route_cursor Tells the server which fixes the page has already.
 * @property {[string, string][]} erased The periods whose fixes a user has erased.
 *
 * @typedef {object} Column A column of a report.
 * @property {string} key
 * @property {string} title It names the unit that is shown, while the cells are in SI units.
 * @property {string} kind Such as "text", "time", "distance" or "speed".
 * @property {boolean} has_total
 *
 * @typedef {string | number | null} Cell
 * @typedef {{kind: "data" | "erased" | "subtotal" | "total", cells: Cell[]}} ReportRow
 *
 * @typedef {object} Report A report as a text table and a workbook show it.
 * @property {string} name
 * @property {Column[]} columns
 * @property {ReportRow[]} rows
 * @property {ReportRow[]} totals
 * @property {string[]} notes
 *
 * @typedef {object} Satellite
 * @property {string} talker NMEA's two letters for the satellite system, such as "GP".
 * @property {number} id
 * @property {?number} elevation_deg
 * @property {?number} azimuth_deg
 * @property {?number} snr_dbhz
 * @property {boolean} used
 *
 * @typedef {object} Source A port that the collector reads, and the receiver on it.
 * @property {string} vehicle
 * @property {string} port
 * @property {?string} device
 * @property {"disconnected" | "searching" | "nmea" | "pc" | "pulling"} mode "pc" is the handset's
 *   binary protocol, and "pulling" means that its stored records are being copied.
 * @property {?number} baud
 * @property {boolean} receiving
 * @property {?string} problem
 * @property {?{time: string, age_s: number, lat: number, lon: number}} last_fix
 * @property {Satellite[]} satellites
 * @property {number} sentences
 * @property {number} undated How many fixes cannot be stored, since the receiver sends no date.
 * @property {Record<string, number>} rejected How many sentences were rejected, by reason.
 * @property {?{time: ?string, failure: ?string}} last_pull
 * @property {?string} progress
 *
 * @typedef {object} Status What `trackbox status --json` prints.
 * @property {boolean} running
 * @property {Source[]} sources
 * @property {number} buffered How many fixes wait to be written.
 * @property {number} dropped How many fixes were lost because the buffer was full.
 * @property {number} [dropped_waypoints] How many waypoints were lost in that way.
 * @property {?string} storage_problem
 * @property {Record<string, string>} problems
 * @property {string[]} risks The keys of `problems` that endanger data.
 * @property {?{total_bytes: number, free_bytes: number, days_left: ?number}} disk
 * @property {string} database
 * @property {number} file_bytes
 * @property {number} fixes
 * @property {{path: string, time: string, files: ?number}[]} exports
 * @property {{server: string, backlog: number, last_success: ?string}[]} sync
 * @property {{name: string, backlog: number, set_aside: number, skipped: number,
 *   last_time: ?string}[]} forward
 *
 * @typedef {object} SyncedBox Only `vehicles` is known of a box with an early release.
 * @property {?string} id
 * @property {?string} name
 * @property {?string} version
 * @property {?string} last_sync
 * @property {string[]} vehicles
 *
 * @typedef {object} ServerStatus The status of a PostGIS server, to which boxes sync.
 * @property {string} server
 * @property {SyncedBox[]} boxes Beginning with the one whose last sync is longest ago.
 * @property {Record<string, string>} problems
 *
 * @typedef {object} RoadTile Places are in units of the tile; see road_tiles.rs.
 * @property {{class: string, name: string, line: [number, number][]}[]} roads
 * @property {{name: string, radius_m: number, at: [number, number]}[]} towns
 *
 * @typedef {[number, number]} LonLat
 * @typedef {{type: "Point", coordinates: LonLat}
 *   | {type: "Polygon", coordinates: LonLat[][]}
 *   | {type: "MultiPolygon", coordinates: LonLat[][][]}} Geometry
 * @typedef {{geometry: ?Geometry, properties: {name: ?string}}} Place A zone or a waypoint.
 */

/**
 * @template Body
 * @typedef {object} Reply
 * @property {Body} body
 * @property {number} bytes About how much the request and its reply took on the network.
 * @property {string} time By the server's clock.
 * @property {?string} etag Names the version of `body`.
 */

/** The server may take 20 seconds to find a thread for a request, and 20 more to answer it. */
const TIMEOUT_MS = 45_000;
/** About what the headers of a request and its reply take together. */
const HEADER_BYTES = 1185;
const NOT_MODIFIED = 304;
const UNAUTHORIZED = 401;

/**
 * Stands for the release, the time zone and the units of the server that answered first.
 * @type {string | null | undefined}
 */
let firstSetup;

/**
 * Loads the page anew if the server has changed its setup. Otherwise kilometres might be shown
 * under the title "miles", or a day in the wrong time zone.
 * @param {?Response} response
 */
function requireSameSetup(response) {
  const setup = response?.headers.get("Trackbox-Setup");
  firstSetup ??= setup;
  if (!setup || setup === firstSetup) return;
  location.reload();
  throw new Error("The server's settings have changed. The page is loading again.");
}

/**
 * @param {string} path
 * @param {Record<string, string> | string[][]} parameters
 */
export function urlWith(path, parameters) {
  return `${path}?${new URLSearchParams(parameters)}`;
}

/**
 * Fetches JSON. If the request fails, throws an error whose message is meant for the user.
 * @param {string} path
 * @param {?Reply<any>} [previous] The last reply from this path. If the server has nothing new, it
 *   sends no body, and the result has the very `body` of this one.
 * @returns {Promise<Reply<any>>}
 */
async function get(path, previous) {
  // With this header a 401 has no Basic challenge, which would open the browser's own dialog.
  const headers = new Headers({ "X-Requested-With": "trackbox" });
  if (previous?.etag) headers.set("If-None-Match", previous.etag);
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const response = await fetch(path, { headers, signal }).catch(() => null);
  requireSameSetup(response);
  if (previous && response?.status === NOT_MODIFIED) return { ...previous, bytes: HEADER_BYTES };
  // The session has ended. Reloading shows the sign-in form.
  if (response?.status === UNAUTHORIZED) location.reload();
  const body = await response?.json().catch(() => null);
  if (!response?.ok || !body) {
    if (body?.description) throw new Error(`The server says: ${body.description}`);
    throw new Error("The server does not answer. What you see may be out of date.");
  }
  return {
    body,
    bytes: HEADER_BYTES + Number(response.headers.get("Content-Length")),
    time: response.headers.get("Date") ?? new Date().toISOString(),
    etag: response.headers.get("ETag"),
  };
}

/** @returns {Promise<Reply<Setup>>} */
export const getSetup = () => get("setup");

/** @returns {Promise<Reply<Status | ServerStatus>>} */
export const getStatus = () => get("status");

/** @type {(previous: ?Reply<unknown>) => Promise<Reply<{events: FleetEvent[]}>>} */
export const getEvents = (previous) => get("events", previous);

/** @type {(previous: ?Reply<unknown>) => Promise<Reply<{zones: Place[], waypoints: Place[]}>>} */
export const getPlaces = (previous) => get("places", previous);

/** @type {(levelXY: string) => Promise<Reply<RoadTile>>} */
export const getRoadTile = (levelXY) => get(`roads/${levelXY}`);

/** @type {(url: string) => Promise<Reply<Report>>} */
export const getReport = (url) => get(url);

/**
 * The fleet as it is now. Only what differs from `known` is fetched.
 * @param {?Fleet} known
 * @returns {Promise<Reply<Fleet>>}
 */
export async function getFleet(known) {
  const reply = await get(urlWith("vehicles/changes", { since: known?.cursor ?? "" }));
  /** @type {Fleet & {is_complete: boolean}} */
  const { now, cursor, correction, is_complete, vehicles: changes } = reply.body;
  const kept = is_complete ? [] : (known?.vehicles ?? []);
  const byName = new Map(kept.map((row) => [row.vehicle, row]));
  for (const change of changes) {
    byName.set(change.vehicle, { ...byName.get(change.vehicle), ...change });
  }
  const vehicles = [...byName.values()].sort((one, other) =>
    naturalOrder(one.vehicle, other.vehicle),
  );
  return { ...reply, body: { now, cursor, correction, vehicles } };
}

/**
 * A vehicle's day. Of its track, only what `known` lacks is fetched.
 * @param {string} vehicle
 * @param {string} date
 * @param {Day} [known] The same day, as it was fetched before.
 * @returns {Promise<Reply<Day>>}
 */
export async function getDay(vehicle, date, known) {
  /** @type {Reply<Day>} */
  const reply = await get(urlWith("day", { vehicle, date, since: known?.route_cursor ?? "" }));
  const { route, route_kept: kept } = reply.body;
  if (known) {
    route.ms = known.route.ms.slice(0, kept).concat(route.ms);
    route.lon_e6 = known.route.lon_e6.slice(0, kept).concat(route.lon_e6);
    route.lat_e6 = known.route.lat_e6.slice(0, kept).concat(route.lat_e6);
    route.kmh = known.route.kmh.slice(0, kept).concat(route.kmh);
  }
  return reply;
}

/**
 * @param {Choice} choice
 * @param {string} format
 */
export function reportUrl({ report, range, vehicles, zone, kind }, format) {
  const parameters = [
    ...(report.filters.includes("period") ? Object.entries(range) : []),
    ...vehicles.map((vehicle) => ["vehicle", vehicle]),
    ...(zone ? [["zone", zone]] : []),
    ...(kind ? [["kind", kind]] : []),
    ["format", format],
  ];
  return urlWith(`reports/${report.name}`, parameters);
}
