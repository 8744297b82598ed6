"""Reports as workbooks, read back by another library."""

from datetime import datetime, timedelta

import fleet
import openpyxl
import pytest
from sandbox import drive

FORMULA = '=HYPERLINK("x") & 北'


def sheet_of(box, subject, **options):
    box.run("report", subject, "--time-zone", "Europe/Berlin", "-o", "report.xlsx")
    return openpyxl.load_workbook(box.folder / "report.xlsx", **options).active


@pytest.fixture
def vans(box):
    box.run("import", "-", text=fleet.zone("007", 0, 0, 150))
    for van, seconds in [(FORMULA, 601), ("van", 301)]:
        box.run("import", "-", "--vehicle", van, text=drive(0, seconds))
    return box


def test_a_mileage_log_has_real_dates_durations_km_and_totals(vans):
    sheet = sheet_of(vans, "trips", data_only=True)
    titles, first, *rest = ([cell.value for cell in row] for row in sheet.rows)
    total = next(row for row in rest if row[0] == "total")
    first, total = dict(zip(titles, first)), dict(zip(titles, total))
    assert (first["vehicle"], first["from"]) == (FORMULA, "007")
    assert (first["start"], first["duration"]) == (datetime(2025, 6, 10, 10), timedelta(minutes=10))
    assert (first["km"], total["km"]) == pytest.approx((6, 9), abs=0.01)
    assert total["duration"] == timedelta(minutes=15)


@pytest.mark.parametrize("subject", ["vehicles", "trips", "days", "months", "zones", "events"])
def test_the_header_is_frozen_and_names_stay_text(vans, subject):
    sheet = sheet_of(vans, subject)
    assert sheet.freeze_panes == "A2"
    assert {cell.data_type for row in sheet.rows for cell in row if cell.value == FORMULA} == {"s"}


def test_a_log_in_miles_marks_an_erased_period_and_the_distance_that_it_hides(vans):
    period = ["--from", "2025-06-10T08:02", "--to", "2025-06-10T08:08"]
    vans.run("erase", "--vehicle", FORMULA, *period, "--yes")
    vans.run("report", "trips", "--vehicle", FORMULA, "--units", "imperial", "-o", "log.xlsx")
    sheet = openpyxl.load_workbook(vans.folder / "log.xlsx", data_only=True).active
    titles = [cell.value for cell in sheet[1]]
    before, erased, after, _, total = (dict(zip(titles, row)) for row in sheet[2:6])
    assert (erased["from"].value, erased["miles"].value) == ("erased", None)
    assert erased["start"].value == datetime(2025, 6, 10, 8, 2)
    assert after["ongoing"].value == "silent"
    assert after["unlogged miles"].value == pytest.approx(3620 / 1609.344, abs=0.01)
    assert total["miles"].value == pytest.approx(2380 / 1609.344, abs=0.01)
    cells = [before["unlogged miles"], after["unlogged miles"], erased["from"]]
    assert [cell.fill.fill_type for cell in cells] == [None, "solid", "solid"]
