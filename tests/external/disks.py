"""Small disks in memory, and clocks that are wrong. Mounting needs root."""

import os
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

AS_ROOT = [] if os.geteuid() == 0 else ["sudo"]


def as_root(*command):
    subprocess.run([*AS_ROOT, *command], check=True)


@contextmanager
def disk(megabytes):
    """A folder that is a disk of its own."""
    with tempfile.TemporaryDirectory() as folder:
        as_root("mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "card", folder)
        try:
            yield Path(folder)
        finally:
            as_root("umount", "--lazy", folder)


class Stick:
    """A disk that can be plugged in and pulled out under /media."""

    def __init__(self, content):
        self.content, self.is_in = content, False
        self.place = Path(f"/media/trackbox-test-{content.name}")

    def __enter__(self):
        as_root("mkdir", "-p", self.place)
        return self

    def __exit__(self, *_):
        self.plug(False)
        as_root("rmdir", self.place)  # fails if anything was written to the bare folder

    def plug(self, is_in):
        if is_in and not self.is_in:
            as_root("mount", "--bind", self.content, self.place)
        if self.is_in and not is_in:
            as_root("umount", "--lazy", self.place)
        self.is_in = is_in


def fill(path):
    """Takes all the room that is left, as a runaway log would."""
    with suppress(OSError), open(path, "ab", buffering=0) as file:
        while True:
            file.write(bytes(4096))


def clock(time):
    """The environment of a program whose clock starts at `time`."""
    (library,) = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    return {"LD_PRELOAD": library, "FAKETIME": f"@{time}", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
