"""What runs along below the traces: a spectrogram, detectors' scores and the hypnogram."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from eegstore.cohort.axis import Span, StayAxis
from eegstore.cohort.hypnogram import with_automatic_stages
from eegstore.cohort.patient import locate
from eegstore.cohort.vigilance import UNKNOWN
from eegstore.errors import InputError
from eegstore.viewer.traces import Doubles, TraceSource

WINDOW_S, BIN_HZ, TOP_HZ = 2.0, 0.5, 30.0
N_BINS = round(TOP_HZ / BIN_HZ)
_MOST_SAMPLES = 2**25  # a day and a half of one channel at 256 Hz
_BLOCK_SAMPLES = 2**20


@dataclass(frozen=True)
class Columns:
    """A stretch of the axis, in so many equal parts."""

    start: float
    stop: float
    count: int

    def of(self, times: NDArray[np.floating[Any]]) -> NDArray[np.int64]:
        shares = (times - self.start) / (self.stop - self.start)
        # Rounding must not move a time that is on an edge, or its column would be left empty.
        return np.floor(shares * self.count + 1e-6).astype(np.int64)

    def recordings(self, timeline: StayAxis) -> list[str]:
        return [
            name
            for name, origin in timeline.origins.items()
            if origin < self.stop and origin + timeline.lengths[name] > self.start
        ]

    def no_finer_than(self, step_s: float) -> "Columns":
        return replace(self, count=max(1, min(self.count, int((self.stop - self.start) / step_s))))


def spectrogram(sources: Iterable[tuple[float, TraceSource]], columns: Columns) -> Doubles:
    """(column, frequency) in µV²/Hz from 0.5 Hz up: the mean of all windows centred in a column.

    Each source comes with its recording's origin. No stretch is skipped to save time, since a
    seizure could lie in it. NaN where there is no whole window.
    """
    pieces = [
        (origin + offset_s, source, first, stop)
        for origin, source in sources
        for first, stop, offset_s in source.runs(
            columns.start - origin - WINDOW_S / 2, columns.stop - origin + WINDOW_S / 2
        )
    ]
    if sum((stop - first) * len(s.rows) for _, s, first, stop in pieces) > _MOST_SAMPLES:
        raise InputError("Zoom in to see the spectrogram.")
    total, counts = np.zeros((2, columns.count, N_BINS))
    for at, source, first, stop in pieces:
        length = max(2, round(WINDOW_S * source.rate))
        hop = length // 2
        step = hop * max(1, _BLOCK_SAMPLES // len(source.rows) // hop)
        for begin in range(first, stop - length + 1, step):
            power = _power(source.read(begin, min(stop, begin + step + length - hop)), length, hop)
            centres = at + (begin - first + hop * np.arange(len(power)) + length / 2) / source.rate
            where = columns.of(centres)
            kept = (where >= 0) & (where < columns.count) & np.isfinite(power).all(axis=1)
            n_bins = power.shape[1]
            np.add.at(total[:, :n_bins], where[kept], power[kept] / source.rate)
            counts[:, :n_bins] += np.bincount(where[kept], minlength=columns.count)[:, None]
    return np.asarray(total / np.where(counts > 0, counts, np.nan))


def _power(samples: Doubles, length: int, hop: int) -> Doubles:
    """One-sided, of Hann windows without their means; still to be divided by the rate."""
    samples = np.where(np.isinf(samples), np.nan, samples)
    windows = np.lib.stride_tricks.sliding_window_view(samples, length)[::hop]
    taper = signal.get_window("hann", length)
    spectra = fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * taper)
    below_nyquist = min(N_BINS, (length - 1) // 2)
    return np.asarray(2 * np.abs(spectra[:, 1 : below_nyquist + 1]) ** 2 / np.sum(taper**2))


def highest_scores(
    seconds: Iterable[tuple[float, NDArray[np.float32]]], columns: Columns
) -> Doubles:
    """In each column, from recordings' origins and scores; NaN where nothing was searched."""
    highest = np.full(columns.count, np.nan)
    for origin, scores in seconds:
        where = columns.of(origin + 0.5 + np.arange(len(scores)))
        inside = (where >= 0) & (where < columns.count)
        np.fmax.at(highest, where[inside], scores[inside].astype(float))
    return highest


class Stage(NamedTuple):
    span: Span
    vigilance: str
    automatic: bool


def stages_of(timeline: StayAxis) -> list[Stage]:
    patient = with_automatic_stages(timeline.patient)
    return [
        Stage(span, str(vigilance), bool(event.attributes.get("automatic")))
        for event in locate(patient.stages, patient.recordings)
        if (vigilance := event.attributes.get("vigilance", UNKNOWN)) != UNKNOWN
        and (span := timeline.place(event))
    ]


def stages_in(stages: Iterable[Stage], columns: Columns) -> list[dict[str, Any]]:
    """Spells of one stage that are less than a column apart become one."""
    spells: list[dict[str, Any]] = []
    latest: dict[tuple[str, bool], dict[str, Any]] = {}
    column_s = (columns.stop - columns.start) / columns.count
    for (start, stop, _), vigilance, automatic in sorted(stages, key=lambda s: s.span.start):
        if start < columns.stop and stop > columns.start:
            spell = latest.get((vigilance, automatic))
            if spell is None or start - spell["stop"] >= column_s:
                spell = {"stage": vigilance, "automatic": automatic, "start": start, "stop": stop}
                spells.append(spell)
                latest[vigilance, automatic] = spell
            spell["stop"] = max(spell["stop"], stop)
    return spells
