"""EEGLAB `.set`. One that is saved as MATLAB 7.3 is HDF5, which MNE would load whole."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.ingestion.annotations import Annotation
from eegstore.ingestion.formats.arrays import Sliceable
from eegstore.ingestion.formats.library import (
    explained,
    library,
    local_paths,
    refuse_outside_data,
)
from eegstore.ingestion.formats.mne_raw import MneFile
from eegstore.ingestion.formats.signals import (
    FileSet,
    RawChannel,
    Signals,
    exact_rate,
    read_exactly,
)

_READER = "pymatreader", "pymatreader.read_mat"
_HDF5_AT, _HDF5 = 512, b"\x89HDF"
_FIELDS = ["EEG", "srate", "trials", "chanlocs", "event"]
_LARGE_FIELDS = ["data", "times", "icaact"]
_KINDS = {"ecg": "ecg", "ekg": "ecg", "eog": "eog", "emg": "emg", "seeg": "eeg", "ecog": "eeg"}


def open_eeglab(files: FileSet) -> Signals:
    end = _HDF5_AT + len(_HDF5)
    if files.main.size < end or read_exactly(files.location, _HDF5_AT, end) != _HDF5:
        return MneFile(files)
    library("pymatreader", "formats", files.location, "a set that is saved as MATLAB 7.3")
    return MneFile(files) if files.companion(".fdt") else _EeglabHdf5(files)


class _EeglabHdf5(Sliceable):
    def __init__(self, files: FileSet) -> None:
        super().__init__(files.location)
        h5py, reader = (library(name, "formats", self.where) for name in ("h5py", "pymatreader"))
        with ExitStack() as stack, explained(self.where, *_READER):
            path = local_paths(files, stack)[0]
            file = stack.enter_context(h5py.File(path, "r"))
            if isinstance(file.get("EEG", file).get("data", getlink=True), h5py.ExternalLink):
                self.refuse("it takes data from another file", "Save it as one file.")
            self._data = file.get("EEG", file)["data"]
            refuse_outside_data(self, self._data)
            if self._data.dtype.kind != "f":  # the letters of a file's name
                self.refuse("its sample file (.fdt) is not beside it", "Copy that file there.")
            fields = reader.read_mat(path, variable_names=_FIELDS, ignore_fields=_LARGE_FIELDS)
            self._read_header(fields.get("EEG", fields))
            self._held = stack.pop_all()

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def read(self, start: int, stop: int) -> NDArray[Any]:
        with explained(self.where, *_READER):
            return np.ascontiguousarray(self._data[start:stop].T, self.dtype)

    def _read_header(self, fields: dict[str, Any]) -> None:
        if self._data.ndim != 2 or fields.get("trials", 1) != 1:
            self.refuse("it is cut into epochs", "Ingest the continuous recording.")
        (n_samples, n_channels), rate = self._data.shape, exact_rate(float(fields["srate"]))
        self.check_shape(n_channels, rate, n_samples)
        self.dtype, self.spans = self._data.dtype.name, [(0, n_samples)]
        places = _records(fields.get("chanlocs"), "labels", "type")
        if len(places) != n_channels:
            self.notes.append("it has no label for each channel, so the channels are numbered")
            places = [(f"ch{row + 1}", None) for row in range(n_channels)]
        self.channels = tuple(
            RawChannel(str(label or ""), "µV", rate, kind=_KINDS.get(str(kind).lower()))
            for label, kind in places
        )
        events = _records(fields.get("event"), "latency", "duration", "type")
        # Latencies count samples from 1. A boundary lies between two, and hides an unknown time.
        joins = [(int(np.ceil(at - 1)), None) for at, _, text in events if text == "boundary"]
        self.split_at(joins, n_samples, rate)
        self.annotate_by_sample(
            Annotation(float((at - 1) / rate), float(n / rate) if n and n > 0 else None, str(text))
            for at, n, text in events
            if at is not None and np.isfinite(at)
        )


def _records(struct: Any, *names: str) -> list[tuple[Any, ...]]:
    """pymatreader gives a list for each field, but a bare value if there is one record."""
    if not isinstance(struct, dict) or names[0] not in struct:
        return []
    if not isinstance(struct[names[0]], list):
        struct = {name: [value] for name, value in struct.items()}
    columns = [struct.get(name) or [None] * len(struct[names[0]]) for name in names]
    rows = zip(*columns, strict=True)
    return [tuple(cell if np.isscalar(cell) else None for cell in row) for row in rows]
