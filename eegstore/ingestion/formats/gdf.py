"""GDF (Schlögl 2006), through MNE-Python: one rate at a time, or it would resample."""

import struct
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.errors import listed
from eegstore.ingestion.formats.library import SeveralRates, explained, library, local_paths
from eegstore.ingestion.formats.mne_raw import MNE, MneRaw
from eegstore.ingestion.formats.signals import FileSet
from eegstore.tables.text import decode_field

_VOLTAGES = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}  # codes of ISO 11073


class Gdf(SeveralRates):
    def __init__(self, files: FileSet) -> None:
        super().__init__(files.location)
        mne = library("mne", "mne", files.location)
        with ExitStack() as stack, explained(self.where, *MNE):
            path = local_paths(files, stack)[0]

            def opened(exclude: list[str]) -> Any:
                return mne.io.read_raw_gdf(path, exclude=exclude, stim_channel=[], verbose="error")

            whole = opened([])
            labels, counts = whole.ch_names, whole._raw_extras[0]["n_samps"].tolist()
            units = _units(path, len(labels))
            if sparse := [label for label, n in zip(labels, counts, strict=True) if not n]:
                self.notes.append(f"{listed(sparse)}: left out, as sampled at no regular rate")
            parts = []
            for count in sorted({*counts} - {0}, reverse=True):
                others = [label for label, n in zip(labels, counts, strict=True) if n != count]
                own = [unit for unit, n in zip(units, counts, strict=True) if n == count]
                parts.append(_GdfChannels(opened(others) if others else whole, self.where, own))
            self.join(parts, stack)


class _GdfChannels(MneRaw):
    """MNE keeps each channel's scale to itself, so it is told to apply none."""

    def __init__(self, raw: Any, where: object, units: list[str]) -> None:
        header = raw._raw_extras[0]
        scales = list(zip(units, header["cal"].tolist(), header["offsets"].tolist(), strict=True))
        for name, neutral in (("cal", 1.0), ("units", 1.0), ("offsets", 0.0)):
            header[name] = np.full(len(units), neutral)
        super().__init__(raw, where)
        stored = np.dtype(header["dtype_np"])
        types = ("int16", "int32", "float32", "float64")
        self.dtype = next(name for name in types if np.can_cast(stored, name))
        self.channels = tuple(
            channel._replace(unit=unit, gain=gain, offset=offset)
            for channel, (unit, gain, offset) in zip(self.channels, scales, strict=True)
        )

    def read(self, start: int, stop: int) -> NDArray[Any]:
        return self._counts(start, stop).astype(self.dtype)


def _units(path: Path, n_channels: int) -> list[str]:
    """MNE takes any unit that it does not know, such as ohms, for volts."""
    with path.open("rb") as file:
        header = file.read(256 * (n_channels + 1))
    at, width = 256 + 96 * n_channels, 8 if header.startswith(b"GDF 1") else 6
    fields = (header[at + n * width : at + (n + 1) * width] for n in range(n_channels))
    texts = [decode_field(field).strip("\0 ") for field in fields]
    if width == 8:
        return texts
    codes = struct.unpack_from(f"<{n_channels}H", header, at + 6 * n_channels)
    return [_VOLTAGES.get(code, text) for code, text in zip(codes, texts, strict=True)]
