"""Timelines and stores of synthetic features, for the tests and benchmarks of prediction."""

from datetime import timedelta

import numpy as np
import pandas as pd

from eegstore.cohort.intervals import SECOND, microseconds
from eegstore.cohort.patient import Event
from eegstore.cohort.protocol import Protocol
from eegstore.cohort.timeline import Timeline
from eegstore.files.location import Location
from eegstore.files.output import read_csv
from tests.stores import START, add_features, set_labels

STEP_S = 30  # long windows keep the tests quick
ONSETS_H = (3, 7.5, 11, 15.25, 19, 23.5, 27, 32, 35.5)


def timeline_of(starts_s, seizures_s, *, step_s=5, window_s=None, **protocol):
    """`seizures_s` are (onset, end) pairs."""
    starts = microseconds(starts_s)
    ends = starts + microseconds(window_s or step_s)
    onsets, seizure_ends = microseconds(np.reshape(sorted(seizures_s), (-1, 2))).T
    return Timeline.of(Protocol(**protocol), starts, ends, step_s * SECOND, onsets, seizure_ends)


def planted(onsets_h=ONSETS_H, *, hours=38, strength=3.0, shape=(3, 4), seed=0):
    """Noise whose first channel's first feature rises in the 20 minutes before each onset."""
    times = np.arange(0, hours * 3600, STEP_S)
    values = np.random.default_rng(seed).normal(size=(len(times), *shape)).astype(np.float32)
    for onset in np.multiply(onsets_h, 3600):
        values[(times >= onset - 1200) & (times < onset), 0, 0] += strength
    return values


def seizures_at(onsets_h):
    return tuple(Event(START + timedelta(hours=hours), duration_s=60.0) for hours in onsets_h)


def add_patient(store, name, values=None, onsets_h=ONSETS_H, *, attributes=None, **options):
    values = planted(onsets_h) if values is None else values
    add_features(store, name, "day1", values, step_s=float(STEP_S), **options)
    set_labels(store, name, seizures=seizures_at(onsets_h), attributes=attributes or {})


def table(folder, name="patients"):
    return read_csv(Location.of(folder / f"{name}.csv"), times=("onset", "end", "time"))


def chbmit_timelines(public_data):
    """For each patient: the clock at 0 s, (start, duration) of recordings, (onset, end) pairs."""
    folder = public_data / "chbmit/timeline"
    recordings = pd.read_csv(folder / "recordings.csv", parse_dates=["start"])
    seizures = pd.read_csv(folder / "seizures.csv", parse_dates=["onset", "end"])
    for patient, own in recordings.sort_values("start").groupby("patient"):
        origin = own["start"].min()
        starts = (own["start"] - origin).dt.total_seconds()
        events = seizures.loc[seizures["patient"] == patient, ["onset", "end"]] - origin
        spans = np.column_stack([starts, own["duration_s"]])
        yield patient, origin.to_pydatetime(), spans, events.to_numpy() / np.timedelta64(1, "s")


def window_starts(spans, step_s):
    return np.concatenate([start + step_s * np.arange(length // step_s) for start, length in spans])
