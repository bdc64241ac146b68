"""Stored channels and results: reading them without guessing, and writing them safely."""
