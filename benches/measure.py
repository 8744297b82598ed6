"""Running programs, and reading what they cost."""

import os
import socket
import sqlite3
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
TRACKBOX = str(PROJECT / "target/release/trackbox")


@dataclass(order=True)
class Cost:
    seconds: float
    megabytes: float
    code: int
    output: str


def run(command: str, may_fail: bool = False) -> Cost:
    """Runs a shell command, in which `trackbox` is the release build."""
    path = f"{Path(TRACKBOX).parent}:{os.environ['PATH']}"
    # The peak is read by a small parent, since a child inherits its parent's.
    timed = ["/usr/bin/time", "--quiet", "--format=%M", "--output=peak", "sh", "-c", command]
    start = time.perf_counter()
    ended = subprocess.run(
        timed,
        env={**os.environ, "PATH": path, "TZ": "UTC"},
        text=True,
        errors="replace",
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    seconds = time.perf_counter() - start
    if ended.returncode and not may_fail:
        raise SystemExit(f"{command}\n{ended.stdout}")
    return Cost(seconds, int(Path("peak").read_text()) * 1024 / 1e6, ended.returncode, ended.stdout)


def medians(rounds: int, *jobs: tuple[str, str]) -> list[Cost]:
    """Runs (preparation, command) pairs by turns, so that a noisy spell hits all of them."""
    costs: list[list[Cost]] = [[] for _ in jobs]
    for _ in range(rounds):
        for found, (preparation, command) in zip(costs, jobs):
            run(f"{preparation}; sync")
            found.append(run(command))
    return [sorted(found)[rounds // 2] for found in costs]


def report(work: str, figure: str, target: str = "", is_met: bool = True) -> None:
    """Prints a row of the table, and apart from it a goal that the figure falls short of."""
    print(f"| {work} | {figure} |", flush=True)
    if not is_met:
        print(f"short of the goal ({target}): {work}", file=sys.stderr)


def count_fixes(database: str) -> int:
    with closing(sqlite3.connect(database)) as connection:
        sql = "SELECT row_count FROM geometry_columns_statistics WHERE f_table_name = 'fixes'"
        return int(connection.execute(sql).fetchone()[0])


def wait_until(has_come: Callable[[], bool], seconds: float = 60) -> bool:
    deadline = time.monotonic() + seconds
    while not has_come():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


@dataclass
class Collector:
    pid: int
    feeds: list[socket.socket]
    start_seconds: float

    def figure(self, file: str, name: str) -> int:
        lines = Path(f"/proc/{self.pid}/{file}").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))

    def resident_mb(self) -> float:
        return self.figure("status", "VmRSS") * 1024 / 1e6

    def cpu_seconds(self) -> float:
        threads = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


@contextmanager
def collector(database: str, sources: int = 1, more: str = "") -> Iterator[Collector]:
    """A collector with default settings, and a loopback connection for each of its sources."""
    with socket.create_server(("127.0.0.1", 0), backlog=sources) as server:
        server.settimeout(60)
        port = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        tables = (f"[[source]]\nvehicle = 'van-{n}'\nport = '{port}'\n" for n in range(sources))
        Path("bench.toml").write_text(f"{more}\n" + "".join(tables))
        start = time.perf_counter()
        command = [TRACKBOX, "run", "--quiet", "--config", "bench.toml", "--db", database]
        with subprocess.Popen(command) as child:
            try:
                feeds = [server.accept()[0] for _ in range(sources)]
                yield Collector(child.pid, feeds, time.perf_counter() - start)
            finally:
                child.terminate()
