"""Families computed from the shape of the waveform."""

from collections.abc import Callable
from functools import partial

import numpy as np

from eegstore.compiled import compiled
from eegstore.errors import InputError
from eegstore.features.family import Block, Family
from eegstore.features.kernels.time_domain import Doubles, is_flat
from eegstore.features.settings import FeatureSet

_LINE_LENGTH, _ZERO_CROSSINGS, _TEAGER, _PERMUTATIONS, _HIGUCHI = range(5)
_HIGUCHI_SCALES = 10
_SHORTEST_WINDOW = 2 * _HIGUCHI_SCALES


def _family(name: str, kind: int, unit: str) -> Callable[[FeatureSet], Family]:
    return lambda _: Family(name, "1", partial(_compute, kind), (name,), units={name: unit})


line_length = _family("line_length", _LINE_LENGTH, "µV/sample")
zero_crossings = _family("zero_crossings", _ZERO_CROSSINGS, "1")
teager_energy = _family("teager_energy", _TEAGER, "µV²")
permutation_entropy = _family("permutation_entropy", _PERMUTATIONS, "1")
higuchi_dimension = _family("higuchi_dimension", _HIGUCHI, "1")


def _compute(kind: int, block: Block) -> Doubles:
    if block.length < _SHORTEST_WINDOW:
        raise InputError(f"a window of {block.length} samples is too short. Lengthen it.")
    out = np.full((block.count, len(block.samples), 1), np.nan)
    _each_window(kind, block.samples, block.first, block.step, block.length, out)
    return out


@compiled
def _each_window(kind: int, samples: Doubles, first: int, step: int, n: int, out: Doubles) -> None:
    for channel in range(out.shape[1]):
        for window in range(out.shape[0]):
            x = samples[channel, first + window * step : first + window * step + n]
            origin, total, squares = x[0], 0.0, 0.0
            for index in range(n):
                total += x[index] - origin
                squares += (x[index] - origin) ** 2
            mean = origin + total / n
            if not np.isfinite(squares):
                continue
            if is_flat(mean, squares / n):
                value = 0.0 if kind <= _TEAGER else np.nan
            elif kind == _LINE_LENGTH:
                value = _distance(x[1:], x) / (n - 1)
            elif kind == _ZERO_CROSSINGS:
                value = _crossings(x[1:], x, mean)
            elif kind == _TEAGER:
                value = _teager(x[2:], x[1:], x, mean)
            elif kind == _PERMUTATIONS:
                value = _permutation_entropy(x[2:], x[1:], x)
            else:
                value = _higuchi(x)
            out[window, channel, 0] = value


# Shifted copies are passed as separate arrays, because only then do the loops vectorise.


@compiled
def _distance(later: Doubles, x: Doubles) -> float:
    total = 0.0
    for index in range(later.size):
        total += abs(later[index] - x[index])
    return total


@compiled
def _crossings(later: Doubles, x: Doubles, mean: float) -> float:
    count = 0
    for index in range(later.size):
        count += int((later[index] < mean) != (x[index] < mean))
    return count


@compiled
def _teager(third: Doubles, second: Doubles, first: Doubles, mean: float) -> float:
    """Kaiser (1990)."""
    total = 0.0
    for i in range(third.size):
        total += (second[i] - mean) ** 2 - (first[i] - mean) * (third[i] - mean)
    return total / third.size


@compiled
def _permutation_entropy(third: Doubles, second: Doubles, first: Doubles) -> float:
    """Bandt and Pompe (2002), of order 3, scaled to 0–1. Of equal samples the earlier is less."""
    rising = falling = up = up_and_above = above = 0
    for i in range(third.size):
        ab, bc, ac = first[i] <= second[i], second[i] <= third[i], first[i] <= third[i]
        rising += int(ab & bc)
        falling += (not ab) & (not bc)
        up += int(ab)
        up_and_above += int(ab & ac)
        above += int(ac)
    down_and_above = above - up_and_above
    peaks = up_and_above - rising, up - up_and_above
    troughs = down_and_above, third.size - up - falling - down_and_above
    entropy = 0.0
    for count in (rising, falling, peaks[0], peaks[1], troughs[0], troughs[1]):
        if count:
            entropy -= count / third.size * np.log(count / third.size)
    return float(entropy / np.log(6))


@compiled
def _higuchi(x: Doubles) -> float:
    """Higuchi (1988): minus the slope of log curve length against log scale."""
    n, sum_u, sum_v, sum_uu, sum_uv = x.size, 0.0, 0.0, 0.0, 0.0
    for scale in range(1, _HIGUCHI_SCALES + 1):
        # Each of the `scale` subsequences is divided by its number of steps. That is `fewest`,
        # or one more for the first few, which are therefore summed again on their own.
        fewest, n_longer = divmod(n - scale, scale)
        longer = 0.0
        for start in range(n_longer):
            for at in range(start, n - scale, scale):
                longer += abs(x[at + scale] - x[at])
        per_step = (_distance(x[scale:], x) - longer) / fewest + longer / (fewest + 1)
        if per_step <= 0:
            return np.nan
        u, v = -np.log(scale), np.log(per_step * (n - 1) / scale**3)
        sum_u, sum_v, sum_uu, sum_uv = sum_u + u, sum_v + v, sum_uu + u * u, sum_uv + u * v
    return (_HIGUCHI_SCALES * sum_uv - sum_u * sum_v) / (_HIGUCHI_SCALES * sum_uu - sum_u * sum_u)
