"""A Debian machine in qemu, with no network, a USB serial adapter and a built-in UART."""

import base64
import json
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

_PACKAGES = "linux-image-amd64,systemd-sysv,udev,dbus,qemu-guest-agent,python3-venv,make"
_ADAPTER = {
    "driver": "usb-serial",
    "id": "ftdi",
    "chardev": "usb",
    "always-plugged": True,
    # Otherwise qemu makes it from the port, and the name in /dev/serial/by-id would change.
    "serial": "RIS1",
}
_KERNEL_OPTIONS = (
    "root=/dev/vda rw console=ttyS0 mitigations=off systemd.default_timeout_start_sec=900 "
    "systemd.setenv=NUMBA_CPU_NAME=generic"
)
PATIENCE = 3600


def base_system(folder):
    """Return a folder that holds Debian 12, made on the first call."""
    root, done = folder / "debian", folder / "debian.done"
    if not done.exists():
        shutil.rmtree(root, ignore_errors=True)
        command = "debootstrap", "--variant=minbase", f"--include={_PACKAGES}", "bookworm", root
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        shutil.rmtree(root / "var/cache/apt/archives")
        done.touch()
    return root


class _Channel:
    """Requests and answers as lines of JSON, which both qemu and its guest agent speak."""

    def __init__(self, listener):
        self._link, _ = listener.accept()
        self._link.settimeout(PATIENCE)
        self._lines = self._link.makefile("rb")

    def ask(self, command, **arguments):
        self._link.sendall(json.dumps({"execute": command, "arguments": arguments}).encode())
        for answer in map(json.loads, self._lines):
            assert "error" not in answer, answer
            if "return" in answer:
                return answer["return"]
        raise AssertionError("qemu has ended")


class Machine(ExitStack):
    """Boots a copy of `root`, with the ptys `usb` and `uart` as its ttyUSB0 and ttyS1."""

    def __init__(self, root, folder, accelerator, usb, uart):
        super().__init__()
        scratch = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="risd-vm-")))
        disk = folder / "disk.img"
        disk.unlink(missing_ok=True)
        subprocess.run(["mke2fs", "-q", "-t", "ext4", "-d", root, disk, "6G"], check=True)
        self.callback(disk.unlink)
        listeners = {}
        for name in ("qmp", "agent"):
            listener = socket.create_server(str(scratch / name), family=socket.AF_UNIX)
            listener.settimeout(60)
            listeners[name] = self.enter_context(listener)
        options = [
            ("-accel", accelerator),
            # NumPy's wheels need x86-64-v2, which qemu's default processor lacks.
            ("-cpu", "Nehalem"),
            ("-m", "3G"),
            ("-nic", "none"),
            ("-display", "none"),
            ("-vga", "none"),
            ("-kernel", next(root.glob("boot/vmlinuz-*"))),
            ("-initrd", next(root.glob("boot/initrd.img-*"))),
            ("-append", _KERNEL_OPTIONS),
            ("-drive", f"file={disk},format=raw,if=virtio,cache=unsafe"),
            ("-qmp", f"unix:{scratch}/qmp"),
            ("-serial", f"file:{folder}/console.log"),
            ("-chardev", f"serial,id=uart,path={uart}"),
            ("-serial", "chardev:uart"),
            ("-chardev", f"serial,id=usb,path={usb}"),
            ("-device", "qemu-xhci"),
            ("-chardev", f"socket,id=agent,path={scratch}/agent"),
            ("-device", "virtio-serial"),
            ("-device", "virtserialport,chardev=agent,name=org.qemu.guest_agent.0"),
        ]
        command = ["qemu-system-x86_64", *(word for option in options for word in option)]
        self.callback(self.enter_context(subprocess.Popen(command)).kill)
        try:
            self._agent = _Channel(listeners["agent"])
            self._qemu = _Channel(listeners["qmp"])
            self._qemu.ask("qmp_capabilities")
            self._agent.ask("guest-ping")
        except BaseException:
            self.close()
            raise

    def plug(self):
        self._qemu.ask("device_add", **_ADAPTER)

    def unplug(self):
        self._qemu.ask("device_del", id=_ADAPTER["id"])

    def run(self, script):
        """Run a shell script as root, and return what it printed."""
        script = f"exec 2>&1; export PATH=/usr/local/bin:/usr/bin:/usr/sbin LANG=C.UTF-8\n{script}"
        capture = {"capture-output": True}
        job = self._agent.ask("guest-exec", path="/bin/sh", arg=["-ec", script], **capture)
        ended = until(
            lambda: (s := self._agent.ask("guest-exec-status", **job))["exited"] and s, PATIENCE
        )
        printed = base64.b64decode(ended.get("out-data", "")).decode()
        assert ended.get("exitcode") == 0, f"{script}\n{printed}"
        return printed


def until(ask, timeout=600):
    """Return the first true answer."""
    end = time.monotonic() + timeout
    while not (answer := ask()):
        assert time.monotonic() < end, "the machine kept us waiting"
        time.sleep(0.5)
    return answer
