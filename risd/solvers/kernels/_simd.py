"""The one loop that the small matrix routines share, written out in vector instructions.

The compiler's own vectoriser gains nothing on complex rows of eight or so entries. These vectors
are LLVM's portable ones, so they suit any processor.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from risd.solvers.kernels._jit import Complex2, helper

_BYTES = 16


def _block(width: int) -> Any:
    """Return an intrinsic for y += sign · Σ_{j < count} c[j] · X[j], on `width` columns.

    It takes the addresses of y, c and X, the bytes from row to row of X, count ≥ 1 and sign.
    """
    real, word = ir.DoubleType(), ir.IntType(64)
    lanes = range(2 * width)
    vector = ir.VectorType(real, len(lanes))
    zero = vector([0.0 for _ in lanes])

    def generate(_context: Any, b: ir.IRBuilder, _signature: Any, arguments: Any) -> None:
        y, c, X, stride, count, sign = arguments
        # Copies of this loop in every caller would only take long to compile.
        b.function.attributes.add("noinline")
        b.function.attributes.add("optsize")

        def load(kind: ir.Type, address: ir.Value) -> ir.Value:
            return b.load(b.inttoptr(address, kind.as_pointer()), align=8)

        def shuffle(x: ir.Value, order: list[int]) -> ir.Value:
            return b.shuffle_vector(x, x, ir.VectorType(ir.IntType(32), len(order))(order))

        def spread(x: ir.Value) -> ir.Value:
            return shuffle(b.insert_element(zero, x, word(0)), [0 for _ in lanes])

        def add_product(total: ir.Value, x: ir.Value, z: ir.Value) -> ir.Value:
            return b.fadd(total, b.fmul(x, z, flags=["contract"]), flags=["contract"])

        entry, loop, end = b.block, b.append_basic_block(), b.append_basic_block()
        b.branch(loop)
        b.position_at_end(loop)
        # The real and the imaginary parts of c have a sum each.
        j, by_real, by_imag = b.phi(word), b.phi(vector), b.phi(vector)
        row, at = load(vector, b.add(X, b.mul(j, stride))), b.add(c, b.mul(j, word(_BYTES)))
        next_real = add_product(by_real, spread(load(real, at)), row)
        next_imag = add_product(by_imag, spread(load(real, b.add(at, word(8)))), row)
        next_j = b.add(j, word(1))
        for node, first, then in (
            (j, word(0), next_j),
            (by_real, zero, next_real),
            (by_imag, zero, next_imag),
        ):
            node.add_incoming(first, entry)
            node.add_incoming(then, loop)
        b.cbranch(b.icmp_signed("<", next_j, count), loop, end)

        b.position_at_end(end)
        swapped = shuffle(next_imag, [lane ^ 1 for lane in lanes])
        total = add_product(next_real, swapped, vector([-1.0, 1.0] * width))
        total = add_product(load(vector, y), spread(sign), total)
        b.store(total, b.inttoptr(y, vector.as_pointer()), align=8)

    def add_block(_context: Any, y: Any, c: Any, X: Any, stride: Any, count: Any, sign: Any) -> Any:
        return types.void(*[types.int64] * 5, types.float64), generate

    return intrinsic(add_block)


_add_8, _add_4, _add_2, _add_1 = map(_block, (8, 4, 2, 1))


@helper
def _add(y: int, c: int, X: int, stride: int, count: int, sign: float, width: int) -> None:
    if count <= 0:
        return
    while width >= 8:
        _add_8(y, c, X, stride, count, sign)
        y, X, width = y + 8 * _BYTES, X + 8 * _BYTES, width - 8
    if width & 4:
        _add_4(y, c, X, stride, count, sign)
        y, X = y + 4 * _BYTES, X + 4 * _BYTES
    if width & 2:
        _add_2(y, c, X, stride, count, sign)
        y, X = y + 2 * _BYTES, X + 2 * _BYTES
    if width & 1:
        _add_1(y, c, X, stride, count, sign)


@helper
def add_rows(
    Y: Complex2, C: Complex2, X: Complex2, i: int, rows: tuple[int, int], columns: tuple[int, int],
    sign: float,
) -> None:  # fmt: skip
    """Y[i, columns] += sign · C[i, rows] @ X[rows, columns], for two ranges (first, one past last).

    The arrays are in C order. They may be the same array, if what is written is not also read.
    """
    (top, bottom), (left, right) = rows, columns
    y = np.int64(Y.ctypes.data) + _BYTES * (i * Y.shape[1] + left)
    c = np.int64(C.ctypes.data) + _BYTES * (i * C.shape[1] + top)
    x = np.int64(X.ctypes.data) + _BYTES * (top * X.shape[1] + left)
    _add(y, c, x, _BYTES * X.shape[1], bottom - top, sign, right - left)
