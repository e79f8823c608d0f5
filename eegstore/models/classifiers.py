"""The classifiers that a study file can name, and how any classifier is fitted."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator
from scipy.special import expit
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC, LinearSVC
from sklearn.utils.validation import has_fit_parameter

from eegstore.cohort.settings import Settings
from eegstore.errors import InputError, suggest
from eegstore.models.autoencoder import StackedAutoencoderClassifier
from eegstore.models.frozen import FrozenModel, freeze


def _logistic_regression(C: Any = 0.01, max_iter: Any = 1000, **parameters: Any) -> Any:
    """scikit-learn 1.10 replaces C by alpha = 1 / C. A study file says C under any version."""
    if not (isinstance(C, int | float) and C > 0):
        raise InputError(
            f"The 'C' parameter of logistic_regression is {C!r}. Give a number over 0."
        )
    strength = {"alpha": 1 / C} if hasattr(LogisticRegression(), "alpha") else {"C": C}
    return LogisticRegression(max_iter=max_iter, **strength, **parameters)


def parameters_of(estimator: Any) -> dict[str, Any]:
    """Those in force, under the names that a study file uses."""
    parameters = {
        key: value
        for key, value in estimator.get_params(deep=False).items()
        if not (isinstance(value, str) and value == "deprecated")
    }
    if isinstance(estimator, LogisticRegression) and "alpha" in parameters:
        alpha = parameters.pop("alpha")
        return {"C": float(f"{1 / alpha:.12g}") if alpha else math.inf} | parameters
    return parameters


# A few seizures give few independent windows, so the defaults regularise strongly.
_NAMED: dict[str, Callable[..., Any]] = {
    "logistic_regression": _logistic_regression,
    "linear_svm": partial(LinearSVC, C=0.001, dual=False),
    "rbf_svm": SVC,
    "mlp": partial(MLPClassifier, hidden_layer_sizes=(50,), alpha=1.0),
    "random_forest": partial(RandomForestClassifier, min_samples_leaf=5),
    "gradient_boosting": partial(HistGradientBoostingClassifier, early_stopping=False),
    "autoencoder": StackedAutoencoderClassifier,
}
_OURS_TO_SET = {
    "random_state": "the study's seed sets it",
    "class_weight": "classes are balanced before fitting",
    "n_jobs": "patients already run in parallel",
    "verbose": "workers do not print",
}
# Networks for a few hundred features have tens to hundreds of units in a layer.
_MOST_LAYERS = 100
_MOST_UNITS = 20_000
_MOST_WEIGHTS = 50_000_000


def _check_network(layers: Any) -> None:
    """Sizes that are no counts are left to the classifier's own check."""
    listed = layers if isinstance(layers, list | tuple) else [layers]
    sizes = [int(size) for size in listed if isinstance(size, Integral)]
    for what, amount, limit in (
        ("layers", len(sizes), _MOST_LAYERS),
        ("units in a layer", max(sizes, default=0), _MOST_UNITS),
        ("weights", sum(a * b for a, b in pairwise(sizes)), _MOST_WEIGHTS),
    ):
        if amount > limit:
            raise ValueError(
                f"hidden_layer_sizes asks for {amount:,} {what}, and the limit is {limit:,}. "
                "Give a smaller network"
            )


class Classifier(Settings):
    """A classifier by name.

    Parameters
    ----------
    name
        One of those that eegstore knows, such as "random_forest".
    parameters
        Those of its scikit-learn class that should differ from our defaults.
    """

    name: str = "logistic_regression"
    parameters: dict[str, Any] = Field(default_factory=dict)

    @field_validator("name")
    @classmethod
    def _known(cls, name: str) -> str:
        if name not in _NAMED:
            raise ValueError(f"no classifier is called {name!r}. {suggest(name, _NAMED)}")
        return name

    @model_validator(mode="after")
    def _usable(self) -> Self:
        known = parameters_of(_NAMED[self.name]())
        for key in self.parameters:
            if key not in known:
                raise ValueError(f"{self.name} has no parameter {key!r}. {suggest(key, known)}")
            if key in _OURS_TO_SET:
                raise ValueError(f"leave out the parameter {key!r}: {_OURS_TO_SET[key]}")
        _check_network(self.parameters.get("hidden_layer_sizes", ()))
        return self

    def build(self) -> Any:
        return _NAMED[self.name](**self.parameters)

    def check(self) -> None:
        """scikit-learn checks values only when it fits, so try them on a few made-up rows."""
        if not self.parameters:
            return
        trial = self.build()
        if isinstance(trial, StackedAutoencoderClassifier):
            attempt = trial._check_parameters
        else:
            inputs = np.random.default_rng(0).normal(size=(60, 4)).astype(np.float32)
            attempt = partial(_fit_for_saving, trial, inputs, np.arange(60) % 2)
        try:
            attempt()
        except (ValueError, TypeError) as error:
            raise InputError(f"The parameters of {self.name} cannot be used: {error}") from None


@dataclass(frozen=True)
class LiveModel:
    """A fitted classifier of the user's own, which cannot be saved without pickle."""

    fitted: Any

    @property
    def probabilistic(self) -> bool:
        return hasattr(self.fitted, "predict_proba")

    def score(self, inputs: NDArray[np.float32]) -> NDArray[np.float64]:
        if self.probabilistic:
            return np.asarray(self.fitted.predict_proba(inputs)[:, 1], np.float64)
        if hasattr(self.fitted, "decision_function"):
            return np.asarray(expit(self.fitted.decision_function(inputs).astype(np.float64)))
        return np.asarray(self.fitted.predict(inputs), np.float64)


Model = FrozenModel | LiveModel


def fit_balanced(
    estimator: Any, inputs: NDArray[np.float32], labels: NDArray[Any], seed: int
) -> tuple[Model, bool]:
    """Fit a copy with both classes at equal weight. Also says whether the fit converged."""
    fitted = clone(estimator)
    unseeded = [
        key
        for key, value in fitted.get_params().items()
        if key.rpartition("__")[2] == "random_state" and value is None
    ]
    fitted.set_params(**dict.fromkeys(unseeded, seed))
    counts, options = np.bincount(labels), {}
    if counts[0] != counts[1] and has_fit_parameter(fitted, "sample_weight"):
        options["sample_weight"] = (counts.mean() / counts)[labels]
    elif counts[0] != counts[1]:
        repeated = [np.resize(np.flatnonzero(labels == label), counts.max()) for label in (0, 1)]
        rows = np.sort(np.concatenate(repeated))
        inputs, labels = inputs[rows], labels[rows]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the results flag it instead
        fitted.fit(inputs, labels, **options)
    limit = getattr(fitted, "max_iter", None) or 0
    stalled = 0 < limit <= np.max(getattr(fitted, "n_iter_", 0) if limit else 0)
    converged = not stalled or isinstance(fitted, HistGradientBoostingClassifier)
    return freeze(fitted) or LiveModel(fitted), converged


def _fit_for_saving(estimator: Any, inputs: NDArray[np.float32], labels: NDArray[Any]) -> None:
    if isinstance(fit_balanced(estimator, inputs, labels, 0)[0], LiveModel):
        raise ValueError("such a model could not be saved. Pass it to evaluate from Python.")
