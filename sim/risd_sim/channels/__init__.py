"""Random channel models."""
