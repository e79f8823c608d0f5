"""SIMD vectors for Numba: one value for each of several signals, advanced in step.

A recursive filter and an FFT do not vectorise along time, but do across signals. A vector here is
64 bytes (8 doubles or 16 singles) with AVX-512. Elsewhere it is 32, or registers would run out.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from eegstore.compiled import compiled, processor

_BYTES = processor.vector_bytes()
DOUBLES = _BYTES // 8
SINGLES = _BYTES // 4

# Types that exist only in compiled code.
Vector = Any
Pointer = Any  # indexed like a flat array, with no wrap-around; it does not keep its array alive


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * _BYTES // dtype.bitwidth
        super().__init__(f"Vector({dtype})")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


register_model(_Vector)(_VectorModel)


def _element(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError(f"{kind} is not C-contiguous, so it cannot be treated as flat.")
        array = context.make_array(kind)(context, builder, array).data
    return builder.gep(array, [index])


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int = 0) -> Any:
    # Without this attribute LLVM may split each vector over two half-width registers.
    set.add(builder.function.attributes, '"min-legal-vector-width"="512"')
    vector = ir.VectorType(context.get_data_type(kind.dtype), count or _Vector(kind.dtype).count)
    return builder.bitcast(_element(context, builder, kind, array, index), vector.as_pointer())


def _pointer(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _element(context, builder, array, *values)

    return types.CPointer(array.dtype)(array, types.intp), emit


def _vectors(_: Any, array: Any, index: Any) -> Any:
    vector = _Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address(context, builder, array, values[0], values[1].type(0))
        return builder.gep(first, [values[1]])

    return types.CPointer(vector)(array, types.intp), emit


def _points(_: Any, array: Any) -> Any:
    kind = types.CPointer(types.UniTuple(_Vector(array.dtype), 2))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address(context, builder, array, values[0], cgutils.intp_t(0))
        return builder.bitcast(first, context.get_value_type(kind))

    return kind(array), emit


def _widened(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    values = builder.load(_address(context, builder, kind, array, index, DOUBLES), align=1)
    if kind.dtype == types.float64:
        return values
    convert = builder.sitofp if isinstance(kind.dtype, types.Integer) else builder.fpext
    if isinstance(kind.dtype, types.Integer) and not kind.dtype.signed:
        convert = builder.uitofp
    return convert(values, ir.VectorType(ir.DoubleType(), DOUBLES))


def _load_doubles(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widened(context, builder, array, *values)

    return _Vector(types.float64)(array, types.intp), emit


def _store_singles(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        narrow = builder.fptrunc(values[2], ir.VectorType(ir.FloatType(), DOUBLES))
        target = _address(context, builder, array, values[0], values[1], DOUBLES)
        builder.store(narrow, target, align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, vector), emit


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return _Vector(array.dtype)(array, types.intp), emit


def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, _Vector(array.dtype)), emit


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Swap ever larger blocks. Each of these shuffles is one instruction, with AVX2 too."""
    count = len(rows)
    indices = ir.VectorType(cgutils.int32_t, count)
    for block in (1 << power for power in range(count.bit_length() - 1)):
        low = [i + count - block if i & block else i for i in range(count)]
        masks = ir.Constant(indices, low), ir.Constant(indices, [i + block for i in low])
        rows = [
            builder.shuffle_vector(rows[i & ~block], rows[i | block], masks[bool(i & block)])
            for i in range(count)
        ]
    return rows


