"""The complex arrays of one message, held to the limits and to each other's sizes."""

from collections.abc import Iterator, Mapping
from itertools import combinations, product

from risd.common import MAX_ANTENNAS, MAX_ELEMENTS, MAX_SUBCARRIERS, MAX_USERS, InputError
from risd.messages._wire import Encoding, WireArray, read_array
from risd.model import Complex

#: The axes of each link. In a wideband report, each has the axis S before them.
LINK_AXES = {"G": "NM", "h_r": "NK", "cascade": "KNM", "h_d": "MK", "E": "KM"}
_AXES = {
    "N": ("elements", MAX_ELEMENTS),
    "M": ("antennas", MAX_ANTENNAS),
    "K": ("users", MAX_USERS),
    "S": ("subcarriers", MAX_SUBCARRIERS),
}

_Shape = tuple[int, ...]
#: The size of each axis, by its letter.
Sizes = dict[str, int]


def read_links(
    arrays: Mapping[str, WireArray | None], encoding: Encoding, expected: Sizes
) -> tuple[dict[str, Complex], Sizes]:
    """Return the links that are present, and their sizes.

    MATLAB and Octave write lists without their axes of size 1. Those are put back if just one way
    of doing so fits the other links or, failing that, the `expected` sizes too.
    """
    present = {name: array for name, array in arrays.items() if array is not None}
    declared = {name: array.shape for name, array in present.items() if array.shape}
    if len(declared) == len(present):
        # The usual case, in which a message can be refused before any memory is spent.
        sizes = _sizes(declared, _is_wideband(declared))
        return {name: _read(name, array, encoding) for name, array in present.items()}, sizes
    for name, shape in declared.items():
        _sizes({name: shape}, _is_wideband({name: shape}))
    links = {name: _read(name, array, encoding) for name, array in present.items()}
    shapes = {name: link.shape for name, link in links.items()}
    wideband = _is_wideband(shapes)
    choices = [
        [shape] if name in declared else _with_ones(shape, len(LINK_AXES[name]) + wideband)
        for name, shape in shapes.items()
    ]
    shapes = _settle([dict(zip(links, each, strict=True)) for each in product(*choices)], expected)
    return {name: links[name].reshape(shapes[name]) for name in links}, _sizes(shapes, wideband)


def _read(name: str, array: WireArray, encoding: Encoding) -> Complex:
    return read_array(name, array, encoding, allow_nan=name == "E")


def _is_wideband(shapes: Mapping[str, _Shape]) -> bool:
    return any(len(s) == len(LINK_AXES[name]) + 1 for name, s in shapes.items())


def _with_ones(shape: _Shape, axes: int) -> list[_Shape]:
    """Return each way of adding axes of size 1 to `shape` until it has `axes`."""
    ways = []
    for places in combinations(range(axes), len(shape)):
        sizes = dict(zip(places, shape, strict=True))
        ways.append(tuple(sizes.get(axis, 1) for axis in range(axes)))
    return list(dict.fromkeys(ways)) or [shape]


def _settle(readings: list[dict[str, _Shape]], expected: Sizes) -> dict[str, _Shape]:
    """Return the one reading that fits. If none does, any will serve to explain the refusal."""
    fitting = list(_consistent(readings))
    likely = [(shapes, sizes) for shapes, sizes in fitting if sizes | expected == expected | sizes]
    if len(likely) <= 1:
        return (likely or fitting or [(readings[0], {})])[0][0]
    (first, _), (second, _), *_ = likely
    name = next(name for name in first if first[name] != second[name])
    raise InputError(
        f"{name} may have shape {first[name]} or {second[name]}, as "
        f"({', '.join(LINK_AXES[name])}); nest its lists, or add its shape beside re and im"
    )


def _consistent(readings: list[dict[str, _Shape]]) -> Iterator[tuple[dict[str, _Shape], Sizes]]:
    for shapes in readings:
        try:
            yield shapes, _sizes(shapes, _is_wideband(shapes))
        except InputError:
            continue


def _sizes(shapes: Mapping[str, _Shape], wideband: bool) -> Sizes:
    sizes: Sizes = {}
    for name, shape in shapes.items():
        axes = "S" + LINK_AXES[name] if wideband else LINK_AXES[name]
        if len(shape) != len(axes):
            raise InputError(f"{name} must have shape ({', '.join(axes)}), not {shape}")
        for axis, size in zip(axes, shape, strict=True):
            meaning, limit = _AXES[axis]
            if size > limit:
                raise InputError(f"{name} has {size} {meaning}, over the limit of {limit}")
            if sizes.setdefault(axis, size) != size:
                raise InputError(
                    f"{name} has shape {shape}, read as ({', '.join(axes)}), "
                    f"but the other links have {sizes[axis]} {meaning}"
                )
    return sizes
