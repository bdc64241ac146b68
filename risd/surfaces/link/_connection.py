"""An open port, and the error of one that cannot be used."""

from risd.common import RisdError
from risd.surfaces.link._advice import TIMER_CAUSE


class PortError(RisdError):
    """A port cannot be used. `blocked` means that it is there, but not for us."""

    def __init__(self, reason: str, *, blocked: bool = False) -> None:
        super().__init__(reason)
        self.blocked = blocked


class Connection:
    """An open port."""

    fd: int
    #: What its owner should change, if anything.
    advice = ""
    #: What to suspect if all replies are late, as the end of a sentence.
    slow_because = TIMER_CAUSE

    def release(self) -> None:
        """Do the part of closing that cannot wait, without blocking. `close` may never follow."""

    def close(self) -> None:
        raise NotImplementedError
