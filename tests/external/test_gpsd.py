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


def two_receivers(box):
    port, terminals = free_port(), [pty.openpty(), pty.openpty()]
    names = [os.ttyname(slave) for _, slave in terminals]
    for (_, slave), name in zip(terminals, names):
        tty.setraw(slave)
        os.chmod(name, 0o666)
    box.spawn("/usr/sbin/gpsd", "-N", "-n", "-b", "-S", str(port), *names)
    return port, terminals, names


def test_a_silent_receiver_is_passed_over(box):
    port, terminals, names = two_receivers(box)
    master = terminals[names.index(max(names))][0]
    box.collector("--port", f"gpsd://127.0.0.1:{port}")
    seconds = iter(range(100_000))

    def has_fixes():
        second = next(seconds)
        os.write(master, drive(second, second + 1).encode())
        return box.count("fixes") > 10

    wait_until(has_fixes)


def test_two_receivers_on_one_gpsd_are_never_mixed(box):
    port, terminals, names = two_receivers(box)
    sources = zip(["first", "second", "unsure"], [*names, ""])
    (box.folder / "trackbox.toml").write_text(
        "".join(
            f"[[source]]\nvehicle = '{vehicle}'\nport = 'gpsd://127.0.0.1:{port}{device}'\n"
            for vehicle, device in sources
        )
    )
    box.collector()
    seconds = iter(range(3000))

    def has_fixes():
        second = next(seconds)
        for (master, _), start in zip(terminals, [second, second + 3600]):
            os.write(master, drive(start, start + 1).encode())
        return box.count("(SELECT 1 FROM fixes GROUP BY vehicle HAVING count(*) > 20)") == 3

    wait_until(has_fixes)
    hours = box.rows("SELECT DISTINCT vehicle, substr(time, 12, 2) FROM fixes ORDER BY 1")
    unsure = "08" if names[0] < names[1] else "09"
    assert hours == [("first", "08"), ("second", "09"), ("unsure", unsure)]
    assert "gpsd has several receivers" in box.run("status", code=None)
