"""Prints how long QGIS takes for a frame of the time slider, from a file and from a server.

Four vans log every 5 s for three days. They drive for an hour a day, and else stand at a depot.
Run it in an empty folder, with a Python that has QGIS. An argument names the program to measure
in place of the release build.
"""

import os
import socket
import subprocess
import sys
import time
from datetime import datetime, timedelta

from measure import TRACKBOX
from qgis.core import (
    QgsApplication,
    QgsDateTimeRange,
    QgsExpressionContextUtils,
    QgsMapRendererParallelJob,
    QgsMapSettings,
    QgsProject,
)
from qgis.PyQt.QtCore import QDateTime, QEventLoop, QSize, Qt

PROGRAM = sys.argv[1] if len(sys.argv) > 1 else TRACKBOX
FRAME_S = 900
DETAIL_SCALE = 25_000


def log(van: int) -> str:
    lines = []
    for second in range(0, 3 * 86_400, 5):
        now = datetime(2026, 1, 5) + timedelta(seconds=second)
        is_driving = now.hour == 8
        # Minutes of latitude: 1.5 km out and back at 10 m/s, again and again.
        north = (150 - abs(second % 300 - 150)) * 0.0054 if is_driving else 0
        place = f"45{30 + north:.5f},N,007{30 + van * 0.1:.5f},E"
        lines.append(f"$GPRMC,{now:%H%M%S},A,{place},{19.4 * is_driving},,{now:%d%m%y},,\n")
    return "".join(lines)


def frame_seconds(path: str, end: str, more_layer: str | None) -> float:
    """The time for the first frame of a project that has just been opened."""
    project = QgsProject()
    project.read(path)
    shown = [one for one in project.layerTreeRoot().checkedLayers() if one.id() != "openstreetmap"]
    if more_layer:
        shown.append(project.mapLayer(more_layer))
    settings = QgsMapSettings()
    settings.setLayers(shown)
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(1200, 800))
    settings.setExtent(project.viewSettings().defaultViewExtent())
    if settings.scale() > DETAIL_SCALE:
        raise SystemExit("the view is too wide to show fixes")
    instant = QDateTime.fromString(f"2026-01-06T{end}:00Z", Qt.ISODate)
    settings.setIsTemporal(True)
    settings.setTemporalRange(QgsDateTimeRange(instant.addSecs(-FRAME_S), instant))
    context = project.createExpressionContext()
    context.appendScope(QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    start = time.perf_counter()
    job, loop = QgsMapRendererParallelJob(settings), QEventLoop()
    job.finished.connect(loop.quit)
    job.start()
    loop.exec()
    return time.perf_counter() - start


def main() -> None:
    for van in range(4):
        command = [PROGRAM, "import", "-", "--quiet", "--vehicle", f"van-{van}"]
        subprocess.run(command, input=log(van), text=True, check=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    with subprocess.Popen([PROGRAM, "serve", "--quiet", "--listen", str(port)]) as server:
        try:
            application = QgsApplication([], False)
            application.initQgis()
            subprocess.run([PROGRAM, "qgis", "-o", "file.qgz"], check=True)
            url = f"http://127.0.0.1:{port}"
            subprocess.run([PROGRAM, "qgis", "-o", "server.qgz", "--url", url], check=True)
            for work, path, more_layer in [
                ("from the file", "file.qgz", None),
                ("from the server", "server.qgz", None),
                ("from the server, with Fixes ticked", "server.qgz", "trackbox_fixes"),
            ]:
                seconds = max(frame_seconds(path, end, more_layer) for end in ["03:00", "08:31"])
                print(f"{work}: {seconds:.1f} s", flush=True)
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
