"""Carry each channel's background through a patient's recordings."""

from collections import defaultdict

import numpy as np

from eegstore.cohort.intervals import NEVER, SECOND, Intervals, Times
from eegstore.detection.background import LONGEST_GAP_S, WARM_UP, Background
from eegstore.detection.epochs import Singles
from eegstore.detection.jobs.blocks import StoredWindows
from eegstore.detection.labels import RecordingLabels

TOO_SHORT = f"no stretch of recording outlasts the {WARM_UP} s that a background takes to learn"


class Past:
    """Has to be shown every window of the patient, in order of time."""

    def __init__(self) -> None:
        self._background: Background | None = None
        self._latest = -NEVER
        self._rate: float | None = None
        self._ready: dict[str, list[Intervals]] = defaultdict(list)

    def levels(
        self, stored: StoredWindows, labels: RecordingLabels, rows: slice, values: Singles
    ) -> Singles:
        """The background of each of these (window, channel, feature) values."""
        grid, starts = stored.unit.grid, stored.starts[rows]
        times: Times = labels.origin + starts
        afresh = np.diff(times, prepend=self._latest) > LONGEST_GAP_S * SECOND
        afresh[0] |= grid.rate != self._rate  # line length depends on the rate
        self._latest, self._rate = int(times[-1]), grid.rate
        reach = round((grid.window_s + grid.step_s) * SECOND)  # to the end of its segment
        parts = []
        for own in np.split(np.arange(len(starts)), np.flatnonzero(afresh[1:]) + 1):
            if afresh[own[0]] or self._background is None:
                self._background = Background(stored.channels, values.shape[2])
            self._background.switch_to(stored.channels)
            ready = starts[own[max(0, WARM_UP - self._background.age) :]]
            self._ready[stored.recording.name].append(Intervals.union(ready, ready + reach))
            parts.append(self._background.follow(values[own[0] : own[-1] + 1]))
        return np.concatenate(parts)

    def ready(self, labels: RecordingLabels) -> Intervals:
        """The time in a recording that had enough past to be searched."""
        parts = self._ready[labels.recording.name]
        starts = [start for part in parts for start in part.starts]
        stops = [stop for part in parts for stop in part.stops]
        return labels.within(Intervals.union(starts, stops))
