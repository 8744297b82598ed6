"""Times the matching of real drives to roads, beside Valhalla, and prints a table in Markdown.

Run it in an empty folder, in an activated environment that has pyvalhalla:

    python matching.py FOLDER

FOLDER has a folder for each area, with `roads.osm.pbf`, and drives named `drive-N.csv.gz` that have
the columns time, lat and lon. For trackbox, the time is that of a whole process that works out and
stores all trips and addresses. For Valhalla it is only that of its calls, with its tiles loaded.
"""

import csv
import gzip
import json
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from statistics import median

from measure import report, run
from valhalla import Actor, get_config

ROUNDS = 5
Drive = list[dict[str, str]]


def seconds_of(fix: dict[str, str]) -> float:
    return datetime.fromisoformat(fix["time"]).timestamp()


def thinned(path: Path, interval_s: int) -> Drive:
    kept: Drive = []
    with gzip.open(path, "rt") as file:
        for fix in csv.DictReader(file):
            if not kept or seconds_of(fix) - seconds_of(kept[-1]) >= interval_s:
                kept.append(fix)
    return kept


def valhalla_for(area: Path) -> Actor:
    tiles = Path(f"{area.name}-tiles")
    tiles.mkdir()
    Path("valhalla.json").write_text(json.dumps(get_config(tile_extract="", tile_dir=tiles)))
    command = ["valhalla_build_tiles", "-c", "valhalla.json", str(area / "roads.osm.pbf")]
    subprocess.run(command, check=True, capture_output=True)
    return Actor("valhalla.json")


def valhalla_seconds(actor: Actor, drives: list[Drive]) -> float:
    def request(drive: Drive) -> str:
        shape = [
            {"lat": float(fix["lat"]), "lon": float(fix["lon"]), "time": seconds_of(fix)}
            for fix in drive
        ]
        only_lengths = {"attributes": ["edge.length"], "action": "include"}
        options = {"shape_match": "map_snap", "costing": "auto", "filters": only_lengths}
        # By default it does not try to join fixes that are over 2 km apart.
        options["trace_options"] = {"breakage_distance": 10_000}
        return json.dumps({"shape": shape, **options})

    requests = list(map(request, drives))
    start = time.perf_counter()
    for text in requests:
        # It finds no match for some drives.
        with suppress(RuntimeError):
            actor.trace_attributes(text)
    return time.perf_counter() - start


def trackbox_seconds(area: Path, drives: list[Drive]) -> float:
    rows = (
        f"{number},{fix['time']},{fix['lat']},{fix['lon']}\n"
        for number, drive in enumerate(drives)
        for fix in drive
    )
    Path("drives.csv").write_text("vehicle,time,lat,lon\n" + "".join(rows))
    run("rm -f drives.sqlite*; trackbox import drives.csv --db drives.sqlite")
    shutil.copy(f"{area.name}.sqlite.roads", "drives.sqlite.roads")
    return run("trackbox report days --db drives.sqlite").seconds


def main(folder: Path) -> None:
    areas = sorted({path.parent for path in folder.glob("*/drive-*.csv.gz")})
    actors = {area: valhalla_for(area) for area in areas}
    for area in areas:
        run(f"trackbox roads import {area}/roads.osm.pbf --db {area.name}.sqlite")
    print("| work | result |\n|---|---|")
    for interval_s in [30, 300]:
        ours = theirs = fixes = 0.0
        for area in areas:
            drives = [thinned(path, interval_s) for path in sorted(area.glob("drive-*.csv.gz"))]
            times = [
                (trackbox_seconds(area, drives), valhalla_seconds(actors[area], drives))
                for _ in range(ROUNDS)
            ]
            ours += median(seconds for seconds, _ in times)
            theirs += median(seconds for _, seconds in times)
            fixes += sum(map(len, drives))
        figure = f"{fixes / ours:,.0f} fixes a second against {fixes / theirs:,.0f}"
        figure += f": {theirs / ours:.1f} times as fast"
        report(f"match a fix every {interval_s} s", figure, "3 times", theirs >= 3 * ours)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
