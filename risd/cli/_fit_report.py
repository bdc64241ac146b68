"""What `risd fit` prints and saves."""

import cmath
import json
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from risd.cli._fit_source import counted, where_option
from risd.common import printable
from risd.files import CodebookEntry, PatternCodec
from risd.learning import Calibration, Choice, Readings, ReceiverLog, Verdict
from risd.model import Real
from risd.surfaces import SurfaceSettings

_LONGEST_HEX = 200


def print_log(
    receivers: Sequence[ReceiverLog],
    readings: Sequence[Readings],
    others: Sequence[str],
    notes: Sequence[str],
) -> None:
    """Say what was read, and what of it is taken."""
    for receiver, own in zip(receivers, readings, strict=True):
        means, fitted = receiver.means, int(own.is_fitted.sum())
        patterns = counted(len(means.by_pattern), "pattern")
        if means.is_sample:
            patterns = f"so many patterns that a random {len(means.by_pattern):,} are kept"
        heard = sum(mean.heard > 0 for mean in means.by_pattern.values())
        share = f"; {fitted:,} go into the fit" * (fitted < heard)
        title = ""
        if len(receivers) > 1 or receiver.sign < 0:
            title = f"{goal_of(receiver).capitalize()} {printable(receiver.name)}".strip() + ": "
        print(f"{title}{counted(means.count, 'reading')} of {patterns}{_band(receiver)}{share}")
    for note in notes:
        print(f"  {note}")
    if others:
        taken = printable(", ".join(receiver.name for receiver in receivers))
        print(
            f"  only receiver {taken} of {len(receivers) + len(others)} is taken; "
            f"{where_option('receiver', others[0])} takes another, "
            "and --raise and --suppress several"
        )
    print(end="", flush=True)


def print_findings(
    receivers: Sequence[ReceiverLog],
    verdicts: Sequence[Verdict],
    choice: Choice,
    codec: PatternCodec,
    book: Sequence[CodebookEntry],
) -> None:
    names = [printable(receiver.name) if len(receivers) > 1 else "" for receiver in receivers]

    def levels(power_db: Real, width: int = 0) -> str:
        pairs = zip(power_db, names, strict=True)
        return ", ".join(f"{db:{width}.2f} dB{f' at {name}' * bool(name)}" for db, name in pairs)

    entries = {entry.states.tobytes(): entry for entry in reversed(book)}
    has_model = any(verdict.channel is not None for verdict in verdicts)
    print("Best measured" + ", by the readings and the fit together" * has_model)
    for measured in choice.measured:
        entry = entries.get(measured.states.tobytes())
        name = f"id {entry.id} {entry.description}" if entry else codec.to_hex(measured.states)
        readings = f"from {counted(measured.readings, 'reading')}"
        readings = readings if measured.readings else "as nothing was heard"
        print(f"  {levels(measured.power_db, 7)} {readings}  {printable(name, 70)}")
    for name, verdict in zip(names, verdicts, strict=True):
        for line in _describe(verdict, f" at {name}" * bool(name)):
            print(line)
    for name, warnings in zip(names, choice.warnings, strict=True):
        for warning in warnings:
            print(f"Warning{f' for {name}' * bool(name)}: {warning}.")
    if choice.fitted is not None and choice.reason:
        print(f"The fit promises {levels(choice.fitted.power_db)}, {choice.reason}.")
    how = "the fitted one, predicted" if choice.origin == "fitted" else "the best measured one,"
    print(f"The best pattern is {how} at {levels(choice.best.power_db)}")
    digits = codec.to_hex(choice.best.states)
    print(f"  {digits}" if len(digits) <= _LONGEST_HEX else "  too long to print; --out saves it")


