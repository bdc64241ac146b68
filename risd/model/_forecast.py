"""Channels that are yet to come, and how far they may be wrong."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from risd.common import InputError
from risd.model._arrays import Complex, Mask, Real
from risd.model._channel import Channel, checked_phi


class Forecast(Channel):
    """A channel that knows its own error. It shares the arrays of `channel`.

    Each entry of a user's links is off by an independent error of zero mean. `G` is exact.

    Args:
        channel: the links that are expected.
        reflected_error: the variance of one entry of `h_r[:, k]` or of `cascade[k]`. It has the
            shape (K,), or (N, K) if it differs between elements.
        direct_error: (K,) the variance of one entry of `h_d[:, k]`.

    All subcarriers have the same variances.

    Attributes:
        is_stale: (K,) the users for whom there is no forecast but their last report, or None.
    """

    __slots__ = ("direct_error", "is_stale", "reflected_error")

    reflected_error: Real
    direct_error: Real
    is_stale: Mask | None

    def __init__(
        self, channel: Channel, reflected_error: ArrayLike, direct_error: ArrayLike
    ) -> None:
        N, K = channel.elements, channel.users
        reflected = _variances("reflected_error", reflected_error, (K,), (N, K))
        self._fill(channel, reflected, _variances("direct_error", direct_error, (K,)))
        self.is_stale = None

    @classmethod
    def with_errors(
        cls,
        channel: Channel,
        reflected_error: Real,
        direct_error: Real,
        is_stale: Mask | None = None,
    ) -> Self:
        """Like the constructor, for variances known to be finite, not negative and in shape."""
        self = cls.__new__(cls)
        self._fill(channel, reflected_error, direct_error)
        self.is_stale = is_stale
        return self

    def _fill(self, channel: Channel, reflected_error: Real, direct_error: Real) -> None:
        self.G, self.h_r, self.cascade = channel.G, channel.h_r, channel.cascade
        self.h_d, self.reflected_error, self.direct_error = (
            channel.h_d,
            reflected_error,
            direct_error,
        )


def are_predicted(is_stale: Mask | None) -> bool:
    """Whether a solver's search should allow for a forecast's errors, beyond expecting less.

    It should not if most users are stale: their reports may as well be exact, unrelated draws.
    """
    return is_stale is None or 2 * int(np.count_nonzero(is_stale)) <= len(is_stale)


class EffectiveForecast(NamedTuple):
    """What one pattern is expected to give during J slots, told at their J + 1 edges.

    Attributes:
        times: (J + 1,) rising, in seconds.
        E: (J + 1, K, M) the effective channels; (J + 1, S, K, M) if wideband.
        reflected_error, direct_error: those of a `Forecast`, with a leading axis of J + 1.
        phi: (N,) the reflection coefficients.
        G: that of the channel, which is None for a cascade.
        is_stale: that of a `Forecast`.
    """

    times: Real
    E: Complex
    reflected_error: Real
    direct_error: Real
    phi: Complex
    G: Complex | None
    is_stale: Mask | None = None

    @classmethod
    def of(cls, channels: Sequence[Channel], times: ArrayLike, phi: ArrayLike) -> Self:
        """Apply `phi` to the channel of each time. A plain channel has no error."""
        first = channels[0]
        phi, none = checked_phi(phi, first.elements), np.zeros(first.users)
        reflected = [c.reflected_error if isinstance(c, Forecast) else none for c in channels]
        return cls(
            np.array(times, np.float64),
            np.array([channel.effective(phi) for channel in channels]),
            np.array(np.broadcast_arrays(*reflected)),
            np.array([c.direct_error if isinstance(c, Forecast) else none for c in channels]),
            phi,
            first.G,
            first.is_stale if isinstance(first, Forecast) else None,
        )


def _variances(name: str, values: ArrayLike, *shapes: tuple[int, ...]) -> Real:
    try:
        given = np.asarray(values)
        if given.dtype.kind in "iuf" and given.shape in shapes:
            given = np.array(given, np.float64, order="C")
            if given.min() >= 0 and given.max() < np.inf:
                return given
    except ValueError:
        pass
    wanted = " or ".join(map(str, shapes))
    raise InputError(f"{name} must be finite variances, none negative, of shape {wanted}")
