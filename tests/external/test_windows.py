"""Every command of the Windows build, under Wine, with Windows' paths and ports."""

import json
import re
import shutil
import signal
import socket
import subprocess
import zipfile
from contextlib import ExitStack, contextmanager
from urllib.request import urlopen

import pytest
from emulators import WINDOWS_PROGRAM
from postgres import PASSWORD
from sandbox import TRACKBOX, Sandbox, drive, free_port, is_listening, wait_until

READ, WRITE = 0x80000000, 0x40000000
SHARE_READ, SHARE_WRITE, SHARE_DELETE = 1, 2, 4
# How programs open a file.
COPYING = WRITE, SHARE_READ | SHARE_WRITE | SHARE_DELETE
EXCEL = READ | WRITE, SHARE_READ
SQLITE = READ | WRITE, SHARE_READ | SHARE_WRITE


@pytest.fixture
def pc(wine, tmp_path):
    """A folder on drive C, whose Windows name is `pc.path`."""
    name = f"Büro #1 50% {tmp_path.name}"
    with Sandbox(wine.drive_c / name, wine.launcher(WINDOWS_PROGRAM)) as sandbox:
        sandbox.path = f"C:\\{name}"
        (sandbox.folder / "a.log").write_text(drive(0, 300))
        yield sandbox


@contextmanager
def handset_on(name, wine, pc, *arguments):
    """This machine's simulator, since only it can have a pseudo-terminal."""
    command = [TRACKBOX, "simulate", "-q", "--trace-points", "30", *arguments]
    simulator = pc.spawn(*command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)
    with wine.plugged_in(name, simulator.stdout.readline().strip()):
        yield simulator


def ctrl_c(child):
    """Wine makes Ctrl-C of this signal."""
    child.send_signal(signal.SIGINT)
    assert child.wait(60) == 0


def test_the_office_commands_work_with_absolute_paths_and_leave_no_temporary_files(pc, wine):
    def run(*arguments):
        return pc.run(*arguments, "--db", rf"{pc.path}\data\fleet.sqlite")

    ring = [[6.9, 44.9], [7.1, 44.9], [7.1, 45.01], [6.9, 45.01], [6.9, 44.9]]
    area = {"type": "Polygon", "coordinates": [ring]}
    zone = {"type": "Feature", "properties": {"name": "Yard"}, "geometry": area}
    (pc.folder / "zone.geojson").write_text(json.dumps(zone))
    run("import", rf"{pc.path}\a.log", "zone.geojson", "--vehicle", "van")
    for ending in ["geojson", "gpkg", "gpx", "kml", "csv.gz"]:
        run("export", "fixes", "-o", rf"{pc.path}\out\fixes.{ending}")
    with zipfile.ZipFile(pc.folder / "out/all.zip", "w") as archive:
        archive.write(pc.folder / "out/fixes.gpkg", "fixes.gpkg")
    assert json.loads(run("import", "out", "--vehicle", "van", "--json"))["fixes"]["new"] == 0
    run("export", "fixes", "--format", "csv", "-o", "NUL")
    run("report", "months", "--tz", "Europe/Rome", "-o", r"out\months.xlsx")
    assert zipfile.is_zipfile(pc.folder / "out/months.xlsx")
    assert "Yard" in run("zone", "list")
    run("zone", "remove", "Yard")
    run("vehicle", "rename", "van", "bus")
    assert "bus" in run("report", "trips")
    run("db", "backup", "stick\\")
    run("erase", "--vehicle", "bus", "--from", "2025-06-10T08:04:00", "--yes")
    run("db", "prune", "--before", "2025-06-10T08:00:00", "--yes")
    run("db", "rebuild")
    run("db", "compact")
    assert "ok, 240 fixes" in run("db", "check")
    assert "240 fixes" in run("db", "restore", r"stick\fleet.sqlite")
    assert "240 rows" in pc.run("merge", "--salvage", r"data\fleet.sqlite.replaced-1")
    pc.run("import", "a.log", "--vehicle", "van")
    pc.run("import", "a.log", "--vehicle", "van", "--undo")
    assert "ok, 240 fixes" in pc.run("db", "check")
    assert "Register-ArgumentCompleter" in pc.run("completions", "powershell")
    pc.run("man", "--dir", "man")
    assert (pc.folder / "man/trackbox-ports.1").exists()
    assert [*wine.drive_c.glob("users/*/**/trackbox-*"), *pc.folder.glob("**/*.part")] == []


