"""The systemd unit's filter, against the system calls that strace sees a busy collector make."""

import os
import re
import signal
import subprocess
from urllib.request import urlopen

from postgres import ENV
from sandbox import PROJECT, TRACKBOX, drive, free_port, wait_until


def expand(name):
    """The calls that a name stands for, according to systemd."""
    if not name.startswith("@"):
        return {name}
    listing = subprocess.check_output(["systemd-analyze", "syscall-filter", name], text=True)
    members = re.findall(r"^ +([@\w-]+)$", listing, re.MULTILINE)
    return set().union(*map(expand, members))


def allowed_calls():
    """Each line of the filter adds to the first line's calls, or with `~` takes from them."""
    unit = (PROJECT / "packaging/trackbox.service").read_text()
    allowed = expand("@default")
    for denies, names in re.findall(r"^SystemCallFilter=(~?)(.*)", unit, re.MULTILINE):
        calls = set().union(*map(expand, names.split()))
        allowed = allowed - calls if denies else allowed | calls
    return allowed


def test_the_unit_allows_every_call_of_a_collector_that_does_everything(
    server, box, tmp_path_factory
):
    database, web_port = server.create(), free_port()
    query = f"?sslmode=verify-full&sslrootcert={server.authority}"
    (box.folder / "in").mkdir()
    (box.folder / "in/a.log").write_text(drive(0, 600))
    (box.folder / "trackbox.toml").write_text(f"""
        commit_interval = '200ms'
        retention = '10000d'
        source = [{{ vehicle = 'van', port = 'usb*' }}]
        export = [
            {{ layer = 'fixes', every = '1s', path = 'out/{{date}}.gpkg', keep = '10000d' }},
            {{ report = 'months', every = '1s', path = 'out/months.xlsx' }},
        ]
        forward = [{{ url = 'http://localhost:{web_port}/', send = 'positions' }}]
        inbox = {{ folder = 'in' }}
        serve = {{ listen = '127.0.0.1:{web_port}' }}
        sync = {{ url = '{server.url(database, query)}', every = '1s' }}
    """)
    box.spawn(TRACKBOX, "simulate", "--link", "usb0", stdin=subprocess.PIPE)
    # The collector watches its own folder, where each line of the trace would cause another call.
    trace = tmp_path_factory.mktemp("strace") / "trace"
    strace = box.spawn("strace", "-f", "-o", trace, TRACKBOX, "run", env=ENV)
    wait_until(lambda: trace.exists() and trace.stat().st_size)
    collector = int(trace.read_text().split()[0])
    try:
        wait_until(lambda: (box.folder / "out/2025-06-10.gpkg").exists())
        wait_until(lambda: box.count("fixes WHERE vehicle = 'van'"))
        wait_until(lambda: any(target["last_time"] for target in box.status()["sync"]))
        urlopen(f"http://127.0.0.1:{web_port}/collections/fixes/items").read()
        os.kill(collector, signal.SIGHUP)
    finally:
        os.kill(collector, signal.SIGTERM)
    assert strace.wait() == 0

    text = trace.read_text(errors="replace")
    made = set(re.findall(r"^\d+ +(\w+)\(", text, re.MULTILINE))
    print(len(made), *sorted(made))
    assert {"setpriority", "flock", "inotify_add_watch", "connect"} <= made
    # SQLite sets the owner of its files only when it runs as root, which the service does not.
    as_root = {"fchown"} if os.geteuid() == 0 else set()
    assert made - as_root - allowed_calls() == set()
