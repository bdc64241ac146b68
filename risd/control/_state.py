"""What outlives a controller, when a reload replaces it."""

import math
from collections import Counter
from dataclasses import dataclass, field

from risd.control._source import Source
from risd.control._timeline import Timeline
from risd.control.modes._mode import Mode
from risd.model import Decision, Measurement, Patterns


@dataclass
class ControlState:
    """The mode, the operator's wishes, and what has happened so far.

    Attributes:
        pattern: the number of the last decision.
        paused: during a pause, every surface's pattern.
        displaced: for each surface that was last sent a probe, the pattern to return to.
        ignored: how many measurements were ignored, by cause.
        measurement: in a mode with rounds, the last one that was not refused.
        unusable_at: when a message last came that was of no use.
        has_plugin_failed: whether one did while the last plan was made.
    """

    mode: Mode
    source: Source
    pattern: int
    timeline: Timeline = field(default_factory=lambda: Timeline(1.0))
    paused: Patterns = field(default_factory=dict)
    pins: Patterns = field(default_factory=dict)
    displaced: Patterns = field(default_factory=dict)
    counters: Counter[str] = field(default_factory=Counter)
    ignored: Counter[str] = field(default_factory=Counter)
    decision: Decision | None = None
    measurement: Measurement | None = None
    unusable_at: float = -math.inf
    has_plugin_failed: bool = False

    def count_rejection(self, now: float) -> None:
        self.counters["messages_rejected"] += 1
        self.unusable_at = now
