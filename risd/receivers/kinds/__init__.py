"""The kinds of receiver that come with risd, and the byte streams that two of them read."""
