"""From any rate to the 200 Hz, 5-40 Hz signal on which the descriptors are defined.

Both steps are finite filters on a grid that starts with the segment. So a value depends on the
second or so around it, and not on how the segment was cut into blocks.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache, reduce
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import compiled
from eegstore.errors import InputError
from eegstore.features.kernels.filters import (
    Doubles,
    convolve_phases,
    polyphase_taps,
    resampling_ratio,
)
from eegstore.features.kernels.lanes import SINGLES, load, store

Singles = NDArray[np.float32]
Index = TypeVar("Index", int, NDArray[np.int64])

RATE = 200
LOWEST_RATE = 80  # twice the upper edge of the band
FILTER_REACH = 120  # samples to either side; the impulse response has died away by then
FLAT_S = 0.25  # so long without a change is a loose electrode, a dropout or a clipped amplifier
_NO_CHANGE_UV = 1e-6  # resampling leaves rounding errors on a flat line
_STRIDE = 8 * SINGLES


@dataclass(frozen=True)
class Grid:
    """Places 200 Hz samples among those of a segment: the first of both coincide."""

    rate: float
    up: int
    down: int

    @classmethod
    def of(cls, rate: float | Fraction) -> Self:
        if rate < LOWEST_RATE:
            raise InputError(
                f"{float(rate):g} Hz is too slow to show spikes, which need {LOWEST_RATE} Hz or "
                "more. Use the recording at its original rate."
            )
        ratio = resampling_ratio(Fraction(float(rate)), RATE)
        return cls(float(rate), ratio.numerator, ratio.denominator)

    @property
    def step_s(self) -> float:
        """5 ms, or as near as an unusual rate allows."""
        return self.down / self.up / self.rate

    def count(self, n_recorded: Index) -> Index:
        """How many 200 Hz samples lie before this recorded one."""
        return -(-n_recorded * self.up // self.down)

    def resample(self, samples: Doubles, origin: int, first: int, stop: int) -> Singles:
        """Samples ``[first, stop)`` at 200 Hz, as `scipy.signal.resample_poly` gives them.

        `samples` is (channel, sample), from the segment's sample `origin` on. The result is NaN
        where it would rest on signal that is missing, flat or not given.
        """
        start = (first * self.down - self._reach) // self.up - 1 - self._flat_length
        end = ((stop - 1) * self.down + self._reach) // self.up + 1
        usable = np.empty((len(samples), end - start))
        _copy_usable(np.ascontiguousarray(samples), start - origin, self._flat_length, usable)
        if self.up == self.down:
            return usable[:, first - start :].astype(np.float32)
        taps = polyphase_taps(self.up, self.down)
        latest, phases = np.divmod(np.arange(first, stop) * self.down + self._reach, self.up)
        out = np.empty((len(samples), stop - first))
        convolve_phases(usable, taps, latest - start + 1 - taps.shape[1], phases, out)
        return out.astype(np.float32)

    @property
    def _reach(self) -> int:
        return 0 if self.up == self.down else 10 * max(self.up, self.down)

    @property
    def _flat_length(self) -> int:
        return round(FLAT_S * self.rate)


def band_pass(samples: Singles) -> Singles:
    """Filter (channel, sample) without delay. It gets `FILTER_REACH` shorter at each end."""
    n_outputs = samples.shape[1] - 2 * FILTER_REACH
    spare = -n_outputs % _STRIDE
    out = np.empty((len(samples), n_outputs + spare), np.float32)
    _correlate(np.pad(samples, ((0, 0), (0, spare))), _impulse_response(), out)
    return out[:, :n_outputs]


def with_zeros_at(*hz: float, gain_at_hz: float) -> Doubles:
    """The shortest symmetric filter that removes these frequencies, and keeps that one as it is."""
    *zeros, kept = 2 * np.cos(2 * np.pi * np.array([*hz, gain_at_hz]) / RATE)
    return reduce(np.convolve, [np.array([1, -zero, 1]) / abs(kept - zero) for zero in zeros])


@cache
def _impulse_response() -> Singles:
    """Of the source's filters, run forwards and backwards, with a notch for either mains."""
    from scipy import signal

    sections = [
        signal.butter(5, 5, "highpass", fs=RATE, output="sos"),
        signal.butter(5, 40, "lowpass", fs=RATE, output="sos"),
        *(signal.tf2sos(*signal.iirnotch(mains, 30, RATE)) for mains in (50, 60)),
    ]
    impulse = signal.unit_impulse(20 * RATE + 1, "mid")
    response = signal.sosfiltfilt(np.concatenate(sections), impulse)
    taps = response[10 * RATE - FILTER_REACH : 10 * RATE + FILTER_REACH + 1]
    # Cutting off the tails would let a little of an electrode's offset through.
    return np.asarray(taps - taps.mean(), np.float32)


@compiled
def _copy_usable(samples: Doubles, start: int, flat_length: int, out: Doubles) -> None:
    """``samples[:, start:]``, NaN beyond its ends and once `flat_length` samples were equal."""
    before = min(max(0, -start), out.shape[1])
    for row in range(len(samples)):
        source, target = samples[row, max(0, start) :], out[row, before:]
        n = min(source.size, target.size)
        for index in range(n):
            value = source[index]
            target[index] = value if abs(value) < np.inf else np.nan
        out[row, :before], target[n:] = np.nan, np.nan
        index = 0
        while index < n - 1:  # any run that is long enough holds one of these probes
            first = last = index
            if abs(source[index + 1] - source[index]) < _NO_CHANGE_UV:
                while first and abs(source[first - 1] - source[index]) < _NO_CHANGE_UV:
                    first -= 1
                while last < n - 1 and abs(source[last + 1] - source[index]) < _NO_CHANGE_UV:
                    last += 1
                target[first + flat_length : last + 1] = np.nan
            index = last + flat_length // 2


@compiled
def _correlate(samples: Singles, taps: Singles, out: Singles) -> None:
    # Eight sums at once, so that none has to wait for its own last addition.
    zero = load(np.zeros(SINGLES, np.float32), 0)
    for row in range(len(samples)):
        source, target = samples[row], out[row]
        for first in range(0, target.size, _STRIDE):
            a = b = c = d = e = f = g = h = zero
            for lag in range(taps.size):
                tap, at = taps[lag], first + lag
                a, b = a + tap * load(source, at), b + tap * load(source, at + SINGLES)
                c, d = (
                    c + tap * load(source, at + 2 * SINGLES),
                    d + tap * load(source, at + 3 * SINGLES),
                )
                e, f = (
                    e + tap * load(source, at + 4 * SINGLES),
                    f + tap * load(source, at + 5 * SINGLES),
                )
                g, h = (
                    g + tap * load(source, at + 6 * SINGLES),
                    h + tap * load(source, at + 7 * SINGLES),
                )
            for position, total in enumerate((a, b, c, d, e, f, g, h)):
                store(target, first + position * SINGLES, total)
