"""Boxes of two versions on one server, under the manual's roles and row-level security."""

import gzip
import re
import socket
import struct

import fleet
import pytest
from postgres import ENV
from sandbox import LAYERS, PROJECT, drive


@pytest.fixture
def database(server):
    name = server.create()
    yield name
    server.sql("postgres", f"DROP DATABASE {name} WITH (FORCE)")
    server.sql("postgres", "DROP ROLE IF EXISTS van1, box, office, anon")


def replay(server, database, user, name, version=3):
    """Says to the server what the release with that format said after logging in, byte for byte."""
    packed = PROJECT / f"tests/released/format-{version}-{name}.gz"
    recording = gzip.decompress(packed.read_bytes())
    login = struct.pack(">HH", 3, 0) + f"user\0{user}\0database\0{database}\0\0".encode()
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(f"{server.folder}/.s.PGSQL.{server.port}")
        connection.sendall(struct.pack(">I", len(login) + 4) + login + recording)
        with connection.makefile("rb") as replies:
            while header := replies.read(5):
                body = replies.read(struct.unpack(">I", header[1:])[0] - 4)
                # That is how a box learns that it must create the tables.
                is_expected = name == "first-sync" and b'"trackbox" does not exist' in body
                assert header[:1] != b"E" or is_expected, body


def test_old_and_new_boxes_share_an_old_server_before_and_after_it_gains_columns(
    server, database, box
):
    def sync(*flags, code=0):
        return box.run("sync", *flags, "--to", server.url(database, user="box"), env=ENV, code=code)

    def trips():
        rows = "SELECT vehicle, to_json(trips) ->> 'from_place' FROM trips ORDER BY 1"
        return server.sql(database, rows).split()

    replay(server, database, "owner", "first-sync")
    newer_grants = "GRANT SELECT, INSERT ON corrections TO box;|, boxes"
    server.follow(database, "CREATE ROLE box", without=newer_grants)
    box.run("import", "-", text=fleet.zone("Depot", 0, 0, 150))
    box.run("import", "-", "--vehicle", "new", text=drive(0, 300))
    assert re.search("lacks the columns .*waypoints.description, .*trips.from_place", sync())
    assert trips() == ["new|", "van-1|"]
    refusal = sync("--prepare", code=1)
    assert "must be owner" in refusal and "as the database's owner" in refusal

    box.run("sync", "--prepare", "--db", "none", "--to", server.url(database), env=ENV)
    replay(server, database, "box", "later-sync")
    assert "lacks" not in sync()
    assert trips() == ["new|Depot", "van-1|"] and server.count(database, "fixes") == 700
    assert server.sql(database, "SELECT format FROM trackbox") == "1"


@pytest.mark.parametrize("version, counts", [(8, [400, 3]), (9, [501, 2])])
def test_an_old_box_goes_on_after_the_server_is_prepared_anew(
    server, database, box, version, counts
):
    replay(server, database, "owner", "first-sync", version)
    box.run("sync", "--prepare", "--to", server.url(database), env=ENV)
    replay(server, database, "owner", "later-sync", version)
    assert [server.count(database, name) for name in ["fixes", "trips"]] == counts


def test_an_owners_sync_adds_the_columns_by_itself(server, database, box):
    replay(server, database, "owner", "first-sync")
    box.run("import", "-", text=fleet.zone("Depot", 0, 0, 150))
    box.run("import", "-", text=drive(0, 300))
    box.run("sync", "--to", server.url(database), env=ENV)
    assert server.count(database, "trips WHERE from_place = 'Depot'") == 1


def test_the_documented_role_is_enough_and_can_do_no_more(server, database, demo):
    demo.run("sync", "--prepare", "--to", server.url(database), env=ENV)
    server.follow(database, "CREATE ROLE box")
    server.sql(database, f"REVOKE TEMPORARY ON DATABASE {database} FROM box, PUBLIC")
    demo.run("sync", "--to", server.url(database, user="box"), env=ENV)
    server.assert_mirrors(database, demo)
    with pytest.raises(AssertionError, match="must be owner"):
        server.sql(database, "SET ROLE box; DROP TABLE fixes")


@pytest.fixture
def confined(server, database, demo):
    """Another vehicle has rows in every table, and the role van1 has only van-1."""
    demo.run("sync", "--to", server.url(database), env=ENV)
    for start in ["CREATE ROLE box", "CREATE TABLE box_vehicles", "CREATE ROLE van1"]:
        server.follow(database, start)
    return server.url(database, user="van1")


