"""Synthetic cohorts for the patient-independent protocol, in memory."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import signal

from eegstore.cohort.timeline import NotEvaluableError
from eegstore.models.classifiers import Classifier
from eegstore.prediction.across_people import CohortTeacher, ScaledTimeline
from eegstore.prediction.baseline import BaselineScaling, baseline_parts
from eegstore.prediction.moments import Moments
from eegstore.prediction.scoring import alarm_scores
from eegstore.prediction.settings import Inputs
from eegstore.prediction.values import WindowValues
from eegstore.stats.cohort import summarise
from tests.prediction.cases import timeline_of

STEP_S, HOURS, SHAPE = 60, 36, (2, 3)


def random_patient(rng, strength):
    """Onsets in hours, and values on a scale of the patient's own, half of them slow noise."""
    slots = np.arange(2, HOURS, 2)
    onsets_h = np.sort(rng.choice(slots, rng.integers(2, 7), replace=False))
    onsets_h = onsets_h + rng.random(len(onsets_h))
    times = np.arange(0, HOURS * 3600, STEP_S)
    memory = np.exp(-STEP_S / rng.uniform(600, 7200))
    white, steps = rng.normal(size=(2, len(times), *SHAPE))
    steps[0] /= np.sqrt(1 - memory**2)
    slow = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], steps, axis=0)
    values = (white + slow) / np.sqrt(2)
    for onset in 3600 * onsets_h:
        values[(times >= onset - 1200) & (times < onset), :, 0] += strength
    scaled = values * np.exp(rng.normal(0, 2, SHAPE)) + rng.normal(0, 100, SHAPE)
    return onsets_h, scaled.astype(np.float32)


def random_cohort(seed, *, strength, n_people=6):
    rng = np.random.default_rng([seed, n_people])
    return {f"p{number}": random_patient(rng, strength) for number in range(n_people)}


def scaled_timeline(onsets_h, values, **protocol):
    seizures = [(3600 * onset, 3600 * onset + 60) for onset in onsets_h]
    starts = STEP_S * np.arange(len(values))
    timeline = timeline_of(starts, seizures, step_s=STEP_S, name="patient_independent", **protocol)
    windows = WindowValues(lambda first, stop: values[first:stop], "ab", "xyz")
    baseline = timeline.between(*baseline_parts(timeline)["baseline"])
    return ScaledTimeline(timeline, windows, BaselineScaling.of(windows, baseline, 0.5))


def here(_, work):
    return {name: value for name, task in work.items() if (value := task()) is not None}


def taught(cohort, people=None, **protocol):
    timelines = {name: scaled_timeline(*patient, **protocol) for name, patient in cohort.items()}
    protocol = next(iter(timelines.values())).timeline.protocol
    people = {name: name for name in cohort} | (people or {})
    teacher = CohortTeacher(protocol, Inputs(), Classifier().build(), 0, people)
    loaders = {name: partial(timelines.get, name) for name in timelines}
    return teacher.prepared(loaders, here), timelines


def summary(cohort, **protocol):
    teacher, timelines = taught(cohort, **protocol)
    rows = []
    for name, own in timelines.items():
        try:
            run = teacher.run(name, own)
        except NotEvaluableError:
            continue
        moments = Moments(run.held_out, run.held_out.score(run.threshold))
        rows.append(alarm_scores(moments, 0) | {"patient": name, "status": "evaluated"})
    return summarise(pd.DataFrame(rows))


def better_than_chance(cohort):
    """The first rung of the report's ladder."""
    found = summary(cohort)
    return found.p_pooled < 0.05 and found.p_pooled_surrogate < 0.05
