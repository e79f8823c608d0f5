"""Fourier transforms of a vector of signals at once, in single precision.

Data is laid out (sample, real or imaginary, lane), so that every butterfly is a few whole-vector
operations and none shuffles. The algorithm is Stockham's, with Bluestein's for awkward lengths.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import borrowing, compiled
from eegstore.features.kernels.lanes import SINGLES, Pointer, aligned, load, pointer, points, store

Singles = NDArray[np.float32]
_POINT = 2 * SINGLES  # values in one complex sample of all lanes
_LARGEST_RADIX = 61


class FftPlan(NamedTuple):
    length: int
    size: int  # of the buffers; it exceeds the length under Bluestein's algorithm
    radices: NDArray[np.int64]
    twiddles: Singles  # (size, 2)
    # The chirp, then its spectrum; empty but for Bluestein's algorithm. It is None where radices
    # 2, 4 and 5 suffice, as at all usual rates, and the code for the others is then not compiled.
    chirps: Singles | None


@lru_cache(maxsize=16)
def plan(length: int) -> FftPlan:
    size, chirps = length, np.empty(0, complex)
    if max(_radices(length), default=1) > _LARGEST_RADIX:
        size = min(k << ((2 * length - 2) // k).bit_length() for k in (1, 5, 25))
        chirp = np.exp(-1j * np.pi * (np.arange(length) ** 2 % (2 * length)) / length)
        kernel = np.zeros(size, complex)
        kernel[:length], kernel[:-length:-1] = chirp.conj(), chirp[1:].conj()
        chirps = np.concatenate([chirp, np.fft.fft(kernel) / size])
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size)
    radices, usual = np.array(_radices(size), dtype=np.int64), set(_radices(length)) <= {2, 4, 5}
    return FftPlan(length, size, radices, pairs(twiddles), None if usual else pairs(chirps))


def pairs(values: NDArray[Any]) -> Singles:
    return np.stack([values.real, values.imag], axis=1).astype(np.float32)


def _radices(length: int) -> list[int]:
    radices = []
    for radix in (4, 2, *range(3, _LARGEST_RADIX + 1, 2)):
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return radices + [length] * (length > 1)


@compiled
def buffer(size: int) -> Singles:
    return aligned(size * _POINT, np.float32).reshape(size, 2, SINGLES)


@borrowing
def get(data: Singles, index: int) -> Any:
    return load(data, index * _POINT), load(data, index * _POINT + SINGLES)


@borrowing
def put(data: Singles, index: int, value: Any) -> None:
    store(data, index * _POINT, value[0])
    store(data, index * _POINT + SINGLES, value[1])


@borrowing
def times(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@borrowing
def _sum_and_difference(a: Any, b: Any) -> Any:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@borrowing
def _minus_and_plus_i(a: Any, b: Any) -> Any:
    """a − ib and a + ib."""
    return (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])


@borrowing
def _blend(base: Any, a: Any, weight: Any) -> Any:
    return base[0] + a[0] * weight, base[1] + a[1] * weight


@borrowing
def entry(table: Pointer, index: int) -> Any:
    return table[2 * index], table[2 * index + 1]


@compiled
def transform(plan: FftPlan, data: Singles, spare: Singles) -> tuple[Singles, Singles]:
    """The DFT of ``data[:plan.length]``. Returns the buffer that holds it, then the other."""
    swapped = run(plan, plan.chirps, pointer(data, 0), pointer(spare, 0))
    return (spare, data) if swapped else (data, spare)


@borrowing
def run(plan: FftPlan, chirps: Singles | None, first: Pointer, second: Pointer) -> bool:
    """Transform `first`. Returns whether the result is in `second`."""
    data, spare = points(first), points(second)
    if chirps is not None and plan.size > plan.length:
        _bluestein(plan, chirps, data, spare)
        return False
    _stockham(plan, chirps, data, spare)
    return len(plan.radices) % 2 == 1


@borrowing
def _bluestein(plan: FftPlan, chirps: Singles, data: Pointer, spare: Pointer) -> None:
    chirp, zero = pointer(chirps, 0), data[0][0] * 0.0
    for index in range(plan.length):
        data[index] = times(data[index], entry(chirp, index))
    for index in range(plan.length, plan.size):
        data[index] = zero, zero
    data, spare = _stockham(plan, chirps, data, spare)
    # Swapping real and imaginary parts before and after a transform inverts it.
    for index in range(plan.size):
        real, imaginary = times(data[index], entry(chirp, plan.length + index))
        data[index] = imaginary, real
    data, spare = _stockham(plan, chirps, data, spare)
    for index in range(plan.length):
        imaginary, real = data[index]
        data[index] = times((real, imaginary), entry(chirp, index))


@borrowing
def _stockham(plan: FftPlan, chirps: Singles | None, data: Pointer, spare: Pointer) -> Any:
    stride: Any = np.int64(1)  # a literal 1 would have every pass compiled twice
    twiddles = pointer(plan.twiddles, 0)
    for number in range(len(plan.radices)):
        radix = plan.radices[number]
        part = plan.size // radix
        if radix == 4:
            _radix_4(data, spare, twiddles, part, stride)
        elif radix == 2:
            _radix_2(data, spare, twiddles, part, stride)
        elif radix == 5:
            _radix_5(data, spare, twiddles, part, stride)
        elif chirps is not None:
            _odd_radix(data, spare, twiddles, part, stride, radix)
        data, spare, stride = spare, data, stride * radix
    return data, spare


@borrowing
def _radix_2(source: Pointer, target: Pointer, twiddles: Pointer, part: int, stride: int) -> None:
    for base in range(0, part, stride):
        w = entry(twiddles, base)
        for at in range(base, base + stride):
            even, odd = _sum_and_difference(source[at], source[at + part])
            target[at + base] = even
            target[at + base + stride] = times(odd, w)


@borrowing
def _radix_4(source: Pointer, target: Pointer, twiddles: Pointer, part: int, stride: int) -> None:
    for base in range(0, part, stride):
        w1, w2, w3 = entry(twiddles, base), entry(twiddles, 2 * base), entry(twiddles, 3 * base)
        for at in range(base, base + stride):
            a, b = _sum_and_difference(source[at], source[at + 2 * part])
            c, d = _sum_and_difference(source[at + part], source[at + 3 * part])
            y0, y2 = _sum_and_difference(a, c)
            y1, y3 = _minus_and_plus_i(b, d)
            out = at + 3 * base
            target[out] = y0
            target[out + stride] = times(y1, w1)
            target[out + 2 * stride] = times(y2, w2)
            target[out + 3 * stride] = times(y3, w3)


@borrowing
def _radix_5(source: Pointer, target: Pointer, twiddles: Pointer, part: int, stride: int) -> None:
    cos1, sin1 = twiddles[2 * part], -twiddles[2 * part + 1]
    cos2, sin2 = twiddles[4 * part], -twiddles[4 * part + 1]
    for base in range(0, part, stride):
        w1, w2 = entry(twiddles, base), entry(twiddles, 2 * base)
        w3, w4 = entry(twiddles, 3 * base), entry(twiddles, 4 * base)
        for at in range(base, base + stride):
            x0 = source[at]
            s1, d1 = _sum_and_difference(source[at + part], source[at + 4 * part])
            s2, d2 = _sum_and_difference(source[at + 2 * part], source[at + 3 * part])
            y1, y4 = _minus_and_plus_i(
                _blend(_blend(x0, s1, cos1), s2, cos2),
                _blend((d1[0] * sin1, d1[1] * sin1), d2, sin2),
            )
            y2, y3 = _minus_and_plus_i(
                _blend(_blend(x0, s1, cos2), s2, cos1),
                _blend((d1[0] * sin2, d1[1] * sin2), d2, -sin1),
            )
            out = at + 4 * base
            target[out] = (x0[0] + s1[0] + s2[0], x0[1] + s1[1] + s2[1])
            target[out + stride] = times(y1, w1)
            target[out + 2 * stride] = times(y2, w2)
            target[out + 3 * stride] = times(y3, w3)
            target[out + 4 * stride] = times(y4, w4)


@borrowing
def _odd_radix(
    source: Pointer, target: Pointer, twiddles: Pointer, part: int, stride: int, radix: int
) -> None:
    for base in range(0, part, stride):
        for at in range(base, base + stride):
            out = at + (radix - 1) * base
            total = x0 = source[at]
            # Inputs j and radix − j only ever appear as their sum and their difference.
            for j in range(1, radix // 2 + 1):
                low, high = at + j * part, at + (radix - j) * part
                both, difference = _sum_and_difference(source[low], source[high])
                source[low] = both
                source[high] = difference
                total = _blend(total, both, 1.0)
            target[out] = total
            for k in range(1, radix // 2 + 1):
                even, odd, turn = x0, (x0[0] * 0.0, x0[1] * 0.0), 0
                for j in range(1, radix // 2 + 1):
                    turn = turn + k - radix if turn + k >= radix else turn + k
                    cosine, minus_sine = entry(twiddles, turn * part)
                    even = _blend(even, source[at + j * part], cosine)
                    odd = _blend(odd, source[at + (radix - j) * part], -minus_sine)
                low_value, high_value = _minus_and_plus_i(even, odd)
                mirror = radix - k
                target[out + k * stride] = times(low_value, entry(twiddles, k * base))
                target[out + mirror * stride] = times(high_value, entry(twiddles, mirror * base))
