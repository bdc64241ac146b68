"""The compiled steps of the predictor. Importing a module here compiles or loads its kernels.

A track is the recent past of one link of one user. Its entries are taken to be draws of one
stationary Gaussian process, seen through white noise at the times of the reports. `_spectrum`
fits that process, `_forecast` gives its mean and variance at any time, and `_update` takes in a
report, once `_phase` and `_gain_and_delay` have removed its own offsets. No kernel reads one
user's state while it works on another's.
"""