def _transpose(_: Any, source: Any, at: Any, stride: Any, target: Any, to: Any, step: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def row(kind: Any, place: Any, number: int) -> Any:
            array, first, distance = place
            index = builder.add(first, builder.mul(distance, distance.type(number)))
            return _address(context, builder, kind, array, index)

        numbers = range(_Vector(source.dtype).count)
        rows = [builder.load(row(source, values[:3], number), align=4) for number in numbers]
        for number, vector in enumerate(_transposed(builder, rows)):
            builder.store(vector, row(target, values[3:], number), align=4)
        return context.get_dummy_value()

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


def _row_starts(builder: Any, starts: Any, index: Any) -> list[Any]:
    places = (builder.gep(starts, [index.type(lane)]) for lane in range(DOUBLES))
    return [builder.add(builder.load(place), index) for place in places]


def _gather(_: Any, array: Any, starts: Any, index: Any, target: Any, to: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = _row_starts(builder, *values[1:3])
        rows = [_widened(context, builder, array, values[0], place) for place in places]
        first = builder.gep(values[3], [values[4]])
        for number, vector in enumerate(_transposed(builder, rows)):
            builder.store(vector, builder.gep(first, [cgutils.intp_t(number)]))
        return context.get_dummy_value()

    return types.void(array, starts, types.intp, target, types.intp), emit


def _scatter(_: Any, array: Any, starts: Any, index: Any, source: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places, first = _row_starts(builder, *values[1:3]), builder.gep(values[3], [values[4]])
        columns = [builder.load(builder.gep(first, [cgutils.intp_t(k)])) for k in range(DOUBLES)]
        for place, row in zip(places, _transposed(builder, columns), strict=True):
            builder.store(row, _address(context, builder, array, values[0], place), align=4)
        return context.get_dummy_value()

    return types.void(array, starts, types.intp, source, types.intp), emit


def _splat(_: Any, value: Any) -> Any:
    vector = _Vector(types.float64)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[0], value, vector)

    return vector(value), emit


def _root(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name, kind = f"llvm.sqrt.v{vector.count}f{vector.dtype.bitwidth}", values[0].type
        root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
        return builder.call(root, values)

    return vector(vector), emit


def _all_finite(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zeros = builder.fsub(values[0], values[0], flags=("contract",))
        each = builder.fcmp_ordered("ord", zeros, zeros, flags=("contract",))
        bits = builder.bitcast(each, ir.IntType(vector.count))
        return builder.icmp_signed("==", bits, bits.type(-1))

    return types.boolean(vector), emit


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
    def result(left: Any, right: Any) -> Any:
        return next((kind for kind in (left, right) if isinstance(kind, _Vector)), None)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [_as_vector(context, builder, *pair, signature.return_type) for pair in pairs]
        return getattr(builder, instruction)(*operands, flags=("contract",))

    type_callable(operation)(lambda _: result)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(operation, *kinds)(emit)


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")

# These treat a C-contiguous array, or a pointer, as flat.
load: Any = intrinsic(_load)  # (array, index)
store: Any = intrinsic(_store)  # (array, index, vector)
load_doubles: Any = intrinsic(_load_doubles)  # `load`, of `DOUBLES` numbers of any type
store_singles: Any = intrinsic(_store_singles)  # `store`, of a vector of doubles as singles
pointer: Any = intrinsic(_pointer)  # (array, index)
# These two need an aligned array. vectors(array, k)[i] is its vector k + i, and points(array)[i]
# its vectors 2i and 2i + 1, as the parts of a complex number.
vectors: Any = intrinsic(_vectors)
points: Any = intrinsic(_points)
# gather(array, starts, index, vectors, at) puts array[starts[lane] + index + i] in that lane of
# vectors[at + i], as doubles, for `DOUBLES` values of i. `scatter` does the reverse.
gather: Any = intrinsic(_gather)
scatter: Any = intrinsic(_scatter)
# transpose(source, at, stride, target, to, step) turns one square of vectors, rows to columns.
transpose: Any = intrinsic(_transpose)
splat: Any = intrinsic(_splat)  # a vector of doubles that are all the same
root: Any = intrinsic(_root)
all_finite: Any = intrinsic(_all_finite)
# where_greater(left, right, if_greater, otherwise) chooses lane by lane.
where_greater: Any = intrinsic(_select)


def scratch(n_vectors: int, dtype: Any) -> NDArray[Any]:
    """`aligned` for Python, and not cleared."""
    raw = np.empty((n_vectors + 1) * _BYTES, np.uint8)
    skip = -raw.ctypes.data % _BYTES
    return np.asarray(raw[skip : skip + n_vectors * _BYTES].view(dtype))


@compiled
def aligned(size: int, dtype: Any) -> NDArray[Any]:
    """Zeros, placed so that no vector straddles two cache lines."""
    raw = np.zeros(size + 16, dtype)
    skip = (-np.int64(raw.ctypes.data) % 64) // raw.itemsize
    return raw[skip : skip + size]
