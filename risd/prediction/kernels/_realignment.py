"""Joint maximum-likelihood estimation of the newest reports' phases, gains and delays.

Each report's offsets are first estimated against the reports before it. Left at that, the errors
of those estimates accumulate and widen the spectrum. So each new report is followed by one
Gauss-Newton step on Σ yᴴ R⁻¹ y, over the entries y of both links.

A small step θ multiplies a report by 1 + a·θ·xᵒ at the subcarrier position x. The phase has a = j
and the order o = 0, the log gain a = 1 and o = 0, and the delay a = −j and o = 1. So the gradient
and the curvature are sums of Qᵒ[i, j] = R⁻¹[i, j] · Σ xᵒ y_i* y_j.
"""

import cmath
import math

import numpy as np

from risd.jit import helper
from risd.model import Complex, Real
from risd.prediction.kernels._covariance import inverse_row
from risd.prediction.kernels._gain_and_delay import delay_entries
from risd.prediction.kernels._offsets import delay_ramp
from risd.prediction.kernels._state import DEPTH, Links, Record, power, row

_PHASE, _GAIN, _DELAY = range(3)
#: How many of the newest reports have their offsets estimated again.
_WINDOW = 12
#: With delays, the products change at each step. They are then taken over so many entries.
_SAMPLE = 128
#: The weight of a prior that keeps the gains from drifting, against that of the likelihood.
_LEVEL_PRIOR = 0.1
#: From this share of noise on, errors of the phase grow slowly, and fewer reports have a step.
_NOISY = 2e-3


@helper
def _extend_products(links: Links, slot: int) -> None:
    """Work out the newest report's products, or all of them if the last report's were not."""
    track, history = links.tracks[slot], links.history[slot]
    is_complete, track.products_age = 0 < track.products_age == track.age - 1, track.age
    for i in range(track.count - 1 if is_complete else 0, track.count):
        a = row(track, len(history), i)
        for j in range(i + 1):
            b, re, im = row(track, len(history), j), 0.0, 0.0
            for e in range(np.uint64(track.low), np.uint64(track.high)):
                w, x = np.float64(history[a, 0, e]), np.float64(history[a, 1, e])
                y, z = np.float64(history[b, 0, e]), np.float64(history[b, 1, e])
                re, im = re + w * y + x * z, im + w * z - x * y
            track.products[a, b] = complex(re, im)


