"""Neurodata Without Borders (Rübel et al. 2022): an `ElectricalSeries`, through h5py."""

from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.ingestion.annotations import Annotation
from eegstore.ingestion.formats.arrays import Sliceable, lossless_type
from eegstore.ingestion.formats.library import by_range, explained, library, refuse_outside_data
from eegstore.ingestion.formats.signals import FileSet, RawChannel, exact_rate
from eegstore.tables import limits
from eegstore.tables.text import decode_field

_H5PY = "h5py", "pynwb.NWBHDF5IO"
_LABEL_COLUMNS = ("label", "channel_name", "name", "electrode_name", "channel")
_STAMPS_AT_ONCE = 2**20
_JITTER = 0.5  # of the time between samples


class Nwb(Sliceable):
    def __init__(self, files: FileSet) -> None:
        super().__init__(files.location)
        h5py = library("h5py", "formats", files.location, "NWB")
        with ExitStack() as stack, explained(self.where, *_H5PY):
            self._file = stack.enter_context(h5py.File(by_range(files), "r"))
            self._read_header(self._series())
            self._held = stack.pop_all()

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def read(self, start: int, stop: int) -> NDArray[Any]:
        with explained(self.where, *_H5PY):
            frames = self._data[start:stop].reshape(stop - start, -1)
        return np.ascontiguousarray(frames.T, self.dtype)

    def _of_type(self, place: str, kind: str) -> list[Any]:
        found: list[Any] = []

        def visit(_: str, item: Any) -> None:
            if _text(item.attrs.get("neurodata_type", "")) == kind:
                found.append(item)

        if place in self._file:
            self._file[place].visititems(visit)
        return found

    def _values(self, dataset: Any) -> Any:
        refuse_outside_data(self, dataset)
        limits.check_size(f"A table in {self.where}", dataset.nbytes, limits.ANNOTATION_BYTES)
        return dataset[()]

    def _series(self) -> Any:
        """The acquired series with the most channels, or failing that a processed one."""
        kind = "ElectricalSeries"
        found = self._of_type("acquisition", kind) or self._of_type("processing", kind)
        if not found:
            self.refuse("it holds no ElectricalSeries", "Pass its samples to ingest_array.")
        main = max(found, key=lambda series: len(series["electrodes"]))
        used = {*self._values(main["electrodes"]).tolist()}
        if any(used & {*self._values(s["electrodes"]).tolist()} for s in found if s is not main):
            remedy = "Save each in a file of its own, or pass them to ingest_array."
            self.refuse("it has several ElectricalSeries of the same electrodes", remedy)
        if len(found) > 1:
            self.notes.append(f"{len(found) - 1} ElectricalSeries of other electrodes are left out")
        return main

    def _read_header(self, series: Any) -> None:
        self._data = data = series["data"]
        refuse_outside_data(self, data)
        rows = self._values(series["electrodes"])
        if data.dtype.kind not in "iuf" or (*data.shape, 1)[1] != len(rows) or data.ndim > 2:
            self.refuse("its samples are not a table of time by electrode", "Export it as EDF.")
        self.dtype = lossless_type(data.dtype)
        pauses: list[tuple[int, Fraction]] = []
        if "timestamps" in series:
            first_s, rate, pauses = self._from_stamps(series["timestamps"])
        else:
            first_s = float(self._values(series["starting_time"]))
            rate = _rate(series["starting_time"].attrs["rate"])
        self.check_shape(len(rows), rate, len(data))
        self.spans = [(0, len(data))]
        self.split_at(pauses, len(data), rate)
        gains = np.full(len(rows), float(str(data.attrs.get("conversion", 1))))
        if "channel_conversion" in series:
            gains *= self._values(series["channel_conversion"])
        unit, offset = _text(data.attrs.get("unit", "volts")), float(data.attrs.get("offset", 0))
        self.channels = tuple(
            RawChannel(label, unit, rate, float(gain), offset)
            for label, gain in zip(self._labels(series, rows), gains, strict=True)
        )
        zero = self._file.get("timestamps_reference_time") or self._file["session_start_time"]
        began = datetime.fromisoformat(_text(self._values(zero))).replace(tzinfo=None)
        self.start, self.start_is_placeholder = (
            began + timedelta(seconds=first_s),
            began.year < 1971,
        )
        self.annotations = [a._replace(offset_s=a.offset_s - first_s) for a in self._events()]

    def _labels(self, series: Any, rows: NDArray[Any]) -> list[str]:
        table = self._file[series["electrodes"].attrs["table"]]
        if column := next((name for name in _LABEL_COLUMNS if name in table), None):
            return [_text(label) for label in self._values(table[column])[rows]]
        self.notes.append("its table of electrodes has no labels, so the channels are numbered")
        return [f"ch{row + 1}" for row in rows]

    def _from_stamps(self, stamps: Any) -> tuple[float, Fraction, list[tuple[int, Fraction]]]:
        """The first time, the rate, and the pauses."""
        refuse_outside_data(self, stamps)
        first = stamps[:_STAMPS_AT_ONCE]
        steps = np.diff(first)
        usual = steps[np.abs(steps - np.median(steps)) < _JITTER * np.median(steps)]
        if len(stamps) != len(self._data) or 2 * len(usual) <= len(steps):
            self.refuse("its time stamps keep to no rate", "Pass its samples to ingest_array.")
        rate = _rate(1 / usual.mean())
        pauses: list[tuple[int, Fraction]] = []
        for at in range(0, len(stamps), _STAMPS_AT_ONCE):
            times = stamps[at : at + _STAMPS_AT_ONCE + 1]
            late = np.diff(times) * float(rate) - 1
            if not (late > -_JITTER).all() or len(pauses) > limits.SEGMENTS:
                self.refuse("its time stamps go backwards, or keep to no rate")
            for index in np.flatnonzero(late > _JITTER).tolist():
                offset_s = Fraction(round((times[index + 1] - first[0]) * 1e6), 10**6)
                pauses.append((at + index + 1, offset_s))
        return float(first[0]), rate, pauses

    def _events(self) -> Iterator[Annotation]:
        """An interval is known by its table's name, its tags and its other texts."""
        for table in self._of_type("intervals", "TimeIntervals"):
            starts, stops = (self._values(table[name]) for name in ("start_time", "stop_time"))
            name = table.name.rpartition("/")[2]
            texts = [[] if name in ("epochs", "trials") else [name] for _ in starts]
            for column, cells in table.items():
                if getattr(cells, "ndim", 0) == 1 and cells.dtype.kind in "OS":
                    index = table.get(f"{column}_index")
                    ends = range(1, len(starts) + 1) if index is None else self._values(index)
                    for own, part in zip(texts, np.split(self._values(cells), ends), strict=False):
                        own.extend(_text(cell) for cell in part if isinstance(cell, bytes | str))
            for start, stop, own in zip(starts, stops, texts, strict=True):
                duration_s = float(stop - start) if stop > start else None
                yield from (Annotation(float(start), duration_s, text) for text in own)
        for place in ("acquisition", "processing"):
            for series in self._of_type(place, "AnnotationSeries"):
                times, texts = (self._values(series[name]) for name in ("timestamps", "data"))
                for time, text in zip(times, texts, strict=True):
                    yield Annotation(float(time), None, _text(text))


def _rate(hertz: Any) -> Fraction:
    """Single precision, or a mean of steps, only comes near the rate that was meant."""
    return exact_rate(float(f"{hertz:.7g}"))


def _text(value: Any) -> str:
    return decode_field(value) if isinstance(value, bytes) else str(value)
