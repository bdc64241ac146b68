"""Learning a good pattern from readings of received power alone."""
