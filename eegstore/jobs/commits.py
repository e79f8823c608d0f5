"""Receipts go into the catalog in batches: often enough that a killed run loses little."""

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Generic, Self, TypeVar

from eegstore.errors import InputError
from eegstore.store.catalog import Catalog
from eegstore.store.manifest import Manifest

Receipt = TypeVar("Receipt")
_INTERVAL_S = 3.0
_LARGEST_SHARE_OF_TIME = 0.1


class Committer(Generic[Receipt]):
    """Commits what it is given every few seconds, and on leaving, also after Ctrl-C."""

    def __init__(
        self, catalog: Catalog, apply: Callable[[Manifest, list[Receipt]], Manifest]
    ) -> None:
        self._catalog, self._apply = catalog, apply
        self._pending: dict[str, list[Receipt]] = defaultdict(list)
        self._due = time.monotonic() + _INTERVAL_S

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.flush()
        else:
            with suppress(InputError):  # the first error is the one to report
                self.flush()

    def add(self, patient: str, receipt: Receipt) -> None:
        self._pending[patient].append(receipt)
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        began = time.monotonic()
        if self._pending:
            self._catalog.commit({name: partial(self._changed, name) for name in self._pending})
            self._pending.clear()
        now = time.monotonic()
        self._due = now + max(_INTERVAL_S, (now - began) / _LARGEST_SHARE_OF_TIME)

    def _changed(self, patient: str, manifest: Manifest) -> Manifest:
        return self._apply(manifest, self._pending[patient])
