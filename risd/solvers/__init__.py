"""The solvers behind `risd.solve`, and their compiled kernels."""
