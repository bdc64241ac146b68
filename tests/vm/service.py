"""Install the first release in a virtual machine, upgrade it, and use it as an administrator would.

The boards are simulated on this computer, behind qemu's FTDI adapter and its UART.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path

from tests.support.boards import simulated_board
from tests.vm.machine import Machine, base_system, until

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "build" / "vm"
FIRST_RELEASE = "30d8945"
# numba knows its cache by the times of the sources, and by the processor's name.
SAME_TIMES = "find /opt/risd/lib/*/site-packages/risd -name '*.py' -exec touch -d 2020-01-01 {} +"
PREPARE = """
export PIP_NO_INDEX=1 PIP_FIND_LINKS=/srv/wheels NUMBA_CACHE_DIR=/var/cache/risd
export NUMBA_CPU_NAME=generic
python3 -m venv /opt/risd
/opt/risd/bin/pip install -q -c /srv/{name}/constraints.txt '/srv/{name}[instruments,web]'
{same_times}
# The daemon compiles, and then ends for want of a folder for its socket.
sed '/^.control.$/a socket = "no/folder"' /srv/first/systemd/risd.toml > /srv/compile.toml
/opt/risd/bin/risd run --config /srv/compile.toml 2>&1 | grep 'cannot listen' >/dev/null
/opt/risd/bin/pip uninstall -q -y risd
"""
INSTALL = """
PIP_NO_INDEX=1 PIP_FIND_LINKS=/srv/wheels make -s -C /srv/{name} install
{same_times}
systemctl daemon-reload
udevadm control --reload
"""
# A 16550 is no faster than this.
UART_BAUD = 115200
RULE = "/etc/udev/rules.d/70-risd.rules"
CONFIG = """
[recording]
directory = "/var/lib/risd"

