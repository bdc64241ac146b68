"""The channel laid out for SIMD, and the two products that run over all its elements.

    E[s, k, m] = direct[s, k, m] + Σ_n relay[s, k, n] · phi[n] · feed[s, f, m, n]

    feed    (S, F, M, 2, N)   G, with F = 1 and f = 0; or the cascade, with F = K and f = k
    relay   (S, K, 2, N)      the conjugate of h_r; or ones, for a cascade
    direct  (S, K, M)         h_dᴴ
    spans   (S, K, 2)         the first element that reaches user k, and one past the last

The axis of length 2 holds the real and the imaginary part, so every inner loop runs along the
elements over plain floats. Nothing outside a user's span is written or read: with several
surfaces, each user often sees one.
"""

import math

import numpy as np

from risd.jit import (
    Complex1,
    Complex3,
    Given3,
    Given4,
    Real1,
    Real4,
    Real5,
    Unsigned3,
    add_rows,
    helper,
    kernel,
    mix_planes,
)
from risd.model import Complex, Real

#: Elements transposed at a time, few enough to stay in the first-level cache.
_BLOCK = 128
#: When more than this share of the elements change, picking them out saves nothing.
_MANY = 0.4


@helper
def _split(link: Complex, planes: Real, power: Real) -> None:
    """Copy `link` (N, M) into `planes` (M, 2, N), and each row's squared norm into `power`."""
    N, M = link.shape
    for n in range(N):
        power[n] = 0
    for block in range(0, N, _BLOCK):
        lo, hi = np.uint64(block), np.uint64(min(block + _BLOCK, N))
        for m in range(M):
            for i in range(lo, hi):
                planes[m, 0, i], planes[m, 1, i] = link[i, m].real, link[i, m].imag
        for m in range(M):
            for i in range(lo, hi):
                power[i] += planes[m, 0, i] ** 2 + planes[m, 1, i] ** 2


@helper
def _span(link: Complex | Real, k: int) -> tuple[int, int]:
    """Return the first row in which column k is not 0, and one past the last."""
    N = len(link)
    lo = hi = 0
    for n in range(N):
        if abs(link[n, k].real) + abs(link[n, k].imag) != 0:
            lo = n
            break
    for n in range(N):
        x = link[np.uint64(N - 1 - n), k]
        if abs(x.real) + abs(x.imag) != 0:
            hi = N - n
            break
    return lo, hi


@kernel
def pack(
    first: Given4, second: Given3, h_d: Given3
) -> tuple[Real5, Real4, Complex3, Unsigned3, Real1, float]:
    """Lay a channel out, and scale it so that no user can receive an amplitude above 1.

    Args:
        first: G (S, 1, N, M), or the cascade C (S, K, N, M).
        second: h_r (S, N, K), or an empty array with a cascade.
        h_d: (S, M, K).

    Returns:
        feed, relay, direct and spans; each element's power Σ_sk ‖C[s, k, n]‖² (N,); and the
        amplitude max_sk (‖h_d[s, :, k]‖ + Σ_n ‖C[s, k, n]‖) by which the channel was divided.
    """
    S, F, N, M = first.shape
    K = h_d.shape[2]
    factored = second.size > 0
    feed, relay = np.empty((S, F, M, 2, N)), np.empty((S, K, 2, N))
    direct, spans = np.empty((S, K, M), np.complex128), np.empty((S, K, 2), np.uint64)
    element_power, fed = np.zeros(N), np.empty(N)
    peak = 0.0
    for s in range(S):
        for k in range(K):
            if k < F:
                _split(first[s, k], feed[s, k], fed)
            lo, hi = _span(second[s], k) if factored else _span(fed[:, None], 0)
            spans[s, k, 0], spans[s, k, 1] = lo, hi
            for i in range(spans[s, k, 0], spans[s, k, 1]):
                x = second[s, i, k] if factored else 1 + 0j
                relay[s, k, 0, i], relay[s, k, 1, i] = x.real, -x.imag

            total = 0.0
            for m in range(M):
                x = h_d[s, m, k]
                total += x.real * x.real + x.imag * x.imag
            total = math.sqrt(total)
            for i in range(spans[s, k, 0], spans[s, k, 1]):
                a, b = relay[s, k, 0, i], relay[s, k, 1, i]
                power = (a * a + b * b) * fed[i]
                element_power[i] += power
                total += math.sqrt(power)
            if total > peak or total != total:
                peak = total

    # Below this, squares have lost their precision, and the channel counts as zero.
    if peak < 1e-150:
        peak = 1.0
    scale = 1 / peak
    for s in range(S):
        for k in range(K):
            for m in range(M):
                direct[s, k, m] = h_d[s, m, k].conjugate() * scale
            for i in range(spans[s, k, 0], spans[s, k, 1]):
                relay[s, k, 0, i] *= scale
                relay[s, k, 1, i] *= scale
    for n in range(N):
        element_power[n] *= scale * scale
    return feed, relay, direct, spans, element_power, peak


