"""Undo delta coding. It has a module of its own so that only reading samples imports Numba."""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from eegstore.compiled import borrowing

_LANES = 16


def _sum_lanes(_: Any, values: Any, index: Any, total: Any) -> Any:
    """Make ``values[index : index + _LANES]`` their running sum from `total`, and give the last.

    No compiler vectorises a running sum. This is the scan of Hillis and Steele: each step adds the
    vector to itself, shifted twice as far as in the step before.
    """

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind = ir.VectorType(context.get_value_type(values.dtype), _LANES)
        zeros = ir.Constant(kind, None)

        def lanes(vector: Any, numbers: list[int]) -> Any:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), _LANES), numbers)
            return builder.shuffle_vector(vector, zeros, mask)

        data = context.make_array(values)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())
        sums = builder.load(address, align=1)
        for shift in (1, 2, 4, 8):
            sums = builder.add(sums, lanes(sums, [_LANES] * shift + list(range(_LANES - shift))))
        before = lanes(builder.insert_element(zeros, arguments[2], ir.IntType(32)(0)), [0] * _LANES)
        builder.store(builder.add(sums, before), address, align=1)
        return builder.add(arguments[2], builder.extract_element(sums, ir.IntType(32)(_LANES - 1)))

    return values.dtype(values, index, values.dtype), emit


sum_lanes: Any = intrinsic(_sum_lanes)


@borrowing
def accumulate(values: NDArray[Any]) -> None:
    """A wrapping `cumsum` of contiguous values, in place. NumPy's is slower than decompressing."""
    whole, total = values.size - values.size % _LANES, values.dtype.type(0)
    for index in range(0, whole, _LANES):
        total = sum_lanes(values, index, total)
    for index in range(max(1, whole), values.size):
        values[index] += values[index - 1]
