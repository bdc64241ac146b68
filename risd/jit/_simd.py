"""The one loop that the matrix products share, written out in vector instructions.

The compiler's own vectoriser gains nothing on complex rows of eight or so entries, and keeps no
block of sums in registers. These vectors are LLVM's portable ones, so they suit any processor.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from risd.jit._compile import Complex1, Complex2, Real2, Real3, helper

_REAL, _WORD = ir.DoubleType(), ir.IntType(64)
#: The bytes in a real and in a complex number.
_R, _C = 8, 16


class _Vectors:
    """Emits instructions on vectors of `lanes` reals. Addresses are integers."""

    def __init__(self, builder: ir.IRBuilder, lanes: int) -> None:
        self.b, self.lanes, self.type = builder, lanes, ir.VectorType(_REAL, lanes)
        self.zero = self.type([0.0] * lanes)
        # Copies of the loop in every caller would only take long to compile.
        builder.function.attributes.add("noinline")
        builder.function.attributes.add("optsize")

    def load(self, address: ir.Value, kind: ir.Type | None = None) -> ir.Value:
        return self.b.load(self.b.inttoptr(address, (kind or self.type).as_pointer()), align=_R)

    def store(self, x: ir.Value, address: ir.Value) -> None:
        self.b.store(x, self.b.inttoptr(address, self.type.as_pointer()), align=_R)

    def shuffle(self, x: ir.Value, order: list[int]) -> ir.Value:
        return self.b.shuffle_vector(x, x, ir.VectorType(ir.IntType(32), self.lanes)(order))

    def spread(self, x: ir.Value) -> ir.Value:
        return self.shuffle(self.b.insert_element(self.zero, x, _WORD(0)), [0] * self.lanes)

    def add_product(self, total: ir.Value, x: ir.Value, y: ir.Value) -> ir.Value:
        return self.b.fadd(total, self.b.fmul(x, y, flags=["contract"]), flags=["contract"])

    def sums(self, c: ir.Value, X: ir.Value, stride: ir.Value, count: ir.Value) -> list[ir.Value]:
        """Return Σ Re c[j] · X[j] and Σ Im c[j] · X[j] over `count` ≥ 1 rows, `stride` apart."""
        b = self.b
        entry, loop, end = b.block, b.append_basic_block(), b.append_basic_block()
        b.branch(loop)
        b.position_at_end(loop)
        j, *before = b.phi(_WORD), b.phi(self.type), b.phi(self.type)
        row, at = self.load(b.add(X, b.mul(j, stride))), b.add(c, b.mul(j, _WORD(_C)))
        parts = [self.spread(self.load(b.add(at, _WORD(offset)), _REAL)) for offset in (0, _R)]
        after = [self.add_product(x, part, row) for x, part in zip(before, parts, strict=True)]
        next_j = b.add(j, _WORD(1))
        for node, then in zip([j, *before], [next_j, *after], strict=True):
            node.add_incoming(_WORD(0) if node is j else self.zero, entry)
            node.add_incoming(then, loop)
        b.cbranch(b.icmp_signed("<", next_j, count), loop, end)
        b.position_at_end(end)
        return after


def _complex_block(width: int) -> Any:
    """Return an intrinsic for y += scale · c @ X, on `width` complex columns."""

    def generate(_context: Any, builder: ir.IRBuilder, _signature: Any, arguments: Any) -> None:
        v, (y, scale, *product) = _Vectors(builder, 2 * width), arguments
        by_real, by_imag = v.sums(*product)
        swapped = v.shuffle(by_imag, [lane ^ 1 for lane in range(2 * width)])
        total = v.add_product(by_real, swapped, v.type([-1.0, 1.0] * width))
        v.store(v.add_product(v.load(y), v.spread(scale), total), y)

    signature = types.void(types.int64, types.float64, *[types.int64] * 4)
    return intrinsic(lambda _context, y, scale, c, X, stride, count: (signature, generate))


def _real_block(width: int) -> Any:
    """Return an intrinsic for real + i · imag = c @ X, on `width` real columns."""

    def generate(_context: Any, builder: ir.IRBuilder, _signature: Any, arguments: Any) -> None:
        v = _Vectors(builder, width)
        for total, address in zip(v.sums(*arguments[2:]), arguments[:2], strict=True):
            v.store(total, address)

    signature = types.void(*[types.int64] * 6)
    return intrinsic(lambda _context, real, imag, c, X, stride, count: (signature, generate))


_add_8, _add_4, _add_2, _add_1 = map(_complex_block, (8, 4, 2, 1))
_mix_16, _mix_1 = map(_real_block, (16, 1))


@helper
def _add(y: int, scale: float, c: int, X: int, stride: int, count: int, width: int) -> None:
    if count <= 0:
        return
    while width >= 8:
        _add_8(y, scale, c, X, stride, count)
        y, X, width = y + 8 * _C, X + 8 * _C, width - 8
    if width & 4:
        _add_4(y, scale, c, X, stride, count)
        y, X = y + 4 * _C, X + 4 * _C
    if width & 2:
        _add_2(y, scale, c, X, stride, count)
        y, X = y + 2 * _C, X + 2 * _C
    if width & 1:
        _add_1(y, scale, c, X, stride, count)


@helper
def add_rows(
    Y: Complex2,
    C: Complex2,
    X: Complex2,
    i: int,
    rows: tuple[int, int],
    columns: tuple[int, int],
    scale: float,
) -> None:
    """Y[i, columns] += scale · C[i, rows] @ X[rows, columns], for ranges (first, one past last).

    The arrays are in C order. They may be the same array, if what is written is not also read.
    """
    (top, bottom), (left, right) = rows, columns
    y = np.int64(Y.ctypes.data) + _C * (i * Y.shape[1] + left)
    c = np.int64(C.ctypes.data) + _C * (i * C.shape[1] + top)
    x = np.int64(X.ctypes.data) + _C * (top * X.shape[1] + left)
    _add(int(y), scale, int(c), int(x), _C * X.shape[1], bottom - top, right - left)


@helper
def mix_planes(Y: Real2, c: Complex1, X: Real3, left: int, right: int) -> None:
    """Y[0] + i Y[1] = c @ X in the columns from `left` to `right`, given X (M, 2, N) as 2M rows."""
    stride, width = _R * X.shape[2], right - left
    y, x, at = np.int64(Y.ctypes.data), np.int64(X.ctypes.data), np.int64(c.ctypes.data)
    while left < right:
        if width >= 16:
            # The last block reaches back over the one before.
            offset, left = _R * min(left, right - 16), left + 16
            _mix_16(y + offset, y + offset + stride, at, x + offset, stride, len(c))
        else:
            offset, left = _R * left, left + 1
            _mix_1(y + offset, y + offset + stride, at, x + offset, stride, len(c))
