"""The sync over a link that is slow, dear and dies without a word, and through a pooler."""

import json
import socket
import subprocess
from contextlib import contextmanager

import pytest
from link import Link
from postgres import ENV, PASSWORD, recipe
from sandbox import TRACKBOX, drive, free_port, sentence, wait_until


@pytest.fixture
def link(server):
    with Link(server.port) as link:
        yield link


@pytest.fixture
def database(server, request):
    return server.create_hosted() if getattr(request, "param", "") == "hosted" else server.create()


@pytest.fixture
def url(server, database, link):
    return server.url(
        database, "?sslmode=disable&connect_timeout=4", host="127.0.0.1", port=link.port
    )


def sessions(server, database, condition="true"):
    ours = f"datname = '{database}' AND application_name = 'trackbox'"
    return server.count("postgres", f"pg_stat_activity WHERE {ours} AND {condition}")


def zigzag(first, end):
    """A drive whose line cannot be simplified."""
    lines = []
    for second in range(first, end):
        clock = f"{8 + second // 3600:02}{second // 60 % 60:02}{second % 60:02}"
        east = abs(second % 20 - 10) * 0.007
        place = f"45{second * 0.0054:08.5f},N,007{east:08.5f},E"
        lines.append(sentence(f"GPRMC,{clock},A,{place},26.{second % 10},{second % 360},100625,,"))
    return "".join(lines)


@pytest.mark.parametrize("database", ["plain", "hosted"], indirect=True)
@pytest.mark.parametrize("way, driven, most", [(drive, 600, 7000), (zigzag, 9000, 7800)])
def test_a_minute_of_driving_costs_little_however_long_the_trip(
    server, database, link, url, box, way, driven, most
):
    for seconds in [(0, driven), (driven, driven + 60)]:
        link.reset_counts()
        box.run("import", "-", text=way(*seconds))
        box.run("sync", "--to", url, env=ENV)
    print(f"{link.bytes} bytes, {link.replies} replies")
    assert link.bytes <= most and link.replies <= 5
    assert way is drive or box.value("SELECT length(geom) FROM trips") > 10_000
    server.assert_mirrors(database, box)


def test_nothing_is_sent_when_nothing_is_new(server, database, link, url, box):
    box.run("import", "-", text=drive(0, 100))
    box.run("sync", "--to", url, "--if-new", env=ENV)
    link.reset_counts()
    assert "sent 0 rows" in box.run("sync", "--to", url, "--if-new", env=ENV)
    (box.folder / "trackbox.toml").write_text(f"[sync]\nurl = '{url}'\nevery = '10ms'")
    box.collector(env=ENV)
    assert box.status()["sync"][0]["backlog"] == 0 and link.connections == 0

    box.run("import", "-", text=drive(100, 101))
    wait_until(lambda: box.status()["sync"][0]["backlog"] == 0)
    assert link.connections == 1 and server.count(database, "fixes") == 101


def test_a_link_that_dies_at_any_point_fails_in_time_and_holds_up_no_later_sync(
    server, database, link, url, box
):
    def log_and_sync(minute, timeout="1m", **options):
        box.run("import", "-", text=drive(minute * 60, minute * 60 + 60))
        link.reset_counts()
        return box.run("sync", "--to", url, "--timeout", timeout, env=ENV, **options)

    log_and_sync(5)
    log_and_sync(6)
    sent = bytes(link.up)
    points = [5, sent.index(b"FROM trackbox"), sent.index(b"INSERT INTO fixes") + 300]
    for minute, point in enumerate(points, 7):
        link.dies_after = point
        assert "did not answer in time" in log_and_sync(minute, "2s", code=1)
        assert sessions(server, database, "xact_start IS NOT NULL") == 0
        link.dies_after = None
        box.run("sync", "--to", url, env=ENV)
        server.assert_mirrors(database, box)
    # The link has told the server nothing. Only a session that never got to speak stays.
    wait_until(lambda: sessions(server, database, "query <> ''") == 0)


