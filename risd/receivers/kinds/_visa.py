"""A SCPI link through pyvisa, on which every wait ends and every fault is a ReceiverError."""

import math
import re
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyvisa
from pyvisa.constants import InterfaceType, StatusCode
from pyvisa.resources import MessageBasedResource, SerialInstrument

from risd.common import printable
from risd.receivers._receiver import ReceiverError

_MAX_REPLY_BYTES = 16 << 20
_BLOCK_HEADER = re.compile(rb"#([1-9])(\d+)")
# pyvisa makes one manager for each library, and not safely from two threads.
_MAKING_MANAGER = threading.Lock()


class _Socket(socket.socket):
    """pyvisa-py spins on a closed socket until its timeout, and reads an endless line for ever."""

    deadline, allowance = math.inf, _MAX_REPLY_BYTES

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        data = super().recv(size, flags)
        self.allowance -= len(data)
        if not data:
            raise ConnectionError("it hung up")
        if self.allowance < 0 or time.monotonic() > self.deadline:
            raise TimeoutError
        return data


class Instrument:
    """An open connection. `timeout` is the longest wait for each answer, in seconds."""

    def __init__(
        self, resource: str, timeout: float, library: str = "@py", baud: int | None = None
    ) -> None:
        self._name, self._timeout = resource, timeout
        self._socket: _Socket | None = None
        with self._explaining("connecting"):
            with _MAKING_MANAGER:
                manager = pyvisa.ResourceManager(library)
            link = manager.open_resource(resource, open_timeout=math.ceil(1000 * min(timeout, 5)))
            if not isinstance(link, MessageBasedResource):
                link.close()
                raise ValueError("that kind of resource takes no commands")
            self._link = link
            try:
                self._configure(baud)
            except BaseException:
                self.close()
                raise

    def set_timeout(self, timeout: float) -> None:
        if timeout != self._timeout:
            self._timeout = timeout
            with self._explaining("setting the timeout"):
                self._link.timeout = math.ceil(1000 * timeout)

    def send(self, command: str) -> None:
        """Send a command. If it is a query, its answer is read and dropped."""
        if "?" in command:
            self.ask(command)
        else:
            with self._explaining(command):
                self._link.write(command)

    def complete(self, command: str) -> bytes:
        """Send a command, and return the instrument's answer once it has been carried out."""
        if "?" not in command:
            command += ";*OPC?"
        reply = self.ask(command).strip()
        if command.upper().rstrip().endswith("*OPC?") and not re.search(rb"(^|;)\+?1$", reply):
            raise self.nonsense(command, reply, "it should be 1")
        return reply

    def ask(self, query: str) -> bytes:
        """Return the answer: a line, or a binary block with its header."""
        end = time.monotonic() + self._timeout
        if self._socket is not None:
            self._socket.deadline, self._socket.allowance = end + self._timeout, _MAX_REPLY_BYTES
        with self._explaining(query):
            self._link.write(query)
            # Older LibreVNA programs answer every command, with an empty line.
            while not (reply := self._link.read_raw()).strip():
                if time.monotonic() > end:
                    raise TimeoutError
            if not (header := _BLOCK_HEADER.match(reply)):
                return reply
            digits = int(header[1])
            size = 2 + digits + int(header[2][:digits])
            if size > _MAX_REPLY_BYTES:
                raise self.nonsense(query, reply, "that block is too long")
            if self._link.read_termination and len(reply) <= size:
                # The read has stopped at a byte of the block that looks like the end of a line.
                reply += self._link.read_bytes(size + 1 - len(reply))
            if len(reply) < size:
                raise self.nonsense(query, reply, "that block is shorter than its header says")
            return reply[:size]

    def nonsense(self, query: str, reply: bytes, hint: str) -> ReceiverError:
        if header := _BLOCK_HEADER.match(reply):
            shown = f"a binary block of {int(header[2][: int(header[1])])} bytes"
        else:
            shown = f"'{printable(reply[:80].decode(errors='replace').strip(), 60)}'"
        return ReceiverError(f"{query} was answered with {shown}; {hint}", "failing")

    def close(self) -> None:
        with suppress(Exception):
            self._link.close()

    def _configure(self, baud: int | None) -> None:
        link = self._link
        link.timeout, link.write_termination = math.ceil(1000 * self._timeout), "\n"
        is_socket = link.resource_class == "SOCKET"
        # VXI-11, HiSLIP and USBTMC mark the end of a message themselves, and may send no line feed.
        if is_socket or link.interface_type in (InterfaceType.asrl, InterfaceType.gpib):
            link.read_termination = "\n"
        if isinstance(link, SerialInstrument):
            link.baud_rate = baud or link.baud_rate
        elif is_socket:
            self._replace_socket()
        else:
            # An answer to the previous client may still be queued. Not every back end can clear it.
            with suppress(pyvisa.VisaIOError, NotImplementedError):
                link.clear()

    def _replace_socket(self) -> None:
        session = getattr(self._link.visalib, "sessions", {}).get(self._link.session)
        if session is not None and type(getattr(session, "interface", None)) is socket.socket:
            self._socket = session.interface = _Socket(fileno=session.interface.detach())
            self._socket.settimeout(self._timeout)
            # Otherwise a query that follows a command waits 40 ms. pyvisa-py cannot set this.
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @contextmanager
    def _explaining(self, doing: str) -> Iterator[None]:
        try:
            yield
        except ReceiverError:
            raise
        except Exception as error:  # pyvisa's back ends raise all sorts, even plain Exception.
            code = getattr(error, "error_code", None)
            if isinstance(error, TimeoutError) or code == StatusCode.error_timeout:
                raise ReceiverError(
                    f"no answer to {doing} in {self._timeout:g} s; check the command, or raise "
                    "timeout_s above the time that it takes",
                    "silent",
                ) from None
            cause = printable(getattr(error, "strerror", None) or " ".join(str(error).split()))
            raise ReceiverError(
                f"cannot reach {self._name} ({cause}); check the address and the cable, and that "
                "no other program has the instrument"
            ) from None
