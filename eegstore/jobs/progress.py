"""Progress of long work, for whoever listens. The command line draws bars from it."""

from collections.abc import Callable
from contextvars import ContextVar

# Called with a title, the work done and the work in all; done == total ends that title.
Listener = Callable[[str, float, float], None]

listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report_progress(title: str, done: float, total: float) -> None:
    if listen := listener.get():
        listen(title, done, total)
