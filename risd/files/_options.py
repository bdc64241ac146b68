"""What the user has said about a set of files, and how to ask them to say more."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral

from risd.common import InputError, printable

#: Each link's axes in risd's order. In `stacked`, N has one more entry: the direct link.
LINKS = {"G": "NM", "h_r": "NK", "h_d": "MK", "cascade": "KNM", "stacked": "NMK"}
ROLES = (*LINKS, "weights")
#: As a variable's name, it says that the set has no such link.
NONE = "none"
LEGEND = "N elements, M antennas, K users, T draws, S subcarriers, C real and imaginary part"
CSV_CHOICES = (
    ("interleaved", "halves", "real"),
    ("header", "no-header"),
    ("decimal-comma", "decimal-point"),
)


@dataclass(frozen=True)
class Options:
    """The arguments of `risd.load_channels`. With `as_flags`, errors speak the command line."""

    variables: Mapping[str, str] = field(default_factory=dict)
    axes: Mapping[str, str] = field(default_factory=dict)
    conjugate: Mapping[str, bool] = field(default_factory=dict)
    draw_axis: str | None = None
    csv: frozenset[str] = frozenset()
    flat: int | None = None
    flat_order: str = "columns"
    as_flags: bool = False

    def __post_init__(self) -> None:
        _check_keys(self.variables, ROLES, str)
        _check_keys(self.axes, tuple(LINKS), str)
        _check_keys(self.conjugate, tuple(LINKS), bool)
        for role, axes in self.axes.items():
            allowed, letters = LINKS[role] + "TSC", axes.replace("1", "")
            needed = set(allowed) & {"N"}
            if len(set(letters)) < len(letters) or not needed <= set(letters) <= set(allowed):
                raise InputError(
                    f"{printable(axes)!r} cannot be the axes of {role}: give one letter for each "
                    f"axis, from {allowed} ({LEGEND})"
                )
        if self.draw_axis not in (None, "first", "last"):
            raise InputError(f"the draw axis must be 'first' or 'last', not {self.draw_axis!r}")
        if self.flat is not None and not (isinstance(self.flat, Integral) and self.flat > 0):
            raise InputError(f"flat must be the number of elements, not {self.flat!r}")
        if self.flat_order not in ("columns", "rows"):
            raise InputError(f"the flat order must be 'columns' or 'rows', not {self.flat_order!r}")
        words = [word for choice in CSV_CHOICES for word in choice]
        for word in self.csv.difference(words):
            raise InputError(f"{word!r} is not a CSV setting: choose from {', '.join(words)}")
        for choice in CSV_CHOICES:
            if len(both := sorted(self.csv.intersection(choice))) > 1:
                raise InputError(f"the CSV settings {' and '.join(both)} contradict each other")

    def spell(
        self,
        *,
        variables: Mapping[str, str] | None = None,
        axes: Mapping[str, str] | None = None,
        conjugate: Mapping[str, bool] | None = None,
        draw_axis: str | None = None,
        csv: str | None = None,
        flat: int | None = None,
        flat_order: str | None = None,
    ) -> str:
        """Write further options as the user would type them."""
        if not self.as_flags:
            keywords = {
                "variables": variables and {**self.variables, **variables},
                "draw_axis": draw_axis,
                "axes": axes and {**self.axes, **axes},
                "conjugate": conjugate and {**self.conjugate, **conjugate},
                "csv": csv and sorted({*self.csv, csv}),
                "flat": flat,
                "flat_order": flat_order,
            }
            return ", ".join(f"{key}={value!r}" for key, value in keywords.items() if value)
        words = [w for item in (variables or {}).items() for w in ("--var", "=".join(item))]
        words += ["--draw-axis", draw_axis] if draw_axis else []
        words += [w for item in (axes or {}).items() for w in ("--axes", "=".join(item))]
        for role, conjugated in (conjugate or {}).items():
            words += ["--conj" if conjugated else "--no-conj", role]
        words += ["--csv", csv] if csv else []
        words += ["--flat", str(flat)] if flat else []
        words += ["--flat-order", flat_order] if flat_order else []
        return printable(shlex.join(words), 1000)


def _check_keys(given: Mapping[str, object], known: tuple[str, ...], kind: type) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"expected a dictionary with keys from {', '.join(known)}, not {given!r}")
    for role, value in given.items():
        if role not in known:
            raise InputError(f"there is no link {role!r}: choose from {', '.join(known)}")
        if not isinstance(value, kind):
            raise InputError(f"the value for {role} must be a {kind.__name__}, not {value!r}")


class LayoutError(InputError):
    """The files can be read in several ways, or in none. The message ends with what to do."""
