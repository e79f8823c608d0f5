"""Causal filters that give the same output however the signal is cut into blocks."""

from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import borrowing
from eegstore.errors import InputError
from eegstore.features.kernels.lanes import (
    DOUBLES,
    Pointer,
    Vector,
    all_finite,
    gather,
    load,
    pointer,
    scatter,
    scratch,
    splat,
    vectors,
    where_greater,
)

Doubles = NDArray[np.float64]
_TILE = 128  # samples at a time, which stay in the first-level cache
_ORDER = 4


@cache
def design(
    rate: float, mains: float | None, highpass: float | None, lowpass: float | None
) -> Doubles:
    """Second-order sections. A notch or low-pass that reaches Nyquist is left out."""
    if highpass and highpass >= rate / 2:
        raise InputError(f"highpass_hz {highpass:g} is not below half of {rate:g} Hz. Lower it.")
    sections = [np.empty((0, 6))]
    if mains and mains + 2 < rate / 2:
        sections.append(_bandstop(rate, mains - 2, mains + 2))
    if highpass or (lowpass and lowpass < rate / 2):
        from scipy.signal import butter

        if highpass:
            sections.append(butter(_ORDER, highpass, "highpass", fs=rate, output="sos"))
        if lowpass and lowpass < rate / 2:
            sections.append(butter(_ORDER, lowpass, "lowpass", fs=rate, output="sos"))
    return np.concatenate(sections)


