"""Why a board cannot be used, in words that tell its owner what to do next."""

from risd.common import printable
from risd.surfaces._address import is_tcp
from risd.surfaces._settings import SurfaceSettings
from risd.surfaces.drivers._driver import Described
from risd.surfaces.link._port import spell


def describe(rows: int, columns: int, bits: int, off: bool) -> str:
    return f"{rows} × {columns}, {bits} bit{'s' * (bits != 1)}, {'with' if off else 'no'} off state"


def mismatch(settings: SurfaceSettings, board: Described) -> str:
    """Say how a board differs from its settings, or nothing if it fits them."""
    if settings.identity is not None and board.identity != settings.identity:
        return (
            f"the board on {settings.port} is '{printable(board.identity)}', but the settings ask "
            f"for '{printable(settings.identity)}'; check whether two ports are swapped"
        )
    expected = (*settings.board_shape, settings.bits)
    # An off state that is not used does no harm.
    if (board.rows, board.columns, board.bits) == expected and board.off >= settings.off:
        return ""
    turned = f" (before the rotation by {settings.rotation}°)" if settings.rotation % 180 else ""
    return (
        f"the board on {settings.port} is "
        f"{describe(board.rows, board.columns, board.bits, board.off)}, but the settings say "
        f"{describe(*expected, settings.off)}{turned}; correct rows, columns, bits and off, or "
        "check the port"
    )


def silence(settings: SurfaceSettings, sent: bytes, heard: bytes) -> str:
    """Explain why a board that was never in step does not answer `sent`."""
    port, driver = settings.port, f"the driver ({settings.driver})"
    suspects = driver if is_tcp(port) else f"the baud rate ({settings.baud}) and {driver}"
    if not heard:
        return (
            f"no answer on {port}; check {suspects}, that the board has power, and that no other "
            "program is using it"
        )
    if sent and sent in heard:
        return (
            f"{port} echoes what it is sent, like a modem, a console or a loopback; check the port"
        )
    if b"Open Source RIS" in heard and settings.driver != "opensourceris":
        return f"the board on {port} is an OpenSourceRIS; set the driver to opensourceris"
    return (
        f"{port} sends bytes that are no valid answer ({spell(heard, 16)}); check {suspects}, or "
        "raise timeout_ms if the link is very slow"
    )
