"""Synthetic people who differ from one another, as windows of features."""

from dataclasses import dataclass
from datetime import timedelta
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from eegstore.cohort.intervals import SECOND
from eegstore.cohort.patient import Event, Patient
from eegstore.cohort.placement import on_clock
from eegstore.cohort.recording import Recording, Segment
from eegstore.comparison.contrasts import contrasts_of
from eegstore.comparison.inference import comparison_table
from eegstore.comparison.people import CohortMedians, PatientSummary
from eegstore.comparison.reduction import WindowBlock, reduce_windows
from eegstore.comparison.settings import ComparisonSettings
from eegstore.comparison.traits import traits_of
from tests.stores import START, add_features, set_labels

STEP_S = 120
CHANNELS = ("F3", "C4", "O1")
FEATURES = ("power", "slope", "edge")  # log-normal, normal, and in whole numbers


@dataclass
class Person:
    """`level` is (window, channel, feature), in standard deviations between people."""

    patient: Patient
    level: np.ndarray
    asleep: np.ndarray
    night: np.ndarray
    preictal: np.ndarray
    ictal: np.ndarray

    @property
    def values(self):
        power, slope, edge = np.moveaxis(self.level, 2, 0)
        return np.stack([np.exp(power), slope, np.rint(20 + 2 * edge)], 2).astype(np.float32)


def person(rng, name, hours=None, **attributes):
    """With their own levels, noise, slow drift and response to sleep. They seize more asleep."""
    n = round((hours or rng.uniform(24, 60)) * 3600 / STEP_S)
    clock = np.arange(n) * STEP_S / 3600
    nap = abs(clock % 24 - rng.uniform(12, 17)) < rng.uniform(0.3, 1)
    asleep = ((clock - rng.normal(23, 1)) % 24 < rng.uniform(6, 9)) | nap
    edges = [0, *(np.flatnonzero(np.diff(asleep)) + 1).tolist(), n]
    stages = [
        _event(first, (stop - first) * STEP_S, vigilance="N2" if asleep[first] else "awake")
        for first, stop in pairwise(edges)
    ]
    chances = (1 + 8 * asleep) / np.sum(1 + 8 * asleep)
    onsets = np.sort(rng.choice(n, rng.integers(1, 6), replace=False, p=chances))
    ahead = (onsets[:, None] - np.arange(n)) * STEP_S

    def by_place(*shape):  # half of the variance is shared by the channels
        return (rng.normal(size=(*shape, 1, 3)) + rng.normal(size=(*shape, 3, 3))) / np.sqrt(2)

    drift = lfilter([0.1], [1, -0.97], by_place(n), axis=0)
    level = by_place() + rng.lognormal(-0.3, 0.4) * (drift + 0.5 * by_place(n))
    level += 0.4 * by_place() * (asleep[:, None, None] - 0.5)
    recording = Recording("r", START, (Segment(Fraction(0), Fraction(n * STEP_S)),), (), name)
    seizures = tuple(_event(onset, STEP_S) for onset in onsets.tolist())
    patient = Patient(name, attributes, (recording,), seizures, tuple(stages))
    preictal, ictal = ((ahead > 0) & (ahead <= 1800)).any(axis=0), (ahead == 0).any(axis=0)
    return Person(patient, level, asleep, (clock - 22) % 24 < 8, preictal, ictal)


def cohort(seed, n_people=16, hours=None):
    """Gender, age and the focal channel have no effect. The women are older."""
    rng = np.random.default_rng(seed)
    women = rng.permutation(n_people) < rng.integers(round(0.35 * n_people), n_people // 2 + 1)
    return [
        person(
            rng,
            f"p{number:02}",
            hours,
            gender="female" if woman else "male",
            age=round(float(rng.normal(30 + 16 * woman, 7)), 1),
            focal_channels=str(rng.choice(CHANNELS)),
        )
        for number, woman in enumerate(women)
    ]


def medians(people, **asked):
    """What `compare` reduces them to, without a store."""
    settings, summaries = ComparisonSettings(**asked), []
    for own in people:
        patient, n = own.patient, len(own.level)
        starts = on_clock(START) + STEP_S * SECOND * np.arange(n)
        block = WindowBlock(own.values, starts, starts + STEP_S * SECOND, np.ones(n, bool), 0)
        reduced = reduce_windows(patient, [block], settings)
        facts = reduced.medians, reduced.counts, STEP_S, (), True
        focal = (patient.attributes["focal_channels"],)
        summaries.append(
            PatientSummary(patient.name, patient.person, CHANNELS, FEATURES, *facts, focal)
        )
    return CohortMedians.of(summaries)


def traits(people):
    rows = [{"patient": own.patient.name, **own.patient.attributes} for own in people]
    return traits_of(pd.DataFrame(rows))


def comparisons(reduced, known, **asked):
    """The table that `compare` writes, from `medians` and `traits`."""
    settings = ComparisonSettings(**asked)
    contrasts = [c for name in settings.by for c in contrasts_of(name, reduced, known, settings)]
    return comparison_table(contrasts, reduced.features, settings, powers=["power"])


def compared(people, **asked):
    return comparisons(medians(people, **asked), traits(people), **asked)


def stored(store, people, channels=CHANNELS, names=FEATURES):
    for own in people:
        patient = own.patient
        labels = {"channels": list(channels), "names": list(names), "step_s": STEP_S}
        add_features(store, patient.name, "r", own.values, **labels)
        events = {"seizures": patient.seizures, "stages": patient.stages}
        set_labels(store, patient.name, attributes=patient.attributes, **events)
    return store


def findings(table):
    found = table[table["p_adjusted"] < 0.05]
    return set(zip(found["feature"], found["channel"], strict=True))


def _event(window, duration_s, **attributes):
    return Event(START + timedelta(seconds=window * STEP_S), None, None, duration_s, attributes)
