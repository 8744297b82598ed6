"""Draws a project as the picture in office.md, without the base layer.

That one shows a week of the made-up vans in tests/external/fleet.py.

usage: /usr/bin/python3 docs/map.py fleet.qgz docs/map.png
"""

import os
import sys

from qgis.core import QgsApplication, QgsMapRendererSequentialJob, QgsMapSettings, QgsProject
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor


def draw(project_file: str, picture_file: str) -> None:
    project = QgsProject()
    if not project.read(project_file):
        sys.exit(f"cannot read {project_file}")
    shown = project.layerTreeRoot().checkedLayers()
    settings = QgsMapSettings()
    settings.setLayers([layer for layer in shown if layer.id() != "openstreetmap"])
    settings.setDestinationCrs(project.crs())
    settings.setBackgroundColor(QColor("#f6f5f1"))
    settings.setOutputSize(QSize(1500, 1000))
    settings.setOutputDpi(140)
    settings.setExtent(project.viewSettings().defaultViewExtent())
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(picture_file)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    application = QgsApplication([], False)
    application.initQgis()
    draw(sys.argv[1], sys.argv[2])
