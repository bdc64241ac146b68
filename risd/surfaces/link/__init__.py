"""The port to a board, and how long its answers take."""
