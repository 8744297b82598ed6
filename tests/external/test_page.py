"""The map page, in Chromium. The screenshots are left in target/screenshots."""

import json
import shutil
from datetime import datetime

import openpyxl
import pytest
from sandbox import drive, free_port, wait_until
from selenium.webdriver import ActionChains, Keys
from web import TOKEN, Browser, proxy, serve, tile_server

FIRST_COLOUR, INK = (31, 111, 208), (23, 33, 46)
MARKUP = "<img src=x onerror=alert(1)>&\"'"


@pytest.fixture(scope="module")
def chromium():
    with Browser() as browser:
        yield browser


@pytest.fixture
def browser(chromium):
    """No script may fail, and nothing may break the security policy."""
    chromium.become("desktop", "light")
    yield chromium
    chromium.get("about:blank")
    assert [entry for entry in chromium.get_log("browser") if entry["source"] != "network"] == []


@pytest.fixture
def round_trip(demo, box):
    """A copy of the demo's file, and the view of its first day."""
    shutil.copy(demo.database, box.database)
    # A zone in which the delivery round does not cross midnight, whenever the demo ran.
    hours = (int(box.value("SELECT min(time) FROM fixes")[11:13]) - 8 + 11) % 24 - 11
    date = box.value(f"SELECT date(min(time), '{-hours} hours') FROM fixes")
    return ("--tz", f"Etc/GMT{hours:+}"), f"#vehicle=simulated-van&date={date}"


def press(browser, *keys):
    ActionChains(browser).send_keys(*keys).perform()


def tab_to(browser, selector):
    for _ in range(60):
        press(browser, Keys.TAB)
        if browser.execute_script("return document.activeElement.matches(arguments[0])", selector):
            return
    pytest.fail(f"Tab does not reach {selector}")


def test_a_vehicle_appears_with_its_first_fix_and_moves(box, browser):
    with box.live_feed("--vehicle", "van") as feed:
        browser.get(serve(box) + "#map=13/45.02/7")
        browser.wait_for("No fix yet", ".vehicle")
        feed.sendall(drive(0, 100).encode())
        browser.wait_for("36 km/h", ".vehicle")
        assert "Moving" in browser.texts(".vehicle")[0]
        size = browser.one("#map").size

        def is_at(pixels_south):
            spot = browser.spot("markers", FIRST_COLOUR)
            return spot and spot[1] == pytest.approx(size["height"] / 2 + pixels_south, abs=15)

        # At this zoom a kilometre is 74 pixels.
        wait_until(lambda: is_at(91))
        feed.sendall(drive(100, 300).encode())
        wait_until(lambda: is_at(-57))

        x, y = browser.spot("markers", FIRST_COLOUR)
        offset = x - size["width"] // 2, y - size["height"] // 2
        pointer = ActionChains(browser).move_to_element_with_offset(browser.one("#map"), *offset)
        pointer.click().perform()
        browser.wait_for("Drove 3 km", ".timeline")
        feed.sendall(drive(300, 500).encode())
        browser.wait_for("Drove 5 km", ".timeline")


