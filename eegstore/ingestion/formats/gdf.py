"""GDF (Schlögl 2006). MNE-Python reads the header and the events.

The samples are read here, because MNE would resample all channels to one rate.
"""

import struct
from collections.abc import Iterator
from contextlib import ExitStack
from fractions import Fraction
from typing import Any

import numpy as np

from eegstore.cohort.recording import Segment
from eegstore.errors import listed
from eegstore.ingestion.annotations import Annotation
from eegstore.ingestion.formats.arrays import lossless_type
from eegstore.ingestion.formats.library import explained, library, local_paths
from eegstore.ingestion.formats.mne_raw import MNE
from eegstore.ingestion.formats.signals import (
    OPENING_SAMPLES,
    PROBE_BYTES,
    Block,
    FileSet,
    RawChannel,
    Rows,
    Signals,
    block_bytes,
    exact_rate,
    read_ahead,
    read_exactly,
)
from eegstore.tables import limits
from eegstore.tables.text import decode_field

_VOLTAGES = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}  # codes of ISO 11073


class Gdf(Signals):
    def __init__(self, files: FileSet) -> None:
        super().__init__(files.location)
        self._source, mne = files.location, library("mne", "formats", files.location)
        with ExitStack() as stack, explained(self.where, *MNE):
            raw = mne.io.read_raw_gdf(
                local_paths(files, stack)[0], stim_channel=[], verbose="error"
            )
            self._read_header(raw.ch_names, raw._raw_extras[0], raw.info["sfreq"], files.main.size)
        self.start = raw.info["meas_date"] and raw.info["meas_date"].replace(tzinfo=None)
        self.annotations = [
            Annotation(
                float(event["onset"]), float(event["duration"]) or None, event["description"]
            )
            for event in raw.annotations
        ]

    def blocks(self, rows: Rows) -> Iterator[Block]:
        step = max(1, block_bytes(self._source) // self._record_bytes) * self._record_bytes
        ranges = ((at, min(at + step, self._end)) for at in range(self._begin, self._end, step))
        for data in read_ahead(self._source, ranges):
            records = np.frombuffer(data, self._stored).reshape(len(data) // self._record_bytes, -1)
            yield [
                np.array([records[:, self._places[row]].ravel() for row in group], self.dtype)
                for group in rows
            ]

    def probes(self) -> list[bytes]:
        length = min(PROBE_BYTES, self._end - self._begin)
        starts = (self._begin + (self._end - self._begin - length) * n // 2 for n in range(3))
        parts = [read_exactly(self._source, at, at + length) for at in starts]
        return [parts[0][: OPENING_SAMPLES * self._stored.itemsize], *parts]

    def _read_header(self, labels: list[str], header: Any, highest_hz: float, size: int) -> None:
        counts, units = header["n_samps"].tolist(), self._units(len(labels))
        self.check_shape(len(labels), exact_rate(highest_hz), max(counts))
        record_s: Fraction = max(counts) / exact_rate(highest_hz)
        self._stored = np.dtype(header["dtype_np"])
        self.dtype, self._record_bytes = (
            lossless_type(self._stored),
            sum(counts) * self._stored.itemsize,
        )
        limits.check_size(f"A record of {self.where}", self._record_bytes, limits.RECORD_BYTES)
        self._begin, n_records = int(header["data_offset"]), int(header["n_records"])
        self._end = self._begin + n_records * self._record_bytes
        if self._end > size:  # the events come last
            self.refuse("it is cut short, and has lost its events")
        self.check_shape(len(labels), exact_rate(highest_hz), n_records * max(counts))
        self.set_segments([Segment(Fraction(0), n_records * record_s)])
        if sparse := [label for label, count in zip(labels, counts, strict=True) if not count]:
            self.notes.append(f"{listed(sparse)}: left out, as sampled at no regular rate")
        regular, gains, offsets = np.flatnonzero(counts).tolist(), header["cal"], header["offsets"]
        self._places = [slice(sum(counts[:n]), sum(counts[: n + 1])) for n in regular]
        self.channels = tuple(
            RawChannel(
                labels[n], units[n], counts[n] / record_s, float(gains[n]), float(offsets[n])
            )
            for n in regular
        )

    def _units(self, n_channels: int) -> list[str]:
        """MNE takes any unit that it does not know, such as ohms, for volts."""
        header = read_exactly(self._source, 0, 256 * (n_channels + 1))
        at, width = 256 + 96 * n_channels, 8 if header.startswith(b"GDF 1") else 6
        fields = (header[at + n * width : at + (n + 1) * width] for n in range(n_channels))
        texts = [decode_field(field).strip("\0 ") for field in fields]
        if width == 8:
            return texts
        codes = struct.unpack_from(f"<{n_channels}H", header, at + 6 * n_channels)
        return [_VOLTAGES.get(code, text) for code, text in zip(codes, texts, strict=True)]
