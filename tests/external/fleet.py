"""Four made-up vans that deliver from one depot, on a grid of streets."""

import json
import math
import random
from datetime import datetime, timedelta

from sandbox import sentence

VANS = ["van-1", "van-2", "van-3", "Tom's <van>"]
MONDAY = datetime(2025, 6, 9)
METRES_A_DEGREE = 111_200
MPS = 12


def degrees(east_m, north_m):
    return 7 + east_m * math.sqrt(2) / METRES_A_DEGREE, 45 + north_m / METRES_A_DEGREE


def week(number, days):
    """For each second: metres east and north of the depot, speed and course."""
    dice, home = random.Random(number), (25 * number - 40, 0)
    east, north = [(1, 1), (-1, 1), (-1, -1), (1, -1)][number]
    customers = [
        (east * dice.randrange(1, 9) * 500, north * dice.randrange(1, 7) * 450) for _ in range(7)
    ]
    for _ in range(days):
        at, day = home, [(*home, 0, 0)] * (7 * 3600 + 600 * number)
        for goal in [*dice.sample(customers, 4), home]:
            for corner in [(goal[0], at[1]) if dice.random() < 0.5 else (at[0], goal[1]), goal]:
                way = corner[0] - at[0], corner[1] - at[1]
                steps, course = round(math.hypot(*way) / MPS), math.degrees(math.atan2(*way)) % 360
                for part in (step / steps for step in range(steps)):
                    day.append((at[0] + way[0] * part, at[1] + way[1] * part, MPS, course))
                at = corner
            day += [(*at, 0, 0)] * dice.randrange(600, 5400)
        yield from day + [(*home, 0, 0)] * (86_400 - len(day))


def log(number, days, step):
    dice = random.Random(number)
    for second, (east, north, mps, course) in enumerate(week(number, days)):
        if second % step == 0:
            lon, lat = degrees(east + dice.gauss(0, 1.5), north + dice.gauss(0, 1.5))
            place = f"{int(lat)}{lat % 1 * 60:08.5f},N,{int(lon):03}{lon % 1 * 60:08.5f},E"
            now, knots = MONDAY + timedelta(seconds=second), (mps + 0.2 * dice.random()) * 1.944
            yield sentence(f"GPRMC,{now:%H%M%S},A,{place},{knots:.1f},{course:.0f},{now:%d%m%y},,")


def zone(name, east, north, radius):
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    ring = [degrees(east + x * radius, north + y * radius) for x, y in corners]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    return json.dumps({"type": "Feature", "properties": {"name": name}, "geometry": geometry})


def fill(box, days, step):
    box.run("import", "-", text=zone("Depot", 0, 0, 150))
    box.run("import", "-", text=zone("Old town", 2000, 1800, 700))
    for number, van in enumerate(VANS):
        box.run("import", "-", "--vehicle", van, text="".join(log(number, days, step)))
