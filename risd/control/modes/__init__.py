"""A class for each `control.mode`: what its messages mean, and which pattern should come next."""
