"""What a learner tells the operator."""

from dataclasses import dataclass, field

from risd.learning.model._directions import Direction


@dataclass(frozen=True, kw_only=True)
class Findings:
    """The result of one round. What the round did not measure is None or empty.

    Attributes:
        held_out_error_db: the error in predicting patterns that the fit had not seen, against how
            much such measurements vary. At 0 dB the estimate explains nothing.
        gain_db: in power mode, each receiver's power with the best pattern over its mean with
            random ones.
        directions: each receiver's main paths, the strongest first.
        suspect_elements: surface name → elements (row by row, from 0) that seem to do nothing.
        suspect_columns: surface name → columns (from 0) that seem to do nothing.
        warning: what is wrong with the measurements, and what to do about it.
    """

    held_out_error_db: float | None = None
    gain_db: list[float] = field(default_factory=list)
    directions: list[Direction] = field(default_factory=list)
    suspect_elements: dict[str, list[int]] = field(default_factory=dict)
    suspect_columns: dict[str, list[int]] = field(default_factory=dict)
    warning: str | None = None


@dataclass(frozen=True, kw_only=True)
class LearnerStatus(Findings):
    """A learner's progress, and the findings of its last round.

    Attributes:
        learner: its name.
        state: "probing", "holding", or with `follow` also "searching" and "following". It is
            "idle" while a learner that has `failed` waits to start again.
        probing: whether a round is under way. A first search counts as one.
        probes_done, probes_planned: of that round, or else of the last one.
        following: whether the state is "following".
        unlocked: with `follow`, the receivers that have no beam on them.
        unanswered: whether the probes are suspended, because no measurement came.
        rounds: how many rounds were finished.
        mismatches: how often measurements stopped matching, or a followed beam was lost.
    """

    learner: str = "risd"
    state: str = "probing"
    probing: bool = True
    probes_done: int = 0
    probes_planned: int = 0
    following: bool = False
    unlocked: list[int] = field(default_factory=list)
    unanswered: bool = False
    failed: bool = False
    rounds: int = 0
    mismatches: int = 0


def joined(*warnings: str | None) -> str | None:
    """Return the warnings as one text, or None if there are none."""
    return ". Also, ".join(filter(None, warnings)) or None
