"""The states' true reflections, and the dead elements, from a log.

The model is bilinear: field = direct + Σ_n cascade_n · value[state_n]. It is fitted by Gauss-Newton
steps from the log's channel, with no prior on the cascade. Replacing each value v by a·v + b
changes no reading, since the cascade and the direct link absorb it. So a log determines only the
ratios of the states' differences, and a and b are chosen to stay nearest the configured states.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from risd.learning.model._dead_elements import find_suspects
from risd.learning.model._fields import Fields
from risd.learning.model._groups import Groups, Indices
from risd.learning.offline._validation import Verdict
from risd.model import Complex, Mask, Real, SurfaceSet

_MOST_STEPS = 12
# Patterns for each unknown of the cascade, with phases and without.
_PATTERNS_A_GROUP = {True: 1.5, False: 5}
_FEWEST_USES = 16
# An ordinary element must be this far above the noise of its estimate, for a dead one to show.
_LEAST_STRENGTH = 50
# Noise alone passes this strength once in 8,000 times.
_NOISE_STRENGTH = 9


@dataclass(frozen=True)
class SurfaceCalibration:
    """One surface.

    Attributes:
        values: (states,) the reflections, or None if the log does not determine them.
        error: the largest standard deviation among them, against the largest reflection.
        dead_elements, dead_columns: those that seem not to switch, counted from 0.
    """

    name: str
    values: Complex | None
    error: float
    dead_elements: list[int]
    dead_columns: list[int]


@dataclass(frozen=True)
class Calibration:
    """`surfaces` is empty if the log determines nothing. `limits` says what it leaves open."""

    surfaces: list[SurfaceCalibration]
    limits: list[str]


class _Receiver:
    """One receiver's readings, and its direct link and cascade `terms` (1 + G,) in their unit."""

    def __init__(self, verdict: Verdict, groups: Groups, first_states: Indices) -> None:
        readings, channel = verdict.readings, verdict.channel
        assert channel is not None
        assert verdict.check is not None
        rows, middle = readings.is_fitted, len(channel.direct) // 2
        self.with_phase = verdict.check.with_phase
        measured: Fields = 10 ** (readings.power_db[rows] / 20)
        if self.with_phase and readings.gains is not None:
            measured = readings.gains[rows, middle]
        unit = np.sqrt(np.mean(np.abs(measured) ** 2))
        self._measured, self._roots = measured / unit, np.sqrt(readings.counts[rows])
        #: (R, G) each group's state, counted on through the alphabets of all surfaces.
        self.states = readings.states[rows][:, groups.leaders] + first_states
        cascade = channel.cascade[groups.leaders, middle] * groups.sizes
        self.terms = np.append(channel.direct[middle], cascade) / unit
        self.strength = np.zeros(groups.count)

    def step(self, values: Complex, moves: Complex) -> tuple[Real, Real]:
        """Improve `terms`, and return the normal equations of the values' real `moves` (V, P).

        The receiver's own unknowns are eliminated from them, as in variable projection.
        """
        design = np.column_stack([np.ones(len(self.states)), values[self.states]])
        fields = design @ self.terms
        turn = self._roots * (1 if self.with_phase else np.exp(-1j * np.angle(fields)))
        by_state = np.zeros((len(fields), len(values)), np.complex128)
        np.add.at(by_state, (np.arange(len(fields))[:, None], self.states), self.terms[1:])
        errors = self._measured * self._roots - turn * fields
        own = self._real(turn[:, None] * np.hstack([design, 1j * design]))
        others = self._real(np.column_stack([turn[:, None] * (by_state @ moves), errors]))
        # The small ridge settles the common phase, which amplitudes leave open.
        inverse = linalg.inv(own.T @ own + 1e-6 * np.eye(own.shape[1]))
        self._solved = inverse @ (own.T @ others)
        others -= own @ self._solved
        variance = max(others[:, -1] @ others[:, -1] / (len(own) - own.shape[1]), 1e-10)
        self._weigh(inverse * variance)
        normal = others.T @ others / variance
        return normal[:-1, :-1], normal[:-1, -1]

    def follow(self, change: Real) -> None:
        """Move `terms` to suit the `change` (P,) that was made in the values."""
        real, imaginary = np.split(self._solved @ np.append(-change, 1), 2)
        self.terms = self.terms + real + 1j * imaginary

    def _weigh(self, covariance: Real) -> None:
        """Set each group's power over that of its error, as half a Mahalanobis distance squared."""
        re = np.arange(1, len(self.terms))
        im = re + len(self.terms)
        a, b, d = covariance[re, re], covariance[re, im], covariance[im, im]
        x, y = self.terms[1:].real, self.terms[1:].imag
        self.strength = (d * x**2 - 2 * b * x * y + a * y**2) / (a * d - b**2) / 2

    def _real(self, values: Complex) -> Real:
        return np.concatenate([values.real, values.imag]) if self.with_phase else values.real.copy()


