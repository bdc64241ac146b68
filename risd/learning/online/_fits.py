"""The fits of all receivers during a round: their share of the work, and what to measure next.

A random pattern gives a field of unknown phase, so its reading says little about any one element.
Here a share of the groups forms a beam, by what has been learned so far, and the rest stay random.
The beam is a reference field: against it a reading is nearly linear in the random
groups. Each reading improves the beam, and the beam improves the next reading.
"""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from risd.learning.model._design_matrix import DesignMatrix
from risd.learning.model._fields import Fields
from risd.learning.model._fit import ChannelFit
from risd.learning.model._groups import Groups, Indices
from risd.learning.model._path_search import Candidate
from risd.learning.model._paths import Grid
from risd.learning.model._pattern_search import unit_columns
from risd.learning.online._probe_session import ProbeSession
from risd.model import Complex, Real

# The share of groups in the beam, times √G. At 4 the beam's field is 2 to 3 times the random
# one. More would make the readings more linear, but their noise in dB grows with the beam.
_ALL_PHASES, _FOCUSED = 4.0, 6.0
_MOST_SHARE = 0.6
_FOCUS_RADIANS = 0.5
# Entries of the design matrix that may be worked through for each measurement, on average.
_WORK = 1 << 17
_FITS_AT_ONCE = 4
# A fit needs more steps, and its paths more updates, while each measurement still changes it much.
# Below so many measurements: the steps after each, and after how many the paths are adapted.
_SCHEDULE = (40, (4, 1)), (72, (2, 1)), (160, (2, 2)), (math.inf, (1, 4))
# A round ends early once the rest of it can gain less than this, in proportion to its length.
# Without paths the round is long anyway, and ends early only for a quarter of it.
_WORTH_A_ROUND_DB = 0.65
_FEWEST_TO_JUDGE = 24
# Paths that are fitted to noise alone explain some 20 measurements' worth of it.
_BEYOND_CHANCE = 60
# A cascade counts as paths once they hold this share of it.
_PATH_SHARE = 0.3


