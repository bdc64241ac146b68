"""The one reader of the daemon's status. However many pages are open, it asks at the same pace."""

import asyncio
import time
from pathlib import Path
from typing import NamedTuple

from risd.admin import GetStatus, ask
from risd.common import RisdError, describe_error
from risd.web._history import History, Status

_PERIOD_S = 0.25
# A daemon that hangs counts as away after this long.
_TIMEOUT_S = 2.0


class DaemonAwayError(RisdError):
    """The daemon does not answer."""


class Poll(NamedTuple):
    """The status, or why there is none. `time` is when it was asked for, on the steady clock."""

    time: float
    status: Status | None
    away: str | None = None


class Watcher:
    def __init__(self, config: Path) -> None:
        self.config = config
        self.history = History()
        self._latest = Poll(0, None)
        self._polled = asyncio.Condition()

    async def run(self) -> None:
        while True:
            began = time.monotonic()
            try:
                status = await asyncio.to_thread(ask, self.config, GetStatus(), _TIMEOUT_S)
                if "activity" not in status:
                    raise RisdError("the daemon is older than this page; restart it")
                self.history.add(status, began)
                self._latest = Poll(began, status)
            except Exception as error:  # If this task ended, every page would wait for ever.
                self._latest = Poll(began, None, describe_error(error))
            async with self._polled:
                self._polled.notify_all()
            await asyncio.sleep(began + _PERIOD_S - time.monotonic())

    async def after(self, moment: float) -> Poll:
        """Return the newest poll, once there is one that began after `moment`."""
        async with self._polled:
            await self._polled.wait_for(lambda: self._latest.time > moment)
        return self._latest

    async def status(self, *, fresh: bool = False) -> Status:
        """Return the status. A fresh one shows every change that was made before this call."""
        poll = await self.after(time.monotonic() if fresh else 0)
        if poll.status is None:
            raise DaemonAwayError(poll.away)
        return poll.status
