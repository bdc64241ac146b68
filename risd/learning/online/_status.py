"""What a learner tells the operator."""

from dataclasses import dataclass, field

from risd.learning.model._directions import Direction


@dataclass(frozen=True)
class LearnerStatus:
    """A learner's progress, and the findings of its last round.

    Attributes:
        probing: whether a round is under way.
        probes_done, probes_planned: of that round, or else of the last one.
        following: whether trials are keeping the beam on a receiver that moves.
        rounds: how many rounds were finished.
        mismatches: how often measurements stopped matching, or a followed beam was lost.
        held_out_error_db: the error in predicting patterns that the fit had not seen, against how
            much such measurements vary. At 0 dB the estimate explains nothing.
        gain_db: in power mode, each receiver's power with the best pattern over its mean with
            random ones.
        directions: each receiver's main paths, the strongest first.
        suspect_elements: surface name → elements (row by row, from 0) that seem to do nothing.
        suspect_columns: surface name → columns (from 0) that seem to do nothing.
        warning: what is wrong with the measurements, and what to do about it.
    """

    probing: bool = True
    probes_done: int = 0
    probes_planned: int = 0
    following: bool = False
    rounds: int = 0
    mismatches: int = 0
    held_out_error_db: float | None = None
    gain_db: list[float] = field(default_factory=list)
    directions: list[Direction] = field(default_factory=list)
    suspect_elements: dict[str, list[int]] = field(default_factory=dict)
    suspect_columns: dict[str, list[int]] = field(default_factory=dict)
    warning: str | None = None
