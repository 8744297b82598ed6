"""Roads from an extract that osmium has written, on the page, in workbooks and on a server."""

import json
import subprocess
from datetime import timedelta

import office
import openpyxl
import pytest
from postgres import ENV
from sandbox import START, wait_until
from web import MARKUP, import_fixes, serve, tile_server

BLOCK_M = 200
ODD_STREET = f"={MARKUP} Road"


def degrees(east, north):
    return 45 + north / 111_132, 7 + east / 78_847


def opl(text):
    return "".join(letter if letter.isalnum() else f"%{ord(letter):x}%" for letter in text)


def town():
    """Ten blocks each way, with a house at two of the corners."""

    def node(number, east, north, tags=""):
        lat, lon = degrees(east, north)
        return f"n{number} T{tags} x{lon:.7f} y{lat:.7f}"

    lines = [node(n + 1, n % 11 * BLOCK_M, n // 11 * BLOCK_M) for n in range(121)]
    for number, east, street in [(200, 10, "Depot Lane"), (201, 2010, ODD_STREET)]:
        lines.append(node(number, east, east, f"addr:housenumber=7,addr:street={opl(street)}"))
    lines.append(node(202, 900, 1100, "place=town,name=Springfield"))
    for line in range(11):
        kind = "primary" if line in [0, 10] else "tertiary" if line == 5 else "residential"
        for way, name, first, step in [(1, "Street", 11 * line, 1), (2, "Avenue", line, 11)]:
            nodes = ",".join(f"n{first + step * n + 1}" for n in range(11))
            tags = f"highway={kind},name={opl(f'{name} {line}')}"
            lines.append(f"w{2 * line + way} T{tags} N{nodes}")
    return "\n".join(lines) + "\n"


def drive():
    """A fix every 2 minutes, along two sides of the town and back, with stops at the houses."""
    for second in range(0, 3600, 120):
        metres = max(0, min(4000, 11 * (second - 600), 11 * (2760 - second)))
        lat, lon = degrees(min(metres, 2000), max(0, metres - 2000))
        yield ["van", f"{START + timedelta(seconds=second):%FT%T}Z", lat, lon, ""]


@pytest.fixture
def van(box):
    convert = ["osmium", "cat", "-F", "opl", "-o", box.folder / "town.osm.pbf"]
    subprocess.run(convert, input=town(), text=True, check=True)
    import_fixes(box, drive())
    box.run("roads", "import", "town.osm.pbf")
    return box


@pytest.mark.parametrize("device, scheme", [("desktop", "light"), ("phone", "dark")])
def test_the_page_draws_the_roads_and_the_trip_along_them(van, browser, device, scheme):
    page = serve(van)
    track = office.get(page + "day", vehicle="van", date="2025-06-10")["route"]
    lat = lon = 0
    for north, east in zip(track["lat_e6"], track["lon_e6"]):
        lat, lon = lat + north / 1e6, lon + east / 1e6
        if (lat, lon) == pytest.approx(degrees(2000, 0), abs=2e-5):
            break
    else:
        pytest.fail("the track cuts the corner")

    browser.become(device, scheme)
    browser.get(page + "#vehicle=van&date=2025-06-10")
    browser.wait_for(f"Parked at 7 {ODD_STREET}, Springfield")
    browser.wait_for("© OpenStreetMap contributors", "#credit")
    main_road = {"light": (0xFD, 0xF3, 0xD1), "dark": (0x38, 0x43, 0x4D)}[scheme]
    wait_until(lambda: browser.spot("ground", main_road))
    browser.photograph(f"roads-{device}")


def test_tiles_come_before_the_roads(van, browser):
    with tile_server() as (tiles, _):
        browser.get(serve(van, "--tiles-credit", "Our tiles", tiles=tiles))
        browser.wait_for("Our tiles", "#credit")
        assert not browser.spot("ground", (0xFD, 0xF3, 0xD1))


def test_a_workbook_has_addresses_as_text_and_credits_them(van):
    van.run("report", "stops", "-o", "stops.xlsx")
    sheet = openpyxl.load_workbook(van.folder / "stops.xlsx").active
    texts = {cell.value for row in sheet for cell in row if cell.data_type == "s"}
    assert {f"7 {ODD_STREET}, Springfield", "addresses © OpenStreetMap contributors"} <= texts


def test_the_server_gets_the_roads_results_and_an_erasure_there_keeps_the_other_trips(server, van):
    database = server.create()
    url = server.url(database)
    van.run("sync", "--to", url, env=ENV)
    server.assert_mirrors(database, van)
    ours, theirs = office.of_both(van, url, "report", "trips", "--format=json")
    assert theirs == ours and [round(it["routed_m"], -2) for it in json.loads(ours)] == [4000] * 2

    erase = ["erase", "--vehicle=van", "--from=2025-06-10T08:56", "--to=2025-06-10T08:57", "--yes"]
    assert "not at hand here" in van.run(*erase, "--db", url, env=ENV)
    assert van.run("report", "trips", "--format=json", "--db", url, env=ENV) == ours

    van.run("roads", "remove")
    van.run("sync", "--to", url, env=ENV)
    assert server.count(database, "trips WHERE routed_m IS NULL AND distance_m + gap_m < 3900") == 2
