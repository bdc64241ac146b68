"""Learning a channel, or a good pattern, from measurements taken through the surfaces."""
