"""Checks of the release binary against other programs: GDAL, QGIS, gpsd, PostGIS and dpkg.

`.ci/run` installs those, and runs this folder with pytest under Debian's own Python.
"""

import os

import pytest
from cluster import Cluster
from emulators import ARM_PROGRAM, QEMU, WINDOWS_PROGRAM, Wine, launcher
from postgres import Postgres
from sandbox import Sandbox
from web import Browser


@pytest.fixture
def box(tmp_path):
    """An empty folder in which to run the program."""
    with Sandbox(tmp_path) as sandbox:
        yield sandbox


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """A folder in which the demo has run, with a conflict added so that no layer is empty."""
    with Sandbox(tmp_path_factory.mktemp("demo")) as sandbox:
        sandbox.run("demo", "--dir", ".", "--duration", "3s")
        (sandbox.folder / "demo.sqlite").rename(sandbox.database)
        time = sandbox.value("SELECT min(time) FROM fixes")
        (sandbox.folder / "odd.gpx").write_text(f"""<gpx>
            <wpt lat="52.46" lon="5.6"><name>=A "b" &lt;c&gt; &amp; 北</name></wpt>
            <trk><trkseg>
              <trkpt lat="52.4" lon="5.5"><time>{time}</time></trkpt>
              <trkpt lat="52.41" lon="5.5"/>
            </trkseg></trk></gpx>""")
        (sandbox.folder / "odd.log").write_text(
            f"$GPRMC,{time[11:19].replace(':', '')},A,5224.0,N,00530.0,E,0,0,"
            f"{time[8:10]}{time[5:7]}{time[2:4]},,\n"
        )
        sandbox.run("import", "odd.gpx", "odd.log", "--vehicle", "simulated-van")
        yield sandbox


@pytest.fixture(scope="module")
def server():
    """A PostgreSQL server, which the tests of one file share."""
    with Postgres() as postgres:
        yield postgres


@pytest.fixture(scope="module")
def cluster():
    """A Citus coordinator with two workers, which the tests of one file share."""
    with Cluster() as coordinator:
        yield coordinator


@pytest.fixture(scope="module")
def chromium():
    with Browser() as browser:
        yield browser


@pytest.fixture
def browser(chromium):
    """No script may fail, and nothing may break the security policy."""
    chromium.become("desktop", "light")
    yield chromium
    chromium.get("about:blank")
    assert [entry for entry in chromium.get_log("browser") if entry["source"] != "network"] == []


@pytest.fixture(scope="session")
def qgis_app():
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    from qgis.core import QgsApplication

    app = QgsApplication([], False)
    app.initQgis()
    return app


@pytest.fixture(scope="session")
def wine(tmp_path_factory):
    with Wine(tmp_path_factory.mktemp("wine")) as started:
        yield started


@pytest.fixture(scope="session", params=["qemu", "wine"])
def emulated(request, tmp_path_factory):
    """What to call in place of the program, for each of the other systems."""
    if request.param == "wine":
        return request.getfixturevalue("wine").launcher(WINDOWS_PROGRAM)
    return launcher(tmp_path_factory.mktemp("qemu") / "run", *QEMU, ARM_PROGRAM)
