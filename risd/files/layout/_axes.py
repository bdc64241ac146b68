"""Every way in which the axes of a set's arrays can be read so that their sizes agree."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import permutations

from risd.files._options import LINKS, Options
from risd.files._variable import Variable
from risd.files.formats._detect import NPZ

Links = Mapping[str, Variable]


@dataclass(frozen=True)
class Interpretation:
    """One meaning for every axis.

    Attributes:
        axes: for each link, a letter for each axis that it has in the file.
        sizes: of N, M, K, T and S.
        is_own: whether these are risd's names in risd's layout, conjugation included.
    """

    axes: Mapping[str, str]
    sizes: Mapping[str, int]
    is_own: bool = False

    def is_upright(self, role: str) -> bool:
        """Whether a link stands as in risd's formula. Else its conjugation is an open question."""
        if self.is_own:
            return True
        if role == "h_d" and self.sizes["M"] == self.sizes["K"] == 1:
            return all(self.is_upright(other) for other in self.axes if other != role)
        return _is_upright(role, self.axes[role])


def find_interpretations(links: Links, options: Options) -> tuple[list[Interpretation], bool]:
    """Return the interpretations that fit, the usual ones first, and whether one is certain."""
    stated = stated_axes(links, options)
    is_marked = all(variable.source.is_marked for variable in links.values())
    is_npz = all(variable.source.format == NPZ for variable in links.values())
    own_end = options.draw_axis or ("first" if is_npz or is_marked else None)
    claims_own = own_end is not None and all(v.leaf == role for role, v in links.items())
    may_be_own = claims_own and (is_marked or not _may_be_parts(links))
    if may_be_own and is_npz and not stated and (plain := _plain_npz(links, options.draw_axis)):
        return [plain], True

    spare = (len(v.shape) - len(LINKS[role]) for role, v in links.items() if role not in stated)
    is_wide = is_marked or max(spare, default=0) > 1
    stated_letters = "".join(stated.values())
    candidates = {
        role: [stated[role]]
        if role in stated
        else list(_orders(role, variable, stated_letters, is_wide, options.draw_axis))
        for role, variable in links.items()
    }
    found = _join(links, candidates, stated)

    if may_be_own and (is_marked or _names_decide(found)):
        own = {}
        for role, orders in candidates.items():
            # Without the mark, a 1 × N array is a row and not one draw of a column.
            orders = orders if is_marked else _distinct(role, links[role], orders)
            own[role] = [axes for axes in orders if _is_own(role, axes, own_end, role in stated)]
        if fits := _join(links, own, stated):
            return [Interpretation(r.axes, r.sizes, is_own=True) for r in fits], len(fits) == 1

    if len(found) != 1:
        return found, False
    [only] = found
    unstated = set("".join(only.axes.values())) - set(stated_letters)
    # A further axis may count anything, and a pair may be magnitude and phase.
    if "C" in unstated or ("S" in unstated and only.sizes["S"] > 1):
        return found, False
    # risd's own format with a wrong size may fit another way by chance.
    is_misfit = claims_own and not stated and not options.draw_axis
    return found, not (is_misfit and all(map(only.is_upright, links)))


def stated_axes(links: Links, options: Options) -> dict[str, str]:
    """Return the axes that an option or the file itself gives, less those that the file lost."""
    stated = {}
    for role, variable in links.items():
        if (axes := options.axes.get(role, variable.axes)) is None:
            continue
        kept, lost = axes[: len(variable.shape)], axes[len(variable.shape) :]
        if lost == "T" or (variable.source.format.startswith("MATLAB") and "C" not in lost):
            axes = kept
        stated[role] = axes.ljust(len(variable.shape), "1")
    return stated


def significant(variable: Variable, axes: str) -> str:
    """Blank out the axes of size 1, whose letters make no difference to the values."""
    return "".join(a if size > 1 else "1" for a, size in zip(axes, variable.shape, strict=True))


def _orders(
    role: str, variable: Variable, stated: str, is_wide: bool, end: str | None
) -> Iterator[str]:
    """Yield each way to letter a variable's axes. A letter left out is a lost axis of size 1."""
    shape = variable.shape
    letters = "T" + "S" * (is_wide or "S" in stated) + LINKS[role] + "C" * (not variable.is_complex)
    for order in permutations(letters, len(shape)):
        axes = "".join(order)
        if "N" in letters and ("N" not in axes or shape[axes.index("N")] < 2):
            continue
        if "C" in axes[1:-1] or ("S" in axes and "T" not in axes and "S" not in stated):
            continue
        if end and "T" in axes:
            shown = significant(variable, axes) if shape[axes.index("T")] > 1 else axes
            if shown.strip("1C")[0 if end == "first" else -1] != "T":
                continue
        yield axes


