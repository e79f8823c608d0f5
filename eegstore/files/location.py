"""A path or URL, with the few operations that every object store has."""

import errno
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from eegstore.errors import InputError
from eegstore.files import remote

T = TypeVar("T")
R = TypeVar("R")
Buffer = bytes | bytearray | memoryview
_CONCURRENT_REQUESTS = 16


class Entry(NamedTuple):
    """A file found by `Location.walk`."""

    path: str  # below the folder walked, with "/" between its parts
    size: int
    version: str  # changes when the file does: its ETag or time of modification


@dataclass(frozen=True, repr=False)
class Location:
    """A file or folder. It can be sent to a worker, and never prints a credential.

    A missing file raises `FileNotFoundError`. Passing faults are retried, and any other
    refusal is an `InputError`.
    """

    protocol: str
    path: str
    options: Mapping[str, Any]

    @classmethod
    def of(cls, where: "Where", storage_options: Mapping[str, Any] | None = None) -> "Location":
        if isinstance(where, Location):
            return where
        if not isinstance(where, str | os.PathLike):
            raise InputError(f"A path or URL is needed, and a {type(where).__name__} was given.")
        text = os.fspath(where).removeprefix("file://")
        if not text:
            raise InputError("A path is empty. Name a folder, a file or a URL.")
        if "://" not in text:
            return cls("file", Path(text).expanduser().resolve().as_posix(), {})
        protocol, path, options = remote.parse_url(text)
        return cls(protocol, path, {**options, **(storage_options or {})})

    def __str__(self) -> str:
        return self.path if self.is_local else remote.printable_url(self.protocol, self.path)

    def __repr__(self) -> str:
        return f"Location({str(self)!r})"

    def __hash__(self) -> int:
        return hash((self.protocol, self.path))

    def __truediv__(self, relative: str) -> Self:
        if relative.startswith("/") or ".." in relative.replace("\\", "/").split("/"):
            raise InputError(f"{relative!r} points outside {self}. Use a name inside that folder.")
        return replace(self, path=f"{self.path.rstrip('/')}/{relative}")

    @property
    def is_local(self) -> bool:
        return self.protocol == "file"

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def parent(self) -> Self:
        return replace(self, path=self.path.rpartition("/")[0] or "/")

    def read(self, start: int = 0, stop: int | None = None) -> bytes:
        """Bytes ``[start, stop)``, fewer if the file ends. A negative start counts from the end."""
        if stop is not None and stop <= start:
            return b""
        if not self.is_local:
            span = {} if (start, stop) == (0, None) else {"start": start, "end": stop}
            try:
                return bytes(self._call(lambda fs: fs.cat_file(self.path, **span)))
            except EOFError:
                return b""
        with remote.explained(self, "read"), Path(self.path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            position = file.seek(start if start >= 0 else max(0, size + start))
            return file.read(max(0, (size if stop is None else min(stop, size)) - position))

    def write(self, data: Buffer) -> None:
        """Replace the file. A reader sees the old bytes or the new, never a part."""
        if self.is_local:
            self._write_local(data, Path.replace)
        else:
            self._call(lambda fs: fs.pipe_file(self.path, bytes(data)), "write")

    def create(self, data: Buffer) -> bool:
        """Write the file unless it exists, and say whether this call made it."""
        try:
            if self.is_local:
                self._write_local(data, _link_new)
            else:
                self._call(lambda fs: fs.pipe_file(self.path, bytes(data), mode="create"), "write")
        except FileExistsError:
            return False
        return True

    def stat(self) -> Entry | None:
        """The size and version of the file; None for a folder or for nothing at all."""
        if self.is_local:
            path = Path(self.path)
            with remote.explained(self, "read"):
                return _local_entry(self.name, path) if path.is_file() else None
        try:
            details = self._call(lambda fs: fs.info(self.path))
        except FileNotFoundError:
            return None
        return _remote_entry(self.name, details) if details["type"] == "file" else None

    def walk(self) -> list[Entry]:
        """Every file below this folder, sorted; none if it does not exist."""
        if self.is_local:
            with remote.explained(self, "list"):
                return sorted(_walk_local(Path(self.path), "", frozenset()))
        prefix = self.path.strip("/") + "/"
        try:
            found = self._call(lambda fs: fs.find(self.path, detail=True), "list")
        except FileNotFoundError:
            return []
        return sorted(
            _remote_entry(path.lstrip("/").removeprefix(prefix), details)
            for path, details in found.items()
            if path.lstrip("/").startswith(prefix) and not path.endswith("/")
        )

    def children(self) -> list[str]:
        """Names of the files and folders directly in this folder."""
        try:
            if self.is_local:
                with remote.explained(self, "list"):
                    return sorted(child.name for child in Path(self.path).iterdir())
            paths = self._call(lambda fs: fs.ls(self.path, detail=False), "list")
        except FileNotFoundError:
            return []
        return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)

    def delete(self) -> None:
        """Delete the file, if it is there."""
        try:
            if self.is_local:
                with remote.explained(self, "delete"):
                    Path(self.path).unlink()
            else:
                self._call(lambda fs: fs.rm_file(self.path), "delete")
        except FileNotFoundError:
            return

    def delete_folder(self) -> None:
        if not self.is_local:
            self.each(lambda entry: (self / entry.path).delete(), self.walk())
        elif Path(self.path).is_dir():
            with remote.explained(self, "delete"):
                shutil.rmtree(self.path)

    def each(self, request: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Make one request per item: at once where each has to wait for a network."""
        items = list(items)
        if self.is_local or len(items) < 2:
            return [request(item) for item in items]
        with ThreadPoolExecutor(_CONCURRENT_REQUESTS) as pool:
            return list(pool.map(request, items))

    def _call(self, request: Callable[[Any], T], verb: str = "read") -> T:
        return remote.call(self, verb, self.protocol, self.options, request)

    def _write_local(self, data: Buffer, publish: Callable[[Path, Path], object]) -> None:
        # A disk has no atomic put, so it is made of a hidden file and a rename.
        target = Path(self.path)
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        with remote.explained(self, "write"):
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                partial.write_bytes(data)
                publish(partial, target)
            finally:
                partial.unlink(missing_ok=True)


Where = str | os.PathLike[str] | Location


def _link_new(partial: Path, target: Path) -> None:
    try:
        target.hardlink_to(partial)
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL):
            raise
        # exFAT drives and some network shares have no hard links.
        target.touch(exist_ok=False)
        partial.replace(target)


def _local_entry(name: str, path: Path) -> Entry:
    status = path.stat()
    return Entry(name, status.st_size, str(status.st_mtime_ns))


def _remote_entry(name: str, details: Mapping[str, Any]) -> Entry:
    keys = ("ETag", "etag", "generation", "LastModified", "mtime", "created")
    version = next((details[key] for key in keys if details.get(key)), "")
    return Entry(name, int(details.get("size") or 0), str(version))


def _walk_local(folder: Path, prefix: str, ancestors: frozenset[Path]) -> list[Entry]:
    # Corpora are often assembled from links, so they are followed; `ancestors` stops a loop.
    if not folder.is_dir() or (real := folder.resolve()) in ancestors:
        return []
    entries = []
    with os.scandir(folder) as children:
        for child in children:
            name = prefix + child.name
            if child.is_dir():
                entries += _walk_local(Path(child.path), f"{name}/", ancestors | {real})
                continue
            try:
                status = child.stat()
                entries.append(Entry(name, status.st_size, str(status.st_mtime_ns)))
            except FileNotFoundError:
                if child.is_symlink():  # a broken link is listed, so that its reader can name it
                    entries.append(Entry(name, 0, ""))
    return entries
