"""Causal filters that give the same output however the signal is cut into blocks."""

import math
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import compiled
from eegstore.errors import InputError
from eegstore.features.kernels.lanes import DOUBLES, aligned, load, store, transpose

Doubles = NDArray[np.float64]
_TILE = 264  # samples at a time: they fit the first-level cache, and rows fall in different sets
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
        # The kernel runs four sections in one pass; the others of a pass change nothing.
        spare = np.tile([1.0, 0, 0, 1, 0, 0], (-len(sections) % 4, 1))
        self._sections = np.concatenate([sections, spare])
        self._gain, self._offset = gain, offset
        n_bundles = math.ceil(len(gain) / DOUBLES)
        self._state = np.full((n_bundles, len(self._sections), 2, DOUBLES), np.nan)

    def apply(self, stored: NDArray[Any], first: int, last: int, out: Doubles, at: int) -> None:
        """Filter ``stored[:, first:last]`` into ``out[:, at:]``. Both are C-contiguous."""
        inputs = stored, first, last, self._gain, self._offset
        if not len(self._sections):
            _scale(*inputs, out, at)
        elif stored.dtype.kind == "f" and not _all_finite(stored, first, last):
            _scale(*inputs, out, at)
            _filter_around_holes(out, at, at + last - first, self._sections, self._state)
        else:
            _filter_in_lanes(*inputs, self._sections, self._state, out, at)


@compiled
def _all_finite(stored: NDArray[Any], first: int, last: int) -> bool:
    total = 0.0
    for row in range(len(stored)):
        values = stored[row, first:last]
        for index in range(values.size):
            total += values[index]
    return bool(np.isfinite(total))


@compiled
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
        source, target, factor, shift = (
            stored[row, first:last],
            out[row, at:],
            gain[row],
            offset[row],
        )
        for index in range(source.size):
            value = source[index] * factor + shift
            target[index] = value if abs(value) < np.inf else np.nan


@compiled
def _settle(sections: Doubles, state: Doubles, lane: int, level: float) -> None:
    """Set one lane's state as if its input had always been `level`."""
    for number in range(len(sections)):
        b0, b1, b2, _, a1, a2 = sections[number]
        output = level * (b0 + b1 + b2) / (1 + a1 + a2)
        state[number, 0, lane] = output - b0 * level
        state[number, 1, lane] = b2 * level - a2 * output
        level = output


@compiled
def _filter_in_lanes(
    stored: NDArray[Any],
    first: int,
    last: int,
    gain: Doubles,
    offset: Doubles,
    sections: Doubles,
    states: Doubles,
    out: Doubles,
    at: int,
) -> None:
    rows = aligned(DOUBLES * _TILE, np.float64).reshape(DOUBLES, _TILE)
    tile = aligned(DOUBLES * _TILE, np.float64)
    for top in range(0, len(stored), DOUBLES):
        state, n_lanes = states[top // DOUBLES], min(DOUBLES, len(stored) - top)
        rows[:] = 0
        for lane in range(DOUBLES):
            row = top + lane
            if np.isnan(state[0, 0, lane]):
                level = stored[row, first] * gain[row] + offset[row] if lane < n_lanes else 0.0
                _settle(sections, state, lane, level)
        for start in range(first, last, _TILE):
            # Unsigned indices spare the check for negative ones, which stops vectorising.
            size, origin, goal = (
                min(_TILE, last - start),
                np.uint64(start),
                np.uint64(at + start - first),
            )
            for lane in range(n_lanes):
                row, factor, shift = top + lane, gain[top + lane], offset[top + lane]
                for index in range(size):
                    rows[lane, index] = stored[row, origin + np.uint64(index)] * factor + shift
            for index in range(0, size, DOUBLES):
                transpose(rows, index, _TILE, tile, index * DOUBLES, DOUBLES)
            for number in range(0, len(sections), 4):
                _four_sections(tile, size, sections[number:], state[number:])
            for index in range(0, size, DOUBLES):
                transpose(tile, index * DOUBLES, DOUBLES, rows, index, _TILE)
            for lane in range(n_lanes):
                for index in range(size):
                    out[top + lane, goal + np.uint64(index)] = rows[lane, index]
            _flush(state.reshape(-1))


@compiled
def _flush(state: Doubles) -> None:
    """On a silent channel the state would decay into subnormal numbers, which are very slow."""
    for index in range(state.size):
        state[index] = state[index] if abs(state[index]) > 1e-100 else 0.0


@compiled
def _section(x: Any, near: Any, far: Any, c: Any) -> tuple[Any, Any, Any]:
    y = c[0] * x + near
    return y, (c[1] * x + far) - c[3] * y, c[2] * x - c[4] * y


@compiled
def _coefficients(row: Doubles) -> tuple[float, float, float, float, float]:
    return row[0], row[1], row[2], row[4], row[5]


@compiled
def _four_sections(tile: Doubles, size: int, sections: Doubles, state: Doubles) -> None:
    c0, c1 = _coefficients(sections[0]), _coefficients(sections[1])
    c2, c3 = _coefficients(sections[2]), _coefficients(sections[3])
    s0, s1, s2, s3 = load(state, 0), load(state, 8), load(state, 16), load(state, 24)
    s4, s5, s6, s7 = load(state, 32), load(state, 40), load(state, 48), load(state, 56)
    for index in range(0, size * DOUBLES, DOUBLES):
        value, s0, s1 = _section(load(tile, index), s0, s1, c0)
        value, s2, s3 = _section(value, s2, s3, c1)
        value, s4, s5 = _section(value, s4, s5, c2)
        value, s6, s7 = _section(value, s6, s7, c3)
        store(tile, index, value)
    for position, vector in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
        store(state, position * DOUBLES, vector)


@compiled
def _filter_around_holes(
    values: Doubles, start: int, stop: int, sections: Doubles, states: Doubles
) -> None:
    for row in range(values.shape[0]):
        state, lane = states[row // DOUBLES], row % DOUBLES
        for index in range(start, stop):
            value = values[row, index]
            if np.isnan(state[0, 0, lane]):
                _settle(sections, state, lane, value)
            for number in range(len(sections)):
                near, far = state[number, 0, lane], state[number, 1, lane]
                value, near, far = _section(value, near, far, _coefficients(sections[number]))
                state[number, 0, lane], state[number, 1, lane] = near, far
            values[row, index] = value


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


@compiled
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
