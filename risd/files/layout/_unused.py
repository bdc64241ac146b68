"""Variables that are passed over. One that matters would leave a plausible, wrong answer."""

import math
import re
from collections.abc import Iterator, Sequence

from risd.common import printable
from risd.files._options import LINKS, NONE, LayoutError, Options
from risd.files._variable import Variable
from risd.files.layout._roles import Roles
from risd.files.layout._segment import Segment

_CHANNEL_LIKE = re.compile(r"^[hg](?![a-z]{3})|^chan|dir(ect|$)", re.IGNORECASE)
_MOST_NAMED = 60


def check_unused_parts(roles: Roles, unused: Sequence[Variable], options: Options) -> None:
    """A real link that was known only by its name may be half of one: `H_r` beside `H_i`."""
    for role in (role for role in roles if role in LINKS and role not in options.variables):
        link = roles[role][0]
        if link.is_complex or link.fault or not math.prod(link.shape):
            continue
        for other in unused:
            is_alike = other.shape == link.shape and not (other.is_complex or other.fault)
            if is_alike and _have_similar_names(link, other):
                name, partner = _spellings(link, other)
                raise LayoutError(
                    f"{printable(name)} is real, and {printable(partner)} has the same shape. Add "
                    f"{options.spell(variables={role: f'{name},{partner}'})} if they are the real "
                    f"and the imaginary part of {role}, or {options.spell(variables={role: name})} "
                    "if it is the whole link."
                )


def check_unused_direct_link(
    unused: Sequence[Variable], segments: Sequence[Segment], options: Options
) -> None:
    """The direct link may be there under a strange name."""
    counts = {
        math.prod(segment.sizes[letter] for letter in letters)
        for segment in segments
        for letters in ("MK", "MKT", "MKTS")
    }
    # Beside plain links, cells of that size are as a rule precoders.
    in_cells = any(link.variable.is_cell for link in segments[0].links.values())
    for variable in unused:
        has_size = math.prod(variable.shape) in counts
        fits = has_size and variable.is_complex and (in_cells or not variable.is_cell)
        is_array = variable.is_complex or variable.fault or has_size
        is_field = variable.is_cell and "." in variable.name
        if fits or (is_array and not is_field and _CHANNEL_LIKE.search(variable.leaf)):
            raise LayoutError(
                f"{printable(variable.name)} may be the direct link. Add "
                f"{options.spell(variables={'h_d': variable.name})} if it is, or "
                f"{options.spell(variables={'h_d': NONE})} if there is none."
            )


def unused_notes(
    unused: Sequence[Variable], segments: Sequence[Segment], options: Options
) -> Iterator[str]:
    """Name each variable that has the size of a link or of the weights."""
    names: dict[str, dict[str, None]] = {}
    segments = list({tuple(segment.sizes.items()): segment for segment in segments}.values())
    for variable in unused:
        roles = (role for role in (*LINKS, "weights") if options.variables.get(role) != NONE)
        fitting = [role for role in roles if any(_fits(variable, role, s) for s in segments)]
        # With one antenna or one user, a cascade has the size of a plain link.
        fitting = [role for role in fitting if role not in ("cascade", "stacked")] or fitting
        if fitting:
            names.setdefault(" or ".join(fitting), {})[variable.name] = None
    for roles_text, found in names.items():
        shown = [printable(name, 60) for name in list(found)[:_MOST_NAMED]]
        shown += [f"{len(found) - len(shown)} more"] if len(found) > len(shown) else []
        option = options.spell(variables={roles_text.split()[-1]: next(iter(found))})
        verb, whose = ("is", "it has") if len(found) == 1 else ("are", "they have")
        yield (
            f"{', '.join(shown)} {verb} not used, though {whose} the size of {roles_text}; "
            f"{option} would use {'it' if len(found) == 1 else 'the first'}"
        )


def _fits(variable: Variable, role: str, segment: Segment) -> bool:
    if variable.fault or (role == "weights" and variable.is_complex):
        return False
    sizes = {**segment.sizes, "N": segment.sizes["N"] + (role == "stacked")}
    long_axes = sorted(size for size in variable.shape if size != 1)
    if not (long_axes or variable.is_complex) or (role == "weights" and sizes["K"] == 1):
        return False
    letters = (LINKS.get(role, "K") + further for further in ("", "T", "S", "TS"))
    return any(long_axes == sorted(sizes[a] for a in axes if sizes[a] != 1) for axes in letters)


def _have_similar_names(link: Variable, other: Variable) -> bool:
    """Whether two names start alike, or one holds the other."""
    first, second = (name.rpartition(".")[2].casefold() for name in (link.name, other.name))
    return first[:1] == second[:1] or first in second or second in first


def _spellings(link: Variable, other: Variable) -> tuple[str, str]:
    if link.name != other.name:
        return link.name, other.name
    return f"{link.source.path}:{link.name}", f"{other.source.path}:{other.name}"
