"""Checks of a board's firmware against PROTOCOL.md."""
