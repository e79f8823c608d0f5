"""The 45 morphological descriptors of one second of one channel.

Boos, C. F. (2011), Avaliação de descritores morfológicos de eventos epileptiformes utilizando
Análise de Componentes Principais. The names are hers; docs/spikes.md defines each.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegstore.compiled import compiled
from eegstore.features.kernels.filters import Doubles

HALF_EPOCH = 100  # samples at 200 Hz
HALF_WINDOW = 30

_STATISTICS = ("desvio", "media", "coef", "vari", "CF", "entrop_log", "entrop_nor")
NAMES = (
    *("Amax", "Bmin", "Tdif", "DifAB", "Amax_pts", "Bmin_pts", "Tdif_pts", "DifAB_pts"),
    *("T", "dbase", "dpos", "dneg", "trp", "trn", "tgp", "tgn", "ang_pos", "ang_neg", "ang_pico"),
    *("Amax_i", "Bmin_i", "DifA_i", "tA_i", "DifB_i", "tB_i"),
    *("Amax_f", "Bmin_f", "DifA_f", "tA_f", "DifB_f", "tB_f"),
    *(name + suffix for name in _STATISTICS for suffix in ("", "C")),
)
# Why some descriptors of an event are NaN, by `Morphology.flaws`.
FLAWS = (
    "",
    "missing or flat signal, or the edge of the recording, is too near",
    "the event lacks a positive or a negative peak",
    "the event reaches the end of its epoch",
)
_MISSING, _ONE_SIDED, _NO_FLANK = 1, 2, 3


class Morphology(NamedTuple):
    values: Doubles  # (event, descriptor), in µV, samples and degrees
    points: NDArray[np.int64]  # (event, 3): onset, dominant peak and offset, from the middle
    flaws: NDArray[np.int64]  # an index of `FLAWS`; 0 if all descriptors are defined


def describe(buffers: ArrayLike, *, with_statistics: bool = True) -> Morphology:
    """Describe the middle second of each row of (event, sample), filtered µV at 200 Hz.

    The rest of a row is margin, into which the epoch slides if the event lies near its end.
    The source's rows have 601 samples; 201 are enough if the largest is in the middle.
    The last 14 descriptors take most of the time, and are NaN unless `with_statistics`.
    """
    rows = np.ascontiguousarray(buffers, np.float64)
    values = np.full((len(rows), len(NAMES)), np.nan)
    points, flaws = np.zeros((len(rows), 3), np.int64), np.zeros(len(rows), np.int64)
    _describe_all(rows, with_statistics, values, points, flaws)
    return Morphology(values, points, flaws)


@compiled
def statistics(x: Doubles) -> tuple[float, float, float, float, float, float, float]:
    """desvio, media, coef, vari, CF, entrop_log and entrop_nor."""
    mean, rectified_mean = x.mean(), np.abs(x).mean()
    squares = rectified_squares = logs = powers = 0.0
    for value in x:
        squares += (value - mean) ** 2
        rectified_squares += (abs(value) - rectified_mean) ** 2
        if value:
            log = math.log(abs(value))
            logs += log
            powers += math.exp(1.1 * log)
    deviation = math.sqrt(squares / (x.size - 1))
    variation = deviation / rectified_mean if rectified_mean else np.nan
    crest = (x.max() - x.min()) / deviation if deviation else np.nan
    variance = rectified_squares / (x.size - 1)
    return deviation, rectified_mean, variation, variance, crest, logs, powers


@compiled
def _describe_all(
    rows: Doubles, with_statistics: bool, values: Doubles, points: NDArray[Any], flaws: NDArray[Any]
) -> None:
    for row in range(len(rows)):
        flaws[row] = _describe(rows[row], with_statistics, values[row], points[row])


@compiled
def _describe(x: Doubles, with_statistics: bool, out: Doubles, points: NDArray[Any]) -> int:
    middle = centre = x.size // 2
    if not _is_whole(x, centre, HALF_EPOCH):
        return _MISSING
    top, bottom = _extremes(x, centre - HALF_EPOCH, centre + HALF_EPOCH + 1)
    if max(abs(top - centre), abs(bottom - centre)) >= HALF_EPOCH - HALF_WINDOW:
        centre = _larger(x, top, bottom)
        if not _is_whole(x, centre, HALF_EPOCH):
            return _MISSING
        top, bottom = _extremes(x, centre - HALF_EPOCH, centre + HALF_EPOCH + 1)
    peak = _larger(x, top, bottom)
    if not _is_whole(x, peak, HALF_WINDOW):
        return _MISSING
    start, stop = centre - HALF_EPOCH, centre + HALF_EPOCH + 1
    first, last = peak - HALF_WINDOW, peak + HALF_WINDOW
    p, q = _extremes(x, first, last + 1)
    _put(out, 0, (x[top], x[bottom], float(abs(top - bottom)), x[top] - x[bottom]))
    _put(out, 4, (x[p], x[q], float(abs(p - q)), x[p] - x[q]))
    if with_statistics:
        _put(out[31::2], 0, statistics(x[start:stop]))
        _put(out[32::2], 0, statistics(x[first : last + 1]))
    if x[p] <= 0 or x[q] >= 0:
        return _ONE_SIDED
    onset, offset = _geometry(x, p, q, first, last, out)
    _put(points, 0, (onset - middle, peak - middle, offset - middle))
    if start < onset:
        _put(out, 19, _flank(x, start, onset, p, q))
    if offset + 1 < stop:
        _put(out, 25, _flank(x, offset + 1, stop, p, q))
    return 0 if start < onset and offset + 1 < stop else _NO_FLANK


@compiled
def _geometry(x: Doubles, p: int, q: int, first: int, last: int, out: Doubles) -> tuple[int, int]:
    """Put the durations, sides and angles of the two triangles; return onset and offset."""
    left_p, right_p = _crossing(x, p, first), _crossing(x, p, last)
    left_q, right_q = _crossing(x, q, first), _crossing(x, q, last)
    onset, offset = (left_p, right_q) if p < q else (left_q, right_p)
    to_end_p, to_end_q = (p - onset, offset - q) if p < q else (offset - p, q - onset)
    base_p, base_q = float(right_p - left_p), float(right_q - left_q)
    apex_p = math.atan((p - left_p) / x[p]) + math.atan((right_p - p) / x[p])
    apex_q = math.atan((q - left_q) / -x[q]) + math.atan((right_q - q) / -x[q])
    base, apex = (base_p, apex_p) if x[p] >= -x[q] else (base_q, apex_q)
    _put(out, 8, (float(offset - onset), base, base_p, base_q))
    _put(out, 12, (math.hypot(x[p], to_end_p), math.hypot(x[q], to_end_q)))
    _put(out, 14, (math.tan(apex_p), math.tan(apex_q)))
    _put(out, 16, (math.degrees(apex_p), math.degrees(apex_q), math.degrees(apex)))
    return onset, offset


@compiled
def _flank(x: Doubles, start: int, stop: int, p: int, q: int) -> tuple[float, ...]:
    top, bottom = _extremes(x, start, stop)
    to_top, to_bottom = float(abs(p - top)), float(abs(q - bottom))
    return x[top], x[bottom], x[p] - x[top], to_top, x[q] - x[bottom], to_bottom


@compiled
def _is_whole(x: Doubles, centre: int, half: int) -> bool:
    inside = half <= centre < x.size - half
    return inside and bool(np.isfinite(x[centre - half : centre + half + 1]).all())


@compiled
def _extremes(x: Doubles, start: int, stop: int) -> tuple[int, int]:
    return start + int(np.argmax(x[start:stop])), start + int(np.argmin(x[start:stop]))


@compiled
def _larger(x: Doubles, one: int, other: int) -> int:
    if abs(x[one]) == abs(x[other]):
        return min(one, other)
    return one if abs(x[one]) > abs(x[other]) else other


@compiled
def _crossing(x: Doubles, peak: int, limit: int) -> int:
    """The nearest sample towards `limit` that is zero or of the other sign, or else `limit`."""
    index, step = peak, 1 if limit > peak else -1
    while index != limit and x[index] * x[peak] > 0:
        index += step
    return index


@compiled
def _put(out: NDArray[Any], at: int, values: tuple[Any, ...]) -> None:
    for index in range(len(values)):
        out[at + index] = values[index]
