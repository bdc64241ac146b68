"""Which array of a file is which link, and which of its axes is which."""
