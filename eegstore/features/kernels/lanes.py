"""SIMD vectors for Numba: one value for each of several signals, advanced in step.

A recursive filter and an FFT do not vectorise along time, but do across signals. A vector here is
64 bytes (8 doubles or 16 singles), which LLVM maps to the registers that the processor has.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

from eegstore.compiled import compiled

DOUBLES = 8
SINGLES = 16


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 512 // dtype.bitwidth
        super().__init__(f"Vector({dtype})")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


register_model(_Vector)(_VectorModel)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    # Without this attribute LLVM may split each vector over two half-width registers.
    set.add(builder.function.attributes, '"min-legal-vector-width"="512"')
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(_Vector(array_type.dtype))
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return _Vector(array.dtype)(array, types.intp), emit


def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, _Vector(array.dtype)), emit


def _transpose(_: Any, source: Any, at: Any, stride: Any, target: Any, to: Any, step: Any) -> Any:
    count = _Vector(source.dtype).count
    half = count // 2
    masks = [
        ir.Constant(
            ir.VectorType(cgutils.int32_t, count),
            [start + i // 2 + i % 2 * count for i in range(count)],
        )
        for start in (0, half)
    ]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def row(kind: Any, place: Any, number: int) -> Any:
            array, first, distance = place
            index = builder.add(first, builder.mul(distance, distance.type(number)))
            return _address(context, builder, kind, array, index)

        rows = [builder.load(row(source, values[:3], number), align=4) for number in range(count)]
        for _ in range(half.bit_length()):  # each round interleaves the two halves
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(a, b, mask) for a, b in pairs for mask in masks]
        for number, vector in enumerate(rows):
            builder.store(vector, row(target, values[3:], number), align=4)
        return context.get_dummy_value()

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


def _load_pairs(_: Any, array: Any, index: Any) -> Any:
    vector = _Vector(array.dtype)
    indices = ir.VectorType(cgutils.int32_t, vector.count)
    masks = [ir.Constant(indices, list(range(first, 2 * vector.count, 2))) for first in (0, 1)]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address(context, builder, array, *values)
        both = [builder.load(builder.gep(first, [cgutils.int32_t(k)]), align=4) for k in (0, 1)]
        halves = [builder.shuffle_vector(*both, mask) for mask in masks]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(vector, 2)(array, types.intp), emit


def _total(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [
            builder.extract_element(values[0], cgutils.int32_t(k)) for k in range(vector.count)
        ]
        while len(terms) > 1:
            terms = [builder.fadd(a, b) for a, b in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]

    return vector.dtype(vector), emit


def _select(_: Any, left: Any, right: Any, if_greater: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values[:2]), *values[2:])

    return left(left, right, if_greater, otherwise), emit


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    if isinstance(kind, _Vector):
        return value
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(blank, scalar, cgutils.int32_t(0))
    everywhere = ir.Constant(ir.VectorType(cgutils.int32_t, vector.count), None)
    return builder.shuffle_vector(first, blank, everywhere)


def _define_arithmetic(operation: Any, instruction: str) -> None:
    def apply(_: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, _Vector) else right

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            operands = [_as_vector(context, builder, value, kind, vector) for value, kind in pairs]
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return vector(left, right), emit

    native = intrinsic(apply)

    def choose(left: Any, right: Any) -> Any:
        if isinstance(left, _Vector) or isinstance(right, _Vector):
            return lambda left, right: native(left, right)
        return None

    overload(operation, strict=False)(choose)


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")

# load(array, index) and store(array, index, vector) treat a C-contiguous array as flat.
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
# load_pairs(array, index) reads two vectors' worth as (even elements, odd elements).
load_pairs: Any = intrinsic(_load_pairs)
# where_greater(left, right, if_greater, otherwise) chooses lane by lane.
where_greater: Any = intrinsic(_select)
total: Any = intrinsic(_total)  # the sum of a vector's lanes
# transpose(source, at, stride, target, to, step) turns one square of vectors, rows to columns.
transpose: Any = intrinsic(_transpose)


@compiled
def aligned(size: int, dtype: Any) -> NDArray[Any]:
    """Zeros, placed so that no vector straddles two cache lines."""
    raw = np.zeros(size + SINGLES, dtype)
    skip = (-np.int64(raw.ctypes.data) % 64) // raw.itemsize
    return raw[skip : skip + size]
