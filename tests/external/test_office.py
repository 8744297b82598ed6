"""Reports, exports, the page and QGIS from a PostGIS server, with the manual's read-only role."""

import json
import re
import zipfile
from datetime import timedelta
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import urlopen

import fleet
import office
import pytest
from office import get
from postgres import ENV, PASSWORD
from qgis.core import QgsProject
from sandbox import LAYERS, Sandbox, drive, wait_until
from test_qgis_fleet import draw, has_a_disc, legend
from test_sync_link import pooler  # noqa: F401
from test_sync_roles import replay
from web import SCREENSHOTS, serve


@pytest.fixture(scope="module")
def merged(tmp_path_factory, demo):
    with Sandbox(tmp_path_factory.mktemp("office")) as sandbox:
        sandbox.files = office.fill(sandbox, demo)
        yield sandbox


@pytest.fixture(scope="module")
def filled(server, merged):
    """A database that all boxes have synced to. PostGIS is where a hosted service has it."""
    name = server.create_hosted()
    office.sync(merged, merged.files, server.url(name))
    server.follow(name, "CREATE ROLE office")
    return name


@pytest.fixture
def url(server, filled):
    return server.url(filled, user="office")


@pytest.fixture
def database(server):
    return server.create()


def refusal(url):
    with pytest.raises(HTTPError) as caught:
        urlopen(url)
    return caught.value.code, json.load(caught.value)["description"]


def test_reports_are_those_of_the_merged_file(merged, url):
    office.assert_same_reports(merged, url)


def test_exports_are_those_of_the_merged_file(merged, url):
    office.assert_same_exports(merged, url)


def test_the_page_and_the_features_are_those_of_the_merged_file(merged, url):
    office.assert_same_web_replies(merged, url)


def test_no_setting_of_the_role_changes_a_value(server, filled, merged):
    settings = ["extra_float_digits = -8", "DateStyle = German", "TimeZone = 'Asia/Tokyo'"]
    server.sql(filled, f"CREATE ROLE odd LOGIN PASSWORD '{PASSWORD}' IN ROLE office")
    for setting in [*settings, "standard_conforming_strings = off", "bytea_output = escape"]:
        server.sql(filled, f"ALTER ROLE odd SET {setting}")
    url = server.url(filled, user="odd")
    vehicles = ["--vehicle=van-3", "--vehicle", office.ODD_NAME]
    ours, theirs = office.of_both(merged, url, "report", "trips", "--format=csv", *vehicles)
    assert theirs == ours
    ours, theirs = map(json.loads, office.of_both(merged, url, "export", "events", *vehicles))
    assert office.portable(theirs) == office.portable(ours)


def test_unknown_names_are_refused_and_nothing_is_written(box, url):
    def refused(*arguments):
        return box.run(*arguments, "--db", url, "-o", "out.csv", env=ENV, code=2)

    assert 'did you mean "van-1"? the server has' in refused("report", "days", "--vehicle=van-l")
    assert 'renamed to "van-10"' in refused("export", "trips", "--vehicle=van-2")
    assert 'did you mean "Depot"' in refused("report", "stops", "--zone=Deport")
    assert "no vehicle" in refused("qgis", "--vehicle=bus")
    assert list(box.folder.iterdir()) == []


def test_a_bookmark_that_the_server_did_not_give_is_refused(box, url):
    items = serve(box, "--db", url, env=ENV) + "collections/fixes/items?after="
    for after in ["5", "[]", '["a"]', '["a","noon"]', '["a","2025-06-10T00:00:00.000Z","b"]']:
        assert refusal(items + quote(after))[0] == 400, after


@pytest.mark.parametrize(
    "command",
    [
        "run",
        "status",
        "import -",
        "merge other.db",
        "sync --to postgres://a@localhost/b",
        "vehicle list",
        "vehicle rename a b",
        "zone list",
        "corrections",
        "db check",
        "db backup copy.db",
        "config check",
    ],
)
def test_commands_for_a_file_say_so(box, command):
    (box.folder / "trackbox.toml").write_text("")
    said = box.run(*command.split(), "--db", "postgres://a:secret@localhost/b", code=2)
    assert "works on a database file" in said and "secret" not in said
    assert [file.name for file in box.folder.iterdir()] == ["trackbox.toml"]


