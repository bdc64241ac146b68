"""Real and imaginary parts that were saved apart, under names such as `G_re` and `G_im`."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from risd.common import InputError, printable
from risd.files._variable import Index, Numbers, Variable, in_memory, join_parts

# The word stands between non-letters, or starts a new word in camel case.
_WORD = re.compile(
    r"(?<![A-Za-z])(?i:real|re|imaginary|imag|im)(?![a-z])"
    r"|(?<=[A-Za-z])(?:Real|Re|Imaginary|Imag|Im|real|imag)(?![a-z])"
)


def split_part(name: str) -> tuple[str, bool] | None:
    """Return the rest of a part's name and whether it is the imaginary one, or None if no part."""
    words = list(_WORD.finditer(name))
    if not words:
        return None
    word = words[-1]
    rest = (side.strip(" _.-()") for side in (name[: word.start()], name[word.end() :]))
    return "_".join(filter(None, rest)), word[0][0] in "iI"


def pair_parts(variables: Sequence[Variable]) -> list[Variable]:
    """Replace each pair of parts by one complex variable."""
    groups: dict[str, list[tuple[bool, Variable]]] = defaultdict(list)
    for variable in variables:
        if not variable.is_complex and (part := split_part(variable.name)):
            groups[part[0] or variable.source.path.stem].append((part[1], variable))
    joined: dict[Variable, Variable | None] = {}
    for name, parts in groups.items():
        reals, imaginaries = ([v for side, v in parts if side is which] for which in (False, True))
        # A name recurs when the draws are spread over files. Two spellings would be a guess.
        if len(reals) == len(imaginaries) and len({variable.name for _, variable in parts}) == 2:
            for real, imaginary in zip(reals, imaginaries, strict=True):
                joined |= {real: join_variables(name, real, imaginary), imaginary: None}
    return [kept for variable in variables if (kept := joined.get(variable, variable))]


def join_variables(name: str, real: Variable, imaginary: Variable) -> Variable:
    if real.is_complex or imaginary.is_complex:
        raise InputError(f"the two parts of {printable(name)} must both be real")
    parts = real, imaginary
    if real.axes and imaginary.axes and sorted(real.axes) == sorted(imaginary.axes):
        # Index columns may stand in any order. Such tables are in memory already.
        values = np.einsum(f"{imaginary.axes}->{real.axes}", imaginary.read())
        imaginary = replace(in_memory(imaginary.source, imaginary.name, values), axes=real.axes)
    fault = real.fault or imaginary.fault
    if not fault and (real.shape, real.axes) != (imaginary.shape, imaginary.axes):
        fault = f"has parts that differ: {real.summary} and {imaginary.summary}"
    if fault:
        return Variable(real.source, name, fault=fault, parts=parts)

    def fetch(index: Index) -> Numbers:
        return join_parts(real.read(index), imaginary.read(index))

    return Variable(real.source, name, real.shape, True, fetch, axes=real.axes, parts=parts)
