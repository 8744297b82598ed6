"""The sync, corrections and the office's commands, on a Citus coordinator with two workers."""

import json
import subprocess
from urllib.error import HTTPError

import office
import pytest
import test_corrections
from postgres import ENV
from sandbox import LAYERS, TRACKBOX, Sandbox, drive, wait_until
from test_sync_roles import replay
from web import serve

TABLES = [*LAYERS, "corrections", "boxes"]


def prepare(box, url, *flags, **options):
    return box.run("sync", "--prepare", "--to", url, *flags, env=ENV, **options)


def distributed_tables(cluster, database):
    return set(cluster.sql(database, "SELECT table_name FROM citus_tables").split())


@pytest.fixture
def server(cluster):
    return cluster


@pytest.fixture
def database(cluster, box):
    """One whose tables are distributed, and empty."""
    name = cluster.create()
    prepare(box, cluster.url(name), "--yes")
    return name


def vehicles_on_different_workers(cluster, database):
    names = {cluster.worker_of(database, f"van-{n}"): f"van-{n}" for n in range(8)}
    return [names[worker] for worker in cluster.workers]


def test_prepare_asks_first_and_then_distributes_the_filled_tables(cluster, box):
    database = cluster.create()
    url = cluster.url(database)
    for name in ["first-sync", "later-sync"]:
        replay(cluster, database, "owner", name, version=8)
    said = prepare(box, url, code=1)
    assert "no later release has yet synced: van-1\n" in said and "nothing was changed" in said
    assert cluster.sql(database, "SELECT to_regclass('boxes'), format FROM trackbox") == "|1"

    assert "distributed by vehicle" in prepare(box, url, text="y\n")
    assert distributed_tables(cluster, database) == set(TABLES)
    assert cluster.sql(database, "SELECT count(DISTINCT colocation_id) FROM citus_tables") == "1"
    assert [cluster.count(database, name) for name in ["fixes", "trips"]] == [400, 3]
    # The earlier releases refuse any other format than 1.
    assert cluster.sql(database, "SELECT format FROM trackbox") == "2"
    assert cluster.sql(database, "SELECT pg_relation_size('fixes')") == "0"
    assert "Distribute the tables?" not in prepare(box, url)


def test_the_office_sees_what_the_merged_file_has(cluster, tmp_path, demo):
    with Sandbox(tmp_path) as merged:
        files = office.fill(merged, demo)
        database = cluster.create()
        url = cluster.url(database)
        # Some boxes sync before the tables are distributed, and some after.
        office.sync(merged, files[:2], url)
        prepare(merged, url, "--yes")
        office.sync(merged, files[2:], url)
        cluster.follow(database, "CREATE ROLE office")
        url = cluster.url(database, user="office")
        office.assert_same_reports(merged, url)
        office.assert_same_exports(merged, url)
        office.assert_same_web_replies(merged, url)
        status = office.get(serve(merged, "--db", url, env=ENV) + "status")
        assert len(status["boxes"]) == len(files)
        merged.run("qgis", "--db", url, env=ENV)


def test_a_box_needs_only_the_worker_of_its_vehicle(cluster, database, box):
    url = cluster.url(database)
    lucky, unlucky = vehicles_on_different_workers(cluster, database)
    page = serve(box, "--db", url, env=ENV)
    with cluster.workers[1].crashed():
        for first in [0, 600]:
            box.run("import", "-", "--vehicle", lucky, text=drive(first, first + 600))
            box.run("sync", "--to", url, env=ENV)
        box.run("import", "-", "--db=other.db", "--vehicle", unlucky, text=drive(0, 600))
        said = box.run("sync", "--db=other.db", "--to", url, env=ENV, code=1)
        assert "cannot reach a worker" in said
        assert "cannot reach" in box.run("report", "days", "--db", url, env=ENV, code=1)
        with pytest.raises(HTTPError, match="503"):
            office.get(page + "vehicles")
    cluster.assert_mirrors(database, box)
    assert len(office.get(page + "vehicles")["vehicles"]) == 1


