"""The three forms of `port`: a device's path, a TCP address, or a pyserial URL."""

from urllib.parse import urlsplit

# pyserial's own `socket://` handler leaves Nagle's algorithm on and sleeps when it closes.
_TCP_SCHEMES = ("tcp://", "socket://")


def is_tcp(port: str) -> bool:
    return port.lower().startswith(_TCP_SCHEMES)


def is_path(port: str) -> bool:
    return "://" not in port


def tcp_address(port: str, default: int | None = None) -> tuple[str, int]:
    """Split `tcp://host:number`. Raises ValueError if it is not of that form."""
    try:
        url = urlsplit(port)
        number = default if url.port is None else url.port
        if url.hostname and number and not url.path.strip("/"):
            return url.hostname, number
    except ValueError:
        pass
    raise ValueError("a TCP port is written tcp://HOST:NUMBER, with a number from 1 to 65535")


def check_port(port: str) -> str:
    """Return `port` if it has a known form. Raises ValueError if not."""
    if not port or not port.isprintable():
        raise ValueError("give a device such as /dev/ttyUSB0, tcp://HOST:NUMBER or a pyserial URL")
    if is_tcp(port):
        tcp_address(port)
    return port
