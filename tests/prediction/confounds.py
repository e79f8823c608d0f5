"""Synthetic patients whose seizures and scores share a cause, with or without a preictal change.

Times are in hours. A cause raises the seizures' hazard, and the score follows it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import signal

from eegstore.cohort.intervals import HOUR
from eegstore.cohort.protocol import Protocol
from eegstore.cohort.timeline import Timeline

KINDS = ("clusters", "sleep", "taper", "multidien", "circadian", "gaps")
SLEEP_KINDS = ("settled sleep", "waking")  # only in sleep that has lasted; soon after it
PROTOCOL = Protocol(sop_min=30, thresholds=0.5)
STEP_H = 5 / 60
PREICTAL_H = 40 / 60
START = pd.Timestamp("2020-01-01")


@dataclass(frozen=True)
class Simulated:
    starts: np.ndarray  # of the windows that the archive kept
    scores: np.ndarray  # positive from 0 up
    asleep: np.ndarray
    onsets: np.ndarray

    def timeline(self):
        starts, onsets = (np.rint(h * HOUR).astype(np.int64) for h in (self.starts, self.onsets))
        step = round(STEP_H * HOUR)
        return Timeline.of(PROTOCOL, starts, starts + step, step, onsets, onsets + HOUR // 60)

    @property
    def stages(self):
        return self.asleep.astype(int)


def simulate(rng, kinds=(), *, strength=2.0, change=0.0, days=6, daily=1.5):
    """`strength` and the preictal `change` are in standard deviations of the score's noise."""
    hours = np.arange(round(days * 24 / STEP_H)) * STEP_H
    asleep = sleep(rng, hours)
    causes = {}
    if "sleep" in kinds:
        causes["sleep"] = asleep * 1.0
    if "taper" in kinds:
        causes["taper"] = hours / hours[-1]
    if "multidien" in kinds:
        causes["multidien"] = _cycle(rng, hours, 24 * rng.uniform(3, 7))
    if "circadian" in kinds:
        causes["circadian"] = _cycle(rng, hours, 24) ** rng.choice([1, 3])
    hazard = np.exp(sum(causes.values(), np.zeros(len(hours))) * (1 + strength / 2))
    if "settled sleep" in kinds:
        causes["sleep"] = asleep * 1.0
        hazard *= asleep & (_since_change(hours, asleep) >= rng.uniform(0.25, 1))
    if "waking" in kinds:
        causes["waking"] = ~asleep * np.exp(-_since_change(hours, asleep) / rng.uniform(0.5, 2))
        hazard *= 1 + 10 * strength * causes["waking"]
    count = rng.poisson(daily * days * rng.uniform(0.5, 1.5) / (2 if "clusters" in kinds else 1))
    total = np.cumsum(hazard)
    onsets = hours[total.searchsorted(rng.random(count) * total[-1])] + STEP_H * rng.random(count)
    if "clusters" in kinds:
        fading = rng.uniform(1, 6)
        onsets = _with_followers(rng, onsets, fading, hours[-1])
        causes["clusters"] = trace(hours, onsets, fading)
    onsets, kept = np.sort(onsets), np.ones(len(hours), bool)
    if "gaps" in kinds:
        runs = rng.integers(1, 9)  # in hours, of what else it keeps
        archived = np.repeat(rng.random(days * 24 + 1) < rng.uniform(0.2, 0.5), runs)
        for earlier in range(rng.integers(1, 3)):  # some archives keep the hour before too
            archived[np.maximum(onsets.astype(int) - earlier, 0)] = True
        archived[: rng.integers(1, 48)] = True
        kept = archived[(hours + STEP_H / 2).astype(int)]
        causes["gaps"] = np.zeros(len(hours))
        causes["gaps"][kept] = after_gaps(rng, hours[kept])
    scores = _score(rng, hours, list(causes.values()), strength, kept)
    following = np.append(onsets, np.inf)[onsets.searchsorted(hours)]
    scores += change * (following - hours < PREICTAL_H)
    return Simulated(hours[kept], scores[kept], asleep[kept], onsets)


def recovering(rng, *, regularity=2, days=6):
    """Seizures keep their distance, and the score rises with the time since the last."""
    hours, apart = np.arange(round(days * 24 / STEP_H)) * STEP_H, 16
    onsets = np.cumsum(rng.gamma(regularity, apart / regularity, 60)) - 5 * apart
    since = hours - np.append(-np.inf, onsets)[onsets.searchsorted(hours)]
    scores = _score(rng, hours, [np.minimum(since / apart, 2)], 2, slice(None))
    return Simulated(hours, scores, sleep(rng, hours), onsets[(onsets > 0) & (onsets < hours[-1])])


