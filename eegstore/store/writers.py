"""Who is writing to a store now, so that nothing is deleted from under a running command.

Each writer keeps a small object fresh. It announces itself first and looks for others second,
so of two that conflict at least one sees the other. Commands that only add never conflict.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

import psutil

from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.store import layout
from eegstore.store.catalog import Catalog

_HEARTBEAT_S = 30.0
_PRESUMED_DEAD_S = 300.0


class _Writer(NamedTuple):
    announcement: Location
    announce: Callable[[], None]
    scaffolding: list[Location]


_own: ContextVar[tuple[_Writer, ...]] = ContextVar("own", default=())


@contextmanager
def writing(catalog: Catalog, *, exclusive: bool = False) -> Iterator[None]:
    """Make the store if need be, and count as one of its writers meanwhile."""
    catalog.create()
    folder = catalog.location / layout.WRITERS
    own, ended = folder / f"{uuid.uuid4().hex}.json", threading.Event()

    def announce() -> None:
        identity = {"host": _host(), "pid": os.getpid(), "exclusive": exclusive}
        own.write(json.dumps({**identity, "seen": time.time()}).encode())

    def keep_announcing() -> None:
        while not ended.wait(_HEARTBEAT_S):
            with suppress(InputError):  # the work itself will meet and report the same fault
                announce()

    announce()
    heartbeat = threading.Thread(target=keep_announcing, daemon=True)
    heartbeat.start()
    scaffolding: list[Location] = []
    outer = _own.set((*_own.get(), _Writer(own, announce, scaffolding)))
    try:
        others = [folder / name for name in folder.children() if name.endswith(".json")]
        for writer in (_living(other) for other in others if other != own):
            if writer and (exclusive or writer["exclusive"]):
                raise InputError(
                    f"Another command is changing {catalog.location}. Run this one when that has "
                    f"ended, or {_PRESUMED_DEAD_S / 60:.0f} minutes after it was killed."
                )
        catalog.refresh()
        yield
        catalog.location.each(Location.delete, scaffolding)
    finally:
        _own.reset(outer)
        ended.set()
        heartbeat.join()
        with suppress(InputError):
            own.delete()


def own_announcements() -> list[Location]:
    """Of the stores that this command is writing to. No other store or copy holds these files."""
    return [writer.announcement for writer in _own.get()]


def announce_again() -> None:
    for writer in _own.get():
        writer.announce()


def delete_afterwards(files: Iterable[Location]) -> None:
    """Once this writer has ended well, and so has committed what the files served to resume."""
    _own.get()[-1].scaffolding.extend(files)


def _living(announcement: Location) -> dict[str, Any] | None:
    try:
        writer: dict[str, Any] = json.loads(announcement.read())
    except (FileNotFoundError, json.JSONDecodeError):
        return None
    gone = writer["host"] == _host() and not psutil.pid_exists(writer["pid"])
    if gone or time.time() - writer["seen"] > _PRESUMED_DEAD_S:
        announcement.delete()
        return None
    return writer


def _host() -> str:
    return layout.digest(socket.gethostname())
