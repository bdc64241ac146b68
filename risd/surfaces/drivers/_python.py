"""The `python` driver, for a board that a function of the user's sets.

The function may block, so it runs on a thread of its own, at the far end of a socket. To `Board`
that is a port like any other, with the same timeouts and recovery. A request is a pattern's bytes,
and its reply is the reason for a failure, or nothing, ended by a zero byte.
"""

import socket
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from functools import cached_property
from queue import SimpleQueue
from typing import Annotated, Any, ClassVar, Self, cast

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from risd.common import (
    InputError,
    PluginName,
    SettingsPath,
    describe_error,
    load_plugin,
    plugin_label,
    printable,
    resolve_plugin,
)
from risd.model import MAX_BITS, Alphabet, States
from risd.surfaces._layout import Layout
from risd.surfaces._settings import SurfaceSettings
from risd.surfaces.drivers._driver import Done, Event, Failed, PortlessDriver
from risd.surfaces.link._connection import Connection, PortError

_LISTS = ("states", "state_files", "codes")
_LONGEST_REASON = 400


class PythonSettings(SurfaceSettings):
    """A `port` only tells apart two surfaces that have the same `call`.

    Attributes:
        codes: what the function gets in place of each state, such as a DAC's code.
        codebook: if given, the function gets the id of an entry in place of its pattern.
    """

    driver: str = "python"
    call: PluginName
    port: str = ""
    timeout_ms: Annotated[float, Field(gt=0, le=60_000, strict=True)] = 5000
    codes: tuple[int | float, ...] | None = None
    codebook: SettingsPath | None = None

    @property
    def state_count(self) -> int:
        listed = self.states or self.state_files or self.codes
        most = super().state_count
        return len(listed) if listed and not self.off and 1 < len(listed) <= most else most

    @property
    def takes_only_entries(self) -> bool:
        return self.codebook is not None

    def entry_id(self, states: States) -> str:
        if (id := self._ids.get(states.tobytes())) is None:
            book = printable(str(self.codebook), 4096)
            raise InputError(f"{self.name} takes only the entries of {book}, and this is none")
        return id

    def default_alphabet(self) -> Alphabet:
        if (count := self.state_count) == super().state_count:
            return super().default_alphabet()
        return Alphabet.measured(np.exp(2j * np.pi * np.arange(count) / count))

    @cached_property
    def _ids(self) -> dict[bytes, str]:
        from risd.files import read_codebook

        entries = read_codebook(self.codebook, [self]) if self.codebook else []
        return {entry.states.tobytes(): entry.id for entry in reversed(entries)}

    @model_validator(mode="before")
    @classmethod
    def _count_states(cls, table: Any, info: ValidationInfo) -> Any:
        """Let a list of any length stand for `bits` and `off`, and the function for the port."""
        if not isinstance(table, dict):
            return table
        if isinstance(call := table.get("call"), str):
            with suppress(InputError):
                table = {
                    "port": resolve_plugin(call, (info.context or {}).get("directory", ""))
                } | table
        listed = next((table[key] for key in _LISTS if key in table), None)
        if not isinstance(listed, list | tuple) or not 1 < len(listed) <= 2**MAX_BITS + 1:
            return table
        fills_bits = (len(listed) - 1).bit_count() == 1 and len(listed) > 2
        is_off = listed[-1] == {} or table.get("bits") == (len(listed) - 1).bit_length() - 1
        off = table.get("off", fills_bits and is_off) is True
        return {"bits": max(1, (len(listed) - 1 - off).bit_length()), "off": off} | table

    @field_validator("port")
    @classmethod
    def _check_port(cls, port: str) -> str:
        return port

    @field_validator("codes", mode="before")
    @classmethod
    def _check_codes(cls, codes: Any) -> Any:
        if not isinstance(codes, list | tuple) or any(type(c) not in (int, float) for c in codes):
            raise ValueError("give a number for each state, as in [0, 410, 1023]")
        return codes

    @model_validator(mode="after")
    def _check_lists(self) -> Self:
        if self.codes is not None and self.codebook is not None:
            raise ValueError("give codes or codebook, and not both")
        if self.codes is not None and len(self.codes) != self.state_count:
            raise ValueError(
                f"codes has {len(self.codes)} entries, but the board has {self.state_count} states"
            )
        self._ids  # noqa: B018 - A codebook that does not fit is a fault of the configuration.
        return self


