"""What a collector at 1 Hz costs a card: the bytes that it writes, and those that it keeps."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import islice

from drive import bursts
from measure import Collector, collector, count_fixes, report, run, wait_until

DAY = 86_400
WORKING_HOURS = range(8, 16)
THINNING = "parked_interval = '1m'\n"
FINDINGS = """SELECT start_time, end_time, distance_m, gap_m, geom FROM trips
    UNION ALL SELECT start_time, end_time, zone, ongoing, geom FROM stops
    UNION ALL SELECT time, end_time, kind, zone, geom FROM events ORDER BY 1"""


def at_one_hertz(running: Collector, stream: Iterator[str], seconds: int) -> tuple[float, float]:
    """Feeds it in real time. Returns its share of a core, and the MB that it writes an hour."""
    for second, burst in enumerate(islice(stream, 10 + seconds)):
        if second == 10:
            cpu, written = running.cpu_seconds(), running.figure("io", "write_bytes")
        running.feeds[0].sendall(burst.encode())
        time.sleep(1)
    written = running.figure("io", "write_bytes") - written
    return (running.cpu_seconds() - cpu) / seconds, written * 3600 / seconds / 1e6


def steady() -> None:
    with open("day.nmea", "w", newline="") as file:
        file.writelines(islice(bursts(), DAY))
    run("trackbox import day.nmea --db imported.sqlite")
    for made_by, database in [("a collector", "steady.sqlite"), ("an import", "imported.sqlite")]:
        with collector(database) as running:
            # Driving, which writes more than standing, and for long enough to fold the log in.
            load, rate = at_one_hertz(running, bursts(DAY), 400)
            memory = running.resident_mb()
        figure = f"{memory:.1f} MB resident, {load:.2%} of a core, {rate:.0f} MB written an hour"
        is_met = memory < 15 and load < 0.005 and rate <= 45
        work = f"collector at 1 Hz, on a file that {made_by} created"
        report(work, figure, "15 MB, 0.5%, 45 MB", is_met)


def ask(database: str, sql: str) -> list[tuple[object, ...]]:
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute(sql).fetchall()


def parked() -> None:
    """A box that is always on, for three days and into the fourth night."""
    findings: list[object] = []
    days, is_through = 3, "SELECT 1 FROM vehicles WHERE last_time > '2026-01-07T23:55'"
    for how, settings in [("as by default", ""), ("with `parked_interval` at 1m", THINNING)]:
        database, stream = f"parked-{len(findings)}.sqlite", bursts(hours=WORKING_HOURS)
        with collector(database, more=settings) as running:
            for burst in islice(stream, days * DAY):
                running.feeds[0].sendall(burst.encode())
            wait_until(lambda: bool(ask(database, is_through)))
            # Or megabytes of those three days would be folded in during the measurement.
            wait_until(lambda: ask(database, "PRAGMA wal_checkpoint(TRUNCATE)")[0][0] == 0)
            _, rate = at_one_hertz(running, stream, 300)
        size, share = os.path.getsize(database), count_fixes(database) / (days * DAY)
        figure = f"{size * 365 / days / 1e9:.1f} GB a year, {share:.0%} of the fixes"
        report(f"an always-on box, {how}", f"{figure}; {rate:.1f} MB written an hour while parked")
        findings.append(ask(database, FINDINGS))
    if findings[0] != findings[1]:
        raise SystemExit("parked_interval has changed a trip, a stop or an event")
