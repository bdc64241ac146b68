"""What every solver is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from risd.model import Aperture, Channel, Complex, Real, Schedule, States, UserId


@dataclass(slots=True, eq=False)
class WarmStart:
    """What a loop solver leaves for the next interval. No solver changes one that it is given."""

    users: tuple[UserId, ...] | None
    #: (S, K, M) the effective channel in the kernels' units, by which a jump is seen.
    E: Complex
    #: (S, K) each user's share of the power in the dual uplink.
    shares: Real | None = None
    #: (K,) the running mean rates that `fair` weighted by, and how many intervals they cover.
    means: Real | None = None
    intervals: int = 0
    #: (K,) the weights of the rate that was sought, if one was.
    weights: Real | None = None
    #: (K,) for `fair`, the intervals since each user was served or the pattern was tried for it.
    waits: Real | None = None

    def __setstate__(self, state: tuple[None, dict[str, object]]) -> None:
        # Earlier releases stored neither of these.
        self.weights = self.waits = None
        for name, value in state[1].items():
            setattr(self, name, value)


@dataclass(slots=True, eq=False)
class Solution:
    """A pattern for the surfaces and the precoder that goes with it.

    Attributes:
        states: (N,) each element's index into its alphabet, or None if `phi` is not made of states.
        phi: (N,) the reflection coefficients.
        W: (M, K) the precoder, with ‖W‖²_F ≤ tx_power; (S, M, K) for a wideband channel.
            With "in-turn", each column has that power, since one is sent at a time.
        rates: (K,) in bit/s/Hz, unweighted; the mean over subcarriers for a wideband channel.
        iterations: how many rounds the solver took, or patterns it tried.
    """

    states: States | None
    phi: Complex
    W: Complex
    rates: Real
    iterations: int = 0
    #: Whether the search went on from `start`, rather than beginning afresh.
    _warm: bool = field(default=False, repr=False)
    #: What the next interval goes on from.
    trail: WarmStart | None = field(default=None, repr=False)
    #: Set only for a forecast.
    rates_with_error: Real | None = field(default=None, repr=False)
    #: Whether W is a plug-in's own, and so is kept for as long as `phi` is.
    has_own_precoder: bool = field(default=False, repr=False)

    def __setstate__(self, state: tuple[None, dict[str, object]]) -> None:
        # Earlier releases stored `_trail`, and neither of these.
        self.rates_with_error, self.has_own_precoder = None, False
        for name, value in state[1].items():
            setattr(self, "trail" if name == "_trail" else name, value)

    def own_precoder(self, phi: Complex, shape: tuple[int, ...]) -> Complex | None:
        """Return W if a plug-in made it for this pattern, and it has this shape."""
        is_kept = self.has_own_precoder and self.W.shape == shape and np.array_equal(self.phi, phi)
        return self.W if is_kept else None

    @property
    def expected_rates(self) -> Real:
        """(K,) the rates to count on, given a forecast's error. On a plain channel, `rates`."""
        return self.rates if self.rates_with_error is None else self.rates_with_error

    @property
    def sum_rate(self) -> float:
        """The sum of `rates`, in bit/s/Hz."""
        return float(self.rates.sum())


@dataclass(slots=True, eq=False)
class Precoding(Schedule):
    """A schedule, and what a base station that takes none should use in its place.

    All rates are means over time, and allow for the forecast's error and for movement.

    Attributes:
        interval_W: (M, K) or (S, M, K), the one precoder for the whole interval.
        interval_rates: (K,) the rates expected with it.
    """

    interval_W: Complex
    interval_rates: Real


@dataclass(slots=True, eq=False)
class Problem:
    """The arguments of `risd.solve`, checked."""

    channel: Channel
    aperture: Aperture
    tx_power: float
    noise: float
    weights: Real | None = None
    start: Solution | None = None
    budget: float | None = None
    users: tuple[UserId, ...] | None = None
    seed: int = 0
    #: (K,) the `white_leakage` of a forecast that `channel` only stands for.
    leakage: Real | None = None


Solver = Callable[[Problem], Solution]
#: Finds a solver's kind of precoder for the coefficients `phi` (N,).
Precoder = Callable[[Problem, Complex], Solution]
