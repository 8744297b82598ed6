// The side panel for one vehicle and one day.

/** @import {Day} from "./api.js" */
/** @import {VehicleView} from "./vehicle.js" */
/** @import {DayView} from "./timeline.js" */
import { urlWith } from "./api.js";
import { figures, html, icon } from "./dom.js";
import { joinParts, duration, distance, longDate, speed, zoneName } from "./format.js";
import { mileage, timeline } from "./timeline.js";
import { STATES } from "./vehicle.js";
import { currentView, linkTo } from "./view.js";

const DOWNLOADS = [
  { format: "xlsx", name: "Workbook", title: "Trips, stops and events, for a spreadsheet" },
  { format: "gpx", name: "GPX", title: "The track, for a GPS app" },
  { format: "geojson", name: "GeoJSON", title: "Trips, stops and events, for a GIS" },
];

/**
 * The vehicle's name and state, beside a button that leads back to the list that the user came from.
 * @param {string} name
 * @param {string} backLink
 * @param {VehicleView} [vehicleView]
 */
function heading(name, backLink, vehicleView) {
  const look = vehicleView && STATES[vehicleView.state];
  return html(
    `div.row.day-head.${look?.tone ?? "plain"}`,
    {},
    html("a.button.square", { href: backLink, "aria-label": "Back", title: "Back" }, icon("left")),
    html(
      "div.grow",
      {},
      html("h1", { tabindex: -1 }, html("bdi", {}, name)),
      html(
        "p.quiet",
        {},
        vehicleView ? `Last fix ${vehicleView.age ?? "just now"}` : "This vehicle has no position",
      ),
    ),
    look && html("span.pill", {}, look.label),
  );
}

/**
 * A date field, between arrows to the nearest days that have fixes.
 * @param {string} vehicle
 * @param {string} date
 * @param {Day} [day]
 */
function dayPicker(vehicle, date, day) {
  /** @type {(date: ?string | undefined, label: string, side: string) => Element} */
  const arrow = (date, label, side) =>
    html(
      "a.button.square",
      {
        // With no day to go to, the arrow links to the current view, so that it keeps
        // the keyboard's focus.
        href: linkTo(date ? { vehicle, date } : currentView()),
        "aria-disabled": !date && "true",
        "aria-label": label,
        title: label,
      },
      icon(side),
    );
  return html(
    "div.row.day-picker",
    {},
    arrow(day?.previous, "Previous day with fixes", "left"),
    html("input", { id: "date", type: "date", value: date, required: true, "aria-label": "Day" }),
    arrow(day?.next, "Next day with fixes", "right"),
  );
}

/**
 * The day's totals. As in the reports, a trip counts on the day on which it starts.
 * @param {Day} day
 */
function totals(day) {
  const trips = day.trips.filter((trip) => trip.start_time >= day.from);
  const topMps = Math.max(0, ...trips.map((trip) => trip.max_speed_mps ?? 0));
  return figures({
    Distance: distance(trips.reduce((sum, trip) => sum + mileage(trip), 0)),
    Driving: duration(trips.reduce((sum, trip) => sum + trip.duration_s, 0)),
    Trips: `${trips.length}`,
    "Top speed": topMps ? speed(topMps) : "–",
  });
}

/**
 * @param {{vehicle: string, date: string, vehicleView?: VehicleView, backLink: string}} selected
 * @param {?{day: Day, dayView: DayView}} loaded Null until the day has been fetched.
 */
export function dayPage({ vehicle, date, vehicleView, backLink }, loaded) {
  const top = [heading(vehicle, backLink, vehicleView), dayPicker(vehicle, date, loaded?.day)];
  if (!loaded) return top;
  const { day, dayView } = loaded;
  if (!dayView.entries.length && !dayView.track.points.length) {
    return [...top, html("p.empty", {}, `Nothing was logged on ${longDate(day.from)}.`)];
  }
  const downloads = DOWNLOADS.map(({ format, name, title }) => {
    const link = { href: urlWith("download", { vehicle, date, format }), download: "", title };
    return html("a.button", link, icon("download"), name);
  });
  return [
    ...top,
    totals(day),
    html("div.downloads", { role: "group", "aria-label": "Download this day" }, ...downloads),
    html("h2.quiet", {}, joinParts(longDate(day.from), zoneName())),
    dayView.entries.length
      ? timeline(dayView, linkTo({ vehicle, date }))
      : html("p.empty", {}, "There are fixes, but too few for a trip or a stop."),
  ];
}
