"""Decide how the variables of one segment are read, or say which option would settle it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from risd.common import (
    MAX_ANTENNAS,
    MAX_CHANNEL_ENTRIES,
    MAX_ELEMENTS,
    MAX_SUBCARRIERS,
    MAX_USERS,
    InputError,
    printable,
)
from risd.files._options import LEGEND, LINKS, NONE, LayoutError, Options
from risd.files._variable import Variable
from risd.files.layout._axes import (
    Interpretation,
    Links,
    find_interpretations,
    significant,
    stated_axes,
)
from risd.files.layout._flat import flat_advice, flat_warning, unflatten
from risd.files.layout._formula import formula, other_convention, term
from risd.files.layout._segment import Link, Segment
from risd.files.layout._structure import cascade_conflict
from risd.model import Real

# Among more readings than this, a person is better served by one question at a time.
# Once they have answered one, half as many are too many.
_MOST_LISTED = 8
_LIMITS = {
    "N": ("elements", MAX_ELEMENTS),
    "M": ("antennas", MAX_ANTENNAS),
    "K": ("users", MAX_USERS),
    "S": ("subcarriers", MAX_SUBCARRIERS),
}


def resolve_layout(variables: Mapping[str, Variable], options: Options) -> Segment:
    for role, variable in variables.items():
        _require_numbers(role, variable, options)
    given = options
    if options.flat:
        variables, options = unflatten(variables, options)
    links = {role: variable for role, variable in variables.items() if role in LINKS}
    readings, is_certain = find_interpretations(links, options)
    if not readings:
        raise LayoutError(_no_fit(links, options))
    reading = readings[0]
    if all(map(_excess, readings)):
        with next(iter(links.values())).source.naming_errors():
            raise InputError(f"is too large: {_shown(links, reading)} has {_excess(reading)}")
    if not is_certain:
        possible = [reading for reading in readings if not _excess(reading)]
        is_long = len(possible) > _MOST_LISTED // (2 if options.draw_axis or options.axes else 1)
        raise LayoutError((_next_question if is_long else _choices)(links, possible, options))
    # The columns of a table with index columns are in no order, so such a link is not transposed.
    upright = {role: LINKS[role] for role, variable in links.items() if variable.axes}
    oriented = replace(reading, axes={**reading.axes, **upright})
    _require_conjugation(links, reading, oriented, given)

    weights = variables.get("weights")
    segment = Segment(
        {r: Link(v, reading.axes[r], options.conjugate.get(r, False)) for r, v in links.items()},
        reading.sizes,
        None if weights is None else _weights(weights, reading, options),
        *_formulas(links, oriented, given),
    )
    if "cascade" in links:
        _check_cascade(segment, options)
    segment.release()
    return segment


def _require_numbers(role: str, variable: Variable, options: Options) -> None:
    name = printable(variable.name)
    with variable.source.naming_errors():
        if variable.fault:
            raise InputError(f"{name} {variable.fault}")
        if 0 in variable.shape:
            raise InputError(f"{name} is empty")
        if variable.link_fault and role in LINKS:
            raise InputError(variable.link_fault)


def _no_fit(links: Links, options: Options) -> str:
    stated = stated_axes(links, options)
    lines = ["The sizes of these links do not agree:"]
    for role, variable in links.items():
        axes = " × ".join(stated.get(role, LINKS[role])).replace("N", _rows(role))
        how = f"read as {axes}" if role in stated else f"which needs the axes {axes}"
        lines.append(f"  {role} is {printable(variable.name)}, {variable.summary}, {how}")
    where = f"as its {options.draw_axis} axis" if options.draw_axis else "too"
    example = options.spell(axes={role: LINKS[role] + "ST" for role in links})
    lines.append(f"Each may have the draws {where}. For any other layout, letter every axis, as in")
    return "\n".join([*lines, f"  {example}", f"({LEGEND})", flat_advice(links, options)]).rstrip()


def _rows(role: str) -> str:
    return "(N + 1)" if role == "stacked" else "N"


def _choices(links: Links, readings: list[Interpretation], options: Options) -> str:
    if len(readings) == 1:
        lines = ["One reading fits, but it is not certain. If it is right, add its options:"]
    else:
        lines = [f"The sizes fit {len(readings)} readings. Add the options of the right one:"]
    for reading in readings:
        lines += [
            f"  {_distinguishing_options(links, reading, options)}",
            f"      {_shown(links, reading)}",
        ]
    return "\n".join([*lines, f"({LEGEND})"])


def _next_question(links: Links, readings: list[Interpretation], options: Options) -> str:
    """Ask where the draws are or, if that is known, for the axes of one link."""
    for role, variable in links.items():
        by_axes: dict[str, Interpretation] = {}
        for reading in readings:
            by_axes.setdefault(significant(variable, reading.axes[role]), reading)
        if len(by_axes) > 1:
            break
    by_end = {}
    for end in () if options.draw_axis or options.axes else ("first", "last"):
        found, _ = find_interpretations(links, replace(options, draw_axis=end))
        if drawn := [reading for reading in found if reading.sizes["T"] > 1]:
            by_end[options.spell(draw_axis=end)] = drawn[0]
    if by_end:
        question, answers = "First, on which axis are the draws?", by_end
        example = options.spell(axes={role: readings[0].axes[role]})
        otherwise = [f"If they are on neither, letter the axes of one link, as {example} does."]
    else:
        question, otherwise = f"Which are the axes of {printable(variable.name)}?", []
        answers = {options.spell(axes={role: r.axes[role]}): r for r in by_axes.values()}
    lines = [f"The sizes fit several readings. {question} Add one of these:"]
    for option, reading in answers.items():
        lines += [f"  {option}", f"      as in {_shown(links, reading)}"]
    return "\n".join([*lines, *otherwise, f"({LEGEND})"])


def _shown(links: Links, reading: Interpretation) -> str:
    arrays = (f"{printable(links[r].name)} {'×'.join(a) or '1'}" for r, a in reading.axes.items())
    letters = "NMKTS" if reading.sizes["S"] > 1 else "NMKT"
    return f"{', '.join(arrays)} with {', '.join(f'{a}={reading.sizes[a]}' for a in letters)}"


def _distinguishing_options(links: Links, wanted: Interpretation, options: Options) -> str:
    """Spell the fewest further options that leave `wanted` as the only reading."""

    def meaning(reading: Interpretation) -> list[str]:
        return [significant(variable, reading.axes[role]) for role, variable in links.items()]

    for end, axes in _further_options(wanted, options):
        trial = replace(options, draw_axis=end or options.draw_axis, axes={**options.axes, **axes})
        readings, is_certain = find_interpretations(links, trial)
        if is_certain and meaning(readings[0]) == meaning(wanted):
            return options.spell(draw_axis=end, axes=axes)
    return options.spell(axes=wanted.axes)


def _further_options(
    wanted: Interpretation, options: Options
) -> Iterator[tuple[str | None, dict[str, str]]]:
    if options.draw_axis is None and wanted.sizes["T"] > 1:
        yield from (("first", {}), ("last", {}))
    for count in range(1, len(wanted.axes)):
        for roles in combinations(wanted.axes, count):
            yield None, {role: wanted.axes[role] for role in roles}


def _excess(reading: Interpretation) -> str:
    for letter, (what, limit) in _LIMITS.items():
        if reading.sizes[letter] > limit:
            return f"{reading.sizes[letter]:,} {what}, over the limit of {limit:,}"
    if (entries := count_entries(reading.axes, reading.sizes)) > MAX_CHANNEL_ENTRIES:
        return f"{entries:,} numbers in a draw, over the limit of {MAX_CHANNEL_ENTRIES:,}"
    return ""


def count_entries(roles: Mapping[str, object], sizes: Mapping[str, int]) -> int:
    """Return how many complex numbers one draw has."""
    return sum(math.prod(sizes[a] for a in "S" + LINKS[role]) for role in {*roles, "h_d"})


def _require_conjugation(
    links: Links, reading: Interpretation, oriented: Interpretation, options: Options
) -> None:
    unsaid = [role for role in links if role not in options.conjugate]
    turned = [role for role in unsaid if links[role].is_complex or "C" in reading.axes[role]]
    turned = [role for role in turned if not oriented.is_upright(role)]
    if not turned:
        return
    lines = [
        f"Read as {_shown(links, reading)}.",
        "Arrays that lie this way are saved both conjugated and not. Add one option for each:",
    ]
    for role in turned:
        for conjugate in (True, False):
            option = options.spell(conjugate={role: conjugate})
            if role == "h_d":
                used = f"y = {term(role, links, oriented, conjugate)} x + …"
            else:
                # A link that is still open stands as it is in most papers: rows for the users.
                others = {"h_r": "h_r" in turned, **options.conjugate, role: conjugate}
                used = formula({r: v for r, v in links.items() if r != "h_d"}, oriented, others)
            lines.append(f"  {option:<18} if the users receive {used}")
    raise LayoutError("\n".join([*lines, flat_warning(links, reading.sizes, options)]).rstrip())


def _formulas(links: Links, reading: Interpretation, options: Options) -> tuple[str, str]:
    """Return the formula that is taken, and the other one with the options that give it."""
    changes = other_convention(links, options.conjugate)
    other = formula(links, reading, {**options.conjugate, **changes})
    taken = formula(links, reading, options.conjugate)
    return taken, f"for {other}, use {options.spell(conjugate=changes)}"


def _check_cascade(segment: Segment, options: Options) -> None:
    link = segment.links["cascade"]
    if "cascade" in options.axes or link.variable.axes or link.variable.source.is_marked:
        return
    if conflict := cascade_conflict(link.read("TSKNM", 0, 1)[0, 0]):
        name = link.variable.name
        raise LayoutError(
            f"{printable(name)} would be read as {' × '.join(link.axes)}, but {conflict}.\n"
            f"Add {options.spell(axes={'cascade': link.axes})} with the letters in the right "
            f"order, or {options.spell(variables={'stacked': name})}.\n({LEGEND})"
        )


def _weights(variable: Variable, reading: Interpretation, options: Options) -> Real:
    T, K = reading.sizes["T"], reading.sizes["K"]
    long_axes = [size for size in variable.shape if size > 1]
    # When T = K, the draws lie at the same end as in the links, unless index columns say.
    is_last = all(axes.rstrip("C1").endswith("T") for axes in reading.axes.values() if "T" in axes)
    is_last = is_last if variable.axes not in ("KT", "TK") else variable.axes == "KT"
    sizes = {"T": T, "K": K}
    for axes in ("K", "KT", "TK") if is_last else ("K", "TK", "KT"):
        if long_axes == [sizes[a] for a in axes if sizes[a] > 1] and not variable.is_complex:
            values = variable.read().astype(np.float64).reshape([sizes[a] for a in axes])
            if ((values >= 0) & (values < np.inf)).all():
                return np.broadcast_to(values.T if axes == "KT" else values, (T, K))
    raise LayoutError(
        f"{printable(variable.name)} cannot be the users' weights, which are K = {K} finite real "
        f"numbers, none negative, for the set or for each draw. To go without, add "
        f"{options.spell(variables={'weights': NONE})}."
    )
