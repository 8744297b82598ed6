"""Reading through the real gpsd, on loopback."""

import os
import pty
import tty

from sandbox import drive, free_port, wait_until


def test_fixes_come_through_gpsd_and_again_after_it_restarts(box):
    port, (master, slave) = free_port(), pty.openpty()
    tty.setraw(slave)
    os.chmod(os.ttyname(slave), 0o666)  # gpsd gives up being root
    box.collector("--port", f"gpsd://127.0.0.1:{port}")
    seconds = iter(range(100_000))

    def has_fixes(least):
        second = next(seconds)
        os.write(master, drive(second, second + 1).encode())
        return box.count("fixes WHERE altitude_m = 250 AND round(speed_mps) = 10") >= least

    for least in [10, 30]:
        gpsd = box.spawn("/usr/sbin/gpsd", "-N", "-n", "-b", "-S", str(port), os.ttyname(slave))
        wait_until(lambda: has_fixes(least))
        gpsd.kill()
        gpsd.wait()
    assert box.rows("SELECT DISTINCT date(time), origin FROM fixes") == [("2025-06-10", "live")]
    assert box.count("conflicts") == 0
