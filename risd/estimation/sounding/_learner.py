"""Sounding: the cascade and the direct link from end-to-end channel estimates."""

import itertools
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from risd.common import InputError
from risd.estimation._change_detector import energy
from risd.estimation._dead_elements import find_suspects, silent_surfaces
from risd.estimation._groups import Groups, Indices
from risd.estimation._learner import (
    Learner,
    Measurement,
    Round,
    check_finite,
    check_record,
    decibels,
)
from risd.estimation._settings import SoundingSettings
from risd.estimation.sounding._estimate import (
    Estimate,
    Schedule,
    estimate,
    in_units,
    phase_is_random,
    typical,
)
from risd.estimation.sounding._hadamard import Hadamard, is_order
from risd.model import Channel, Complex, States

_HELD_OUT = 16
_REFERENCES = 16
# The reference is the strongest of the first few patterns.
_AUDITIONS = 8
# The fewest rows beyond the unknowns, from which the noise is measured.
_SPARE = 8
# Numbers fitted in one call: about 10 ms of work.
_FIT_AT_ONCE = 1 << 14

_RANDOM_PHASE = (
    "the phase of E is random from one measurement to the next{}; "
    'lock the radios to one clock, or use mode = "power"'
)
_NO_RESPONSE = (
    "the measurements do not follow the patterns; check that the receiver sees the surface, raise "
    'sounding.patterns or sounding.group against noise, or use mode = "power" if the radios '
    "share no clock"
)


