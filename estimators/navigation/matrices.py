"""Matrix arithmetic for the compiled filters, on square arrays of one size that are padded with zeros.

At these sizes a call to BLAS costs more than the work, and would have to load scipy. A plain loop over a row is too
short for the compiler to vectorise well. So everything rests on `add_rows`, which holds a whole row in registers.
"""

import math
from typing import Annotated, Any, Final

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from estimators import FloatArray
from estimators.compiled import LEAF, inlined

WIDTH: Final = 40  # room for every slot and a reading's three values, in whole vector registers
_LANES = 8

Row = Annotated[FloatArray, WIDTH]
Matrix = Annotated[FloatArray, WIDTH, WIDTH]


def add_rows(
    out: FloatArray,
    keep: float,
    base: FloatArray,
    sign: float,
    weights: FloatArray,
    rows: FloatArray,
    first: int,
    stop: int,
) -> None:
    """Set the row `out` to keep · base + sign · Σ weights[k] · rows[k], for k from `first` up to `stop`."""
    out[:] = (keep * base if keep else 0.0) + sign * (weights[first:stop] @ rows[first:stop])


@overload(add_rows, jit_options=LEAF)
def _compiled_add_rows(out, keep, base, sign, weights, rows, first, stop):  # type: ignore[no-untyped-def]
    def call(out, keep, base, sign, weights, rows, first, stop):  # type: ignore[no-untyped-def]
        _add_rows(out, keep, base, sign, weights, rows, first, stop)

    return call if out.layout == base.layout == rows.layout == "C" and rows.shape == (WIDTH, WIDTH) else None


@intrinsic  # type: ignore[untyped-decorator]
def _add_rows(_: Any, out: Any, keep: Any, base: Any, sign: Any, weights: Any, rows: Any, first: Any, stop: Any) -> Any:
    """`add_rows` in LLVM's portable vectors, which it splits over whatever registers the processor has."""
    vector, lane, fused = ir.VectorType(ir.DoubleType(), _LANES), ir.IntType(32), ("contract",)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def array(kind: Any, index: int) -> Any:
            return context.make_array(kind)(context, builder, values[index])

        def pieces(start: Any) -> list[Any]:
            places = (builder.gep(start, [lane(at)]) for at in range(0, WIDTH, _LANES))
            return [builder.bitcast(place, vector.as_pointer()) for place in places]

        def times(number: Any, piece: Any) -> Any:
            one = builder.insert_element(vector(None), number, lane(0))
            spread = builder.shuffle_vector(one, one, ir.VectorType(lane, _LANES)(None))
            return builder.fmul(spread, builder.load(piece, align=8), flags=fused)

        totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(0, WIDTH, _LANES)]
        with cgutils.for_range(builder, values[7], start=values[6]) as loop:
            weight = builder.load(cgutils.get_item_pointer(context, builder, weights, array(weights, 4), [loop.index]))
            row = builder.gep(array(rows, 5).data, [builder.mul(loop.index, loop.index.type(WIDTH))])
            for total, piece in zip(totals, pieces(row), strict=True):
                builder.store(builder.fadd(builder.load(total), times(weight, piece), flags=fused), total)
        wanted = builder.fcmp_ordered("!=", values[1], values[1].type(0))
        for total, old, new in zip(totals, pieces(array(base, 2).data), pieces(array(out, 0).data), strict=True):
            kept = builder.select(wanted, times(values[1], old), vector(None))
            builder.store(builder.fadd(kept, times(values[3], total), flags=fused), new, align=8)
        return context.get_dummy_value()

    return types.void(out, types.float64, base, types.float64, weights, rows, types.intp, types.intp), generate


@inlined
def sum_rows(out: FloatArray, weights: FloatArray, rows: FloatArray, first: int, stop: int) -> None:
    add_rows(out, 0.0, out, 1.0, weights, rows, first, stop)


@inlined
def copy_rows(source: FloatArray, out: FloatArray, count: int) -> None:
    for i in range(count):
        add_rows(out[i], 1.0, source[i], 0.0, source[i], source, 0, 0)


@inlined
def clear(matrix: FloatArray, count: int) -> None:
    for i in range(count):
        for j in range(WIDTH):
            matrix[i, j] = 0.0


@inlined
def multiply(left: FloatArray, right: FloatArray, out: FloatArray, count: int, depth: int) -> None:
    """The first `count` rows of out = leftᵀ right, over the first `depth` rows of both."""
    for i in range(count):
        sum_rows(out[i], left[:, i], right, 0, depth)


@inlined
def factor(covariance: FloatArray, root: FloatArray, count: int) -> None:
    """The first `count` rows of the upper Cholesky factor. Below its diagonal is only rounding.

    A pivot that rounding has eaten is given back a trace of its variance.
    """
    for i in range(count):
        left = covariance[i, i]
        for k in range(i):
            left -= root[k, i] ** 2
        least = max(1e-14 * covariance[i, i], 1e-300)
        pivot = math.sqrt(max(left, least))
        add_rows(root[i], 1 / pivot, covariance[i], -1 / pivot, root[:, i], root, 0, i)
        if left < least:
            root[i, i] = pivot


@inlined
def solve(root: FloatArray, rows: FloatArray, count: int) -> None:
    """Multiply the first `count` rows, in place, by the inverse of that block of the covariance that has this root."""
    for i in range(count):
        add_rows(rows[i], 1 / root[i, i], rows[i], -1 / root[i, i], root[:, i], rows, 0, i)
    for i in range(count - 1, -1, -1):
        add_rows(rows[i], 1 / root[i, i], rows[i], -1 / root[i, i], root[i], rows, i + 1, count)
