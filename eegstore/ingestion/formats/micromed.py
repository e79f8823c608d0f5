"""Micromed `.TRC`, through neo."""

from contextlib import ExitStack
from datetime import timedelta
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.ingestion.annotations import Annotation
from eegstore.ingestion.formats.arrays import Sliceable
from eegstore.ingestion.formats.library import explained, library, local_paths
from eegstore.ingestion.formats.signals import FileSet, RawChannel, exact_rate

_NEO = "neo", "neo.rawio.MicromedRawIO"
_UNITS = {"1": "V", "percent": "%", "dimensionless": "boolean"}  # neo's names for them
_NOTES = 1  # among neo's channels of events
_MOST_SEGMENTS = 100  # neo reads no further


class Micromed(Sliceable):
    def __init__(self, files: FileSet) -> None:
        super().__init__(files.location)
        rawio = library("neo.rawio.micromedrawio", "formats", files.location)
        with ExitStack() as stack, explained(self.where, *_NEO):
            self._file = rawio.MicromedRawIO(str(local_paths(files, stack)[0]))
            self._file.parse_header()
            self._read_header()
            self._copies = stack.pop_all()

    def __exit__(self, *_: object) -> None:
        self._copies.close()

    def read(self, start: int, stop: int) -> NDArray[Any]:
        index, first = next((n, a) for n, (a, b) in self._parts if a <= start < b)
        with explained(self.where, *_NEO):
            frames = self._file.get_analogsignal_chunk(0, index, start - first, stop - first, 0)
        return np.ascontiguousarray(frames.T, self.dtype)

    def _read_header(self) -> None:
        file, channels = self._file, self._file.header["signal_channels"]
        rate, indices = exact_rate(file.get_signal_sampling_rate(0)), range(file.segment_count(0))
        lengths = [int(file.get_signal_size(0, index, 0)) for index in indices]
        self.check_shape(len(channels), rate, sum(lengths))
        if len(lengths) >= _MOST_SEGMENTS or min(lengths) < 0:
            self.refuse("it has too many parts, or is cut short", "Export it as EDF.")
        about = file.raw_annotations["blocks"][0]
        grounds = about["segments"][0]["signals"][0]["__array_annotations__"]["ground"]
        self.channels = tuple(
            RawChannel(
                "-".join(filter(None, (str(channel["name"]).strip(), str(ground).strip()))),
                _UNITS.get(str(channel["units"]), str(channel["units"])),
                rate,
                float(channel["gain"]),
                float(channel["offset"]),
            )
            for channel, ground in zip(channels, grounds, strict=True)
        )
        self.dtype = "int32" if np.dtype(channels["dtype"][0]).itemsize < 4 else "float64"
        self._parts = list(enumerate(pairwise([0, *accumulate(lengths)])))
        self.spans = [(first, stop) for _, (first, stop) in self._parts if stop > first]
        # A file that was cut down keeps the start of the whole, and says where each part lay.
        lay_s = [Fraction(round(file.segment_t_start(0, index) * rate)) / rate for index in indices]
        self.start = about["rec_datetime"] + timedelta(seconds=float(lay_s[0]))
        pauses = [(span[0], lay_s[index] - lay_s[0]) for index, span in self._parts]
        self.split_at(pauses, sum(lengths), rate)
        for index in indices:
            samples, _, texts = file.get_event_timestamps(0, index, _NOTES)
            self.annotate_by_sample(
                Annotation(float(int(sample) / rate - lay_s[0]), None, str(text).split("\0")[0])
                for sample, text in zip(samples, texts, strict=True)
            )