def test_a_day_can_be_explored_by_keyboard_and_its_address_brings_it_back(box, round_trip, browser):
    zone, view = round_trip
    browser.get(serve(box, *zone))
    browser.one(".vehicle")
    tab_to(browser, ".vehicle")
    press(browser, Keys.ENTER)
    browser.one(".timeline")
    tab_to(browser, "[aria-label^=Previous]")
    press(browser, Keys.ENTER)
    wait_until(lambda: browser.current_url.endswith(view) and len(browser.texts(".trip")) == 6)
    report = json.loads(box.run("report", "days", "--format", "json", *zone))[0]
    assert browser.texts(".figures dd")[0] == f"{round(report['mileage_m'] / 1000, 1):g} km"
    for words in ["Left Depot yard", "Speeding at", "Parked in"]:
        browser.wait_for(words, ".timeline")

    tab_to(browser, ".trip")
    press(browser, Keys.ENTER)
    browser.one(".trip[aria-current]")
    tab_to(browser, "#chart")
    press(browser, Keys.HOME)
    wait_until(lambda: browser.spot("markers", INK))
    start = browser.spot("markers", INK)
    press(browser, *[Keys.PAGE_UP] * 6)
    # The first trip leads north-east.
    wait_until(lambda: browser.spot("markers", INK)[0] > start[0] + 100)
    assert browser.spot("markers", INK)[1] < start[1]
    reading = browser.one("#chart").get_attribute("aria-valuetext")
    assert reading.endswith("km/h")

    scale = browser.texts("#scale")
    browser.one("#map").send_keys("-", "-", Keys.ARROW_LEFT)
    wait_until(lambda: "map=" in browser.current_url and browser.texts("#scale") != scale)
    place = browser.spot("markers", INK)
    browser.refresh()
    browser.wait_for(reading, "#reading")
    wait_until(lambda: browser.spot("markers", INK) == pytest.approx(place, abs=15))
    browser.back()
    wait_until(lambda: not browser.texts(".trip[aria-current]"))


def test_fingers_move_the_map_and_the_charts_cursor(box, round_trip, browser):
    def touch(part, *moves):
        """Each move holds the fingers' places, in pixels from the corner of that part."""
        corner = browser.one(part).location
        kinds = ["touchStart"] + ["touchMove"] * (len(moves) - 1) + ["touchEnd"]
        for kind, fingers in zip(kinds, [*moves, []]):
            points = [{"x": corner["x"] + x, "y": corner["y"] + y} for x, y in fingers]
            event = {"type": kind, "touchPoints": points}
            browser.execute_cdp_cmd("Input.dispatchTouchEvent", event)

    def position():
        return [float(part) for part in browser.current_url.split("map=")[1].split("/")]

    zone, view = round_trip
    browser.become("phone", "light")
    browser.get(f"{serve(box, *zone)}{view}&map=11/52.47/5.6")
    browser.one(".timeline")
    touch("#map", [(150, 100), (200, 100)], [(140, 100), (210, 100)], [(125, 100), (225, 100)])
    wait_until(lambda: position()[0] == 12)
    east = position()[2]
    touch("#map", [(200, 100)], [(180, 100)], [(100, 100)])
    wait_until(lambda: position()[2] == pytest.approx(east + 100 * 360 / 2**20, abs=1e-4))
    touch("#chart", [(40, 30)], [(60, 30)], [(171, 30)])
    browser.wait_for("80 km/h", "#reading")


