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
from risd.surfaces import SurfaceSettings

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
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a list of patterns for risd sweep: steered beams, or random ones.

    Angles are in degrees from the normal. As you face the surface, azimuth is positive to the
    right and elevation upwards.
    """
    if out.exists() and not force:
        raise InputError(f"{out} exists already; choose another name, or add --force")
    check_output(out, [out.suffix.lower()], [config])
    surfaces = _patterns.configured_surfaces(config)
    wants_beams = bool(azimuth or elevation) or not (random or pattern)
    azimuths = _angles("--azimuth", azimuth or "-60:60:5") if wants_beams else []
    elevations = _angles("--elevation", elevation or "0")
    count = len(pattern or ()) + len(azimuths) * len(elevations) + random
    if count > (most := min(_MOST_ENTRIES, _MOST_STATES // sum(s.size for s in surfaces))):
        raise InputError(f"that makes {count:,} patterns, over the limit of {most:,}")
    targets = [
        Bearing.parse(f"{a:g},{e:g},{distance_m:g}") for e, a in product(elevations, azimuths)
    ]

    made = chain(
        (
            (form, [_patterns.make_pattern(form, s, config) for s in surfaces])
            for form in pattern or ()
        ),
        _beams(surfaces, Bearing.parse(source), targets, frequency_ghz),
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
        # The solvers take a second to load, which random patterns should not wait for.
        from risd.surfaces import steer_beam, usual_pitch

        states = []
        for surface in surfaces:
            ghz = surface.frequency_ghz if frequency_ghz is None else frequency_ghz
            if ghz is None or not 0 < ghz < math.inf:
                raise InputError(
                    f"a beam needs the carrier's frequency: give {surface.name} a frequency_ghz, "
                    "or add one as in --frequency-ghz 5.3"
                )
            states.append(steer_beam(surface, source, target, ghz, usual_pitch(surface, ghz))[0])
        yield f"azimuth {target.azimuth_deg:g} elevation {target.elevation_deg:g}", states


def _random(surfaces: Sequence[SurfaceSettings], count: int, seed: int) -> Iterator[_Entry]:
    """Draw from the phases. An element that is off would tell nothing about its path."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        yield "random", [rng.integers(0, 2**s.bits, s.size, np.int16) for s in surfaces]
