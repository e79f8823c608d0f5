"""List a source once, and read that list by its layout."""

import re
from collections.abc import Callable

from eegstore.errors import InputError, listed
from eegstore.files.location import Location
from eegstore.ingestion.formats import registry as formats
from eegstore.ingestion.layouts import bids, chbmit, epilepsiae, folders, siena, tuh
from eegstore.ingestion.layouts.listing import Listing, Source
from eegstore.ingestion.settings import IngestSettings

_LAYOUTS: dict[str, tuple[Callable[[Source], bool], Callable[[Source], Listing]]] = {
    module.__name__.rpartition(".")[2]: (module.recognises, module.listing)
    for module in (bids, chbmit, siena, tuh, epilepsiae, folders)
}
_HIDDEN = re.compile(r"(^|/)(\.|__MACOSX/|~\$|\$RECYCLE\.BIN/)")


def list_source(root: Location, settings: IngestSettings) -> tuple[Source, str, Listing]:
    """The source's files, the name of their layout, and the recordings by that layout."""
    source = _walked(root, settings)
    name: str = settings.layout
    if name == "auto":
        name = next(name for name, (recognises, _) in _LAYOUTS.items() if recognises(source))
    listing = _LAYOUTS[name][1](source)
    if source.is_one_file:
        listing.recordings = [item for item in listing.recordings if source.wants(item.files)]
        listing.failures = {}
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
    entries = [entry for entry in entries if not _HIDDEN.search(entry.path)]
    recordings = formats.find_recordings(root, entries)
    source = Source(root, {entry.path: entry for entry in entries}, recordings, settings, only)
    if not any(map(source.wants, recordings)):
        raise InputError(
            f"{root / only if only else root} holds no recordings. eegstore reads {formats.NAMES} "
            "files, as SOURCE/<patient>/<recording>.edf or in a corpus's own layout."
        )
    return source
