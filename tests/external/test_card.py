"""A box whose card fills, and a card that several users share."""

import os
import shutil
import subprocess

import pytest
from disks import AS_ROOT, as_root, clock, disk, fill
from sandbox import TRACKBOX, Sandbox, drive, wait_until

DAY = 86_400
STEP = 10
DAILY = "[[export]]\nlayer = 'fixes'\nevery = '200ms'\npath = 'out/{date}.geojson'\n"


@pytest.fixture
def card():
    with disk(28) as folder, Sandbox(folder) as sandbox:
        yield sandbox


def log_days(card, feed, days):
    for day in days:
        feed.sendall(drive(day * DAY, (day + 1) * DAY, step=STEP).encode())
        last = f"unixepoch('2025-06-10T08:00') + {(day + 1) * DAY - STEP}"
        wait_until(lambda: card.count(f"vehicles WHERE unixepoch(last_time) = {last}"))


def problems(card):
    return " ".join(card.status()["problems"].values())


@pytest.mark.parametrize("env", [{}, clock("1970-01-01 00:00:00")], ids=["clock", "no clock"])
def test_with_retention_a_box_logs_for_ever_though_its_exports_fill_the_card(card, env):
    (card.folder / "trackbox.toml").write_text(f"retention = '2d'\n{DAILY}")
    with card.live_feed(env=env) as feed:
        log_days(card, feed, range(25))
        wait_until(lambda: "deleted undelivered" in problems(card))
    assert "kept for logging" in problems(card) and card.status()["dropped"] == 0
    assert card.count("fixes WHERE time >= '2025-07-03T08'") == 2 * DAY // STEP
    # Each fix that is gone is in an export, or was counted.
    exported = sum(file.read_text().count('"Feature"') for file in card.folder.glob("out/2*"))
    counted = card.value("SELECT value ->> 'rows' FROM memos WHERE topic = 'undelivered'")
    assert exported + counted + card.count("fixes") >= 25 * DAY // STEP


def test_with_keep_as_well_nothing_goes_undelivered(card):
    (card.folder / "trackbox.toml").write_text(f"retention = '2d'\n{DAILY}keep = '3d'")
    with card.live_feed() as feed:
        for day in range(15):
            log_days(card, feed, [day])
            wait_until((card.folder / f"out/2025-06-{11 + day}.geojson").exists)
        wait_until(lambda: len(list(card.folder.glob("out/2*"))) == 4 and not problems(card))


def test_without_retention_status_warns_early_and_pruning_works_on_a_full_card(card):
    with card.live_feed() as feed:
        log_days(card, feed, range(2))
        wait_until(lambda: "the disk will be full in about" in problems(card))
        assert 8 < card.status()["disk"]["days_left"] < 11
        feed.sendall(drive(2 * DAY, 14 * DAY, step=STEP).encode())
        wait_until(lambda: "disk is full" in (card.status()["storage_problem"] or ""))
        card.run("status", code=1)
        fill(card.folder / "runaway.log")
        card.run("db", "prune", "--before", "2025-06-18")
        wait_until(lambda: card.status()["buffered"] == 0)
    assert card.count("fixes WHERE time >= '2025-06-18T08'") == 6 * DAY // STEP
    card.run("db", "check")


def test_pruning_works_when_another_program_has_filled_the_card_of_a_stopped_box(card):
    with card.live_feed() as feed:
        log_days(card, feed, range(3))
    card.children[0].terminate()
    card.children[0].wait()
    fill(card.folder / "runaway.log")
    card.run("db", "prune", "--before", "2025-06-12T08:00")
    assert card.count("fixes") == DAY // STEP


def test_the_service_takes_back_the_files_that_a_colleague_has_left(card):
    program = shutil.copy(TRACKBOX, card.folder)
    card.run("import", "-", text=drive(0, 5))
    (card.folder / "more.log").write_text(drive(5, 9))
    service, colleague = 60_001, 60_002
    as_root("chown", "-R", f"{service}:{service}", card.folder)
    as_root("chmod", "2775", card.folder)

    def run_as(user, *command):
        identity = [f"--reuid={user}", f"--regid={user}", f"--groups={service}"]
        subprocess.run([*AS_ROOT, "setpriv", *identity, *command], cwd=card.folder, check=True)

    read = "import sqlite3; sqlite3.connect('trackbox.sqlite').execute('SELECT * FROM fixes')"
    run_as(colleague, "/usr/bin/python3", "-c", read)
    assert os.stat(f"{card.database}-shm").st_uid == colleague
    run_as(service, program, "import", "more.log")
    assert card.count("fixes") == 9
