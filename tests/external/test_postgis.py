"""`trackbox sync` against a real PostgreSQL with PostGIS."""

import json

import fleet
from postgres import ENV, PASSWORD
from qgis.core import QgsVectorLayer
from sandbox import LAYERS, TRACKBOX, drive, sentence, wait_until


def test_every_layer_arrives_once_and_opens_in_qgis(server, demo, qgis_app):
    database = server.create()
    demo.run("sync", "--to", server.url(database), env=ENV)
    assert "sent 0 rows" in demo.run("sync", "--to", server.url(database), env=ENV)
    demo.run("sync", "--to", server.url(database), "--again", env=ENV)
    for name in LAYERS:
        uri = (
            f"dbname={database} host=127.0.0.1 port={server.port} user=owner password={PASSWORD}"
            f' table="public"."{name}" (geom)'
        )
        layer = QgsVectorLayer(uri, name, "postgres")
        assert layer.isValid() and layer.crs().authid() == "EPSG:4326"
        assert len(list(layer.getFeatures())) == demo.count(name)
        indexes = server.sql(
            database, f"SELECT indexdef FROM pg_indexes WHERE tablename = '{name}'"
        )
        assert "USING gist (geom)" in indexes and "USING btree (vehicle" in indexes
    assert (
        server.count(database, "waypoints WHERE name = '=A \"b\" <c> & 北' AND ST_X(geom) = 5.6")
        == 1
    )
    first = server.sql(database, "SELECT extract(epoch FROM min(time))::bigint FROM fixes")
    assert int(first) == demo.value("SELECT unixepoch(min(time)) FROM fixes")
    server.assert_mirrors(database, demo)


def test_later_changes_reach_the_server_and_pruning_does_not(server, box):
    database = server.create()
    points = "".join(
        f"<trkpt lat='45' lon='7'><time>2025-06-10T07:59:5{n}.5Z</time></trkpt>" for n in [8, 9]
    )
    for text in [
        f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>",
        drive(100, 300, with_height=False),
        drive(0, 400),
    ]:
        box.run("import", "-", text=text)
        box.run("sync", "--to", server.url(database), env=ENV)
    summary = "SELECT origin, count(*), count(altitude_m) FROM fixes GROUP BY 1 ORDER BY 1"
    assert server.sql(database, summary) == "import|400|400\ntrace|1|0"
    trips = server.sql(database, "SELECT distance_m FROM trips")
    assert float(trips) == box.value("SELECT distance_m FROM trips")

    box.run("import", "-", text=drive(9000, 9005))
    assert "unsent" in box.run("db", "prune", "--before", "2030-01-01")
    assert box.count("fixes WHERE time > '2025-06-10T10'") == 5 and box.count("fixes") < 10
    box.run("sync", "--to", server.url(database), env=ENV)
    assert (server.count(database, "fixes"), server.count(database, "trips")) == (406, 1)


def test_a_restored_file_does_not_cut_the_servers_finished_trip(server, box):
    database = server.create()

    def log_and_sync(text):
        box.run("import", "-", text=text)
        return box.run("sync", "--to", server.url(database), env=ENV)

    log_and_sync(drive(0, 300))
    box.run("db", "backup", "backup.sqlite")
    log_and_sync(drive(300, 1000) + drive(100_000, 100_300))
    first_trip = "SELECT end_time, distance_m, ongoing FROM trips ORDER BY start_time LIMIT 1"
    finished = server.sql(database, first_trip)
    assert finished.startswith("2025-06-10 08:16:39") and finished.endswith("|0")

    box.run("db", "restore", "backup.sqlite")
    assert "from the server's fixes" in log_and_sync(drive(155_000, 155_300))
    assert server.sql(database, first_trip) == finished
    assert server.count(database, "trips") == 3


def test_a_vehicle_that_a_fix_dated_2079_has_frozen_moves_again(server, box):
    database = server.create()
    for text in [sentence("GPRMC,120000,A,4500.0,N,00700.0,E,0.0,0.0,100679,,"), drive(0, 50)]:
        box.run("import", "-", text=text)
        box.run("sync", "--to", server.url(database), env=ENV)
    assert server.sql(database, "SELECT last_time::date FROM vehicles") == "2025-06-10"
    assert server.count(database, "fixes WHERE jump = 1") == 1


