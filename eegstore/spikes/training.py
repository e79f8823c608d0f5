"""Train and test the two perceptrons of Boos (2011) on marked events."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.errors import InputError
from eegstore.features.kernels.filters import Doubles
from eegstore.models.perceptron import Perceptron, train
from eegstore.spikes.descriptors import NAMES
from eegstore.spikes.model import NetworkInputs, SpikeModel
from eegstore.spikes.selection import Components, screen

log = logging.getLogger("eegstore")
Labels = NDArray[np.bool_]

PARTS = ("training", "validation", "test")
N_COMPONENTS = 36
N_HIDDEN = 8
LEARNING_RATES = {"descriptors": 0.1, "components": 0.01}
FEWEST_PER_CLASS = 15
# The source's slopes of 0.01 suit raw microvolts, and take 100,000 epochs. These inputs are
# standardised and the slopes are 1.
_EPOCHS = 3000
_TANGENTS = np.isin(NAMES, ("tgp", "tgn"))
_UNBOUNDED = 1e30


@dataclass(frozen=True)
class SpikeTraining:
    """`model`, `screen` and `components` come from the first split."""

    model: SpikeModel
    split_by: str
    events: pd.DataFrame  # their `part` in the first split, and each network's score when tested
    metrics: pd.DataFrame
    screen: pd.DataFrame
    components: pd.DataFrame


def train_and_test(events: pd.DataFrame, *, cutoff: float, seed: int) -> SpikeTraining:
    """`events` has `person`, `patient`, `recording`, `is_spike` and finite descriptors.

    They are dealt into thirds, which take turns as training, validation and test part. Of the
    first split's networks, the one with the lower validation error is the model.
    """
    rng = np.random.default_rng(seed)
    values, is_spike = events[list(NAMES)].to_numpy(float), events["is_spike"].to_numpy(bool)
    split_by, thirds = deal(events, rng)
    splits = [[(thirds + turn) % 3 == part for part in range(3)] for turn in range(3)]
    fitted = [
        fit(values, is_spike, training, validation, rng) for training, validation, _ in splits
    ]
    scores = {name: np.empty(len(events)) for name in LEARNING_RATES}
    rows = []
    for name, score in scores.items():
        for (_, _, test), (_, models) in zip(splits, fitted, strict=True):
            score[test] = models[name](values[test])
        tests = {str(turn + 1): split[2] for turn, split in enumerate(splits)}
        for split, test in (tests | {"all": np.ones(len(events), bool)}).items():
            figures = metrics(is_spike[test], score[test] >= cutoff)
            rows.append({"network": name, "split": split, **figures})
    (training, validation, _), (components, models) = splits[0], fitted[0]
    return SpikeTraining(
        min(models.values(), key=lambda m: _error(m(values[validation]), is_spike[validation])),
        split_by,
        events.assign(part=np.take(PARTS, thirds), **{f"score_{n}": s for n, s in scores.items()}),
        pd.DataFrame(rows),
        screen(values[training], is_spike[training]),
        components.table(),
    )


def check_enough(n_spikes: int, n_others: int) -> None:
    if min(n_spikes, n_others) < FEWEST_PER_CLASS:
        raise InputError(
            f"Training needs {FEWEST_PER_CLASS} usable spikes and as many other events, and the "
            f"marks give {n_spikes} and {n_others}. Mark more."
        )


def deal(events: pd.DataFrame, rng: np.random.Generator) -> tuple[str, NDArray[np.int64]]:
    """Thirds that each hold both classes and share no person, or failing that no recording."""
    from sklearn.model_selection import StratifiedGroupKFold

    is_spike = events["is_spike"].to_numpy(bool)
    check_enough(int(is_spike.sum()), int((~is_spike).sum()))
    for split_by, keys in (("person", ["person"]), ("recording", ["patient", "recording"])):
        groups = events.groupby(keys).ngroup().to_numpy()
        if groups.max() < 2:
            continue
        groups, thirds = rng.permutation(groups.max() + 1)[groups], np.zeros(len(events), np.int64)
        for third, (_, rows) in enumerate(StratifiedGroupKFold(3).split(groups, is_spike, groups)):
            thirds[rows] = third
        if len(set(zip(thirds, is_spike, strict=True))) == 6:
            if split_by == "recording":
                log.warning(
                    "The marks come from too few people to test on new ones, so they are split "
                    "by recording. The metrics hold for these people only."
                )
            return split_by, thirds
    raise InputError(
        "The marks cannot be dealt into training, validation and test parts that share no "
        "recording. Mark spikes and other events in at least three recordings."
    )


def fit(
    values: Doubles,
    is_spike: Labels,
    training: Labels,
    validation: Labels,
    rng: np.random.Generator,
) -> tuple[Components, dict[str, SpikeModel]]:
    """Both networks. Clipping, scaling and components see the training rows only."""
    # A tangent is unbounded near 90°, and one such event would set its scale.
    limits = np.quantile(values[training], (0.05, 0.95), axis=0)
    low, high = np.where(_TANGENTS, limits, [[-_UNBOUNDED], [_UNBOUNDED]])
    components = Components.fit(np.clip(values[training], low, high))
    plain = NetworkInputs(low, high, components.mean, components.scale, np.eye(len(NAMES)))
    reduced = replace(plain, projection=np.ascontiguousarray(components.vectors[:, :N_COMPONENTS]))
    models = {}
    for name, inputs in zip(LEARNING_RATES, (plain, reduced), strict=True):
        network = train(
            Perceptron.random(inputs.projection.shape[1], N_HIDDEN, rng, limit=0.5),
            inputs(values[training]),
            is_spike[training],
            max_epochs=_EPOCHS,
            learning_rate=LEARNING_RATES[name],
            momentum=0.9,
            goal=1e-4,
            balanced=True,
            validation=(inputs(values[validation]), is_spike[validation]),
        )
        models[name] = SpikeModel(name, inputs, network)
    return components, models


def metrics(is_spike: Labels, called: Labels) -> dict[str, float]:
    """The source's four figures, with exact 95% intervals that take events as independent.

    `fpm` counts each event as a second. It is no rate of false detections in a recording.
    """
    from scipy.stats import binomtest

    tp, fn = int((is_spike & called).sum()), int((is_spike & ~called).sum())
    fp, tn = int((~is_spike & called).sum()), int((~is_spike & ~called).sum())
    figures: dict[str, float] = {"tp": tp, "tn": tn, "fp": fp, "fn": fn}
    for name, right, n in (
        ("sensitivity", tp, tp + fn),
        ("specificity", tn, tn + fp),
        ("efficiency", tp + tn, len(called)),
    ):
        low, high = binomtest(right, n).proportion_ci()
        figures |= {name: right / n, f"{name}_low": low, f"{name}_high": high}
    return figures | {"fpm": 60 * fp / len(called)}


def _error(scores: Doubles, is_spike: Labels) -> float:
    return float(np.mean((1 - scores[is_spike]) ** 2) + np.mean(scores[~is_spike] ** 2))
