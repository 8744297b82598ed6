"""A fleet of boxes, and checks that a server shows of it what a file that merges them does."""

import csv
import json
import re
import shutil
from datetime import datetime, timedelta, timezone
from urllib.parse import urlencode
from urllib.request import urlopen

import fleet
from postgres import ENV
from sandbox import LAYERS
from web import MARKUP, fixes, import_fixes, serve

REPORTS = "vehicles trips stops days months zones events".split()
DAYS = 2
ODD_NAME = MARKUP + " \\北"
# They differ between any two databases.
LOCAL_COLUMNS = {"id", "route_id", "trace_id", "waypoint_id", "colour"}


def fill(office, demo):
    """Makes a file for each box, merges them into the office's, and returns their names.

    All boxes have the same zones. One has erased an hour, one has renamed its vehicle, one crosses
    the antimeridian, and one has a handset's records.
    """
    zones = [fleet.zone("Depot", 0, 0, 150), fleet.zone("Old town", 2000, 1800, 700)]
    zones.append(demo.run("export", "zones", "-q"))
    demo.run("db", "backup", office.folder / "demo.db")
    for number, van in enumerate(fleet.VANS):
        log = "".join(fleet.log(number, DAYS, step=15))
        office.run("import", "-", f"--db={number}.db", "--vehicle", van, text=log)
    hour = ["--from", "2025-06-09T09:00", "--to", "2025-06-09T10:00"]
    office.run("erase", "--db=0.db", "--vehicle=van-1", *hour, "--yes")
    office.run("vehicle", "rename", "--db=1.db", "van-2", "van-10")

    lately = datetime.now(timezone.utc) - timedelta(minutes=90)
    ferry = [
        ["ferry", f"{fleet.MONDAY + timedelta(seconds=20 * n):%FT%T}Z", -17, lon, 10]
        for n in range(60)
        for lon in [(179.95 + n * 0.0019 + 180) % 360 - 180]
    ]
    import_fixes(
        office,
        fixes(ODD_NAME, lately, 10, 45, mps=10),
        fixes(ODD_NAME, lately + timedelta(minutes=14), 10, 45.08, mps=10),
        fixes("never moved", lately, 1, 45),
        ferry,
    )
    shutil.move(office.database, office.folder / "others.db")
    files = [*(f"{number}.db" for number in range(4)), "others.db", "demo.db"]
    for file in files:
        for zone in zones:
            office.run("import", "-", f"--db={file}", text=zone)
    office.run("merge", *files)
    return files


def sync(office, files, url):
    for file in files:
        office.run("sync", f"--db={file}", "--to", url, env=ENV)


def of_both(office, url, *arguments):
    """What a command prints from the merged file, and from the server."""
    return office.run(*arguments), office.run(*arguments, "--db", url, env=ENV)


def assert_same_reports(office, url):
    selections = [
        [],
        ["--from", "2025-06-09T09:30", "--to", "2025-06-10T08:15", "--tz", "Europe/Rome"],
        ["--vehicle", "van-10", "--vehicle", "van-1", "--vehicle", ODD_NAME],
        ["--zone", "depot"],
    ]
    for report in REPORTS:
        for flags in selections:
            if report == "vehicles" and "--from" in flags:
                continue
            if report in ["days", "months"] and "--zone" in flags:
                continue
            for form in ["json", "table"]:
                ours, theirs = of_both(office, url, "report", report, "--format", form, *flags)
                assert theirs == ours, (report, flags)
                assert "van-1" in ours, (report, flags)


def portable(value):
    """Parsed JSON without what is local to one database."""
    if isinstance(value, dict):
        return {key: portable(it) for key, it in value.items() if key not in LOCAL_COLUMNS}
    return [portable(it) for it in value] if isinstance(value, list) else value


def in_any_order(features):
    return sorted(json.dumps(portable(feature), sort_keys=True) for feature in features)


