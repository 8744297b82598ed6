"""Real receivers' logs, real vehicles' recordings, and drives whose true trips are known.

These need the reference material, which is not part of the repository: `TRACKBOX_REFERENCE`
names its folder.
"""

import csv
import itertools
import os
import shutil
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import pytest
from sandbox import TRACKBOX


@pytest.fixture(scope="module")
def reference():
    return Path(os.environ["TRACKBOX_REFERENCE"]).resolve()


def test_every_log_gives_its_expected_fixes(reference):
    folders = [reference / "logs/receivers", reference / "logs/quirks"]
    subprocess.run([sys.executable, reference / "tools/check-logs", TRACKBOX, *folders], check=True)


def test_every_log_gives_its_expected_fixes_on_the_other_systems(reference, emulated, tmp_path):
    # An emulator is slow to start, so each core gets half of the logs.
    halves = [tmp_path / "even", tmp_path / "odd"]
    logs = [*reference.glob("logs/receivers/*.log"), *reference.glob("logs/quirks/*.log")]
    for log, half in zip(logs, itertools.cycle(halves)):
        half.mkdir(exist_ok=True)
        for file in log.parent.glob(f"{log.stem}.*"):
            shutil.copy(file, half)
    check = [sys.executable, reference / "tools/check-logs", emulated]
    checks = [subprocess.Popen([*check, half]) for half in halves]
    assert [check.wait() for check in checks] == [0, 0]


@pytest.mark.parametrize("folder", ["files", "exports"])
def test_every_file_that_people_bring_gives_its_expected_rows(reference, folder):
    check = [sys.executable, reference / "tools/check-files", TRACKBOX, reference / folder]
    subprocess.run(check, check=True)


def test_real_recordings_give_their_true_mileage_and_stops(reference):
    check = [sys.executable, reference / "tools/check-drives", TRACKBOX, reference / "drives"]
    subprocess.run(check, check=True)


def test_thinned_drives_give_their_mileage_along_the_roads_and_stops_their_addresses(reference):
    check = [sys.executable, reference / "tools/check-roads", TRACKBOX, reference / "roads"]
    subprocess.run(check, check=True)


@pytest.fixture(scope="module", params=[1, 2, 3])
def drive(request, reference, tmp_path_factory):
    """A generated day's NMEA lines, and its true trips as rows of start, end and metres."""
    log = tmp_path_factory.mktemp("drive") / "drive.nmea"
    subprocess.run(
        [sys.executable, reference / "tools/make-drive", "86400", log, str(request.param)],
        check=True,
    )
    with open(f"{log}.trips.csv") as truth:
        return log.read_text().splitlines(keepends=True), list(csv.reader(truth))[1:]


@pytest.mark.parametrize(
    "kept, tolerance",
    [
        pytest.param(lambda line: True, 0.01, id="all sentences"),
        pytest.param(lambda line: "GGA" in line, 0.02, id="GGA alone"),
        pytest.param(
            lambda line: line[3:6] in ("GGA", "RMC") and line[11:13] in ("00", "30"),
            0.03,
            id="every 30 s",
        ),
    ],
)
def test_every_true_trip_is_found_and_no_other(box, drive, kept, tolerance):
    lines, truth = drive
    box.run("import", "-", "--date", "2026-03-01", text="".join(filter(kept, lines)))
    found = box.rows("SELECT start_time, end_time, distance_m FROM trips ORDER BY start_time")
    last_fix = box.value("SELECT max(time) FROM fixes")
    assert len(found) == len(truth) > 20
    for ours, true in zip(found, truth):
        for column in [0, 1]:
            error = datetime.fromisoformat(ours[column]) - datetime.fromisoformat(true[column])
            assert abs(error.total_seconds()) <= 30
        # If the log ends during a trip, what was driven after the last kept fix cannot be known.
        # This allows 30 m/s for that time.
        unseen = datetime.fromisoformat(true[1]) - datetime.fromisoformat(last_fix)
        unseen_m = 30 * max(0, unseen.total_seconds())
        assert abs(ours[2] - float(true[2])) <= tolerance * float(true[2]) + unseen_m
