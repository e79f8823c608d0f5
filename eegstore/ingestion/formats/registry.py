"""Which files are recordings, which belong together, and who reads them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from importlib import import_module

from eegstore.errors import InputError
from eegstore.files.location import Entry, Location
from eegstore.ingestion.formats.signals import FileSet, Signals

# Suffix: module and class of the reader, and the suffixes of the files that go with it.
_FORMATS = {
    ".edf": ("edf.Edf", ()),
    ".bdf": ("edf.Edf", ()),
    ".rec": ("edf.Edf", ()),
    ".head": ("epilepsiae.Epilepsiae", (".data",)),
    ".data": ("epilepsiae.Epilepsiae", ()),
    ".vhdr": ("brainvision.BrainVision", (".eeg", ".dat", ".vmrk")),
    ".fif": ("mne_raw.MneFile", ()),
    ".fif.gz": ("mne_raw.MneFile", ()),
    ".set": ("mne_raw.MneFile", (".fdt",)),
    ".lay": ("mne_raw.MneFile", (".dat",)),
    ".eeg": ("mne_raw.MneFile", (".pnt", ".21e", ".log")),
}
# These are named as failures, so that nobody takes part of a cohort for all of it.
_UNREAD = {
    ".e": "Nicolet's .e is another format than EPILEPSIAE's .data and .head, and is not read",
    ".trc": "Micromed files are not read",
    ".erd": "Natus XLTEK files are not read",
    ".nwb": "NWB files are not read",
    ".gdf": "GDF files are not read",
    ".cnt": "CNT files are not read",
    ".tdat": "MEF files are not read",
    ".edf.gz": "a compressed EDF file cannot be read by parts",
}
NAMES = "EDF, BDF, EPILEPSIAE, BrainVision, FIF, EEGLAB, Nihon Kohden or Persyst"


def split_suffix(path: str) -> tuple[str, str]:
    """The path without its suffix, and that in lower case."""
    match = re.search(r"\.[^./]+(\.gz)?$", path, re.IGNORECASE)
    return (path[: match.start()], match[0].lower()) if match else (path, "")


def find_recordings(root: Location, entries: Iterable[Entry]) -> list[FileSet]:
    folders: dict[str, dict[tuple[str, str], Entry]] = defaultdict(dict)
    for entry in entries:
        folders[entry.path.rpartition("/")[0]][split_suffix(entry.path)] = entry
    found = [files for folder in folders.values() for files in _in_folder(root, folder)]
    return sorted(found, key=lambda files: files.main.path)


def open_recording(files: FileSet) -> Signals:
    suffix = split_suffix(files.main.path)[1]
    if suffix in _UNREAD:
        remedy = "Unpack it." if suffix.endswith(".gz") else "Export it as EDF."
        raise InputError(f"{files.location}: {_UNREAD[suffix]}. {remedy}")
    module, _, name = _FORMATS[suffix][0].partition(".")
    signals: Signals = getattr(import_module(f"eegstore.ingestion.formats.{module}"), name)(files)
    return signals


def _in_folder(root: Location, folder: dict[tuple[str, str], Entry]) -> list[FileSet]:
    has_brainvision = any(suffix == ".vhdr" for _, suffix in folder)
    sets, taken = [], set()
    for (stem, suffix), entry in folder.items():
        if suffix not in _FORMATS and suffix not in _UNREAD:
            continue
        wanted = _FORMATS[suffix][1] if suffix in _FORMATS else ()
        companions = [folder[stem, other] for other in wanted if (stem, other) in folder]
        if suffix == ".eeg" and has_brainvision and (stem, ".pnt") not in folder:
            continue
        if suffix.startswith(".fif"):
            companions = _fif_parts(stem, suffix, folder)
        elif suffix in (".vhdr", ".lay") and not any((stem, s) in folder for s in (".eeg", ".dat")):
            companions = [other for (_, kind), other in folder.items() if kind in wanted]
        taken.update(companions)
        sets.append(FileSet(root, entry, tuple(companions)))
    return [files for files in sets if files.main not in taken]


def _fif_parts(stem: str, suffix: str, folder: dict[tuple[str, str], Entry]) -> list[Entry]:
    """FIF files over 2 GB go on in name-1.fif, or in BIDS in name_split-02_eeg.fif."""
    parts: list[Entry] = []
    while True:
        number = len(parts) + 1
        in_bids = stem.replace("_split-01_", f"_split-{number + 1:02}_")
        following = folder.get((in_bids if in_bids != stem else f"{stem}-{number}", suffix))
        if following is None:
            return parts
        parts.append(following)
