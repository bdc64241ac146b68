"""The radio world around a running daemon, and the demo built on it."""
