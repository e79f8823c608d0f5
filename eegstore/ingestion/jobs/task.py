"""What a worker does to ingest: survey files by their headers, then stream them into the store.

Workers import this module, so it must not bring in pandas, SciPy or MNE.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

from eegstore.cohort.recording import ChannelGroup, Recording
from eegstore.files.location import Location
from eegstore.ingestion.annotations import FileLabels, hint, labels_of
from eegstore.ingestion.formats.registry import open_recording, reader_version
from eegstore.ingestion.formats.signals import FileSet, Rows, Signals, digest_of
from eegstore.ingestion.grouping import group_channels
from eegstore.ingestion.jobs.ledger import FileRecord, Update
from eegstore.ingestion.jobs.watch import SampleWatch
from eegstore.ingestion.layouts.listing import Details
from eegstore.ingestion.wording import Wording
from eegstore.jobs.runner import Outcome, attempt
from eegstore.store import layout
from eegstore.store.signals import SignalWriter

READER_VERSION = 1  # raise it when a file would be stored differently
RULES_VERSION = 2  # raise it when headers and labels would be understood differently
_MOST_COMPRESSION = 20  # EEG shrinks a few times, and a pattern that repeats far more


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


def store_whole(store: Location, reading: Reading, order: IngestOrder) -> Update:
    with open_recording(order.files) as signals:
        if order.with_samples:
            return stream(signals, store, order.patient, order.update, order.rows, reading)
        signals.scan()
        return _with_annotations(order.update, signals, reading)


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
        content=content if lively and any(map(_is_irregular, probes[1:])) else "",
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


def _is_irregular(probe: bytes) -> bool:
    """Unlike channels that each stay at a level, or a calibration wave, which anyone may have."""
    return len(zlib.compress(probe, 6)) * _MOST_COMPRESSION > len(probe)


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
    assert update.recording is not None
    writer = SignalWriter(store, patient, update.recording)
    watch = SampleWatch(update.recording.groups)
    for block in signals.blocks(rows):
        watch.look_at(block)
        writer.append(block)
    return committed(signals, writer, watch, update, reading)


def committed(
    signals: Signals, writer: SignalWriter, watch: SampleWatch, update: Update, reading: Reading
) -> Update:
    """Finish the unit, and complete the recording's record with what its samples showed."""
    assert update.recording is not None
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
