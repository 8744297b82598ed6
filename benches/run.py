"""Measures trackbox beside GPSBabel and ogr2ogr, and prints a table in Markdown.

Needs gpsbabel, gdal-bin, osmium-tool, python3-qgis and time, 6 GB of temporary files, and an hour.
"""

import argparse
import gzip
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from drive import bursts, rows
from measure import (
    PROJECT,
    TRACKBOX,
    Cost,
    collector,
    count_fixes,
    medians,
    report,
    run,
    wait_until,
)
from office import office, sql
from page_traffic import page_traffic
from roads import roads_at_size
from serving import serve
from wear import parked, steady

SMALL, LARGE = 259_200, 2_592_000

PEER_IMPORT = """gpsbabel -t -i nmea -f small.nmea -o unicsv,utc=0 -F peer.csv &&
    ogr2ogr -f SQLite -dsco SPATIALITE=YES -dsco INIT_WITH_EPSG=NO -gt unlimited \
    -a_srs EPSG:4326 -oo X_POSSIBLE_NAMES=Longitude -oo Y_POSSIBLE_NAMES=Latitude \
    -oo KEEP_GEOM_COLUMNS=NO -oo AUTODETECT_TYPE=YES -nln fixes peer.sqlite peer.csv"""
PEER_CSV = """ogr2ogr -f SQLite -dsco SPATIALITE=YES -dsco INIT_WITH_EPSG=NO -gt unlimited \
    -a_srs EPSG:4326 -oo X_POSSIBLE_NAMES=lon -oo Y_POSSIBLE_NAMES=lat \
    -oo KEEP_GEOM_COLUMNS=NO -oo AUTODETECT_TYPE=YES -nln fixes peer.sqlite large.csv"""
PEER_EXPORT = "ogr2ogr -f GeoJSON -lco RFC7946=YES peer.geojson peer.sqlite fixes"


def log(name: str) -> str:
    """`small` is the first tenth of `large`, and `later` follows both."""
    first, length = {"small": (0, SMALL), "large": (0, LARGE), "later": (LARGE, SMALL)}[name]
    if not Path(f"{name}.nmea").exists():
        with open(f"{name}.nmea", "w", newline="") as file:
            file.writelines(islice(bursts(first), length))
    return f"{name}.nmea"


def importing(name: str) -> tuple[str, str]:
    return f"rm -f {name}.sqlite", f"trackbox import {log(name)} --db {name}.sqlite"


def exporting(name: str, flags: str = "") -> tuple[str, str]:
    return "rm -f out.geojson", f"trackbox export fixes --db {name}.sqlite -o out.geojson {flags}"


def against(ours: Cost, theirs: Cost) -> tuple[str, float]:
    """Both times, and their ratio as a reader would work it out from those."""
    first, second = round(ours.seconds, 2), round(theirs.seconds, 2)
    return f"{first:.2f} s against {second:.2f} s", second / first


def peers() -> None:
    ours, theirs = medians(9, importing("small"), ("rm -f peer.sqlite", PEER_IMPORT))
    times, ratio = against(ours, theirs)
    figure = f"{times}: {ratio:.1f} times as fast"
    report("import 259,200 fixes, beside GPSBabel + ogr2ogr", figure, "12 times", ratio >= 12)
    size, peer_size = (os.path.getsize(f"{name}.sqlite") / SMALL for name in ["small", "peer"])
    figure = f"{size:.1f} bytes a fix; ogr2ogr {peer_size:.0f}"
    report("file size after that import", figure, "260", size <= 260)

    ours, theirs = medians(9, exporting("small"), ("rm -f peer.geojson", PEER_EXPORT))
    times, ratio = against(ours, theirs)
    figure = f"{times}: {ratio:.1f} times as fast"
    report("export them to GeoJSON, beside ogr2ogr", figure, "16 times", ratio >= 16)


