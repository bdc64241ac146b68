"""What `make install` puts into /etc, and what it leaves alone."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

RULE, UNIT = "udev/rules.d/70-risd.rules", "systemd/system/risd.service"


@pytest.fixture
def release(tmp_path):
    return shutil.copytree(Path(__file__).parents[2] / "systemd", tmp_path / "a release")


@pytest.fixture
def etc(tmp_path):
    return tmp_path / "the root" / "etc"


def install(release, etc):
    environment = os.environ | {"DESTDIR": str(etc.parent)}
    command = "sh", release / "install.sh"
    return subprocess.check_output(command, env=environment, text=True, umask=0o077)


def change_each_file(release):
    for path in release.iterdir():
        path.write_text(f"{path.read_text()}# A later release\n")


def test_an_upgrade_replaces_only_what_nobody_edited(release, etc):
    assert install(release, etc) == ""
    assert {path.stat().st_mode & 0o777 for path in etc.rglob("*")} == {0o644, 0o755}
    for name in (RULE, "risd/risd.toml"):
        (etc / name).write_text("mine")
    (masked := etc / "systemd/system/risd-sim.service").unlink()
    masked.symlink_to(os.devnull)
    for _ in range(2):
        change_each_file(release)
        assert f"Kept {etc / RULE}" in install(release, etc)
        assert (etc / RULE).read_text() == (etc / "risd/risd.toml").read_text() == "mine"
        assert masked.is_symlink()
        assert (etc / UNIT).read_text() == (release / "risd.service").read_text()


def test_the_files_of_the_first_release_are_known(release, etc):
    (etc / UNIT).parent.mkdir(parents=True)
    shutil.copyfile(Path(__file__).parents[1] / "released/stored/risd.service", etc / UNIT)
    assert install(release, etc) == ""
    assert (etc / UNIT).read_text() == (release / "risd.service").read_text()
