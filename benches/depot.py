"""Prints the processor time that QGIS takes to draw a depot in which a van has stood for 12 days.

`run.py` calls it under Debian's own Python, which has QGIS.
"""

import os
import random
import subprocess
import time
from datetime import datetime, timedelta

from measure import TRACKBOX
from qgis.core import QgsApplication, QgsMapRendererSequentialJob, QgsMapSettings, QgsProject
from qgis.PyQt.QtCore import QSize


def fill() -> None:
    dice = random.Random(0)
    with open("depot.nmea", "w") as log:
        for second in range(1_000_000):
            now = datetime(2026, 1, 5) + timedelta(seconds=second)
            north, east = (30 + dice.gauss(0, 0.002) for _ in range(2))
            place, knots = f"45{north:.5f},N,007{east:.5f},E", 0.4 * dice.random()
            log.write(f"$GPRMC,{now:%H%M%S},A,{place},{knots:.1f},0,{now:%d%m%y},,\n")
    for command in [["import", "depot.nmea"], ["qgis", "-o", "depot.qgz"]]:
        subprocess.run([TRACKBOX, *command, "--db", "depot.sqlite"], check=True)


def draw(project: QgsProject) -> float:
    shown = project.layerTreeRoot().checkedLayers()
    settings = QgsMapSettings()
    settings.setLayers([layer for layer in shown if layer.id() != "openstreetmap"])
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(1200, 800))
    settings.setExtent(project.viewSettings().defaultViewExtent())
    if settings.scale() > 25_000:
        raise SystemExit("the view is too wide to show fixes")
    start = time.process_time()
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return time.process_time() - start


if __name__ == "__main__":
    fill()
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    application = QgsApplication([], False)
    application.initQgis()
    depot = QgsProject()
    depot.read("depot.qgz")
    print(sorted(draw(depot) for _ in range(5))[2])
