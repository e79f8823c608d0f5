"""What a store says of itself as a whole: its format, and its sources."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.store import layout
from eegstore.store.unit import group_metadata


@dataclass(frozen=True)
class StoredSource:
    """What the last ingest of a source found that belongs in no patient's manifest."""

    formerly: tuple[str, ...] = ()  # the keys that it had before it was moved
    caveats: tuple[tuple[str, str], ...] = ()  # patient (or ""), and what could change a result

    @classmethod
    def of(cls, document: Mapping[str, Any]) -> Self:
        return cls(tuple(document["formerly"]), tuple(map(tuple, document["caveats"])))

    def without(self, patients: Collection[str]) -> Self:
        return replace(self, caveats=tuple(c for c in self.caveats if c[0] not in patients))


def write_format(location: Location, *, anew: bool) -> None:
    """Mark a new store, or one of an earlier format that is about to get keys of this one."""
    target = location / layout.ROOT_METADATA
    (target.create if anew else target.write)(
        group_metadata({"eegstore_format": layout.FORMAT_VERSION})
    )


def format_of(location: Location) -> int:
    """0 if no store is there. One that this version cannot read is refused."""
    if location.is_local and location.stat() is not None:
        raise InputError(f"{location} is a file, but a store is a folder. Check the path.")
    try:
        version = int(
            json.loads((location / layout.ROOT_METADATA).read())["attributes"]["eegstore_format"]
        )
    except FileNotFoundError:
        return 0
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
        raise InputError(
            f"{location / layout.ROOT_METADATA} is not that of an eegstore store, or is damaged. "
            "Check the path; docs/store.md gives the file's content."
        ) from None
    if version > layout.FORMAT_VERSION:
        raise InputError(
            f"{location} has store format {version}, and this eegstore reads up to format "
            f"{layout.FORMAT_VERSION}. Upgrade eegstore."
        )
    return version
