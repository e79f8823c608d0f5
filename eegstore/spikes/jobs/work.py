"""Finished pieces of a search are kept in the result folder, so that a re-run can skip them.

Workers return them and the caller writes them: a cluster needs the store only, and reads it only.
"""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from posixpath import dirname

from eegstore.cohort.recording import Recording
from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Outcome, Runner, attempt
from eegstore.models import archive
from eegstore.results.folder import ResultFolder
from eegstore.spikes.tally import Arrays
from eegstore.store import layout

PIECES = f"work/*/{'[0-9a-f]' * 16}.npz"
_TASK_SAMPLES = 200e6
_COST_OF_A_PIECE = 1e6  # its requests, as samples


@dataclass(frozen=True)
class SpikeOrder:
    """A piece of work on one recording."""

    patient: str
    recording: Recording
    key: str  # a digest of all that shapes the result
    work: Callable[[], Arrays]
    n_samples: float

    @property
    def name(self) -> str:
        return f"{self.patient}/{self.recording.name}"


class Work:
    """The pieces of one kind, as ``work/<kind>/<patient>/<key>.npz``."""

    def __init__(self, out: ResultFolder, kind: str) -> None:
        self._out, self._kind = out, kind

    def complete(
        self, title: str, orders: Sequence[SpikeOrder], runner: Runner, store: Location
    ) -> JobResult:
        """Do the missing pieces, and drop these patients' outdated ones. Counts recordings."""
        held = set(self._out.held(PIECES))
        missing = [order for order in orders if self._name(order) not in held]
        failures, needs = {}, [store / layout.ROOT_METADATA]
        with closing(
            runner.in_batches(title, _do, missing, _weight, _TASK_SAMPLES, needs)
        ) as ended:
            for order, outcome in ended:
                if outcome.value is None:
                    failures[order.name] = str(outcome.error)
                else:
                    self._out.file(self._name(order)).write(outcome.value)
        current = {self._name(order) for order in orders}
        folders = {dirname(name) for name in current}
        if outdated := [name for name in held - current if dirname(name) in folders]:
            self._out.location.each(Location.delete, map(self._out.file, outdated))
        n_all, n_tried = (len({order.name for order in some}) for some in (orders, missing))
        return JobResult(n_tried - len(failures), n_all - n_tried, dict(sorted(failures.items())))

    def read(self, orders: Sequence[SpikeOrder]) -> list[Arrays]:
        return self._out.location.each(self._read, orders)

    def _read(self, order: SpikeOrder) -> Arrays:
        file = self._out.location / self._name(order)
        try:
            return archive.unpack(file.read())[1]
        except (ValueError, FileNotFoundError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{file} is damaged or gone. Delete it and run again.") from None

    def _name(self, order: SpikeOrder) -> str:
        return f"work/{self._kind}/{layout.folder_name(order.patient)}/{order.key}.npz"


def _weight(order: SpikeOrder) -> float:
    return order.n_samples + _COST_OF_A_PIECE


def _do(batch: Sequence[SpikeOrder]) -> list[Outcome[bytes]]:
    return [attempt(order.name, partial(_packed, order)) for order in batch]


def _packed(order: SpikeOrder) -> bytes:
    return archive.pack({}, order.work())
