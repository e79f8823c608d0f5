"""A path or URL, with the few operations that every object store has."""

# With a dozen small files to a recording, pathlib would take longer than the disk.
# ruff: noqa: PTH102, PTH103, PTH105, PTH108, PTH123

import errno
import os
import re
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar
from urllib.parse import quote, unquote

from eegstore.errors import InputError
from eegstore.files import remote, urls
from eegstore.files.faults import explained
from eegstore.files.providers import provider_of

T = TypeVar("T")
R = TypeVar("R")
Buffer = bytes | bytearray | memoryview
_CONCURRENT_REQUESTS = 16
_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
_DEEPEST_WEB_FOLDER = 16  # a server may follow a link that leads back up


class Entry(NamedTuple):
    """A file found by `Location.walk`."""

    path: str  # below the folder walked, with "/" between its parts
    size: int
    version: str  # changes when the file does: its ETag or time of modification

    @property
    def is_dead_link(self) -> bool:
        return not self.size and not self.version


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
        protocol, path, options = urls.parse_url(text)
        return cls(protocol, path, {**options, **(storage_options or {})})

    def __str__(self) -> str:
        return self.path if self.is_local else urls.printable_url(self.protocol, self.path)

    def __repr__(self) -> str:
        return f"Location({str(self)!r})"

    def __hash__(self) -> int:
        return hash((self.protocol, self.path))

    def __truediv__(self, relative: str) -> Self:
        if relative.startswith("/") or ".." in relative.replace("\\", "/").split("/"):
            raise InputError(f"{relative!r} points outside {self}. Use a name inside that folder.")
        name = quote(relative) if self._is_web else relative
        return type(self)(self.protocol, f"{self.path.rstrip('/')}/{name}", self.options)

    @property
    def is_local(self) -> bool:
        return self.protocol == "file"

    @property
    def _is_web(self) -> bool:
        return urls.KINDS.get(self.protocol) == "http"

    @property
    def name(self) -> str:
        name = self.path.rpartition("/")[2]
        return unquote(name) if self._is_web else name

    @property
    def parent(self) -> Self:
        return replace(self, path=self.path.rpartition("/")[0] or "/")

    def read(self, start: int = 0, stop: int | None = None) -> bytes:
        """Bytes ``[start, stop)``, fewer if the file ends. A negative start counts from the end."""
        if stop is not None and stop <= start:
            return b""
        if not self.is_local:
            if start < 0 and not provider_of(self.protocol).reads_from_the_end:
                start = max(0, remote.call(self, "read", "info")["size"] + start)
            span = {} if (start, stop) == (0, None) else {"start": start, "end": stop}
            try:
                return bytes(remote.call(self, "read", "cat_file", **span))
            except EOFError:
                return b""
        with explained(self, "read"), open(self.path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            position = file.seek(start if start >= 0 else max(0, size + start))
            return file.read(max(0, (size if stop is None else min(stop, size)) - position))

    def read_ranges(self, ranges: Sequence[Sequence[int]]) -> list[bytes]:
        """`read` for each ``(start, stop)``, none of them counted from the end."""
        if not self.is_local:
            return self.each(lambda span: self.read(*span), ranges)
        with explained(self, "read"), open(self.path, "rb") as file:
            return [file.read(stop - file.seek(start)) for start, stop in ranges]

    def write(self, data: Buffer) -> None:
        """Replace the file. A reader sees the old bytes or the new, never a part."""
        if self.is_local:
            self._write_local(data, os.replace)
        else:
            remote.call(self, "write", "pipe_file", bytes(data))

    def fill(self, files: Mapping[str, bytes]) -> None:
        """`write` for files in this folder that nobody reads until a later file vouches for them.

        A new file on disk is then written in place, which takes a third of the time.
        """
        if not self.is_local:
            self.each(lambda name: (self / name).write(files[name]), files)
            return
        with explained(self, "write"):
            for folder in sorted({"", *(name.rpartition("/")[0] for name in files)}):
                _make_folder(f"{self.path}/{folder}")
            for name, data in files.items():
                try:
                    _write_new(f"{self.path}/{name}", data)
                except FileExistsError:
                    (self / name).write(data)

    def create(self, data: Buffer) -> bool:
        """Write the file unless it exists, and say whether this call made it."""
        try:
            if self.is_local:
                self._write_local(data, _link_new)
            else:
                remote.call(self, "write", "pipe_file", bytes(data), mode="create")
        except FileExistsError:
            return False
        return True

    def stat(self) -> Entry | None:
        """The size and version of the file; None for a folder or for nothing at all."""
        if self.is_local:
            path = Path(self.path)
            with explained(self, "read"):
                return _local_entry(self.name, path) if path.is_file() else None
        try:
            details = remote.call(self, "read", "info")
        except FileNotFoundError:
            return None
        return _remote_entry(self.name, details) if details["type"] == "file" else None

    def walk(self) -> list[Entry]:
        """Every file below this folder, sorted; none if it does not exist."""
        if self.is_local:
            with explained(self, "list"):
                return sorted(_walk_local(Path(self.path), "", frozenset()))
        if self._is_web:
            return sorted(self._walk_index_pages())
        prefix = self.path.strip("/") + "/"
        try:
            found = remote.call(self, "list", "find", detail=True)
        except FileNotFoundError:
            return []
        entries = [
            _remote_entry(path.lstrip("/").removeprefix(prefix), found[path])
            for path in found
            if path.lstrip("/").startswith(prefix) and not path.endswith("/")
        ]
        # A console's "create folder" leaves an empty object, which adlfs lists as a file.
        folders = {entry.path.rpartition("/")[0] for entry in entries}
        return sorted(entry for entry in entries if entry.size or entry.path not in folders)

    def children(self) -> list[str]:
        """Names of the files and folders directly in this folder."""
        if not self.is_local:
            return sorted(self._listing())
        try:
            with explained(self, "list"):
                return sorted(child.name for child in Path(self.path).iterdir())
        except FileNotFoundError:
            return []

    def delete(self) -> None:
        """Delete the file, if it is there."""
        try:
            if self.is_local:
                with explained(self, "delete"):
                    Path(self.path).unlink()
            else:
                remote.call(self, "delete", "rm_file")
        except FileNotFoundError:
            return

    def delete_folder(self) -> None:
        if not self.is_local:
            self.each(lambda entry: (self / entry.path).delete(), self.walk())
        elif Path(self.path).is_dir():
            with explained(self, "delete"):
                shutil.rmtree(self.path)

    def each(self, request: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Make one request per item: at once where each has to wait for a network."""
        items = list(items)
        if self.is_local or len(items) < 2:
            return [request(item) for item in items]
        with ThreadPoolExecutor(_CONCURRENT_REQUESTS) as pool:
            return list(pool.map(request, items))

    def _listing(self) -> dict[str, bool]:
        """The name of each child, and whether it is a folder."""
        try:
            found = remote.call(self, "list", "ls", detail=True)
        except FileNotFoundError:
            return {}
        return {
            replace(self, path=child["name"].rstrip("/")).name: child["type"] == "directory"
            for child in found
            if child.get("size") or child["name"].strip("/") != self.path.strip("/")  # its marker
        }

    def _walk_index_pages(self) -> list[Entry]:
        def entry(path: str) -> Entry | None:
            try:
                details = remote.call(self / path, "read", "info")
            except FileNotFoundError:  # a dead link is listed, so that its reader can name it
                return Entry(path, 0, "")
            return _remote_entry(path, details) if details["type"] == "file" else None

        entries: list[Entry] = []
        children = self._listing()
        for _ in range(_DEEPEST_WEB_FOLDER):
            maybe_files = [path for path, is_folder in children.items() if not is_folder]
            files = {found.path: found for found in self.each(entry, maybe_files) if found}
            entries += files.values()
            if not (folders := [path for path in children if path not in files]):
                return entries
            listings = self.each(lambda folder: (self / folder)._listing(), folders)
            children = {
                f"{folder}/{name}": is_folder
                for folder, listing in zip(folders, listings, strict=True)
                for name, is_folder in listing.items()
            }
        raise InputError(f"The folders of {self / folders[0]} nest without end. Name a subfolder.")

    def _write_local(self, data: Buffer, publish: Callable[[str, str], object]) -> None:
        # A disk has no atomic put, so it is made of a hidden file and a rename.
        folder = self.path.rpartition("/")[0]
        partial = f"{folder}/.{os.urandom(16).hex()}.partial"
        with explained(self, "write"):
            try:
                try:
                    _write_new(partial, data)
                except FileNotFoundError:
                    _make_folder(folder)
                    _write_new(partial, data)
                publish(partial, self.path)
            finally:
                with suppress(FileNotFoundError):
                    os.unlink(partial)


Where = str | os.PathLike[str] | Location


def is_draft(name: str) -> bool:
    """Whether this is what a `write` on disk leaves behind if it is killed."""
    return bool(re.fullmatch(r"\.[0-9a-f]{32}\.partial", name))


def _make_folder(path: str) -> None:
    try:
        os.mkdir(path)
    except OSError:
        os.makedirs(path, exist_ok=True)


def _write_new(path: str, data: Buffer) -> None:
    descriptor = os.open(path, _NEW_FILE, 0o666)
    try:
        left = memoryview(data).cast("B")
        while left:
            left = left[os.write(descriptor, left) :]
    finally:
        os.close(descriptor)


def _link_new(partial: str, target: str) -> None:
    try:
        os.link(partial, target)
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL):
            raise
        # exFAT drives and some network shares have no hard links.
        _write_new(target, b"")
        os.replace(partial, target)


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