def test_a_share_a_long_path_and_a_missing_drive(pc, wine):
    (wine.devices / "unc/nas").mkdir(parents=True)
    (pc.folder / "share").mkdir()
    (wine.devices / "unc/nas/gps").symlink_to(pc.folder / "share")
    deep = pc.path + r"\a folder with a long name" * 11
    pc.run("import", "a.log", "--db", rf"{deep}\a.sqlite")
    pc.run("db", "backup", "\\\\nas\\gps\\", "--db", rf"{deep}\a.sqlite")
    pc.run("merge", r"\\nas\gps\*.sqlite")
    assert pc.count("fixes") == 300
    assert "plug in the stick" in pc.run("db", "backup", "Q:\\", code=1)


def test_wildcards_are_expanded_and_forbidden_names_are_explained(pc):
    (pc.folder / "B [2].LOG").write_text(drive(300, 310))
    pc.run("import", rf"{pc.path}\*.log")
    assert pc.count("fixes") == 310
    assert "*.gpx: no file matches" in pc.run("import", "*.gpx", code=1)
    assert "allows no : in a name" in pc.run("export", "fixes", "-o", "at 12:00.csv", code=1)
    for setting in [r'database = "C:\Users\a.sqlite"', r'database = "C:\temp\new.sqlite"']:
        (pc.folder / "trackbox.toml").write_text(setting)
        assert "'single'" in pc.run("config", "check", code=None)
        assert "'single'" in pc.run("import", "a.log", code=1)


def test_a_project_names_its_database_as_qgis_does(pc, wine):
    pc.run("import", "a.log")
    (pc.folder / "other").mkdir()
    (wine.devices / "m:").symlink_to(pc.folder / "other")
    pc.run("qgis", "-o", r"maps\near.qgs")
    pc.run("qgis", "-o", r"M:\far.qgs")
    (wine.devices / "m:").unlink()
    for project, folder in [("maps/near", "./.."), ("other/far", pc.path.replace("\\", "/"))]:
        names = re.findall(r"dbname=&apos;(.*?)&apos;", (pc.folder / f"{project}.qgs").read_text())
        assert set(names) == {f"{folder}/trackbox.sqlite"}


def test_a_handset_is_reached_under_each_spelling_of_its_port(pc, wine):
    assert "no serial port was found" in pc.run("ports", "--list")
    missing = pc.run("handset", "info", "--port", "com3", code=1)
    assert "cannot open COM3: no such device" in missing and "trackbox ports" in missing
    (pc.folder / "a.gpx").write_text('<gpx><wpt lat="45" lon="7"><name>Gate</name></wpt></gpx>')
    with handset_on("COM10", wine, pc, "--mode", "pc"):
        assert "waypoints: 6" in pc.run("handset", "info", "--port", "com10")
        assert "sent 1 record" in pc.run("handset", "push", "a.gpx", "--port", r"\\.\COM10")
        assert "PC mode" in pc.run("handset", "probe", "--port", "COM10:")
        pc.run("handset", "pull", "--port", "COM10")
    assert (pc.count("waypoints"), pc.count("trace_points")) == (7, 30)


def test_a_collector_logs_from_a_port_tells_its_status_and_stops_on_ctrl_c(pc, wine):
    pc.run("config", "init")
    with handset_on("COM3", wine, pc):
        assert "COM3\n  sends NMEA at 4800 baud" in pc.run("ports", "COM*")
        # Nothing is committed before the end.
        collector = pc.spawn(pc.program, "run", "--commit-interval", "1h", env={})
        wait_until(lambda: '"mode": "nmea"' in pc.run("status", "--json", code=None))
        assert "van-1 on COM3" in pc.run("status")
        assert "already running" in pc.run("run", code=1)
        assert "is in use by the collector, for van-1" in pc.run("ports", "com3")
        wait_until(lambda: pc.status()["buffered"] > 0)
        buffered = pc.status()["buffered"]
        ctrl_c(collector)
    assert pc.count("fixes") >= buffered
    assert not pc.status()["running"]


def test_a_pattern_finds_the_port_that_is_plugged_in_later(pc, wine):
    pc.collector("--port", "com*", "--kind", "nmea")
    with handset_on("COM12", wine, pc):
        wait_until(lambda: pc.status()["sources"][0]["last_fix"])


def test_a_killed_collector_is_not_taken_for_a_running_one(pc):
    command = [pc.program, "simulate", "-q", "--speed", "5"]
    simulator = pc.spawn(*command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)
    port = simulator.stdout.readline().strip()
    for stop in [subprocess.Popen.kill, ctrl_c]:
        collector = pc.collector("--port", port, "--kind", "handset")
        wait_until(lambda: pc.status()["sources"][0]["receiving"])
        stop(collector)
        wait_until(lambda: not pc.status()["running"])
    ctrl_c(simulator)
    assert "choose a port with --tcp" in pc.run("simulate", "--link", "gps", code=2)


