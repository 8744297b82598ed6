"""Corrections on a real PostGIS server: those of clones, of restored files and of pruned days."""

import csv
import gzip
import json
import os
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest
from postgres import ENV
from sandbox import PROJECT, Sandbox, drive, sentence
from test_sync_roles import replay

DAY = 86_400
ERASE = ["erase", "--yes", "--from", "2025-06-10T08:20", "--to", "2025-06-10T08:20:09", "--vehicle"]
PRUNE = ["db", "prune", "--before", "2025-06-15"]


def elsewhere(first, end):
    """The same times, a degree further east."""
    lines = drive(first, end).splitlines()
    return "".join(sentence(line[1:-3].replace(",N,007", ",N,008")) for line in lines)


class Fleet:
    """A server, and a box that has sent it an hour, and a little of a day ten days later.

    Its PostGIS is off the search path, so that the SQL of corrections is tried that way too.
    """

    def __init__(self, server, box):
        self.server, self.database, self.box = server, server.create_hosted(), box
        self.url = server.url(self.database)

    def start(self):
        self.add(self.box, drive(0, 3600) + drive(10 * DAY, 10 * DAY + 100))
        return self

    def sync(self, box):
        return box.run("sync", "--to", self.url, env=ENV)

    def add(self, box, text, *flags):
        box.run("import", "-", "--vehicle", "van", *flags, text=text)
        return self.sync(box)

    def do(self, box, *arguments):
        box.run(*arguments)
        return self.sync(box)

    def sql(self, sql):
        return self.server.sql(self.database, sql).split()

    def counts(self, rows="fixes"):
        return self.sql(f"SELECT vehicle, count(*) FROM {rows} GROUP BY 1 ORDER BY 1")

    def trips(self):
        return self.sql(
            "SELECT vehicle, start_time::time, end_time::time, round(distance_m + gap_m)"
            " FROM trips ORDER BY vehicle, trips.start_time"
        )


@pytest.fixture
def fleet(server, box):
    return Fleet(server, box).start()


@pytest.mark.parametrize("log", [elsewhere, drive])
@pytest.mark.parametrize("is_synced_between", [True, False])
def test_an_undone_import_into_a_pruned_day_leaves_that_day(fleet, box, log, is_synced_between):
    before = fleet.trips()
    box.run(*PRUNE)
    box.run("import", "-", "--vehicle", "van", text=log(0, 4000))
    if is_synced_between:
        fleet.sync(box)
    fleet.add(box, log(0, 4000), "--undo")
    assert (fleet.counts(), fleet.counts("conflicts")) == (["van|3700"], [])
    assert fleet.trips() == before


@pytest.mark.parametrize("is_synced_between", [True, False])
@pytest.mark.parametrize(
    "correction, conflicts, second_van",
    [
        (["db", "check"], ["van|3600"], []),
        (["vehicle", "rename", "van", "van-2"], [], ["van-2|3600"]),
        (["erase", "--vehicle", "van", "--from", "2025-06-21", "--yes"], [], []),
    ],
)
def test_a_clone_takes_nothing_from_the_first_van(
    fleet, box, tmp_path, is_synced_between, correction, conflicts, second_van
):
    hour = (11 * DAY, 11 * DAY + 3600)
    with Sandbox(tmp_path / "clone") as clone:
        shutil.copy(box.database, clone.database)
        fleet.add(box, drive(*hour))
        first_vans = fleet.trips()[-1]
        clone.run("import", "-", "--vehicle", "van", text=elsewhere(*hour))
        if is_synced_between:
            fleet.sync(clone)
        said = fleet.do(clone, *correction)
    that_hour = "fixes WHERE time > '2025-06-21' AND trunc(ST_X(geom)) ="
    assert fleet.counts(f"{that_hour} 7") == ["van|3600"] and first_vans in fleet.trips()
    assert (fleet.counts("conflicts"), fleet.counts(f"{that_hour} 8")) == (conflicts, second_van)
    assert ('3600 fixes of "van" in an erased period stay' in said) == ("erase" in correction)


def test_erasing_seconds_of_a_pruned_day_cuts_the_servers_trip_in_two(fleet, box, tmp_path):
    with Sandbox(tmp_path / "whole") as whole:
        shutil.copy(box.database, whole.database)
        whole.run(*ERASE, "van")
        expected = whole.rows("SELECT round(distance_m + gap_m) FROM trips ORDER BY start_time")
    box.run(*PRUNE)
    fleet.do(box, *ERASE, "van")
    assert fleet.counts() == ["van|3690"]
    assert [float(trip.split("|")[3]) for trip in fleet.trips()] == [km for (km,) in expected]
    assert len(expected) == 3


