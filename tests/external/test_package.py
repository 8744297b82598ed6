"""The Debian package, unpacked outside the checkout."""

import subprocess

import pytest
from sandbox import PROJECT, drive, wait_until


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("package")
    subprocess.run([PROJECT / "packaging/build-deb", folder], check=True)
    subprocess.run(["dpkg-deb", "--extract", *folder.glob("*.deb"), folder / "root"], check=True)
    return folder / "root"


def test_the_packaged_program_runs_the_demo_and_accepts_the_packaged_settings(root, tmp_path):
    program = root / "usr/bin/trackbox"
    subprocess.run([program, "demo", "--duration", "2s"], cwd=tmp_path, check=True)
    assert (tmp_path / "trackbox-demo/demo.qgz").exists()
    checked = subprocess.check_output(
        [program, "config", "check", root / "etc/trackbox/trackbox.toml"], text=True
    )
    assert "/var/lib/trackbox/trackbox.sqlite" in checked
    for path in ["man/man1/trackbox-handset-pull.1.gz", "bash-completion/completions/trackbox"]:
        assert (root / "usr/share" / path).stat().st_size > 100


def test_systemd_accepts_the_unit_and_rates_it_well(root, tmp_path):
    unit = tmp_path / "trackbox.service"
    unit.write_text(
        (root / "lib/systemd/system/trackbox.service")
        .read_text()
        .replace("/usr/bin/trackbox", f"{root}/usr/bin/trackbox")
    )
    verified = subprocess.run(
        ["systemd-analyze", "verify", "--man=no", unit], text=True, capture_output=True
    )
    assert (verified.returncode, verified.stderr) == (0, "")
    subprocess.run(
        ["systemd-analyze", "security", "--offline=yes", "--threshold=20", unit], check=True
    )


def test_the_unit_has_no_list_of_devices_that_a_later_cable_would_be_missing_from(root):
    lines = (root / "lib/systemd/system/trackbox.service").read_text().splitlines()
    keys = {line.split("=")[0] for line in lines}
    assert "ProtectSystem" in keys
    assert not keys & {"DevicePolicy", "DeviceAllow", "PrivateDevices", "ProtectClock"}


def test_nothing_is_world_readable_under_the_units_umask(root, box):
    unit = (root / "lib/systemd/system/trackbox.service").read_text()
    umask = int(unit.split("UMask=")[1].split()[0], 8)
    (box.folder / "trackbox.toml").write_text(
        "[inbox]\nfolder = 'in'\n[[export]]\nlayer = 'fixes'\nevery = '1s'\npath = 'out/{date}.csv'"
    )
    (box.folder / "in").mkdir()
    (box.folder / "in/a.log").write_text(drive(0, 5))
    box.spawn(root / "usr/bin/trackbox", "run", umask=umask)
    wait_until((box.folder / "out/2025-06-10.csv").exists)
    made = [
        *box.folder.glob("trackbox.sqlite*"),
        box.folder / "out",
        box.folder / "out/2025-06-10.csv",
    ]
    assert len(made) == 8 and [path for path in made if path.stat().st_mode & 0o007] == []
