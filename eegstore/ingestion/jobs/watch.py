"""What the samples of a recording show while they are stored."""

import math
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from eegstore.cohort.recording import DUPLICATE, EEG, ChannelGroup
from eegstore.errors import listed
from eegstore.ingestion.formats.signals import Block
from eegstore.ingestion.grouping import namesake

_LIKELY_MICROVOLTS = (0.2, 10_000)  # standard deviation of the median EEG channel
_AMPLITUDE_SAMPLES = 4096


class SampleWatch:
    """Finds channels that copy their namesake, and amplitudes that belie the unit."""

    def __init__(self, groups: tuple[ChannelGroup, ...]) -> None:
        self._groups = groups
        self._amplitude = 0.0
        self._pairs = {
            (index, earlier, row)
            for index, group in enumerate(groups)
            for row, channel in enumerate(group.channels)
            if namesake(channel.name) != channel.name
            for earlier, other in enumerate(group.channels[:row])
            if namesake(other.name) == namesake(channel.name)
            and (other.gain, other.offset) == (channel.gain, channel.offset)
        }

    def look_at(self, block: Block) -> None:
        self._pairs = {
            (index, earlier, row)
            for index, earlier, row in self._pairs
            if block[index][earlier].tobytes() == block[index][row].tobytes()
        }
        channels = self._groups[0].channels
        if not self._amplitude and (rows := [r for r, c in enumerate(channels) if c.kind == EEG]):
            with np.errstate(all="ignore"):
                spread = block[0][rows, :_AMPLITUDE_SAMPLES].std(axis=1, dtype=float)
                spread *= [abs(channels[row].gain) for row in rows]
            self._amplitude = median(s if math.isfinite(s) else 0.0 for s in spread.tolist())

    def state(self) -> Any:
        """As JSON values."""
        return [[list(pair) for pair in sorted(self._pairs)], self._amplitude]

    def take(self, state: Any) -> None:
        """The `state` of a watch over the next part, in place of looking at its blocks."""
        pairs, amplitude = state
        self._pairs &= {tuple(pair) for pair in pairs}
        self._amplitude = self._amplitude or amplitude

    def groups(self) -> tuple[ChannelGroup, ...]:
        copies = {(index, row) for index, _, row in self._pairs}
        if not copies:
            return self._groups
        return tuple(
            replace(
                group,
                channels=tuple(
                    replace(channel, kind=DUPLICATE) if (index, row) in copies else channel
                    for row, channel in enumerate(group.channels)
                ),
            )
            for index, group in enumerate(self._groups)
        )

    def notes(self) -> tuple[str, ...]:
        notes = []
        channels = (channel for group in self.groups() for channel in group.channels)
        if twins := [c.name for c in channels if namesake(c.name) != c.name and c.kind == EEG]:
            notes.append(f"{listed(twins)}: the label repeats with other samples; both are kept")
        least, most = _LIKELY_MICROVOLTS
        if self._amplitude and not least <= self._amplitude <= most:
            size = f"under {least:g}" if self._amplitude < least else f"over {most:,}"
            notes.append(f"the EEG varies by {size} µV, so its unit may be wrong")
        return tuple(notes)