def test_another_boxs_rename_does_not_let_a_trip_cross_an_erased_period(fleet, box, tmp_path):
    with Sandbox(tmp_path / "other") as other:
        fleet.add(other, elsewhere(900, 1500))
        fleet.do(box, *ERASE, "van")
        other.run("vehicle", "rename", "van", "truck")
        fleet.do(other, "vehicle", "rename", "truck", "bus")
    crossing = "start_time < '2025-06-10T08:20Z' AND end_time > '2025-06-10T08:20Z'"
    assert fleet.counts(f"trips WHERE {crossing}") == ["bus|1"]


def test_a_rename_takes_along_what_was_pruned_and_a_later_erasure_finds_it(fleet, box):
    before = fleet.trips()
    box.run(*PRUNE)
    fleet.do(box, "vehicle", "rename", "van", "van-1")
    assert fleet.trips() == [trip.replace("van", "van-1") for trip in before]
    assert fleet.sql("SELECT name FROM vehicles") == ["van-1"]
    box.run(*ERASE, "van-1")
    listed = json.loads(box.run("corrections", "--format", "json"))
    assert [len(correction["pending"]) for correction in listed] == [0, 1]
    fleet.sync(box)
    assert fleet.counts() == ["van-1|3690"] and "yet to reach" not in box.run("corrections")


def test_a_backup_on_a_new_card_does_not_bring_back_what_was_corrected(server, box):
    fleet = Fleet(server, box)
    box.run("import", "-", "--vehicle", "van", text=drive(0, 3600))
    box.run("db", "backup", "backup.sqlite")
    box.run(*ERASE, "van")
    fleet.do(box, "vehicle", "rename", "van", "van-1")
    corrected = fleet.trips()
    box.database.unlink()
    fleet.do(box, "db", "restore", "backup.sqlite")
    assert (fleet.counts(), fleet.trips()) == (["van-1|3590"], corrected)
    assert fleet.sql("SELECT name FROM vehicles") == ["van-1"]


def test_a_restored_backup_that_is_renamed_does_not_bring_back_erased_fixes(fleet, box, tmp_path):
    with Sandbox(tmp_path / "card") as card:
        box.run("db", "backup", card.database)
        fleet.do(box, *ERASE, "van")
        fleet.sync(card)
        fleet.do(card, "vehicle", "rename", "van", "bus")
    assert fleet.counts() == ["bus|3690"]


def test_new_rows_in_a_period_that_was_erased_on_the_server_are_told_of_after_a_rename(fleet, box):
    box.run(*ERASE, "van", "--db", fleet.url, env=ENV)
    fleet.do(box, "vehicle", "rename", "van", "bus")
    box.run("import", "-", "--vehicle", "bus", text=elsewhere(0, 3600))
    assert '10 fixes of "bus" in an erased period stay' in fleet.sync(box)


def test_a_box_sends_its_trips_again_when_another_has_renamed_their_fixes(fleet, box, tmp_path):
    trips = fleet.trips()
    with Sandbox(tmp_path / "other") as other:
        fleet.add(other, drive(0, 3600) + drive(10 * DAY, 10 * DAY + 100))
        fleet.do(box, "vehicle", "rename", "van", "bus")
        fleet.sync(other)
    assert fleet.trips() == [trip.replace("van", "bus") for trip in trips] + trips


def test_undoing_a_pruned_import_leaves_what_a_later_one_has_brought_too(server, box):
    fleet = Fleet(server, box)
    for text in drive(0, 3600), drive(10 * DAY, 10 * DAY + 100):
        fleet.add(box, text)
    box.run(*PRUNE)
    fleet.add(box, drive(1800, 5400))
    fleet.add(box, drive(0, 3600), "--undo")
    assert fleet.counts() == ["van|3700"]
    assert fleet.sql("SELECT min(start_time)::time >= '08:30' FROM trips") == ["t"]


