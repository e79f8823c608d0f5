"""Tell seizures from events that look like them in the envelopes, after Melo (2015).

Unlike in the source, no person is in both the training and the test part, and cut-offs are chosen
on the training part alone.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special, stats

from eegstore.envelopes.bands import ASYMMETRIC
from eegstore.envelopes.differences import PREDICTORS
from eegstore.envelopes.margins import margin_names
from eegstore.envelopes.stepwise import Regression
from eegstore.stats import roc

SEIZURE, LOOK_ALIKE, CANDIDATE = "seizure", "look_alike", "candidate"
TRAIN, TEST = "train", "test"
_TRAINING_SHARE = 2 / 3
_FEWEST = {TRAIN: 10, TEST: 2}  # events of each class
_SPLITS_TRIED = 200
_KEPT_FROM = 0.5
_PERFORMANCE_COLUMNS = (
    *("model", "part", "n_people", "n_seizures", "n_look_alikes"),
    *("auc", "auc_low", "auc_high", "cutoff", "sensitivity", "specificity"),
)


@dataclass(frozen=True)
class Model:
    """The log-odds of a seizure are linear in baseline differences, in graphic units."""

    intercept: float
    slopes: Mapping[str, float]
    cutoff: float  # on the probability
    selection_rates: Mapping[str, float] = field(default_factory=dict)

    def log_odds(self, events: pd.DataFrame) -> NDArray[np.float64]:
        values = events[list(self.slopes)].to_numpy(float)
        return np.asarray(self.intercept + values @ np.array(list(self.slopes.values())))

    def probability(self, events: pd.DataFrame) -> NDArray[np.float64]:
        return np.asarray(special.expit(self.log_odds(events)))


PUBLISHED = {
    "published_all_bands": Model(
        -0.31,
        {
            "delta_upper": -0.10,
            "theta_lower": 0.23,
            "alpha_upper": -0.19,
            "beta1_upper": 0.33,
            "beta2_upper": -0.24,
        },
        cutoff=0.479,
    ),
    "published_asymmetric": Model(
        -0.55, {"asymmetric_lower": 0.24, "asymmetric_upper": -0.18}, cutoff=0.439
    ),
}
_STARTS_FROM = {"fitted_all_bands": PREDICTORS, "fitted_asymmetric": margin_names(ASYMMETRIC)}


@dataclass(frozen=True)
class LookAlikeAnalysis:
    events: pd.DataFrame  # as given, with `part` and a column "p_<model>" for each model
    models: Mapping[str, Model]
    performance: pd.DataFrame  # a row for each model and part
    comparisons: pd.DataFrame  # all bands against the asymmetric one, by DeLong's test
    notes: Sequence[str]


def analyse(events: pd.DataFrame, seed: int, n_resamples: int) -> LookAlikeAnalysis:
    """Apply the published models and, given enough labelled events, fit and test new ones.

    `events` has `person`, `label` and the `PREDICTORS`, which are NaN if they were not measured.
    """
    rng = np.random.default_rng(seed)
    measured = events[list(PREDICTORS)].notna().all(axis=1)
    labelled = events[measured & (events["label"] != CANDIDATE)]
    models, notes = dict(PUBLISHED), []
    parts = {"all": labelled} if labelled["label"].nunique() == 2 else {}
    events = events.assign(part="")
    if (training := split_by_person(labelled, rng)) is not None:
        parts |= {TRAIN: labelled[training], TEST: labelled[~training]}
        events.loc[labelled.index, "part"] = np.where(training, TRAIN, TEST)
        for name, predictors in _STARTS_FROM.items():
            models[name] = fit(parts[TRAIN], predictors, n_resamples, rng)
    elif (events["label"] == LOOK_ALIKE).any():
        notes.append(
            f"No model was fitted: that takes {_FEWEST[TRAIN]} seizures and as many look-alikes "
            f"from some people for training, and {_FEWEST[TEST]} of each from others for testing."
        )
    rows = [
        {"model": name, "part": part, **_performance(model, chosen)}
        for name, model in models.items()
        for part, chosen in parts.items()
        if name in PUBLISHED or part != "all"
    ]
    comparisons = [
        {"models": origin, "part": part, "p_value": _delong(models, origin, parts[part])}
        for origin, part in (("published", "all"), ("fitted", TRAIN), ("fitted", TEST))
        if part in parts
    ]
    for name, model in models.items():
        events[f"p_{name}"] = np.where(measured, model.probability(events), np.nan)
    performance = pd.DataFrame(rows, columns=_PERFORMANCE_COLUMNS)
    notes += _cautions(labelled, models, performance)
    return LookAlikeAnalysis(events, models, performance, pd.DataFrame(comparisons), notes)


def split_by_person(events: pd.DataFrame, rng: np.random.Generator) -> NDArray[np.bool_] | None:
    """Which events train: whole people, with near two thirds of each class. None if too few.

    It goes by counts alone, never by how well anything does.
    """
    people, person = np.unique(events["person"].to_numpy(str), return_inverse=True)
    counts = np.zeros((len(people), 2))
    np.add.at(counts, (person, _is_seizure(events).astype(int)), 1)
    best, least, totals = None, np.inf, counts.sum(axis=0)
    for _ in range(_SPLITS_TRIED):
        order = rng.permutation(len(people))
        for size, held in enumerate(counts[order].cumsum(axis=0), start=1):
            if held.min() >= _FEWEST[TRAIN] and (totals - held).min() >= _FEWEST[TEST]:
                # Within 5 points all splits are as good, so that the seed has a choice.
                miss = max(0.05, np.abs(held / totals - _TRAINING_SHARE).max())
                if miss < least:
                    best, least = np.isin(person, order[:size]), miss
    return best


def fit(
    events: pd.DataFrame, predictors: Sequence[str], n_resamples: int, rng: np.random.Generator
) -> Model:
    """Keep the predictors that stepwise regression picks in half the resamples, and refit.

    Predictors that say the same thing share the picks, so that none may get half. The one with
    the most is then kept.
    """
    regression = Regression(events[list(predictors)].to_numpy(float), _is_seizure(events))
    rates = regression.selection_rates(n_resamples, rng)
    chosen = rates >= _KEPT_FROM
    chosen[rates.argmax()] = True
    intercept, slopes = regression.coefficients(chosen)
    kept = {predictors[index]: float(slopes[index]) for index in np.flatnonzero(chosen).tolist()}
    model = Model(intercept, kept, np.nan, dict(zip(predictors, rates.tolist(), strict=True)))
    return replace(model, cutoff=roc.best_cutoff(model.probability(events), _is_seizure(events)))


def _cautions(
    labelled: pd.DataFrame, models: Mapping[str, Model], performance: pd.DataFrame
) -> Iterator[str]:
    one_sided = (labelled.groupby("person")["label"].nunique() == 1).sum()
    if one_sided and len(performance):
        yield (
            f"{one_sided} of {labelled['person'].nunique()} people have only seizures or only "
            "look-alikes, so a difference between people can pass for one between events."
        )
    training_auc = performance[performance["part"] == TRAIN].set_index("model")["auc"]
    for name in (name for name in _STARTS_FROM if name in models):
        if max(models[name].selection_rates.values()) < _KEPT_FROM:
            yield f"No predictor was chosen in half the resamples, so {name} has the commonest one."
        if training_auc[name] == 1:
            yield (
                f"The training events separate completely under {name}, so the size of its "
                "coefficients, and its probabilities, mean little; its ranking still holds."
            )


def _is_seizure(events: pd.DataFrame) -> NDArray[np.bool_]:
    return (events["label"] == SEIZURE).to_numpy(bool)


def _performance(model: Model, events: pd.DataFrame) -> dict[str, Any]:
    seizure, called = _is_seizure(events), model.probability(events) >= model.cutoff
    (auc,), covariance = roc.auc_and_covariance(model.log_odds(events)[None], seizure)
    # With no overlap between the classes the estimate is 0, which would claim certainty.
    reach = stats.norm.ppf(0.975) * np.sqrt(covariance[0, 0]) if covariance > 1e-15 else np.nan
    return {
        "n_people": events["person"].nunique(),
        "n_seizures": int(seizure.sum()),
        "n_look_alikes": int((~seizure).sum()),
        "auc": auc,
        "auc_low": np.clip(auc - reach, 0, 1),
        "auc_high": np.clip(auc + reach, 0, 1),
        "cutoff": model.cutoff,
        "sensitivity": called[seizure].mean(),
        "specificity": 1 - called[~seizure].mean(),
    }


def _delong(models: Mapping[str, Model], origin: str, events: pd.DataFrame) -> float:
    first, second = (models[f"{origin}_{bands}"] for bands in ("all_bands", "asymmetric"))
    return roc.delong_test(first.log_odds(events), second.log_odds(events), _is_seizure(events))
