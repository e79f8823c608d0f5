"""The regular grid behind a column of window starts."""

import numpy as np
from numpy.typing import NDArray

_JITTER = 0.01  # of a step: times are rounded when they are written
_LEAST_SHARE = 0.5


def usual_step(seconds: NDArray[np.float64]) -> float | None:
    """The time between most of these rising times; None if no step is that common."""
    steps = np.sort(np.diff(seconds))
    if not len(steps):
        return None
    middle = steps[(len(steps) - 1) // 2]
    usual = steps[np.abs(steps - middle) <= _JITTER * middle]
    return round(float(usual.mean()), 9) if len(usual) >= _LEAST_SHARE * len(steps) else None


def regular_runs(seconds: NDArray[np.float64], step_s: float) -> list[tuple[float, int]]:
    """The first time and the count of each stretch that keeps to the step."""
    breaks = np.flatnonzero(np.abs(np.diff(seconds) - step_s) > _JITTER * step_s) + 1
    waiting, runs = np.split(seconds, breaks)[::-1] if len(seconds) else [], []
    while waiting:
        run = waiting.pop()
        if np.abs(run - run[0] - step_s * np.arange(len(run))).max() <= _JITTER * step_s:
            runs.append((float(run[0]), len(run)))
        else:  # a clock that drifts
            waiting += np.array_split(run, 2)[::-1]
    return runs