def _is_upright(role: str, axes: str) -> bool:
    row, column = ("N", "M") if len(LINKS[role]) == 3 else tuple(LINKS[role])
    if row in axes and column in axes:
        return axes.index(row) < axes.index(column)
    # Vectors that stand side by side are columns. A bare vector has no orientation.
    return axes.startswith(row) and len(axes) > 1


def _is_own(role: str, axes: str, end: str | None, is_stated: bool) -> bool:
    remaining = iter("TS" + LINKS[role] if end == "first" else LINKS[role] + "T")
    return all(letter in remaining for letter in axes if not (is_stated and letter in "1C"))


def _names_decide(readings: list[Interpretation]) -> bool:
    """Others use risd's names too. So the names may settle a swap of M and K, and nothing more."""
    swap = str.maketrans("M", "K")
    return len({tuple(a.translate(swap) for a in r.axes.values()) for r in readings}) == 1


def _may_be_parts(links: Links) -> bool:
    """Whether real (T, N, M, 2) arrays might pass for wideband ones."""
    return all(
        not v.is_complex and v.shape[len(LINKS[role]) + 1 :] == (2,) for role, v in links.items()
    )


def _plain_npz(links: Links, draw_axis: str | None) -> Interpretation | None:
    """Read risd's own format with no axis lost, whatever else its sizes would allow."""
    for lead in {None: ("", "T", "TS"), "first": ("T", "TS"), "last": ()}[draw_axis]:
        candidates = {role: [lead + LINKS[role]] for role in links}
        if lead == "T" and "G" in links:
            candidates["G"].append(LINKS["G"])
        for reading in _join(links, candidates, {}):
            return Interpretation(reading.axes, reading.sizes, is_own=True)
    return None


def _distinct(role: str, variable: Variable, orders: list[str]) -> list[str]:
    """Of the orders that differ only in their axes of size 1, keep the most natural."""

    def unusualness(axes: str) -> tuple[bool, int, bool, bool]:
        lost = len(set(LINKS[role]) - set(axes))
        return "T" in axes.strip("C")[1:-1], lost, not _is_upright(role, axes), "S" in axes

    best: dict[str, str] = {}
    for axes in sorted(orders, key=unusualness):
        if len(axes) == len(variable.shape):
            best.setdefault(significant(variable, axes), axes)
    return list(best.values())


def _sizes(role: str, axes: str, shape: tuple[int, ...], is_stated: bool) -> dict[str, int] | None:
    """Return the sizes that a link fixes, which excludes the axes that it is shared over."""
    pairs = list(zip(axes, shape, strict=True))
    if any(size != {"C": 2, "1": 1}.get(letter, size) for letter, size in pairs):
        return None
    sizes = dict.fromkeys(LINKS[role] + ("" if is_stated else "TS"), 1)
    sizes |= {letter: size for letter, size in pairs if letter not in "C1"}
    if not set(sizes) <= set(LINKS[role] + "TS"):
        return None
    if role == "stacked":
        sizes["N"] -= 1
    if role == "G" and sizes.get("T") == 1:
        del sizes["T"]  # The base station and the surface stand still.
    return sizes if all(sizes.values()) else None


def _join(
    links: Links, candidates: dict[str, list[str]], stated: dict[str, str]
) -> list[Interpretation]:
    """Combine one order for each link in every way that makes the sizes agree."""
    found = [Interpretation({}, {})]
    for role, variable in links.items():
        sized = [
            (axes, sizes)
            for axes in _distinct(role, variable, candidates[role])
            if (sizes := _sizes(role, axes, variable.shape, role in stated))
        ]
        found = [
            Interpretation({**reading.axes, role: axes}, {**reading.sizes, **sizes})
            for reading in found
            for axes, sizes in sized
            if all(reading.sizes.get(letter, size) == size for letter, size in sizes.items())
        ]
    whole = (Interpretation(reading.axes, {"T": 1, "S": 1, **reading.sizes}) for reading in found)
    return [reading for reading in whole if not _takes_users_for_draws(reading, stated)]


def _takes_users_for_draws(reading: Interpretation, stated: dict[str, str]) -> bool:
    """Any K users beside one G could be K draws of one user. Without more, they are users."""
    drawn = [role for role, axes in reading.axes.items() if "T" in axes]
    return 0 < len(drawn) < len(reading.axes) and all(
        reading.sizes["T"] > 1 and role not in stated and set(LINKS[role]) - set(reading.axes[role])
        for role in drawn
    )
