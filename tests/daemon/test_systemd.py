import configparser
import os
import re
import shutil
import signal
import socket
import subprocess
import uuid
from pathlib import Path

import pytest

from tests.support.daemon import START_PATIENCE, Daemon, random_channel, surface

pytestmark = pytest.mark.slow

UNITS = sorted((Path(__file__).parents[2] / "systemd").glob("*.service"))


def analyse(*words):
    if shutil.which("systemd-analyze") is None and os.environ.get("CI") != "true":
        pytest.skip("systemd-analyze is not installed")
    return subprocess.run(["systemd-analyze", *words], capture_output=True, text=True)


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_a_unit_verifies_and_is_exposed_2_5_at_most(unit, tmp_path):
    # As `make install` leaves them: systemd remarks on the modes that a lax umask gives a clone.
    for each in UNITS:
        shutil.copyfile(each, tmp_path / each.name).chmod(0o644)
    unit = tmp_path / unit.name
    verified = analyse("verify", unit)
    assert verified.returncode == 0
    assert "risd" not in verified.stdout + verified.stderr
    assert analyse("security", "--offline=true", "--threshold=25", unit).returncode == 0


def test_the_template_is_the_plain_unit_with_an_instance_name():
    plain, template = (UNITS[0].with_name(f"risd{at}.service").read_text() for at in ("", "@"))
    for kind in ("Runtime", "State", "Cache"):
        assert f"{kind}Directory=risd@%i\n" in template
    for instance, name in (" in cell %i", ""), ("risd@%i", "risd"), ("%i.toml", "risd.toml"):
        template = template.replace(instance, name)
    assert template == plain


def test_the_unit_has_no_setting_that_a_simulator_would_survive_and_a_lab_would_not():
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(UNITS[0].with_name("risd.service"))
    assert not {"privatedevices", "privatenetwork", "ipaddressdeny"} & set(unit["Service"])
    assert unit["Service"]["SupplementaryGroups"] == "dialout"


@pytest.mark.parametrize("name", ["risd.service", "risd-sim.service"])
def test_the_system_call_filter_lets_zeromq_start_its_threads(name):
    filters = re.findall("^SystemCallFilter=(.*)", UNITS[0].with_name(name).read_text(), re.M)
    assert filters[-1] == "sched_setscheduler"


def test_systemd_hears_of_readiness_life_reloads_and_the_end(tmp_path):
    name = f"risd-test-{uuid.uuid4()}"
    env = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "150000"}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(START_PATIENCE)

        def hear(start):
            while not (message := systemd.recv(4096).decode()).startswith(start):
                pass
            return message

        # Neither its board nor its publisher is there, which must not starve the watchdog.
        with Daemon(tmp_path, [surface(port=tmp_path / "none")], env=env, wait=False) as daemon:
            assert hear("STATUS=") == "STATUS=No board is ready"
            hear("READY=1")
            assert daemon.status()["source"]["state"] == "waiting"
            for _ in range(3):
                hear("WATCHDOG=1")
            daemon.write_config(control={"typo": 1})
            daemon.process.send_signal(signal.SIGHUP)
            assert "\nMONOTONIC_USEC=" in hear("RELOADING=1")
            hear("READY=1")
            daemon.process.terminate()
            hear("STOPPING=1")


def test_a_log_that_nobody_reads_does_not_stop_the_daemon(tmp_path):
    reader, writer = os.pipe2(os.O_NONBLOCK)
    with open(reader), open(writer, "wb", buffering=0) as full:
        while full.write(bytes(4096)):
            pass
        os.set_blocking(writer, True)
        with Daemon(tmp_path, wait=False, stderr=writer) as daemon:
            assert daemon.publisher.wait_for_subscriber(START_PATIENCE)
            assert daemon.decide(random_channel()).W is not None
