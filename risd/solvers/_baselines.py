"""What the base station achieves with no surface, by precoders in closed form."""

import numpy as np

from risd.model import (
    Complex,
    mrt_precoder,
    regularised_zf_precoder,
    user_rates,
    zero_forcing_precoder,
)
from risd.solvers._problem import Precoder, Problem, Solution


def mrt(problem: Problem) -> Solution:
    return switched_off(problem, precode_mrt)


def zf(problem: Problem) -> Solution:
    return switched_off(problem, precode_zf)


def mmse(problem: Problem) -> Solution:
    return switched_off(problem, precode_mmse)


def precode_mrt(problem: Problem, phi: Complex) -> Solution:
    E = _effective(problem, phi)
    return _solution(problem, phi, E, mrt_precoder(E, problem.tx_power))


def precode_zf(problem: Problem, phi: Complex) -> Solution:
    E = _effective(problem, phi)
    return _solution(problem, phi, E, zero_forcing_precoder(E, problem.tx_power))


def precode_mmse(problem: Problem, phi: Complex) -> Solution:
    E = _effective(problem, phi)
    return _solution(problem, phi, E, regularised_zf_precoder(E, problem.tx_power, problem.noise))


def switched_off(problem: Problem, precode: Precoder) -> Solution:
    """Precode for the direct link alone. There are states only if every element has an "off"."""
    aperture = problem.aperture
    found = precode(problem, np.zeros(aperture.elements, dtype=np.complex128))
    off = [alphabet.off_state for alphabet in aperture.alphabets]
    found.states = None if None in off else np.array(off, dtype=np.int16)[aperture.table_of]
    found.trail = None
    return found


def _effective(problem: Problem, phi: Complex) -> Complex:
    return problem.channel.effective(phi) if phi.any() else problem.channel.h_d.conj().mT


def _solution(problem: Problem, phi: Complex, E: Complex, W: Complex) -> Solution:
    return Solution(None, phi, W, user_rates(E, W, problem.noise))
