"""Everything that a configuration opens, and its passage from one configuration to the next."""

import random
from collections.abc import Callable
from pathlib import Path
from typing import Protocol, TypeVar, cast

from risd.admin import AdminServer, default_socket
from risd.common import RisdError
from risd.config import Config
from risd.daemon._metrics import Metrics
from risd.daemon._supervisor import Supervisor
from risd.messages import Inbound, Outbound
from risd.receivers import Measurer
from risd.recording import Header, Recorder
from risd.surfaces import Board


class _Closable(Protocol):
    def close(self) -> None: ...


_Part = TypeVar("_Part", bound=_Closable)


class Runtime(Supervisor):
    """A supervisor with real ports, and the sockets and receivers around it."""

    def __init__(
        self,
        path: Path,
        config: Config,
        clock: Callable[[], float],
        on_error: Callable[[Exception], None],
    ) -> None:
        self.path = path
        self._parts: dict[str, tuple[object, _Closable]] = {}
        self.measurer = Measurer()
        # From a random start, so that a measurement meant for an earlier run cannot count.
        super().__init__(config, clock, on_error, Board, random.randrange(1 << 30))
        try:
            self._reopen = self._opener_for(config)
            self._reopen()
            self._configure_receivers(config)
        except BaseException:
            self.close()
            raise

    def reconfigure(self, config: Config) -> None:
        """Change what differs, and disturb nothing else. After an error, all is as it was."""
        super().reconfigure(config)
        self._configure_receivers(config)

    def close(self) -> None:
        super().close()
        self.measurer.receivers.close()
        for _, part in self._parts.values():
            part.close()

    def _configure_receivers(self, config: Config) -> None:
        noise_to_power = 10 ** ((config.radio.noise_dbm - config.radio.tx_power_dbm) / 10)
        self.measurer.configure(config.receiver, config.control.mode_info.takes, noise_to_power)

    def _open_parts(self, config: Config) -> None:
        open_all = self._opener_for(config)
        try:
            open_all()
        except Exception:
            try:
                self._reopen()
            except RisdError as error:
                # With some sockets closed it would still feed the watchdog, so it must exit.
                raise SystemExit(f"risd: cannot undo a reload: {error}") from None
            raise
        self._reopen = open_all

    def _opener_for(self, config: Config) -> Callable[[], None]:
        """Return a function that opens the parts. It has the keys, even if their files go."""
        inbound = config.csi, config.csi.keys(), sum(surface.size for surface in config.surface)
        outbound = config.decisions, config.decisions.keys()
        recorder = config.recording, Header(config.specs, config.control.interval_ms)
        socket = config.control.socket or default_socket(self.path)

        def open_parts() -> None:
            # The admin server goes first, because it is what notices a second daemon.
            self.admin = self._part("admin", socket, lambda: AdminServer(socket))
            self.outbound = self._part("outbound", outbound, lambda: Outbound(*outbound))
            self.inbound = self._part("inbound", inbound, lambda: Inbound(*inbound, self._clock()))
            self.metrics = self._part("metrics", config.metrics, lambda: Metrics(config.metrics))
            self.recorder = self._part("recorder", recorder, lambda: Recorder(*recorder))

        return open_parts

    def _part(self, name: str, settings: object, make: Callable[[], _Part]) -> _Part:
        """Keep the part that is open if its settings are the same, and else replace it."""
        if name in self._parts and self._parts[name][0] != settings:
            self._parts.pop(name)[1].close()
        if name not in self._parts:
            self._parts[name] = settings, make()
        return cast(_Part, self._parts[name][1])
