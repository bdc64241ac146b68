"""Find paths with Sionna RT. No other module imports it."""

import os
import platform
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from risd.common import InputError, RisdError, printable
from risd.model import LIGHT_MM_GHZ, Real
from risd_sim.raytrace._layout import Layout, Tracing
from risd_sim.raytrace._paths import Paths

#: Older ones cannot compile Sionna's kernels for x86, and abort the process when they try.
_LEAST_LLVM = 17
_MOST_TARGETS = 128
# Sionna's memory grows with its candidates: rays × bounces × targets. A batch of targets has at
# most the first number of them, and a single target the second.
_BATCH_CANDIDATES, _MOST_CANDIDATES = 40_000_000, 250_000_000
# All targets share one limit on paths, and Sionna drops those beyond it without a word.
_CANDIDATES_A_PATH, _LEAST_PATH_LIMIT = 10, 1_000_000
#: Paths this far below the strongest of their link, in amplitude, are dropped: 50 dB.
_FAINT = 10 ** (-50 / 20)


class Tracer:
    """A layout's scene, loaded into Sionna.

    Args:
        folder: where a scene file's path counts from.
        progress: is told each time that so many more links have been traced.
    """

    def __init__(
        self, layout: Layout, folder: Path, progress: Callable[[int], object] = lambda _: None
    ) -> None:
        self.layout, self._progress = layout, progress
        self._targets, self._path_limit = batch_size(layout.tracing)
        self._rt = rt = _import_sionna()
        file = layout.scene and str(_find_scene(rt, layout.scene, folder))
        try:
            self._scene = rt.load_scene(file or None)
            self._scene.frequency = layout.frequency_ghz * 1e9
        # Sionna, Mitsuba and the XML parser each have errors of their own.
        except Exception as error:
            raise InputError(
                f"Sionna cannot use the scene {printable(layout.scene or '', 4096)} at "
                f"{layout.frequency_ghz:g} GHz: {printable(str(error), 500)}"
            ) from None
        antenna = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        self._scene.tx_array = self._scene.rx_array = antenna
        self._scene.add(rt.Transmitter("source", [0, 0, 0]))
        # Sionna compiles anew for each number of receivers, which takes seconds, so it is fixed.
        self._scene.add([rt.Receiver(f"target-{n}", [0, 0, 0]) for n in range(self._targets)])
        self._solver = rt.PathSolver(deterministic=True)

    def paths(self, sources: Real, targets: Real) -> Paths:
        """Return the strongest paths (sources, targets, P) between positions (…, 3)."""
        batches = np.split(targets, range(self._targets, len(targets), self._targets))
        return Paths.join(
            [Paths.join([self._batch(source, b) for b in batches], axis=1) for source in sources]
        )

    def triangles(self) -> Real:
        """Return the corners (T, 3, 3) of all the scene's triangles."""
        found = [np.zeros((0, 3, 3))]
        for thing in self._scene.objects.values():
            corners = thing.mi_mesh.vertex_positions_buffer().numpy().reshape(-1, 3)
            found.append(corners[thing.mi_mesh.faces_buffer().numpy().reshape(-1, 3)])
        return np.concatenate(found)

    def _batch(self, source: Real, targets: Real) -> Paths:
        tracing = self.layout.tracing
        self._scene.transmitters["source"].position = source.tolist()
        padded = np.resize(targets, (self._targets, 3))
        for receiver, target in zip(self._scene.receivers.values(), padded, strict=True):
            receiver.position = target.tolist()
        found = self._solver(
            self._scene,
            max_depth=tracing.bounces,
            max_num_paths_per_src=self._path_limit,
            samples_per_src=tracing.rays,
            refraction=tracing.refraction,
            diffraction=tracing.diffraction,
        )
        self._progress(len(targets))
        return _strongest(found, self._targets, len(targets), tracing.paths)