def assert_same_exports(office, url):
    selections = [
        [],
        ["--vehicle", "van-1", "--vehicle", "simulated-van", "--from", "2025-06-10T08:00"],
        ["--bbox", "7.005,45.001,7.03,45.02", "--to", "2025-06-09"],
        ["--bbox", "179.999,-18,-179.999,-16"],
    ]
    for layer in LAYERS:
        for flags in selections:
            texts = of_both(office, url, "export", layer, "--format=geojsonl", *flags)
            ours, theirs = ([json.loads(line) for line in text.splitlines()] for text in texts)
            assert ours or flags, layer
            assert in_any_order(theirs) == in_any_order(ours), (layer, flags)
            assert len({feature["id"] for feature in theirs}) == len(theirs)
            if layer in ["fixes", "vehicles", "trips", "stops", "events"]:
                assert portable(theirs) == portable(ours), (layer, flags)
    # GPX has more than a layer's own rows: the points of lines, and a break at each erasure.
    for layer in ["routes", "traces", "fixes"]:
        texts = of_both(office, url, "export", layer, "--format=gpx")
        ours, theirs = (sorted(re.split("(?=<trk>|<rte>|</gpx>)", text)) for text in texts)
        assert theirs == ours, layer
    for lines, points, link in [
        ("routes", "route_points", "route_id"),
        ("traces", "trace_points", "trace_id"),
    ]:
        features = json.loads(office.run("export", lines, "--db", url, env=ENV))["features"]
        table = office.run("export", points, "--format=csv", "--db", url, env=ENV)
        links = [int(row[link]) for row in csv.DictReader(table.splitlines())]
        assert {it["id"]: it["properties"]["point_count"] for it in features} == {
            number: links.count(number) for number in set(links)
        }


def get(url, **parameters):
    with urlopen(f"{url}?{urlencode(parameters)}" if parameters else url) as reply:
        return json.load(reply)


def all_pages(url, **parameters):
    page, features = get(url, **parameters), []
    matched = page.get("numberMatched")
    while True:
        features += page["features"]
        following = [link["href"] for link in page["links"] if link["rel"] == "next"]
        if not following:
            assert matched in [None, len(features)]
            assert len({feature["id"] for feature in features}) == len(features)
            return features
        page = get(following[0])


def assert_same_web_replies(office, url):
    ours, theirs = serve(office), serve(office, "--db", url, env=ENV)

    def assert_same(path, keys=None, **parameters):
        replies = [portable(get(address + path, **parameters)) for address in [ours, theirs]]
        for key in keys or replies[0]:
            assert replies[1][key] == replies[0][key], (path, parameters, key)
        return replies[0]

    vehicles = assert_same("vehicles", ["vehicles"])["vehicles"]
    assert len(vehicles) == 8
    for vehicle in vehicles:
        for date in {"2025-06-09", vehicle["last_time"][:10]}:
            assert_same("day", vehicle=vehicle["vehicle"], date=date)
    assert assert_same("day", vehicle="van-1", date="2025-06-09")["erased"]
    assert any("hidden_m" in event for event in assert_same("events")["events"])
    assert_same("reports/months", format="view")
    assert_same("outline", ["first_and_last", "bounds"])
    places = [get(address + "places") for address in [ours, theirs]]
    for layer in ["zones", "waypoints"]:
        assert in_any_order(places[1][layer]) == in_any_order(places[0][layer])

    hour = "2025-06-10T07:00:00Z/2025-06-10T08:00:00Z"
    selections = [{}, {"datetime": hour}, {"vehicle": "van-3", "bbox": "6.9,44.9,6.999,44.999"}]
    for layer in LAYERS:
        path = f"collections/{layer}/items"
        for parameters in selections:
            limit = {"fixes": 9000 if not parameters else 100, "trace_points": 500}.get(layer, 3)
            pages = [all_pages(it + path, limit=limit, **parameters) for it in [ours, theirs]]
            assert in_any_order(pages[1]) == in_any_order(pages[0]), (layer, parameters)
        [first] = get(theirs + path, limit=1)["features"]
        assert get(f"{theirs}{path}/{first['id']}")["geometry"] == first["geometry"]
    for layer in ["stops", "events", "zones"]:
        assert_same(f"collections/{layer}", ["extent"])