def calibrate(surfaces: SurfaceSet, verdicts: Sequence[Verdict]) -> Calibration:
    """Estimate the states and find dead elements, from every receiver that has a channel."""
    verdicts = [verdict for verdict in verdicts if verdict.channel is not None]
    if not verdicts:
        return Calibration([], ["anything, since it gives no channel. Sweep random patterns"])
    assert verdicts[0].channel is not None
    groups = verdicts[0].channel.groups
    alphabets = [np.array(spec.alphabet.values) for spec in surfaces.specs.values()]
    firsts = np.cumsum([0, *map(len, alphabets)])
    first_states = np.repeat(firsts[:-1], [s.size for s in surfaces.specs.values()])[groups.leaders]
    alike = (v for v in verdicts if v.channel and v.channel.groups.tile == groups.tile)
    receivers = [_Receiver(verdict, groups, first_states) for verdict in alike]
    needed = [math.ceil(_PATTERNS_A_GROUP[r.with_phase] * groups.count) + 16 for r in receivers]
    receivers = [r for r, count in zip(receivers, needed, strict=True) if len(r.states) >= count]
    if not receivers:
        return Calibration([], [f"anything: that takes at least {min(needed):,} random patterns"])

    values = np.concatenate(alphabets)
    uses = sum(np.bincount(r.states.ravel(), minlength=len(values)) for r in receivers)
    is_used = np.split(np.asarray(uses) >= _FEWEST_USES, firsts[1:-1])
    moves = linalg.block_diag(*map(_free_moves, alphabets, is_used))
    moves = np.hstack([moves, 1j * moves])
    for count in range(_MOST_STEPS):
        parts = [receiver.step(values, moves) for receiver in receivers]
        covariance = np.linalg.pinv(sum(normal for normal, _ in parts), hermitian=True)
        change = covariance @ sum(slope for _, slope in parts)
        values = values + moves @ change
        for receiver in receivers:
            receiver.follow(change)
        if count > 1 and np.abs(change).max(initial=0) < 1e-4:
            break
    errors = np.sqrt(np.einsum("vp,pq,vq->v", moves, covariance, moves.conj()).real)

    strength = np.mean([receiver.strength for receiver in receivers], axis=0)
    elements, columns = find_suspects(groups, strength)
    found, limits = [], []
    for index, name in enumerate(surfaces.specs):
        own, used = slice(firsts[index], firsts[index + 1]), is_used[index]
        estimate = (
            _with_off_at_zero(values[own], alphabets[index], used) if used.sum() > 2 else None
        )
        error = float(errors[own].max() / np.abs(alphabets[index]).max())
        found.append(
            SurfaceCalibration(name, estimate, error, elements.get(name, []), columns.get(name, []))
        )
        limits += _limits(name, alphabets[index], used)
    if groups.tile != (1, 1):
        limits.append("single dead elements, since its patterns switch them in groups")
    elif np.median(strength) < _LEAST_STRENGTH:
        limits.append("every dead element: that takes more patterns, or less noise")
    else:
        limits += filter(None, (_undecided(surface, groups, strength) for surface in found))
    if elements or columns:
        limits.append("whether an element that does not switch is dead, stuck or in a deep fade")
    return Calibration(found, limits)


def _undecided(surface: SurfaceCalibration, groups: Groups, strength: Real) -> str:
    """Name the elements that show only noise, but are too like the weakest others to be named."""
    grid = groups.layout[surface.name]
    is_weak = (grid >= 0) & (strength[grid] < _NOISE_STRENGTH)
    is_weak[:, surface.dead_columns] = is_weak.flat[surface.dead_elements] = False
    places = [f"({row}, {column})" for row, column in np.argwhere(is_weak)]
    listed = ", ".join(places[:8] + ["…"] * (len(places) > 8))
    return listed and f"whether {surface.name} is dead or only weak at (row, column) {listed}"


def _free_moves(values: Complex, is_used: Mask) -> Complex:
    """Return a basis (states, P) of the changes in the used states that are not a·v + b."""
    used = values[is_used]
    moves = np.zeros((len(values), max(len(used) - 2, 0)), np.complex128)
    if len(used) > 2:
        moves[is_used] = np.linalg.svd(np.column_stack([np.ones(len(used)), used]))[0][:, 2:]
    return moves


def _with_off_at_zero(values: Complex, configured: Complex, is_used: Mask) -> Complex:
    """If the log uses an off state, take that to reflect nothing, which settles b."""
    off = np.flatnonzero(is_used & (configured == 0))
    if not off.size:
        return values
    shifted = is_used * (values - values[off[0]])
    scale = np.vdot(shifted, configured) / np.vdot(shifted, shifted)
    return np.where(is_used, scale * shifted, configured)


def _limits(name: str, configured: Complex, is_used: Mask) -> list[str]:
    if is_used.sum() <= 2:
        return [f"the states of {name}: the channel absorbs any error in two states"]
    has_off = (is_used & (configured == 0)).any()
    common = "a gain and a phase" if has_off else "a gain, a phase and an offset"
    limits = [f"{common} common to all states of {name}, which stay nearest the configured ones"]
    if unused := ", ".join(map(str, np.flatnonzero(~is_used)[:16])):
        limits.append(f"state {unused} of {name}, which it hardly uses, and which stays as it is")
    return limits
