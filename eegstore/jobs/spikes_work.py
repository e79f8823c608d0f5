"""Finished pieces of a search are kept in the result folder, so that a re-run can skip them.

Workers return them and the caller writes them: a cluster needs the store only, and reads it only.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

from eegstore.cohort.recording import Recording
from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Outcome, Runner, Task, attempt
from eegstore.models import archive
from eegstore.spikes.tally import Arrays
from eegstore.store import layout

_TASK_SAMPLES = 200e6
_COST_OF_A_PIECE = 1e6  # its requests, as samples


@dataclass(frozen=True)
class Order:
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

    def __init__(self, out: Location, kind: str) -> None:
        self._folder = out / f"work/{kind}"

    def complete(
        self, title: str, orders: Sequence[Order], runner: Runner, store: Location
    ) -> JobResult:
        """Do the missing pieces, and drop these patients' outdated ones. Counts recordings."""
        held = {self._folder / entry.path for entry in self._folder.walk()}
        missing = [order for order in orders if self._file(order) not in held]
        batches = runner.batches(missing, _weight, _TASK_SAMPLES)
        tasks = [
            Task(str(number), partial(_do, batch), sum(map(_weight, batch)))
            for number, batch in enumerate(batches)
        ]
        failures = {}
        with closing(runner.run(title, tasks, needs=[store / layout.ROOT_METADATA])) as ended:
            for task in ended:
                batch = batches[int(task.name)]
                lost = [Outcome[bytes](task.name, error=task.error)] * len(batch)
                for order, outcome in zip(batch, task.value or lost, strict=True):
                    if outcome.value is None:
                        failures[order.name] = str(outcome.error)
                    else:
                        self._file(order).write(outcome.value)
        self._delete_outdated(held, {self._file(order) for order in orders})
        n_all, n_tried = (len({order.name for order in some}) for some in (orders, missing))
        return JobResult(n_tried - len(failures), n_all - n_tried, dict(sorted(failures.items())))

    def read(self, orders: Sequence[Order]) -> list[Arrays]:
        return self._folder.each(self._read, orders)

    def _read(self, order: Order) -> Arrays:
        file = self._file(order)
        try:
            return archive.unpack(file.read())[1]
        except (ValueError, FileNotFoundError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{file} is damaged or gone. Delete it and run again.") from None

    def _file(self, order: Order) -> Location:
        return self._folder / f"{layout.folder_name(order.patient)}/{order.key}.npz"

    def _delete_outdated(self, held: set[Location], current: set[Location]) -> None:
        folders = {file.parent for file in current}
        ours = [file for file in held - current if re.fullmatch(r"[0-9a-f]{16}\.npz", file.name)]
        self._folder.each(Location.delete, [file for file in ours if file.parent in folders])


def _weight(order: Order) -> float:
    return order.n_samples + _COST_OF_A_PIECE


def _do(batch: Sequence[Order]) -> list[Outcome[bytes]]:
    return [attempt(order.name, partial(_packed, order)) for order in batch]


def _packed(order: Order) -> bytes:
    return archive.pack({}, order.work())
