"""What the owner of a local port should change, from what the system knows of that port."""

from pathlib import Path

from risd.common import printable

LATENCY_CURE = (
    "install risd's udev rule, or write 1 to the port's latency_timer under "
    "/sys/bus/usb-serial/devices"
)
TIMER_CAUSE = f"which points to a USB adapter's 16 ms latency timer; {LATENCY_CURE}"
_FIRMWARE_CAUSE = (
    "and no latency timer is to blame; see that the firmware flushes each reply at once, and has "
    "no delay in its main loop"
)
_USB_SERIAL = Path("/sys/bus/usb-serial/devices")


def latency_timer_ms(port: str) -> int | None:
    """Return how long a USB adapter holds back short replies, if it is of a kind that does."""
    try:
        return int((_USB_SERIAL / Path(port).resolve().name / "latency_timer").read_text())
    except (OSError, ValueError):
        return None


def cause_of_slow_replies(port: str) -> str:
    """Blame a latency timer, unless the device is known to have none that is set."""
    # A pty may lead to any adapter, so only a real tty can be cleared.
    is_hardware = Path(port).resolve().name.startswith("tty")
    return _FIRMWARE_CAUSE if is_hardware and (latency_timer_ms(port) or 0) <= 1 else TIMER_CAUSE


def permission_cure(port: str) -> str:
    """Say how to get past the permissions of the port's file."""
    try:
        path = Path(port)
        group, is_shared = printable(path.group()), path.stat().st_mode & 0o060 == 0o060
    except (OSError, KeyError, NotImplementedError):
        group, is_shared = "dialout", True
    if not is_shared or group == "root":
        return (
            "only its owner may use it; give it to a group with a udev rule that has "
            'GROUP="dialout", MODE="0660"'
        )
    return (
        f"join its group with `sudo usermod -aG {group} $USER` and log in again, or give the "
        f"service SupplementaryGroups={group}"
    )


def sandbox_cure(port: str) -> str:
    """Say how to get past a filter of devices, which no group helps with."""
    return (
        f"add DeviceAllow={Path(port).resolve()} rw under [Service] with `sudo systemctl edit "
        "risd`, or pass the device to the container"
    )
