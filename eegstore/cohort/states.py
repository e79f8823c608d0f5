"""A patient's state at a time: where it lies between seizures, and their vigilance."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.intervals import NEVER, SECOND, Times
from eegstore.cohort.patient import Event
from eegstore.cohort.placement import Placement
from eegstore.cohort.vigilance import UNKNOWN

# Every name that a column `state` can hold. Unknown is where nobody has searched for seizures.
WINDOW_STATES = ("interictal", "preictal", "horizon", "ictal", "postictal", UNKNOWN)
_STATES = np.array(["ictal", "postictal", "preictal", "interictal"], dtype=object)


def seizure_states(
    placement: Placement, starts: Times, ends: Times, preictal_s: float, postictal_s: float
) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """Each window's state, and the seconds from its end to the next onset (NaN if unknown)."""
    seizures = placement.seizures
    n_begun = np.searchsorted(seizures.onsets, ends)
    last_end = np.maximum.accumulate(np.append(-NEVER, seizures.ends))[n_begun]
    next_onset = np.append(seizures.onsets, NEVER)[n_begun]
    known = (next_onset < NEVER) & placement.share_a_clock(ends, next_onset)
    to_next_s = np.where(known, (next_onset - ends) / SECOND, np.nan)
    conditions = [
        starts < last_end,
        starts < last_end + postictal_s * SECOND,
        to_next_s < preictal_s,
    ]
    return _STATES[np.select(conditions, [0, 1, 2], 3)], to_next_s


def vigilance_at(placement: Placement, times: Times, *, onsets: bool = False) -> NDArray[Any]:
    """The name of the stage at each time."""
    stages, found = stage_at(placement, times, onsets=onsets)
    return np.array([UNKNOWN, *(s.attributes.get("vigilance") for s in stages)], object)[found]


def stage_at(
    placement: Placement, times: Times, *, onsets: bool = False
) -> tuple[list[Event], NDArray[np.intp]]:
    """The patient's stages, and which holds at each time, counted from 1; 0 for none.

    A seizure often wakes the patient, so at `onsets` a stage that ends beats one that starts.
    """
    stages = placement.place(placement.patient.stages)
    found = np.zeros(len(times), np.intp)
    for moments in (times, times - 1) if onsets else (times,):
        latest = np.searchsorted(stages.onsets, moments, side="right")
        found = np.where(moments < np.append(-NEVER, stages.ends)[latest], latest, found)
    return [stages.events[index] for index in stages.placed], found
