"""Recordings of a daemon's work: their format, their writer, and replay."""
