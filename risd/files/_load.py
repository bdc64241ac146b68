"""Open a set of channel files."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from risd.common import InputError, printable
from risd.files._describe import list_files
from risd.files._options import NONE, LayoutError, Options
from risd.files._parts import pair_parts
from risd.files._save import CONDITION_KEYS, links_of_fit, read_conditions
from risd.files._set import ChannelSet
from risd.files._variable import Variable
from risd.files.formats._detect import list_variables
from risd.files.layout._flat import flat_warning
from risd.files.layout._layout import resolve_layout
from risd.files.layout._roles import Roles, UnknownLinksError, assign_roles, split_by_file
from risd.files.layout._segment import Segment
from risd.files.layout._structure import is_stacked
from risd.files.layout._unused import check_unused_direct_link, check_unused_parts, unused_notes

File = str | os.PathLike[str]


def load_channels(
    files: File | Iterable[File],
    *,
    variables: Mapping[str, str] | None = None,
    axes: Mapping[str, str] | None = None,
    conjugate: Mapping[str, bool] | None = None,
    draw_axis: Literal["first", "last"] | None = None,
    csv: str | Iterable[str] = (),
    flat: int | None = None,
    flat_order: Literal["columns", "rows"] = "columns",
) -> ChannelSet:
    """Open stored channels as a sequence of `Channel`, one for each draw, read on demand.

    The links are `G` (N, M), `h_r` (N, K) and `h_d` (M, K), in E = h_rᴴ diag(phi) G + h_dᴴ. In
    place of the first two there may be `cascade` (K, N, M), and in place of all three `stacked`
    (N + 1, M, K), whose last row is h_dᴴ. The attribute `weights` of the result is (T, K) or None.

    Args:
        files: one set, in .mat, .npz, .npy, HDF5, JSON or CSV files.
        variables: link or "weights" → its variable, or "none" to go without it.
        axes: link → a letter for each of its axes: N, M, K, T for draws, S for subcarriers, and
            C for real and imaginary part. For example `{"h_r": "KNT"}`.
        conjugate: link → whether to conjugate the stored values. Needed for a transposed link.
        draw_axis: the end at which the links have their draws.
        csv: what a CSV file leaves open: "interleaved", "halves" or "real"; "header" or
            "no-header"; "decimal-comma" or "decimal-point".
        flat: the number of elements, if each row holds one draw's matrix, flattened.
        flat_order: whether by "columns", as MATLAB's `H(:)`, or by "rows", as NumPy's `ravel`.

    Warns:
        UserWarning: the sizes are such that the rows may be flattened matrices.

    Raises:
        InputError: a file is damaged, or the layout is not certain. The message then lists the
            variables, and the arguments that settle it. NaN is found when its draw is read.
    """
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    words = frozenset([csv] if isinstance(csv, str) else csv)
    options = Options(
        variables or {}, axes or {}, conjugate or {}, draw_axis, words, flat, flat_order
    )
    channels = open_set([Path(path) for path in paths], options)
    if channels.warning:
        warnings.warn(channels.warning, stacklevel=2)
    return channels


def open_set(paths: Sequence[Path], options: Options) -> ChannelSet:
    if not paths:
        raise InputError("no file was given")
    for path, count in Counter(map(os.path.realpath, paths)).items():
        if count > 1:
            raise InputError(f"{printable(path)} is given twice")
    variables = pair_parts(
        [v for path in paths for v in links_of_fit(list_variables(path, options))]
    )
    conditions = read_conditions(variables)
    variables = [variable for variable in variables if variable.name not in CONDITION_KEYS]
    try:
        channels = _resolved_set(variables, options)
    except LayoutError as error:
        raise InputError(f"cannot tell how to read\n{list_files(variables)}\n{error}") from None
    channels.conditions = conditions
    return channels


def _resolved_set(variables: list[Variable], options: Options) -> ChannelSet:
    try:
        roles = assign_roles(variables, options)
    except UnknownLinksError:
        if (name := _proven_stack(variables, options)) is None:
            raise
        options = replace(options, variables={**options.variables, "stacked": name})
        roles = assign_roles(variables, options)
    if "stacked" in roles and options.draw_axis != "first" and is_stacked(roles["stacked"][0]):
        options = replace(options, axes={"stacked": "NMKT", **options.axes})

    used = {variable for chosen in roles.values() for variable in chosen}
    used |= {part for variable in used for part in variable.parts}
    unused = [variable for variable in variables if variable not in used]
    check_unused_parts(roles, unused, options)
    _require_every_file(variables, used, options)
    # MATLAB's way to say that the direct link is blocked.
    is_blocked = "h_d" in roles and all(0 in variable.shape for variable in roles["h_d"])
    if is_blocked:
        del roles["h_d"]
    for role in (options.axes.keys() | options.conjugate.keys()) - roles.keys():
        raise LayoutError(f"An option speaks of {role}, but the links are {', '.join(roles)}.")

    segments = [resolve_layout(piece, options) for piece in split_by_file(roles)]
    _require_alike(segments, roles)
    if not (is_blocked or roles.keys() & {"h_d", "stacked"} or "h_d" in options.variables):
        check_unused_direct_link(unused, segments, options)
    links = {role: link.variable for role, link in segments[0].links.items()}
    warning = flat_warning(links, segments[0].sizes, options)
    return ChannelSet(segments, variables, warning, list(unused_notes(unused, segments, options)))


def _proven_stack(variables: list[Variable], options: Options) -> str | None:
    """Name the one complex variable of the set, if its values prove it to be a stacked cascade."""
    candidates = [variable for variable in variables if variable.is_complex]
    candidates = [variable for variable in candidates if not variable.is_cell] or candidates
    if options.variables.keys() - {"weights"} or len({v.name for v in candidates}) != 1:
        return None
    return candidates[0].name if is_stacked(candidates[0]) else None


def _require_every_file(variables: list[Variable], used: set[Variable], options: Options) -> None:
    """A file that is passed over may hold a link under a name that means nothing to risd."""
    if NONE in (options.variables.get("h_d"), options.variables.get("weights")):
        return
    read = {source for variable in used for source in variable.sources}
    for variable in variables:
        if variable.source not in read:
            raise LayoutError(
                f"Nothing would be read from {printable(str(variable.source.path))}. Leave it out, "
                f"or say what it holds, as in {options.spell(variables={'h_d': variable.name})}."
            )


def _require_alike(segments: list[Segment], roles: Roles) -> None:
    def sizes(segment: Segment) -> str:
        letters = "NMKS" if segment.is_wideband else "NMK"
        return ", ".join(f"{letter}={segment.sizes[letter]}" for letter in letters)

    first = segments[0]
    for segment in segments[1:]:
        if sizes(segment) != sizes(first):
            path = list(segment.links.values())[-1].variable.source.path
            raise LayoutError(
                f"{printable(str(path))} has {sizes(segment)}, and the draws before it have "
                f"{sizes(first)}."
            )
    if len(segments) > 1 and len(roles.get("G", ())) == 1:
        G = first.links["G"]
        if "T" in G.axes and G.variable.shape[G.axes.index("T")] > 1:
            raise LayoutError("G has draws of its own, so it cannot serve several files of h_r.")
