"""List a source once, and read that list by its layout."""

import re
from collections.abc import Callable

from eegstore.errors import InputError, listed
from eegstore.files.location import Location
from eegstore.ingestion.formats import registry as formats
from eegstore.ingestion.layouts import bids, chbmit, epilepsiae, folders, siena, tuh
from eegstore.ingestion.layouts.listing import Listing, Source
from eegstore.ingestion.settings import PATH_FIELDS, IngestSettings

_LAYOUTS: dict[str, tuple[Callable[[Source], bool], Callable[[Source], Listing]]] = {
    module.__name__.rpartition(".")[2]: (module.recognises, module.listing)
    for module in (bids, chbmit, siena, tuh, epilepsiae, folders)
}
_HIDDEN = re.compile(r"(^|/)(\.|__MACOSX/|~\$|\$RECYCLE\.BIN/)")


def list_source(root: Location, settings: IngestSettings) -> tuple[Source, str, Listing]:
    """The source's files, the name of their layout, and the recordings by that layout."""
    source = _walked(root, settings)
    if not source.recordings:
        return source, "tables", Listing([])
    name: str = settings.layout
    if name == "auto":
        name = next(name for name, (recognises, _) in _LAYOUTS.items() if recognises(source))
    listing = _LAYOUTS[name][1](source)
    if source.is_one_file:
        listing.recordings = [item for item in listing.recordings if source.wants(item.files)]
        listing.failures, listing.orphans = {}, []
    if not listing.recordings:
        raise InputError(
            f"{root} holds no recording that is named and placed as the layout {name!r} expects. "
            "Check the path, or choose another --layout."
        )
    placed = {*listing.failures, *(item.files.main.path for item in listing.recordings)}
    wanted = (files.main.path for files in source.recordings if source.wants(files))
    if others := [path for path in wanted if path not in placed]:
        listing.warnings.append(
            f"{listed(others)}: left out, as no EEG of the layout {name!r} (see --layout)"
        )
    return source, name, listing


def _walked(root: Location, settings: IngestSettings) -> Source:
    entries, only = root.walk(), None
    if not entries and root.stat() is not None:  # one file: its companions and labels lie beside it
        root, only = root.parent, root.name
        found = root.each(lambda name: (root / name).stat(), root.children())
        entries = [entry for entry in found if entry]
    if not entries:
        raise InputError(f"{root} does not exist, or is empty. Check the path.")
    hidden = tuple(entry.path for entry in entries if _HIDDEN.search(entry.path))
    entries = [entry for entry in entries if not _HIDDEN.search(entry.path)]
    recordings = formats.find_recordings(root, entries)
    by_path = {entry.path: entry for entry in entries}
    source = Source(root, by_path, recordings, settings, only, hidden)
    others = [path for path in by_path if only in (None, path) and formats.why_not_read(path)]
    may_be_tables = not (only or others) and any(map(source.tables_called, PATH_FIELDS))
    if not any(map(source.wants, recordings)) and not may_be_tables:
        first = f" {others[0]}: {formats.why_not_read(others[0])}" if others else ""
        raise InputError(no_recordings(root / only if only else root) + first)
    return source


def no_recordings(where: Location) -> str:
    return (
        f"{where} holds no recordings. eegstore reads {formats.NAMES} files, as "
        "SOURCE/<patient>/<recording>.edf or in a corpus's own layout."
    )
