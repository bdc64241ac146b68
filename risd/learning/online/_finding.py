"""The stage of a round that searches for every receiver's strongest path."""

from collections.abc import Generator, Sequence

import numpy as np

from risd.learning.model._fields import norms
from risd.learning.model._fit import precision_of
from risd.learning.model._groups import Groups, Indices
from risd.learning.model._path_search import Candidate, PathSearch
from risd.learning.model._paths import Grid, PropagationPath
from risd.learning.model._pattern_search import PatternSearch
from risd.learning.online._probe_session import ProbeSession, Stage
from risd.model import Real

# Groups times receivers whose searches fit in some 100 MB. Further receivers do without.
_MOST_SEARCHED = 1 << 14
_USUAL_SEARCH = 28
# Where noise in dB overtakes an amplitude's other errors, in standard deviations of a random one.
_KNEE = 3
#: The log odds of some path against none, from which a path is worth aiming at.
LEAST_EVIDENCE = 3


class Finder:
    """A `PathSearch` for each receiver. Those that are not yet sure take turns to draw the probe.

    Attributes:
        rows: the rows of the session's log that were measured for the search.
        knees: (K,) the amplitude above which a reading's error grows with it.
    """

    def __init__(
        self,
        groups: Groups,
        grids: list[Grid],
        rng: np.random.Generator,
        hints: Sequence[PropagationPath | None] = (),
    ) -> None:
        self._groups, self._grids, self._rng = groups, grids, rng
        self._hints = hints
        self._searches = [self._new_search(k) for k in range(max(1, len(hints)))]
        self._sure = [False] * len(self._searches)
        self._weighed = 0
        self.rows: list[int] = []
        self.knees: Real = np.zeros(0)

    @property
    def is_sure(self) -> bool:
        return all(self._sure)

    def open(self, session: ProbeSession) -> Stage[None]:
        """Measure the first patterns, which give the scale."""
        self.rows = list((yield from session.open(self._probes())))
        amplitudes = self._amplitudes(session, self.rows)
        spread = np.std(np.minimum(np.nan_to_num(amplitudes, nan=1), 4), axis=0)
        self.knees = np.maximum(_KNEE * spread, 1)
        count = min(len(spread), max(1, _MOST_SEARCHED // self._groups.count))
        self._searches += [self._new_search(k) for k in range(len(self._searches), count)]
        self._sure = [False] * len(self._searches)

    def search(self, session: ProbeSession, most: int, *, may_give_up: bool) -> Stage[None]:
        """Measure up to `most` more patterns, until every search is sure.

        If it `may_give_up`, it also ends after a while with no evidence of a path.
        """
        probes = self._probes()
        for _ in range(min(most, session.left)):
            if self.is_sure or (may_give_up and not self._is_promising()):
                break
            self.rows.append(len(session.log))
            yield from session.read(next(probes))
            # The opening's readings are caught up with bit by bit, so that no call takes long.
            self._take(session, self.rows[self._weighed : self._weighed + 2])
            if self._weighed == len(self.rows):
                for search in self._searches:
                    search.weigh()
                self._sure = [search.is_sure() for search in self._searches]

    def candidates(self, least_evidence: float) -> list[Candidate | None]:
        """Return each receiver's best fit, if its search is sure or has so much evidence."""
        return [
            next(iter(search.candidates()), None)
            if is_sure or search.evidence >= least_evidence
            else None
            for search, is_sure in zip(self._searches, self._sure, strict=True)
        ]

    def best_choice(self) -> Indices | None:
        """Return the choice that aims at the paths found so far, if there are any."""
        found = [candidate for candidate in self.candidates(LEAST_EVIDENCE) if candidate]
        if not found:
            return None
        mean, c = np.array([f.mean for f in found]), np.column_stack([f.c for f in found])
        ones = np.ones(len(found))
        return PatternSearch(self._groups, mean, c, ones, ones).start(np.random.default_rng(0))

    def _is_promising(self) -> bool:
        overdue = len(self.rows) / len(self._searches) ** 0.5 - _USUAL_SEARCH
        return bool(overdue < 0 or max(s.evidence for s in self._searches) > 2 + overdue / 4)

    def _new_search(self, k: int) -> PathSearch:
        hint = self._hints[k] if k < len(self._hints) else None
        return PathSearch(self._groups, self._grids, hint)

    def _probes(self) -> Generator[Indices, None, None]:
        while True:
            unsure = [
                s for s, is_sure in zip(self._searches, self._sure, strict=True) if not is_sure
            ]
            yield self._groups.toward(unsure[self._rng.integers(len(unsure))].slope(self._rng))

    def _take(self, session: ProbeSession, rows: list[int]) -> None:
        self._weighed += len(rows)
        for row, amplitudes in zip(rows, self._amplitudes(session, rows), strict=True):
            levels = self._groups.chosen(session.choices[row])
            weights = precision_of(amplitudes, self.knees)
            for search, amplitude, weight in zip(self._searches, amplitudes, weights, strict=False):
                if not np.isnan(amplitude):
                    # What was not heard is somewhere between nothing and the usual reading.
                    search.add(levels, amplitude or 0.4, weight)

    @staticmethod
    def _amplitudes(session: ProbeSession, rows: list[int]) -> Real:
        fields = session.scaled(rows)
        return np.asarray(norms(fields) / fields.shape[2] ** 0.5)
