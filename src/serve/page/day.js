// The page of one vehicle and one day.

/** @import {Day} from "./api.js" */
/** @import {Sighting} from "./fleet.js" */
/** @import {Journey} from "./overlay.js" */
import { address } from "./api.js";
import { html, icon } from "./dom.js";
import { mileage, timeline } from "./timeline.js";
import { currentView, linkTo } from "./view.js";
import { dotted, duration, kilometres, longDate, speed, zoneName } from "./words.js";

const DOWNLOADS = [
  { format: "xlsx", name: "Workbook", title: "Trips, stops and events, for a spreadsheet" },
  { format: "gpx", name: "GPX", title: "The track, for a GPS app" },
  { format: "geojson", name: "GeoJSON", title: "Trips, stops and events, for a GIS" },
];

/**
 * @param {string} name
 * @param {Sighting} [sighting]
 */
function heading(name, sighting) {
  return html(
    `div.row.${sighting?.tone ?? "plain"}`,
    {},
    html("a.button.square", { href: "#", "aria-label": "All vehicles" }, icon("left")),
    html(
      "div.grow",
      {},
      html("h1", { tabindex: -1 }, html("bdi", {}, name)),
      html("p.quiet", {}, sighting?.lastFix ?? "This vehicle has no position"),
    ),
    sighting && html("span.pill", {}, sighting.state),
  );
}

/**
 * @param {string} vehicle
 * @param {string} date
 * @param {Day} [day]
 */
function dayPicker(vehicle, date, day) {
  /** @type {(date: ?string | undefined, label: string, side: string) => Element} */
  const step = (date, label, side) =>
    html(
      "a.button.square",
      {
        // It stays a link while it leads nowhere, so that it keeps the keyboard's focus.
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
    step(day?.previous, "Previous day with fixes", "left"),
    html("input", { id: "date", type: "date", value: date, required: true, "aria-label": "Day" }),
    step(day?.next, "Next day with fixes", "right"),
  );
}

/**
 * As in the reports, a trip counts on the day on which it starts.
 * @param {Day} day
 */
function figures(day) {
  const trips = day.trips.filter((trip) => trip.start_time >= day.from);
  const top = Math.max(0, ...trips.map((trip) => trip.max_speed_mps ?? 0));
  const all = {
    Distance: kilometres(trips.reduce((sum, trip) => sum + mileage(trip), 0)),
    Driving: duration(trips.reduce((sum, trip) => sum + trip.duration_s, 0)),
    Trips: `${trips.length}`,
    "Top speed": top ? speed(top) : "–",
  };
  return html(
    "dl.figures",
    {},
    ...Object.entries(all).map(([name, figure]) => {
      return html("div", {}, html("dt.quiet", {}, name), html("dd", {}, figure));
    }),
  );
}

/**
 * @param {{vehicle: string, date: string, sighting?: Sighting}} whose
 * @param {?{day: Day, journey: Journey}} loaded
 */
export function dayPage({ vehicle, date, sighting }, loaded) {
  const top = [heading(vehicle, sighting), dayPicker(vehicle, date, loaded?.day)];
  if (!loaded) return top;
  const { day, journey } = loaded;
  if (!journey.entries.length && !journey.route.steps.length) {
    return [...top, html("p.empty", {}, `Nothing was logged on ${longDate(day.from)}.`)];
  }
  const downloads = DOWNLOADS.map(({ format, name, title }) => {
    const link = { href: address("download", { vehicle, date, format }), download: "", title };
    return html("a.button", link, icon("download"), name);
  });
  return [
    ...top,
    figures(day),
    html("div.downloads", { role: "group", "aria-label": "Download this day" }, ...downloads),
    html("h2.quiet", {}, dotted(longDate(day.from), zoneName())),
    journey.entries.length
      ? timeline(journey, linkTo({ vehicle, date }))
      : html("p.empty", {}, "There are fixes, but too few for a trip or a stop."),
  ];
}
