"""What a worker does to ingest: survey files by their headers, then stream them into the store.

Workers import this module, so it must not bring in pandas, SciPy or MNE.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from eegstore.cohort.recording import DUPLICATE, EEG, ChannelGroup, Recording
from eegstore.errors import listed
from eegstore.files.location import Location
from eegstore.ingestion.annotations import FileLabels, hint, labels_of
from eegstore.ingestion.formats.registry import open_recording, reader_version
from eegstore.ingestion.formats.signals import Block, FileSet, Rows, Signals, digest_of
from eegstore.ingestion.grouping import group_channels, namesake
from eegstore.ingestion.jobs.ledger import FileRecord, Update
from eegstore.ingestion.layouts.listing import Details
from eegstore.ingestion.wording import Wording
from eegstore.jobs.runner import Outcome, attempt
from eegstore.store import layout
from eegstore.store.signals import SignalWriter

READER_VERSION = 1  # raise it when a file would be stored differently
RULES_VERSION = 2  # raise it when headers and labels would be understood differently
_FILES_AT_ONCE = 3  # over a network, where one would leave the core waiting
_LIKELY_MICROVOLTS = (0.2, 10_000)  # standard deviation of the median EEG channel
_AMPLITUDE_SAMPLES = 4096


@dataclass(frozen=True)
class Reading:
    """The settings that workers need, and the source's key."""

    source: str
    wording: Wording
    assume_seizure_free: bool = False
    unit: str | None = None
    start_times: str = "auto"
    labels_per_file: bool = False


class Survey(NamedTuple):
    """A file as its header shows it. The record has neither stamp nor name yet."""

    record: FileRecord
    recording: Recording | None  # None for a file of annotations alone
    rows: Rows


class IngestOrder(NamedTuple):
    patient: str
    files: FileSet
    update: Update
    rows: Rows
    with_samples: bool  # False: only its annotations and gaps are read


def survey_batch(
    reading: Reading, batch: Sequence[tuple[FileSet, Details]]
) -> list[Outcome[Survey]]:
    def one(files: FileSet, details: Details) -> Survey:
        with open_recording(files) as signals:
            versions: list[object] = [entry[1:] for entry in (files.main, *files.companions)]
            versions += [version] if (version := reader_version(files)) > 1 else []
            return survey(signals, details, reading, versions)

    return batch[0][0].root.each(
        lambda item: attempt(item[0].main.path, partial(one, *item)), batch
    )


def store_batch(
    store: Location, reading: Reading, batch: Sequence[IngestOrder]
) -> list[Outcome[Update]]:
    def one(order: IngestOrder) -> Update:
        with open_recording(order.files) as signals:
            if order.with_samples:
                return stream(signals, store, order.patient, order.update, order.rows, reading)
            signals.scan()
            return _with_annotations(order.update, signals, reading)

    def outcome(order: IngestOrder) -> Outcome[Update]:
        return attempt(order.files.main.path, partial(one, order))

    if store.is_local and batch[0].files.root.is_local:
        return list(map(outcome, batch))
    with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
        return list(pool.map(outcome, batch))


def survey(signals: Signals, details: Details, reading: Reading, version: object) -> Survey:
    """`version` changes whenever the samples may have."""
    groups, rows, channel_notes = group_channels(
        signals.channels, signals.dtype, details.channels, reading.unit
    )
    if signals.channels and not groups:
        signals.refuse("all its channels are placeholders")
    start, clock = details.start or signals.start, _clock(signals, details, reading)
    sidecar, probes = details.labels or FileLabels(), signals.probes()
    shape = [[(c.name, str(group.rate)) for c in group.channels] for group in groups]
    samples = layout.digest(shape, signals.segments, digest_of(probes))
    content = layout.digest(samples, (sidecar.seizures, sidecar.stages, sidecar.notes))
    lively = [probe for probe in probes if probe[8:] != probe[:-8] and probe[3:] != probe[:-3]]
    known_start = None if clock == "unknown" else start
    fingerprint = layout.digest(READER_VERSION, version, samples, known_start, _key(groups))
    searched = reading.assume_seizure_free or (details.labels is not None and sidecar.searched)
    record = FileRecord(
        source=reading.source,
        stamp="",
        name="",
        fingerprint=fingerprint if groups else "",
        scan=layout.digest(fingerprint, reading.wording, RULES_VERSION),
        start=start,
        clock=clock,
        beginning=digest_of(lively[:1]) if lively and not details.labels else content,
        samples=samples,
        content=content if lively else "",
        annotated=searched or (False if reading.labels_per_file else None),
        sidecar_seizures=sidecar.seizures,
        sidecar_stages=sidecar.stages,
        header_notes=(*signals.notes, *channel_notes, *details.notes, *sidecar.notes),
        rules=RULES_VERSION,
        lost_s=float(signals.lost_s),
        sidecar_hints=sidecar.hints,
        sidecar_fates=sidecar.fates,
    )
    mains = details.mains or signals.mains
    recording = Recording(
        "", known_start, signals.segments, groups, fingerprint, mains=mains and float(mains)
    )
    return Survey(record, recording if groups else None, rows)


def _key(groups: Sequence[ChannelGroup]) -> list[object]:
    return [
        [group.rate, group.dtype, [list(vars(c).values()) for c in group.channels]]
        for group in groups
    ]


def _clock(
    signals: Signals, details: Details, reading: Reading
) -> Literal["unknown", "trusted", "auto"]:
    if reading.start_times != "auto":
        return "trusted" if reading.start_times == "trust" else "unknown"
    placeholder = signals.start_is_placeholder and details.start is None
    return "unknown" if placeholder or signals.loses_clock or details.start_is_doubtful else "auto"


def stream(
    signals: Signals, store: Location, patient: str, update: Update, rows: Rows, reading: Reading
) -> Update:
    """Write the recording's samples, and complete its record with what they showed."""
    assert update.recording is not None
    writer, watch = SignalWriter(store, patient, update.recording), _Watch(update.recording.groups)
    for block in signals.blocks(rows):
        watch.look_at(block)
        writer.append(block)
    recording = replace(update.recording, groups=watch.groups(), segments=signals.segments)
    record = replace(update.record, sample_notes=watch.notes())
    stored = update._replace(record=record, recording=recording, unit=writer.commit(recording))
    return _with_annotations(stored, signals, reading)


def _with_annotations(update: Update, signals: Signals, reading: Reading) -> Update:
    labels = labels_of(signals.annotations, reading.wording)
    hints, fates = labels.hints, labels.fates
    if signals.n_undecoded:
        fates += (("not decoded", signals.n_undecoded),)
        hints += (hint("text that cannot be decoded", None),) if reading.wording.seizures else ()
    notes = [note for note in signals.notes if note not in update.record.header_notes]
    record = replace(
        update.record,
        seizures=labels.seizures,
        stages=labels.stages,
        scan_notes=(*notes, *labels.notes),
        hints=hints,
        fates=fates,
    )
    recording = update.recording and replace(update.recording, segments=signals.segments)
    return update._replace(record=record, recording=recording)


class _Watch:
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
            self._amplitude = float(np.median(np.nan_to_num(spread, posinf=0)))

    def groups(self) -> tuple[ChannelGroup, ...]:
        copies = {(index, row) for index, _, row in self._pairs}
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
