"""Proportional fairness across intervals."""

from risd.solvers._problem import Problem, Solution
from risd.solvers._sum_rate import sum_rate


def fair(problem: Problem) -> Solution:
    return sum_rate(problem)
