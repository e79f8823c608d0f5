"""What the readers that go through another library share."""

import io
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from eegstore.errors import InputError, missing_extra
from eegstore.files.location import Location
from eegstore.ingestion.formats.signals import (
    FileSet,
    Signals,
    block_bytes,
    read_ahead,
    read_exactly,
)

_BUFFER_BYTES = 2**18


def library(module: str, extra: str, where: object, what: str = "this format") -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise missing_extra(extra, f"{where}: {what}") from None


@contextmanager
def explained(where: object, name: str, how_to_open: str) -> Iterator[None]:
    """A library's own messages can quote a header, and so a patient's name."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        needs = " It needs a further package." if isinstance(error, ImportError) else ""
        raise InputError(
            f"{where}: {name} cannot read it ({type(error).__name__}).{needs} "
            f"Open it with {how_to_open} to see why, or export it as EDF."
        ) from None


def local_paths(files: FileSet, stack: ExitStack) -> list[Path]:
    """For a library that reads only local files, those at a URL go to a temporary folder."""
    entries = [files.main, *files.companions]
    if files.root.is_local:
        return [Path((files.root / entry.path).path) for entry in entries]
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="eegstore-")))
    above = files.main.path.removesuffix(files.location.name)
    paths = [folder / entry.path.removeprefix(above) for entry in entries]
    for entry, path in zip(entries, paths, strict=True):
        if ".." in path.parts:  # a bucket's key can hold anything
            raise InputError(f"{files.location} has a file with '..' in its path. Rename that.")
        if any(path in other.parents for other in paths[1:2]):
            continue  # the recording is this folder
        source, size = files.root / entry.path, block_bytes(files.root)
        ranges = ((at, min(at + size, entry.size)) for at in range(0, entry.size, size))
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as copy:
            copy.writelines(read_ahead(source, ranges))
    return paths


def by_range(files: FileSet) -> io.BufferedReader:
    """The main file, for a library that takes an open one."""
    return io.BufferedReader(_Ranges(files.location, files.main.size), _BUFFER_BYTES)


class _Ranges(io.RawIOBase):
    def __init__(self, source: Location, size: int) -> None:
        self._source, self._size, self._at = source, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        count = max(0, min(len(buffer), self._size - self._at))
        if count:
            buffer[:count] = read_exactly(self._source, self._at, self._at + count)
        self._at += count
        return count


def refuse_outside_data(signals: Signals, dataset: Any) -> None:
    """An HDF5 file can take a dataset from any other file of the machine."""
    if dataset.external or dataset.is_virtual:
        signals.refuse("it takes data from another file", "Save it as one file.")
