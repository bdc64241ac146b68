"""Take the units out of a channel."""

import numpy as np

from risd.model._channel import Channel


def unit_scale(channel: Channel, tx_power: float) -> float:
    """Return the factor c for which c · √P · max_k (‖h_d,k‖ + Σ_n ‖C[k, n]‖) = 1.

    The sum mean squared error compares EW with 1, so it depends on the channel's units. With the
    channel multiplied by c and the noise power by c², it does not, and no rate changes.
    """
    if channel.G is not None and channel.h_r is not None:
        per_element = np.linalg.norm(channel.G, axis=-1, keepdims=True)
        reflected = (np.abs(channel.h_r) * per_element).sum(axis=-2)
    else:
        reflected = np.linalg.norm(channel.cascaded(), axis=-1).sum(axis=-1)
    reach = float((np.linalg.norm(channel.h_d, axis=-2) + reflected).max())
    return 1 / (tx_power**0.5 * reach) if reach > 0 else 1.0


def scaled(channel: Channel, c: float) -> Channel:
    """Return the channel whose E is `c` times that of `channel`, in the same form."""
    if channel.G is None:
        return Channel.unchecked(None, None, c * channel.cascaded(), c * channel.h_d)
    return Channel.unchecked(c * channel.G, channel.h_r, None, c * channel.h_d)