@kernel
def effective(
    feed: Real5, relay: Real4, direct: Complex3, spans: Unsigned3, phi: Complex1
) -> Complex3:
    """Return E (S, K, M) for the reflection coefficients `phi` (N,)."""
    S, K, M = direct.shape
    E = np.empty((S, K, M), np.complex128)
    path = np.empty((2, len(phi)))
    for s in range(S):
        for k in range(K):
            f = k if feed.shape[1] > 1 else 0
            lo, hi = spans[s, k, 0], spans[s, k, 1]
            for n in range(lo, hi):
                x = complex(relay[s, k, 0, n], relay[s, k, 1, n]) * phi[n]
                path[0, n], path[1, n] = x.real, x.imag
            # Two antennas at a time share the loads of `path`. An odd one out is done twice.
            for m in range(0, M, 2):
                twin = min(m + 1, M - 1)
                re = im = twin_re = twin_im = 0.0
                for n in range(lo, hi):
                    a, b = path[0, n], path[1, n]
                    re = re + a * feed[s, f, m, 0, n] - b * feed[s, f, m, 1, n]
                    im = im + a * feed[s, f, m, 1, n] + b * feed[s, f, m, 0, n]
                    twin_re = twin_re + a * feed[s, f, twin, 0, n] - b * feed[s, f, twin, 1, n]
                    twin_im = twin_im + a * feed[s, f, twin, 1, n] + b * feed[s, f, twin, 0, n]
                E[s, k, m] = direct[s, k, m] + complex(re, im)
                E[s, k, twin] = direct[s, k, twin] + complex(twin_re, twin_im)
    return E


@helper
def moved(
    feed: Real5, relay: Real4, spans: Unsigned3, E: Complex3, old: Complex1, new: Complex1
) -> Complex3:
    """Turn the E of the coefficients `old` into that of `new`, by the elements that differ."""
    S, K, M = E.shape
    N = len(new)
    # `before[n]` counts the elements below n that differ.
    movers, before, count = np.empty(N + 1, np.uint64), np.empty(N + 1, np.int64), 0
    change = np.empty(N, np.complex128)
    for n in range(N):
        change[n] = step = new[n] - old[n]
        before[n], movers[np.uint64(count)] = count, n
        count += abs(step.real) + abs(step.imag) != 0
    before[N] = count
    if count > _MANY * N:
        return effective(feed, relay, E, spans, change)

    found = E.copy()
    fed, paths = np.empty((count, M), np.complex128), np.empty((K, count), np.complex128)
    for s in range(S):
        rows = found[s]
        for k in range(K):
            lo, hi = before[spans[s, k, 0]], before[spans[s, k, 1]]
            for c in range(count if k < feed.shape[1] else 0):
                n = movers[c]
                for m in range(M):
                    fed[c, m] = complex(feed[s, k, m, 0, n], feed[s, k, m, 1, n])
            for i in range(np.uint64(lo), np.uint64(hi)):
                n = movers[i]
                paths[k, i] = complex(relay[s, k, 0, n], relay[s, k, 1, n]) * change[n]
            add_rows(rows, paths, fed, k, (lo, hi), (0, M), 1.0)
    return found


@kernel
def gradient(feed: Real5, relay: Real4, spans: Unsigned3, Z: Complex3) -> Complex1:
    """Turn a gradient in E into one in the coefficients, by the chain rule.

    If an objective changes by Re Σ Z · dE, with Z (S, K, M), then it changes by Re Σ g · dphi.
    Return that g (N,).
    """
    S, K, M = Z.shape
    N = relay.shape[3]
    total, beam, z = np.zeros((2, N)), np.empty((2, N)), np.empty(2 * M, np.complex128)
    for s in range(S):
        for k in range(K):
            lo, hi = spans[s, k, 0], spans[s, k, 1]
            matters = False
            for m in range(M):
                # The factors of an antenna's real plane and of its imaginary one.
                z[2 * m], z[2 * m + 1] = Z[s, k, m], complex(-Z[s, k, m].imag, Z[s, k, m].real)
                matters |= Z[s, k, m] != 0
            if not matters:
                continue
            f = k if feed.shape[1] > 1 else 0
            mix_planes(beam, z, feed[s, f], int(np.int64(lo)), int(np.int64(hi)))
            for n in range(lo, hi):
                a, b, x, y = relay[s, k, 0, n], relay[s, k, 1, n], beam[0, n], beam[1, n]
                total[0, n] += a * x - b * y
                total[1, n] += a * y + b * x
    g = np.empty(N, np.complex128)
    for n in range(N):
        g[n] = complex(total[0, n], total[1, n])
    return g