def test_a_link_that_dies_before_the_commit_leaves_locks_only_briefly(
    server, database, link, url, box
):
    box.run("import", "-", text=drive(0, 300))
    link.dies_at = b"COMMIT"
    sync = box.spawn(TRACKBOX, "sync", "--to", url, "--timeout", "8s", env=ENV)
    wait_until(lambda: link.deaths)
    sync.kill()
    link.dies_at = None
    assert sessions(server, database, "state = 'idle in transaction'") == 1
    box.run("sync", "--to", url, "--timeout", "8s", env=ENV)
    server.assert_mirrors(database, box)


def test_an_upload_that_arrives_after_it_was_given_up_changes_nothing(
    server, database, link, url, box
):
    box.run("sync", "--prepare", "--to", url, env=ENV)
    box.run("import", "-", text=drive(0, 300))
    link.dies_at = b"BEGIN"
    box.run("sync", "--to", url, "--timeout", "2s", env=ENV, code=1)
    link.dies_at = None
    box.run("import", "-", text=drive(300, 600))
    box.run("sync", "--to", url, env=ENV)
    assert b"INSERT 0 1" in link.revive()
    server.assert_mirrors(database, box)


def test_both_connections_of_a_large_backlog_have_the_server_end_them(link, url, box):
    box.run("import", "-", text=drive(0, 32_000))
    box.run("sync", "--prepare", "--to", url, env=ENV)
    link.reset_counts()
    box.run("sync", "--to", url, "--timeout", "10m", env=ENV)
    assert link.connections == link.up.count(b"idle_session_timeout") == 2


@pytest.mark.parametrize("mode", ["disable", "prefer", "verify-full"])
def test_a_mute_peer_is_given_up_and_the_next_host_is_tried(server, database, box, mode):
    box.run("import", "-", text=drive(0, 1))
    query = f"/{database}?sslmode={mode}&sslrootcert={server.authority}&connect_timeout=2"
    with socket.create_server(("127.0.0.1", 0)) as mute:
        first = f"postgres://owner@127.0.0.1:{mute.getsockname()[1]}"
        assert "did not answer in time" in box.run("sync", "--to", first + query, env=ENV, code=1)
        box.run("sync", "--to", f"{first},localhost:{server.port}{query}", env=ENV)
    assert server.count(database, "fixes") == 1


def test_a_backlog_gets_through_a_link_that_keeps_dying(server, database, link, url, box):
    box.run("import", "-", text=zigzag(0, 1000))
    (box.folder / "trackbox.toml").write_text(
        f"[sync]\nurl = '{url}'\nevery = '100ms'\ntimeout = '2s'"
    )
    box.run("sync", "--prepare", env=ENV)
    link.dies_after, link.hangs_up = 12_000, True
    box.collector(env=ENV)
    wait_until(lambda: server.count(database, "fixes") == 1000)
    assert link.deaths > 1
    server.assert_mirrors(database, box)


@contextmanager
def lock_on(server, database, box, sql):
    with box.spawn(*server.psql(database), stdin=subprocess.PIPE, text=True).stdin as session:
        session.write(f"BEGIN; {sql};\n")
        session.flush()
        waiting = f"pg_stat_activity WHERE datname = '{database}' AND state = 'idle in transaction'"
        wait_until(lambda: server.count("postgres", f"{waiting} AND query <> 'BEGIN;'"))
        yield


def test_a_foreign_lock_shows_in_status_with_the_age_of_the_last_success(
    server, database, url, box
):
    box.run("import", "-", text=drive(0, 100))
    box.run("sync", "--to", url, env=ENV)
    before = box.status()["sync"][0]
    (box.folder / "trackbox.toml").write_text(
        f"[sync]\nurl = '{url}'\nevery = '100ms'\ntimeout = '2s'\noverdue = '1s'"
    )
    with lock_on(server, database, box, "UPDATE vehicles SET speed_mps = 0"):
        box.run("import", "-", text=drive(100, 200))
        box.collector(env=ENV)
        wait_until(lambda: "sync" in box.status()["risks"])
        text, now = box.run("status", code=1), box.status()["sync"][0]
        assert "another session on the server holds a lock" in text and " s ago" in text
        assert now["last_success"] == before["last_success"] and now["age_s"] > 1
    wait_until(lambda: box.status()["healthy"])
    server.assert_mirrors(database, box)


