"""One user: maximum-ratio transmission, with the surface from Problem P2 or P3.

Both minimise P‖E‖² − 2√P‖E‖. That falls as ‖E‖ grows only while √P‖E‖ ≤ 1, which the scaling of
the channel ensures, so its minimiser is also the pattern with the highest rate.
"""

from collections.abc import Iterator

import numpy as np

from risd.model import FREE, Complex, mrt_precoder, scaled, unit_scale
from risd.solvers._problem import Problem, Solution
from risd.solvers.reference._alternate import Iterate, settle
from risd.solvers.reference._patterns import Pattern, first_pattern, project
from risd.solvers.reference._relaxation import gram, randomise, relax
from risd.solvers.reference._step import SurfaceStep

#: √P‖E‖ stays under this. The objective is flat where that reaches 1, and steps there would crawl.
_HEADROOM = 0.05
_TOLERANCE = 1e-6


def single_ccp(problem: Problem) -> Solution:
    """Solve P2 by convex-concave steps, then project onto the alphabet."""
    found = settle(problem, _convex_concave(problem), _TOLERANCE)
    pattern = project(problem.aperture, found.phi, off=False)
    return _finish(problem, pattern, found.iterations)


def single_sdr(problem: Problem) -> Solution:
    """Relax P3, and keep the best of the random candidates once projected onto the alphabet."""
    rng = np.random.default_rng(problem.seed)
    phi = first_pattern(problem, rng).phi
    step = _gain(problem)
    A, b = step.least_squares(phi)
    drawn = randomise(relax(-gram(A, b)), rng)
    wanted = np.tile(phi, (len(drawn), 1))
    wanted[:, step.live] = np.exp(1j * np.angle(drawn))
    candidates = project(problem.aperture, wanted, off=False)
    gains = np.linalg.norm(candidates.phi[:, step.live] @ A.T + b, axis=1)
    return _finish(problem, candidates.pick(int(gains.argmax())), 1)


def _gain(problem: Problem) -> SurfaceStep:
    """Return the step whose objective is P‖E‖², in units that keep √P‖E‖ under the headroom."""
    c = _HEADROOM * unit_scale(problem.channel, problem.tx_power) * problem.tx_power**0.5
    identity = np.eye(problem.channel.antennas, dtype=np.complex128)
    free = problem.aperture.held == FREE
    return SurfaceStep(scaled(problem.channel, c), identity, np.zeros_like(identity[:1]), free)


def _convex_concave(problem: Problem) -> Iterator[Iterate]:
    """Replace the concave −2‖E‖ by its tangent −2 Re⟨E, T⟩, minimise, and repeat."""
    gain = _gain(problem)
    # Start in phase along the strongest beam. From a random start, the elements' common phase
    # takes hundreds of steps to line up with a weak direct path.
    paths = np.vstack([gain.channel.cascaded()[0] * gain.free[:, None], gain.channel.h_d.conj().T])
    along = paths @ np.linalg.svd(paths, full_matrices=False).Vh[0].conj()
    held = project(problem.aperture, along[:-1]).phi
    phi = np.where(gain.free, np.exp(1j * (np.angle(along[-1]) - np.angle(along[:-1]))), held)
    while True:
        E = gain.channel.effective(phi)
        step = SurfaceStep(gain.channel, gain.B, mrt_precoder(E, 1).conj().T, gain.free)
        yield Iterate(Pattern(phi), mrt_precoder(E, problem.tx_power), step.value(phi))
        phi = step.exact(phi)


def _finish(problem: Problem, pattern: Pattern, iterations: int) -> Solution:
    pattern = _switch_off_harmful(problem, pattern)
    W = mrt_precoder(problem.channel.effective(pattern.phi), problem.tx_power)
    return Iterate(pattern, W, 0).solution(problem, iterations)


def _switch_off_harmful(problem: Problem, pattern: Pattern) -> Pattern:
    """Binary activation. All on is best for exact phases, but a quantised one can weaken E."""
    aperture = problem.aperture
    if pattern.states is None:
        return pattern
    offs = [FREE if (off := each.off_state) is None else off for each in aperture.alphabets]
    off_states = np.array(offs, np.int16)[aperture.table_of]
    may_stop = (aperture.held == FREE) & (off_states != FREE)
    states = pattern.states.copy()
    parts: Complex = (pattern.phi * may_stop)[:, None] * problem.channel.cascaded()[0]
    E = problem.channel.effective(pattern.phi)[0]
    while (gains := np.vecdot(parts, parts - 2 * E).real).max() > 0:
        worst = gains.argmax()
        E -= parts[worst]
        parts[worst], states[worst] = 0, off_states[worst]
    return Pattern(aperture.phi(states), states)