def test_the_password_comes_from_where_the_syncs_does_and_is_never_shown(server, filled, box, url):
    (box.folder / "password").write_text(PASSWORD)
    in_url = url.replace("office@", f"office:{PASSWORD}@")
    box.run("report", "days", "--db", url, "--password-file", "password")
    box.run("report", "days", env={"TRACKBOX_DB": in_url})
    assert PASSWORD not in box.run("report", "--help", env={"TRACKBOX_DB": in_url})
    assert "PGPASSWORD" in box.run("report", "days", "--db", url, code=1)
    said = box.run("serve", "--listen=0", "--db", in_url.replace(PASSWORD, "wrong"), code=1)
    assert "password authentication failed" in said and "wrong" not in said
    (box.folder / "trackbox.toml").write_text(f'[sync]\nurl = "{url}"\npassword_file = "password"')
    box.run("report", "days", "--db", url)

    assert "certificate" in box.run("report", "days", "--db", url + "?sslmode=require", code=1)
    trusting = f"{url}?sslmode=require&sslrootcert={server.authority}"
    box.run("report", "days", "--db", trusting, env=ENV)


def test_a_database_without_tables_or_rights_is_an_error(server, database, box):
    def report(user):
        return box.run("report", "days", "--db", server.url(database, user=user), env=ENV, code=1)

    assert "has no table fixes" in report("owner")
    box.run("sync", "--prepare", "--to", server.url(database), env=ENV)
    box.run("import", "-", text=drive(0, 300))
    box.run("sync", "--to", server.url(database), env=ENV)
    server.sql(database, f"CREATE ROLE half LOGIN PASSWORD '{PASSWORD}'")
    assert "grant this role SELECT" in report("half")
    # Without the erasures, a day's mileage would not be marked as partial.
    server.sql(database, f"GRANT SELECT ON {', '.join(LAYERS)} TO half")
    assert "table corrections" in report("half")


def test_row_level_security_hides_the_other_vehicles(server, merged, box):
    database = server.create()
    office.sync(merged, merged.files, server.url(database))
    for start in ["CREATE ROLE box", "CREATE TABLE box_vehicles", "CREATE ROLE van1"]:
        server.follow(database, start)
    url = server.url(database, user="van1")
    for report in office.REPORTS:
        only_van = merged.run("report", report, "--format=csv", "--vehicle=van-1")
        assert box.run("report", report, "--format=csv", "--db", url, env=ENV) == only_van
    said = box.run("export", "fixes", "--vehicle=van-3", "--db", url, env=ENV, code=2)
    assert "the server has: van-1\n" in said
    page = serve(box, "--db", url, env=ENV)
    assert [it["vehicles"] for it in get(page + "status")["boxes"]] == [["van-1"]]
    for layer in ["fixes", "vehicles", "trips", "waypoints"]:
        for feature in office.all_pages(f"{page}collections/{layer}/items", limit=5000):
            assert "van-1" in feature["properties"].values()


def test_a_server_that_the_first_release_has_filled_can_be_read(server, database, box):
    replay(server, database, "owner", "first-sync")
    url = server.url(database)
    [trip] = json.loads(box.run("report", "trips", "--format=json", "--db", url, env=ENV))
    assert trip["vehicle"] == "van-1" and trip["distance_m"] > 1000
    [synced] = get(serve(box, "--db", url, env=ENV) + "status")["boxes"]
    assert (synced["vehicles"], synced["last_sync"]) == (["van-1"], None)


def test_a_zone_that_one_box_lacks_is_warned_of_and_counts_no_visit(server, database, box):
    url = server.url(database)
    for number, van in enumerate(["has", "lacks"]):
        log = "".join(fleet.log(number, 1, step=30))
        box.run("import", "-", f"--db={van}.db", "--vehicle", van, text=log)
    box.run("import", "-", "--db=has.db", text=fleet.zone("Depot", 0, 0, 150))
    office.sync(box, ["has.db", "lacks.db"], url)
    said = box.run("report", "zones", "--db", url, "-o", "zones.json", env=ENV)
    assert re.search('zones differ: "Depot" .* of "lacks"', said)
    visits = json.loads((box.folder / "zones.json").read_text())
    assert [row["vehicle"] for row in visits] == ["has"]
    assert "Depot" in get(serve(box, "--db", url, env=ENV) + "status")["problems"]["zones"]


def test_an_erasure_on_the_server_shows_in_its_reports(server, database, box):
    url = server.url(database)
    box.run("import", "-", "--vehicle=gone", text=drive(0, 3600, step=5))
    box.run("sync", "--to", url, env=ENV)
    erase = ["erase", "--vehicle=gone", "--from=2025-06-10T08:20", "--to=2025-06-10T08:30", "-y"]
    box.run(*erase)
    box.run(*erase, "--db", url, env=ENV)
    for report in ["trips", "days"]:
        ours, theirs = office.of_both(box, url, "report", report)
        assert theirs == ours and "erased" in ours


def test_readers_share_a_pooled_connection(server, database, pooler, box):  # noqa: F811
    box.run("import", "-", text=drive(0, 12_000))
    box.run("sync", "--to", pooler, env=ENV)
    page = serve(box, "--db", pooler, env=ENV)
    assert len(get(page + "vehicles")["vehicles"]) == 1
    ours, theirs = office.of_both(box, pooler, "export", "fixes", "--format=csv")
    assert theirs == ours
    assert len(get(page + "vehicles")["vehicles"]) == 1


