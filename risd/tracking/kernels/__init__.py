"""The compiled steps of the tracker. Importing a module here compiles or loads its kernels.

`_state` states the model of one user's channel. `_update` conditions it on a report, `_weights` and
`_refine` fit its parameters, and `_search` looks for paths that it lacks. `_forecast` gives its
mean and variance, and `_probe` changes a pattern so that the next report tells more. No kernel
checks bounds.
"""
