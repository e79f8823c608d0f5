"""Put a patient's recordings and seizures on one axis of time."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

import numpy as np

from eegstore.cohort.patient import Event, Patient, locate
from eegstore.cohort.recording import Recording
from eegstore.prediction.intervals import SECOND, Times, microseconds
from eegstore.prediction.settings import Protocol

ASSUMED_DURATION_S = 120  # of a seizure whose end is unknown
_EPOCH = datetime(1970, 1, 1)
# Recordings in an assumed order lie over a year apart, so nothing reaches from one to the next.
_STRIDE = 2**45


@dataclass(frozen=True)
class Placement:
    """With a clock, times count from 1970. Without one, only their order has a meaning."""

    origins: dict[str, int]  # of the recordings that have a place
    dated: bool
    seizures: list[Event]  # all of them, in the order of `locate`
    placed: list[int]  # which of these have a place, by onset
    onsets: Times
    ends: Times
    lengths: Times  # of the recordings in their assumed order; empty with a clock

    @classmethod
    def of(cls, patient: Patient, protocol: Protocol) -> Self:
        recordings = patient.recordings
        origins = {r.name: on_clock(r.start) for r in recordings if r.start is not None}
        by_name = sorted(recordings, key=natural_order)
        known = [origins[r.name] for r in by_name if r.name in origins]
        # Names that contradict the known starts would have a predictor learn from the future.
        ordered = len(recordings) == 1 or (protocol.order and known == sorted(known))
        dated = len(origins) == len(recordings) or not ordered
        assumed = [] if dated else by_name
        if assumed:
            origins = {r.name: number * _STRIDE for number, r in enumerate(assumed)}
        lengths = microseconds([float(recording.duration_s) for recording in assumed])
        seizures = locate(patient.seizures, recordings)
        onset_of = {}
        for index, seizure in enumerate(seizures):
            if dated and seizure.start is not None:
                onset_of[index] = on_clock(seizure.start)
            elif seizure.recording in origins and seizure.offset_s is not None:
                onset_of[index] = origins[seizure.recording] + round(seizure.offset_s * SECOND)
        placed = sorted(onset_of, key=onset_of.__getitem__)
        onsets = np.array([onset_of[index] for index in placed], np.int64)
        durations = np.array([_duration(seizures[index]) for index in placed], np.int64)
        return cls(origins, dated, seizures, placed, onsets, onsets + durations, lengths)

    def end_to_end(self, times: Times) -> Times:
        """For drawing: without a clock, each recording starts where the one before it ends."""
        if self.dated:
            return times
        number = np.clip((times + _STRIDE // 2) // _STRIDE, 0, len(self.lengths) - 1)
        within = np.clip(times - number * _STRIDE, 0, self.lengths[number])
        return np.asarray((np.cumsum(self.lengths) - self.lengths)[number] + within)


def on_clock(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def clock_text(time: int) -> str:
    return (_EPOCH + timedelta(microseconds=int(time))).isoformat()


def natural_order(recording: Recording) -> tuple[str, str]:
    """Puts "run-2" before "run-10"."""
    name = recording.renamed or recording.name
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.lower()), name


def _duration(seizure: Event) -> int:
    seconds = ASSUMED_DURATION_S if seizure.duration_s is None else seizure.duration_s
    return max(1, round(seconds * SECOND))
