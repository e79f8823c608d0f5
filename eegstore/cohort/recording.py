"""A recording: channels grouped by rate, over continuous segments of time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

MICROVOLT = "µV"
EEG = "eeg"
DUPLICATE = "duplicate"


@dataclass(frozen=True)
class Channel:
    """One signal. Its value in `unit` is ``stored sample * gain + offset``."""

    name: str  # canonical, and unique in the recording
    label: str  # as the source spells it
    # "eeg" (scalp or intracranial) is the default input of features. "duplicate" marks a
    # sample-for-sample copy of another channel. Anything else is auxiliary: "ecg", "misc", ...
    kind: str = EEG
    unit: str = MICROVOLT
    gain: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class ChannelGroup:
    """Channels that share a rate and a sample type, and so one array."""

    rate: Fraction
    dtype: str
    channels: tuple[Channel, ...]


class Segment(NamedTuple):
    """A continuous stretch. Offsets count from the recording's first sample, gaps included."""

    offset_s: Fraction
    duration_s: Fraction

    @property
    def end_s(self) -> Fraction:
        return self.offset_s + self.duration_s


class Run(NamedTuple):
    """A continuous stretch as stored samples, which follow each other with the gaps left out."""

    first: int
    length: int
    offset_s: Fraction


@dataclass(frozen=True)
class Recording:
    name: str  # unique for the patient
    start: datetime | None  # of the first sample, on the patient's clock and without a zone
    segments: tuple[Segment, ...]
    groups: tuple[ChannelGroup, ...]  # empty for features that were computed elsewhere
    fingerprint: str  # changes whenever the samples, or the way they were read, may have
    notes: tuple[str, ...] = ()  # repairs and assumptions; never free text from the source
    mains: float | None = None  # what the layout or a sidecar says
    annotated: bool = True  # False: nobody looked for seizures, so "none" is not known
    repeated: tuple[Segment, ...] = ()  # time that an earlier recording already holds
    renamed: str = ""  # if its file has been: the name that now gives its place in an order
    # If only parts were searched for seizures: those, in order and apart. Marked seizures are
    # among them.
    reviewed: tuple[Segment, ...] | None = None

    @property
    def duration_s(self) -> Fraction:
        return self.segments[-1].end_s

    @property
    def counted(self) -> list[Segment]:
        """The time that this recording adds to the patient's timeline."""
        return [piece for segment in self.segments for piece in _without(segment, self.repeated)]

    @property
    def annotated_time(self) -> list[Segment]:
        """The counted time in which seizures are known. No other is trained on or scored."""
        gaps = self._unreviewed()
        return [piece for segment in self.counted for piece in _without(segment, gaps)]

    @property
    def unannotated_time(self) -> list[Segment]:
        """The rest of the counted time."""
        known = self.annotated_time
        return [piece for segment in self.counted for piece in _without(segment, known)]

    @property
    def recorded_s(self) -> float:
        return float(sum(segment.duration_s for segment in self.counted))

    @property
    def channels(self) -> list[Channel]:
        return [channel for group in self.groups for channel in group.channels]

    @property
    def main_group(self) -> ChannelGroup | None:
        """The group with the most EEG channels; of equals, the fastest."""
        return max(
            self.groups,
            key=lambda group: (sum(c.kind == EEG for c in group.channels), group.rate),
            default=None,
        )

    def n_samples(self, rate: Fraction) -> int:
        return sum(round(segment.duration_s * rate) for segment in self.segments)

    def runs(self, rate: Fraction, *, with_repeated: bool = False) -> list[Run]:
        """Where each continuous stretch lies among the stored samples of a group."""
        runs, stored = [], 0
        for segment in self.segments:
            for piece in [segment] if with_repeated else _without(segment, self.repeated):
                first = math.ceil((piece.offset_s - segment.offset_s) * rate)
                stop = round((piece.end_s - segment.offset_s) * rate)
                if stop > first:
                    runs.append(Run(stored + first, stop - first, segment.offset_s + first / rate))
            stored += round(segment.duration_s * rate)
        return runs

    def _unreviewed(self) -> list[Segment]:
        whole = Segment(Fraction(0), self.duration_s)
        if not self.annotated:
            return [whole]
        return [] if self.reviewed is None else _without(whole, self.reviewed)


def _without(segment: Segment, holes: Sequence[Segment]) -> list[Segment]:
    """`holes` are in the order of their offsets."""
    if not holes:
        return [segment]
    pieces, cursor = [], segment.offset_s
    for hole in holes:
        if (stop := min(hole.offset_s, segment.end_s)) > cursor:
            pieces.append(Segment(cursor, stop - cursor))
        cursor = max(cursor, hole.end_s)
    if cursor < segment.end_s:
        pieces.append(Segment(cursor, segment.end_s - cursor))
    return pieces
