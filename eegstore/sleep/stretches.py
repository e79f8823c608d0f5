"""Which samples are staged together.

YASA scales its features over all that it is given, and expects about a night. So files are
joined, gaps and seizures are cut out, and a long stay is divided at fixed times.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import groupby, pairwise

import numpy as np

from eegstore.cohort.hypnogram import EPOCH_S
from eegstore.cohort.intervals import HOUR, SECOND, Intervals, Times
from eegstore.cohort.patient import Patient
from eegstore.cohort.placement import Placement
from eegstore.cohort.recording import Recording
from eegstore.sleep.derivation import StagedDerivation

POSTICTAL_S = 600  # its slowing would pass for deep sleep
FEWEST_EPOCHS = 10  # the five minutes that YASA asks for
_LONGEST = 12 * HOUR
_FIRST_CUT = 9 * HOUR  # 09:00, and so 21:00: a night stays whole
_SHORTEST_PART = 2 * HOUR
_LONGEST_GAP = 4 * HOUR
_ROUNDING = SECOND // 500  # of the times at which files start and end
_EPOCH = EPOCH_S * SECOND


@dataclass(frozen=True)
class StoredExcerpt:
    """Continuous stored samples of one recording."""

    recording: Recording
    origin: int  # of the recording, on the patient's axis
    derivation: StagedDerivation
    first: int
    length: int
    offset_s: Fraction

    @property
    def rate(self) -> Fraction:
        return self.derivation.group.rate

    @property
    def start(self) -> int:
        return self.origin + round(self.offset_s * SECOND)

    @property
    def stop(self) -> int:
        return self.start + round(self.length / self.rate * SECOND)


@dataclass(frozen=True)
class EpochRun:
    """Epochs that follow each other in real time, from one file or several."""

    excerpts: tuple[StoredExcerpt, ...]
    n_epochs: int


Stretch = tuple[EpochRun, ...]


def stretches(patient: Patient, derivations: Mapping[str, StagedDerivation]) -> list[Stretch]:
    """Of the recordings that have a derivation. None holds a sample of a marked seizure."""
    placement = Placement.whole(patient)
    seizures = placement.seizures
    ictal = Intervals.union(seizures.onsets, seizures.ends + POSTICTAL_S * SECOND)
    excerpts = [
        StoredExcerpt(recording, placement.origins[recording.name], chosen, *run)
        for recording in patient.recordings
        if (chosen := derivations.get(recording.name))
        for run in recording.runs(chosen.group.rate)
    ]
    excerpts.sort(key=lambda excerpt: excerpt.start)
    found: list[Stretch] = []
    for stay in _joined(excerpts, _LONGEST_GAP):
        cuts = _cuts(stay)
        parts: dict[int, list[EpochRun]] = {}
        for chain in _joined(stay, _ROUNDING):
            n_epochs = int(sum(e.length for e in chain) / chain[0].rate // EPOCH_S)
            starts = chain[0].start + _EPOCH * np.arange(n_epochs + 1)
            # The last of these is the remainder, too short for an epoch.
            free = ~ictal.touches(starts, starts + _EPOCH)
            first = 0
            for part, epochs in groupby(np.where(free, np.searchsorted(cuts, starts, "right"), -1)):
                stop = first + len(list(epochs))
                # YASA filters a recording's remainder along with the rest.
                end = stop if chain[-1] is stay[-1] else min(stop, n_epochs)
                if part >= 0 and first < n_epochs:
                    run = EpochRun(_between(chain, first, end), min(stop, n_epochs) - first)
                    parts.setdefault(part, []).append(run)
                first = stop
        found += map(tuple, parts.values())
    return [runs for runs in found if sum(run.n_epochs for run in runs) >= FEWEST_EPOCHS]


def _joined(
    excerpts: Sequence[StoredExcerpt], longest_gap: int
) -> Iterator[Sequence[StoredExcerpt]]:
    def apart(before: StoredExcerpt, after: StoredExcerpt) -> bool:
        alike = (before.derivation.name, before.rate) == (after.derivation.name, after.rate)
        return not alike or after.start - before.stop > longest_gap

    breaks = [place + 1 for place, pair in enumerate(pairwise(excerpts)) if apart(*pair)]
    return (excerpts[a:b] for a, b in pairwise([0, *breaks, len(excerpts)]) if b > a)


def _cuts(stay: Sequence[StoredExcerpt]) -> Times:
    start, stop = stay[0].start, stay[-1].stop
    if stop - start <= _LONGEST + _ROUNDING:
        return np.empty(0, np.int64)
    phase = start if stay[0].recording.start is None else _FIRST_CUT
    cuts = np.arange(start + (phase - start) % _LONGEST, stop, _LONGEST)
    return np.asarray(cuts[(cuts - start >= _SHORTEST_PART) & (stop - cuts >= _SHORTEST_PART)])


def _between(
    chain: Sequence[StoredExcerpt], first_epoch: int, stop_epoch: int
) -> tuple[StoredExcerpt, ...]:
    first, stop = (round(epoch * EPOCH_S * chain[0].rate) for epoch in (first_epoch, stop_epoch))
    inside = []
    for excerpt in chain:
        skipped, end = max(first, 0), min(stop, excerpt.length)
        if end > skipped:
            offset_s = excerpt.offset_s + skipped / excerpt.rate
            at = excerpt.first + skipped
            inside.append(replace(excerpt, first=at, length=end - skipped, offset_s=offset_s))
        first, stop = first - excerpt.length, stop - excerpt.length
    return tuple(inside)
