"""Measures what an open page costs on the network, beside a collector of 300 vehicles.

Each vehicle sends a fix a second: 30 of them drive, and the others stand with a drifting position.
Chromium shows the page through a relay, which counts the bytes both ways, with HTTP's headers.
"""

import math
import os
import random
import select
import socket
import socketserver
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from drive import HOME, METRES_PER_DEGREE, angle, line
from measure import report
from serving import serving_collector

VEHICLES, DRIVING = 300, 30
# The page's own files and its first, whole answers are fetched while it warms up.
WARM_UP_SECONDS, SECONDS = 45, 135
VIEWS = {"the list of vehicles": "#", "a driving vehicle's day": "#vehicle=van-0"}


def fix(vehicle: int, chance: random.Random) -> bytes:
    """The vehicle's sentence for this moment. One that drives goes round a circle of 2 km."""
    now = datetime.now(UTC)
    east, north = 900.0 * (vehicle % 20), 900.0 * (vehicle // 20)
    mps, course = abs(chance.gauss(0, 0.1)), chance.uniform(0, 360)
    if vehicle < DRIVING:
        mps += 10 + vehicle / 3
        turned = int(now.timestamp()) * (10 + vehicle / 3) / 2000
        east, north = east + 2000 * math.sin(turned), north + 2000 * math.cos(turned)
        course = (math.degrees(turned) + 90) % 360
    lat = HOME[0] + (north + chance.gauss(0, 1.5)) / METRES_PER_DEGREE
    lon = HOME[1] + (east + chance.gauss(0, 1.5)) / METRES_PER_DEGREE / 0.643
    place, motion = f"{angle(lat, 2)},N,{angle(lon, 3)},E", f"{mps / 0.514444:.2f},{course:.2f}"
    return line(f"GPRMC,{now:%H%M%S},A,{place},{motion},{now:%d%m%y},,").encode()


def feed(receivers: list[socket.socket], seconds: int) -> None:
    chance = random.Random(0)
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        time.sleep(1 - time.time() % 1)
        for vehicle, receiver in enumerate(receivers):
            receiver.sendall(fix(vehicle, chance))


@contextmanager
def relay(port: int, passed: list[bytes]) -> Iterator[int]:
    """Gives a port that leads to `port`, and appends all that passes to `passed`."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with socket.create_connection(("127.0.0.1", port)) as server, suppress(OSError):
                other = {self.request: server, server: self.request}
                while True:
                    for end in select.select(list(other), [], [])[0]:
                        if not (data := end.recv(1 << 16)):
                            return
                        passed.append(data)
                        other[end].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@contextmanager
def chromium(url: str) -> Iterator[None]:
    flags = [
        "--headless=new",
        "--disable-gpu",
        "--user-data-dir=browser",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        # A headless browser without a debugging port may exit once the page has loaded.
        "--remote-debugging-port=0",
    ] + ["--no-sandbox"] * (os.geteuid() == 0)
    with subprocess.Popen(["chromium", *flags, url], stderr=subprocess.DEVNULL) as browser:
        try:
            yield
        finally:
            browser.terminate()


def page_traffic() -> None:
    with serving_collector("traffic.sqlite", VEHICLES) as (running, port):
        for name, view in VIEWS.items():
            passed: list[bytes] = []
            with relay(port, passed) as relayed, chromium(f"http://127.0.0.1:{relayed}/{view}"):
                feed(running.feeds, WARM_UP_SECONDS)
                passed.clear()
                start = time.monotonic()
                feed(running.feeds, SECONDS)
                traffic, seconds = b"".join(passed), time.monotonic() - start
            polls = traffic.count(b"GET /vehicles")
            assert polls > 0, "the page has not run"
            megabytes = len(traffic) / 1e6 * 3600 / seconds
            figure = f"{megabytes:.1f} MB an hour, with new positions every {seconds / polls:.1f} s"
            work = f"an open page with {name}, while {DRIVING} of {VEHICLES} vehicles drive"
            report(work, figure, "5 MB", megabytes < 5)
