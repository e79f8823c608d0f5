"""Whether two recordings that claim the same time hold the same samples there."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.recording import ChannelGroup, Recording
from eegstore.files.location import Location
from eegstore.ingestion.formats.registry import open_recording
from eegstore.ingestion.jobs.starts import Overlap, common
from eegstore.ingestion.jobs.task import IngestOrder
from eegstore.jobs.runner import attempt
from eegstore.store.manifest import Manifest
from eegstore.store.signals import SignalReader

_CHANNELS = 4
_LONGEST_S = 8.0
_FEWEST_SAMPLES = 64
_LAG_S = 1.0  # headers give starts in whole seconds
_FLOAT_ERROR = 1e-3  # of the signal's spread
_RESAMPLED_ERROR = 0.6  # unrelated signals differ by 1.4 times their spread


class _Excerpt(NamedTuple):
    microvolts: NDArray[np.float64]  # (channel, sample)
    rate: float
    step: float  # the largest between two stored values; 0 for floats


def compared(
    store: Location,
    manifest: Manifest,
    overlaps: Iterable[Overlap],
    unstored: Mapping[tuple[str, str], IngestOrder],
) -> dict[str, bool]:
    """A verdict for each overlap that can be read, until no more would change anything.

    Recordings are read from the store, or from the source if `unstored` has them by patient and
    name.
    """
    recordings = {recording.name: recording for recording in manifest.patient.recordings}

    def excerpt(name: str, channels: list[str], offset_s: float, duration_s: float) -> _Excerpt:
        recording = recordings[name]
        group = recording.main_group
        assert group is not None
        names = [channel.name for channel in group.channels]
        rows = [names.index(channel) for channel in channels]
        first, stop = _stored_span(recording, group, offset_s, duration_s)
        if order := unstored.get((manifest.patient.name, name)):
            samples = _from_source(order, recording.groups.index(group), rows, first, stop)
        else:
            reader = SignalReader(store, recording, manifest.signals[name], group)
            samples = reader.stored(first, stop, rows)
        gains = np.array([[group.channels[row].gain] for row in rows])
        step = float(np.abs(gains).max()) if samples.dtype.kind == "i" else 0.0
        return _Excerpt(np.nan_to_num(samples * gains), float(group.rate), step)

    def holds_the_same(overlap: Overlap) -> bool:
        pair = [recordings[name] for name in overlap.names]
        channels = common(*pair)[:_CHANNELS]
        slowest = min(float(r.main_group.rate) for r in pair if r.main_group)
        length_s = min(overlap.duration_s, max(_LONGEST_S, _FEWEST_SAMPLES / slowest))
        into_s = (overlap.duration_s - length_s) / 2  # a recording often begins with calibration
        places = zip(overlap.names, overlap.offsets_s, strict=True)
        return _are_alike(*(excerpt(name, channels, at + into_s, length_s) for name, at in places))

    verdicts, clashing = {}, set[str]()
    for overlap in overlaps:
        if clashing.issuperset(overlap.names):
            continue
        same = attempt(overlap.key, partial(holds_the_same, overlap)).value
        if same is not None:
            verdicts[overlap.key] = same
            clashing.update(() if same else overlap.names)
    return verdicts


def _stored_span(
    recording: Recording, group: ChannelGroup, offset_s: float, duration_s: float
) -> tuple[int, int]:
    runs = recording.runs(group.rate, with_repeated=True)
    run = next(run for run in reversed(runs) if run.offset_s <= offset_s + 1e-5)
    first = run.first + max(0, round((offset_s - run.offset_s) * group.rate))
    return first, min(first + round(duration_s * group.rate), run.first + run.length)


def _from_source(
    order: IngestOrder, group: int, rows: list[int], first: int, stop: int
) -> NDArray[Any]:
    pieces, reached = [], 0
    with open_recording(order.files) as signals:
        for block in signals.blocks(order.rows):
            pieces.append(block[group][rows, max(0, first - reached) : stop - reached])
            if (reached := reached + block[group].shape[1]) >= stop:
                break
    return np.hstack(pieces)


def _are_alike(first: _Excerpt, second: _Excerpt) -> bool:
    """Equal at some small lag, to within what another scale or another rate would change."""
    slow, fast = sorted((first, second), key=lambda excerpt: excerpt.rate)
    ours, theirs = slow.microvolts, fast.microvolts
    if fast.rate != slow.rate:
        at = np.arange(ours.shape[1]) * fast.rate / slow.rate
        theirs = np.array([np.interp(at, np.arange(len(row)), row) for row in theirs])
    length = min(ours.shape[1], theirs.shape[1])
    most = min(int(np.ceil(_LAG_S * slow.rate)), length // 4)
    core = ours[:, most : length - most]
    if not core.size:
        return True
    share = _FLOAT_ERROR if fast.rate == slow.rate else _RESAMPLED_ERROR
    allowed = max(slow.step, fast.step, share * float(core.std(axis=1).mean()))
    lags = sorted(range(2 * most + 1), key=lambda lag: abs(lag - most))
    shifted = (theirs[:, lag : lag + core.shape[1]] for lag in lags)
    return any((core - other).std(axis=1).mean() <= allowed for other in shifted)
