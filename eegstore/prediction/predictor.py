"""A fitted classifier with its scaling and its choice of inputs, and how one is trained."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.feature_selection import f_classif

from eegstore.cohort.intervals import Flags
from eegstore.cohort.patient import Patient
from eegstore.cohort.timeline import OTHER, PREICTAL, NotEvaluableError
from eegstore.compiled import compiled
from eegstore.models.classifiers import Model, fit_balanced
from eegstore.models.frozen import FrozenModel
from eegstore.prediction.channels import allowed_channels
from eegstore.prediction.settings import Inputs
from eegstore.prediction.values import Values, WindowValues

Labels = NDArray[np.int8]
_LARGEST_Z = 1e6  # keeps the square of an artefact within float32


@dataclass(frozen=True)
class Predictor:
    """It takes (window, channel, feature) values with the axes that it was trained on."""

    columns: NDArray[np.intp]  # the inputs, numbered along channel and feature together
    mean: Values
    scale: Values  # one over the standard deviation
    max_bad_share: float
    model: Model
    prevalence: float  # of preictal windows in its training data
    converged: bool = True

    def channels(self, n_features: int) -> NDArray[np.intp]:
        return np.unique(self.columns // n_features)

    def score(self, values: Values, present: Flags) -> NDArray[np.float64]:
        """From 0 to 1 for each window; NaN where too many of the channels are not `present`."""
        inputs = _columns(values, self.columns)
        if isinstance(self.model, FrozenModel) and (linear := self.model.linear):
            # Writing out the z-scores would take longer than the model itself.
            scores = expit(_weighted_sums(inputs, self.mean, self.scale, linear[0]) + linear[1])
        else:
            scores = self.model.score(_z_scores(inputs, self.mean, self.scale))
        usable = enough_channels(present[:, self.channels(values.shape[2])], self.max_bad_share)
        return np.where(usable, scores, np.nan)


def score_windows(
    predictors: Sequence[Predictor], values: WindowValues, rows: slice
) -> NDArray[np.float64]:
    """As (predictor, window), from one pass over the values."""
    scores, first = np.empty((len(predictors), rows.stop - rows.start)), 0
    for block, present in values.blocks(rows):
        for number, predictor in enumerate(predictors):
            scores[number, first : first + len(block)] = predictor.score(block, present)
        first += len(block)
    return scores


class _Sample(NamedTuple):
    rows: NDArray[np.intp]
    labels: Labels
    prevalence: float


@dataclass(frozen=True)
class Learner:
    """Fits predictors. It is given labels for the first windows only, and reads no others."""

    values: WindowValues
    estimator: Any
    inputs: Inputs
    channels: NDArray[np.intp]  # that it may use
    seed: int

    @classmethod
    def of(
        cls,
        values: WindowValues,
        training: slice,
        estimator: Any,
        inputs: Inputs,
        patient: Patient,
        seed: int,
    ) -> "Learner":
        present = values.present(training)
        counts, n_windows = present.sum(axis=0), present.any(axis=1).sum()
        steady = [
            c for c, n in zip(values.channels, counts, strict=True) if n and 2 * n >= n_windows
        ]
        if not steady:
            raise NotEvaluableError(
                "No channel has values in half of the training part. Mask fewer faults, or use a "
                "montage that all its recordings can give."
            )
        allowed = allowed_channels(inputs, patient, steady)
        return cls(
            values, estimator, inputs, np.flatnonzero(np.isin(values.channels, allowed)), seed
        )

    def fit(self, label_sets: Sequence[Labels]) -> list[Predictor | None]:
        """A predictor for each set of labels; None where a class is empty or no input varies."""
        n_windows = max(map(len, label_sets))
        present = self.values.present(slice(0, n_windows))[:, self.channels]
        usable = enough_channels(present, self.inputs.max_bad_share)
        # One order for all draws: they then share their windows, and later data changes none.
        order = np.argsort(np.random.default_rng(self.seed).random(n_windows))
        samples = [_draw(labels, order[usable[order]]) for labels in label_sets]
        rows = np.unique(np.concatenate([sample.rows for sample in samples]))
        pool = self.values.take(rows)
        return [self._fit(pool[rows.searchsorted(sample.rows)], sample) for sample in samples]

    def _fit(self, values: Values, sample: _Sample) -> Predictor | None:
        if not len(values):
            return None
        n_features = values.shape[2]
        mean, deviation = _moments(values.reshape(len(values), -1))
        # Below this, a spread is the rounding of a constant.
        varies = deviation > np.maximum(1e-7 * np.abs(mean), 1e-30)
        allowed = np.isin(np.arange(len(mean)) // n_features, self.channels)
        columns = np.flatnonzero(varies & allowed)
        if not len(columns):
            return None
        centre, scale = mean[columns].astype("f4"), (1 / deviation[columns]).astype("f4")
        inputs = _z_scores(_columns(values, columns), centre, scale)
        kept = self._select(inputs, sample.labels, columns // n_features)
        inputs = np.ascontiguousarray(inputs[:, kept])
        model, converged = fit_balanced(self.estimator, inputs, sample.labels, self.seed)
        return Predictor(
            columns[kept],
            centre[kept],
            scale[kept],
            self.inputs.max_bad_share,
            model,
            sample.prevalence,
            converged,
        )

    def _select(
        self, inputs: Values, labels: Labels, channel_of: NDArray[np.intp]
    ) -> NDArray[np.intp] | slice:
        """The best channels by their features' mean ANOVA F, then the best inputs by their own."""
        ranked = self.inputs.channels == "ranked"
        if not ranked and self.inputs.n_best is None:
            return slice(None)
        with np.errstate(divide="ignore", invalid="ignore"):  # an input may separate perfectly
            merit = np.abs(np.nan_to_num(f_classif(inputs.astype(float), labels)[0], posinf=1e30))
        kept = np.argsort(-merit, kind="stable")
        if ranked:
            channels, numbers = np.unique(channel_of, return_inverse=True)
            mean_merit = np.bincount(numbers, merit) / np.bincount(numbers)
            best = channels[np.argsort(-mean_merit, kind="stable")[: self.inputs.n_channels]]
            kept = kept[np.isin(channel_of[kept], best)]
        return np.sort(kept[: self.inputs.n_best])


