"""The label-free detector on arrays, with no store."""

import numpy as np

import eegstore
from eegstore.cohort.intervals import NEVER, SECOND, Intervals, microseconds
from eegstore.detection import label_free, rhythms
from eegstore.detection.background import Background

RULES = (label_free.LABEL_FREE, label_free.PLAIN_LINE_LENGTH)


def events(samples, rate, rules=RULES, mains=50):
    """A table of events for each rule."""
    features = eegstore.compute_features(samples, rate, **dict(rhythms.feature_set(mains=mains)))
    values, channels = features.to_numpy(), features["channel"].to_numpy()
    levels = Background(channels, label_free.N_LEVELS).follow(values[..., : label_free.N_LEVELS])
    blocks = label_free.sustained([(values, levels)], rules)
    starts, step = microseconds(features["time"] + 0.5), round(round(rate) / rate * SECOND)
    found = []
    for rule, scores in zip(rules, map(np.concatenate, zip(*blocks, strict=True)), strict=True):
        raised = rule.raised(starts, scores, label_free.spread(scores, None))
        found.append(rule.events(raised, step, channels, Intervals.union([0], [NEVER]), 0))
    return found
