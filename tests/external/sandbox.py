"""A folder to run the program in, and a made-up receiver."""

import json
import os
import socket
import sqlite3
import struct
import subprocess
import time
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
TRACKBOX = Path(os.environ.get("TRACKBOX_PROGRAM", PROJECT / "target/release/trackbox"))
LAYERS = (
    "fixes conflicts vehicles waypoints routes route_points traces trace_points"
    " trips stops events zones"
).split()


def wait_until(has_come, seconds=90):
    deadline = time.monotonic() + seconds
    while not has_come():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def sentence(body):
    checksum = 0
    for byte in body.encode():
        checksum ^= byte
    return f"${body}*{checksum:02X}\r\n"


START = datetime(2025, 6, 10, 8)


def drive(first, end, with_height=True, step=1):
    """Seconds of a van that circles north and south of 45° N, 7° E at 10 m/s."""
    lines = []
    for second in range(first, end, step):
        now = START + timedelta(seconds=second)
        minutes = abs((second + 5000) % 10000 - 5000) * 0.0054
        place = f"45{minutes:08.5f},N,007{second % 10000 * 0.0001:08.5f},E"
        lines.append(sentence(f"GPRMC,{now:%H%M%S},A,{place},19.4,0.0,{now:%d%m%y},,"))
        if with_height:
            lines.append(sentence(f"GPGGA,{now:%H%M%S},{place},1,08,1.0,250.0,M,47.0,M,,"))
    return "".join(lines)


class Sandbox:
    def __init__(self, folder, program=TRACKBOX):
        folder.mkdir(exist_ok=True)
        self.program = program
        self.folder, self.database, self.children = folder, folder / "trackbox.sqlite", []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for child in self.children:
            child.kill()
            child.wait()

    def run(self, *arguments, code=0, env=None, text=""):
        """Returns both outputs together."""
        ended = subprocess.run(
            [self.program, *arguments],
            cwd=self.folder,
            env=env or {},
            input=text,
            timeout=300,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        assert code is None or ended.returncode == code, f"{ended.returncode}: {ended.stdout}"
        return ended.stdout

    def spawn(self, *command, **options):
        self.children.append(subprocess.Popen(command, cwd=self.folder, **options))
        return self.children[-1]

    def collector(self, *arguments, env=None):
        command = [self.program, "run", "--commit-interval", "200ms", *arguments]
        child = self.spawn(*command, env=env or {})
        wait_until(lambda: '"running": true' in self.run("status", "--json", code=None))
        return child

    def live_feed(self, *arguments, env=None):
        """Starts a collector, and returns the socket that it reads."""
        with socket.create_server(("127.0.0.1", 0)) as server:
            server.settimeout(60)
            port = f"tcp://127.0.0.1:{server.getsockname()[1]}"
            self.collector("--port", port, *arguments, env=env)
            return server.accept()[0]

    def status(self):
        return json.loads(self.run("status", "--json", "-q", code=None))

    def rows(self, sql):
        with closing(sqlite3.connect(self.database)) as connection:
            return connection.execute(sql).fetchall()

    def value(self, sql):
        return self.rows(sql)[0][0]

    def count(self, what):
        return self.value(f"SELECT count(*) FROM {what}")

    def extent(self, layer):
        """West, south, east and north, from the rows themselves."""
        blobs = self.rows(f"SELECT geom FROM {layer} WHERE geom NOT NULL")
        west, south, east, north = zip(*(struct.unpack_from("<4d", blob, 6) for (blob,) in blobs))
        return min(west), min(south), max(east), max(north)