def test_redated_fixes_and_their_trip_leave_the_servers_past(server, box):
    database = server.create()
    early = -1024 * 7 * 86_400
    for settings, seconds in [("", (0, 300)), ("[handset]\nweek_rollover = 1", (300, 400))]:
        (box.folder / "trackbox.toml").write_text(settings)
        with box.live_feed() as feed:
            feed.sendall(drive(early + seconds[0], early + seconds[1]).encode())
            year = "2025" if settings else "2005"
            wait_until(lambda: box.count(f"fixes WHERE time LIKE '{year}%'") == seconds[1])
        box.children[-1].terminate()
        box.children[-1].wait()
        box.run("sync", "--to", server.url(database), env=ENV)
    assert server.sql(database, "SELECT time::date, count(*) FROM fixes GROUP BY 1") == (
        "2025-06-10|400"
    )
    assert server.sql(database, "SELECT start_time::date FROM trips") == "2025-06-10"


def test_renaming_and_erasing_reach_the_server(server, box):
    database = server.create()

    def mend(*arguments):
        box.run(*arguments)
        box.run("sync", "--to", server.url(database), env=ENV)
        server.assert_mirrors(database, box)

    box.run("import", "-", "--vehicle", "van", text=drive(0, 1000))
    box.run("import", "-", "--vehicle", "Van", text=drive(900, 3000))
    box.run("import", "-", text=fleet.zone("Depot", 0, 0, 150))
    box.run("export", "fixes", "--vehicle", "Van", "-o", "trace.gpx")
    mend("import", "trace.gpx", "--vehicle", "Van")
    mend("import", "trace.gpx", "--vehicle", "wrong")
    mend("import", "trace.gpx", "--vehicle", "wrong", "--undo")
    assert box.count("vehicles") == 2
    mend("vehicle", "rename", "Van", "van")
    names = server.sql(database, "SELECT vehicle FROM zones UNION SELECT name FROM vehicles")
    assert names == "van"
    erase = ["erase", "--vehicle", "van", "--yes"]
    mend(*erase, "--from", "2025-06-10T08:20", "--to", "2025-06-10T08:29:59")
    assert (box.count("trips"), box.count("fixes")) == (2, 2400)
    mend(*erase, "--from", "2025-06-10T08:45")
    assert server.sql(database, "SELECT last_time::time FROM vehicles") == "08:44:59"
    mend("zone", "remove", "Depot")
    assert server.count(database, "zones") == 0

    box.run("db", "prune", "--before", "2025-06-10T08:30")
    box.run(*erase, "--from", "2025-06-10T08:00", "--to", "2025-06-10T08:09:59")
    box.run("sync", "--to", server.url(database), env=ENV)
    assert server.sql(database, "SELECT min(time)::time FROM fixes") == "08:10:00"
    trips = server.sql(database, "SELECT start_time::time FROM trips ORDER BY 1")
    assert trips.split() == ["08:10:00", "08:30:00"]


def test_twenty_boxes_sync_at_once_to_an_empty_database(server, box):
    database = server.create()
    for number in range(20):
        box.run(
            "import",
            "-",
            "--db",
            f"{number}.sqlite",
            "--vehicle",
            f"van-{number}",
            text=drive(0, 3000),
        )
    syncs = [
        box.spawn(TRACKBOX, "sync", "--db", f"{n}.sqlite", "--to", server.url(database), env=ENV)
        for n in range(20)
    ]
    assert [sync.wait() for sync in syncs] == [0] * 20
    assert [server.count(database, name) for name in ["fixes", "vehicles", "trips"]] == [
        60_000,
        20,
        20,
    ]


