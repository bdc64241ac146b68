"""The compiled steps of the loop solvers. Importing a module here compiles or loads its kernels.

Kernels check neither bounds nor NaN. Each takes a leading axis of S subcarriers, 1 for a
narrowband channel, and works in units where the transmit power is 1.
"""
