"""The demo's synthetic patients, who are built so that the right verdict is known.

Two slow channels for each patient keep the whole demo under a gigabyte.
"""

from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from eegstore.simulation.plan import FOCI, PatientPlan, Spans, Stages, plan_files, plan_stages

CHANGE, SLEEP, NOTHING = "preictal change", "seizures only in sleep", "nothing"
PLANTED = (
    "Planted: the 8 patients with a temporal focus have more beta activity in the half hour before "
    "each seizure, awake or asleep. The 8 with a frontal focus have no such change, but 3 of them "
    "(sim02, sim08, sim12) have seizures only in sleep. Gender and sampling rate have no bearing "
    "on prediction."
)
PLANTED_IN_FEATURES = (
    "Planted: sleep changes the spectrum, the added beta activity goes with the focus, and gender "
    "changes nothing. Many features depend on the sampling rate by their definition."
)
N_PATIENTS = 16
_HOURS, _FILE_HOURS = 34, 4
_RATES = (80, 64)
_SLEEPERS = (1, 7, 11)  # of both genders and both rates
_NAP_HOURS = (12, 17)
_LEARNING_MIN = 13 * 60  # the first five seizures, which train and tune, come before this
_APART_MIN = 60


def plan_demo(seed: int = 0) -> list[PatientPlan]:
    return [_plan(index, seed) for index in range(N_PATIENTS)]


def _plan(index: int, seed: int) -> PatientPlan:
    rng = np.random.default_rng([seed, index])
    # Each trait takes its own bit of the number, so that none stands in for another.
    frontal, male, slow = (index >> bit & 1 for bit in range(3))
    planted = SLEEP if index in _SLEEPERS else NOTHING if frontal else CHANGE
    focus = "left frontal" if frontal else "left temporal"
    start = datetime(2020, 1, 6, 19) + timedelta(days=index, minutes=int(rng.integers(120)))
    files = plan_files(_HOURS * 3600, rng, _FILE_HOURS * 3600)
    stages = plan_stages(start, files[-1][1], rng, _NAP_HOURS)
    return PatientPlan(
        name=f"sim{index + 1:02}",
        seed=(seed, index),
        start=start,
        rate=_RATES[slow],
        channels=("F3", "T7"),
        gender="male" if male else "female",
        age=int(rng.integers(18, 60)),
        focus=focus,
        focal_channel=FOCI[focus],
        strength=float(planted == CHANGE),
        files=files,
        seizures=_seizures(files, stages, rng, in_sleep=planted == SLEEP),
        stages=stages,
        planted=planted,
    )


def _seizures(files: Spans, stages: Stages, rng: np.random.Generator, *, in_sleep: bool) -> Spans:
    """Five to learn from and five to hold out, at irregular times."""
    seconds = 60 * np.arange(_APART_MIN, files[-1][1] // 60)
    possible = np.any([(seconds >= begin) & (seconds < end - 180) for begin, end in files], axis=0)
    if in_sleep:
        # Not in the first half hour of sleep, when alarms that follow it have yet to rise.
        for begin, end, stage in stages:
            possible &= (stage != "awake") | (seconds < begin) | (seconds >= end + 1800)
    minutes = seconds[possible] // 60
    early = _spread(minutes[minutes < _LEARNING_MIN], rng)
    late = _spread(minutes[minutes >= max(_LEARNING_MIN, early[-1] + _APART_MIN)], rng)
    onsets = (60 * np.append(early, late) + rng.integers(60, size=10)).tolist()
    return tuple((onset, onset + int(rng.integers(30, 120))) for onset in onsets)


def _spread(minutes: NDArray[np.int_], rng: np.random.Generator) -> NDArray[np.int_]:
    """Five of them at random, far enough apart for each seizure to be scored."""
    places = np.sort(rng.integers(len(minutes) - 4 * _APART_MIN, size=5))
    return np.asarray(minutes[places + _APART_MIN * np.arange(5)])
