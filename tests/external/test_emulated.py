"""The arm64 and Windows builds, under emulators, beside the one for this machine."""

import json

from sandbox import LAYERS, Sandbox, drive


def test_the_demo_shows_every_step_and_its_file_is_sound_here(emulated, box):
    with Sandbox(box.folder, emulated) as there:
        story = there.run("demo", "--dir", ".", "--duration", "3s")
    for step in ["tunnel is filled", "Second pull: 0 new", "Back in NMEA mode"]:
        assert step in story
    (box.folder / "demo.sqlite").rename(box.database)
    assert "ok" in box.run("db", "check")
    assert box.count("fixes WHERE origin = 'trace'") >= 40
    fixes = json.loads((box.folder / "fixes.geojson").read_text())["features"]
    assert len(fixes) == box.count("fixes") > 7000


def test_a_file_goes_back_and_forth_and_means_the_same_on_either_side(emulated, box):
    (box.folder / "first.log").write_text(drive(0, 400))
    (box.folder / "second.log").write_text(drive(300, 700) + drive(2000, 2300))
    (box.folder / "yard.gpx").write_text('<gpx><wpt lat="45" lon="7"><name>北 é</name></wpt></gpx>')
    files, named = ["first.log", "second.log", "yard.gpx"], ["--vehicle", "Müller"]
    box.run("import", *files, *named, "--db", "all-here.sqlite")

    with Sandbox(box.folder, emulated) as there:
        there.run("import", files[0], *named)
        box.run("import", files[1], *named)
        there.run("import", files[2], *named)
        for layer in LAYERS:
            box.run("export", layer, "-o", "here.csv", "--db", "all-here.sqlite")
            there.run("export", layer, "-o", "there.csv")
            assert (box.folder / "there.csv").read_bytes() == (box.folder / "here.csv").read_bytes()
        assert "ok, 1000 fixes" in there.run("db", "check", "--db", "all-here.sqlite")
        there.run("merge", "all-here.sqlite")
        there.run("export", "fixes", "-o", "there.gpkg")
    box.run("import", "there.gpkg")
    assert "ok, 1000 fixes" in box.run("db", "check")
    assert [box.count(layer) for layer in ["conflicts", "waypoints", "trips"]] == [0, 1, 1]
