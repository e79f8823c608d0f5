"""From the stored samples of one continuous segment to blocks of windows, in bounded memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.errors import InputError
from eegstore.features.family import Block, Family
from eegstore.features.kernels.filters import (
    Doubles,
    Filter,
    Resampler,
    design,
    polyphase_taps,
    resampling_ratio,
)
from eegstore.features.montage import Montage
from eegstore.features.settings import FeatureSet

BLOCK_SAMPLES = 400_000  # over all channels: a few megabytes, which stay in the processor's cache
_LARGEST_BLOCK_SAMPLES = 12_000_000
_FORGOTTEN = 1e-18  # of a filter's state, after a warm-up: less than a float64 can hold


@dataclass(frozen=True)
class Windowing:
    rate: float
    length: int
    step: int

    @classmethod
    def of(cls, settings: FeatureSet, native_rate: Fraction) -> "Windowing":
        rate = settings.resample_hz or float(native_rate)
        length = math.floor(settings.window_s * rate + 0.5)
        step = math.floor((settings.step_s or settings.window_s) * rate + 0.5)
        if length < 2 or step < 1:
            raise InputError(f"at {rate:g} Hz the window or step is too short. Lengthen it.")
        return cls(rate, length, step)

    def count(self, n_samples: int) -> int:
        return max(0, (n_samples - self.length) // self.step + 1)


class SignalSource:
    """Channels of one rate, scaled, filtered and resampled as they are asked for."""

    def __init__(
        self,
        chunks: Iterator[NDArray[Any]],
        rate: Fraction,
        gain: Doubles,
        offset: Doubles,
        settings: FeatureSet,
    ) -> None:
        """`settings.mains` must be settled: "auto" means no notch here."""
        sections = design(*_filters(rate, settings))
        ratio = rate_ratio(rate, settings)
        self.n_channels = len(gain)
        self._filter = Filter(sections, gain, offset)
        self._resampler = Resampler(ratio) if ratio != 1 else None
        self._chunks, self._chunk, self._used = chunks, np.empty((len(gain), 0)), 0

    def fill(self, out: Doubles, at: int) -> None:
        """Put the next samples into ``out[:, at:]``."""
        if self._resampler is None:
            self._fill_filtered(out, at)
        elif n_outputs := out.shape[1] - at:
            native = np.empty((self.n_channels, self._resampler.needed(n_outputs)))
            self._fill_filtered(native, 0)
            out[:, at:] = self._resampler.apply(native, n_outputs)

    def skip(self, n_samples: int) -> None:
        most = max(1, BLOCK_SAMPLES // self.n_channels)
        for done in range(0, n_samples, most):
            self.fill(np.empty((self.n_channels, min(most, n_samples - done))), 0)

    def _fill_filtered(self, out: Doubles, at: int) -> None:
        while at < out.shape[1]:
            if self._used == self._chunk.shape[1]:
                self._chunk, self._used = np.ascontiguousarray(next(self._chunks)), 0
            n = min(out.shape[1] - at, self._chunk.shape[1] - self._used)
            self._filter.apply(self._chunk, self._used, self._used + n, out, at)
            self._used, at = self._used + n, at + n


def resampled_length(n_samples: int, rate: Fraction, settings: FeatureSet) -> int:
    return math.floor(n_samples * rate_ratio(rate, settings))


def memory(rate: Fraction, settings: FeatureSet, forgotten: float = _FORGOTTEN) -> int:
    """How many stored samples it takes the filters to keep only this share of their state."""
    ratio = rate_ratio(rate, settings)
    n_taps = polyphase_taps(ratio.numerator, ratio.denominator).shape[1] if ratio != 1 else 0
    radius = _slowest_pole(*_filters(rate, settings))
    return n_taps + (math.ceil(math.log(forgotten) / math.log(radius)) if radius else 0)


def warm_up(
    first: int, rate: Fraction, settings: FeatureSet, forgotten: float = _FORGOTTEN
) -> tuple[int, int]:
    """How to give a segment's samples from `first` on, as if the filters had run from its start.

    The stored sample to begin at, and the number of outputs to skip.
    """
    ratio = rate_ratio(rate, settings)
    # The resampler's phases repeat, so it can begin only at every so many samples.
    cycles = max(0, (first / ratio - memory(rate, settings, forgotten)) // ratio.denominator)
    return cycles * ratio.denominator, first - cycles * ratio.numerator


def first_sample(window: int, windowing: Windowing, families: Sequence[Family]) -> int:
    """The earliest sample of a segment that these families look at for this window."""
    before = math.ceil(max(family.before_s for family in families) * windowing.rate)
    return max(0, window * windowing.step - before)


def blocks(
    sources: Sequence[SignalSource],
    n_samples: int,
    windowing: Windowing,
    montage: Montage,
    families: Sequence[Family],
    block_samples: int = BLOCK_SAMPLES,
    windows: range | None = None,
) -> Iterator[Block]:
    """The windows of a segment in order, with the margins that the families ask for.

    By default all. Otherwise the sources must have reached the `first_sample` of `windows`.
    """
    before = math.ceil(max(family.before_s for family in families) * windowing.rate)
    after = math.ceil(max(family.after_s for family in families) * windowing.rate)
    n_channels = sum(source.n_channels for source in sources)
    # Margins are computed twice, so a block is made long against them where memory allows.
    span = max(block_samples, min(8 * (before + after) * n_channels, _LARGEST_BLOCK_SAMPLES))
    per_block = max(1, span // (n_channels * max(windowing.length, windowing.step)))
    windows = range(windowing.count(n_samples)) if windows is None else windows
    held, held_end = np.empty((n_channels, 0)), first_sample(windows.start, windowing, families)
    for first in windows[::per_block]:
        count, onset = min(per_block, windows.stop - first), first * windowing.step
        start = min(max(0, onset - before), held_end)
        stop = min(n_samples, onset + (count - 1) * windowing.step + windowing.length + after)
        samples, kept = np.empty((n_channels, stop - start)), held_end - start
        samples[:, :kept] = held[:, held.shape[1] - kept :]
        row = 0
        for source in sources:
            source.fill(samples[row : row + source.n_channels], kept)
            row += source.n_channels
        held, held_end = samples, stop
        yield Block(
            montage.apply(samples),
            montage.channels,
            windowing.rate,
            windowing.length,
            windowing.step,
            count,
            onset - start,
            start,
        )


def rate_ratio(rate: Fraction, settings: FeatureSet) -> Fraction:
    return resampling_ratio(rate, settings.resample_hz) if settings.resample_hz else Fraction(1)


def _filters(
    rate: Fraction, settings: FeatureSet
) -> tuple[float, int | None, float | None, float | None]:
    mains = settings.mains if isinstance(settings.mains, int) else None
    return float(rate), mains, settings.highpass_hz, settings.lowpass_hz


@cache
def _slowest_pole(
    rate: float, mains: int | None, highpass: float | None, lowpass: float | None
) -> float:
    sections = design(rate, mains, highpass, lowpass)
    return max((float(np.abs(np.roots(section[3:])).max()) for section in sections), default=0.0)
