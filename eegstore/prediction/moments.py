"""The times that a seizure's onset is compared with, and how well each was watched."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.intervals import Flags, Times
from eegstore.prediction.alarms import Decisions, Scores
from eegstore.stats.intervals import Floats

Windows = NDArray[np.intp]


@dataclass(frozen=True)
class Moments:
    """A moment is named by the last window that could have warned of a seizure then.

    Onsets and control times are both such windows, so one rule describes them all.
    """

    decisions: Decisions
    scores: Scores

    @cached_property
    def onsets(self) -> Windows:
        """Of the evaluable seizures."""
        timeline = self.decisions.timeline
        return self.before(timeline.onsets[timeline.evaluable])

    @cached_property
    def spaced(self) -> Flags:
        """For each window, whether a seizure after it would be far enough from the one before."""
        timeline = self.decisions.timeline
        onsets = timeline.ends + timeline.protocol.sph
        return timeline.since_last_seizure(onsets) >= timeline.protocol.spacing

    @cached_property
    def controls(self) -> Windows:
        """Where a seizure would be evaluable, and an alarm could have fired in time for it.

        All recorded time would include moments at which no alarm is possible, such as inside
        clusters, and so make any real hit look rare.
        """
        decisions, timeline = self.decisions, self.decisions.timeline
        possible = np.append(0, np.cumsum(decisions.could_alarm(self.scores.threshold)))
        reachable = (
            possible[:-1] > possible[timeline.ends.searchsorted(timeline.ends - decisions.sop)]
        )
        seen = timeline.half_recorded(timeline.ends + timeline.protocol.sph)
        return np.flatnonzero(self.spaced & reachable & seen)

    @property
    def hits(self) -> Flags:
        return np.isfinite(self.scores.lead_times_s)

    @cached_property
    def watched(self) -> tuple[Floats, Floats]:
        """For each window, the share with decisions of the last SOP, and of the last two.

        An alarm up to one SOP before an onset rests on the SOP before that.
        """
        decisions = self.decisions
        near = self._share(decisions.decided, decisions.oldest, decisions.sop)
        return near, self.share_of_late(decisions.decided)

    def before(self, onsets: Times) -> Windows:
        timeline = self.decisions.timeline
        return np.maximum(timeline.ends.searchsorted(onsets - timeline.protocol.sph) - 1, 0)

    def warned(self, deadlines: Times) -> Flags:
        """Whether an alarm fired in the SOP before each time."""
        alarms = self.decisions.timeline.ends[self.scores.windows]
        earliest = alarms.searchsorted(deadlines - self.decisions.sop)
        return np.asarray(alarms.searchsorted(deadlines) > earliest)

    def share_of_late(self, windows: Flags) -> Floats:
        """For each window, the share of the last two SOPs that these windows fill."""
        return self._share(windows, self._oldest_of_late, 2 * self.decisions.sop)

    @cached_property
    def _oldest_of_late(self) -> Windows:
        ends = self.decisions.timeline.ends
        return ends.searchsorted(ends - 2 * self.decisions.sop, side="right")

    def _share(self, windows: Flags, oldest: Windows, span: int) -> Floats:
        counts = np.append(0, np.cumsum(windows))
        shares = (counts[1:] - counts[oldest]) * (self.decisions.timeline.step / span)
        return np.asarray(np.minimum(shares, 1))
