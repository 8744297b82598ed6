"""One vehicle on the map page, in Chromium. The screenshots are left in target/screenshots."""

import json
import shutil
import subprocess
from datetime import datetime, timedelta

import openpyxl
import pytest
from sandbox import drive, free_port, wait_until
from selenium.webdriver import ActionChains, Keys
from web import (
    MARKUP,
    SCREENSHOTS,
    TOKEN,
    fixes,
    import_fixes,
    press,
    proxy,
    serve,
    tab_to,
    tile_server,
)

FIRST_COLOUR, INK = (31, 111, 208), (23, 33, 46)


@pytest.fixture
def round_trip(demo, box):
    """A copy of the demo's file, and the view of its first day."""
    shutil.copy(demo.database, box.database)
    # A zone in which the delivery round does not cross midnight, whenever the demo ran.
    hours = (int(box.value("SELECT min(time) FROM fixes")[11:13]) - 8 + 11) % 24 - 11
    date = box.value(f"SELECT date(min(time), '{-hours} hours') FROM fixes")
    return ("--tz", f"Etc/GMT{hours:+}"), f"#vehicle=simulated-van&date={date}"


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


def test_the_timeline_shows_the_holes_in_a_day_and_folds_the_gaps_that_hide_nothing(box, browser):
    def at(hour, minute):
        return datetime(2025, 6, 10) + timedelta(hours=hour, minutes=minute)

    # Each minute at 10 m/s is 0.0054 degrees.
    import_fixes(
        box,
        fixes("van", at(8, 0), 10, 45, mps=10),
        fixes("van", at(8, 13), 10, 45.054, mps=10),  # after 3 minutes at a light
        fixes("van", at(8, 27), 10, 45.1296, mps=10),  # after 4 minutes in a tunnel
        fixes("van", at(8, 38), 10, 45.1836),
        fixes("van", at(9, 30), 10, 45.1836),  # after a time with the box switched off
        fixes("van", at(18, 0), 10, 45.3276),  # 16 km away
        fixes("van", at(18, 11), 10, 45.3276, mps=10),
        fixes("van", at(18, 22), 60, 45.3816),
    )
    erasure = ["--from", "2025-06-10T19:00", "--to", "2025-06-10T19:10", "--yes"]
    box.run("erase", "--vehicle", "van", *erasure)
    browser.get(serve(box) + "#vehicle=van")
    browser.wait_for("16 km not logged", ".timeline")
    gaps = [entry for entry in browser.texts(".timeline .event") if "No signal" in entry]
    assert len(gaps) == 2 and "4 min" in gaps[0] and "2.4 km away" in gaps[0]
    assert "16 km not logged" in gaps[1] and "8 h 20 min" in gaps[1]
    assert "3 min without signal" in browser.texts(".trip")[0]
    assert browser.texts(".erasure")[0].split() == "19:00 Erased until 19:10".split()
    assert "then silent" in browser.texts(".stop")[-1]
    browser.photograph("holes-desktop-light")

    # In this zone the second trip is on the next day, which has no gap to explain it.
    browser.get(serve(box, "--tz", "Asia/Tokyo") + "#vehicle=van")
    browser.wait_for("16 km not logged\n\nThe next trip starts that far", ".timeline")


def test_a_day_plays_back_until_it_is_paused(box, round_trip, browser):
    def position():
        return int(browser.one("#chart").get_attribute("aria-valuenow"))

    zone, view = round_trip
    browser.get(serve(box, *zone) + view)
    browser.one(".timeline")
    browser.one("#play").click()
    wait_until(lambda: position() > 60 and browser.spot("markers", INK))
    browser.one("#play").click()
    paused_at = position()
    wait_until(lambda: "at=" in browser.current_url)
    assert position() == paused_at
    browser.one("#chart").send_keys(Keys.END, Keys.ARROW_LEFT)
    browser.one("#play").click()
    browser.wait_for("Play", "#play")
    assert position() == int(browser.one("#chart").get_attribute("aria-valuemax"))


def test_the_command_for_a_zone_can_be_pasted_whatever_its_name_holds(box, browser):
    def command_for(name):
        browser.one("#zone-name").clear()
        browser.one("#zone-name").send_keys(name)
        return browser.one("#zone-command").get_attribute("textContent")

    start = datetime(2025, 6, 10, 8)
    import_fixes(box, fixes("van", start, 10, -33.9, lon=-70.6))
    browser.get(serve(box) + "#vehicle=van")
    browser.one(".stop").click()
    browser.one("#zone-from-stop").click()
    assert not browser.one("#zone-copy").is_enabled()
    names = ["Main depot", MARKUP, "-x", "Tom's; >a $(>b) `>c` \\'; >d !! %PATH% *", "é  & 北"]
    path = {"PATH": str(box.program.parent)}
    for name in names:
        # An interactive bash also expands `!`.
        shell = ["/bin/bash", "--norc", "-i"]
        typed = command_for(name) + "\n"
        env = {**path, "LC_ALL": "C.UTF-8", "HISTFILE": ""}
        ended = subprocess.run(
            shell, input=typed, text=True, cwd=box.folder, env=env, start_new_session=True
        )
        assert ended.returncode == 0, typed
    assert [name for (name,) in box.rows("SELECT name FROM zones ORDER BY id")] == names
    assert not any((box.folder / file).exists() for file in "abcd")
    assert box.value("SELECT zone FROM stops") in names

    assert '--at "-33.90000,-70.60000" --radius 100m' in command_for("Yard")
    browser.tap_map(0, -100)
    browser.wait_for('--at "-33.898', "#zone-command")
    browser.one("#zone-copy").click()
    browser.wait_for("Copied", "#zone-copy")
    browser.become("phone", "light")
    browser.photograph("zone-phone-light")

    quote = "import('./page/shell.js').then((it) => arguments[1](it.shellWord(...arguments[0])))"
    for text, system, word in [
        ("R&D (Tom's)", "windows", '"R&D (Tom\'s)"'),
        ("%PATH%", "windows", None),
        ("a”; calc", "windows", None),
        ("a\x1b[201~\nb", "unix", '"a [201~ b"'),
    ]:
        assert browser.execute_async_script(quote, [text, system]) == word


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


def test_a_days_print_has_its_track_in_the_light_themes_colour(box, round_trip, browser):
    zone, view = round_trip
    browser.become("desktop", "dark")
    browser.get(serve(box, *zone) + view)
    browser.one(".timeline")
    text = "".join(browser.printed("day"))
    assert text.count("Drove") == 6 and "Workbook" not in text
    # The top 90 mm of the first sheet, which hold only the map, as raw pixels.
    top = ["pdftoppm", "-singlefile", "-r", "100", "-H", "350", SCREENSHOTS / "day.pdf"]
    assert subprocess.check_output(top).count(bytes(FIRST_COLOUR)) > 1000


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
