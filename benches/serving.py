"""Measures the web server, on a file of 2.6 million fixes and beside a collector."""

import gzip
import json
import multiprocessing
import re
import socket
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import timedelta
from http.client import HTTPConnection
from itertools import cycle, islice
from statistics import median
from typing import Any

from drive import START, bursts
from measure import TRACKBOX, Collector, collector, count_fixes, report, wait_until

FILE, DAYS, CLIENTS, SECONDS = "served.sqlite", 30, 50, 15
FIXES = DAYS * 86_400
DAY = "vehicle=van-0&date=2026-01-20"
ITEMS = "/collections/fixes/items?"
BUSY = [
    "/vehicles",
    "/status",
    "/metrics",
    f"/day?{DAY}",
    f"{ITEMS}after=2000000",
    f"{ITEMS}datetime=2026-01-20",
    f"{ITEMS}bbox=7.99,49.99,8.01,50.01",
    "/collections/trips/items?limit=20",
]


def make_file() -> None:
    """One day, told thirty times under other dates, since making each anew takes minutes."""
    lines = re.findall(r"(\$GP(?:GGA|RMC)[^*]*)", "".join(islice(bursts(), 86_400)))
    day = "\n".join(lines).encode() + b"\n"
    command = [TRACKBOX, "import", "-", "--quiet", "--vehicle", "van-0", "--db", FILE]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as child:
        assert child.stdin
        for later in range(DAYS):
            old, new = (f",{date:%d%m%y},,".encode() for date in [START, START + timedelta(later)])
            child.stdin.write(day.replace(old, new))
    assert count_fixes(FILE) == FIXES


def fetch(connection: HTTPConnection, path: str) -> bytes:
    connection.request("GET", path, headers={"Accept-Encoding": "gzip"})
    response = connection.getresponse()
    body = response.read()
    assert response.status == 200, (path, body)
    return body


def timed(port: int, path: str) -> tuple[float, int, Any]:
    """The median milliseconds until the answer is unpacked and parsed, its bytes, and itself."""
    times = []
    for _ in range(9):
        start = time.perf_counter()
        with closing(HTTPConnection("127.0.0.1", port)) as connection:
            body = fetch(connection, path)
        answer = json.loads(gzip.decompress(body))
        times.append(1000 * (time.perf_counter() - start))
    return median(times), len(body), answer


def keep_busy(port: int) -> int:
    """Returns how many answers all the clients got."""
    end = time.monotonic() + SECONDS + 1

    def client(number: int) -> int:
        with closing(HTTPConnection("127.0.0.1", port)) as connection:
            for answers, path in enumerate(islice(cycle(BUSY), number, None)):
                if time.monotonic() > end:
                    break
                fetch(connection, path)
        return answers

    with ThreadPoolExecutor(CLIENTS) as clients:
        return sum(clients.map(client, range(CLIENTS)))


def longest_wait(running: Collector, stream: Iterator[str]) -> tuple[float, int]:
    """Feeds ten fixes a second. Returns the longest wait for a commit, and how many never came."""
    before, start, longest = count_fixes(FILE), time.monotonic(), 0.0
    sent: list[float] = []
    stored = 0
    while (now := time.monotonic()) < start + SECONDS + 10 and stored < 10 * SECONDS:
        if len(sent) < min(10 * (now - start), 10 * SECONDS):
            running.feeds[0].sendall(next(stream).encode())
            sent.append(now)
        if (count := count_fixes(FILE) - before) > stored:
            longest, stored = max(longest, time.monotonic() - sent[stored]), count
        time.sleep(0.01)
    return longest, 10 * SECONDS - stored


@contextmanager
def serving_collector(file: str = FILE, sources: int = 1) -> Iterator[tuple[Collector, int]]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    def is_listening() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with collector(file, sources, f"[serve]\nlisten = {port}\ntiles = 'off'\n") as running:
        wait_until(is_listening)
        yield running, port


def serve() -> None:
    make_file()
    stream = bursts(FIXES, 10)
    with collector(FILE) as running:
        alone, _ = longest_wait(running, stream)
        memory = running.resident_mb()

    with serving_collector() as (running, port):
        ms, size, day = timed(port, f"/day?{DAY}")
        figure = f"{ms:.0f} ms for {len(day['route']['ms']):,} points, in {size / 1000:.0f} kB"
        report("one day for the map, from 2.6 million fixes", figure, "200 ms", ms < 200)

        for what, first, last in [
            ("all fixes", "", f"after={FIXES - 1000}"),
            ("a vehicle's", "vehicle=van-0", "vehicle=van-0&after=2026-02-03T23:40:00.000Z,van-0"),
        ]:
            early, late = (timed(port, ITEMS + query)[0] for query in [first, last])
            figure = f"{early:.0f} ms for the first, {late:.0f} ms for the last"
            report(f"a page of 1,000 of {what}", figure, "the same", late < 1.5 * early)

        with multiprocessing.Pool(1) as elsewhere:
            load = elsewhere.apply_async(keep_busy, [port])
            busy, lost = longest_wait(running, stream)
            answers = load.get()
        figure = (
            f"{lost} fixes lost; a fix waits at most {busy:.2f} s for its commit, and {alone:.2f} s"
            f" without the server; {answers / (SECONDS + 1):.0f} answers a second"
        )
        work = f"collector at 10 Hz, with {CLIENTS} busy clients"
        report(work, figure, "none lost, no delay", lost == 0 and busy < alone + 0.1)
        figure = f"{memory:.1f} MB without `[serve]`, {running.resident_mb():.1f} MB after that"
        report("collector's resident memory", figure, "15 MB without", memory < 15)