def test_undoing_a_pruned_import_lets_the_trace_under_it_count_again(server, box):
    fleet = Fleet(server, box)
    box.run("import", "-", "--db", "log.sqlite", text=drive(0, 600))
    box.run("export", "fixes", "--db", "log.sqlite", "-o", "log.csv")
    rows = csv.DictReader((box.folder / "log.csv").read_text().splitlines())
    point = '<trkpt lat="{latitude}" lon="{longitude}"><time>{time}</time></trkpt>'
    points = "".join(point.format(**row) for row in rows)
    fleet.add(box, f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>")
    fleet.add(box, drive(10 * DAY, 10 * DAY + 100))
    trips = fleet.trips()
    fleet.add(box, elsewhere(200, 400))
    box.run(*PRUNE)
    fleet.add(box, elsewhere(200, 400), "--undo")
    assert (fleet.counts(), fleet.trips()) == (["van|700"], trips)


def test_a_reopened_period_is_filled_again_on_the_server(fleet, box):
    before = fleet.trips()
    box.run("db", "backup", "backup.sqlite")
    fleet.do(box, *ERASE, "van")
    box.run(*ERASE, "van", "--reopen")
    fleet.do(box, "merge", "backup.sqlite")
    assert (fleet.counts(), fleet.trips()) == (["van|3700"], before)


def test_an_erasure_on_the_server_holds_against_the_box_until_it_is_reopened(fleet, box):
    before = fleet.trips()
    on_server = [*ERASE, "van", "--db", fleet.url]
    assert "fixes: 10" in box.run(*on_server, "--dry-run", env=ENV)
    assert "has no vehicle" in box.run(*ERASE, "vna", "--db", fleet.url, env=ENV, code=2)
    box.run(*on_server, env=ENV)
    erased = fleet.trips()
    box.run("sync", "--to", fleet.url, "--again", env=ENV)
    assert (fleet.counts(), fleet.trips(), len(erased)) == (["van|3690"], erased, 3)
    assert box.count("fixes") == 3700

    box.run(*on_server, "--reopen", env=ENV)
    fleet.sync(box)
    assert (fleet.counts(), fleet.trips()) == (["van|3700"], before)


@pytest.fixture
def upgraded(server, box):
    """A box of format 8, and the server as that version has left it."""
    fleet = Fleet(server, box)
    fleet.sql(f"ALTER DATABASE {fleet.database} SET search_path = public, extensions")
    for name in ["first-sync", "later-sync"]:
        replay(server, fleet.database, "owner", name, version=8)
    packed = (PROJECT / "tests/released/format-8.db.gz").read_bytes()
    box.database.write_bytes(gzip.decompress(packed))
    name = f"localhost:{server.port}/{fleet.database}"
    with closing(sqlite3.connect(box.database)) as file, file:
        file.execute("UPDATE followers SET name = ? WHERE name LIKE 'sync%'", [f"sync {name}"])
        file.execute("UPDATE memos SET subject = ? WHERE topic = 'sync'", [name])
    tables = box.value("SELECT value ->> 'server' FROM memos WHERE topic = 'sync'")
    fleet.sql(f"UPDATE trackbox SET id = '{tables}'")
    return fleet


def test_an_upgraded_box_sends_nothing_twice_and_corrects_the_rows_that_it_can_prove(upgraded, box):
    versions = "SELECT xmin FROM fixes UNION SELECT xmin FROM trips UNION SELECT xmin FROM traces"
    before, said = upgraded.sql(versions), upgraded.sync(box)
    # The vehicle and the zone go whole, whenever their SQL differs from what was last sent.
    # The three trips go because the server has gained columns, and change nothing there.
    assert "sent 5 rows" in said and "trips: 3" in said and upgraded.sql(versions) == before
    period = ["--from", "2025-06-10T08:01", "--to", "2025-06-10T08:02:59", "--yes"]
    box.run("vehicle", "rename", "van-1", "van-2")
    assert "stay" not in upgraded.do(box, "erase", "--vehicle", "van-2", *period)
    assert upgraded.counts() == ["van-2|340"]
    upgraded.server.assert_mirrors(upgraded.database, box)


def test_another_file_does_not_send_renamed_rows_of_format_8_again(upgraded, box, tmp_path):
    with Sandbox(tmp_path / "clone") as clone:
        shutil.copy(box.database, clone.database)
        upgraded.do(box, "vehicle", "rename", "van-1", "van-2")
        upgraded.sync(clone)
    assert upgraded.counts() == ["van-2|400"]


def test_pruned_rows_of_format_8_stay_on_the_server_until_they_are_erased_there(upgraded, box):
    box.run("db", "prune", "--before", "2025-06-11")
    erase = "erase --vehicle van-1 --from 2025-06-10T08:01 --to 2025-06-10T08:02".split()
    said = upgraded.do(box, *erase, "--yes")
    assert "31 fixes" in said and "trackbox erase --db URL" in said
    assert "31 fixes" in box.run("corrections")
    box.run(*erase, "--yes", "--db", upgraded.url, env=ENV)
    upgraded.sync(box)
    assert upgraded.counts() == ["van-1|369"] and "stay" not in box.run("corrections")


def test_the_table_of_corrections_gets_the_grants_and_policies_of_the_fixes(fleet, box):
    server, database = fleet.server, fleet.database
    for start in ["CREATE ROLE box", "CREATE TABLE box_vehicles", "CREATE ROLE van1"]:
        server.follow(database, start)
    try:
        fleet.sql("DROP TABLE corrections")
        box.run("sync", "--prepare", "--to", fleet.url, env=ENV)
        add = "SET SESSION AUTHORIZATION van1; INSERT INTO corrections VALUES ('{}', '1', '')"
        fleet.sql(add.format("van-1"))
        with pytest.raises(AssertionError, match="row-level security"):
            fleet.sql(add.format("van"))
    finally:
        server.sql("postgres", f"DROP DATABASE {database} WITH (FORCE)")
        server.sql("postgres", "DROP ROLE van1, box")


def test_trips_outlive_their_dropped_fixes_through_a_rename_and_an_erasure(fleet, box):
    fleet.add(box, drive(DAY, DAY + 600))
    fleet.server.partition_fixes(fleet.database, 2026)
    fleet.add(box, drive(300 * DAY, 300 * DAY + 600) + drive(301 * DAY, 301 * DAY + 600))
    fleet.server.follow(fleet.database, "DROP TABLE fixes_early")
    before = fleet.trips()
    assert (fleet.counts(), len(before)) == (["van|1200"], 5)

    fleet.do(box, "vehicle", "rename", "van", "bus")
    renamed = [trip.replace("van", "bus") for trip in before]
    assert fleet.trips() == renamed
    box.run(*ERASE, "bus", "--db", fleet.url, env=ENV)
    assert fleet.trips() == renamed[1:]
    later = ["--from", "2026-04-06T08:04", "--to", "2026-04-06T08:04:09"]
    fleet.do(box, "erase", "--yes", "--vehicle", "bus", *later)
    assert fleet.trips()[:2] == renamed[1:3] and len(fleet.trips()) == 5


@pytest.mark.parametrize("is_only_default_left", [False, True])
def test_a_trip_that_has_lost_its_first_fixes_is_neither_doubled_nor_lost(
    fleet, box, tmp_path, is_only_default_left
):
    def metres():
        return sum(int(trip.split("|")[-1]) for trip in fleet.trips())

    new_year = 205 * DAY - 8 * 3600
    fleet.server.partition_fixes(fleet.database, 2026)
    if is_only_default_left:
        fleet.sql("DROP TABLE fixes_2026")
    fleet.add(box, drive(new_year - 600, new_year + 600, step=10))
    fleet.server.follow(fleet.database, "DROP TABLE fixes_early")
    before = metres()
    with Sandbox(tmp_path / "other") as other:
        fleet.add(other, drive(new_year + 600, new_year + 1200, step=10))
        assert metres() - before == pytest.approx(6000, abs=150)
        if not is_only_default_left:
            assert "may lack those drives" in fleet.add(other, drive(5 * DAY, 5 * DAY + 600))

    minute = ["--from", "2026-01-01T00:05", "--to", "2026-01-01T00:06", "--yes"]
    box.run("erase", "--vehicle", "van", *minute, "--db", fleet.url, env=ENV)
    before = metres()
    fleet.do(box, "vehicle", "rename", "van", "bus")
    # The box may send the part before midnight again, which the erasure has taken from the server.
    # The step of 100 m from one box's last fix to the other's first now belongs to neither.
    assert 52_000 <= before - 100 <= metres() < 58_100, fleet.trips()


def test_random_mistakes_leave_every_copy_as_the_model_says(server):
    url = server.url(server.create(), "?sslmode=disable")
    command = ["cargo", "test", "--locked", "--lib", "copies_test::so_does_the_server"]
    environment = {**os.environ, **ENV, "MODEL_SERVER": url}
    ended = subprocess.run(
        [*command, "--", "--ignored"], cwd=PROJECT, env=environment, text=True, capture_output=True
    )
    assert " 1 passed" in ended.stdout, ended.stdout + ended.stderr
