"""The page's reports, in Chromium. The screenshots and prints are left in target/screenshots."""

import csv
import shutil
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import openpyxl
import pytest
from sandbox import TRACKBOX, Sandbox, wait_until
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select
from web import MARKUP, fixes, import_fixes, press, serve, wait_for_port

REPORTS = ["days", "months", "trips", "stops", "zones", "events", "vehicles"]
JUNE = "#page=reports&from=2025-06-01&to=2025-06-30"


def shuttle(vehicle, trips, mps):
    """A trip of two minutes every three hours from 1 June, north and south by turns."""
    for trip in range(trips):
        start = datetime(2025, 6, 1, 1) + timedelta(hours=3 * trip)
        lats = [45, 45 + 120 * mps / 111_132][:: -1 if trip % 2 else 1]
        for row in fixes(vehicle, start, 2, lats[0], mps=-mps if trip % 2 else mps):
            yield [*row[:-1], mps]
        yield from fixes(vehicle, start + timedelta(seconds=140), 1, lats[1])


@pytest.fixture(scope="module")
def june_file(tmp_path_factory):
    with Sandbox(tmp_path_factory.mktemp("june")) as sandbox:
        sandbox.run("zone", "add", MARKUP, "--at", "45,7", "--radius", "100m")
        vans = [shuttle("van-10", 200, 10), shuttle("van-2", 16, 20), shuttle(MARKUP, 8, 15)]
        import_fixes(sandbox, *vans)
        return sandbox.database


@pytest.fixture
def june(box, june_file):
    shutil.copy(june_file, box.database)
    return box


def wait_for_report(browser, title):
    browser.wait_for(title, ".report:not([aria-busy]) h1")


def figures(browser):
    return dict(zip(browser.texts(".figures dt"), browser.texts(".figures dd")))


def rows(browser):
    return [row.split("\t") for row in browser.texts("[data-key*=rows] tbody tr")]


def test_a_report_adds_up_sorts_and_leads_to_the_map(june, browser):
    browser.get(serve(june))
    browser.one("a[href$=reports]").click()
    browser.wait_for("June 2025", ".report-head")
    wait_for_report(browser, "Mileage by day")
    trips, metres = june.rows("SELECT count(*), sum(distance_m + gap_m) FROM trips")[0]
    assert figures(browser)["Trips"] == str(trips) == "224"
    assert figures(browser)["Distance"] == f"{metres / 1000:.0f} km"
    assert f"\t{metres / 1000:.1f}\t" in browser.texts("tfoot")[0]
    assert len(browser.texts(".bars a")) == 30
    assert list(dict.fromkeys(row[0] for row in rows(browser))) == [MARKUP, "van-2", "van-10"]

    browser.one("[data-key*=rows] th a[href$='sort=-mileage_m']").click()
    wait_until(lambda: rows(browser)[0][0] == "van-2")
    browser.one("[data-key*=rows] th[aria-sort] a").click()
    wait_until(lambda: rows(browser)[-1][0] == "van-2")
    day_km = rows(browser)[-1][3]
    cell = browser.one("[data-key*=rows] tbody tr:last-child td")
    browser.execute_script("arguments[0].scrollIntoView()", cell)
    cell.click()
    browser.one(".timeline")
    assert browser.texts("h1")[0] == "van-2"
    assert float(browser.texts("#content .figures dd")[0].split()[0]) == float(day_km)
    browser.one("[aria-label=Back]").click()
    browser.one("[aria-sort=ascending]")

    browser.one(".report-tabs a[href*=trips]").click()
    wait_for_report(browser, "Mileage log")
    assert len(rows(browser)) == 200
    browser.one("#more-rows").click()
    assert len(rows(browser)) == 224
    browser.one("[data-key*=rows] tbody tr:nth-child(3) a").send_keys(Keys.ENTER)
    browser.wait_for("07:00", ".trip[aria-current]")


