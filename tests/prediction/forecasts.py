"""Synthetic forecasts for the next hour or day, on any seizure times."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

START = pd.Timestamp("2020-01-01")
HOUR = pd.Timedelta(hours=1)


def forecasts_of(seizures, kind, horizon_h=1, seed=0):
    """A row for each period, from the day of a patient's first seizure to that of the last.

    "constant" is the best constant, "noise" scatters around it, and "planted" is a calibrated
    marker that stands two standard deviations higher in the periods with a seizure.
    """
    rng, tables = np.random.RandomState(seed), []  # whose stream never changes
    for patient, onsets in seizures.groupby("patient")["onset"]:
        first = onsets.min().normalize()
        periods = ((onsets - first) // (horizon_h * HOUR)).to_numpy()
        seized = np.bincount(periods, minlength=periods.max() + 24 // horizon_h) > 0
        noise, rate = rng.standard_normal(len(seized)), min(seized.mean(), 0.99)
        shift = {"constant": 0 * noise, "noise": 0.3 * noise, "planted": 2 * noise + 4 * seized - 2}
        times = first + np.arange(len(seized)) * horizon_h * HOUR
        scores = expit(logit(rate) + shift[kind])
        tables.append(pd.DataFrame({"patient": patient, "time": times, "score": scores}))
    return pd.concat(tables, ignore_index=True)


def seizures_at(hours, patient="p"):
    return pd.DataFrame(
        {"patient": patient, "onset": START + pd.to_timedelta(np.sort(hours) * 3600 // 1, "s")}
    )


def lone_seizures(days=120, seed=0):
    """At most one a day, and at random."""
    rng = np.random.RandomState(seed)
    chosen = np.flatnonzero(rng.random_sample(days) < 0.4)
    return seizures_at(24 * (chosen + rng.random_sample(len(chosen))))