def print_calibration(calibration: Calibration, settings: Sequence[SurfaceSettings]) -> None:
    """Print keys to paste into each `[[surface]]`, and what the log leaves open."""
    print()
    for found, surface in zip(calibration.surfaces, settings, strict=False):
        print(f"# For the [[surface]] named {json.dumps(found.name, ensure_ascii=False)}")
        if found.values is not None:
            print(f"states = [  # each within about {2 * found.error:.1%} of the largest")
            print(*(f"    {_state(value)}," for value in found.values.tolist()), "]", sep="\n")
        places = [place.model_dump(exclude_none=True) for place in surface.dead]
        places += [{"column": column} for column in found.dead_columns]
        for element in found.dead_elements:
            places.append({"row": element // surface.columns, "column": element % surface.columns})
        if len(places) == len(surface.dead):
            print("# No dead element was found.")
        else:
            tables = (", ".join(f"{key} = {at}" for key, at in place.items()) for place in places)
            print("dead = [", *(f"    {{ {table} }}," for table in tables), "]", sep="\n")
    print("# This log cannot determine", *(f"#   {each}" for each in calibration.limits), sep="\n")
    print()


def results(
    receivers: Sequence[ReceiverLog], verdicts: Sequence[Verdict], choice: Choice
) -> dict[str, ArrayLike]:
    """Return the variables of `--out`. One receiver has no axis, and nor has one frequency."""
    by_receiver: dict[str, ArrayLike] = {
        "power_db": choice.best.power_db,
        "measured_power_db": choice.measured[0].power_db,
        "held_out_error_db": [v.check.error_db if v.check else math.nan for v in verdicts],
        "receivers": [receiver.name for receiver in receivers],
        "goals": [goal_of(receiver) for receiver in receivers],
    }
    channels = [verdict.channel for verdict in verdicts if verdict.channel is not None]
    if len(channels) == len(verdicts):
        F = max(len(channel.direct) for channel in channels)

        def widened(values: np.ndarray) -> np.ndarray:
            """Repeat the points of a band that has fewer than another."""
            return values[..., np.arange(F) * values.shape[-1] // F if F > 1 else 0]

        by_receiver["cascade"] = np.array([widened(channel.cascade) for channel in channels])
        by_receiver["direct"] = np.array([widened(channel.direct) for channel in channels])
        grids = [r.frequency_hz for r in receivers]
        if any(grid is not None for grid in grids):
            unknown = np.full(1, math.nan)
            by_receiver["frequency_hz"] = [widened(unknown if g is None else g) for g in grids]
    if len(receivers) == 1:
        by_receiver = {name: np.asarray(values)[0] for name, values in by_receiver.items()}
    return {
        "states": choice.best.states,
        "origin": choice.origin,
        "measured_states": choice.measured[0].states,
        **by_receiver,
    }


def goal_of(receiver: ReceiverLog) -> str:
    return "raise" if receiver.sign > 0 else "suppress"


def _band(receiver: ReceiverLog) -> str:
    if receiver.frequency_hz is None:
        return ", fitted as one frequency for want of traces" * (receiver.band is not None)
    low, high = receiver.frequency_hz[[0, -1]] / 1e9
    if low == high:
        return f" at {low:g} GHz"
    return f", as the {receiver.reduce} from {low:g} to {high:g} GHz"


def _describe(verdict: Verdict, at: str) -> Iterator[str]:
    if check := verdict.check:
        yield (
            f"Held-out error{at}: {check.error_db:.2f} dB rms, "
            f"median {check.median_error_db:.2f} dB, on {counted(len(check.measured), 'pattern')} "
            f"that spread by {check.spread_db:.2f} dB{', using the phases' * check.with_phase}"
        )
    if verdict.channel is None:
        yield f"This log cannot determine a channel{at}: {verdict.reason}."
        if verdict.readings.counts.max() == 1:
            yield "  Noise, an outlier or a change in gain may go unseen; sweep with --repeats."
    elif (tile := verdict.channel.groups.tile) != (1, 1):
        yield (
            f"Its patterns switch {tile[0]} × {tile[1]} elements together, so the fitted one does "
            "too. Random patterns would lift that limit."
        )


def _state(value: complex) -> str:
    if not value:
        return "{}"
    db, deg = 20 * math.log10(abs(value)), math.degrees(cmath.phase(value))
    return f"{{ db = {round(db, 2) + 0:.2f}, deg = {round(deg, 1) + 0:.1f} }}"
