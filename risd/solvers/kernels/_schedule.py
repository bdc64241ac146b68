"""Greedy user selection and iterative water-filling, in the dual uplink of `_uplink`."""

import math

import numpy as np

from risd.jit import Complex2, Complex3, Real1, Real2, adjoint, helper, kernel, power, product
from risd.solvers.kernels._algebra import quick_log, rows_of
from risd.solvers.kernels._uplink import Uplink, beams, errors, uplink

#: A change must promise this share of the weighted rate to be worth trying.
_MIN_GAIN = 1e-5


@helper
def _water_fill(up: Uplink, A: Complex2, q: Real1, weights: Real1, trial: Real1) -> float:
    """Write new powers for the served users into `trial`, and return the gain to first order.

    This is water-filling in which user k also pays a price for the interference that it causes:
    q_k = max(0, weights[k] / (ν + price_k) − q_k / SINR_k), with ν such that Σq = 1.
    """
    n = len(up.served)
    price, floor = np.zeros(n), np.empty(n)
    level = 0.0
    for i, k in enumerate(up.served):
        for j, other in enumerate(up.served):
            if j != i:
                price[i] += weights[other] * (1 + up.sinr[j]) * power(A[i, j]) / q[k]
        floor[i] = q[k] / (up.sinr[i] + 1e-300)
        # At this level the user alone would take all the power, so ν is no lower.
        level = max(level, weights[k] / (1 + floor[i]) - price[i])

    # The total is convex and falls with ν, so Newton's method climbs to it without overshoot.
    total = 0.0
    for _ in range(30):
        total = slope = 0.0
        for i, k in enumerate(up.served):
            height = weights[k] / (level + price[i] + 1e-300)
            trial[k] = max(0.0, height - floor[i])
            total += trial[k]
            slope += height * height / weights[k] if trial[k] > 0 else 0.0
        if total < 1 + 1e-6:
            break
        level += (total - 1) / slope
    if not 0 < total < np.inf:
        return 0.0
    gain = 0.0
    for i, k in enumerate(up.served):
        trial[k] /= total
        gain += (weights[k] / (q[k] + floor[i]) - price[i]) * (trial[k] - q[k])
    return gain