def on_real_timeline(rng, hours, onsets, kind, strength=2.0):
    """Real windows and onsets. A rhythm takes the phase that fits these seizures best."""
    asleep = sleep(rng, hours)
    if kind in ("circadian", "multidien"):
        periods = np.array([24.0]) if kind == "circadian" else 24 * np.linspace(3, 7, 17)
        resultants = np.exp(2j * np.pi * onsets / periods[:, None]).mean(axis=1)
        best = np.abs(resultants).argmax()
        cause = (1 + np.cos(2 * np.pi * hours / periods[best] - np.angle(resultants[best]))) / 2
    elif kind == "clusters":
        cause = trace(hours, onsets, rng.uniform(1, 6))
    elif kind == "gaps":
        cause = after_gaps(rng, hours)
    elif kind == "taper":
        cause = (hours - hours[0]) / np.ptp(hours)
        cause = cause if onsets.mean() > hours.mean() else 1 - cause
    else:
        cause = asleep * 1.0
    causes = [cause] if kind else []
    return Simulated(hours, _score(rng, hours, causes, strength, slice(None)), asleep, onsets)


def sleep(rng, hours):
    """Bedtimes vary and there are naps, so the clock does not tell who sleeps."""
    midnights = 24 * np.arange(hours[0] // 24, hours[-1] // 24 + 2)
    nights = midnights + rng.normal(-1, 1.5, len(midnights))
    naps = midnights + rng.uniform(10, 18, len(midnights))
    ends = [nights + rng.uniform(5, 9, len(nights)), naps + rng.uniform(0, 2, len(naps))]
    begun = np.sort(np.append(nights, naps)).searchsorted(hours)
    return begun > np.sort(np.concatenate(ends)).searchsorted(hours)


def trace(hours, onsets, fading):
    since = hours - np.append(-np.inf, onsets := np.sort(onsets))[onsets.searchsorted(hours)]
    return np.exp(-since / fading)


def after_gaps(rng, hours):
    """It fades after a gap, or is on for a while and then stops."""
    resumed = hours[np.diff(hours, prepend=-np.inf) > 3 * STEP_H]
    since = (hours - resumed[resumed.searchsorted(hours, "right") - 1]) / rng.uniform(0.7, 2.5)
    return np.exp(-since) if rng.random() < 0.5 else (since < 1) * 1.0


def as_tables(cohort):
    """The predictions and the seizures of `score`."""
    predictions, seizures = [], []
    for number, own in enumerate(cohort):
        columns = {
            "time": START + pd.to_timedelta(np.rint(own.starts * 3600), "s"),
            "score": 1 / (1 + np.exp(-own.scores)),
            "vigilance": np.where(own.asleep, "asleep", "awake"),
        }
        predictions.append(pd.DataFrame({"patient": f"p{number}", **columns}))
        onsets = START + pd.to_timedelta(np.rint(own.onsets * 3600), "s")
        columns = {"onset": onsets, "end": onsets + pd.Timedelta(minutes=1)}
        seizures.append(pd.DataFrame({"patient": f"p{number}", **columns}))
    return pd.concat(predictions), pd.concat(seizures).drop_duplicates()


def _since_change(hours, states):
    changes = hours[np.append(True, np.diff(states))]
    return hours - changes[changes.searchsorted(hours, "right") - 1]


def _cycle(rng, hours, period):
    return (1 + np.cos(2 * np.pi * (hours / period + rng.random()))) / 2


def _with_followers(rng, onsets, fading, last):
    every = [onsets]
    while len(every[-1]):
        parents = np.repeat(every[-1], rng.poisson(0.6, len(every[-1])))
        followers = parents + 0.05 + rng.exponential(fading, len(parents))
        every.append(followers[followers < last])
    return np.concatenate(every)


def _score(rng, hours, causes, strength, kept):
    memory = np.exp(-STEP_H / np.exp(rng.uniform(np.log(5 / 60), np.log(1))))
    scores = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(len(hours)))
    scores += strength * sum(causes)
    ordered = np.sort(scores[kept])
    return scores - ordered[int(len(ordered) * rng.uniform(0.7, 0.9))]
