"""The compiled steps of the tracker. Importing a module here compiles or loads its kernels.

`_state` states the model of one user's channel. `_update` fits it to the reports, `_search` looks
for paths that it lacks, `_forecast` gives its mean and variance, and `_probe` changes a pattern so
that the next report tells more. No kernel checks bounds.
"""
