"""The baseline to beat: a predictor that knows nothing but the time of day."""

import numpy as np
from sklearn.linear_model import LogisticRegression

from eegstore.cohort.intervals import HOUR
from eegstore.cohort.timeline import NotEvaluableError, Timeline
from eegstore.prediction.alarms import Decisions
from eegstore.prediction.predictor import Learner
from eegstore.prediction.protocols import ProtocolRun, run_protocol
from eegstore.prediction.settings import Inputs
from eegstore.prediction.values import Values, WindowValues

_DAY = 24 * HOUR
_NAMES = ("sin_24h", "sin_12h", "cos_24h", "cos_12h")  # two harmonics allow two peaks a day


def clock_baseline(
    timeline: Timeline, parts: dict[str, tuple[int, int]], rival: Decisions, seed: int
) -> ProtocolRun | None:
    """The same protocol on the clock alone, deciding on the held-out windows that its rival did.

    None if the training part has nothing to learn from.
    """
    values = clock_values(timeline, rival)
    learner = Learner(values, LogisticRegression(), Inputs(), np.array([0]), seed)
    try:
        return run_protocol(timeline, parts, learner)
    except NotEvaluableError:
        return None


def clock_values(timeline: Timeline, rival: Decisions | None) -> WindowValues:
    """The time of day of each window; unknown where the rival made no decision."""
    blind = np.zeros(len(timeline), bool)
    if rival is not None:
        blind[rival.timeline.rows] = ~rival.decided

    def read(first: int, stop: int) -> Values:
        turns = (timeline.ends[first:stop] % _DAY / _DAY).astype(np.float32)
        angles = np.outer(turns, np.array([2 * np.pi, 4 * np.pi], np.float32))
        angles[blind[first:stop]] = np.nan
        return np.hstack([np.sin(angles), np.cos(angles)])[:, None]

    return WindowValues(read, ["clock"], _NAMES)