def batch_size(tracing: Tracing) -> tuple[int, int]:
    """Return how many targets to trace at once, and the limit on the paths that they share."""
    if (candidates := tracing.rays * max(tracing.bounces, 1)) > _MOST_CANDIDATES:
        raise InputError(
            f"tracing.rays: {tracing.rays:,} rays of {tracing.bounces} bounces would not fit in "
            f"memory; keep rays × bounces under {_MOST_CANDIDATES:,}"
        )
    targets = min(max(_BATCH_CANDIDATES // candidates, 1), _MOST_TARGETS)
    return targets, max(candidates * targets // _CANDIDATES_A_PATH, _LEAST_PATH_LIMIT)


def _strongest(found: Any, padded: int, targets: int, count: int) -> Paths:
    """Convert Sionna's paths from one source, and keep `count` of them for each target."""

    def column(tensor: Any) -> Real:
        values = np.asarray(tensor.numpy(), float)
        values = values.reshape(padded, values.shape[-1])[None, :targets]
        return np.pad(values, ((0, 0), (0, 0), (0, count)))

    # Not `cir()`, which by default shifts each link's delays and so loses the phase between links.
    gain = column(found.a[0]) + 1j * column(found.a[1])
    gain[~np.isfinite(gain) | (column(found.valid) == 0)] = 0
    order = np.argsort(-np.abs(gain), axis=-1, kind="stable")[..., :count]
    gain = np.take_along_axis(gain, order, -1)
    kept = np.abs(gain) > _FAINT * np.abs(gain[..., :1])

    def sorted_column(tensor: Any) -> Real:
        return np.where(kept, np.take_along_axis(column(tensor), order, -1), 0)

    def direction(zenith: Any, azimuth: Any) -> Real:
        theta, phi = sorted_column(zenith), sorted_column(azimuth)
        level = np.sin(theta)
        return np.stack([level * np.cos(phi), level * np.sin(phi), np.cos(theta)], -1)

    return Paths(
        np.where(kept, gain, 0),
        sorted_column(found.tau) * LIGHT_MM_GHZ * 1e6,
        direction(found.theta_t, found.phi_t),
        direction(found.theta_r, found.phi_r),
    )


def _import_sionna() -> ModuleType:
    if not all(map(find_spec, ("drjit", "mitsuba", "sionna"))):
        raise RisdError('tracing needs Sionna RT: in risd\'s folder, run pip install ".[raytrace]"')
    drjit = import_module("drjit")
    try:
        rt = import_module("sionna.rt")
    except ImportError as error:
        if drjit.has_backend(drjit.JitBackend.LLVM):
            raise RisdError(f"Sionna RT cannot be loaded: {printable(str(error), 500)}") from None
        raise _wrong_llvm("found none that it can use") from None
    on_x86 = platform.machine().lower() in ("x86_64", "amd64")
    if on_x86 and import_module("mitsuba").variant().startswith("llvm"):
        major = drjit.detail.llvm_version()[0]
        if major < _LEAST_LLVM:
            raise _wrong_llvm(f"found LLVM {major}")
    return rt


def _wrong_llvm(finding: str) -> RisdError:
    cure = "Install one, as with apt install libllvm19"
    if chosen := os.environ.get("DRJIT_LIBLLVM_PATH"):
        cure += f", and unset or correct DRJIT_LIBLLVM_PATH, which is {printable(chosen, 4096)}"
    else:
        cure += ". If it is not found even then, set DRJIT_LIBLLVM_PATH to its libLLVM file"
    return RisdError(
        f"without a GPU, Sionna RT needs LLVM {_LEAST_LLVM} or newer, and it {finding}.\n{cure}."
    )


def _find_scene(rt: ModuleType, scene: str, folder: Path) -> Path:
    bundled = {file.stem: file for file in Path(rt.__path__[0]).glob("scenes/*/*.xml")}
    if scene in bundled:
        return bundled[scene]
    if (file := folder / scene).is_file():
        return file.absolute()
    raise InputError(
        f"scene: there is no file {printable(str(file), 4096)}, and Sionna's own scenes are "
        f"{', '.join(sorted(bundled))}"
    )
