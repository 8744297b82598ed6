"""Makes the benchmarks' input: a van that stands and drives by turns, as the handset logs it."""

import math
import random
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import count

START = datetime(2026, 1, 5)
HOME = (50.0, 8.0)
METRES_PER_DEGREE = 111_200


def line(body: str) -> str:
    checksum = 0
    for byte in body.encode():
        checksum ^= byte
    return f"${body}*{checksum:02X}\r\n"


ACTIVE = line("GPGSA,A,3,05,13,15,18,20,24,30,,,,,,2.0,1.1,1.7")
IN_VIEW = line("GPGSV,2,1,07,05,67,284,45,13,52,131,43,15,44,203,41,18,31,297,38") + line(
    "GPGSV,2,2,07,20,27,066,36,24,14,155,31,30,08,031,27"
)


def angle(degrees: float, width: int) -> str:
    steps = round(degrees * 600_000)
    return f"{steps // 600_000:0{width}}{steps % 600_000 / 10_000:07.4f}"


def bursts(
    first_second: int = 0, hertz: int = 1, seed: int = 1, hours: range = range(24)
) -> Iterator[str]:
    """Each instant's sentences. Of each of a day's `hours` the van drives the first 35 minutes."""
    chance = random.Random(seed)
    east = north = speed = heading = 0.0
    for tick in count():
        second = first_second + tick / hertz
        is_driving = second % 3600 < 2100 and int(second // 3600) % 24 in hours
        wanted = 19 + 9 * math.sin(second / 97) if is_driving else 0
        speed += max(-1.5, min(1.5, wanted - speed)) / hertz
        if speed:
            homeward = math.sin(math.atan2(-east, -north) - heading)
            pull = homeward * min(0.03, math.hypot(east, north) / 4e6)
            heading = (heading + (chance.gauss(0, 0.05) + pull) / hertz) % math.tau
        east += speed * math.sin(heading) / hertz
        north += speed * math.cos(heading) / hertz
        lat = HOME[0] + (north + chance.gauss(0, 1)) / METRES_PER_DEGREE
        lon = HOME[1] + (east + chance.gauss(0, 1)) / METRES_PER_DEGREE / 0.643
        now = START + timedelta(seconds=second)
        clock, place = f"{now:%H%M%S.%f}"[:10], f"{angle(lat, 2)},N,{angle(lon, 3)},E"
        knots, course = abs(speed + chance.gauss(0, 0.1)) / 0.514444, math.degrees(heading)
        height = 130 + chance.gauss(0, 2)
        yield (
            line(f"GPGGA,{clock},{place},1,07,1.1,{height:.1f},M,48.1,M,,0000")
            + ACTIVE
            + (IN_VIEW if tick % 5 == 0 else "")
            + line(f"GPRMC,{clock},A,{place},{knots:.2f},{course:.2f},{now:%d%m%y},,")
            + line(f"GPVTG,{course:.2f},T,,M,{knots:.2f},N,{knots * 1.852:.1f},K")
        )


def rows() -> Iterator[str]:
    """The same drive as a tracker's CSV: time, latitude, longitude, height, km/h and course."""
    for second, burst in enumerate(bursts()):
        gga, *_, vtg = (sentence.split(",") for sentence in burst.splitlines())
        lat, lon = (int(float(text) / 100) + float(text) % 100 / 60 for text in (gga[2], gga[4]))
        now = START + timedelta(seconds=second)
        yield f"{now:%Y-%m-%d %H:%M:%S},{lat:.6f},{lon:.6f},{gga[9]},{vtg[7]},{vtg[1]}\n"
