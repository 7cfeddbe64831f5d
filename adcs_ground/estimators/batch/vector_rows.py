"""The one operation in which the sweeps spend their time, written with vector instructions.

numba's own loop would load and store the target once for every source row. Here a strip of the target stays
in registers while all the source rows are added, which is three times as fast.

numba does not notice a change to this file. Clear its cache after one, with `make clean`.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from adcs_ground.arrays import Floats

PADDING = 8  # the numbers in a cache line
_STRIPS = 32, 16, PADDING  # four registers at a time keep the multipliers busy; the others finish a row
_LANE = ir.IntType(32)


def padded_width(columns: int) -> int:
    """Whole cache lines, the last of which stays zero. Their number is no multiple of eight, or a column's
    elements would all fall into the same few sets of the processor's cache."""
    lines = -(-columns // PADDING) + 1
    return PADDING * (lines + (lines % 8 == 0))


def aligned(*shape: int) -> Floats:
    """An array of zeros that begins on a cache line. A load that straddles two lines costs double."""
    count = math.prod(shape)
    spare = np.zeros(count + PADDING)
    first = -(spare.ctypes.data // spare.itemsize) % PADDING
    return spare[first : first + count].reshape(shape)


def aligned_copy(array: Floats) -> Floats:
    copy = aligned(*array.shape)
    copy[:] = array
    return copy


def _combine_rows(
    _: Any, target: Any, i: Any, own: Any, source: Any, rows: Any, weights: Any, count: Any
) -> Any:
    """target[i] ← own × target[i] + Σ weights[a] × source[rows[a]], over the first `count` values of a.

    `target` and `source` are contiguous 2-D arrays of the same width. With `own` zero, target[i] is not read.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, source, rows, weights = (
            context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 3, 4, 5)
        )
        i, own, count, width = (
            arguments[1],
            arguments[2],
            arguments[6],
            builder.extract_value(target.shape, 1),
        )

        def combine(size: int, first: Any, last: Any) -> None:
            vector = ir.VectorType(ir.DoubleType(), size)

            def strip(array: Any, row: Any, column: Any) -> Any:
                place = builder.gep(array.data, [builder.add(builder.mul(row, width), column)])
                return builder.bitcast(place, vector.as_pointer())

            def times(scalar: Any, place: Any) -> Any:
                lone = builder.insert_element(vector(ir.Undefined), scalar, _LANE(0))
                every = builder.shuffle_vector(lone, lone, ir.VectorType(_LANE, size)(None))
                return builder.fmul(every, builder.load(place, align=8), flags=["contract"])

            total = cgutils.alloca_once(builder, vector)
            with cgutils.for_range_slice(builder, first, last, width.type(size)) as (column, _):
                kept = builder.fcmp_ordered("!=", own, own.type(0))
                builder.store(builder.select(kept, times(own, strip(target, i, column)), vector(None)), total)
                with cgutils.for_range(builder, count) as loop:
                    row, weight = (
                        builder.load(builder.gep(one.data, [loop.index])) for one in (rows, weights)
                    )
                    term = times(weight, strip(source, row, column))
                    builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
                builder.store(builder.load(total), strip(target, i, column), align=8)

        done, used = width.type(0), builder.sub(width, width.type(PADDING))
        for size in _STRIPS:
            combine(size, done, done := builder.and_(used, width.type(-size)))
        return context.get_dummy_value()

    return types.void(target, types.intp, types.float64, source, rows, weights, types.intp), generate


combine_rows: Any = intrinsic(_combine_rows)