def test_a_worker_that_is_killed_in_mid_sync_loses_and_doubles_nothing(cluster, database, box):
    url = cluster.url(database)
    vans = vehicles_on_different_workers(cluster, database)
    for van in vans:
        box.run("import", "-", "--vehicle", van, text=drive(0, 30_000))
    worker = cluster.workers[1]
    # An uncommitted fix holds the sync in the middle of an upload, until the worker is killed.
    held = f"INSERT INTO fixes (vehicle, time) VALUES ('{vans[1]}', '2025-06-10 14:00Z')"
    holder = box.spawn(*cluster.psql(database), stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    holder.stdin.write(f"BEGIN; {held} RETURNING 1;\n".encode())
    holder.stdin.flush()
    assert holder.stdout.readline() == b"1\n"
    sync = box.spawn(TRACKBOX, "sync", "--to", url, env=ENV)
    wait_until(lambda: worker.count(database, "pg_locks WHERE NOT granted"))
    with worker.crashed():
        assert sync.wait() == 1
        holder.kill()
    assert 0 < cluster.count(database, "fixes") < 60_000
    box.run("sync", "--to", url, env=ENV)
    cluster.assert_mirrors(database, box)


def test_confined_boxes_do_their_work_and_see_no_other_vehicle(cluster, box, demo):
    database = cluster.create_plain()
    owner, confined = cluster.url(database), cluster.url(database, user="van1")
    demo.run("sync", "--to", owner, env=ENV)
    for start in ["CREATE ROLE box", "CREATE TABLE box_vehicles", "CREATE ROLE van1"]:
        cluster.follow(database, start)
    cluster.follow(database, r"DO \$\$.DECLARE allowed")
    cluster.add_workers(database)
    cluster.sql(database, "CREATE POLICY strict ON stops AS RESTRICTIVE USING (true)")
    assert "not enforce the restrictive policy strict" in prepare(box, owner, "--yes", code=1)
    assert distributed_tables(cluster, database) == set()
    cluster.sql(database, "DROP POLICY strict ON stops")
    prepare(box, owner, "--yes")
    cluster.partition_fixes(database)

    box.run("import", "-", "--vehicle", "van-1", text=drive(0, 1000))
    box.run("sync", "--to", confined, env=ENV)
    box.run("erase", "--vehicle", "van-1", "--from", "2025-06-10T08:10", "--yes")
    box.run("vehicle", "rename", "van-1", "van-9")
    assert "may not send one of" in box.run("sync", "--to", confined, env=ENV, code=1)
    cluster.follow(database, 'CREATE ROLE "vehicle:')
    box.run("sync", "--to", confined, env=ENV)
    for layer in LAYERS:
        ours, theirs = office.of_both(box, confined, "export", layer, "-q")
        assert office.portable(json.loads(theirs)) == office.portable(json.loads(ours)), layer
    assert cluster.count(database, "fixes") == 600 + demo.count("fixes")
    assert cluster.sql(database, "SET ROLE van1; DELETE FROM fixes RETURNING 1").count("1") == 600


class TestCorrections:
    """The plain server's tests of corrections, on distributed tables."""

    @pytest.fixture
    def fleet(self, cluster, box):
        fleet = test_corrections.Fleet(cluster, box)
        prepare(box, fleet.url, "--yes")
        return fleet.start()


for name in [
    "test_an_undone_import_into_a_pruned_day_leaves_that_day",
    "test_erasing_seconds_of_a_pruned_day_cuts_the_servers_trip_in_two",
    "test_a_rename_takes_along_what_was_pruned_and_a_later_erasure_finds_it",
    "test_an_erasure_on_the_server_holds_against_the_box_until_it_is_reopened",
    "test_trips_outlive_their_dropped_fixes_through_a_rename_and_an_erasure",
    "test_random_mistakes_leave_every_copy_as_the_model_says",
]:
    setattr(TestCorrections, name, staticmethod(getattr(test_corrections, name)))
