"""Scale a patient's features by their own first minutes, so that people can be pooled."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from eegstore.cohort.intervals import MINUTE, NEVER
from eegstore.cohort.timeline import NotEvaluableError, Timeline
from eegstore.prediction.predictor import Predictor
from eegstore.prediction.values import Values, WindowValues

_MOST_WINDOWS = 2000
_LEAST_WINDOWS = 3
_NORMAL_IQR = 1.349


def baseline_parts(timeline: Timeline) -> dict[str, tuple[int, int]]:
    """The baseline stands where other protocols have the training part."""
    minutes = timeline.protocol.baseline_min or 0
    count = max(_LEAST_WINDOWS, math.ceil(minutes * MINUTE / timeline.step))
    if len(timeline) <= count:
        raise NotEvaluableError(
            f"It has no more than the {minutes:g} min that scale its features. A shorter "
            "baseline_min could include it."
        )
    cut = int(timeline.ends[count - 1])
    return {"baseline": (-NEVER, cut), "held_out": (cut, NEVER)}


@dataclass(frozen=True)
class BaselineScaling:
    """For each (channel, feature). Quartiles, because one artefact could spoil an hour's mean."""

    median: Values
    spread: Values  # NaN where the baseline has no values, or they do not vary

    @classmethod
    def of(cls, values: WindowValues, baseline: Timeline, max_bad_share: float) -> Self:
        """Ictal and postictal windows are left out."""
        rows = baseline.first + np.flatnonzero(baseline.may_alarm)
        sample = values.take(rows[:: 1 + len(rows) // _MOST_WINDOWS]).astype(float)
        if len(sample) < _LEAST_WINDOWS:
            raise NotEvaluableError(
                "Its baseline is ictal or postictal. A longer baseline_min could include it."
            )
        sample[~np.isfinite(sample)] = np.nan
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # a channel may be absent
            low, median, high = np.nanpercentile(sample, [25, 50, 75], axis=0)
            # A count or a flag is mostly one value, and has no distance between its quartiles.
            spread = np.where(high > low, (high - low) / _NORMAL_IQR, np.nanstd(sample, axis=0))
        spread[~(spread > np.maximum(1e-7 * np.abs(median), 1e-30))] = np.nan
        scaled = ~np.isnan(spread).all(axis=1)
        if not scaled.any() or 1 - scaled.mean() > max_bad_share + 1e-9:
            raise NotEvaluableError(
                f"Its baseline has values of {scaled.sum()} of the {len(scaled)} channels that the "
                "cohort shares. Use a montage that all can give, list as many channels for each "
                "patient under [inputs.channels], or lengthen baseline_min."
            )
        return cls(median.astype(np.float32), spread.astype(np.float32))

    def apply(self, values: Values) -> Values:
        with np.errstate(over="ignore"):
            return (values - self.median) / self.spread

    def folded_into(self, predictor: Predictor) -> Predictor:
        """One that learned from scaled values, made to take this patient's as they are stored."""
        median, spread = (array.ravel()[predictor.columns] for array in (self.median, self.spread))
        mean, scale = median + predictor.mean * spread, predictor.scale / spread
        return replace(predictor, mean=np.nan_to_num(mean), scale=np.nan_to_num(scale))