def test_a_reader_that_holds_a_table_delays_new_columns_but_not_the_sync(
    server, database, url, box
):
    box.run("sync", "--prepare", "--to", url, env=ENV)
    server.sql(database, "ALTER TABLE trips DROP from_place")
    box.run("import", "-", text=drive(0, 300))
    with lock_on(server, database, box, "SELECT FROM trips"):
        assert "cannot add columns" in box.run("sync", "--to", url, env=ENV)
    assert server.count(database, "trips") == 1


def test_a_connected_collector_notices_that_the_tables_were_made_anew(server, database, url, box):
    (box.folder / "trackbox.toml").write_text(f"[sync]\nurl = '{url}'\nevery = '100ms'")
    box.run("import", "-", text=drive(0, 50))
    box.collector(env=ENV)
    wait_until(lambda: box.status()["sync"] and box.status()["sync"][0]["last_time"])
    server.sql(database, "TRUNCATE fixes; UPDATE trackbox SET id = 'another'")
    box.run("import", "-", text=drive(50, 60))
    wait_until(lambda: server.count(database, "fixes") == 60)


@pytest.fixture
def pooler(server, database, box):
    """PgBouncer as the manual sets it up, with one connection to the server for everybody."""
    port = free_port()
    (server.folder / "users").write_text(f'"owner" "{PASSWORD}"\n')
    (server.folder / "pooler.ini").write_text(f"""{recipe("ini", "")}
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
default_pool_size = 1
client_tls_sslmode = require
client_tls_cert_file = data/server.crt
client_tls_key_file = data/server.key
[databases]
{database} = host=127.0.0.1 port={server.port}
""")
    command = ["/usr/sbin/pgbouncer", "pooler.ini"]
    with subprocess.Popen(
        command, cwd=server.folder, stderr=subprocess.PIPE, text=True, **server.owner
    ) as process:
        next(line for line in process.stderr if "process up" in line)
        query = f"?sslmode=verify-full&sslrootcert={server.authority}"
        yield server.url(database, query, port=port)
        process.kill()


@pytest.mark.parametrize("database", ["hosted"], indirect=True)
def test_boxes_share_one_pooled_connection_and_leave_nothing_on_it(
    server, database, pooler, box, demo
):
    demo.run("sync", "--to", pooler, env=ENV)
    server.assert_mirrors(database, demo)
    for number in range(6):
        seconds = 30_000 if number == 0 else 1000
        box.run("import", "-", f"--db={number}.db", f"--vehicle={number}", text=drive(0, seconds))
    syncs = [box.spawn(TRACKBOX, "sync", f"--db={n}.db", "--to", pooler, env=ENV) for n in range(6)]
    assert [sync.wait() for sync in syncs] == [0] * 6
    box.run("erase", "--db=1.db", "--vehicle=1", "--from", "2025-06-10T08:10", "--yes")
    box.run("sync", "--db=1.db", "--to", pooler, env=ENV)
    assert server.count(database, "fixes") == demo.count("fixes") + 34_600

    left = """SELECT json_build_array(
        ARRAY(SELECT name FROM pg_settings WHERE source = 'session' AND name <> 'application_name'),
        ARRAY(SELECT name FROM pg_prepared_statements),
        ARRAY(SELECT relname FROM pg_class WHERE relpersistence = 't'),
        ARRAY(SELECT objid FROM pg_locks WHERE locktype = 'advisory'))"""
    psql = [server.programs / "psql", "-XAtc", left, pooler]
    assert json.loads(subprocess.check_output(psql, env=ENV)) == [[]] * 4