def test_a_confined_box_of_either_version_does_all_its_work(server, database, confined, box, demo):
    def others():
        return [server.count(database, f"{name} WHERE vehicle ~ '^sim'") for name in LAYERS]

    before = others()
    replay(server, database, "van1", "later-sync")
    assert server.count(database, "fixes WHERE vehicle = 'van-1'") == 100
    box.run("import", "-", text=fleet.zone("Depot", 0, 0, 150))
    box.run("import", "-", "--vehicle", "van-1", text=drive(0, 1000))
    box.run("sync", "--to", confined, env=ENV)
    box.run("erase", "--vehicle", "van-1", "--from", "2025-06-10T08:10", "--yes")
    box.run("sync", "--to", confined, env=ENV)
    assert server.count(database, "fixes WHERE vehicle = 'van-1'") == 600

    box.run("vehicle", "rename", "van-1", "van-9")
    assert "may not send one of" in box.run("sync", "--to", confined, env=ENV, code=1)
    server.sql(database, "INSERT INTO box_vehicles VALUES ('van1', 'van-9')")
    box.run("sync", "--to", confined, env=ENV)
    counts = "SELECT vehicle, count(*) FROM fixes WHERE vehicle ~ '^van' GROUP BY 1"
    assert server.sql(database, counts) == "van-9|600"
    assert others() == before and all(before)


@pytest.mark.parametrize("disguise", ["", "SET ROLE box;"])
def test_a_stolen_box_can_touch_no_other_vehicle(server, database, confined, demo, disguise):
    if disguise:
        server.partition_fixes(database)

    def as_thief(sql):
        return server.sql(database, f"SET SESSION AUTHORIZATION van1; {disguise} {sql}")

    for layer in LAYERS:
        for sql in [f"TABLE {layer}", f"DELETE FROM {layer} RETURNING 1"]:
            assert as_thief(sql) == ""
        assert as_thief(f"UPDATE {layer} SET vehicle = 'van-1' RETURNING 1") == ""
        with pytest.raises(AssertionError, match="row-level security"):
            as_thief(f"INSERT INTO {layer} (vehicle) VALUES ('simulated-van')")
    for sql in [
        "INSERT INTO box_vehicles VALUES ('van1', 'simulated-van')",
        "TRUNCATE fixes",
        "UPDATE trackbox SET id = ''",
    ]:
        with pytest.raises(AssertionError, match="permission denied"):
            as_thief(sql)
    shadow = "CREATE TEMP TABLE box_vehicles AS SELECT 'simulated-van' AS vehicle"
    assert as_thief(f"{shadow}; TABLE fixes") == ""
    server.assert_mirrors(database, demo)
    office = "CREATE ROLE office; GRANT SELECT ON fixes TO office; SET ROLE office"
    assert int(server.sql(database, f"{office}; SELECT count(*) FROM fixes")) == demo.count("fixes")


def test_postgis_is_found_in_a_schema_of_any_name_and_its_grant_is_asked_for(server, demo):
    schema = '"Odd GIS. ST_"'
    database = server.create_hosted(schema)
    demo.run("sync", "--prepare", "--to", server.url(database), env=ENV)
    server.sql(database, f"REVOKE USAGE ON SCHEMA {schema} FROM PUBLIC")
    assert "USAGE on" in demo.run("sync", "--to", server.url(database), env=ENV, code=1)
    server.sql(database, f"GRANT USAGE ON SCHEMA {schema} TO owner")
    demo.run("sync", "--to", server.url(database), env=ENV)
    server.assert_mirrors(database, demo)


def test_tables_that_strangers_can_read_are_warned_of_until_they_are_closed(server, database, box):
    def warning(*flags):
        said = box.run("sync", *flags, "--to", server.url(database), env=ENV)
        return re.search("REVOKE ALL ON (.*) FROM (.*);", said)

    # What Supabase sets up in a new project.
    grant = "ALTER DEFAULT PRIVILEGES FOR ROLE owner GRANT ALL ON TABLES TO anon"
    server.sql(database, f"CREATE ROLE anon; {grant}")
    box.run("import", "-", text=drive(0, 1))
    advice, tables, roles = warning().group(0, 1, 2)
    assert (set(tables.split(", ")), roles) == ({*LAYERS, "corrections", "boxes"}, "anon")
    assert warning("--prepare")[0] == advice and not warning()
    for sql, expected in [
        (advice, None),
        ("GRANT SELECT (geom) ON trips TO PUBLIC", ("trips", "anon, public")),
        ("ALTER TABLE trips ENABLE ROW LEVEL SECURITY", None),
        ("CREATE POLICY own ON trips USING (vehicle = current_user)", None),
        ("CREATE POLICY visitors ON trips TO anon USING (true)", ("trips", "anon")),
        ("CREATE POLICY as_granted ON trips USING (true)", ("trips", "anon, public")),
    ]:
        server.sql(database, sql)
        found = warning("--prepare")
        assert (found and found.groups()) == expected, sql
