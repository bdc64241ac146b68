"""From reports or measurements to a channel, or to a good pattern. Nothing here does I/O."""
