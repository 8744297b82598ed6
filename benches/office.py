"""Measures reports and the map on a PostGIS server, with 5 vehicles and with 500.

One van's month of 40,000 fixes is synced, and copied under other names into two schemas. The copies
are stored as boxes would send them: all vehicles mixed, in order of time. It needs psql, 10 GB on
the server, and a quarter of an hour.
"""

import json
import math
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import timedelta
from http.client import HTTPConnection
from pathlib import Path
from statistics import median

from drive import HOME, METRES_PER_DEGREE, START
from measure import TRACKBOX, report, run, wait_until
from serving import fetch

FLEETS = {"few": 5, "many": 500}
DAYS, FIXES_A_DAY, INTERVAL_S = 25, 1600, 20
TABLES = """fixes conflicts vehicles waypoints routes route_points traces trace_points trips stops
    events zones corrections boxes""".split()
MONTH = f"from={START:%Y-%m}&to={START:%Y-%m}"
QUESTIONS = {
    "the fleet's mileage of a month": f"/reports/months?{MONTH}",
    "one van's mileage log of a month": f"/reports/trips?{MONTH}&vehicle=van-3",
    "the fleet's map": "/vehicles",
    "one van's day": "/day?vehicle=van-3&date=2026-01-20",
}
ROUNDS = 9


def month_of_a_van() -> Iterator[str]:
    """It drives for 40 minutes of each working hour, on a circle of 5 km through its depot."""
    yield "time,lat,lon,speed_mps\n"
    for day in range(DAYS):
        turned = 0.0
        for second in range(0, FIXES_A_DAY * INTERVAL_S, INTERVAL_S):
            mps = 12 if second % 3600 < 2400 else 0
            turned += mps * INTERVAL_S / 5000
            lat = HOME[0] + 5000 * (1 - math.cos(turned)) / METRES_PER_DEGREE
            lon = HOME[1] + 5000 * math.sin(turned) / METRES_PER_DEGREE / 0.643
            now = START + timedelta(days=day, hours=7, seconds=second)
            yield f"{now:%FT%T}Z,{lat:.6f},{lon:.6f},{mps}\n"


def sql(url: str, statements: str) -> str:
    command = ["psql", "-XAtq", "-v", "ON_ERROR_STOP=1", url]
    return subprocess.check_output(command, input=statements, text=True).strip()


def copy_fleet(url: str, schema: str, vehicles: int) -> None:
    statements = [f"DROP SCHEMA IF EXISTS {schema} CASCADE", f"CREATE SCHEMA {schema}"]
    for table in TABLES:
        own_columns = f"attrelid = 'public.{table}'::regclass AND attnum > 0 ORDER BY attnum"
        columns = sql(url, f"SELECT attname FROM pg_attribute WHERE {own_columns}").split()
        names = ["vehicle", "name"] if table == "vehicles" else ["vehicle"]
        values = ", ".join("'van-' || number" if it in names else it for it in columns)
        times = [column for column in columns if column in ["time", "start_time"]]
        order = [*(f"date_trunc('minute', {column})" for column in times), "number"]
        statements += [
            f"CREATE TABLE {schema}.{table} (LIKE public.{table} INCLUDING ALL)",
            f"""INSERT INTO {schema}.{table}
            SELECT {values} FROM public.{table}, generate_series(1, {vehicles}) AS number
            WHERE vehicle = 'model' ORDER BY {", ".join(order)}""",
            f"VACUUM ANALYZE {schema}.{table}",
        ]
    sql(url, ";\n".join(statements))
    assert int(sql(url, f"SELECT count(*) FROM {schema}.fixes")) == vehicles * DAYS * FIXES_A_DAY


@contextmanager
def serving(url: str, schema: str) -> Iterator[HTTPConnection]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url += f"{'&' if '?' in url else '?'}options=-csearch_path%3D{schema},public"
    with subprocess.Popen([TRACKBOX, "serve", "-q", "--db", url, "--listen", str(port)]) as child:
        try:
            wait_until(lambda: socket.socket().connect_ex(("127.0.0.1", port)) == 0)
            with closing(HTTPConnection("127.0.0.1", port)) as connection:
                yield connection
        finally:
            child.terminate()


def compare(url: str) -> None:
    with ExitStack() as stack:
        connections = [stack.enter_context(serving(url, schema)) for schema in FLEETS]
        for work, path in QUESTIONS.items():
            times: list[list[float]] = [[], []]
            for _ in range(ROUNDS):
                for found, connection in zip(times, connections):
                    start = time.perf_counter()
                    fetch(connection, path)
                    found.append((time.perf_counter() - start) * 1000)
            few, many = (median(found) for found in times)
            # An answer about the fleet has a row for each vehicle.
            growth = 1 if "vehicle=" in path else FLEETS["many"] // FLEETS["few"]
            figure = f"{few:.1f} ms with 5 vehicles, and {many:.1f} ms with 500"
            if growth > 1:
                figure += f", for {growth} times the rows"
            report(f"from the server: {work}", figure, "three times", many < 3 * growth * few)


def office(url: str) -> None:
    Path("model.csv").write_text("".join(month_of_a_van()))
    depot = json.dumps(f"{HOME[0]},{HOME[1]}")
    run("trackbox import model.csv --vehicle model --db model.sqlite")
    run(f"trackbox zone add Depot --at {depot} --radius 300m --db model.sqlite")
    run(f"trackbox sync --db model.sqlite --to '{url}'")
    for schema, vehicles in FLEETS.items():
        copy_fleet(url, schema, vehicles)
    size = float(sql(url, "SELECT pg_total_relation_size('many.fixes')"))
    per_fix = size / (FLEETS["many"] * DAYS * FIXES_A_DAY)
    report("a fix on the server, with its indexes", f"{per_fix:.0f} bytes")
    compare(url)