def table() -> None:
    with open("large.csv", "w") as file:
        file.write("time,lat,lon,elevation,speed,course\n")
        file.writelines(islice(rows(), LARGE))
    job = "rm -f table.sqlite", "trackbox import large.csv --db table.sqlite"
    ours, theirs = medians(3, job, ("rm -f peer.sqlite", PEER_CSV))
    ratio = theirs.seconds / ours.seconds
    figure = f"{ours.seconds:.1f} s against {theirs.seconds:.0f} s: {ratio:.1f} times as fast"
    is_met = ratio >= 5 and ours.megabytes < 100 and count_fixes("table.sqlite") == LARGE
    work = "import a CSV of 2.6 million rows, beside ogr2ogr"
    report(work, f"{figure}; {ours.megabytes:.0f} MB", "5 times, 100 MB", is_met)


def scale() -> None:
    jobs: dict[str, Callable[[str], tuple[str, str]]] = {"import": importing, "export": exporting}
    for work, job in jobs.items():
        small, large = medians(3, job("small"), job("large"))
        figure = f"{against(large, small)[0]} for a tenth of them; in {large.megabytes:.0f} MB"
        is_met = large.seconds <= 12 * small.seconds and large.megabytes < 100
        report(f"{work} 2.6 million fixes", figure, "12 times, 100 MB", is_met)

    adding = "cp large.sqlite more.sqlite", f"trackbox import {log('later')} --db more.sqlite"
    small, large = medians(3, importing("small"), adding)
    ratio = large.seconds / small.seconds
    figure = f"{against(large, small)[0]} into a new file"
    report("import 259,200 into a file of 2.6 million", figure, "2 times", ratio <= 2)

    def compare(work: str, small: float, large: float) -> None:
        figure = f"{small * 1000:.0f} ms on the small file, {large * 1000:.0f} ms on the large"
        report(work, figure, "2 times", large <= 2 * small)

    # The van comes back home again and again, so a box there would hold more in the larger file.
    far = run(
        "trackbox export fixes --db small.sqlite --format geojsonl --from 2026-01-06T10:20"
        " --to 2026-01-06T10:20"
    )
    lon, lat = json.loads(far.output)["geometry"]["coordinates"]
    box = f"--bbox {lon - 0.003},{lat - 0.002},{lon + 0.003},{lat + 0.002}"
    hour = "--from 2026-01-06T10:00 --to 2026-01-06T11:00"
    for work, flags in [("one hour", hour), ("a box of 400 m", box)]:
        costs = medians(9, exporting("small", flags), exporting("large", flags))
        counts = " and ".join(cost.output.split()[1] for cost in costs)
        compare(f"export {work} ({counts} fixes)", *(cost.seconds for cost in costs))
    files = ["small.sqlite", "large.sqlite"]
    costs = medians(9, *(("true", f"trackbox status --db {file} | grep fixes") for file in files))
    compare("`status`", *(cost.seconds for cost in costs))

    def start(file: str) -> float:
        with collector(file) as running:
            return running.start_seconds

    compare("start of `run`", *(sorted(start(file) for _ in range(9))[4] for file in files))


def pull() -> None:
    simulate = [TRACKBOX, "simulate", "-q", "--mode", "pc", "--paced", "--trace-points", "1500"]
    with subprocess.Popen([*simulate, "--link", "port"], stdout=subprocess.DEVNULL) as handset:
        wait_until(Path("port").exists)
        cost = run("trackbox handset pull --port port --db pull.sqlite --capture wire.txt")
        handset.terminate()
    lines = (line for line in Path("wire.txt").read_text().splitlines() if line[0] != "#")
    share = sum(len(line.split("|")[0].split()) - 2 for line in lines) / 3840 / cost.seconds
    figure = f"{1500 / cost.seconds:.0f} points a second: {share:.0%} of the wire's limit"
    report("pull from the paced simulator", figure, "90%", share >= 0.9)


