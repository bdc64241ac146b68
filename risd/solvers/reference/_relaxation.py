"""Semidefinite relaxation with Gaussian randomisation."""

import warnings

import numpy as np

from risd.common import InputError, SolverError
from risd.model import Complex

#: A program of this size takes hours, and its memory grows faster than the square.
MAX_SIZE = 512
_CANDIDATES = 1000


def relax(R: Complex, accuracy: float = 1e-4) -> Complex:
    """Minimise tr(RV) over V ⪰ 0 with diag(V) ≤ 1 and a last diagonal entry of 1.

    This relaxes vᴴRv, with R Hermitian, over v = (x, 1) with |x_n| ≤ 1.
    """
    if len(R) == 1:
        return np.ones((1, 1), np.complex128)
    if len(R) > MAX_SIZE + 1:
        raise InputError(
            f"a semidefinite relaxation takes at most {MAX_SIZE} elements, not {len(R) - 1}: "
            "use lo-risma"
        )
    # Importing cvxpy takes a second, which no other solver should have to wait for.
    import cvxpy as cp
    from cvxpy.atoms.affine.diag import diag
    from cvxpy.atoms.affine.real import real

    # The corner only adds a constant, and SCS measures its accuracy against the largest entry.
    R = R.copy()
    R[-1, -1] = 0
    R /= np.abs(R).max() or 1
    V = cp.Variable(R.shape, hermitian=True)
    diagonal = real(diag(V))
    program = cp.Problem(
        cp.Minimize(real(V.flatten("C") @ R.conj().ravel())),
        [V >> 0, diagonal[:-1] <= 1, diagonal[-1] == 1],
    )
    try:
        with warnings.catch_warnings():
            # An inaccurate answer is still a fair covariance, and each candidate is scored exactly.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            program.solve(solver=cp.SCS, eps=accuracy)  # type: ignore[no-untyped-call]
    except cp.SolverError as error:
        raise _failure(str(error)) from error
    if V.value is None or not np.isfinite(V.value).all():
        raise _failure(f"its status is {program.status}")
    return np.asarray(V.value, dtype=np.complex128)


def randomise(V: Complex, rng: np.random.Generator) -> Complex:
    """Draw candidates for x, one in each row, from CN(0, V).

    Each is turned so that its last entry is positive. That must come before quantising, since the
    turn would take quantised values off the alphabet.
    """
    powers, directions = np.linalg.eigh(V)
    white = rng.standard_normal((_CANDIDATES, 2 * len(V))).view(np.complex128)
    v = white @ (directions * np.sqrt(np.maximum(powers, 0) / 2)).T
    return np.asarray(v[:, :-1] * np.exp(-1j * np.angle(v[:, -1:])))


def gram(A: Complex, b: Complex) -> Complex:
    """Return R such that vᴴRv = ‖Ax + b‖² for v = (x, 1)."""
    Ab = np.column_stack([A, b])
    return Ab.conj().T @ Ab


def _failure(cause: str) -> SolverError:
    return SolverError(
        f"the semidefinite solver SCS found no answer ({cause}); lo-risma needs no such solver"
    )
