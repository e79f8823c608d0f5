"""One task for each patient."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from eegstore.jobs.runner import Runner, Task
from eegstore.store import layout
from eegstore.store.catalog import Catalog

T = TypeVar("T")
_SMALL_COHORT_S = 4 * 3600  # of recording


@dataclass(frozen=True)
class PatientTasks:
    """Runs a task for each of some patients, and keeps the failures."""

    catalog: Catalog
    runner: Runner
    failures: dict[str, str] = field(default_factory=dict)

    def each(self, title: str, work: Mapping[str, Callable[[], T | None]]) -> dict[str, T]:
        """The values of the tasks that gave one, in the order of `work`."""
        hours = {name: summary["recorded_s"] for name, summary in self.catalog.summaries.items()}
        tasks = [Task(name, task, 1 + hours.get(name, 0)) for name, task in work.items()]
        tasks.sort(key=lambda task: -task.weight)
        root = self.catalog.location / layout.ROOT_METADATA
        small = sum(task.weight for task in tasks) <= _SMALL_COHORT_S
        ended = {o.name: o for o in self.runner.run(title, tasks, needs=[root], small=small)}
        self.failures.update({name: o.error for name, o in ended.items() if o.error is not None})
        return {name: value for name in work if (value := ended[name].value) is not None}