def month() -> None:
    with open(log("large"), "rb") as file, collector("month.sqlite") as running:
        memory = []
        for _ in range(10):
            for _ in range(200):
                running.feeds[0].sendall(file.read(os.path.getsize(file.name) // 2000 + 1))
                time.sleep(0.04)
            memory.append(running.resident_mb())
        is_whole = wait_until(lambda: count_fixes("month.sqlite") == LARGE)
    figure = f"{memory[0]:.1f} MB resident after 3 days, {memory[-1]:.1f} MB after 30"
    is_met = is_whole and max(memory) < 15 and memory[-1] < 1.1 * memory[1]
    report("collector fed a month at full speed", figure, "15 MB, flat", is_met)
    size = os.path.getsize("month.sqlite") / LARGE
    report("file size after that month", f"{size:.0f} bytes a fix", "260", size <= 260)


def fleet() -> None:
    ticks, largest_log = 1200, 0
    streams = [[b.encode() for b in islice(bursts(0, 10, seed), ticks)] for seed in range(100)]
    reading = f"while {TRACKBOX} export fixes --db fleet.sqlite >/dev/null; do :; done"
    with collector("fleet.sqlite", 100) as running, subprocess.Popen(reading, shell=True) as reader:
        start = time.monotonic()
        for tick in range(ticks):
            for feed, stream in zip(running.feeds, streams):
                feed.sendall(stream[tick])
            largest_log = max(largest_log, os.path.getsize("fleet.sqlite-wal"))
            time.sleep(max(0, start + (tick + 1) / 10 - time.monotonic()))
        wait_until(lambda: count_fixes("fleet.sqlite") == 100 * ticks, 10)
        load = running.cpu_seconds() / (time.monotonic() - start)
        reader.kill()
    lost = 100 * ticks - count_fixes("fleet.sqlite")
    figure = f"{lost} of {100 * ticks:,} lost; log at most {largest_log / 1e6:.0f} MB"
    work = "100 sources at 10 Hz, with exports back to back"
    report(work, f"{figure}; {load:.0%} of a core", "none lost", lost == 0 and largest_log < 64e6)


def limits() -> None:
    burst = next(bursts())
    Path("zeros.gz").write_bytes(gzip.compress(bytes(1 << 24)))
    Path("same.gz").write_bytes(gzip.compress(burst.encode() * 100_000))
    Path("undated").write_text(burst.splitlines()[0])
    gigabyte = "head -c 1G /dev/zero | tr '\\0'"
    point = "<trkpt lat='1' lon='2'/>"
    costs = []
    for what, source in {
        "a gigabyte with no line end": f"{gigabyte} x",
        "a gigabyte of `$`": f"{gigabyte} '$'",
        "an endless gzip of NUL": "while cat zeros.gz; do :; done",
        "an endless gzip of one fix": "while cat same.gz; do :; done",
        "endless fixes with no date": 'yes "$(cat undated)"',
        "GPX with an endless text": f"echo '<gpx><name>'; {gigabyte} x",
        "GPX nested without end": "echo '<gpx>'; yes '<a>'",
        "GPX with an endless track": f"echo '<gpx><trk><trkseg>'; yes \"{point}\"",
        "CSV with an endless cell": f"echo 'time,lat,lon'; echo '\"'; {gigabyte} x",
        "KML with an endless track": "echo '<kml><Placemark><Track>'; yes '<coord>1 2</coord>'",
        "JSON with an endless record": "echo '[{\"lat\": ['; yes '1,'",
        "JSON nested without end": "yes '{\"a\":'",
        "endless GeoJSON": "echo '{\"coordinates\": ['; yes '[1, 2],'",
    }.items():
        capped = "ulimit -d 400000; timeout 60 trackbox import - --db limits.sqlite"
        cost = run(f"({source}) 2>/dev/null | ({capped})", may_fail=True)
        if cost.code != 1 or "error: cannot import" not in cost.output:
            raise SystemExit(f"{what} was not refused:\n{cost.output}")
        costs.append(cost)
    seconds, megabytes = max(cost.seconds for cost in costs), max(cost.megabytes for cost in costs)
    figure = f"each refused within {seconds:.1f} s and {megabytes:.0f} MB"
    report(f"import {len(costs)} kinds of endless or senseless input", figure)


def merge() -> None:
    day = LARGE // 30
    for name, first, length in [("earlier", 0, LARGE - day), ("last", LARGE - day, day)]:
        with open(f"{name}.nmea", "w", newline="") as file:
            file.writelines(islice(bursts(first), length))
    merging = "trackbox merge box.sqlite --db office.sqlite"
    run("trackbox import earlier.nmea --db box.sqlite")
    first_merge = run(merging).seconds
    run("trackbox import last.nmea --db box.sqlite")
    next_merge, idle = run(merging).seconds, run(merging).seconds
    figure = f"{next_merge:.2f} s against {first_merge:.1f} s; {idle:.2f} s with nothing new"
    is_met = next_merge <= first_merge / 10 and count_fixes("office.sqlite") == LARGE
    report("merge one new day, beside the 29 before it", figure, "a tenth", is_met)


def corrections() -> None:
    run(f"rm -f fixed.sqlite; trackbox import {log('large')} --vehicle old --db fixed.sqlite")
    hour = "--from 2026-01-06T10:00 --to 2026-01-06T11:00"
    for work, command in [
        ("erase an hour from 2.6 million fixes", f"erase --vehicle old {hour} --yes"),
        ("rename a vehicle of 2.6 million fixes", "vehicle rename old new"),
        ("compact a file of 2.6 million fixes", "db compact"),
    ]:
        report(work, f"{run(f'trackbox {command} --db fixed.sqlite').seconds:.0f} s")


def qgis() -> None:
    seconds = float(run(f"/usr/bin/python3 -B {PROJECT}/benches/depot.py").output.split()[-1])
    work = "QGIS draws a depot in which a million fixes lie"
    report(work, f"{seconds:.2f} s of processor time", "1 s", seconds < 1)


def roads() -> None:
    roads_at_size(log("small"))


def sync(url: str) -> None:
    run(importing("small")[1])
    run(f"trackbox sync --db small.sqlite --to {url}")
    empty = f"ogrinfo -q PG:{url} -sql 'TRUNCATE fixes; DROP TABLE IF EXISTS peer'"
    ours, theirs = medians(
        7,
        (empty, f"trackbox sync --db small.sqlite --to {url} --again"),
        (empty, f"ogr2ogr -f PostgreSQL PG:{url} small.sqlite fixes -nln peer"),
    )
    ratio = theirs.seconds / ours.seconds
    figure = f"{SMALL / ours.seconds:,.0f} fixes a second against {SMALL / theirs.seconds:,.0f}"
    figure += f": {ratio:.2f} times as fast"
    report("sync to PostGIS, beside ogr2ogr", figure, "1.3 times", ratio >= 1.3)


def minutes(url: str) -> None:
    """What the server spends on a minute of driving. It needs PostgreSQL 14 or later."""
    count = 100
    active_ms = "SELECT active_time FROM pg_stat_database WHERE datname = current_database()"
    before_ms = float(sql(url, active_ms))
    driving = bursts(0)
    for _ in range(count):
        Path("minute.nmea").write_text("".join(islice(driving, 60)), newline="")
        run("trackbox import minute.nmea --vehicle minutes --db minutes.sqlite")
        run(f"trackbox sync --db minutes.sqlite --to {url}")
    each_ms = (float(sql(url, active_ms)) - before_ms) / count
    report("the server's time for a minute at 1 Hz, on a new connection", f"{each_ms:.0f} ms")


def main() -> None:
    parts: list[Callable[[], None]] = [peers, table, scale, pull, steady, parked, month, fleet]
    parts += [limits, merge, corrections, qgis, serve, page_traffic, roads]
    server_parts: list[Callable[[str], None]] = [sync, minutes, office]
    names = [part.__name__ for part in parts] + [part.__name__ for part in server_parts]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=names, default=names)
    parser.add_argument("--postgres", metavar="URL", help="an empty PostGIS database to fill")
    arguments = parser.parse_args()
    subprocess.run(["cargo", "build", "--release", "--locked"], cwd=PROJECT, check=True)
    print("| work | result |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for part in parts:
            if part.__name__ in arguments.only:
                part()
        for server_part in server_parts:
            if arguments.postgres and server_part.__name__ in arguments.only:
                server_part(arguments.postgres)


if __name__ == "__main__":
    main()