@helper
def _moments(links: Links, slot: int, positions: Real) -> Complex:
    """Work out all products anew, and return those of orders 1 and 2 (2, count, count)."""
    track, history = links.tracks[slot], links.history[slot]
    n, span, width = track.count, track.high - track.low, history.shape[2] // len(positions)
    m, middle = min(span, _SAMPLE), (positions[0] + positions[-1]) / 2
    X, x, found = np.empty((n, 2, m)), np.empty(m), np.empty((2, n, n), np.complex128)
    for e in range(m):
        # The second term keeps an even stride from meeting only some of the antennas.
        entry = track.low + e * span // m + e * 7 % (span // m)
        x[e] = 2 * math.pi * (positions[entry // width] - middle)
        for i in range(n):
            for part in range(2):
                X[i, part, e] = history[row(track, len(history), i), part, entry]
    for i in range(n):
        for j in range(i + 1):
            a = b = c = d = f = g = 0.0
            for e in range(m):
                re = X[i, 0, e] * X[j, 0, e] + X[i, 1, e] * X[j, 1, e]
                im = X[i, 0, e] * X[j, 1, e] - X[i, 1, e] * X[j, 0, e]
                a, b, c, d = a + re, b + im, c + x[e] * re, d + x[e] * im
                f, g = f + x[e] * x[e] * re, g + x[e] * x[e] * im
            track.products[row(track, len(history), i), row(track, len(history), j)] = complex(a, b)
            found[0, i, j], found[1, i, j] = complex(c, d), complex(f, g)
    return found


@helper
def _add_link(
    user: Record, links: Links, slot: int, positions: Real, Q: Complex, sums: Complex, prior: Real
) -> None:
    """Add a link's lower triangles Q (orders, n, n) and row sums (orders, n) of the newest reports.

    For the gains, also add the terms (2, n) of the Jacobian and the prior: gradient and curvature.
    """
    track, depth, n = links.tracks[slot], links.history.shape[1], Q.shape[1]
    has_gain, has_delay = user.gain_jitter.is_present, user.delay_jitter.is_present
    moments = _moments(links, slot, positions) if has_delay else Q
    factors = np.empty(2 * DEPTH, np.complex128)
    inverse, first, misfit = np.empty((2, DEPTH)), n - track.count, 0.0
    for i in range(0 if has_gain else max(-first, 0), track.count):
        inverse_row(track, i, factors, inverse)
        a, turn = row(track, depth, i), track.turns[i].conjugate()
        for order in range(3 if has_delay else 1):
            total = 0j
            for j in range(i + 1):
                term = (
                    moments[order - 1, i, j] if order else track.products[a, row(track, depth, j)]
                )
                term *= complex(inverse[0, j], inverse[1, j]) * track.turns[j]
                total += term
                if first + j >= 0:
                    term *= turn
                    Q[order, first + i, first + j] += term
                    if j < i:
                        sums[order, first + j] += term.conjugate()
            if first + i >= 0:
                sums[order, first + i] += total * turn
            if order == 0:
                misfit += (
                    2 * (total * turn).real
                    - power(turn) * inverse[0, i] * track.products[a, a].real
                )

    # The mean misfit stands for the number of entries, so that a wrong noise biases no gain.
    misfit /= max(track.count, 1)
    entries = min(track.high - track.low, _SAMPLE) if has_delay else track.high - track.low
    for i in range(max(-first, 0), track.count if has_gain and entries else 0):
        a = row(track, depth, i)
        level = power(track.turns[i]) * track.products[a, a].real / entries
        prior[0, first + i] += misfit * (_LEVEL_PRIOR * math.log(level + 1e-30) / 2 - 1)
        prior[1, first + i] += misfit * (_LEVEL_PRIOR + 1)


@helper
def _solve(A: Real, x: Real) -> None:
    """Replace x by A⁻¹x by Cholesky's method, given the lower triangle of A, which is lost."""
    n = len(x)
    for i in range(n):
        for j in range(i + 1):
            total = A[i, j]
            for k in range(j):
                total -= A[i, k] * A[j, k]
            A[i, j] = total * A[j, j] if j < i else 1 / math.sqrt(max(total, 1e-13 * A[i, i]))
        for k in range(i):
            x[i] -= A[i, k] * x[k]
        x[i] *= A[i, i]
    for i in range(n - 1, -1, -1):
        x[i] *= A[i, i]
        for k in range(i):
            x[k] -= A[i, k] * x[i]


@helper
def _steps(user: Record, Q: Complex, sums: Complex, prior: Real) -> Real:
    """Return the Gauss-Newton steps (3, 1 + n) of phase, log gain and delay, after a zero."""
    n, factors = Q.shape[1], (1j, 1 + 0j, -1j)
    is_sought = user.has_random_phase, user.gain_jitter.is_present, user.delay_jitter.is_present
    kinds, count = np.empty(3, np.int64), 0
    for kind in range(3):
        kinds[count] = kind
        count += is_sought[kind]
    curvature, x = np.empty((count * n, count * n)), np.empty(count * n)
    for p in range(count):
        a, order = factors[kinds[p]].conjugate(), int(kinds[p] == _DELAY)
        for i in range(n):
            x[p * n + i] = -(a * sums[order, i]).real
            for q in range(p + 1):
                both, o = a * factors[kinds[q]], order + (kinds[q] == _DELAY)
                for j in range(n if q < p else i + 1):
                    term = Q[o, i, j] if j <= i else Q[o, j, i].conjugate()
                    curvature[p * n + i, q * n + j] = (both * term).real
            if kinds[p] == _GAIN:
                x[p * n + i] -= prior[0, i]
                curvature[p * n + i, p * n + i] += prior[1, i]
    _solve(curvature, x)
    steps = np.zeros((3, n + 1))
    for p in range(count):
        for i in range(n):
            # A singular system, as of links with no power, gives no step.
            steps[kinds[p], i + 1] = x[p * n + i] if abs(x[p * n + i]) < math.pi else 0.0
    return steps


@helper
def realign(user: Record, links: tuple[Links, Links], slot: int, positions: Real) -> float:
    """Take one step, and return the further gain that it found in the newest report."""
    count = max(links[0].tracks[slot].count, links[1].tracks[slot].count)
    n, orders = min(count, _WINDOW), 3 if user.delay_jitter.is_present else 1
    for link in range(2 if orders == 1 else 0):
        _extend_products(links[link], slot)
    first, second = links[0].tracks[slot], links[1].tracks[slot]
    noise = min(first.noise / (first.power + 1e-30), second.noise / (second.power + 1e-30))
    apart = 1 if not noise > _NOISY else 2 if noise < 2 * _NOISY else 4
    is_phase_only = orders == 1 and not user.gain_jitter.is_present
    if is_phase_only and count > _WINDOW and (user.reports + first.stagger) % apart:
        return 1.0
    Q, sums = np.zeros((orders, n, n), np.complex128), np.zeros((orders, n), np.complex128)
    prior = np.zeros((2, n))
    for link in range(2):
        _add_link(user, links[link], slot, positions, Q, sums, prior)
    steps = _steps(user, Q, sums, prior)

    # The newest report keeps its phase and its delay, so all the others take up those steps.
    for link in range(2):
        track, history = links[link].tracks[slot], links[link].history[slot]
        turn, ramp = 1 + 0j, np.empty(0, np.complex128)
        for back in range(track.count):
            if back <= n:
                i = n - back
                turn = cmath.rect(math.exp(steps[_GAIN, i]), steps[_PHASE, i] - steps[_PHASE, n])
                if orders > 1:
                    ramp = delay_ramp(positions, steps[_DELAY, i] - steps[_DELAY, n])
            track.turns[track.count - 1 - back] *= turn
            if orders > 1:
                delay_entries(history[row(track, len(history), track.count - 1 - back)], ramp)
    return math.exp(-steps[_GAIN, -1])
