"""Codebooks, which list patterns, and logs, which give a reading for each pattern."""
