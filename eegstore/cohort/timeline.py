"""A patient's windows and seizures in time: labels, evaluable seizures, and where to cut."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.intervals import MINUTE, NEVER, SECOND, Flags, Intervals, Times
from eegstore.cohort.patient import Patient
from eegstore.cohort.protocol import Protocol

PREICTAL, OTHER, LEFT_OUT = 1, 0, -1
UNPLACED = "its place among the recordings is unknown"
_ROUNDING = SECOND // 1000  # a gap this short comes from rounded times


class NotEvaluableError(Exception):
    """The data do not allow the study on this patient. The message says what would change that."""


@dataclass(frozen=True)
class Timeline:
    """Windows and seizures in order of time, in microseconds."""

    protocol: Protocol
    starts: Times
    ends: Times  # when each window's decision exists
    step: float
    recorded: Intervals
    onsets: Times
    seizure_ends: Times
    first: int = 0  # the number of the first window, in the timeline that this was cut from

    @classmethod
    def of(
        cls,
        protocol: Protocol,
        starts: Times,
        ends: Times,
        step: float,
        onsets: Times,
        seizure_ends: Times,
    ) -> Self:
        stops = np.maximum(ends, starts + round(step))
        recorded = Intervals.union(starts, stops, bridging=_ROUNDING)
        return cls(protocol, starts, ends, step, recorded, onsets, seizure_ends)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + len(self))

    def between(self, start: int, stop: int) -> Self:
        """The windows wholly in this stretch. It knows nothing of any later seizure."""
        first = int(np.searchsorted(self.starts, start))
        last = int(np.searchsorted(self.ends, stop, side="right"))
        known = self.onsets < stop
        return replace(
            self,
            starts=self.starts[first:last],
            ends=self.ends[first:last],
            recorded=self.recorded.between(start, stop),
            onsets=self.onsets[known],
            seizure_ends=self.seizure_ends[known],
            first=self.first + first,
        )

    def time_of(self, windows: Flags) -> Intervals:
        """The time that these windows stand for: what each adds to the one before it."""
        stops = np.maximum(self.ends, self.starts + round(self.step))
        starts = np.maximum(self.starts, np.append(-NEVER, stops)[:-1])
        return Intervals.union(starts[windows], stops[windows], bridging=_ROUNDING)

    def since_last_seizure(self, times: Times) -> Times:
        """From the end of the seizures that began before each time; vast if there were none."""
        return times - self._latest_ends[np.searchsorted(self.onsets, times)]

    def half_recorded(self, onsets: Times) -> Flags:
        """Whether at least half of the longest preictal period before each onset is recorded."""
        stops, longest = onsets - self.protocol.sph, self.protocol.sops[-1]
        return 2 * self.recorded.covered(stops - longest, stops) >= longest

    @cached_property
    def intervals(self) -> Times:
        """Before each seizure, the time since the end of those listed before it."""
        return self.onsets - self._latest_ends[:-1]

    @cached_property
    def reasons(self) -> list[str]:
        """For each seizure, why it is not evaluable; empty if it is."""
        spacing, longest = self.protocol.spacing, self.protocol.sop_min[-1]
        too_soon = f"it begins within {spacing / MINUTE:.4g} min of the previous seizure's end"
        unseen = f"less than half of its {longest:g} min preictal period is recorded"
        return [
            too_soon if interval < spacing else "" if seen else unseen
            for interval, seen in zip(self.intervals, self.half_recorded(self.onsets), strict=True)
        ]

    @cached_property
    def evaluable(self) -> Flags:
        return np.array([not reason for reason in self.reasons], bool)

    @cached_property
    def cuts(self) -> list[int]:
        """For each evaluable seizure, the first time after it that is not ictal or postictal."""
        busy = self._around_seizures(0)
        return list(busy.stops[np.searchsorted(busy.stops, self.onsets[self.evaluable])].tolist())

    @cached_property
    def may_alarm(self) -> Flags:
        """The windows that hold no ictal or postictal time."""
        return ~self._around_seizures(0).touches(self.starts, self.ends)

    def not_interictal(self, sop: int) -> Intervals:
        return self._around_seizures(self.protocol.sph + sop)

    def labels(self, sop: int) -> NDArray[np.int8]:
        """PREICTAL, OTHER, or LEFT_OUT for a window with horizon, ictal or postictal time."""
        stops = self.onsets - self.protocol.sph
        labels = Intervals.union(stops - sop, stops).contains(self.starts).astype(np.int8)
        labels[self._around_seizures(self.protocol.sph).touches(self.starts, self.ends)] = LEFT_OUT
        return labels

    def parts(self) -> dict[str, tuple[int, int]]:
        """Start and stop of the training, tuning (if there is one) and held-out parts."""
        protocol = self.protocol
        if len(self.cuts) < protocol.seizures_needed:
            raise NotEvaluableError(self._too_few_seizures())
        last_of = {"training": protocol.training_seizures}
        if protocol.tuning_seizures:
            last_of["tuning"] = protocol.seizures_needed - 1
        edges = [-NEVER, *(self.cuts[number - 1] for number in last_of.values()), NEVER]
        return dict(zip([*last_of, "held_out"], pairwise(edges), strict=True))

    @cached_property
    def _latest_ends(self) -> Times:
        return np.maximum.accumulate(np.append(-NEVER, self.seizure_ends))

    def _around_seizures(self, before: int) -> Intervals:
        return Intervals.union(self.onsets - before, self.seizure_ends + self.protocol.postictal)

    def _too_few_seizures(self) -> str:
        protocol, count = self.protocol, len(self.cuts)
        if count > protocol.training_seizures:
            remedy = 'tuning_seizures = 0, or the protocol "walk_forward", would include it.'
        elif count >= 3:
            remedy = f"training_seizures = {count - 1} with tuning_seizures = 0 would include it."
        elif count == 2:
            remedy = (
                "training_seizures = 1 and tuning_seizures = 0, with one SOP and one threshold, "
                "would include it."
            )
        elif len(self.onsets) >= 2:
            remedy = "A shorter sop_min or sph_s can make more of them evaluable."
            remedy += " So can leaving out spacing_min." if protocol.spacing_min else ""
        else:
            remedy = "No setting can change that: it takes one seizure to train and one to test."
        return (
            f"{count} of {len(self.onsets)} seizures are evaluable, and the protocol needs "
            f"{protocol.seizures_needed}. {remedy}"
        )


def evaluable_seizures(patient: Patient, protocol: Protocol | None = None) -> list[str]:
    """For each seizure, in the order of `locate`, why it is not evaluable; empty if it is.

    It goes by the recordings' segments, so it needs no features.
    """
    protocol = protocol or Protocol()
    placement = protocol.place(patient)
    recorded = placement.annotated()
    seizures = placement.seizures
    timeline = Timeline.of(protocol, recorded.starts, recorded.stops, 0, *seizures[2:])
    reasons = dict(zip(seizures.placed, timeline.reasons, strict=True))
    return [reasons.get(index, UNPLACED) for index in range(len(seizures.events))]