def _bandstop(rate: float, low: float, high: float) -> Doubles:
    """SciPy's ``butter(4, (low, high), "bandstop")``; importing that costs a worker a second."""
    edges = np.tan(np.pi * np.array([low, high]) / rate)
    centre_squared = edges[0] * edges[1]
    prototype = np.exp(1j * np.pi * (2 * np.arange(_ORDER) + _ORDER + 1) / (2 * _ORDER))
    half = (edges[1] - edges[0]) / 2 / prototype[: _ORDER // 2]
    root = np.sqrt(half**2 - centre_squared)
    analog = np.concatenate([half + root, half - root])
    poles = (1 + analog) / (1 - analog)
    denominators = np.column_stack([np.ones(_ORDER), -2 * poles.real, abs(poles) ** 2])
    zeros = np.array([1, -2 * (1 - centre_squared) / (1 + centre_squared), 1])
    unit_gain = denominators.sum(axis=1, keepdims=True) / zeros.sum()
    return np.hstack([zeros * unit_gain, denominators])


class Filter:
    """Scales stored samples and filters them, from a steady state at the first sample.

    After a missing sample it starts afresh, as at the start of a segment.
    """

    def __init__(self, sections: Doubles, gain: Doubles, offset: Doubles) -> None:
        """`sections` come from `design`, whose numerators are all symmetric."""
        self._gain, self._offset = gain, offset
        # The kernel runs four sections in one pass; the others of a pass change nothing.
        sections = np.concatenate(
            [sections, np.tile([1.0, 0, 1, 1, 0, 1], (-len(sections) % 4, 1))]
        )
        # With their gains taken out and applied to the input, numerators are (1, b, 1).
        b, a1, a2 = sections[:, 1] / sections[:, 0], sections[:, 4], sections[:, 5]
        self._coefficients = np.column_stack([b, a1, a2])
        # Spare lanes repeat the last channel.
        self._rows = np.minimum(np.arange(len(gain) + -len(gain) % DOUBLES), len(gain) - 1)
        self._scaling = np.stack([gain[self._rows], offset[self._rows]]) * sections[:, 0].prod()
        # The state that an input of 1 ends in.
        outputs = np.cumprod((2 + b) / (1 + a1 + a2))
        inputs = np.concatenate([[1], outputs])[:-1]
        self._settled = np.column_stack([outputs - inputs, inputs - a2 * outputs]).ravel()
        self._state = scratch(len(self._rows) // DOUBLES * len(self._settled), np.float64)
        self._state[:] = np.nan
        self._tile = scratch(_TILE, np.float64)

    def apply(self, stored: NDArray[Any], first: int, last: int, out: Doubles, at: int) -> None:
        """Filter ``stored[:, first:last]`` into ``out[:, at:]``. Both are C-contiguous."""
        if not len(self._coefficients):
            _scale(stored, first, last, self._gain, self._offset, out, at)
            return
        sources, targets = self._rows * stored.shape[1] + first, self._rows * out.shape[1] + at
        _filter(
            stored,
            sources,
            last - first,
            self._scaling,
            self._coefficients,
            self._settled,
            self._state,
            self._tile,
            out,
            targets,
        )


@borrowing
def _scale(
    stored: NDArray[Any],
    first: int,
    last: int,
    gain: Doubles,
    offset: Doubles,
    out: Doubles,
    at: int,
) -> None:
    for row in range(len(stored)):
        source = pointer(stored, row * stored.shape[1] + first)
        target, factor, shift = pointer(out, row * out.shape[1] + at), gain[row], offset[row]
        for index in range(last - first):
            value = source[index] * factor + shift
            target[index] = value if abs(value) < np.inf else np.nan


@borrowing
def _filter(
    stored: NDArray[Any],
    sources: NDArray[np.int64],
    n: int,
    scaling: Doubles,
    coefficients: Doubles,
    settled: Doubles,
    states: Doubles,
    work: Doubles,
    out: Doubles,
    targets: NDArray[np.int64],
) -> None:
    samples, filtered, flat = pointer(stored, 0), pointer(out, 0), pointer(work, 0)
    tile, n_states = vectors(work, 0), len(settled)
    for top in range(0, len(sources), DOUBLES):
        source, target = pointer(sources, top), pointer(targets, top)
        gain, offset = load(scaling, top), load(scaling, len(sources) + top)
        state = vectors(states, top // DOUBLES * n_states)
        for start in range(0, n, _TILE):
            size = _TILE if n - start > _TILE else n - start
            whole, probe = size - size % DOUBLES, splat(0.0)
            for index in range(0, whole, DOUBLES):
                gather(samples, source, start + index, tile, index)
                probe = probe + _scale_vectors(pointer(tile, index), DOUBLES, gain, offset)
            for index in range(whole * DOUBLES, size * DOUBLES):
                flat[index] = samples[source[index % DOUBLES] + start + index // DOUBLES]
            probe = probe + _scale_vectors(pointer(tile, whole), size - whole, gain, offset)
            step = size if all_finite(probe) else 1
            for index in range(0, size, step):
                tile[index] = level = tile[index] + tile[index] * 0.0  # infinity is missing too
                _settle(state, n_states, level, pointer(settled, 0))
                for number in range(n_states // 8):
                    four = pointer(coefficients, 12 * number), pointer(state, 8 * number)
                    _four_sections(pointer(tile, index), step, *four)
            for index in range(0, whole, DOUBLES):
                scatter(filtered, target, start + index, tile, index)
            for index in range(whole * DOUBLES, size * DOUBLES):
                filtered[target[index % DOUBLES] + start + index // DOUBLES] = flat[index]


@borrowing
def _scale_vectors(values: Pointer, count: int, gain: Vector, offset: Vector) -> Vector:
    """Returns their sum, which is finite only if they all are."""
    total = splat(0.0)
    for index in range(count):
        values[index] = value = values[index] * gain + offset
        total = total + value
    return total


@borrowing
def _settle(state: Pointer, n_states: int, level: Vector, settled: Pointer) -> None:
    """Where the state is NaN, as after a missing sample, act as if `level` had always been.

    On a silent channel the state would decay into subnormal numbers, which are very slow.
    """
    for number in range(n_states):
        square = state[number] * state[number]
        fresh = where_greater(square, splat(-1.0), splat(0.0), level * settled[number])
        state[number] = where_greater(square, splat(1e-200), state[number], fresh)


@borrowing
def _section(x: Vector, near: Vector, far: Vector, c: Any) -> Any:
    y = x + near
    return y, (c[0] * x + far) - c[1] * y, x - c[2] * y


@borrowing
def _four_sections(tile: Pointer, size: int, c: Pointer, s: Pointer) -> None:
    c0, c1, c2, c3 = (
        (c[0], c[1], c[2]),
        (c[3], c[4], c[5]),
        (c[6], c[7], c[8]),
        (c[9], c[10], c[11]),
    )
    s0, s1, s2, s3, s4, s5, s6, s7 = s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7]
    for index in range(size):
        value, s0, s1 = _section(tile[index], s0, s1, c0)
        value, s2, s3 = _section(value, s2, s3, c1)
        value, s4, s5 = _section(value, s4, s5, c2)
        tile[index], s6, s7 = _section(value, s6, s7, c3)
    s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7] = s0, s1, s2, s3, s4, s5, s6, s7


def resampling_ratio(rate: Fraction, new_rate: float) -> Fraction:
    return (Fraction(str(new_rate)) / rate).limit_denominator(20_000)


class Resampler:
    """SciPy's polyphase Kaiser filter, run causally: it delays by 10 samples of the lower rate."""

    def __init__(self, ratio: Fraction) -> None:
        self._up, self._down = ratio.numerator, ratio.denominator
        self._phases = polyphase_taps(self._up, self._down)
        self._history: Doubles | None = None
        self._consumed = self._produced = 0

    def needed(self, n_outputs: int) -> int:
        """How many more input samples the next outputs depend on."""
        return max(
            0, (self._produced + n_outputs - 1) * self._down // self._up + 1 - self._consumed
        )

    def apply(self, samples: Doubles, n_outputs: int) -> Doubles:
        n_taps = self._phases.shape[1]
        history = samples[:, :1].repeat(n_taps, axis=1) if self._history is None else self._history
        joined = np.concatenate([history, samples], axis=1)
        out = np.empty((len(samples), n_outputs))
        ticks = (self._produced + np.arange(n_outputs)) * self._down
        convolve_phases(
            joined, self._phases, ticks // self._up - self._consumed + 1, ticks % self._up, out
        )
        self._history = joined[:, -n_taps:].copy()
        self._consumed += samples.shape[1]
        self._produced += n_outputs
        return out


@cache
def polyphase_taps(up: int, down: int) -> Doubles:
    from scipy.signal import firwin

    taps = firwin(20 * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 5.0))
    phases = np.pad(taps, (0, -len(taps) % up)).reshape(-1, up).T[:, ::-1]
    # With unequal gains, the phases would turn a DC offset of millivolts into a tone.
    return np.ascontiguousarray(phases / phases.sum(axis=1, keepdims=True))


@borrowing
def convolve_phases(
    samples: Doubles, phases: Doubles, starts: NDArray[Any], which: NDArray[Any], out: Doubles
) -> None:
    n_taps = np.uint64(phases.shape[1])
    for row in range(samples.shape[0]):
        for index in range(starts.size):
            start, phase, total = np.uint64(starts[index]), np.uint64(which[index]), 0.0
            for tap in range(n_taps):
                total += phases[phase, np.uint64(tap)] * samples[row, start + np.uint64(tap)]
            out[row, index] = total