@helper
def _change_one_user(
    up: Uplink, A: Complex2, E: Complex2, q: Real1, weights: Real1, noise: Real1, trial: Real1
) -> float:
    """Write into `trial` the best way to drop, add or swap one user, and return the predicted gain.

    Each candidate changes A by a term of rank one or two, so none needs a new inverse.
    """
    (K, M), n = E.shape, len(up.served)
    best, leaves, joins, joins_with = 0.0, -1, -1, 0.0

    # Scaling all powers by 1 + x changes the value by about `demand` · ln(1 + x).
    demand = 0.0
    for i, k in enumerate(up.served):
        demand += weights[k] * up.sinr[i] / (1 + up.sinr[i])

    # Real and imaginary parts lie apart, so that the loops over j run in SIMD lanes.
    w, inverse, without = np.empty(n), np.empty(n), np.empty(n)
    y, y_power, columns = np.empty((2, n)), np.empty(n), np.empty((n, 2, n))
    for i, k in enumerate(up.served):
        w[i], inverse[i] = weights[k], 1 / A[i, i].real
        for j in range(n):
            columns[i, 0, j], columns[i, 1, j] = A[i, j].real, -A[i, j].imag

    for i, k in enumerate(up.served):
        change, w[i] = -weights[k] * math.log1p(up.sinr[i]), 0.0
        for j in range(n):
            overlap = (columns[i, 0, j] ** 2 + columns[i, 1, j] ** 2) * inverse[i] * inverse[j]
            change -= w[j] * quick_log(max(1 - overlap, 1e-16))
        without[i], w[i] = change, weights[k]
        freed = (demand - weights[k] * up.sinr[i] / (1 + up.sinr[i])) * -math.log1p(-q[k])
        if q[k] < 1 and without[i] + freed > best:
            best, leaves = without[i] + freed, k

    waiting, count = np.empty(K, np.int64), 0
    for k in range(K):
        if not (q[k] > 0 or weights[k] == 0):
            waiting[count], count = k, count + 1
    outside = rows_of(E, waiting[:count])
    along, heard = product(outside, adjoint(up.B)), product(outside, adjoint(beams(up)))
    for c in range(count):
        # With power p, the newcomer has SINR = p · gain, and adds p y yᴴ / (1 + SINR) to A.
        new, gain, scale = waiting[c], 0.0, 1 / math.sqrt(noise[waiting[c]])
        for m in range(M):
            gain += power(outside[c, m])
        for j in range(n):
            x = heard[c, j]
            y[0, j], y[1, j] = scale * x.real, -scale * x.imag
            y_power[j] = power(x) / noise[new]
            gain -= along[c, j].real * x.real + along[c, j].imag * x.imag
        gain = max(gain / noise[new], 0.0)

        p = 1.0 if n == 0 else min(1.0, weights[new] / demand - 1 / gain)
        for _ in range(2 if n < M and p > 0 else 0):
            sinr = p * gain
            change = weights[new] * math.log1p(sinr)
            if n > 0:
                change -= (demand + weights[new] * sinr / (1 + sinr)) * math.log1p(p)
            rank_one = p / (1 + sinr)
            for j in range(n if change > best else 0):
                change -= w[j] * quick_log(1 + rank_one * y_power[j] * inverse[j])
            if change > best:
                best, leaves, joins, joins_with = change, -1, new, p
            p /= 4

        for i, k in enumerate(up.served):
            p = q[k]
            own = weights[new] * math.log1p(p * (gain + y_power[i] * inverse[i]))
            # The newcomer can only hurt those who stay, so this bound spares most of the work.
            if own + without[i] <= best:
                continue
            change, rank_one = own - weights[k] * math.log1p(up.sinr[i]), p / (1 + p * gain)
            pivot = 1 / (A[i, i].real + rank_one * y_power[i])
            a, b, w[i] = rank_one * y[0, i], rank_one * y[1, i], 0.0
            for j in range(n):
                re = columns[i, 0, j] + a * y[0, j] + b * y[1, j]
                im = columns[i, 1, j] + a * y[1, j] - b * y[0, j]
                growth = (rank_one * y_power[j] - (re * re + im * im) * pivot) * inverse[j]
                change -= w[j] * quick_log(max(1 + growth, 1e-16))
            w[i] = weights[k]
            if change > best:
                best, leaves, joins, joins_with = change, k, new, p

    total = 0.0
    for k in range(K):
        trial[k] = joins_with if k == joins else 0.0 if k == leaves else q[k]
        total += trial[k]
    for k in range(K):
        trial[k] /= total
    return best


@kernel
def schedule(
    E: Complex3, q: Real2, weights: Real1, noise: Real1, rounds: int
) -> tuple[Real2, float, bool]:
    """Improve the uplink powers q (S, K), which may be all 0, for E (S, K, M).

    A round shares the power out anew and then changes one user. A change is kept only if the
    weighted rate rises. Return the new powers, their `weighted_rate`, and whether further rounds
    would change nothing.
    """
    S, K, _ = E.shape
    found, trial = np.empty((S, K)), np.empty(K)
    value, settled = 0.0, True
    for s in range(S):
        shares, total = found[s], 1e-300
        for k in range(K):
            shares[k] = q[s, k] if weights[k] > 0 else 0.0
            total += shares[k]
        for k in range(K):
            shares[k] /= total
        up = uplink(E[s], shares, weights, noise)
        A, failures = errors(up), 0
        for turn in range(2 * rounds):
            for k in range(K):
                trial[k] = 0
            if turn % 2:
                promised, tries = _change_one_user(up, A, E[s], shares, weights, noise, trial), 1
            else:
                promised, tries = _water_fill(up, A, shares, weights, trial), 3
            failures += 1
            for _ in range(tries if promised > _MIN_GAIN * up.value else 0):
                tried = uplink(E[s], trial, weights, noise)
                if tried.value > up.value:
                    up, A, failures = tried, errors(tried), 0
                    for k in range(K):
                        shares[k] = trial[k]
                    break
                for k in range(K):
                    trial[k] = (trial[k] + shares[k]) / 2
            if failures == 2:
                break
        settled &= failures == 2
        value += up.value
    return found, value, settled
