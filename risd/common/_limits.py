"""The largest input that risd takes from the wire or from a file."""

MAX_ELEMENTS = 16_384
MAX_USERS = 1_024
MAX_ANTENNAS = 256
MAX_SUBCARRIERS = 4_096
#: Complex numbers in one channel, once every user's report is merged into it (512 MiB).
MAX_CHANNEL_ENTRIES = 1 << 25