def test_a_file_that_another_program_holds_stays_whole_until_it_lets_go(pc, wine):
    pc.run("import", "a.log")
    pc.run("db", "backup", "copy.sqlite")
    (pc.folder / "a.csv").write_text("as it was")
    with wine.holding(pc.folder / "a.csv", *EXCEL), wine.holding(pc.database, *SQLITE):
        before = {*pc.folder.iterdir()}
        for command in [["export", "fixes", "-o", "a.csv"], ["db", "restore", "copy.sqlite"]]:
            assert "another program has it open" in pc.run(*command, code=1)
        assert {*pc.folder.iterdir()} - before == {pc.folder / "trackbox.sqlite.lock"}
    assert (pc.folder / "a.csv").read_text() == "as it was"
    pc.run("export", "fixes", "-o", "a.csv")
    assert (pc.folder / "a.csv").read_text().count("\n") == 301


def test_a_collectors_chores_wait_for_files_that_are_held(pc, wine):
    def settings(chore):
        path = pc.path + r"\out\{vehicle}.csv"
        job = f"[[export]]\nlayer = 'fixes'\nevery = '1s'\npath = '{path}'"
        (pc.folder / "trackbox.toml").write_text(f"{chore}\n{job}")

    port, export = free_port(), pc.folder / "out/%61ux.csv"
    settings("[inbox]\nfolder = 'in'\nvehicle = 'aux'")
    (pc.folder / "in").mkdir()
    (pc.folder / "in/slow.log").write_text(drive(10, 20))
    with ExitStack() as excel:
        with wine.holding(pc.folder / "in/slow.log", *COPYING):
            collector = pc.collector()
            (pc.folder / "in/whole.log").write_text(drive(0, 10))
            wait_until(export.exists)
            assert (pc.folder / "in/slow.log").exists()
            excel.enter_context(wine.holding(export, *EXCEL))
        wait_until(lambda: "another program has it open" in pc.run("status", code=None))
    wait_until(lambda: export.read_text().count("\n") == 21)

    settings(f"[serve]\nlisten = '127.0.0.1:{port}'")
    wait_until(lambda: is_listening(port))
    pc.run("import", "a.log", "--vehicle", "AUX")
    wait_until(lambda: "would share the files" in pc.run("status", code=None))
    status = json.load(urlopen(f"http://127.0.0.1:{port}/status"))
    assert status["running"] and status["disk"]["free_bytes"] > 0
    ctrl_c(collector)


def test_a_damaged_file_is_set_aside_once_qgis_has_let_go_of_it(pc, wine):
    pc.run("import", "a.log")
    pc.rows("CREATE TABLE ballast AS SELECT zeroblob(17000000)")
    sql = "SELECT pageno, pgsize FROM dbstat WHERE name = 'fixes' AND pagetype = 'leaf'"
    page, size = pc.rows(sql)[1]
    with open(pc.database, "r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xab" * size)
    with pc.live_feed() as feed:
        with wine.holding(pc.database, *SQLITE):
            pc.run("db", "check", code=1)
            wait_until(lambda: "another program has it open" in pc.run("status", code=None))
            feed.sendall(drive(300, 305).encode())
        wait_until(lambda: "rows were salvaged" in pc.run("status", code=None))
        ctrl_c(pc.children[-1])
    assert "ok" in pc.run("db", "check")
    assert pc.count("fixes WHERE origin = 'live'") == 5 and 200 < pc.count("fixes") < 305


def test_the_map_is_served_until_ctrl_c(pc):
    pc.run("import", "a.log", "--vehicle", "van")
    server = pc.spawn(pc.program, "serve", "--listen", "0", stderr=subprocess.PIPE, text=True)
    url = re.search(r"http://\S+/", server.stderr.readline())[0]
    assert json.load(urlopen(f"{url}vehicles"))["vehicles"][0]["vehicle"] == "van"
    ctrl_c(server)


def test_positions_are_forwarded_to_a_webhook(pc):
    with socket.create_server(("127.0.0.1", 0)) as hook:
        hook.settimeout(90)
        url = f"http://127.0.0.1:{hook.getsockname()[1]}/hook"
        (pc.folder / "trackbox.toml").write_text(f"[[forward]]\nurl = '{url}'\nsend = 'positions'")
        with pc.live_feed() as feed:
            feed.sendall(drive(0, 30).encode())
            with hook.accept()[0] as call:
                assert call.recv(10, socket.MSG_WAITALL) == b"POST /hook"


def test_the_sync_reaches_postgis_over_tls(pc, server):
    pc.run("import", "a.log")
    database = server.create()
    shutil.copy(server.authority, pc.folder)
    url = server.url(database, "?sslmode=verify-full&sslrootcert=ca.crt")
    pc.run("sync", "--to", url, env={"PGPASSWORD": PASSWORD})
    assert server.sql(database, "SELECT count(*) FROM fixes") == "300"
