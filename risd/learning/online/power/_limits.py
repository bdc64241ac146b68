"""Receivers that cannot show every power: clamps, ceilings and noise floors."""

import numpy as np

from risd.learning.model._fields import level_db
from risd.learning.model._groups import Groups, Indices
from risd.learning.online._fits import Fits
from risd.learning.online._probe_session import ProbeSession, Stage, nanmedian

_LOOKED_AT = 160
_FEWEST_TIES, _TIED_SHARE = 5, 0.1
# On fewer groups the same pattern comes up again and again, and ties by itself.
_FEWEST_GROUPS = 16
_NULLS = 4
_LEAST_RISE_DB = 1.5

_CLAMP = (
    "{:.0%} of the readings{} are clamped at one lowest value, the receiver's floor; "
    "lower its reference level or attenuation, or raise the transmit power"
)
_CEILING = (
    "{:.0%} of the readings{} are clamped at one highest value, so the receiver saturates; "
    "raise its reference level, add attenuation, or lower the transmit power"
)
_FLOOR = (
    "the readings{} rest on a noise floor, which hides all but the strongest patterns; "
    "narrow the receiver's bandwidth, or raise the transmit power"
)


def find_limits(session: ProbeSession, fits: Fits) -> None:
    """Tell each fit which of its readings say only "this much or less", or "or more"."""
    if len(fits.c) < _FEWEST_GROUPS or len(fits.rows) > 2 * _LOOKED_AT:
        return
    amplitudes = np.abs(session.scaled(fits.rows[:_LOOKED_AT])[..., 0])
    clamped, saturated = np.zeros((2, len(fits.each)))
    for k, fit in enumerate(fits.each):
        heard = amplitudes[amplitudes[:, k] > 0, k]
        values, counts = np.unique(heard, return_counts=True)
        if len(values) < 3:
            continue
        clamped[k], saturated[k] = _tied(counts), _tied(counts[::-1])
        is_cut = clamped[k] or (amplitudes[:, k] == 0).sum() >= _FEWEST_TIES
        fit.limits = values[0] if is_cut else 0.0, values[-1] if saturated[k] else np.inf
    for kind, text, shares in ("clamp", _CLAMP, clamped), ("ceiling", _CEILING, saturated):
        if shares.any():
            session.faults[kind] = text.format(shares.max(), session.at(shares > 0))


def check_floor(
    session: ProbeSession, fits: Fits, groups: Groups, rng: np.random.Generator, spare: int
) -> Stage[None]:
    """Tell a noise floor from a strong direct link: only the link can be cancelled.

    Either keeps every reading high. So try patterns that the fit expects to be weak.
    """
    if session.faults.keys() & {"clamp", "floor"} or session.left < spare + 8 * _NULLS:
        return
    levels = level_db(session.scaled(fits.rows))
    lowest = np.sort(levels, axis=0)[len(levels) // 20]
    floored = np.zeros(len(lowest), dtype=bool)
    for k in np.flatnonzero(lowest > -3)[:2]:
        mean, c = fits.mean[k], fits.c[:, k]
        against = -c * mean.conjugate()
        reach = abs(groups.chosen(groups.toward(against)) @ c)
        random = fits.each[k].estimate_power() + fits.each[k].error_power() / 2
        if reach < 0.2 * abs(mean) or 6 * random > abs(mean) ** 2:
            continue
        found = []
        for _ in range(_NULLS):
            chosen = rng.random(groups.count) < abs(mean) / reach
            choice = np.where(chosen, groups.toward(against), groups.at_random(rng))
            found.append(level_db((yield from session.read(choice))))
        expected = 10 * np.log10(max(1 - reach / abs(mean), 0.3) ** 2 + random / abs(mean) ** 2)
        drop = nanmedian(np.array(found))[k] - 20 * np.log10(abs(mean))
        if drop > max(0.25 * expected, expected + 2 * session.noise_db()[k]):
            # The fit may only be poor. Against a direct link the opposite beam adds what this one
            # takes away, and on a floor both add.
            opposite = np.where(chosen, groups.toward(-against), choice)
            for _ in range(2):
                found.append(level_db((yield from session.read(opposite))))
            rise = np.min(found[-2:], axis=0)[k] - 20 * np.log10(abs(mean))
            floored[k] = rise > _LEAST_RISE_DB and drop > -0.25 * rise
    if floored.any():
        session.faults["floor"] = _FLOOR.format(session.at(floored))


def _tied(counts: Indices) -> float:
    """Return the share of readings at the first value, if rounding cannot explain so many."""
    share = float(counts[0] / counts.sum())
    stands_out = counts[0] >= max(_FEWEST_TIES, 3 * counts[1:3].max())
    return share if stands_out and share >= _TIED_SHARE else 0.0
