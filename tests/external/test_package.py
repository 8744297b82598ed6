"""The Debian packages and the Windows zip, unpacked outside the checkout."""

import os
import re
import subprocess
import tomllib
import zipfile

import pytest
from emulators import ARM_PROGRAM, QEMU, WINDOWS_PROGRAM
from sandbox import PROJECT, Sandbox, drive, wait_until


def unpacked(folder, *arguments):
    """Builds a Debian package in `folder`, and returns the root of its unpacked files."""
    env = {**os.environ, "DPKG_DEB_COMPRESSOR_LEVEL": "0"}
    subprocess.run([PROJECT / "packaging/build-deb", *arguments, folder], check=True, env=env)
    subprocess.run(["dpkg-deb", "--extract", *folder.glob("*.deb"), folder / "root"], check=True)
    return folder / "root"


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return unpacked(tmp_path_factory.mktemp("package"))


@pytest.fixture(scope="module")
def arm_root(tmp_path_factory):
    return unpacked(tmp_path_factory.mktemp("arm64"), "--arch", "arm64", "--program", ARM_PROGRAM)


@pytest.mark.parametrize("package", ["root", "arm_root"])
def test_lintian_faults_only_the_maintainers_address(package, request):
    address_tags = "bogus-mail-host,bogus-mail-host-in-debian-changelog,root-in-contact"
    lintian = ["lintian", "--fail-on", "error,warning", "--suppress-tags", address_tags]
    subprocess.run([*lintian, *request.getfixturevalue(package).parent.glob("*.deb")], check=True)


def test_the_arm64_package_needs_only_what_a_pi_has_and_its_program_runs(arm_root):
    version = tomllib.loads((PROJECT / "Cargo.toml").read_text())["package"]["version"]
    (package,) = arm_root.parent.glob(f"trackbox_{version}_arm64.deb")
    depends = subprocess.check_output(["dpkg-deb", "--field", package, "Depends"], text=True)
    assert {name.split()[0] for name in depends.split(",")} == {"adduser", "libc6", "libgcc-s1"}
    check = [arm_root / "usr/bin/trackbox", "config", "check", "etc/trackbox/trackbox.toml"]
    assert b"ok" in subprocess.check_output([*QEMU, *check], cwd=arm_root)


def test_the_zip_has_the_manual_and_a_program_that_needs_nothing_beside_it(wine, tmp_path):
    build = [PROJECT / "packaging/build-zip", "--program", WINDOWS_PROGRAM, tmp_path]
    subprocess.run(build, check=True)
    zipfile.ZipFile(*tmp_path.glob("trackbox-*-windows-x86_64.zip")).extractall(tmp_path)
    assert (tmp_path / "trackbox/docs/windows.md").exists()
    with Sandbox(tmp_path, wine.launcher(tmp_path / "trackbox/trackbox.exe")) as pc:
        pc.run("import", "-", text=drive(0, 5))
        assert pc.count("fixes") == 5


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


def test_all_that_the_packaged_settings_write_is_where_the_service_may_write(root):
    example = (root / "etc/trackbox/trackbox.toml").read_text()
    turned_on = re.sub(r"^# (\[|\w+ = )", r"\1", example, flags=re.MULTILINE)
    settings = tomllib.loads(turned_on)
    jobs = [job["path"] for job in settings["export"]]
    written = [settings["database"], settings["inbox"]["folder"], *jobs]
    assert len(jobs) == 3 and {path[:18] for path in written} == {"/var/lib/trackbox/"}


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
