"""Beams from geometry alone: free space, a flat surface and no measured channel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from risd.common import InputError, printable
from risd.model import LIGHT_MM_GHZ, Aperture, Bearing, Complex, States, array_response
from risd.surfaces._settings import SurfaceSettings
from risd.surfaces._shaping import strongest_states, synthesise

# A wide beam is sampled this many times in the width of the narrowest one.
_SAMPLES_A_BEAMWIDTH = 4
_MOST_DIRECTIONS = 1024


@dataclass(frozen=True)
class ShapedBeam:
    """A pattern and its array factor, in dB against a lossless surface that takes any phase.

    Attributes:
        beams_db: for each beam its least and its greatest gain, which differ if it is wide.
        nulls_db: the gain towards each null.
    """

    states: States
    beams_db: list[tuple[float, float]]
    nulls_db: list[float]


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
    beam = shape_beam(settings, source, [target], frequency_ghz, pitch_mm)
    return beam.states, beam.beams_db[0][0]


def shape_beam(
    settings: SurfaceSettings,
    source: Bearing,
    beams: Sequence[Bearing],
    frequency_ghz: float,
    pitch_mm: tuple[float, float],
    *,
    nulls: Sequence[Bearing] = (),
    width_deg: float = 0,
) -> ShapedBeam:
    """Return one pattern with equal beams, each `width_deg` wide in azimuth, and with nulls."""
    shape = settings.rows, settings.columns
    beamwidth = math.degrees(LIGHT_MM_GHZ / frequency_ghz / (settings.columns * pitch_mm[0]))
    sectors = [_sector(beam, width_deg, beamwidth) for beam in beams]
    if sum(map(len, sectors)) + len(nulls) > _MOST_DIRECTIONS:
        raise InputError(f"that takes over {_MOST_DIRECTIONS} directions; give fewer beams")
    for null in nulls:
        for beam in beams:
            if replace(null, azimuth_deg=beam.azimuth_deg) == beam and (
                abs(null.azimuth_deg - beam.azimuth_deg) <= width_deg / 2
            ):
                raise InputError(
                    f"the null at {null.azimuth_deg:g}° is within the beam at {beam.azimuth_deg:g}°"
                )

    def cascade(targets: Sequence[Bearing]) -> Complex:
        incident, *_ = responses = array_response(
            shape, pitch_mm, frequency_ghz, [source, *targets]
        )
        return np.asarray(responses[1:] * incident / settings.size)

    def gains_db(rows: Complex) -> list[float]:
        with np.errstate(divide="ignore"):
            return [float(db) for db in 20 * np.log10(np.abs(rows @ aperture.phi(states)))]

    aperture = Aperture(
        [(settings.alphabet, settings.size)],
        stuck=settings.stuck_elements,
        dead=settings.dead_elements,
    )
    wanted, unwanted = [cascade(sector) for sector in sectors], cascade(nulls)
    if [len(rows) for rows in wanted] == [1] and not nulls:
        states = strongest_states(aperture, wanted[0][0])
    else:
        states = synthesise(aperture, wanted, unwanted)
    spans = [(min(gains), max(gains)) for gains in map(gains_db, wanted)]
    return ShapedBeam(states, spans, gains_db(unwanted))


def _sector(beam: Bearing, width_deg: float, beamwidth_deg: float) -> list[Bearing]:
    """Return directions across a beam, from edge to edge."""
    if not (0 <= width_deg < 180 and abs(beam.azimuth_deg) + width_deg / 2 < 90):
        raise InputError(
            f"a beam at {beam.azimuth_deg:g}° cannot be {width_deg:g}° wide; it must stay "
            "between -90° and 90°"
        )
    count = 1 + math.ceil(_SAMPLES_A_BEAMWIDTH * width_deg / beamwidth_deg)
    offsets = np.linspace(-width_deg / 2, width_deg / 2, count)
    return [replace(beam, azimuth_deg=beam.azimuth_deg + float(offset)) for offset in offsets]
