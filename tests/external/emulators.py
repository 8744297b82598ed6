"""The arm64 build under qemu and the Windows build under Wine, as `.ci/cross` leaves them."""

import os
import shlex
import subprocess
from contextlib import contextmanager
from pathlib import Path

from sandbox import PROJECT

BUILDS = PROJECT / "target/cross"
ARM_PROGRAM = BUILDS / "aarch64-unknown-linux-gnu/emulated/trackbox"
WINDOWS_PROGRAM = BUILDS / "x86_64-pc-windows-gnu/emulated/trackbox.exe"
QEMU = ["/usr/bin/qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"]
PORT_LIST = r"HKLM\HARDWARE\DEVICEMAP\SERIALCOMM"


def launcher(path, *command):
    """A script that stands in for the program, whatever the environment that it is called in."""
    path.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, command))} "$@"\n')
    path.chmod(0o755)
    return path


class Wine:
    """A Windows of its own, whose only serial ports are those that a test plugs in."""

    def __init__(self, folder):
        self.folder, self.prefix = folder, folder / "prefix"
        self.drive_c, self.devices = self.prefix / "drive_c", self.prefix / "dosdevices"
        self.environment = [
            "/usr/bin/env",
            f"WINEPREFIX={self.prefix}",
            f"WINEPATH=Z:{folder}",
            "WINEDEBUG=-all",
            "WINEDLLOVERRIDES=mscoree,mshtml,winemenubuilder.exe=",
            "LANG=C.UTF-8",
        ]
        # Wine needs one page at a fixed address. Linux may put a randomised heap just there, and
        # Wine then exits without a word.
        self.command = [*self.environment, "/usr/bin/setarch", "-R", "/usr/lib/wine/wine64"]

    def __enter__(self):
        compiler = ["x86_64-w64-mingw32-gcc", Path(__file__).with_name("windows.c"), "-o"]
        library = [self.folder / "bcryptprimitives.dll", "-shared", "-DLIBRARY"]
        for output in library, [self.folder / "hold.exe"]:
            subprocess.run([*compiler, *output], check=True)
        self.prefix.mkdir()
        # A server that stays saves each command a start of Windows.
        self.call(*self.environment, "/usr/lib/wine/wineserver64", "--persistent")
        self.call(*self.command, "wineboot", "--init")
        # Wine has offered this machine's own ports.
        for port in self.devices.glob("com*"):
            port.unlink()
        self.call(*self.command, "reg", "delete", PORT_LIST, "/va", "/f")
        return self

    def __exit__(self, *_):
        self.call(*self.environment, "/usr/lib/wine/wineserver64", "--kill")

    @staticmethod
    def call(*command):
        # Windows' services would keep a pipe open.
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def launcher(self, program):
        return launcher(self.folder / f"run-{program.parent.name}", *self.command, program)

    @contextmanager
    def plugged_in(self, name, terminal):
        """Makes a pseudo-terminal the port `name`, as a USB cable's driver would."""
        link, entry = self.devices / name.lower(), [PORT_LIST, "/v", name, "/f"]
        os.symlink(terminal, link)
        self.call(*self.command, "reg", "add", *entry, "/d", name)
        try:
            yield
        finally:
            link.unlink()
            self.call(*self.command, "reg", "delete", *entry)

    @contextmanager
    def holding(self, path, access, sharing):
        """Has another Windows program keep a file open."""
        command = [*self.command, self.folder / "hold.exe", f"Z:{path}", str(access), str(sharing)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
            assert holder.stdout.readline().strip() == b"held"
            yield
