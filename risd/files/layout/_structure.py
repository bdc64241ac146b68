"""What the values of a cascade prove about its axes.

In cascade[k, n, m] = conj(h_r[n, k]) G[n, m], the users × antennas matrix of each element has
rank one. That of the direct link has not. Estimation noise hides this, and then nothing is proved.
"""

import numpy as np

from risd.common import MAX_ANTENNAS, MAX_USERS
from risd.files._variable import Numbers, Variable

#: Only so many entries along each axis are looked at.
_SAMPLE = 32
# Bounds on the second singular value over the first. The lower one allows for single precision.
_RANK_ONE, _FULL_RANK = 1e-5, 1e-3


def is_stacked(variable: Variable) -> bool:
    """Whether a MATLAB array is the paper's (N + 1) × M matrix, a page for each user and draw."""
    shape = variable.shape
    if not variable.source.format.startswith("MATLAB") or not variable.is_complex:
        return False
    if len(shape) not in (3, 4) or 0 in shape or shape[1] > MAX_ANTENNAS or shape[2] > MAX_USERS:
        return False
    index = (slice(max(0, shape[0] - _SAMPLE), None), slice(_SAMPLE), slice(_SAMPLE), slice(1))
    values = variable.read(index[: len(shape)])
    return _ends_in_direct_link(values.reshape(values.shape[:3]))


def cascade_conflict(cascade: Numbers) -> str:
    """Say how the values of a supposed cascade (K, N, M) contradict that reading, or return ""."""
    corner = cascade[-_SAMPLE:, -_SAMPLE:, -_SAMPLE:]
    by_user, by_element, by_antenna = (np.moveaxis(corner, axis, 0) for axis in range(3))
    if min(corner.shape) < 2 or _all_rank_one(by_element):
        return ""
    if _ends_in_direct_link(by_element):
        return "its last element looks like the direct link of a stacked array"
    if _all_rank_one(by_user) or _all_rank_one(by_antenna):
        return "its elements seem to lie along another axis"
    return ""


def _ends_in_direct_link(matrices: Numbers) -> bool:
    if min(matrices.shape) < 2 or len(matrices) < 3 or not np.isfinite(matrices).all():
        return False
    first, second = np.linalg.svdvals(matrices[-1].astype(complex))[:2]
    return bool(second > _FULL_RANK * first) and _all_rank_one(matrices[:-1])


def _all_rank_one(matrices: Numbers) -> bool:
    values = np.linalg.svdvals(matrices.astype(complex))
    return bool(values.any() and (values[:, 1] <= _RANK_ONE * values[:, 0]).all())
