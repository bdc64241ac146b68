"""The paper's algorithms in plain NumPy and cvxpy, sharing no kernel with the loop solvers."""
