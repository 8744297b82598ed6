"""Measures `roads import` on made-up networks, and what roads cost the collector and an import.

It needs osmium, 2 GB in the temporary folder, and some ten minutes.
"""

import math
import os
import shutil
import sqlite3
import subprocess
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from pathlib import Path

from drive import HOME, METRES_PER_DEGREE, START, bursts, line
from measure import collector, count_fixes, medians, report, run, wait_until

BLOCK_M = 100
FIXES, INTERVAL_S, SPEED_MPS = 1500, 300, 12


def degrees(east_m: float, north_m: float) -> tuple[float, float]:
    east_degree_m = METRES_PER_DEGREE * math.cos(math.radians(HOME[0]))
    return HOME[0] + north_m / METRES_PER_DEGREE, HOME[1] + east_m / east_degree_m


def network(ways: int) -> Iterator[str]:
    """A grid of streets around the van's home, in osmium's format OPL.

    Each way is one block long, and has four nodes. Every tenth street is a main road, and each
    junction has an address.
    """
    side = math.isqrt(ways // 2)
    thirds = [BLOCK_M * (third / 3 - side / 2) for third in range(3 * side + 3)]
    lats = [f"y{degrees(0, metres)[0]:.7f}\n" for metres in thirds]
    lons = [f"x{degrees(metres, 0)[1]:.7f}" for metres in thirds]

    def junction(row: int, column: int) -> int:
        return 5 * (row * (side + 1) + column) + 1

    for row in range(side + 1):
        for column in range(side + 1):
            n, x, y = junction(row, column), 3 * column, 3 * row
            yield (
                f"n{n} Taddr:housenumber={column},addr:street=Street{row} {lons[x]} {lats[y]}"
                f"n{n + 1} {lons[x + 1]} {lats[y]}n{n + 2} {lons[x + 2]} {lats[y]}"
                f"n{n + 3} {lons[x]} {lats[y + 1]}n{n + 4} {lons[x]} {lats[y + 2]}"
            )
    kinds = ["Thighway=secondary", *["Thighway=residential"] * 9]
    for row in range(side):
        for column in range(side):
            n, north = junction(row, column), junction(row + 1, column)
            yield (
                f"w{n} {kinds[row % 10]},name=Street{row} Nn{n},n{n + 1},n{n + 2},n{n + 5}\n"
                f"w{n + 1} {kinds[column % 10]},name=Avenue{column} "
                f"Nn{n},n{n + 3},n{n + 4},n{north}\n"
            )


def write_extract(ways: int) -> str:
    name = f"{ways}.osm.pbf"
    convert = ["osmium", "cat", "-F", "opl", "-O", "-o", name]
    with subprocess.Popen(convert, stdin=subprocess.PIPE, text=True) as osmium:
        assert osmium.stdin
        osmium.stdin.writelines(network(ways))
    return name


def sparse_drive() -> Iterator[str]:
    """A fix every five minutes, on a circle of 30 km. So each leads into new tiles."""
    for number in range(FIXES):
        angle = number * INTERVAL_S * SPEED_MPS / 1.3 / 30_000
        lat, lon = degrees(30_000 * math.cos(angle), 30_000 * math.sin(angle))
        now = START + timedelta(seconds=number * INTERVAL_S)
        place = f"{int(lat):02}{lat % 1 * 60:07.4f},N,{int(lon):03}{lon % 1 * 60:07.4f},E"
        yield line(f"GPRMC,{now:%H%M%S},A,{place},,,{now:%d%m%y},,")


def collector_peak_mb(database: str) -> float:
    with collector(database) as running:
        running.feeds[0].sendall("".join(sparse_drive()).encode())
        assert wait_until(lambda: count_fixes(database) == FIXES)
        assert wait_until(lambda: not is_behind(database), 300)
        return running.figure("status", "VmHWM") * 1024 / 1e6


def is_behind(database: str) -> bool:
    with closing(sqlite3.connect(database)) as connection:
        return bool(connection.execute("SELECT count(*) FROM fleet_pending").fetchone()[0])


def longest_wait_s(roads_file: str | None) -> float:
    """The longest that a live fix waits for its commit, while ten long histories are matched."""
    run("rm -f busy.sqlite*")
    Path("sparse.nmea").write_text("".join(sparse_drive()), newline="")
    for number in range(10):
        run(f"trackbox import sparse.nmea --vehicle old-{number} --db busy.sqlite")
    waits = []
    with collector("busy.sqlite") as running:
        if roads_file:
            os.link(roads_file, "busy.sqlite.roads")
        for count, burst in zip(range(1, 9), bursts()):
            start = time.perf_counter()
            running.feeds[0].sendall(burst.encode())
            assert wait_until(lambda: count_fixes("busy.sqlite") == 10 * FIXES + count)
            waits.append(time.perf_counter() - start)
        assert is_behind("busy.sqlite") or not roads_file
    return max(waits[1:])


def roads_at_size(dense_log: str) -> None:
    without_mb = collector_peak_mb("no-roads.sqlite")
    for ways in [1_000_000, 10_000_000]:
        database = f"{ways}.sqlite"
        cost = run(f"trackbox roads import {write_extract(ways)} --db {database}")
        size_mb = os.path.getsize(f"{database}.roads") / 1e6
        figure = f"{cost.seconds:.1f} s, in {cost.megabytes:.0f} MB; a file of {size_mb:.0f} MB"
        report(f"import {ways:,} ways", figure, "2 GB", cost.megabytes < 2000)
        gain_mb = collector_peak_mb(database) - without_mb
        work = f"the collector's peak memory with {ways:,} ways"
        report(work, f"{gain_mb:.1f} MB more than without roads", "20 MB", gain_mb <= 20)

    shutil.move(f"{database}.roads", "with.sqlite.roads")
    waits = [longest_wait_s(roads_file) for roads_file in ["with.sqlite.roads", None]]
    figure = f"{waits[0]:.2f} s, and {waits[1]:.2f} s without roads"
    report("a live fix's longest wait for its commit, while history is matched", figure)
    without, with_roads = medians(
        15,
        *(
            (f"rm -f {name}.sqlite", f"trackbox import {dense_log} --db {name}.sqlite")
            for name in ["without", "with"]
        ),
    )
    figure = f"{with_roads.seconds:.2f} s with roads, and {without.seconds:.2f} s without"
    report("import a dense log", figure, "a tenth", with_roads.seconds <= 1.1 * without.seconds)
