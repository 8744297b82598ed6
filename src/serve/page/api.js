// The types of the server's replies, and the functions that fetch them. URLs are relative, so
// the page works under any path prefix.

/**
 * @typedef {object} Setup The reply of `setup`: the settings that the page needs.
 * @property {?{url: string, credit: string, terms: ?string}} tiles The base map, if it is on.
 * @property {string} time_zone
 * @property {boolean} signed_in
 *
 * @typedef {object} Vehicle A vehicle as of its last fix. All times here are ISO 8601.
 * @property {string} vehicle
 * @property {string} colour
 * @property {"moving" | "parked"} state
 * @property {?string} since When it began to move or to stand.
 * @property {?string} zone
 * @property {number} today_m The mileage of today's trips.
 * @property {string} last_time
 * @property {?number} speed_mps
 * @property {?number} course_deg
 * @property {number} lon
 * @property {number} lat
 *
 * @typedef {{now: string, vehicles: Vehicle[]}} Fleet
 *
 * @typedef {object} Trip
 * @property {string} start_time
 * @property {string} end_time
 * @property {number} duration_s
 * @property {number} distance_m
 * @property {number} gap_m The straight distance across losses of signal, on top of `distance_m`.
 * @property {?number} max_speed_mps
 * @property {?string} to_place
 * @property {number} ongoing 1 if the trip has not ended yet, or else 0.
 *
 * @typedef {object} Stop
 * @property {string} start_time
 * @property {string} end_time
 * @property {number} duration_s
 * @property {?string} zone
 * @property {number} ongoing 1 if the stop has not ended yet, or else 0.
 * @property {number} lon
 * @property {number} lat
 *
 * @typedef {object} FleetEvent A row of `events`. The name `Event` is the browser's.
 * @property {string} time
 * @property {?string} end_time
 * @property {string} kind
 * @property {?string} zone
 * @property {?number} speed_mps
 * @property {?number} speed_limit_kmh
 * @property {number} lon
 * @property {number} lat
 *
 * @typedef {object} Day `DayReply` in day.rs, which explains the encoding of the fixes.
 * @property {string} from
 * @property {string} to
 * @property {?string} previous The nearest earlier date that has fixes.
 * @property {?string} next The nearest later date that has fixes.
 * @property {Trip[]} trips
 * @property {Stop[]} stops
 * @property {FleetEvent[]} events
 * @property {{ms: number[], lon_e6: number[], lat_e6: number[], kmh: (?number)[]}} route
 * @property {[string, string][]} erased The periods whose fixes a user has erased.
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
 * @property {number} file_bytes
 * @property {number} fixes
 * @property {{path: string, time: string, files: ?number}[]} exports
 * @property {{server: string, backlog: number, last_success: ?string}[]} sync
 * @property {{name: string, backlog: number, skipped: number, last_time: ?string}[]} forward
 *
 * @typedef {[number, number]} LonLat
 * @typedef {{type: "Point", coordinates: LonLat}
 *   | {type: "Polygon", coordinates: LonLat[][]}
 *   | {type: "MultiPolygon", coordinates: LonLat[][][]}} Geometry
 * @typedef {{geometry: ?Geometry, properties: {name: ?string}}} Place A zone or a waypoint.
 */

const TIMEOUT_MS = 30_000;
/** The most features that the server puts in one page. */
const PAGE_SIZE = 10_000;
/** Further zones or waypoints are not fetched, since a screen could not show them apart. */
const MAX_PAGES = 5;

/**
 * @param {string} path
 * @param {Record<string, string>} parameters
 */
export function urlWith(path, parameters) {
  return `${path}?${new URLSearchParams(parameters)}`;
}

/**
 * Fetches JSON. If the request fails, throws an error whose message is meant for the user.
 * @param {string} path
 * @returns {Promise<any>}
 */
async function get(path) {
  // With this header a 401 has no Basic challenge, which would open the browser's own dialog.
  const headers = { "X-Requested-With": "trackbox" };
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const response = await fetch(path, { headers, signal }).catch(() => null);
  if (response?.ok) return response.json();
  // The session has ended. Reloading shows the sign-in form.
  if (response?.status === 401) location.reload();
  const error = await response?.json().catch(() => null);
  if (error?.description) throw new Error(`The server says: ${error.description}`);
  throw new Error("The server does not answer. What you see may be out of date.");
}

/** @returns {Promise<Setup>} */
export const getSetup = () => get("setup");

/** @returns {Promise<Fleet>} */
export const getFleet = () => get("vehicles");

/** @returns {Promise<Status>} */
export const getStatus = () => get("status");

/** @type {(vehicle: string, date: string) => Promise<Day>} */
export const getDay = (vehicle, date) => get(urlWith("day", { vehicle, date }));

/** @param {"zones" | "waypoints"} layer */
export async function getPlaces(layer) {
  /** @type {Place[]} */
  const places = [];
  let query = `?limit=${PAGE_SIZE}`;
  for (let pages = 0; query && pages < MAX_PAGES; pages++) {
    /** @type {{features: Place[], links: {rel: string, href: string}[]}} */
    const page = await get(`collections/${layer}/items${query}`);
    const next = page.links.find((link) => link.rel === "next");
    places.push(...page.features);
    query = next ? new URL(next.href).search : "";
  }
  return places;
}
