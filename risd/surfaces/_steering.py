"""A beam from geometry alone: free space, a flat surface and no measured channel."""

import math

import numpy as np

from risd.common import InputError, printable
from risd.model import LIGHT_MM_GHZ, Aperture, Bearing, Channel, Complex, States
from risd.solvers import solve
from risd.surfaces._settings import SurfaceSettings


def parse_pitch(text: str) -> tuple[float, float]:
    """Read `ACROSS[,DOWN]`."""
    try:
        sizes = [float(word) for word in text.split(",")]
    except ValueError:
        sizes = []
    if not 1 <= len(sizes) <= 2 or not all(0 < size < math.inf for size in sizes):
        raise InputError(f"'{printable(text)}' is no pitch; give millimetres, as in 28 or 20,13")
    return sizes[0], sizes[-1]


def usual_pitch(settings: SurfaceSettings, frequency_ghz: float) -> tuple[float, float]:
    """Return the pitch across and down as it is mounted, or else half a wavelength."""
    half = LIGHT_MM_GHZ / frequency_ghz / 2
    return settings.mounted_pitch_mm or (half, half)


def steer_beam(
    settings: SurfaceSettings,
    source: Bearing,
    target: Bearing,
    frequency_ghz: float,
    pitch_mm: tuple[float, float],
) -> tuple[States, float]:
    """Return the best states, and their gain in dB over a lossless surface that takes any phase."""
    row, column = np.indices((settings.rows, settings.columns)).reshape(2, -1)
    x, y = (column - column.mean()) * pitch_mm[0], (row.mean() - row) * pitch_mm[1]
    wavelengths = (source.detour_mm(x, y) + target.detour_mm(x, y)) * frequency_ghz / LIGHT_MM_GHZ
    # A delay is a negative phase, as on a network analyser and so in measured states.
    paths: Complex = np.exp(-2j * np.pi * wavelengths) / settings.size
    aperture = Aperture(
        [(settings.alphabet, settings.size)],
        stuck=settings.stuck_elements,
        dead=settings.dead_elements,
    )
    best = solve(Channel.from_cascade(paths[None, :, None]), aperture, tx_power=1, noise=1e-2)
    assert best.states is not None
    amplitude = abs(paths @ best.phi)
    return best.states, 20 * math.log10(amplitude) if amplitude else -math.inf
