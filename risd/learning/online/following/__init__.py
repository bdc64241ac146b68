"""Keeping a beam on each moving receiver, from its power alone."""
