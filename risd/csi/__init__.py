"""Channel state on the wire and in files."""
