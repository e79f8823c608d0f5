"""Show here what workers say about compiling, which would otherwise look like a hang.

Dask's own forwarding would leave a plugin behind on a cluster that others use.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Client, get_worker

_TOPIC = "eegstore.compiled"
_log = logging.getLogger(_TOPIC)


def listen(client: Client) -> None:
    said: set[str] = set()

    def repeat(event: tuple[float, Any]) -> None:
        level, message = event[1]
        if message not in said:
            said.add(message)
            _log.log(level, "%s", message, extra={"is_relayed": True})

    client.subscribe_topic(_TOPIC, repeat)


@contextmanager
def sending() -> Iterator[None]:
    """On a worker, during a task."""
    handler = _Sender()
    _log.setLevel(logging.INFO)
    _log.addHandler(handler)
    try:
        yield
    finally:
        _log.removeHandler(handler)


class _Sender(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._worker = get_worker()

    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(record, "is_relayed", False):  # workers may be threads of the client
            self._worker.log_event(_TOPIC, [record.levelno, record.getMessage()])
