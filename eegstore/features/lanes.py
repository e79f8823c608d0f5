"""SIMD vectors for Numba: one value for each of several signals, advanced in step.

A recursive filter and an FFT do not vectorise along time, but do across signals. A vector here is
64 bytes (8 doubles or 16 singles), which LLVM maps to the registers that the processor has.
Numba's cache does not notice edits to this file: delete the ``__pycache__`` folder after one.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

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

# load(array, index) and store(array, index, vector) treat a C-contiguous array as flat.
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
