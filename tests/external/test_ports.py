"""A port pattern beside mock modems that another program uses, also seen by another user."""

import os
import shutil
import subprocess
import sys
import tempfile
import tty
from pathlib import Path

import modem
import pytest
from disks import AS_ROOT
from modem import BAUD, Modem, Terminal
from sandbox import TRACKBOX, Sandbox, drive, wait_until


@pytest.fixture
def van():
    """A folder, and a copy of the program in it, that any user may use."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        with Sandbox(Path(folder), shutil.copy(TRACKBOX, folder)) as sandbox:
            yield sandbox


class Dialler:
    """The other program on a modem's port."""

    def __init__(self, van, port, claim="none"):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = van.spawn(sys.executable, modem.__file__, port, claim, **pipes)
        assert self.process.stdout.readline() == "ready\n"

    def is_answered(self):
        print(file=self.process.stdin, flush=True)
        return self.process.stdout.readline() == "answered\n"


def start_collector(van, port="usb*"):
    """Starts it as a user who, like the service's, cannot see what our processes have open."""
    as_nobody = "setpriv --reuid=nobody --regid=nogroup --clear-groups --pdeathsig=KILL".split()
    log = van.folder / "log"
    with log.open("w") as output:
        command = [van.program, "run", "--port", port]
        van.spawn(*AS_ROOT, *as_nobody, *command, stderr=output)
    return log.read_text


def receiver_at(link):
    receiver = Terminal(link)
    tty.setraw(receiver.slave)
    return receiver


@pytest.fixture
def lock_file(van):
    """The UUCP lock file of the port that has the file's name, without its `LCK..`."""
    file = Path("/var/lock") / f"LCK..usb-{van.folder.name}"
    yield file
    file.unlink(missing_ok=True)


def test_modems_in_use_lose_no_reply_and_a_late_receiver_is_found(van, lock_file):
    locked = lock_file.name.removeprefix("LCK..")
    claims = {"usb0": "flock", "usb1": "TIOCEXCL", locked: "none", "usb3": "none"}
    modems = [Modem(van.folder / port) for port in claims]
    diallers = [Dialler(van, port, claim) for port, claim in claims.items()]
    lock_file.write_text(f"{diallers[2].process.pid:10}\n")
    receiver = receiver_at(van.folder / "usb4")
    log = start_collector(van)

    # Only the program that claims nothing is talking, so the others are known by their claims.
    def has_trial_begun():
        assert diallers[3].is_answered() and [each.baud() for each in modems] == [BAUD] * 4
        return receiver.baud() == 4800

    wait_until(has_trial_begun)
    for _ in range(10):
        assert all(dialler.is_answered() for dialler in diallers)
    os.write(receiver.master, drive(0, 3).encode())
    wait_until(lambda: "receiving NMEA on usb4" in log())
    assert [each.strange for each in modems] == [b""] * 4
    assert f"held by the lock file {lock_file}" in log()


def test_a_program_that_comes_during_a_trial_gets_the_port_and_keeps_its_settings(van):
    mock = Modem(van.folder / "usb0")
    log = start_collector(van)
    wait_until(lambda: mock.baud() == 4800)
    dialler = Dialler(van, "usb0")

    def has_given_way():
        assert dialler.is_answered()
        return "held by another program" in log()

    wait_until(has_given_way)
    assert (mock.baud(), mock.strange) == (BAUD, b"")


def test_a_port_that_speaks_like_a_modem_gets_all_its_settings_back(van):
    mock = Modem(van.folder / "usb0")
    before = mock.settings()
    log = start_collector(van)
    wait_until(lambda: mock.baud() == 4800)
    os.write(mock.master, b"\r\n+CREG: 1\r\n")
    wait_until(lambda: "usb0 belongs to a modem" in log())
    assert (mock.settings(), mock.strange) == (before, b"")


def test_a_silent_holder_is_named_to_its_own_user_and_an_exact_name_still_opens_the_port(van):
    receiver = receiver_at(van.folder / "usb0")
    Dialler(van, "usb0")
    assert "busy, held by python" in van.run("ports", "usb*")
    assert "busy, held by python" in van.run("handset", "info", "--port", "usb*", code=1)
    assert receiver.baud() == BAUD
    van.collector("--port", "usb0")
    os.write(receiver.master, drive(0, 3).encode())
    wait_until(lambda: van.count("fixes") == 3)
