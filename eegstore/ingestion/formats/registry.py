"""Which files are recordings, which belong together, and who reads them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from importlib import import_module
from typing import NamedTuple

from eegstore.errors import InputError
from eegstore.files.location import Entry, Location
from eegstore.ingestion.formats.signals import FileSet, Signals


class _Format(NamedTuple):
    reader: str  # its module, and the class or function that opens a `FileSet`
    companions: tuple[str, ...] = ()  # the suffixes of the files that go with it
    version: int = 1  # raise it when files that are stored already should be looked at again


_EDF = _Format("edf_skips.EdfWithoutSkips")
_FORMATS = {
    **dict.fromkeys((".edf", ".bdf", ".rec"), _EDF),
    ".head": _Format("epilepsiae.Epilepsiae", (".data",)),
    ".data": _Format("epilepsiae.Epilepsiae"),
    ".vhdr": _Format("brainvision.BrainVision", (".eeg", ".dat", ".vmrk")),
    ".eeg": _Format("nihon_kohden.NihonKohden", (".pnt", ".21e", ".log"), 2),
    ".lay": _Format("persyst.Persyst", (".dat",)),
    ".fif": _Format("mne_raw.MneFile"),
    ".fif.gz": _Format("mne_raw.MneFile"),
    ".set": _Format("eeglab.open_eeglab", (".fdt",)),
    ".gdf": _Format("gdf.Gdf"),
    ".trc": _Format("micromed.Micromed"),
    ".nwb": _Format("nwb.Nwb"),
    ".mefd": _Format("mef3.Mef3"),
    ".xml": _Format("hypnogram_xml.HypnogramXml"),
}
_BY_BYTE_RANGE = (".head", ".data", ".vhdr", ".eeg", ".lay")  # beside EDF
_EXPORT = "Export it as EDF, or pass its samples to eegstore.ingest_array."
_UNPACK = "Unpack it."
# These are named as failures, so that nobody takes part of a cohort for all of it.
_UNREAD = {
    ".e": "Nicolet's .e is another format than EPILEPSIAE's .data and .head, and is not read. "
    + _EXPORT,
    ".erd": f"Natus XLTEK files are not read. {_EXPORT}",
    ".cnt": f"Neuroscan and ANT files are not read. {_EXPORT}",
    ".mef": f"MEF 2 files are not read. {_EXPORT}",
    ".ezdata": f"Cadwell files are not read. {_EXPORT}",
    ".tdat": "it is part of a MEF3 session. Ingest the folder that holds the .mefd folder.",
    **dict.fromkeys(
        (".edf.gz", ".bdf.gz"), f"a compressed EDF file cannot be read by parts. {_UNPACK}"
    ),
}
# These may hold EEG or anything else.
_POSSIBLE = {
    **dict.fromkeys(
        (".zip", ".7z", ".rar", ".tar", ".tar.gz", ".tgz", ".bz2", ".xz"),
        f"an archive is not read. {_UNPACK}",
    ),
    **dict.fromkeys(
        (".eeg", ".fdt", ".21e", ".pnt"),
        "it belongs to a recording whose other files are missing. Put them beside it.",
    ),
    **{
        suffix: f"{name} files are not read. {_EXPORT}"
        for name, suffixes in {
            "MATLAB": ".mat",
            "NumPy": ".npy .npz",
            "HDF5": ".h5 .hdf5",
            "Neuralynx": ".ncs",
            "Blackrock": ".ns2 .ns3 .ns4 .ns5 .ns6",
            "Spike2": ".smr .smrx",
            "XDF": ".xdf",
            "Curry": ".cdt",
            "Stellate": ".sig",
            "WFDB": ".hea",
        }.items()
        for suffix in suffixes.split()
    },
}
NAMES = (
    "EDF, BDF, EPILEPSIAE, BrainVision, Nihon Kohden, Persyst, Micromed, MEF3, NWB, GDF, FIF or "
    "EEGLAB"
)
_UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".download")
_IN_A_SESSION = re.compile(r"(.*?\.mefd)/.*")
_HYPNOGRAM = re.compile(r"(.*?)(-nsrr|-profusion|\.edf|\.bdf|)\.xml", re.IGNORECASE)


def split_suffix(path: str) -> tuple[str, str]:
    """The path without its suffix, and that in lower case."""
    match = re.search(r"\.[^./]+(\.gz)?$", path, re.IGNORECASE)
    return (path[: match.start()], match[0].lower()) if match else (path, "")


def find_recordings(root: Location, entries: Iterable[Entry]) -> list[FileSet]:
    folders: dict[str, dict[tuple[str, str], Entry]] = defaultdict(dict)
    sessions: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        if session := _IN_A_SESSION.fullmatch(entry.path):
            sessions[session[1]].append(entry)
        else:
            folders[entry.path.rpartition("/")[0]][split_suffix(entry.path)] = entry
    found = [files for folder in folders.values() for files in _in_folder(root, folder)]
    found += (FileSet(root, Entry(path, 0, ""), (*sorted(own),)) for path, own in sessions.items())
    return sorted(found, key=lambda files: files.main.path)


def open_recording(files: FileSet) -> Signals:
    suffix = split_suffix(files.main.path)[1]
    if suffix in _UNREAD:
        raise InputError(f"{files.location}: {_UNREAD[suffix]}")
    module, _, name = _FORMATS[suffix].reader.partition(".")
    signals: Signals = getattr(import_module(f"eegstore.ingestion.formats.{module}"), name)(files)
    return signals


def is_divisible(files: FileSet) -> bool:
    """Whether its reader opens it by the header alone, and keeps to `Signals.selected_s`."""
    suffix = split_suffix(files.main.path)[1]
    if _FORMATS.get(suffix) is not _EDF:
        return suffix in _BY_BYTE_RANGE
    from eegstore.ingestion.formats.edf import Edf
    from eegstore.ingestion.formats.edf_skips import may_have_skips

    return not may_have_skips(Edf(files))


def reader_version(files: FileSet) -> int:
    return _FORMATS.get(split_suffix(files.main.path)[1], _EDF).version


def why_not_read(path: str) -> str | None:
    """For a file that could hold EEG in a format that is not read: what it is, and the way in."""
    stem, suffix = split_suffix(path)
    if suffix in _UNFINISHED and split_suffix(stem)[1] in (*_FORMATS, *_UNREAD, *_POSSIBLE):
        return "it was not copied to its end. Fetch it again."
    if ".mff/" in path.lower():
        return f"EGI's MFF folders are not read. {_EXPORT}"
    return _UNREAD.get(suffix) or _POSSIBLE.get(suffix)


def _in_folder(root: Location, folder: dict[tuple[str, str], Entry]) -> list[FileSet]:
    has_brainvision = any(suffix == ".vhdr" for _, suffix in folder)
    sets, taken = [], set()
    for (stem, suffix), entry in folder.items():
        if suffix not in _FORMATS and suffix not in _UNREAD:
            continue
        wanted = _FORMATS[suffix].companions if suffix in _FORMATS else ()
        companions = [folder[stem, other] for other in wanted if (stem, other) in folder]
        if suffix == ".eeg" and has_brainvision and (stem, ".pnt") not in folder:
            continue
        if suffix == ".eeg" and any(kind == ".erd" for _, kind in folder):
            continue  # Natus has one too
        if suffix == ".xml" and not _is_hypnogram(entry.path, folder):
            continue
        if suffix.startswith(".fif"):
            companions = _fif_parts(stem, suffix, folder)
        elif suffix in (".vhdr", ".lay") and not any((stem, s) in folder for s in (".eeg", ".dat")):
            companions = [other for (_, kind), other in folder.items() if kind in wanted]
        taken.update(companions)
        sets.append(FileSet(root, entry, tuple(companions)))
    return [files for files in sets if files.main not in taken]


def _is_hypnogram(path: str, folder: dict[tuple[str, str], Entry]) -> bool:
    """By its name alone: that of an EDF file beside it, or with the ending that NSRR gives."""
    match = _HYPNOGRAM.fullmatch(path)
    return bool(match and (match[2] or any((match[1], end) in folder for end in (".edf", ".bdf"))))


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
