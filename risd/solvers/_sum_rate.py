"""Maximise the weighted sum rate."""

from risd.model._rates import user_rates
from risd.solvers._baselines import weighted_mmse
from risd.solvers._lo_risma import lo_risma
from risd.solvers._problem import Problem, Solution


def sum_rate(problem: Problem) -> Solution:
    found = lo_risma(problem)
    E = problem.channel.effective(found.phi)
    found.W = weighted_mmse(problem, E)
    found.rates = user_rates(E, found.W, problem.noise)
    return found
