"""A traced layout, and the file that holds it.

The file is an .npz with `risd_trace` (the format's version), `layout` (as JSON), `G` (N, M), and
the four arrays of `Paths`, whose leading axes are (1 + surfaces, points of all routes, paths).
"""

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from risd.common import InputError, printable, replacing
from risd.model import Complex
from risd_sim.raytrace._layout import Layout
from risd_sim.raytrace._paths import Paths, arrays

if TYPE_CHECKING:
    from risd_sim.raytrace._sionna import Tracer

#: `examples/scenes/street.toml`, traced.
STREET = Path(__file__).with_name("street.npz")

_FORMAT_KEY = "risd_trace"
_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Trace:
    """All that playing a layout needs.

    Attributes:
        G: (N, M) from the base station to the surfaces.
        paths: from the base station and from each surface, to the points of each route in turn.
    """

    layout: Layout
    G: Complex
    paths: Paths

    @classmethod
    def of(cls, tracer: "Tracer") -> Self:
        """Trace the links of the tracer's layout."""
        layout = tracer.layout
        station, *surfaces = arrays(layout)
        # Backwards, which gives the same gains: further targets cost far less than further sources.
        feeds = tracer.paths(layout.centres[1:], layout.centres[0] + station.offsets)
        G = [surface.response(feeds.pick(s)).sum(axis=1).T for s, surface in enumerate(surfaces)]
        points = np.concatenate(layout.route_points())
        return cls(layout, np.concatenate(G), tracer.paths(layout.centres, points))

    def save(self, path: Path) -> None:
        # Sionna's own precision is single.
        stored: dict[str, Any] = {
            name: array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)
            for name, array in ({"G": self.G} | self.paths._asdict()).items()
        }
        stored |= {_FORMAT_KEY: _FORMAT_VERSION, "layout": self.layout.model_dump_json()}
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, **stored)

    def doubts(self) -> list[str]:
        """Name the links that have no path at all, which mostly means a misplaced end."""
        layout, found = self.layout, []
        ends = np.cumsum([surface.rows * surface.columns for surface in layout.surface])
        for surface, feed in zip(layout.surface, np.split(self.G, ends[:-1]), strict=True):
            if not feed.any():
                found.append(
                    f"no path from the base station reaches the front of {surface.name}: "
                    "check its `facing`, and stand it a few centimetres off its wall"
                )
        heard = self.paths.gain.any(axis=(0, 2))
        ends = np.cumsum([len(points) for points in layout.route_points()])
        for k, along in enumerate(np.split(heard, ends[:-1])):
            if not along.all():
                found.append(
                    f"no path reaches user[{k}] on {1 - along.mean():.0%} of its route: "
                    "check that it is outside the walls, or raise tracing.rays"
                )
        return found


def load_trace(path: Path) -> Trace:
    """Read a file that `risd-sim trace` wrote. The bare name `street` is the one that risd has."""
    name = printable(str(path), 4096)
    try:
        source = STREET if path == Path("street") else path
        with source.open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
            return _read(stored)
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{name} {error}") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{name} is damaged, or is no trace: `risd-sim trace` makes one from a layout file"
        ) from None


def _read(stored: "np.lib.npyio.NpzFile[Any]") -> Trace:
    if (version := int(stored[_FORMAT_KEY])) != _FORMAT_VERSION:
        raise InputError(f"is a trace of version {version}: it needs a newer risd")
    layout = Layout.model_validate_json(str(stored["layout"]))
    G, gain = (stored[name].astype(np.complex128) for name in ("G", "gain"))
    paths = Paths(gain, *(stored[name].astype(np.float64) for name in Paths._fields[1:]))
    links = (len(layout.centres), sum(map(len, layout.route_points())), layout.tracing.paths)
    shapes = (layout.elements, layout.base_station.antennas), links, links, (*links, 3), (*links, 3)
    for array, shape in zip((G, *paths), shapes, strict=True):
        if array.shape != shape or not np.isfinite(array).all():
            raise ValueError
    return Trace(layout, G, paths)
