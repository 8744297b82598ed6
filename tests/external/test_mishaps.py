"""Kills, restores, full disks, wrong clocks and missing sticks, mixed at random.

`MISHAP_SEEDS=50` tries more mixes.
"""

import csv
import os
import random
import sqlite3
import time
from contextlib import closing
from datetime import timedelta

import pytest
from disks import Stick, clock, disk, fill
from sandbox import START, Sandbox, drive, sentence

ROUNDS = 25
STEP = 60
RETENTION = timedelta(days=2)
CLOCKS = [f"{day} 00:00:00" for day in ["1970-01-01", "2025-06-12", "2026-01-01", "2090-01-01"]]
WILD_FIX = sentence("GPRMC,120000,A,4500.0,N,00700.0,E,0.0,0.0,100679,,")


def times_in(database, options=""):
    with closing(sqlite3.connect(f"file:{database}{options}", uri=True)) as connection:
        return {time for (time,) in connection.execute("SELECT time FROM fixes")}


class Box:
    """A collector on a small card, with its exports and backups on a stick."""

    def __init__(self, card, stick, dice):
        self.card, self.stick, self.dice = card, stick, dice
        self.feed, self.second, self.time = None, 0, CLOCKS[2]
        self.committed, self.given_up, self.filler = set(), set(), card.folder / "runaway.log"
        (card.folder / "trackbox.toml").write_text(f"""
            retention = '{RETENTION.days}d'
            [[export]]
            layer = 'fixes'
            every = '100ms'
            path = '{stick.place}/{{date}}.csv'""")

    def log(self):
        self.feed = self.feed or self.card.live_feed(env=clock(self.time))
        end = self.second + STEP * self.dice.randrange(1, 1500)
        self.feed.sendall(drive(self.second, end, step=STEP).encode())
        self.second = end
        time.sleep(self.dice.uniform(0.1, 1.5))
        self.committed |= times_in(self.card.database)

    def kill(self):
        if self.feed:
            self.card.children[-1].kill()
            self.card.children[-1].wait()
            self.feed = self.feed.close()

    def set_clock(self):
        self.kill()
        self.time = self.dice.choice(CLOCKS)

    def hear_a_wild_date(self):
        self.feed.sendall(WILD_FIX.encode())

    def move_the_stick(self):
        self.stick.plug(not self.stick.is_in)

    def fill_or_free_the_card(self):
        if self.filler.exists():
            self.filler.unlink()
        else:
            fill(self.filler)

    def back_up(self):
        self.card.run("db", "backup", f"{self.stick.place}/", code=None)

    def restore(self):
        self.kill()
        for backup in self.backups()[:1]:
            self.card.run("db", "restore", backup, code=None)

    def start_on_a_new_card(self):
        """What was only on the old card is lost by a person's hand."""
        self.kill()
        self.given_up |= self.on_the_card() - self.on_the_stick()
        for file in [*self.card.folder.glob("trackbox.sqlite*"), self.filler]:
            file.unlink(missing_ok=True)

    def backups(self):
        return sorted(self.stick.content.glob("*.sqlite"))

    def on_the_card(self):
        files = [self.card.database, *self.card.folder.glob("*.replaced-*[0-9]")]
        return set().union(*(times_in(file) for file in files if file.exists()))

    def on_the_stick(self):
        found = set().union(*(times_in(file, "?immutable=1") for file in self.backups()))
        for file in self.stick.content.glob("*.csv"):
            found |= {row["time"] for row in csv.DictReader(file.read_text().splitlines())}
        return found

    def written_off_before(self):
        """Retention may take undelivered fixes only if it says so, and only old ones."""
        sql = "SELECT max(value ->> 'before') FROM memos WHERE topic = 'undelivered'"
        before = self.card.value(sql) or ""
        assert before <= f"{START + timedelta(seconds=self.second) - RETENTION:%FT%T}"
        return before


@pytest.mark.parametrize("seed", range(int(os.environ.get("MISHAP_SEEDS", 3))))
def test_every_committed_fix_is_still_somewhere_unless_retention_was_entitled_to_it(seed):
    with disk(12) as card, disk(200) as content, Stick(content) as stick, Sandbox(card) as sandbox:
        box, written_off = Box(sandbox, stick, random.Random(seed)), ""
        common = [box.kill, box.move_the_stick, box.back_up, box.set_clock]
        rare = [box.fill_or_free_the_card, box.restore, box.hear_a_wild_date]
        story = box.dice.choices(3 * common + 2 * rare + [box.start_on_a_new_card], k=ROUNDS)
        for mishap in story:
            box.log()
            # The card first: a fix may move from there to the stick, and never back.
            kept = box.on_the_card() | box.on_the_stick() | box.given_up
            written_off = max(written_off, box.written_off_before())
            lost = sorted(time for time in box.committed - kept if time >= written_off)
            assert not lost, f"{len(lost)} from {lost[0]} on; {[one.__name__ for one in story]}"
            mishap()

        box.filler.unlink(missing_ok=True)
        box.log()
        box.kill()
        sandbox.run("db", "check")
        assert len(box.committed) > 5000
