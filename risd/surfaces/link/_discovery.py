"""The serial ports of this computer. None is opened, since that resets some boards."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo

from risd.common import printable
from risd.surfaces.link._advice import LATENCY_CURE, latency_timer_ms, permission_cure

_LINKS = Path("/dev/serial")


@dataclass(frozen=True)
class FoundPort:
    """`name` is the one to configure: if it can, it survives replugging, which `device` may not."""

    name: str
    device: str
    description: str
    notes: list[str]


def find_ports() -> list[FoundPort]:
    ports = sorted(comports())
    return [
        FoundPort(_lasting_name(port, ports), port.device, _describe(port), _notes(port))
        for port in ports
    ]


def _lasting_name(port: ListPortInfo, ports: Sequence[ListPortInfo]) -> str:
    # Adapters without a serial number share one link by id, which leads to whichever came last.
    twins = [p for p in ports if _usb_id(p) == _usb_id(port) and _socket(p) != _socket(port)]
    for folder in ("by-path",) if twins else ("by-id", "by-path"):
        for link in sorted((_LINKS / folder).glob("*")):
            if link.resolve() == Path(port.device).resolve():
                return str(link)
    return port.device


def _usb_id(port: ListPortInfo) -> tuple[object, ...]:
    return port.vid, port.pid, port.serial_number


def _socket(port: ListPortInfo) -> str:
    """Name the USB socket, which the ports of one adapter share."""
    return (port.location or "").partition(":")[0]


def _describe(port: ListPortInfo) -> str:
    if port.vid is None:
        return "not on USB"
    words = filter(None, (port.manufacturer, port.product, f"(USB {port.vid:04x}:{port.pid:04x})"))
    return printable(" ".join(words))


def _notes(port: ListPortInfo) -> list[str]:
    notes = []
    if port.product == "Open Source RIS":
        notes.append("use --driver opensourceris")
    if not os.access(port.device, os.R_OK | os.W_OK):
        notes.append(f"no permission; {permission_cure(port.device)}")
    if (timer := latency_timer_ms(port.device) or 0) > 1:
        notes.append(
            f"its latency timer is {timer} ms; if `risd board ping` names it, {LATENCY_CURE}"
        )
    return notes
