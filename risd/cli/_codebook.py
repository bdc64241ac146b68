"""`risd codebook`."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, product
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

from risd.cli import _patterns, _reading
from risd.cli._config_option import DEFAULT_CONFIG, ConfigFile
from risd.common import InputError, printable
from risd.files import CodebookEntry, check_output, write_codebook
from risd.model import Bearing, States
from risd.surfaces import SurfaceSettings, shape_beam, steer_beam, usual_pitch

#: A description, and the states of each surface.
_Entry = tuple[str, list[States]]

_MOST_ENTRIES = 100_000
_MOST_STATES = 1 << 27
_RANGE = "FROM:TO:STEP"


def command(
    out: Annotated[Path, Option(metavar="BOOK", help="CSV, or JSON if it ends in .json.")],
    config: ConfigFile = DEFAULT_CONFIG,
    azimuth: Annotated[
        str | None,
        Option(metavar=_RANGE, help="Of the beams, or a list as in -20,35.  [default: -60:60:5]"),
    ] = None,
    elevation: Annotated[str | None, Option(metavar=_RANGE, help="[default: 0]")] = None,
    distance_m: Annotated[
        float, Option(metavar="METRES", help="Focus the beams here.", show_default="far away")
    ] = math.inf,
    source: Annotated[
        str, Option("--from", metavar="AZ[,EL[,METRES]]", help="Where the transmitter is.")
    ] = "0",
    frequency_ghz: Annotated[
        float | None, Option(metavar="GHZ", help="[default: the surface's]")
    ] = None,
    random: Annotated[
        int, Option(metavar="COUNT", min=0, help="Random patterns, which suit risd fit best.")
    ] = 0,
    seed: Annotated[int, Option(min=0, help="Of the random patterns.")] = 0,
    pattern: Annotated[
        list[str] | None, Option(metavar="FORM", help="Any that risd board set takes. Repeatable.")
    ] = None,
    beam: Annotated[
        list[str] | None,
        Option(metavar="AZ[,EL]", help="One more pattern has a beam here. Repeatable."),
    ] = None,
    null: Annotated[
        list[str] | None,
        Option(metavar="AZ[,EL]", help="That pattern has a null here. Repeatable."),
    ] = None,
    width: Annotated[
        float, Option(metavar="DEG", help="Of its beams, in azimuth.", show_default="the narrowest")
    ] = 0,
    focus: Annotated[
        str | None,
        Option(metavar="X,Y,Z", help="It has a focus here: metres right, up and out."),
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a list of patterns for risd sweep: steered beams, a shaped beam, or random ones.

    Angles are in degrees from the normal. As you face the surface, azimuth is positive to the
    right and elevation upwards.
    """
    if out.exists() and not force:
        raise InputError(f"{out} exists already; choose another name, or add --force")
    check_output(out, [out.suffix.lower()], [config])
    surfaces = _patterns.configured_surfaces(config)
    beams = [_at(text, distance_m) for text in beam or ()]
    beams += [Bearing.parse_point(focus)] if focus else []
    nulls = [_at(text, distance_m) for text in null or ()]
    if width and not beams:
        raise InputError("--width needs a beam to widen, as in --beam 0 --width 30")
    is_shaped = bool(beams or nulls)
    wants_beams = bool(azimuth or elevation) or not (random or pattern or is_shaped)
    azimuths = _angles("--azimuth", azimuth or "-60:60:5") if wants_beams else []
    elevations = _angles("--elevation", elevation or "0")
    count = len(pattern or ()) + len(azimuths) * len(elevations) + is_shaped + random
    if count > (most := min(_MOST_ENTRIES, _MOST_STATES // sum(s.size for s in surfaces))):
        raise InputError(f"that makes {count:,} patterns, over the limit of {most:,}")
    targets = [_at(f"{a:g},{e:g}", distance_m) for e, a in product(elevations, azimuths)]
    transmitter = Bearing.parse(source)
    shaped = (
        [_shaped(surfaces, transmitter, beams, nulls, width, frequency_ghz)] if is_shaped else []
    )

    made = chain(
        (
            (form, [_patterns.make_pattern(form, s, config) for s in surfaces])
            for form in pattern or ()
        ),
        _beams(surfaces, transmitter, targets, frequency_ghz),
        shaped,
        _random(surfaces, random, seed),
    )
    with _reading.progress(made, count, "Making patterns") as shown:
        entries = [
            CodebookEntry(str(number), description, np.concatenate(states))
            for number, (description, states) in enumerate(shown, 1)
        ]
    write_codebook(out, entries, surfaces)
    print(f"Saved {count} pattern{'s' * (count != 1)} in {printable(str(out), 4096)}")


def _angles(flag: str, text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(word) for word in text.split(",")]
        first, last, step = map(float, text.split(":"))
        steps = math.floor(abs((last - first) / step) + 1e-9)
    except (ValueError, ArithmeticError):
        raise InputError(
            f"{flag} takes {_RANGE} or a list, as in -60:60:5 or -20,35, not '{printable(text)}'"
        ) from None
    if abs(step) > abs(last - first) > 0:
        raise InputError(f"in {flag} {printable(text)} the step is too long; give {_RANGE}")
    if steps > _MOST_ENTRIES:
        raise InputError(f"{flag} {printable(text)} makes over {_MOST_ENTRIES:,} angles")
    return [round(first + i * math.copysign(step, last - first), 9) + 0 for i in range(steps + 1)]


def _beams(
    surfaces: Sequence[SurfaceSettings],
    source: Bearing,
    targets: list[Bearing],
    frequency_ghz: float | None,
) -> Iterator[_Entry]:
    for target in targets:
        states = [steer_beam(s, source, target, *_scale(s, frequency_ghz))[0] for s in surfaces]
        yield f"azimuth {target.azimuth_deg:g} elevation {target.elevation_deg:g}", states


def _shaped(
    surfaces: Sequence[SurfaceSettings],
    source: Bearing,
    beams: list[Bearing],
    nulls: list[Bearing],
    width: float,
    frequency_ghz: float | None,
) -> _Entry:
    states = []
    for surface in surfaces:
        scale = _scale(surface, frequency_ghz)
        shaped = shape_beam(surface, source, beams, *scale, nulls=nulls, width_deg=width)
        print(f"In free space, against an ideal surface's beam, expect of {surface.name}:")
        for beam, (least, most) in zip(beams, shaped.beams_db, strict=True):
            print(f"  beam {beam}: {least:z.1f}" + f" to {most:z.1f}" * bool(width), "dB")
        for null, gain in zip(nulls, shaped.nulls_db, strict=True):
            print(f"  null {null}: {gain:z.0f} dB")
        states.append(shaped.states)
    words = [f"beam {b}" for b in beams] + [f"null {n}" for n in nulls]
    return " ".join(words + [f"width {width:g}"] * bool(width)), states


def _at(text: str, distance_m: float) -> Bearing:
    """Read a direction, which is `distance_m` away unless it gives a distance of its own."""
    bearing = Bearing.parse(text)
    if bearing.distance_m < math.inf:
        return bearing
    return Bearing.parse(f"{bearing.azimuth_deg},{bearing.elevation_deg},{distance_m:g}")


def _scale(
    surface: SurfaceSettings, frequency_ghz: float | None
) -> tuple[float, tuple[float, float]]:
    ghz = surface.frequency_ghz if frequency_ghz is None else frequency_ghz
    if ghz is None or not 0 < ghz < math.inf:
        raise InputError(
            f"a beam needs the carrier's frequency: give {surface.name} a frequency_ghz, "
            "or add one as in --frequency-ghz 5.3"
        )
    return ghz, usual_pitch(surface, ghz)


def _random(surfaces: Sequence[SurfaceSettings], count: int, seed: int) -> Iterator[_Entry]:
    """Draw from the phases. An element that is off would tell nothing about its path."""
    rng = np.random.default_rng(seed)
    phases = [(s.phase_count, s.size) for s in surfaces]
    for _ in range(count):
        yield "random", [rng.integers(0, most, size, np.int16) for most, size in phases]