def test_serve_outlives_a_restart_and_the_page_says_so(server, url, box, browser):
    page = serve(box, "--db", url, env=ENV)
    browser.get(page)
    browser.wait_for("van-10")
    server.crash()
    try:
        code, description = refusal(page + "vehicles")
        assert code == 503 and f"cannot reach localhost:{server.port}/" in description
        assert b"trackbox_server_up 0" in urlopen(page + "metrics").read()
        browser.wait_for("cannot reach")
        browser.photograph("server-unreachable")
        assert "cannot reach" in box.run("report", "days", "--db", url, env=ENV, code=1)
        started_meanwhile = serve(box, "--db", url, env=ENV)
        assert refusal(started_meanwhile + "vehicles")[0] == 503
    finally:
        server.start()
    for address in [page, started_meanwhile]:
        assert len(get(address + "vehicles")["vehicles"]) == 8
    wait_until(lambda: "cannot reach" not in browser.one("body").text)

    # The connections that it has kept are dead, and no request may fail because of them.
    browser.get("about:blank")
    server.crash()
    server.start()
    assert len(get(page + "vehicles")["vehicles"]) == 8


@pytest.mark.parametrize("device", ["desktop", "phone"])
def test_the_health_view_lists_each_box_with_its_last_sync(
    server, filled, merged, url, box, browser, device
):
    server.sql(filled, "UPDATE boxes SET last_sync = now() - interval '9d' WHERE vehicle = 'van-3'")
    page = serve(box, "--db", url, env=ENV)
    browser.become(device, "light")
    browser.get(page + "#page=health")
    browser.wait_for("1 box has not synced for 4 days")
    rows = browser.texts(".boxes li")
    assert len(rows) == len(merged.files) and re.search("van-3.*9 d.* ago", rows[0], re.S)
    assert any(office.ODD_NAME in row and "ferry" in row for row in rows)
    browser.photograph(f"boxes-{device}")
    metrics = urlopen(page + "metrics").read().decode()
    assert metrics.count("\ntrackbox_box_last_sync_timestamp_seconds{") == len(merged.files)


def test_qgis_reads_the_servers_tables_with_the_files_styles(
    qgis_app, server, filled, merged, box, monkeypatch
):
    # Unlike trackbox, QGIS finds PostGIS only on the search path.
    server.sql(filled, f"CREATE ROLE gis LOGIN PASSWORD '{PASSWORD}' IN ROLE office")
    server.sql(filled, "ALTER ROLE gis SET search_path = public, extensions")
    url = server.url(filled, f"?sslmode=require&sslrootcert={server.authority}", user="gis")
    box.run("qgis", "--db", url.replace("gis@", f"gis:{PASSWORD}@"))
    xml = zipfile.ZipFile(box.folder / "trackbox.qgz").read("trackbox.qgs").decode()
    assert PASSWORD not in xml and "password" not in xml
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    monkeypatch.setenv("PGSSLROOTCERT", str(server.authority))
    project = QgsProject()
    assert project.read(str(box.folder / "trackbox.qgz"))
    for name in LAYERS:
        layer = project.mapLayer(f"trackbox_{name}")
        assert layer.isValid() and layer.providerType() == "postgres", name
        assert len(list(layer.getFeatures())) == merged.count(name), name
    colours = legend(project.mapLayer("trackbox_vehicles"))
    assert len({colours[van] for van in ["van-1", "van-10", "van-3", "Tom's <van>"]}) == 4

    places = list(fleet.week(3, office.DAYS))
    away = [at for at in range(86_400, 172_800, 15) if abs(places[at][0]) > 400 and places[at][2]]
    for second in away[:: len(away) // 3]:
        time = fleet.MONDAY + timedelta(seconds=second)
        assert has_a_disc(project, fleet.VANS[3], places[second], time), time
        assert not has_a_disc(project, fleet.VANS[3], places[-1], time), time

    box.run("qgis", "--db", url, "--vehicle", fleet.VANS[3], "--from", "2025-06-10", env=ENV)
    assert project.read(str(box.folder / "trackbox.qgz"))
    trips = list(project.mapLayer("trackbox_trips").getFeatures())
    assert [trip["vehicle"] for trip in trips] == [fleet.VANS[3]] * 5
    job = draw(project, project.viewSettings().defaultViewExtent(), 900)
    SCREENSHOTS.mkdir(exist_ok=True)
    job.renderedImage().save(str(SCREENSHOTS / "qgis-postgis.png"))
    assert "Depot" in {label.labelText for label in job.takeLabelingResults().allLabels()}
    project.clear()
