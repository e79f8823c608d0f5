"""Have workers store files: short ones whole, and long ones in parts of whole shards."""

from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

from eegstore.files.location import Location
from eegstore.ingestion.formats.registry import is_divisible, open_recording
from eegstore.ingestion.jobs.ledger import Update
from eegstore.ingestion.jobs.task import IngestOrder, Reading, committed, store_whole
from eegstore.ingestion.jobs.watch import SampleWatch
from eegstore.jobs.parts import DivisibleWork, Part, cut
from eegstore.jobs.runner import Outcome, Runner, attempt
from eegstore.store.signals import SignalWriter
from eegstore.store.unit import KeptPart
from eegstore.store.writers import delete_afterwards

PART_BYTES = 2**28  # of samples, before compression
_TASK_BYTES = 1e9  # a second or two
_COST_OF_A_FILE = 4e6  # its requests and small objects, as bytes
_FILES_AT_ONCE = 3  # over a network, where one would leave the core waiting


class _StoredPart(NamedTuple):
    kept: KeptPart
    findings: Any  # the file's own text, which never goes into the store


def stored_by(
    runner: Runner,
    title: str,
    store: Location,
    reading: Reading,
    orders: Sequence[IngestOrder],
    needs: Sequence[Location],
) -> Generator[tuple[IngestOrder, Outcome[Update]], None, None]:
    work = DivisibleWork(
        partial(store_batch, store, reading),
        partial(_parts_of, store),
        partial(_join, store, reading),
        _weight,
        _TASK_BYTES,
    )
    return work.run(runner, title, orders, needs)


def _weight(order: IngestOrder) -> float:
    return _COST_OF_A_FILE + _n_bytes(order)


def _n_bytes(order: IngestOrder) -> int:
    return sum(entry.size for entry in (order.files.main, *order.files.companions))


def _writer(store: Location, order: IngestOrder) -> SignalWriter:
    assert order.update.recording is not None
    return SignalWriter(store, order.patient, order.update.recording, in_parts=True)


def _parts_of(store: Location, order: IngestOrder) -> list[Part]:
    """In shards."""
    if not order.with_samples or not order.update.recording or _n_bytes(order) < PART_BYTES:
        return []
    if not attempt("", partial(is_divisible, order.files)).value:  # its worker reports a fault
        return []
    n_shards = _writer(store, order).shardings[0].n_shards
    return cut(n_shards, max(1, PART_BYTES * n_shards // _n_bytes(order)))


def store_batch(
    store: Location, reading: Reading, batch: Sequence[tuple[IngestOrder, Part | None]]
) -> list[Outcome[Any]]:
    def outcome(piece: tuple[IngestOrder, Part | None]) -> Outcome[Any]:
        order, part = piece
        if part is None:
            return attempt(order.files.main.path, partial(store_whole, store, reading, order))
        return attempt(order.files.main.path, partial(_store_part, store, order, part))

    if store.is_local and batch[0][0].files.root.is_local:
        return list(map(outcome, batch))
    with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
        return list(pool.map(outcome, batch))


def _store_part(store: Location, order: IngestOrder, part: Part) -> _StoredPart:
    assert order.update.recording is not None
    writer, groups = _writer(store, order), order.update.recording.groups
    shard_s = writer.shardings[0].shard_length / groups[0].rate
    with open_recording(order.files) as signals:
        signals.selected_s = part.first * shard_s, part.stop * shard_s
        if kept := writer.unit.kept_part(part.first, part.stop):
            signals.scan()
            return _StoredPart(kept, signals.findings())
        writer.select(part.first, part.stop)
        watch = SampleWatch(groups)
        for block in signals.blocks(order.rows):
            watch.look_at(block)
            writer.append(block)
        kept = writer.unit.keep_part(part.first, part.stop, watch.state())
        return _StoredPart(kept, signals.findings())


def _join(
    store: Location, reading: Reading, order: IngestOrder, parts: Sequence[tuple[Part, _StoredPart]]
) -> Update:
    assert order.update.recording is not None
    writer, watch = _writer(store, order), SampleWatch(order.update.recording.groups)
    writer.unit.adopt(stored.kept for _, stored in parts)
    for _, stored in parts:
        watch.take(stored.kept.notes)
    with open_recording(order.files) as signals:
        signals.combine([stored.findings for _, stored in parts])
        update = committed(signals, writer, watch, order.update, reading)
    delete_afterwards(writer.unit.part_file(part.first, part.stop) for part, _ in parts)
    return update