def test_the_buttons_download_the_day(box, round_trip, browser):
    zone, view = round_trip
    folder = {"behavior": "allow", "downloadPath": str(box.folder)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", folder)
    browser.get(serve(box, *zone) + view)
    files = {}
    for end in ["xlsx", "gpx", "geojson"]:
        browser.one(f".downloads a[href$={end}]").click()
        files[end] = box.folder / f"simulated-van-{view[-10:]}.{end}"
        wait_until(lambda: files[end].exists() and files[end].stat().st_size)
    workbook = openpyxl.load_workbook(files["xlsx"])
    assert workbook.sheetnames == ["trips", "stops", "events"]
    assert [cell.value for cell in workbook["trips"]["A"]].count("simulated-van") == 6
    features = json.loads(files["geojson"].read_text())["features"]
    assert [one["properties"]["layer"] for one in features].count("trips") == 6
    assert files["gpx"].read_text().count("<trkpt") > 2000


def test_tiles_are_credited_and_the_map_does_without_them(box, round_trip, browser):
    zone, view = round_trip
    with tile_server() as (tiles, asked):
        browser.get(serve(box, *zone, "--tiles-credit", f"© {MARKUP}", tiles=tiles) + view)
        browser.wait_for(f"© {MARKUP}", "#credit")
        wait_until(lambda: "/14/8446/5376.png" in asked or "/13/4223/2688.png" in asked)
        for scheme in ["light", "dark"]:
            browser.become("desktop", scheme)
            browser.photograph(f"tiles-{scheme}")
    browser.become("desktop", "light")
    nowhere = f"http://127.0.0.1:{free_port()}/{{z}}/{{x}}/{{y}}"
    browser.get(serve(box, *zone, tiles=nowhere) + view)
    browser.wait_for("cannot be reached", "#credit")
    wait_until(lambda: browser.spot("ground", FIRST_COLOUR))
    assert browser.texts("#scale")[0].endswith("m")
    waypoint = (91, 104, 120)
    wait_until(lambda: browser.spot("ground", waypoint))


def test_names_with_markup_stay_text_and_trouble_is_told(box, browser):
    ring = [[6.9, 45.001], [7.1, 45.001], [7.1, 46], [6.9, 46], [6.9, 45.001]]
    area = {"type": "Polygon", "coordinates": [ring]}
    zone = {"type": "Feature", "properties": {"name": MARKUP}, "geometry": area}
    box.run("import", "-", text=json.dumps(zone))
    box.run("import", "-", "--vehicle", MARKUP, text=drive(0, 200))
    box.collector("--port", box.folder / "unplugged", "--vehicle", MARKUP)
    browser.get(serve(box))
    browser.wait_for("Silent", ".vehicle")
    browser.one(".vehicle").click()
    browser.wait_for(f"Entered {MARKUP}", ".timeline")
    assert browser.texts("h1") == [MARKUP] and not browser.texts("main img")
    browser.one("a[href$=health]").click()
    browser.wait_for(f"{MARKUP}: the receiver is not connected", ".problems")
    browser.become("phone", "light")
    browser.photograph("trouble-phone-light")
    box.children[-1].kill()
    browser.wait_for("does not answer", "#notice")


def test_signing_in_behind_a_proxy_leads_to_the_view_that_was_asked_for(box, round_trip, browser):
    zone, view = round_trip
    url, _ = proxy(box, serve(box, *zone, has_token=True))
    browser.become("phone", "dark")
    browser.get(url + view)
    browser.one("#token").send_keys("wrong", Keys.ENTER)
    browser.one(".notice:not([hidden])")
    browser.photograph("sign-in-phone-dark")
    browser.one("#token").send_keys(TOKEN, Keys.ENTER)
    wait_until(lambda: len(browser.texts(".trip")) == 6)
    (cookie,) = browser.get_cookies()
    rules = [cookie[name] for name in ["path", "secure", "httpOnly", "sameSite"]]
    assert rules == ["/vans", True, True, "Strict"]
    browser.get(f"data:text/html,<a href='{url}%23page=health'>a link on another site</a>")
    browser.one("a").click()
    browser.wait_for("Not logging")
    browser.one("#sign-out button").send_keys(Keys.ENTER)
    browser.one("#token")


def test_the_demo_fits_a_phone_and_a_desktop_in_light_and_dark(box, browser):
    url = serve(box, command=("demo", "--serve", "--dir", ".", "--duration", "3s"))
    browser.get(url + "#page=health")
    browser.wait_for("Last copied")
    browser.wait_for("Has a fix")
    assert len(browser.texts(".sky g")) == len(browser.texts(".signals li")) == 7
    browser.refresh()
    box.database = box.folder / "demo.sqlite"
    start = box.value("SELECT min(start_time) FROM trips")
    day = f"#vehicle=simulated-van&date={datetime.fromisoformat(start).astimezone().date()}"
    cursor = box.value(f"SELECT strftime('%Y-%m-%dT%H:%M:%SZ', '{start}', '200 seconds')")
    for device in ["desktop", "phone"]:
        for scheme in ["light", "dark"]:
            browser.become(device, scheme)
            for name, view, part in [
                ("health", "#page=health", ".sky"),
                ("fleet", "#", ".vehicle"),
                ("day", f"{day}&at={cursor}", ".timeline"),
                ("trip", f"{day}&show=moving-{start}&at={cursor}", ".trip[aria-current]"),
            ]:
                browser.get(url + view)
                browser.one(part)
                browser.photograph(f"{name}-{device}-{scheme}")
