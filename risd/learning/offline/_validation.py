"""Whether a log's readings determine a channel, judged on patterns that the fit has not seen."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from risd.files import PatternCodec, PatternMeans
from risd.learning.offline._fit import LogFit, fit_readings
from risd.model import FREE, Complex, Real, States, SurfaceSet

# A fit takes time and memory in proportion to its patterns times their elements.
_MOST_PATTERNS, _MOST_STATES = 4096, 1 << 22
_FEWEST_PATTERNS = 32
_FOLDS = 5
#: With fewer patterns, a fifth of them is too few to judge by, so each fifth takes its turn.
_PLENTY = 300
# Predictions must follow the held-out readings this well, and so many standard errors beyond luck.
_LEAST_CORRELATION, _LEAST_SIGNIFICANCE = 0.3, 5
_LEAST_VARIED = 0.9


@dataclass(frozen=True)
class Readings:
    """R distinct patterns, each with the mean of its readings.

    Attributes:
        states: (R, N).
        power_db: (R,).
        gains: (R,), or None unless every reading has a phase.
        counts: (R,) the readings in each mean.
    """

    states: States
    power_db: Real
    gains: Complex | None
    counts: Real

    @classmethod
    def of(cls, means: PatternMeans, codec: PatternCodec) -> Self:
        """Take the patterns that were heard, or evenly spaced ones if they are too many."""
        heard = [(pattern, mean) for pattern, mean in means.by_pattern.items() if mean.heard]
        count = min(len(heard), _MOST_PATTERNS, _MOST_STATES // codec.elements)
        heard = [heard[i * len(heard) // count] for i in range(count)]
        states = np.array([codec.unpack(pattern) for pattern, _ in heard], np.int16)
        has_phase = all(mean.phased == mean.count for _, mean in heard)
        return cls(
            states.reshape(count, codec.elements),
            np.array([mean.power_db for _, mean in heard]),
            np.array([mean.gain for _, mean in heard]) if has_phase else None,
            np.array([mean.heard for _, mean in heard], float),
        )

    def __len__(self) -> int:
        return len(self.states)

    def fit(
        self, surfaces: SurfaceSet, with_phase: bool, rows: NDArray[np.bool_] | slice
    ) -> LogFit:
        values = self.gains if with_phase and self.gains is not None else self.power_db
        return fit_readings(surfaces, self.states[rows], values[rows], self.counts[rows])


@dataclass(frozen=True)
class Check:
    """What was measured for held-out patterns, and what was predicted, in dB."""

    measured: Real
    predicted: Real
    with_phase: bool

    @property
    def error_db(self) -> float:
        """The root mean square."""
        return float(np.sqrt(np.mean((self.predicted - self.measured) ** 2)))

    @property
    def median_error_db(self) -> float:
        """Which says more where some readings lie in deep nulls."""
        return float(np.median(np.abs(self.predicted - self.measured)))

    @property
    def spread_db(self) -> float:
        return float(np.std(self.measured))

    @property
    def is_convincing(self) -> bool:
        """Whether the ranks agree. An error in dB would also count the noise against the model."""
        if len(self.measured) < 3 or not (np.ptp(self.measured) and np.ptp(self.predicted)):
            return False
        r = np.corrcoef(rankdata(self.measured), rankdata(self.predicted))[0, 1]
        significance = r * math.sqrt((len(self.measured) - 2) / max(1 - r**2, 1e-12))
        return bool(r > _LEAST_CORRELATION and significance > _LEAST_SIGNIFICANCE)


@dataclass(frozen=True)
class Verdict:
    """The channel, or why the log cannot determine one. `check` is None if no fit was tried."""

    channel: LogFit | None
    check: Check | None
    reason: str = ""


def judge(
    surfaces: SurfaceSet, readings: Readings, split: tuple[Readings, Readings] | None = None
) -> Verdict:
    """Fit all `readings`, if a fit to a part of them predicts the rest.

    `split` gives that part and the rest. Without it they are drawn at random.
    """
    known = split[0] if split else readings
    if reason := _lack(surfaces, known):
        return Verdict(None, None, reason)
    # Where the oscillators are not locked, the phases are noise and the powers may still do.
    for with_phase in (True, False) if readings.gains is not None else (False,):
        if split:
            fitted = known.fit(surfaces, with_phase, slice(None))
            check = Check(split[1].power_db, fitted.predict(split[1].states), with_phase)
        else:
            check = _cross_validate(surfaces, readings, with_phase)
        if check.is_convincing:
            break
    else:
        return Verdict(None, check, "the model does not predict the held-out readings")
    channel = readings.fit(surfaces, with_phase, slice(None))
    return Verdict(channel, check)


def _lack(surfaces: SurfaceSet, readings: Readings) -> str:
    """Say why no fit to these patterns could be trusted, however well it predicted their like."""
    is_free = surfaces.aperture.held == FREE
    elements = int(is_free.sum())
    if len(readings) < min(_FEWEST_PATTERNS, 2 * elements + 2):
        count = f"{len(readings)} pattern{' is' if len(readings) == 1 else 's are'}"
        return f"{count} too few for {elements} elements"
    varied = int((np.ptp(readings.states, axis=0) > 0)[is_free].sum())
    if varied < _LEAST_VARIED * elements:
        return f"only {varied} of {elements} elements ever change their state"
    for name, columns in surfaces.split(np.arange(len(is_free), dtype=np.int16)).items():
        values = np.array(surfaces.spec(name).alphabet.values)
        # Powers cannot tell a channel from its mirror image in the line through two states.
        phases = int(np.count_nonzero(values[np.unique(readings.states[:, columns])]))
        if phases < min(3, int(np.count_nonzero(values))) and readings.gains is None:
            return f"{name} takes only {phases} of its {np.count_nonzero(values)} phases"
    return ""


def _cross_validate(surfaces: SurfaceSet, readings: Readings, with_phase: bool) -> Check:
    folds = np.random.default_rng(0).permutation(len(readings)) % _FOLDS
    measured, predicted = [], []
    for fold in range(_FOLDS if len(readings) < _PLENTY else 1):
        fitted = readings.fit(surfaces, with_phase, folds != fold)
        measured.append(readings.power_db[folds == fold])
        predicted.append(fitted.predict(readings.states[folds == fold]))
    return Check(np.concatenate(measured), np.concatenate(predicted), with_phase)