def _draw(labels: Labels, shuffled: NDArray[np.intp]) -> _Sample:
    """All preictal windows and as many others, in order of time; none if either class is empty."""
    preictal, others = (shuffled[labels[shuffled] == label] for label in (PREICTAL, OTHER))
    rows = np.sort(np.concatenate([preictal if len(others) else others, others[: len(preictal)]]))
    return _Sample(rows, labels[rows], len(preictal) / max(1, len(preictal) + len(others)))


def enough_channels(present: Flags, max_bad_share: float) -> Flags:
    n_channels = present.shape[1]
    return np.asarray(n_channels - present.sum(axis=1) <= max_bad_share * n_channels + 1e-9)


@compiled
def _moments(values: Values) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Mean and standard deviation of each column's finite values; 0 where there are none."""
    count, mean, squares = np.zeros((3, values.shape[1]))
    for row in values:
        for i in range(len(row)):
            count[i] += np.isfinite(row[i])
            mean[i] += row[i] if np.isfinite(row[i]) else 0.0
    mean = mean / np.maximum(count, 1)
    for row in values:
        for i in range(len(row)):
            squares[i] += (row[i] - mean[i]) ** 2 if np.isfinite(row[i]) else 0.0
    return mean, np.sqrt(squares / np.maximum(count, 1))


def _columns(values: Values, columns: NDArray[np.intp]) -> Values:
    inputs = values.reshape(len(values), -1)
    return inputs if len(columns) == inputs.shape[1] else inputs.take(columns, axis=1)


@compiled
def _z_score(value: Any, mean: Any, scale: Any) -> Any:
    """An unknown value becomes 0, which is the training mean."""
    largest = np.float32(_LARGEST_Z)
    z = min(max((value - mean) * scale, -largest), largest)
    return z if np.isfinite(value) else np.float32(0)


@compiled
def _z_scores(inputs: Values, mean: Values, scale: Values) -> Values:
    out = np.empty(inputs.shape, np.float32)
    for window in range(len(inputs)):
        row, target = inputs[window], out[window]
        for i in range(len(row)):
            target[i] = _z_score(row[i], mean[i], scale[i])
    return out


@compiled
def _weighted_sums(
    inputs: Values, mean: Values, scale: Values, weights: Values
) -> NDArray[np.float64]:
    sums = np.empty(len(inputs))
    for window in range(len(inputs)):
        row, total = inputs[window], np.float32(0)
        for i in range(len(row)):
            total += weights[i] * _z_score(row[i], mean[i], scale[i])
        sums[window] = total
    return sums
