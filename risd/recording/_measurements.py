"""The measurements in recordings, each with the states that it was taken with."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from risd.common import InputError
from risd.messages import decode_decision, decode_measurement
from risd.model import Complex, Patterns, Real, States, SurfaceSet
from risd.recording._format import Recording


def recorded_measurements(
    files: Sequence[Path], surfaces: SurfaceSet
) -> Iterator[tuple[States, Complex | Real]]:
    """Yield the states (N,) of `surfaces`, and E (K, M) or the powers (K,) in dB.

    A measurement counts only if it quotes the newest decision, and every board confirmed that.
    """
    decision = None
    for path in files:
        for entry in Recording(path):
            if entry.topic == "tracking":
                raise InputError(f"{path} is of the end-to-end mode; risd replay reads it")
            if entry.topic == "decision":
                decision = decode_decision(entry.data)
                if not _are_of(surfaces, decision.states):
                    raise InputError(f"{path} is of other surfaces than the configuration has")
            elif entry.topic == "measurement" and decision and all(decision.applied.values()):
                measurement = decode_measurement(entry.data)
                if measurement.pattern == decision.pattern:
                    yield surfaces.join(decision.states), measurement.value


def _are_of(surfaces: SurfaceSet, patterns: Patterns) -> bool:
    return patterns.keys() == surfaces.specs.keys() and all(
        len(patterns[name]) == spec.size and patterns[name].max() < len(spec.alphabet.values)
        for name, spec in surfaces.specs.items()
    )
