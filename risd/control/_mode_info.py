"""What each mode takes and offers. Other code asks this table, and never tests a mode's name."""

from dataclasses import dataclass
from typing import Literal

ModeName = Literal["csi", "sounding", "power", "end-to-end"]


@dataclass(frozen=True)
class ModeInfo:
    """One mode, as the configuration, the receivers and the screens need to know it.

    Attributes:
        summary: where its knowledge comes from, for a screen.
        takes: "reports" of each element's channel; one "power" or "complex" reading of each
            pattern that it announces; or a stream of end-to-end estimates, "channel".
        noun: what it calls those whom it serves.
        offers: "rates" and a precoder in decisions; each one's received "power"; "rounds" of
            probes, set by `[sounding]`; a "solver" to choose; the tracked "paths" of each user.
    """

    summary: str
    takes: Literal["reports", "power", "complex", "channel"]
    noun: str
    offers: tuple[Literal["rates", "power", "rounds", "solver", "paths"], ...]

    @property
    def reading(self) -> Literal["power", "complex", "channel"] | None:
        """What a `[[receiver]]` must deliver, or None if the mode has no use for one."""
        return None if self.takes == "reports" else self.takes

    @property
    def has_rounds(self) -> bool:
        return "rounds" in self.offers


MODES: dict[ModeName, ModeInfo] = {
    "csi": ModeInfo("From channel reports", "reports", "user", ("rates", "solver")),
    "sounding": ModeInfo(
        "From end-to-end estimates of probes",
        "complex",
        "receiver",
        ("rates", "power", "rounds", "solver"),
    ),
    "power": ModeInfo("From received power alone", "power", "receiver", ("power", "rounds")),
    "end-to-end": ModeInfo(
        "From a base station's end-to-end channels", "channel", "user", ("rates", "solver", "paths")
    ),
}


def mode_taking(reading: str) -> ModeName:
    """Return the mode that takes this kind of input."""
    return next(name for name, info in MODES.items() if info.takes == reading)
