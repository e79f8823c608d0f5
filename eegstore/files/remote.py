"""Requests to remote storage: with the current credentials, retried, and explained."""

import hashlib
import os
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, Protocol

from eegstore.errors import InputError
from eegstore.files.faults import Fault, diagnose, refusal
from eegstore.files.providers import Provider, provider_of
from eegstore.files.urls import KINDS, installed

# Storage that has answered before gets long enough to restart. An address that has never
# answered is more likely mistyped, and is reported within these two times.
_PATIENCE_S = 90.0
_FIRST_PATIENCE_S = 2.0
_PROBE_S = 6.0
_LOGIN_S = 30.0  # Azure looks for a login during the first request, not before it
_LONGEST_PUT_S = 900.0  # s3fs waits without end for a server's "100 Continue"
_answered: set[str] = set()
_buckets_found: set[tuple[str, str]] = set()
_without_credentials: set[str] = set()
# fsspec's own cache is by thread, which would give every pool thread its own connections.
_filesystems: dict[str, Any] = {}
_opening: dict[int, threading.Lock] = {}  # by process, since a fork may copy a lock that is held


class Addressed(Protocol):
    @property
    def protocol(self) -> str: ...
    @property
    def path(self) -> str: ...
    @property
    def options(self) -> Mapping[str, Any]: ...


def vouch_for(services: Iterable[str]) -> None:
    """Tell a new worker what has answered its client, so that it too waits out an outage."""
    _answered.update(services)


def answered() -> frozenset[str]:
    return frozenset(_answered)


def call(where: Addressed, verb: str, method: str, *arguments: Any, **keywords: Any) -> Any:
    """Call a method of the file system on a path, again and again while faults look transient."""
    service = _Service(where)
    # Some servers would make a bucket of a mistyped name, and others answer as if they were busy.
    if verb == "write" and service.lacks_bucket():
        raise refusal(Fault.NO_BUCKET, "", where, verb, "")
    began, pause = time.monotonic(), 0.1
    while True:
        try:
            answer = service.request(method, where.path, *arguments, **keywords)
        except InputError:
            raise
        except Exception as error:
            fault, detail = diagnose(error)
            if fault is Fault.NO_CREDENTIALS and not service.is_anonymous:
                _without_credentials.add(service.key)  # a public bucket needs none
                continue
            if fault is Fault.NO_FILE and service.lacks_bucket():
                fault = Fault.NO_BUCKET
            if fault is Fault.FORBIDDEN and service.is_anonymous:
                fault = Fault.NO_CREDENTIALS
            patience_s = _PATIENCE_S if service.name in _answered else _FIRST_PATIENCE_S
            if fault is not Fault.TRANSIENT or time.monotonic() - began > patience_s:
                raise refusal(fault, detail, where, verb, service.provider.keys) from error
            time.sleep(pause)
            pause = min(2 * pause, 3.0)
        else:
            _answered.add(service.name)
            if verb == "list" and not answer and service.lacks_bucket():
                raise refusal(Fault.NO_BUCKET, "", where, verb, "")
            _buckets_found.add(service.bucket)
            return answer


class _Service:
    """One server, as this process is set up to reach it now."""

    def __init__(self, where: Addressed) -> None:
        self.where = where
        self.provider: Provider = provider_of(where.protocol)
        options, is_web = where.options, KINDS.get(where.protocol) == "http"
        address = [
            options.get(key) for key in ("endpoint_url", "account_name", "connection_string")
        ]
        address += [os.environ.get(name) for name in self.provider.endpoints]
        address += where.path.split("/")[2:3] if is_web else []
        self.name = _digest(where.protocol, address)  # it goes to workers, so it shows no key
        self.bucket = self.name, where.path.partition("/")[0]
        # Connections do not survive a fork, so a child makes its own.
        setup = sorted(options.items()), self.provider.surroundings()
        self.key = _digest(os.getpid(), where.protocol, setup)

    @property
    def is_anonymous(self) -> bool:
        return self.key in _without_credentials

    def request(self, method: str, /, *arguments: Any, **keywords: Any) -> Any:
        filesystem = self._filesystem()
        if not filesystem.async_impl:
            return getattr(filesystem, method)(*arguments, **keywords)

        from fsspec.asyn import sync

        coroutine = getattr(filesystem, f"_{method}")
        if self.name not in _answered:
            # Left alone, the libraries would retry for minutes.
            with suppress(TimeoutError):
                deadline = {"timeout": _FIRST_PATIENCE_S}
                return sync(filesystem.loop, coroutine, *arguments, **keywords, **deadline)
            # That may just have been a long request. One that is sure to be short tells.
            probe_s = _LOGIN_S if getattr(filesystem, "credential", None) else _PROBE_S
            try:
                sync(filesystem.loop, filesystem._info, self.where.path, timeout=probe_s)
            except Exception as error:
                if diagnose(error)[0] is Fault.TRANSIENT:  # a refusal too is an answer
                    raise
            _answered.add(self.name)
        timeout = _LONGEST_PUT_S if method == "pipe_file" else None
        return sync(filesystem.loop, coroutine, *arguments, **keywords, timeout=timeout)

    def lacks_bucket(self) -> bool:
        if not self.provider.bucket_check or self.bucket in _buckets_found:
            return False
        method, argument, keywords = self.provider.bucket_check(self.bucket[1])
        try:
            self.request(method, argument, **keywords)
        except Exception as error:  # keys may be good for a bucket's objects and no more
            if diagnose(error)[0] in (Fault.NO_FILE, Fault.NO_BUCKET):
                return True
        _buckets_found.add(self.bucket)
        return False

    def _filesystem(self) -> Any:
        key = f"{self.key} {self.is_anonymous}"
        if key not in _filesystems:
            with _opening.setdefault(os.getpid(), threading.Lock()), installed(self.where.protocol):
                if key not in _filesystems:
                    anonymous = {"anon": True} if self.is_anonymous else {}
                    _filesystems[key] = self.provider.open({**anonymous, **self.where.options})
        return _filesystems[key]


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()