def test_the_period_and_the_vehicles_can_be_chosen_and_downloaded(june, browser):
    folder = {"behavior": "allow", "downloadPath": str(june.folder)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", folder)
    browser.get(serve(june) + JUNE)
    wait_for_report(browser, "Mileage by day")
    browser.one(".picker summary").click()
    browser.one("#picker-search").send_keys("van")
    browser.one("#pick-found").click()
    wait_until(lambda: figures(browser)["Vehicles"] == "2")
    browser.one("input[value='van-10']").send_keys(Keys.SPACE)
    wait_until(lambda: figures(browser)["Trips"] == "16")
    press(browser, Keys.ESCAPE)
    browser.one(".bars a:nth-child(2)").click()
    wait_until(lambda: figures(browser)["Trips"] == "8")

    for end in ["csv", "xlsx"]:
        browser.one(f".downloads a[href$={end}]").click()
        file = june.folder / f"days-van-2-2025-06-02.{end}"
        wait_until(lambda: file.exists() and file.stat().st_size)
    assert openpyxl.load_workbook(file)["days"]["A2"].value == "van-2"
    (row,) = csv.DictReader(file.with_suffix(".csv").read_text().splitlines())
    assert (row["date"], row["trips"]) == ("2025-06-02", "8")

    today = datetime.now(UTC).date()
    last_months_end = today.replace(day=1) - timedelta(1)
    monday = today - timedelta(today.weekday())
    for label, first, last in [
        ("Last month", last_months_end.replace(day=1), last_months_end),
        ("This week", monday, monday + timedelta(6)),
    ]:
        Select(browser.one("[name=period]")).select_by_visible_text(label)
        fields = [browser.one(f"[name={end}]") for end in ["from", "to"]]
        wait_until(lambda: [one.get_property("value") for one in fields] == [f"{first}", f"{last}"])
    browser.one(".report:not([aria-busy]) .empty a").click()
    wait_until(lambda: figures(browser).get("Trips") == "16")
    browser.get(browser.current_url.replace("van-2", "van-l"))
    browser.wait_for("van-l", ".report .notice")


def test_every_report_fits_a_phone_and_a_desktop_and_keeps_names_as_text(june, browser):
    url = serve(june)
    for report in REPORTS:
        browser.get(f"{url}{JUNE}&report={report}")
        browser.one(f".report:not([aria-busy]) .downloads a[href^='reports/{report}']")
        browser.wait_for(MARKUP, "tbody")
        assert not browser.texts("main img")
        for device, scheme in [("phone", "dark"), ("desktop", "light")]:
            browser.become(device, scheme)
            browser.photograph(f"report-{report}-{device}-{scheme}")
    assert browser.texts("tbody .pill") == ["Silent"] * 3


def test_the_print_has_every_row_and_no_control(june, browser):
    browser.get(f"{serve(june)}{JUNE}&report=trips")
    wait_for_report(browser, "Mileage log")
    sheets = browser.printed("mileage-log")
    assert "Mileage log" in sheets[0] and "June 2025" in sheets[0]
    assert len(sheets) > 3 and all("Duration" in sheet for sheet in sheets[1:-1])
    text = "".join(sheets)
    assert text.count(" Jun, ") == 224 and text.count("Total ") == 1
    assert not any(word in text for word in ["Workbook", "Health", "Period", "Show more"])


def test_imperial_units_reach_the_reports_the_day_and_the_map(june, browser):
    url = serve(june, "--units", "imperial")
    browser.get(f"{url}{JUNE}&vehicles=van-2")
    wait_for_report(browser, "Mileage by day")
    miles = june.value("SELECT sum(distance_m + gap_m) / 1609.344 FROM trips WHERE vehicle='van-2'")
    assert figures(browser)["Distance"] == f"{round(miles, 1):g} mi"
    assert figures(browser)["Top speed"] == "45 mph"
    assert "km" not in browser.texts("main")[0]
    browser.one("tbody tr:has(a) td").click()
    browser.wait_for("up to 45 mph", ".timeline")
    browser.wait_for(" ft", "#scale")
    browser.one("#add-zone").click()
    browser.one("#zone-name").send_keys("Yard")
    browser.one("#zone-limit").send_keys("20")
    browser.wait_for("--radius 300ft --speed-limit 20mph", "#zone-command")
    assert "km" not in browser.texts("body")[0]


def poll_now(browser):
    """A page fetches at once when its tab is shown."""
    browser.execute_script("document.dispatchEvent(new Event('visibilitychange'))")


def test_an_open_page_follows_a_server_that_restarts_with_other_settings(june, browser):
    url, view = serve(june), "&vehicles=van-2"
    browser.get(url + JUNE + view)
    wait_for_report(browser, "Mileage by day")
    june.children[-1].kill()
    june.children[-1].wait()
    port = urlsplit(url).port
    settings = ["--tiles", "off", "--units", "imperial", "--tz", "Asia/Tokyo"]
    june.spawn(TRACKBOX, "serve", "--listen", str(port), *settings)
    wait_for_port(port)
    browser.get(url + JUNE + view + "&report=trips")
    wait_for_report(browser, "Mileage log")
    # The first trip starts at 01:00 UTC, and is 2.4 km long.
    assert rows(browser)[0][:5] == ["van-2", "1 Jun, 10:00", "10:02", "0:02", "1.5"]


def test_an_open_report_and_an_open_day_follow_an_erasure_and_a_rename(june, browser):
    url = serve(june)
    browser.get(url + JUNE + "&vehicles=van-2")
    wait_for_report(browser, "Mileage by day")
    assert figures(browser)["Trips"] == "16"
    june.run("erase", "--vehicle", "van-2", "--from", "2025-06-02", "--yes")
    poll_now(browser)
    wait_until(lambda: figures(browser)["Trips"] == "8")

    browser.get(url + "#vehicle=van-2&date=2025-06-01")
    browser.one(".timeline")
    june.run("vehicle", "rename", "van-2", "lorry")
    browser.wait_for('renamed to "lorry"', "#notice")
    assert browser.texts("#content .timeline, #content .empty") == []
