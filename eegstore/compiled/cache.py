"""Machine code on disk: a file for each kernel, argument types and processor.

Numba's own cache does not notice a change to a helper in another file, cannot read from a folder
that it cannot write to, and keeps an index that the nodes of a cluster would overwrite.
"""

import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from eegstore.compiled import processor
from eegstore.compiled.notices import log
from eegstore.compiled.sources import PACKAGE, sources_digest

_LONGEST_WAIT_S = 60  # for another process, which may have been suspended
_DIGEST_BYTES = 32
REMEDY = "Set NUMBA_CACHE_DIR to a folder that you can write to, with 20 MB free."
unkept: set[str] = set()  # the kernels of this process that could not be saved


def folders() -> list[Path]:
    """Code is looked for in all of these, and kept in the first that takes it."""
    chosen = [Path(numba.config.CACHE_DIR) / "eegstore"] if numba.config.CACHE_DIR else []
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    users = [Path(home) / "eegstore"] if not chosen and Path(home).is_absolute() else []
    return [*chosen, PACKAGE / "__pycache__", *users]


def writable_folder() -> Path | None:
    for folder in folders()[: 1 if numba.config.CACHE_DIR else None]:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


class CodeCache:
    """One kernel's files, with the methods that Numba's dispatcher calls."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._source = Path(function.__code__.co_filename)
        self.turn = ExitStack()  # holds off other processes from a miss until it is closed

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # finished code needs no more of the compiler, which loads slowly
        if (found := self._read(signature, context)) is not None:
            return found
        context.refresh()
        log.info("Compiling for this processor. It takes some seconds, the first time only.")
        if folder := writable_folder():
            name = self._file_name(signature, processor.target())
            self.turn.enter_context(_alone(folder / f"{name}.lock"))
        return self._read(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which hold in this process only
            return
        if (folder := writable_folder()) is None:
            self._cannot_keep(folders()[0], "it cannot be written to")
            return
        code, draft = dumps(result._reduce()), folder / f"{uuid.uuid4().hex}.part"
        try:
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(folder / self._file_name(signature, processor.target()))
        except OSError as error:
            self._cannot_keep(folder, error.strerror or str(error))
            with suppress(OSError):
                draft.unlink()

    def _cannot_keep(self, folder: Path, cause: str) -> None:
        unkept.add(self._name)
        message = "Compiled code cannot be kept in %s (%s), so every run compiles it again. %s"
        log.warning(message, folder, cause, REMEDY)

    def _read(self, signature: Any, context: Any) -> Any:
        for target in processor.usable_targets():
            name = self._file_name(signature, target)
            for folder in folders():
                try:
                    content = (folder / name).read_bytes()
                except OSError:
                    continue
                digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
                if digest == hashlib.sha256(code).digest():
                    return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def _file_name(self, signature: Any, target: processor.Target) -> str:
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        lanes = processor.vector_bytes()
        key = repr((sources_digest(self._source), versions, target, lanes, str(signature)))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.code"


@contextmanager
def _alone(lock: Path) -> Iterator[None]:
    """Let one of the processes that share a folder compile, where the file system has locks."""
    with ExitStack() as stack:
        with suppress(OSError, ImportError):
            import fcntl

            file = stack.enter_context(lock.open("a"))
            stack.callback(_remove, lock)
            deadline = time.monotonic() + _LONGEST_WAIT_S
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.05)
        yield


def _remove(file: Path) -> None:
    with suppress(OSError):
        file.unlink()
