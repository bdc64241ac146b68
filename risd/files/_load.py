"""Open a set of channel files."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from risd.common import InputError, printable
from risd.files._describe import list_files
from risd.files._options import NONE, Options, UnsettledError
from risd.files._parts import pair_parts
from risd.files._set import ChannelSet
from risd.files._variable import Variable
from risd.files.formats._detect import list_variables
from risd.files.layout._layout import settle
from risd.files.layout._roles import Roles, UnknownLinksError, assign_roles, split_by_file
from risd.files.layout._segment import Segment
from risd.files.layout._structure import is_stacked

File = str | os.PathLike[str]

_CHANNEL_LIKE = re.compile(r"^[hg](?![a-z]{3})|^chan|dir(ect|$)", re.IGNORECASE)


def load_channels(
    files: File | Iterable[File],
    *,
    variables: Mapping[str, str] | None = None,
    axes: Mapping[str, str] | None = None,
    conjugate: Mapping[str, bool] | None = None,
    draw_axis: Literal["first", "last"] | None = None,
    csv: str | Iterable[str] = (),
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

    Raises:
        InputError: a file is damaged, or the layout is not certain. The message then lists the
            variables, and the arguments that settle it. NaN is found when its draw is read.
    """
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    words = frozenset([csv] if isinstance(csv, str) else csv)
    options = Options(variables or {}, axes or {}, conjugate or {}, draw_axis, words)
    return open_set([Path(path) for path in paths], options)


def open_set(paths: Sequence[Path], options: Options) -> ChannelSet:
    if not paths:
        raise InputError("no file was given")
    for path, count in Counter(map(os.path.realpath, paths)).items():
        if count > 1:
            raise InputError(f"{printable(path)} is given twice")
    variables = pair_parts([v for path in paths for v in list_variables(path, options)])
    try:
        return ChannelSet(_segments(variables, options), variables)
    except UnsettledError as error:
        raise InputError(f"cannot tell how to read\n{list_files(variables)}\n{error}") from None


def _segments(variables: list[Variable], options: Options) -> list[Segment]:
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
    _require_every_file(variables, used, options)
    # MATLAB's way to say that the direct link is blocked.
    is_blocked = "h_d" in roles and all(0 in variable.shape for variable in roles["h_d"])
    if is_blocked:
        del roles["h_d"]
    for role in (options.axes.keys() | options.conjugate.keys()) - roles.keys():
        raise UnsettledError(f"An option speaks of {role}, but the links are {', '.join(roles)}.")

    segments = [settle(piece, options) for piece in split_by_file(roles)]
    _require_alike(segments, roles)
    if not (is_blocked or roles.keys() & {"h_d", "stacked"} or "h_d" in options.variables):
        _question_direct_link([v for v in variables if v not in used], segments, options)
    return segments


def _proven_stack(variables: list[Variable], options: Options) -> str | None:
    """Name the one complex variable of the set, if its values prove it to be a stacked cascade."""
    candidates = [variable for variable in variables if variable.is_complex]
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
            raise UnsettledError(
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
            raise UnsettledError(
                f"{printable(str(path))} has {sizes(segment)}, and the draws before it have "
                f"{sizes(first)}."
            )
    if len(segments) > 1 and len(roles.get("G", ())) == 1:
        G = first.links["G"]
        if "T" in G.axes and G.variable.shape[G.axes.index("T")] > 1:
            raise UnsettledError("G has draws of its own, so it cannot serve several files of h_r.")


def _question_direct_link(
    unused: list[Variable], segments: list[Segment], options: Options
) -> None:
    """Going without a direct link that is there under a strange name gives a plausible answer."""
    counts = {
        math.prod(segment.sizes[letter] for letter in letters)
        for segment in segments
        for letters in ("MK", "MKT", "MKTS")
    }
    for variable in unused:
        fits = math.prod(variable.shape) in counts and variable.is_complex
        is_array = variable.is_complex or variable.fault or math.prod(variable.shape) in counts
        if fits or (is_array and _CHANNEL_LIKE.search(variable.leaf)):
            raise UnsettledError(
                f"{printable(variable.name)} may be the direct link. Add "
                f"{options.spell(variables={'h_d': variable.name})} if it is, or "
                f"{options.spell(variables={'h_d': NONE})} if there is none."
            )