class Fits:
    """A `ChannelFit` for each receiver, on one design matrix.

    They start from `rows` of the session's log, and can hold all that it has left, or `most`.
    """

    def __init__(
        self,
        groups: Groups,
        grids: list[Grid],
        session: ProbeSession,
        rows: Sequence[int],
        knees: Real | None = None,
        starts: Sequence[Candidate | None] = (),
        most: float = math.inf,
    ) -> None:
        self._groups, self._session = groups, session
        self._design = DesignMatrix(
            groups, int(min(len(rows) + session.left, max(most, len(rows))))
        )
        self._design.append(groups.chosen(np.array([session.choices[row] for row in rows])))
        measured = session.scaled(rows)
        self.each = [
            ChannelFit(
                self._design,
                grids,
                measured[:, k],
                knee=np.inf if knees is None else knees[k],
                start=starts[k] if k < len(starts) else None,
            )
            for k in range(measured.shape[1])
        ]
        #: The rows of the session's log that the fits hold.
        self.rows = list(rows)
        self._first = len(rows)
        self._turn = self._waited = 0
        self._aim: Indices | None = None
        self.allow_for(0)

    @property
    def mean(self) -> Complex:
        """(K,) for one antenna: each receiver's strongest."""
        return np.array([fit.mean[_strongest(fit)] for fit in self.each])

    @property
    def c(self) -> Complex:
        """(G, K) for the same antennas."""
        return np.column_stack([fit.c[:, _strongest(fit)] for fit in self.each])

    def add(self, choice: Indices, fields: Fields, row: int) -> None:
        """Take the measurement (K, M) in a row of the session's log."""
        levels = self._groups.chosen(choice)
        self._design.append(levels[None])
        self.rows.append(row)
        for fit, measured in zip(self.each, fields, strict=True):
            fit.add(levels, measured)

    def work(self, *, adapt: bool = True) -> None:
        """Improve the fits, by as much as there is time for between two measurements."""
        count = len(self.rows)
        self._waited += 1
        if self._waited < count * self._groups.count // _WORK:
            return
        self._waited = 0
        steps, every = next(work for below, work in _SCHEDULE if count < below)
        rounds, first = divmod(self._turn, len(self.each))
        chosen = self.each[first : first + _FITS_AT_ONCE]
        self._turn += len(chosen)
        for fit in chosen:
            fit.step(steps)
            if adapt and rounds % every == 0:
                fit.adapt()

    def allow_for(self, dropped: int) -> None:
        """Take the noise that the session has measured, and drop its last `dropped` rows."""
        first = bisect.bisect_left(self.rows, len(self._session.log) - dropped)
        noises = (self._session.noise_db() * math.log(10) / 20) ** 2
        if self.each[0].is_coherent:
            # A level shows the half of the noise that is in phase with the field.
            noises *= 2 * 10 ** (self._session.reference_db() / 10)
        for fit, noise in zip(self.each, noises.tolist(), strict=True):
            fit.forget(len(self.rows) - first)
            fit.noise = noise

    def are_paths(self) -> bool:
        """Whether paths hold much of every receiver's cascade."""
        return all(map(is_paths, self.each))

    def can_gain_little(self, share_left: float) -> bool:
        """Whether the share of the round that is left could raise no receiver's power by much."""
        if len(self.rows) < self._first + _FEWEST_TO_JUDGE:
            return False
        if any(
            fit.estimate_power() * len(self.rows) < _BEYOND_CHANCE * fit.held_out()[0]
            for fit in self.each
        ):
            return False
        # About half of what is unknown is in quadrature with the beam, or too small to matter.
        losses = [5 * math.log10(1 + fit.error_power() / fit.estimate_power()) for fit in self.each]
        worth = _WORTH_A_ROUND_DB if self.are_paths() else _WORTH_A_ROUND_DB / 4
        return max(losses) < worth * share_left

    def probe(self, rng: np.random.Generator, *, focused: bool) -> Indices:
        """Return the next choice to measure.

        Beams at all phases learn the whole channel. `focused` ones keep near one phase and learn
        only the half that raising the power needs, which takes half the readings.
        """
        groups, K = self._groups, len(self.each)
        if focused:
            slope = self._near_the_best() @ np.exp(1j * rng.normal(0, _FOCUS_RADIANS, K))
        else:
            slope = self._balanced() @ np.exp(2j * np.pi * rng.random(K))
        share = (_FOCUSED if focused else _ALL_PHASES) * math.sqrt(K / groups.count)
        at_random = np.exp(2j * np.pi * rng.random(groups.count))
        in_beam = rng.random(groups.count) < min(share, _MOST_SHARE)
        return groups.toward(np.where(in_beam, slope, at_random))

    def _near_the_best(self) -> Complex:
        """Return the cascades (G, K), each turned to the phase that its best field has."""
        mean, c = self.mean, self.c
        field = mean if self._aim is None else mean + self._groups.chosen(self._aim) @ c
        slopes = unit_columns(c) * np.exp(-1j * np.angle(field))
        self._aim = self._groups.toward(slopes.sum(axis=1))
        return np.asarray(slopes)

    def _balanced(self) -> Complex:
        """Return the cascades with their two quadratures made equally strong.

        With two states, the quadrature that is learned first would otherwise take all the beams.
        """
        c = self.c
        c = c * np.exp(-0.5j * np.angle((c**2).sum(axis=0)))
        return unit_columns(c.real + 0j) + 1j * unit_columns(c.imag + 0j)


def is_paths(fit: ChannelFit) -> bool:
    """Whether paths hold much of a cascade, and not just of the little that is known of it."""
    strongest = {path.grid.name: path.power for path in reversed(fit.prior.paths)}
    # Among few groups, some path fits well by chance.
    share = max(_PATH_SHARE, min(16 / len(fit.c), 0.8))
    return sum(strongest.values()) > share * (
        fit.estimate_power() + fit.error_power(most_noise=0.6)
    )


def _strongest(fit: ChannelFit) -> int:
    return 0 if len(fit.mean) == 1 else int((np.abs(fit.c) ** 2).sum(axis=0).argmax())
