"""One hypnogram from two sources: a person's scoring, and automatic stages where there is none.

`Patient.stages` holds only what people scored, so automatic stages, which look ahead, reach no
code that does not ask for them here.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.intervals import SECOND, Intervals, Times
from eegstore.cohort.patient import Event, Patient, locate
from eegstore.cohort.placement import Placement
from eegstore.cohort.recording import Recording
from eegstore.cohort.states import stage_at
from eegstore.cohort.vigilance import UNKNOWN

EPOCH_S = 30
STAGE_OF_LETTER = {"W": "awake", "1": "N1", "2": "N2", "3": "N3", "R": "REM", "?": UNKNOWN}
# An epoch's stage depends on the 3.5 min after it, where waking from a seizure would show.
ONSET_DELAY_S = 300
UNPROVEN = "They come from YASA, which was not trained on people with epilepsy."
_EPOCH = EPOCH_S * SECOND

# Consecutive epochs: `recording`, `offset_s`, `stages` (letters) and `confidence` (percent).
StoredRun = Mapping[str, Any]


def with_automatic_stages(patient: Patient, *, for_onsets: bool = False) -> Patient:
    """The patient with automatic stages added wherever nobody has scored one.

    Those have the attributes `automatic` and `confidence`. With `for_onsets` they are delayed,
    so that the stage at any time was judged from the signal before it: the rule for seizures'
    onsets, and for all times that they are compared with.
    """
    if not (runs := current_runs(patient)):
        return patient
    placement, delay = Placement.whole(patient), ONSET_DELAY_S * SECOND if for_onsets else 0
    scored = [s for s in patient.stages if s.attributes.get("vigilance") != UNKNOWN]
    taken, added = Intervals.union(*placement.place(scored)[2:]), []
    for run in runs:
        name, origin = run["recording"], placement.origins[run["recording"]]
        for start, stop, stage, confidence in _spells(run, epoch_starts(run, placement) + delay):
            attributes: dict[str, Any] = {
                "vigilance": stage,
                "automatic": True,
                "confidence": confidence,
            }
            added += [
                Event(None, name, (first - origin) / SECOND, (last - first) / SECOND, attributes)
                for first, last in _outside(start, stop, taken)
            ]
    return replace(patient, stages=tuple(locate([*scored, *added], patient.recordings)), staging={})


def confidence_at(placement: Placement, times: Times, *, onsets: bool = False) -> NDArray[Any]:
    """Of the automatic stage at each time; NaN where a person scored, or there is no stage."""
    if not any(stage.attributes.get("automatic") for stage in placement.patient.stages):
        return np.full(len(times), np.nan)
    stages, found = stage_at(placement, times, onsets=onsets)
    return np.array([None, *(s.attributes.get("confidence") for s in stages)], float)[found]


def describe_automatic(patients: Iterable[Patient]) -> str:
    """What a report says of the automatic stages that it used; nothing if there are none."""
    spells = {
        patient.name: [
            (stage.duration_s, stage.attributes["confidence"])
            for stage in with_automatic_stages(patient).stages
            if stage.attributes.get("automatic")
        ]
        for patient in patients
    }
    if not (n_staged := sum(map(bool, spells.values()))):
        return ""
    seconds, confidences = np.array([s for own in spells.values() for s in own], float).T
    return (
        f"Sleep stages are automatic for {seconds.sum() / 3600:,.1f} h of {n_staged} patient(s), "
        f"with a mean confidence of {np.average(confidences, weights=seconds):.0%}. {UNPROVEN}"
    )


def stages_key(patient: Patient) -> str:
    """Changes whenever a stage of either kind does."""
    scored = [
        (s.start, s.recording, s.offset_s, s.duration_s, s.attributes.get("vigilance"))
        for s in patient.stages
    ]
    return _digest(scored, [sorted(run.items()) for run in current_runs(patient)])


def current_runs(patient: Patient) -> list[StoredRun]:
    return [run for stretch in current_stretches(patient) for run in stretch["runs"]]


def current_stretches(patient: Patient) -> list[Mapping[str, Any]]:
    """Without those whose recordings have changed, or in which a seizure has since been marked."""
    if not patient.staging:
        return []
    placement = Placement.whole(patient)
    versions = {recording.name: version_of(recording) for recording in patient.recordings}
    seizures = Intervals.union(placement.seizures.onsets, placement.seizures.ends)

    def saw_seizure(run: StoredRun) -> bool:
        starts = epoch_starts(run, placement)
        return bool(seizures.touches(starts[:1], starts[-1:] + _EPOCH)[0])

    return [
        stretch
        for _, stretch in sorted(patient.staging.items())
        if stretch["recordings"].items() <= versions.items()
        and not any(map(saw_seizure, stretch["runs"]))
    ]


def version_of(recording: Recording) -> str:
    return _digest(recording.fingerprint, recording.start, recording.repeated)


def epoch_starts(run: StoredRun, placement: Placement) -> Times:
    first: int = placement.origins[run["recording"]] + round(run["offset_s"] * SECOND)
    return first + _EPOCH * np.arange(len(run["stages"]), dtype=np.int64)


def _spells(run: StoredRun, starts: Times) -> Iterator[tuple[int, int, str, float]]:
    """Start, stop, stage and mean confidence of each spell in one stage."""
    first = 0
    for letter, epochs in groupby(run["stages"]):
        start, count = int(starts[first]), len(list(epochs))
        if STAGE_OF_LETTER[letter] != UNKNOWN:
            confidence = round(sum(run["confidence"][first : first + count]) / count / 100, 3)
            yield start, start + count * _EPOCH, STAGE_OF_LETTER[letter], confidence
        first += count


def _outside(start: int, stop: int, taken: Intervals) -> Iterable[tuple[int, int]]:
    if not len(taken.starts):
        return [(start, stop)]
    free = Intervals(np.array([start]), np.array([stop])).without(taken)
    return zip(free.starts.tolist(), free.stops.tolist(), strict=True)


def _digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, default=str).encode()).hexdigest()[:16]