def test_a_crash_of_either_side_in_mid_batch_loses_and_doubles_nothing(server, box):
    database = server.create()
    box.run("import", "-", text=drive(0, 150_000))
    copying = f"""pg_stat_activity WHERE datname = '{database}' AND xact_start IS NOT NULL
        AND query ~ '^BEGIN.*INSERT INTO fixes'"""
    for victim in ["server", "box"]:
        sync = box.spawn(TRACKBOX, "sync", "--to", server.url(database), env=ENV)
        wait_until(lambda: server.count("postgres", copying))
        if victim == "server":
            server.crash()
            assert sync.wait() == 1
            server.start()
        sync.kill()
        assert server.count(database, "fixes") < 150_000
    box.run("sync", "--to", server.url(database), env=ENV)
    assert server.count(database, "fixes") == 150_000


def test_a_backlog_of_mixed_vehicles_merges_with_what_another_box_has_sent(server, box):
    database = server.create()
    box.run("import", "-", "--db=other.db", "--vehicle=b", text=drive(14_000, 14_100, False))
    box.run("sync", "--db=other.db", "--to", server.url(database), env=ENV)
    for first in range(0, 24_000, 3000):
        for van in "ab":
            box.run("import", "-", "--vehicle", van, text=drive(first, first + 3000))
    assert "fixes: 48000" in box.run("sync", "--to", server.url(database), env=ENV)
    assert server.count(database, "fixes WHERE altitude_m = 250") == 48_000


def test_the_collector_logs_while_the_server_is_away_and_sends_the_backlog_later(server, box):
    database = server.create()
    (box.folder / "password").write_text(f"\ufeff{PASSWORD}\r\n")
    (box.folder / "trackbox.toml").write_text(
        f"[sync]\nurl = '{server.url(database)}'\nevery = '300ms'\npassword_file = 'password'"
    )

    def backlog():
        return sum(
            target["backlog"]
            for target in json.loads(box.run("status", "--json", code=None))["sync"]
        )

    server.crash()
    try:
        feed = box.live_feed()
        feed.sendall(drive(0, 100).encode())
        wait_until(lambda: box.count("fixes") == 100 and backlog() >= 100)
    finally:
        server.start()
    with feed:
        wait_until(lambda: backlog() == 0)
    assert server.count(database, "fixes") == 100


def test_a_server_that_was_set_up_anew_gets_everything_again(server, box):
    database = server.create()
    box.run("import", "-", text=drive(0, 50))
    box.run("sync", "--to", server.url(database), env=ENV)
    server.sql(database, f"DROP TABLE trackbox, corrections, {', '.join(LAYERS)}")
    box.run("sync", "--to", server.url(database), env=ENV)
    assert server.count(database, "fixes") == 50


def test_odd_names_and_numbers_arrive_exactly(server, box):
    database = server.create()
    names = ["NULL", "it's \\ \"{a,b}\"; DROP TABLE fixes; --", "$$ 北 \\'", ""]
    places = [(0.0, 1e-9), (-179.999999999, -89.123456789), (180.0, 90.0), (7.1, 45.3)]
    points = "".join(
        f"<wpt lat='{lat:.9f}' lon='{lon:.9f}'><ele>{year / 7}</ele><name>{name}</name>"
        f"<time>{year}-06-10T08:00:00.123Z</time></wpt>"
        for name, (lon, lat), year in zip(names, places, [1981, 2025, 2025, 2026])
    )
    server.sql("postgres", f"ALTER DATABASE {database} SET standard_conforming_strings = off")
    server.sql("postgres", f"ALTER DATABASE {database} SET timezone = 'Europe/Berlin'")
    for vehicle in ["o'b\\", 'a"b']:
        box.run("import", "-", "--vehicle", vehicle, text=f"<gpx>{points}</gpx>")
        box.run("import", "-", "--vehicle", vehicle, text=drive(0, 300))
    box.run("sync", "--to", server.url(database), env=ENV)
    assert box.count("waypoints") == 8
    server.assert_mirrors(database, box)
    box.run("erase", "--vehicle", "o'b\\", "--from", "2025-06-10T08:02", "--yes")
    box.run("sync", "--to", server.url(database), env=ENV)
    server.assert_mirrors(database, box)
