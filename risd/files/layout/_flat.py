"""Links that were saved with each draw's matrix flattened into one row."""

import math
from collections.abc import Mapping
from dataclasses import replace

from risd.common import printable
from risd.files._options import LINKS, LayoutError, Options
from risd.files._variable import Index, Numbers, Variable
from risd.files.layout._axes import Links

# No surface that anyone studies is smaller, and few cells have as many users and antennas.
_SUSPECT_FACTOR = 16


def unflatten(
    variables: Mapping[str, Variable], options: Options
) -> tuple[dict[str, Variable], Options]:
    """Give each link its matrices back, as `options.flat` asks, and state the axes that it has."""
    assert options.flat is not None
    links = {role: variable for role, variable in variables.items() if role in LINKS}
    if "G" not in links:
        raise LayoutError("Only G, h_r and h_d can be read from flattened rows.")
    is_last = options.draw_axis == "last"
    for variable in links.values():
        if len(variable.shape) != 2:
            raise LayoutError(f"{printable(variable.name)} is not a table of flattened draws.")
    widths = {role: variable.shape[not is_last] for role, variable in links.items()}
    N = options.flat
    sizes = {"N": N, "M": widths["G"] // N, "K": widths["h_r"] // N}
    axes, restored = {}, {}
    for role, variable in links.items():
        stated = options.axes.get(role, "").replace("T", "") or LINKS[role]
        if sorted(stated) != sorted(LINKS[role]):
            raise LayoutError(f"A flattened {role} has the axes T and {LINKS[role]}, no others.")
        shape = sizes[stated[0]], sizes[stated[1]]
        if math.prod(shape) != widths[role]:
            raise LayoutError(
                f"A draw of {printable(variable.name)} has {widths[role]} numbers, which is not "
                f"{' × '.join(stated)} for N = {N}. {flat_advice(links, options)}"
            )
        restored[role] = _restored(variable, shape, is_last, options.flat_order == "columns")
        axes[role] = "T" + stated
    return {**variables, **restored}, replace(options, axes=axes, draw_axis=None)


def flat_advice(links: Links, options: Options) -> str:
    """Offer the option that reads the links as flattened draws, if their sizes allow it."""
    if "G" not in links or any(len(variable.shape) != 2 for variable in links.values()):
        return ""
    is_last = options.draw_axis == "last" or links["G"].shape[0] != links["h_r"].shape[0]
    if len({variable.shape[is_last] for variable in links.values()}) > 1:
        return ""
    widths = {role: variable.shape[not is_last] for role, variable in links.items()}
    common, product = math.gcd(widths["G"], widths["h_r"]), widths["G"] * widths["h_r"]
    fitting = [
        N
        for N in range(common, 1, -1)
        if common % N == 0 and widths.get("h_d", product // N**2) * N**2 == product
    ]
    if not fitting:
        return ""
    end = "last" if is_last and not options.draw_axis else None
    sizes = f"N={fitting[0]}, M={widths['G'] // fitting[0]}, K={widths['h_r'] // fitting[0]}"
    others = f"; N may also be {', '.join(map(str, fitting[1:6]))}" * (len(fitting) > 1)
    return (
        f"If each {'column' if is_last else 'row'} is one draw's matrix, flattened by columns, add "
        f"{options.spell(flat=fitting[0], draw_axis=end)} for {sizes}{others}. "
        f"If it was flattened by rows, add {options.spell(flat_order='rows')} too."
    )


def flat_warning(links: Links, sizes: Mapping[str, int], options: Options) -> str:
    """Say that the supposed elements may be draws, if the sizes are those of such a misreading."""
    N, M, K = (sizes[letter] for letter in "NMK")
    if options.flat or all(v.axes or v.source.is_marked for v in links.values()):
        return ""
    advice = flat_advice(links, options)
    if min(M, K) > N or (advice and "h_d" not in links and math.gcd(M, K) >= _SUSPECT_FACTOR):
        return (
            f"{N} element{'s' * (N > 1)} beside {M} antennas and {K} users is unusual: the rows "
            f"may be flattened matrices. {advice}"
        ).rstrip()
    return ""


def _restored(table: Variable, shape: tuple[int, int], is_last: bool, by_columns: bool) -> Variable:
    def fetch(index: Index) -> Numbers:
        draws, *within = index or (slice(None),)
        rows = table.read((slice(None), draws)).T if is_last else table.read((draws, slice(None)))
        matrices = rows.reshape(-1, *shape[::-1]).mT if by_columns else rows.reshape(-1, *shape)
        return matrices[(slice(None), *within)]

    return replace(table, shape=(table.shape[is_last], *shape), fetch=fetch, axes=None)
