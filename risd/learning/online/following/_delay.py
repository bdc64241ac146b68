"""Finding a receiver's delay while it moves, from its response to a beam shown for one reading.

A round compares repeated readings, but for a walker those differ by fading. Here the beam is
followed by random patterns, and the readings that stand far above the background give the delay.
"""

from collections.abc import Sequence

import numpy as np

from risd.learning.model._fields import norms
from risd.learning.model._groups import Groups, Indices
from risd.learning.online._probe_session import MOST_LAG, ProbeSession, Stage

# A Rayleigh background passes this multiple of its root mean square in 2% of readings.
_HIGH = 2.0
_CONFIRMATIONS = 3


def check_delay(
    session: ProbeSession,
    groups: Groups,
    rng: np.random.Generator,
    suspects: Sequence[Indices],
    receiver: int,
    background: float,
) -> Stage[bool]:
    """Allow for any delay, and return whether the test was conclusive.

    One of the `suspects` is thought to hold a beam on the receiver.
    """

    def response(beam: Indices) -> Stage[list[int]]:
        """Return the delays at which the beam shows."""
        sizes = []
        for choice in beam, *(groups.at_random(rng) for _ in range(MOST_LAG + 1)):
            yield from session.read(choice)
            fields = session.log[-1][receiver]
            sizes.append(np.nan_to_num(norms(fields)) / len(fields) ** 0.5)
        # The last reading is of no beam, in case the background has risen.
        high = np.array(sizes) > max(_HIGH * background, 0.45 * max(sizes), 1.5 * sizes[-1])
        return np.flatnonzero(high).tolist()

    for beam in suspects:
        seen = [(yield from response(beam))]
        while len(seen) < _CONFIRMATIONS and max(seen[-1], default=0) > 0:
            seen.append((yield from response(beam)))
        if seen == [[0]]:
            return True
        latest = {max(delays, default=0) for delays in seen}
        if len(latest) == 1 and (delay := latest.pop()):
            is_lag = all(len(delays) == 1 for delays in seen[1:])
            session.allow_for_delay(
                1 + delay, np.arange(len(session.unit)) == receiver, is_lag=is_lag
            )
            return True
    return False
