"""One patient's windows as a timeline, and the way back from it to recordings and the clock."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.cohort.intervals import NEVER, SECOND, microseconds
from eegstore.cohort.patient import Patient
from eegstore.cohort.placement import ASSUMED_DURATION_S, Placement
from eegstore.cohort.protocol import Protocol
from eegstore.cohort.timeline import NotEvaluableError, Timeline

ASSUMED_ORDER = "order of recordings assumed from their names"
NO_START = "recordings with an unknown start left out"
NOT_ANNOTATED = "recordings without seizure annotations left out"
ASSUMED_END = f"seizures without an end taken to last {ASSUMED_DURATION_S} s"
NO_FEATURES = "recordings without features left out"
NOT_REVIEWED = "time that was not reviewed left out"
ASSUMPTIONS = (ASSUMED_ORDER, NO_START, NOT_ANNOTATED, NOT_REVIEWED, ASSUMED_END, NO_FEATURES)


@dataclass(frozen=True)
class Case:
    patient: Patient
    placement: Placement
    timeline: Timeline
    windows: pd.DataFrame  # as given to `of`
    rows: NDArray[np.intp]  # in `windows`, of each window of the timeline

    @classmethod
    def of(cls, patient: Patient, windows: pd.DataFrame, step_s: float, protocol: Protocol) -> Self:
        """`windows` has `recording` (categorical), `offset_s`, `time` and `duration_s`.

        Windows that cannot be placed in time, or that nobody searched for seizures, are left out.
        """
        placement = protocol.place(patient)
        unlabelled = [recording.name for recording in patient.recordings if not recording.annotated]
        starts = placement.window_starts(windows)
        kept = (starts < NEVER) & ~windows["recording"].isin(unlabelled).to_numpy()
        rows = np.flatnonzero(kept)[np.argsort(starts[kept], kind="stable")]
        ends = starts[rows] + microseconds(windows["duration_s"].to_numpy()[rows])
        reviewed = ~placement.unreviewed().touches(starts[rows], ends)
        rows, ends = rows[reviewed], ends[reviewed]
        *_, onsets, seizure_ends = placement.seizures
        timeline = Timeline.of(protocol, starts[rows], ends, step_s * SECOND, onsets, seizure_ends)
        return cls(patient, placement, timeline, windows, rows)

    @property
    def flags(self) -> list[str]:
        recordings = self.patient.recordings
        raised = {
            ASSUMED_ORDER: not self.placement.dated and len(recordings) > 1,
            NO_START: len(self.placement.origins) < len(recordings),
            NOT_ANNOTATED: not all(recording.annotated for recording in recordings),
            NOT_REVIEWED: any(r.reviewed and r.unannotated_time for r in recordings),
            ASSUMED_END: any(seizure.duration_s is None for seizure in self.patient.seizures),
        }
        return [flag for flag, holds in raised.items() if holds]

    def check_placed(self) -> None:
        """Raise if no window is left to work on."""
        if len(self.timeline):
            return
        if not any(recording.annotated for recording in self.patient.recordings):
            raise NotEvaluableError(
                "No recording is annotated, so it is not known when seizures happened. Ingest "
                "or import again with a seizure table."
            )
        if NO_START in self.flags:
            raise NotEvaluableError(
                "The start times of the recordings are unknown. If their names give their order, "
                'order = "name" under [protocol] would include it.'
            )
        raise NotEvaluableError("No annotated recording is as long as one window.")

    def decision_times(self, windows: NDArray[np.intp]) -> list[dict[str, Any]]:
        """`recording`, clock `time` and `offset_s` of the ends of these windows of the timeline."""
        chosen = self.windows.iloc[self.rows[windows]]
        lengths = microseconds(chosen["duration_s"].to_numpy()).view("timedelta64[us]")
        offsets = (chosen["offset_s"] + chosen["duration_s"]).round(6)
        return [
            {"recording": recording, "time": time, "offset_s": offset_s}
            for recording, time, offset_s in zip(
                chosen["recording"], chosen["time"] + lengths, offsets, strict=True
            )
        ]
