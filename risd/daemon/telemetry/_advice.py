"""Whether another solver would give much more on this cell's channels."""

import numpy as np

from risd.common import RisdError
from risd.model import Aperture, Decision, Snapshot, dbm_to_watts
from risd.solvers import solve

_MUCH_MORE = 1.2
_BUDGET_S = 0.003
# Where a decision takes longer, even one step of a second solver would hold the loop up.
_SLOWEST_US = 20_000


class SolverAdvice:
    """Tries `sum-rate` beside `lo-risma` on the 1st, 10th, 100th, … decision, until it wins."""

    def __init__(self) -> None:
        self._seen = 0
        self._next: int | None = 1

    def consider(self, decision: Decision, snapshot: Snapshot | None, aperture: Aperture) -> str:
        """Return the advice, once, or else "". Call it after the decision has been published."""
        if self._next is None or snapshot is None or decision.solver != "lo-risma":
            return ""
        if len(snapshot.users) < 2 or decision.held or decision.solve_us > _SLOWEST_US:
            return ""
        self._seen += 1
        if self._seen < self._next:
            return ""
        self._next *= 10
        try:
            ours, theirs = (_rate(name, snapshot, aperture) for name in ("lo-risma", "sum-rate"))
        except RisdError:
            return ""
        if theirs <= _MUCH_MORE * ours:
            return ""
        self._next = None
        return (
            f'control.solver = "sum-rate" would give {theirs:.3g} bit/s/Hz on this channel, '
            f"against {ours:.3g}. It may leave weak users out, which lo-risma avoids"
        )


def _rate(solver: str, snapshot: Snapshot, aperture: Aperture) -> float:
    powers = dbm_to_watts(snapshot.tx_power_dbm), dbm_to_watts(snapshot.noise_dbm)
    rates = solve(
        snapshot.channel, aperture, *powers, solver, snapshot.weights, budget=_BUDGET_S
    ).rates
    return float(rates.sum() if snapshot.weights is None else np.dot(snapshot.weights, rates))
