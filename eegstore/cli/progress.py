"""Progress and log messages on standard error."""

import logging
import sys
import time
from datetime import timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_LINE_EVERY_S = 30.0


class ProgressBars(logging.Handler):
    """A bar with the time remaining on a terminal, and in a log file a line now and then."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: Progress | None = None
        self._title: str | None = None
        self._began = self._last_line = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        sys.stderr.write(f"{prefix}{self.format(record)}\n")

    def update(self, title: str, done: float, total: float) -> None:
        now = time.monotonic()
        if title != self._title:
            self.stop()
            self._title, self._began, self._last_line = title, now, now
            self._bar = _start_bar(title, total) if sys.stderr.isatty() else None
        if done >= total:
            self.stop()
            sys.stderr.write(f"{title}: done in {now - self._began:.1f} s\n")
        elif self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=done)
        elif done and now - self._last_line >= _LINE_EVERY_S:
            left = timedelta(seconds=round((now - self._began) * (total - done) / done))
            sys.stderr.write(f"{title}: {done / total:.0%}, {left} left\n")
            self._last_line = now

    def stop(self) -> None:
        if self._bar is not None:
            self._bar.stop()
        self._bar = self._title = None


def _start_bar(title: str, total: float) -> "Progress":
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
        speed_estimate_period=600,
    )
    bar.add_task(title, total=total)
    bar.start()
    return bar