class SoundingLearner(Learner):
    """Least squares on Hadamard patterns.

    Two kinds of probe are mixed in. Random patterns from the whole alphabet are held out, to test
    the fit. One reference pattern comes back again and again, to show what the phase does.
    """

    def __init__(self, settings: SoundingSettings, groups: Groups, seed: int) -> None:
        if settings.goal != "raise":
            raise InputError('a goal is for control.mode = "power" only')
        self._rows = _design_rows(groups.count, settings.patterns)
        self._schedule = _schedule(self._rows)
        self._estimates: list[Estimate] = []
        super().__init__(settings, groups, self._rows + _HELD_OUT + _REFERENCES, seed)

    def _checked(self, measurement: Measurement) -> Complex:
        if measurement.ndim != 2:
            raise InputError('sounding needs E of shape (K, M); for power_db use mode = "power"')
        check_finite("E", measurement)
        longest = max(self._status.probes_planned, len(self._groups.of))
        check_record(16 * longest * measurement.size, f"sounding with E {measurement.shape}")
        return np.array(measurement, dtype=np.complex128)

    def _run(self) -> Round:
        groups = self._groups
        design = Hadamard(self._rows, groups.count, self._rng)
        held_out = [groups.at_random(self._rng) for _ in range(_HELD_OUT)]
        record = yield from self._measure(design, held_out)

        levels = np.array([groups.chosen(choice) for choice in held_out])
        surfaces = groups.on_each_surface().values()
        at_once = max(1, _FIT_AT_ONCE // record[0].size)
        estimates = []
        for k, measured in enumerate(record):
            if k and k % at_once == 0:
                # A spare probe hands control back, so that a large fit does not stall the boards.
                yield held_out[k // at_once % _HELD_OUT]
            estimates.append(estimate(measured, self._schedule, design, levels, surfaces))
        return self._conclude(estimates, record)

    def _measure(
        self, design: Hadamard, held_out: list[Indices]
    ) -> Generator[Indices, Measurement, Complex]:
        """Go through the schedule, and return the measurements (K, T, M)."""
        schedule = self._schedule
        rows = map(design.choice, range(design.rows))
        tests = dict(zip(schedule.held_out.tolist(), held_out, strict=True))
        first = yield next(rows)
        record = np.zeros((len(first), self._status.probes_planned, first.shape[1]), np.complex128)
        record[:, 0] = first
        for t in range(1, _AUDITIONS):
            record[:, t] = yield next(rows)

        reference = design.choice(_strongest(record[:, :_AUDITIONS]))
        for t in range(_AUDITIONS, record.shape[1]):
            if t in schedule.reference:
                record[:, t] = yield reference
            else:
                record[:, t] = yield tests[t] if t in tests else next(rows)
        return record

    def _conclude(self, estimates: list[Estimate], record: Complex) -> bool:
        shares = [e.error / e.variation for e in estimates]
        heard = [k for k, e in enumerate(estimates) if e.responds]
        deaf = [k for k, e in enumerate(estimates) if not e.responds]
        random = [k for k in deaf if phase_is_random(record[k, self._schedule.reference])]
        strength = np.mean([estimates[k].strength for k in heard or [0]], axis=0)
        elements, columns = find_suspects(self._groups, strength) if heard else ({}, {})
        warning = None
        if random:
            which = ", ".join(map(str, random[:8]))
            warning = _RANDOM_PHASE.format(f" at receiver {which}" if len(estimates) > 1 else "")
        elif not heard:
            warning = _NO_RESPONSE
        elif len(self._groups.layout) > 1 and (silent := silent_surfaces(self._groups, strength)):
            warning = f"no receiver sees any effect of surface {', '.join(silent)}"
        if heard:
            self._publish(_as_channel(estimates, self._groups))
            self._estimates = estimates
        self._status = replace(
            self._status,
            held_out_error_db=decibels(np.mean([shares[k] for k in heard] or shares).item()),
            suspect_elements=elements,
            suspect_columns=columns,
            warning=warning,
        )
        return bool(heard)

    def _mismatch(self, states: States, measurement: Measurement) -> bool:
        levels = self._groups.levels_in(states)
        if levels is None:
            return False
        units = np.array([[e.unit] for e in self._estimates])
        return self._changes.lost(
            in_units(np.asarray(measurement, np.complex128), units),
            np.array([e.mean + levels @ e.c for e in self._estimates]),
            noise=np.array([e.error for e in self._estimates]),
            floor=np.array([e.variation for e in self._estimates]),
        )


def _design_rows(groups: int, patterns: int | None) -> int:
    """Return the order of the largest design that the budget allows."""
    extra = _HELD_OUT + _REFERENCES
    least = next(filter(is_order, itertools.count(max(groups + 1 + _SPARE, 2 * _AUDITIONS))))
    if patterns is None:
        patterns = max(2 * groups, least + 2 * extra)
    if patterns < least + extra:
        raise InputError(
            f"{groups} groups need at least {least + extra} patterns, not {patterns}; "
            "for fewer, tie more elements together with sounding.group"
        )
    return next(filter(is_order, range(patterns - extra, 0, -1)))


def _schedule(rows: int) -> Schedule:
    """Spread the references evenly up to the very end, and the held-out patterns between them."""
    times = np.arange(rows + _HELD_OUT + _REFERENCES)
    reference = np.linspace(_AUDITIONS, times[-1], _REFERENCES).round().astype(np.intp)
    rest = np.setdiff1d(times, reference)
    held_out = rest[np.linspace(_AUDITIONS, len(rest) - 1, _HELD_OUT).round().astype(np.intp)]
    return Schedule(np.setdiff1d(rest, held_out), held_out, reference)


def _strongest(record: Complex) -> int:
    """Return the probe of a record (K, T, M) that the receivers heard best, outliers aside."""
    power = np.array([energy(in_units(measured, typical(measured))) for measured in record])
    plausible = np.where(power < 25 * np.median(power, axis=1, keepdims=True), power, 0)
    return int(np.log(plausible + 1e-3).sum(axis=0).argmax())


def _as_channel(estimates: list[Estimate], groups: Groups) -> Channel:
    """Go back from levels to reflection coefficients, in the measurements' own unit."""
    per_group = np.array([e.unit * e.c for e in estimates]) / groups.swing[:, None]
    direct = np.array([e.unit * e.mean for e in estimates]) - groups.centre @ per_group
    cascade = np.zeros((len(estimates), len(groups.of), direct.shape[1]), np.complex128)
    cascade[:, groups.leaders] = per_group
    return Channel.from_cascade(cascade, direct.conj().T)