[[surface]]
name = "east"
port = "{}"
rows = 2
columns = 2
timeout_ms = 5000
"""
UART_CONFIG = CONFIG.format("/dev/ttyS1") + f"baud = {UART_BAUD}\n"
STEER_FROM_THE_PAGE = """
import urllib.request as web
token = open("/var/lib/risd-web/token").read().strip()
headers = {"Authorization": f"Bearer {token}"}
web.urlopen(web.Request("http://127.0.0.1:8747/api/pause", b"", headers))
"""


def stock(root):
    """Put both releases and the wheels that they need into the machine's /srv."""
    assert sys.version_info[:2] == (3, 11), "Debian 12's wheels must be fetched with Python 3.11"
    srv = root / "srv"
    for name in ("first", "today"):
        shutil.rmtree(srv / name, ignore_errors=True)
        (srv / name).mkdir(parents=True)
        files = f"git archive {FIRST_RELEASE}" if name == "first" else "git ls-files | tar -c -T -"
        archive = subprocess.check_output(files, shell=True, cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", srv / name], input=archive, check=True)
        settings = tomllib.loads((srv / name / "pyproject.toml").read_text())
        extras = settings["project"]["optional-dependencies"]
        needs = settings["build-system"]["requires"] + settings["project"]["dependencies"]
        needs += extras.get("instruments", []) + extras.get("web", [])
        options = "--wheel-dir", srv / "wheels", "--constraint", srv / name / "constraints.txt"
        subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", *options, *needs], check=True)


def prepare(root):
    """Install the libraries and compile the solvers here, as emulation takes ten times as long."""
    for name in ("today", "first"):
        script = PREPARE.format(name=name, same_times=SAME_TIMES)
        environment = {"PATH": "/usr/bin:/usr/sbin", "LANG": "C.UTF-8"}
        subprocess.run(["chroot", root, "sh", "-ec", script], env=environment, check=True)


class Administrator:
    """Each public method is one step, and begins where the one before it ended."""

    def __init__(self, machine, usb_board, uart_board):
        self._machine, self._usb_board, self._uart_board = machine, usb_board, uart_board
        self._run = machine.run

    def install_the_first_release(self):
        self._machine.plug()
        assert self._run("ls /sys/class/net").split() == ["lo"]
        self._run(INSTALL.format(name="first", same_times=SAME_TIMES))
        self._port = until(lambda: self._run("find /dev -path '*/serial/by-id/*'")).strip()
        self._configure(CONFIG.format(self._port))
        self._run(f"echo '# My own vendor' >> {RULE}; systemctl enable --now risd")
        self._publish()
        self._expect_steering(self._usb_board)

    def upgrade(self):
        self._run("systemctl stop publisher; cp -r /var/lib/risd /root/recorded")
        before = self._run(f"cat /etc/risd/risd.toml {RULE}")
        printed = self._run(INSTALL.format(name="today", same_times=SAME_TIMES))
        kept = [line for line in printed.splitlines() if "Kept" in line]
        assert len(kept) == 1
        assert RULE in kept[0]
        assert self._run(f"cat /etc/risd/risd.toml {RULE}") == before
        self._run("cmp /srv/today/systemd/risd.service /etc/systemd/system/risd.service")
        self._run("systemctl restart risd")
        self._publish()
        self._expect_steering(self._usb_board)

    def reload(self):
        pid, config = self._status()["pid"], CONFIG.format(self._port)
        self._reload(f'{config}\n[control]\nsolver = "sum-rate"\n[log]\nformat = "text"')
        until(lambda: self._status()["solver"] == "sum-rate")
        self._reload(f"{config}\n[control]\ntypo = 1")
        until(lambda: "control.typo" in self._journal("-p err"))
        assert self._status()["pid"] == pid

    def replug(self):
        self._machine.unplug()
        until(lambda: "board east: absent" in self._journal("-p warning"))
        self._usb_board.reboot()
        self._machine.plug()
        self._expect_steering(self._usb_board)
        assert self._run("cat /sys/bus/usb-serial/devices/*/latency_timer").split() == ["1"]
        until(lambda: re.findall(r"board east: (absent|ready)", self._journal())[-1] == "ready")
        assert "board east: ready" not in self._journal("-p warning")

    def use_a_built_in_uart(self):
        self._reload(UART_CONFIG)
        until(lambda: self._status()["surfaces"][0]["port"] == "/dev/ttyS1")
        self._expect_steering(self._uart_board)

    def steer_from_the_page(self):
        self._run("systemctl enable --now risd-web")
        until(lambda: "8747" in self._run("journalctl -q -u risd-web -o cat"))
        until(lambda: not self._run(f"python3 <<'END' || true{STEER_FROM_THE_PAGE}END"))
        assert self._status()["paused"]
        self._run("systemctl disable --now risd-web; risd ctl resume")

    def record_outside_the_sandbox(self):
        self._run("install -d -o risd /srv/recordings")
        self._reload(UART_CONFIG.replace("/var/lib/risd", "/srv/recordings"))
        until(lambda: "ReadWritePaths" in self._journal("-p err"))
        self._run("""
            cd /etc/systemd/system; mkdir risd.service.d
            printf '[Service]\\nReadWritePaths=/srv/recordings' > risd.service.d/override.conf
            systemctl daemon-reload; systemctl restart risd
        """)
        until(lambda: self._status()["recording"]["written"])
        self._run("systemctl stop publisher")

    def read_each_kind_of_receiver(self):
        for kind in ("scpi", "iq", "lines", "lines --model esp32", "srsran"):
            self._run(f"""
                systemd-run --unit instrument --uid risd -p RuntimeDirectory=instrument \\
                    -p StandardOutput=truncate:/root/tables -p StandardError=journal \\
                    risd-sim instrument --link /run/instrument/board --period-ms 50 --kind {kind}
            """)
            printed = until(lambda: "The board is" in (t := self._run("cat /root/tables")) and t)
            tables = printed.partition("The board is")[0]
            tables = tables.replace("[[surface]]", "[[surface]]\ntimeout_ms = 5000")
            self._configure(f'[control]\nmode = "power"\n{tables}')
            self._run("systemctl restart risd")
            until(lambda: self._status()["counters"]["measurements"] >= 10)
            self._run("systemctl stop instrument; rm /root/tables")

    def replay_what_the_first_release_recorded(self):
        assert "decisions" in self._run(
            "NUMBA_CACHE_DIR=/var/cache/risd NUMBA_CPU_NAME=generic risd replay /root/recorded"
        )

    def fail_for_good_on_a_port_that_only_root_may_use(self):
        self._configure(UART_CONFIG + "\n[metrics]\nport = 80")
        self._run("systemctl restart risd || true")
        shown = self._run("systemctl show risd -p ExecMainStatus -p ActiveState")
        assert set(shown.split()) == {"ExecMainStatus=78", "ActiveState=failed"}
        until(lambda: "metrics: cannot listen" in self._journal("-p err"))

    def _configure(self, text):
        self._run(f"cat > /etc/risd/risd.toml <<'END'\n{text}\nEND")

    def _reload(self, text):
        self._configure(text)
        self._run("systemctl reload risd")

    def _status(self):
        return json.loads(self._run("risd status --json"))

    def _journal(self, options=""):
        return self._run(f"journalctl -q -u risd -o cat {options} || true")

    def _publish(self):
        channel = "/srv/today/tests/released/stored/channel.npz"
        self._run(f"systemd-run --unit publisher risd publish {channel} --loop --interval-ms 500")

    def _expect_steering(self, board):
        def is_steered():
            status = self._status()
            [surface] = status["surfaces"]
            is_on = set(surface["states"]) != {surface["off_state"]}
            is_shown = surface["confirmed"] and surface["states"] == board.states
            return status["source"]["state"] == "tracking" and is_on and is_shown

        until(is_steered)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accelerator", default="tcg", help="qemu's, such as kvm")
    accelerator = parser.parse_args().accelerator
    FOLDER.mkdir(parents=True, exist_ok=True)
    stock(root := base_system(FOLDER))
    prepare(root)
    steps = [name for name in vars(Administrator) if not name.startswith("_")]
    with (
        simulated_board(FOLDER / "usb", rows=2, columns=2) as usb,
        simulated_board(FOLDER / "uart", rows=2, columns=2, baud=UART_BAUD) as uart,
        Machine(root, FOLDER, accelerator, usb.port, uart.port) as machine,
    ):
        administrator = Administrator(machine, usb, uart)
        try:
            for step in steps:
                start = time.monotonic()
                print(step.replace("_", " "), end="... ", flush=True)
                getattr(administrator, step)()
                print(f"passed in {time.monotonic() - start:.0f} s", flush=True)
        finally:
            journal = machine.run("journalctl -u 'risd*' -u instrument")
            (FOLDER / "journal.log").write_text(journal)
    print(f"{len(steps)} passed, 0 failed")


if __name__ == "__main__":
    main()
