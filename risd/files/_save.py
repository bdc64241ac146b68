"""risd's own channel file: an .npz with the names and axes of `Channel`, draw first."""

from pathlib import Path

import numpy as np

from risd.common import replacing
from risd.model import Channel

#: The variable that gives the version of a file that risd wrote, and its value today.
FORMAT_KEY = "risd_format"
FORMAT_VERSION = 1
#: The same for the output of `risd fit`.
FIT_KEY, FIT_VERSION = "risd_fit", 1


def save_channel(path: Path, channel: Channel) -> None:
    """Replace `path` with a set of one draw, which `risd.load_channels` reads with no option."""
    links = {"G": channel.G, "h_r": channel.h_r, "cascade": channel.cascade, "h_d": channel.h_d}
    # Without the draw axis, a wideband channel's subcarriers would be read back as draws.
    arrays = {name: link[None] for name, link in links.items() if link is not None}
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays, **{FORMAT_KEY: FORMAT_VERSION})  # type: ignore[arg-type]
