"""Prints the delay from the fix that settles an event to its POST, with default settings.

A van drives north at 30 m/s, in real time, across a border every 7 fixes. Each border
lies 28 m behind a fix, which is far enough for that fix to settle the entry or the exit.
"""

import json
import socket
import statistics
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta, timezone
from functools import reduce
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from measure import TRACKBOX

START = datetime(2026, 1, 5, tzinfo=timezone.utc)
EVENTS = 20
DEGREES_A_METRE = 1 / 111_132


def rmc(second: int) -> bytes:
    now, minutes = START + timedelta(seconds=second), second * 30 * DEGREES_A_METRE * 60
    body = f"GPRMC,{now:%H%M%S},A,45{minutes:08.5f},N,00700.0,E,58.3,0,{now:%d%m%y},,".encode()
    return b"$%s*%02X\r\n" % (body, reduce(int.__xor__, body))


def zones(crossings: list[int]) -> str:
    borders = [45 + (second * 30 - 28) * DEGREES_A_METRE for second in crossings]
    features = [
        {
            "type": "Feature",
            "properties": {"name": f"zone {south}"},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[6, south], [8, south], [8, north], [6, north], [6, south]]],
            },
        }
        for south, north in zip(borders[::2], borders[1::2])
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def delays(step_s: int) -> list[float]:
    crossings = [(21 + 7 * number) * step_s for number in range(EVENTS)]
    written: dict[int, float] = {}
    found: list[float] = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            since_start = datetime.fromisoformat(event["properties"]["time"]) - START
            found.append(time.monotonic() - written[since_start.seconds])
            self.wfile.write(b"HTTP/1.0 204 Taken\r\n\r\n")

    hook, source = HTTPServer(("127.0.0.1", 0), Hook), socket.create_server(("127.0.0.1", 0))
    threading.Thread(target=hook.serve_forever, daemon=True).start()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "zones.geojson").write_text(zones(crossings))
        Path(folder, "trackbox.toml").write_text(
            f"[[source]]\nport = 'tcp://127.0.0.1:{source.getsockname()[1]}'\n"
            f"[[forward]]\nurl = 'http://127.0.0.1:{hook.server_port}'\n"
        )
        subprocess.check_output([TRACKBOX, "import", "zones.geojson"], cwd=folder)
        with subprocess.Popen([TRACKBOX, "run", "-q"], cwd=folder) as collector:
            feed, start = source.accept()[0], time.monotonic()
            for second in range(0, crossings[-1] + 20, step_s):
                time.sleep(max(0, start + second - time.monotonic()))
                written[second] = time.monotonic()
                feed.sendall(rmc(second))
            collector.terminate()
    assert len(found) == EVENTS, found
    return found


if __name__ == "__main__":
    steps = [1, 3]
    with ThreadPoolExecutor() as pool:
        for step, all_s in zip(steps, pool.map(delays, steps)):
            median = statistics.median(all_s)
            print(f"a fix every {step} s: median {median:.1f} s, at most {max(all_s):.1f} s")
