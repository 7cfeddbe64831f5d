"""The operations on rows in which the sweeps spend their time, written with vector instructions.

The rows are short. numba's own loops would spend most of their time on checks and on the odd elements at the
end, and would load and store a target once for every row that is added to it.

Every matrix is a contiguous 2-D array. Except in `dot_rows`, its width is a multiple of `PADDING`, and an
operation covers the columns that all its matrices have.

numba does not notice a change to this file. Clear its cache after one, with `make clean`.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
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
_intrinsic: Callable[[Callable[..., Any]], Any] = intrinsic  # callers leave out the first argument


def whole_lines(columns: int) -> int:
    """The least width that holds so many columns in whole cache lines."""
    return PADDING * -(-columns // PADDING)


def padded_width(columns: int) -> int:
    """Whole cache lines. Their number is no multiple of eight, or a column's elements would all fall into the
    same few sets of the processor's cache."""
    width = whole_lines(columns)
    return width + PADDING * (width % (8 * PADDING) == 0)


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


class _Code:
    """Writes LLVM's instructions for strips, which are runs of `size` numbers in a row of a matrix."""

    def __init__(self, builder: Any, size: int = PADDING) -> None:
        self.builder, self.size, self.vector = builder, size, ir.VectorType(ir.DoubleType(), size)

    def width(self, *matrices: Any) -> Any:
        widths = (self.builder.extract_value(matrix.shape, 1) for matrix in matrices)
        return reduce(lambda a, b: self.builder.select(self.builder.icmp_signed("<", a, b), a, b), widths)

    def place(self, matrix: Any, row: Any, column: Any) -> Any:
        offset = self.builder.add(self.builder.mul(row, self.width(matrix)), column)
        return self.builder.bitcast(self.builder.gep(matrix.data, [offset]), self.vector.as_pointer())

    def load(self, matrix: Any, row: Any, column: Any) -> Any:
        return self.builder.load(self.place(matrix, row, column), align=8)

    def load_before(self, matrix: Any, row: Any, column: Any, stop: Any) -> Any:
        """The columns from `stop` on are not read, and count as zero."""
        lanes = ir.VectorType(_LANE, self.size)(list(range(self.size)))
        wanted = self.builder.icmp_signed(
            "<", lanes, self.repeated(self.builder.trunc(self.builder.sub(stop, column), _LANE))
        )
        arguments = self.place(matrix, row, column), _LANE(8), wanted, self.vector(None)
        return self.call(f"llvm.masked.load.v{self.size}f64.p0v{self.size}f64", self.vector, arguments)

    def store(self, strip: Any, matrix: Any, row: Any, column: Any) -> None:
        self.builder.store(strip, self.place(matrix, row, column), align=8)

    def element(self, array: Any, index: Any) -> Any:
        """Load one element of a 1-D array, which may be a column of a matrix."""
        offset = self.builder.mul(index, self.builder.extract_value(array.strides, 0))
        return self.builder.load(cgutils.pointer_add(self.builder, array.data, offset))

    def repeated(self, scalar: Any) -> Any:
        lone = self.builder.insert_element(
            ir.VectorType(scalar.type, self.size)(ir.Undefined), scalar, _LANE(0)
        )
        return self.builder.shuffle_vector(lone, lone, ir.VectorType(_LANE, self.size)(None))

    def times(self, scalar: Any, strip: Any) -> Any:
        return self.builder.fmul(self.repeated(scalar), strip, flags=["contract"])

    def plus(self, one: Any, other: Any) -> Any:
        return self.builder.fadd(one, other, flags=["contract"])

    def call(self, name: str, result: Any, arguments: tuple[Any, ...], **options: Any) -> Any:
        kind = ir.FunctionType(result, [one.type for one in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, arguments, **options)

    @contextmanager
    def strips(self, start: Any, stop: Any) -> Iterator[Any]:
        """A loop over the first column of each strip."""
        with cgutils.for_range_slice(self.builder, start, stop, stop.type(self.size)) as (column, _):
            yield column


def _across(builder: Any, matrices: tuple[Any, ...], write: Callable[[_Code, Any], None]) -> None:
    """`write` the instructions for a strip of each size, in loops that together cover the matrices'
    columns."""
    width = _Code(builder).width(*matrices)
    done = width.type(0)
    for code in (_Code(builder, size) for size in _STRIPS):
        with code.strips(done, done := builder.and_(width, width.type(-code.size))) as column:
            write(code, column)


def _typed(write: Callable[..., Any], result: Any, *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    """What numba asks of an intrinsic. `write` takes LLVM's builder and the arguments."""
    if any(isinstance(kind, types.Array) and kind.ndim == 2 and kind.layout != "C" for kind in kinds):
        raise TypeError("the matrices must be contiguous")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = (
            context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        return write(builder, *values) or context.get_dummy_value()

    return result(*(types.intp if isinstance(kind, types.Integer) else kind for kind in kinds)), generate


@_intrinsic
def combine_rows(
    _: Any, target: Any, i: Any, own: Any, factor: Any, source: Any, rows: Any, weights: Any, count: Any
) -> Any:
    """target[i] ← own × target[i] + factor × Σ weights[a] × source[rows[a]], over the first `count` values
    of a. With `own` zero, target[i] may hold anything before."""

    def write(builder: Any, *arguments: Any) -> None:
        target, i, own, factor, source, rows, weights, count = arguments

        def write_strip(code: _Code, column: Any) -> None:
            total = cgutils.alloca_once(builder, code.vector)
            builder.store(code.vector(None), total)
            with cgutils.for_range(builder, count) as loop:
                strip = code.load(source, code.element(rows, loop.index), column)
                term = code.times(code.element(weights, loop.index), strip)
                builder.store(code.plus(builder.load(total), term), total)
            is_kept = builder.fcmp_ordered("!=", own, own.type(0))
            kept = builder.select(is_kept, code.times(own, code.load(target, i, column)), code.vector(None))
            code.store(code.plus(kept, code.times(factor, builder.load(total))), target, i, column)

        _across(builder, (target, source), write_strip)

    return _typed(write, types.void, target, i, own, factor, source, rows, weights, count)


@_intrinsic
def add_to_rows(
    _: Any, target: Any, factor: Any, source: Any, j: Any, rows: Any, weights: Any, count: Any
) -> Any:
    """target[rows[a]] += factor × weights[a] × source[j], for the first `count` values of a."""

    def write(builder: Any, *arguments: Any) -> None:
        target, factor, source, j, rows, weights, count = arguments

        def write_strip(code: _Code, column: Any) -> None:
            strip = code.times(factor, code.load(source, j, column))
            with cgutils.for_range(builder, count) as loop:
                row = code.element(rows, loop.index)
                term = code.times(code.element(weights, loop.index), strip)
                code.store(code.plus(code.load(target, row, column), term), target, row, column)

        _across(builder, (target, source), write_strip)

    return _typed(write, types.void, target, factor, source, j, rows, weights, count)


@_intrinsic
def scale_row(_: Any, target: Any, i: Any, factor: Any, source: Any, j: Any, scales: Any) -> Any:
    """target[i] ← factor × source[j] × scales[0], element by element."""

    def write(builder: Any, target: Any, i: Any, factor: Any, source: Any, j: Any, scales: Any) -> None:
        code, zero = _Code(builder), i.type(0)
        with code.strips(zero, code.width(target, source, scales)) as column:
            scale = code.times(factor, code.load(scales, zero, column))
            code.store(builder.fmul(scale, code.load(source, j, column)), target, i, column)

    return _typed(write, types.void, target, i, factor, source, j, scales)


@_intrinsic
def copy_row(_: Any, target: Any, source: Any, i: Any) -> Any:
    """target[i] ← source[i]."""

    def write(builder: Any, target: Any, source: Any, i: Any) -> None:
        code = _Code(builder)
        with code.strips(i.type(0), code.width(target, source)) as column:
            code.store(code.load(source, i, column), target, i, column)

    return _typed(write, types.void, target, source, i)


@_intrinsic
def dot_rows(_: Any, first: Any, i: Any, second: Any, j: Any, start: Any, stop: Any) -> Any:
    """first[i, start:stop] @ second[j, start:stop]. `start` must not be beyond `stop`."""

    def write(builder: Any, first: Any, i: Any, second: Any, j: Any, start: Any, stop: Any) -> Any:
        code = _Code(builder)
        total = cgutils.alloca_once(builder, code.vector)
        builder.store(code.vector(None), total)

        def add(one: Any, other: Any) -> None:
            builder.store(code.plus(builder.load(total), builder.fmul(one, other, flags=["contract"])), total)

        # Only the last strip is loaded with a mask, which is slow on processors that have no instruction for
        # it.
        last = builder.add(start, builder.and_(builder.sub(stop, start), stop.type(-code.size)))
        with code.strips(start, last) as column:
            add(code.load(first, i, column), code.load(second, j, column))
        with builder.if_then(builder.icmp_signed("<", last, stop)):
            add(code.load_before(first, i, last, stop), code.load_before(second, j, last, stop))
        arguments = ir.DoubleType()(-0.0), builder.load(total)
        return code.call(
            f"llvm.vector.reduce.fadd.v{code.size}f64", ir.DoubleType(), arguments, fastmath=["reassoc"]
        )

    return _typed(write, types.float64, first, i, second, j, start, stop)
