"""A fleet of 300 on the map page, in Chromium. The screenshots are left in target/screenshots."""

import shutil
import time
from datetime import UTC, datetime, timedelta

import pytest
from sandbox import Sandbox, wait_until
from selenium.webdriver import Keys
from web import MARKUP, fixes, import_fixes, press, serve

# Fixes that end a little in the future keep their vehicles from falling silent during the tests.
END = (datetime.now(UTC) + timedelta(hours=3)).replace(microsecond=0)
YARD = {"lat": 44.9, "lon": 6.9}


@pytest.fixture(scope="module")
def fleet_file(tmp_path_factory):
    """30 vans that drive, 264 that stand apart, 5 in one yard, and one that has fallen silent."""
    start = END - timedelta(minutes=2)
    vans = [
        fixes(f"van-{n}", start, 2, 45 + n // 20 / 100, 7 + n % 20 / 70, mps=10 * (n <= 30))
        for n in range(1, 295)
    ]
    yard = [fixes(f"van-{n}", start, 2, **YARD) for n in range(295, 300)]
    silent = fixes(MARKUP, start - timedelta(days=10), 2, 45.2, mps=10)
    with Sandbox(tmp_path_factory.mktemp("fleet")) as sandbox:
        sandbox.run("zone", "add", MARKUP, "--at", "45.211,7", "--radius", "400m")
        import_fixes(sandbox, *vans, *yard, silent)
        return sandbox.database


@pytest.fixture
def url(box, fleet_file):
    shutil.copy(fleet_file, box.database)
    return serve(box)


def names(browser):
    return browser.texts(".vehicle strong")


def focus(browser):
    return browser.execute_script("return document.activeElement.getAttribute('href')")


def test_the_list_is_in_natural_order_and_can_be_searched_and_filtered(url, browser):
    browser.get(url)
    browser.one(".vehicle")
    assert names(browser) == [MARKUP] + [f"van-{n}" for n in range(1, 300)]
    chips = [text.split() for text in browser.texts(".chip")]
    assert chips == [["All", "300"], ["Moving", "30"], ["Parked", "269"], ["Silent", "1"]]
    for device, scheme in [("phone", "dark"), ("desktop", "light")]:
        browser.become(device, scheme)
        browser.photograph(f"300-{device}-{scheme}")

    browser.one("#search").send_keys("VAN-3")
    assert names(browser) == ["van-3"] + [f"van-{n}" for n in range(30, 40)]
    browser.one(".chip[href*=moving]").click()
    wait_until(lambda: names(browser) == ["van-3", "van-30"])
    browser.refresh()
    wait_until(lambda: names(browser) == ["van-3", "van-30"])
    browser.one("#search").send_keys(MARKUP)
    browser.one(".empty a").click()
    browser.one(".chip[href*=silent]").click()
    wait_until(lambda: names(browser) == [MARKUP])
    assert not browser.texts("main img")


def test_a_refresh_and_a_look_at_one_vehicle_keep_the_scroll_position_and_focus(box, url, browser):
    def top_of(link):
        return browser.execute_script("return arguments[0].getBoundingClientRect().top", link)

    browser.get(url + "#state=parked")
    selector = "a[href='#vehicle=van-200']"
    link = browser.one(selector)
    browser.execute_script("arguments[0].focus()", link)
    top = top_of(link)
    # van-31 drives off, and so leaves the list above the focus.
    import_fixes(box, fixes("van-31", END + timedelta(seconds=20), 2, 45.01, 7 + 11 / 70, mps=10))
    wait_until(lambda: "van-31" not in names(browser))
    assert focus(browser) == "#vehicle=van-200" and top_of(link) == pytest.approx(top, abs=2)

    press(browser, Keys.ENTER)
    browser.one("[aria-label=Back]").click()
    wait_until(lambda: focus(browser) == "#vehicle=van-200")
    assert top_of(browser.one(selector)) == pytest.approx(top, abs=2)


def test_a_cluster_zooms_in_and_then_lists_the_vehicles_that_stand_together(url, browser):
    browser.get(url + "#map=12/{lat}/{lon}".format(**YARD))
    browser.one(".vehicle")
    browser.tap_map()
    wait_until(lambda: "map=18.0" in browser.current_url)
    browser.tap_map()
    wait_until(lambda: names(browser) == [f"van-{n}" for n in range(295, 300)])


def test_the_latest_events_lead_to_their_day(url, browser):
    browser.become("phone", "light")
    browser.get(url + "#page=events")
    browser.wait_for(f"Entered {MARKUP}", ".latest")
    browser.photograph("events-phone-light")
    browser.one(".latest a").click()
    browser.wait_for(f"Entered {MARKUP}", ".timeline [aria-current]")
    assert browser.texts("h1")[0] == MARKUP


def test_a_hidden_tab_fetches_nothing_and_catches_up_when_it_is_shown(url, browser):
    browser.get(url)
    browser.one(".vehicle")
    browser.execute_script("""
        window.changes = [];
        document.addEventListener("visibilitychange", () => changes.push(performance.now()), true);
    """)
    page = browser.current_window_handle
    browser.switch_to.new_window("tab")
    time.sleep(4)
    browser.close()
    browser.switch_to.window(page)
    wait_until(lambda: len(browser.execute_script("return changes")) == 2)
    hidden, shown = browser.execute_script("return changes")

    def polls_since(start):
        entries = browser.execute_script("return performance.getEntriesByType('resource')")
        return [entry for entry in entries if entry["startTime"] > start]

    def fleet_polls():
        return [poll for poll in polls_since(hidden) if "/vehicles" in poll["name"]]

    wait_until(fleet_polls)
    assert all(poll["startTime"] > shown - 100 for poll in polls_since(hidden))
    assert not any("/page/" in poll["name"] for poll in polls_since(hidden))
    assert fleet_polls()[0]["encodedBodySize"] < 200