class PythonDriver(PortlessDriver):
    settings_class = PythonSettings
    settings: PythonSettings
    check_interval = float("inf")

    def __init__(self, settings: PythonSettings) -> None:
        super().__init__(settings)
        self._reply = b""

    def explain_timeout(self) -> str:
        name, limit = plugin_label(self.settings.call), self.settings.timeout_ms
        return f"{name} has not returned in {limit:g} ms; raise timeout_ms if the board is so slow"

    @staticmethod
    def open_link(settings: Any) -> Connection:
        with _Caller.lock:
            key = settings.call, settings.port
            caller = _Caller.of[key] = _Caller.of.get(key) or _Caller()
        return caller.connect(settings)

    def apply(self, states: States) -> bytes:
        return states.tobytes()

    def receive(self, data: bytes) -> Iterator[Event]:
        *replies, rest = (self._reply + data).split(b"\0")
        self._reply = rest[: 4 * _LONGEST_REASON]
        for reply in replies:
            yield Failed(reply.decode(errors="replace")) if reply else Done()


class _Link(Connection):
    def __init__(self) -> None:
        self._near, self.far = socket.socketpair()
        self._near.setblocking(False)
        self.fd, self.is_open = self._near.fileno(), True

    def release(self) -> None:
        self.is_open = False

    def close(self) -> None:
        self.is_open = False
        self._near.close()


class _Caller:
    """The one thread that loads and calls a function, for one connection after another.

    Vendors' libraries often need that. It also keeps a call that has timed out from overlapping
    the next, and so from putting an older pattern over a newer one.
    """

    of: ClassVar[dict[tuple[str, str], "_Caller"]] = {}
    lock = threading.Lock()

    def __init__(self) -> None:
        self._link: _Link | None = None
        self._waiting: SimpleQueue[tuple[PythonSettings, Future[_Link]]] = SimpleQueue()
        threading.Thread(target=self._run, name="risd-board", daemon=True).start()

    def connect(self, settings: PythonSettings) -> _Link:
        """Return once the function is loaded, and its last call is over. Raises PortError."""
        if self._link is not None and self._link.is_open:
            name = plugin_label(settings.call)
            raise PortError(f"{name} is in use by a risd.Bench that is still open", blocked=True)
        self._waiting.put((settings, opened := Future[_Link]()))
        return opened.result()

    def _run(self) -> None:
        while True:
            settings, opened = self._waiting.get()
            try:
                function, link = load_plugin(settings.call), _Link()
            except (InputError, OSError) as error:
                opened.set_exception(PortError(" ".join(str(error).split()), blocked=True))
                continue
            self._link = link
            opened.set_result(link)
            with suppress(OSError), link.far:
                _serve(link, function, settings)


def _serve(link: _Link, function: Callable[[Any], object], settings: PythonSettings) -> None:
    size, layout = 2 * settings.size, Layout(settings)
    codes = np.array(settings.codes or range(settings.state_count))
    while len(request := link.far.recv(size, socket.MSG_WAITALL)) == size and link.is_open:
        states, reason = np.frombuffer(request, np.int16), ""
        try:
            if settings.takes_only_entries:
                function(
                    settings.entry_id(
                        np.frombuffer(layout.from_board(states.tolist())[0], np.int16)
                    )
                )
            else:
                function(codes[states].reshape(settings.board_shape))
        except BaseException as error:  # A library may call sys.exit.
            cause = describe_error(cast(Exception, error))
            is_ours = isinstance(error, InputError) and settings.takes_only_entries
            reason = cause if is_ours else f"{plugin_label(settings.call)} raised {cause}"
        link.far.sendall(printable(reason, _LONGEST_REASON).encode(errors="replace") + b"\0")
