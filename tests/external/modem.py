"""A mock modem on a pseudo-terminal, and a program that talks to it.

Run as a script with a port's name and a way to claim it, this file is that program. It sends `AT`
for each line of its input, and prints whether the modem answered.
"""

import fcntl
import os
import select
import struct
import sys
import termios
import threading
import tty

BAUD = 115_200
# Linux's request for a port's settings with its rates as plain numbers, of which the last is the
# output's. `termios.tcgetattr` cannot show a rate that was set that way.
TCGETS2, TERMIOS2 = 0x802C542A, struct.Struct("40xI")
REPLY = b"\r\nOK\r\n"


class Terminal:
    """A pseudo-terminal that any user may open by the name `link`."""

    def __init__(self, link):
        self.master, self.slave = os.openpty()
        os.fchmod(self.slave, 0o666)
        link.symlink_to(os.ttyname(self.slave))

    def settings(self):
        return termios.tcgetattr(self.slave)

    def baud(self):
        return TERMIOS2.unpack(fcntl.ioctl(self.slave, TCGETS2, bytes(TERMIOS2.size)))[0]


class Modem(Terminal):
    """Answers `AT` if the port is at its rate, and keeps all else that it gets in `strange`."""

    def __init__(self, link):
        super().__init__(link)
        self.strange = b""
        threading.Thread(target=self.answer, daemon=True).start()

    def answer(self):
        while command := os.read(self.master, 100):
            if command == b"AT\r" and self.baud() == BAUD:
                os.write(self.master, REPLY)
            else:
                self.strange += command


def talk(name, claim):
    port = os.open(name, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    if claim == "flock":
        fcntl.flock(port, fcntl.LOCK_EX | fcntl.LOCK_NB)
    elif claim == "TIOCEXCL":
        fcntl.ioctl(port, termios.TIOCEXCL)
    tty.setraw(port)
    settings = termios.tcgetattr(port)
    settings[4:6] = termios.B115200, termios.B115200
    termios.tcsetattr(port, termios.TCSANOW, settings)
    print("ready", flush=True)
    for _ in sys.stdin:
        os.write(port, b"AT\r")
        try:
            is_answered = select.select([port], [], [], 1)[0] and os.read(port, 100) == REPLY
        except BlockingIOError:
            is_answered = False
        print("answered" if is_answered else "lost", flush=True)


if __name__ == "__main__":
    talk(*sys.argv[1:])
