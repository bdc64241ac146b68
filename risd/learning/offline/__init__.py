"""The fit of a log whose patterns somebody else chose."""
