"""EDF, EDF+C, EDF+D and BDF, as raw integers by byte range."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.recording import Segment
from eegstore.ingestion.annotations import Annotation
from eegstore.ingestion.formats import edf_annotations, edf_header
from eegstore.ingestion.formats.edf_header import BYTES_PER_SIGNAL, FIXED_BYTES
from eegstore.ingestion.formats.signals import (
    PROBE_BYTES,
    Block,
    FileSet,
    RawChannel,
    Rows,
    Signals,
    block_bytes,
    read_ahead,
    read_exactly,
)
from eegstore.tables import limits

_FIRST_READ = 2**16  # mostly the whole header and the first record
_STAMP_JITTER_S = 0.0015  # stamps are often rounded to milliseconds
_MOST_GAPS_IF_CONTINUOUS = 0.25  # of the records; more are a writer's fault and not gaps


@dataclass
class _Findings:
    annotations: list[Annotation] = field(default_factory=list)
    n_text_bytes: int = 0
    stamps: list[NDArray[np.float64]] = field(default_factory=list)  # only of a selected stretch


class Edf(Signals):
    def __init__(self, files: FileSet) -> None:
        super().__init__(files.location)
        self._source, size = files.location, files.main.size
        if size < FIXED_BYTES + BYTES_PER_SIGNAL:
            what = "it is too short for an EDF header" if size else "it is empty"
            self.refuse(f"{what}, or is a link or pointer to a file not fetched", "Fetch it again.")
        self._found = _Findings()
        self._first_bytes = read_exactly(self._source, 0, min(size, _FIRST_READ))
        self._header = header = edf_header.parse_fixed(self._first_bytes)
        if header.sample_bytes is None:
            self.refuse("it does not begin as an EDF or BDF file does")
        self.check_shape(header.n_signals or 0, Fraction(1))
        self._width = header.sample_bytes
        self._data_at = FIXED_BYTES + BYTES_PER_SIGNAL * (header.n_signals or 0)
        if size < self._data_at:
            self.refuse("it ends inside its header")
        self._lay_out(edf_header.parse_signals(self.signal_headers))
        if header.declared_bytes not in (None, self._data_at):
            self._settle_header_length(header.declared_bytes or 0, size)
        self._n_records = self._count_records(size - self._data_at)
        self.dtype = "int16" if self._width == 2 else "int32"
        self._origin_s = 0.0 if math.isnan(first_s := self._stamp(0)) else first_s
        self._set_start()
        if self.channels:
            self.set_segments([Segment(Fraction(0), self._n_records * self._record_s)])

    def blocks(self, rows: Rows) -> Iterator[Block]:
        # A selected stretch may begin and end inside a record.
        counts, record = [self._places[group[0]][1] for group in rows], self._records().start
        wanted = [self.selected(n / self._record_s, n * self._n_records) for n in counts]
        for data in self._scanned(self._record_blocks()):
            firsts = [record * n for n in counts]
            yield [
                self._samples(data, group)[:, max(0, own.start - first) : own.stop - first]
                for group, first, own in zip(rows, firsts, wanted, strict=True)
            ]
            record += len(data) // self._record_bytes

    def scan(self) -> None:
        if self._annotation_spans:
            for _ in self._scanned(
                self._mapped() if self._source.is_local else self._record_blocks()
            ):
                pass

    def findings(self) -> _Findings:
        return self._found

    def combine(self, findings: Sequence[_Findings]) -> None:
        self.annotations = [annotation for found in findings for annotation in found.annotations]
        self._check_text(sum(found.n_text_bytes for found in findings))
        if self._annotation_spans:
            gaps = _Gaps(self._record_s, self.channels)
            for stamps in (stamps for found in findings for stamps in found.stamps):
                gaps.add(stamps)
            self._place(gaps)

    def probes(self) -> list[bytes]:
        count = min(self._n_records, max(1, PROBE_BYTES // self._record_bytes))
        size = min(count * self._record_bytes, PROBE_BYTES)
        is_sample = np.ones(min(self._record_bytes, size), bool)
        for span in self._annotation_spans if self.channels else ():
            is_sample[span] = False
        last = self._n_records - count
        starts = (self._data_at + record * self._record_bytes for record in (0, last // 2, last))
        pieces = (np.frombuffer(self._read(start, start + size), np.uint8) for start in starts)
        records = [piece.reshape(count, -1)[:, is_sample] for piece in pieces]
        return [part.tobytes() for part in (records[0][0], *records)]

    @property
    def signal_headers(self) -> bytes:
        return self._read(FIXED_BYTES, self._data_at)

    def _read(self, start: int, stop: int) -> bytes:
        if stop <= len(self._first_bytes):
            return self._first_bytes[start:stop]
        return read_exactly(self._source, start, stop)

    def _lay_out(self, signals: tuple[edf_header.SignalHeader, ...]) -> None:
        """Find where in a record each signal lies."""
        self._record_s = self._header.record_s or Fraction(0)
        self._annotation_spans: list[slice] = []
        self._places: list[tuple[int, int]] = []  # for each channel: first byte, and samples
        channels, position = [], 0
        for signal in signals:
            if signal.per_record is None or signal.per_record < 0:
                self.refuse("a signal's number of samples per record is not a count")
            begin, position = position, position + signal.per_record * self._width
            if signal.per_record and signal.holds_annotations:
                self._annotation_spans.append(slice(begin, position))
            elif signal.per_record:
                if self._record_s <= 0:
                    self.refuse("the length of its records is not a positive number")
                rate = signal.per_record / self._record_s
                self.check_shape(1, rate)
                self._places.append((begin, signal.per_record))
                channels.append(
                    RawChannel(signal.label, signal.unit, rate, signal.gain, signal.offset)
                )
        if not 0 < position <= limits.RECORD_BYTES:
            self.refuse(
                f"its records are empty, or over {limits.RECORD_BYTES // limits.MB} MB each"
            )
        self.channels, self._record_bytes = tuple(channels), position

    def _settle_header_length(self, declared: int, size: int) -> None:
        data_bytes = (self._header.n_records or 0) * self._record_bytes
        if declared > self._data_at and declared + data_bytes == size:
            self._data_at = declared
        elif (size - self._data_at) % self._record_bytes:
            self.refuse("its header's length agrees neither with its signals nor with its size")
        self.notes.append(
            "the header's length disagrees with its signals; the file's size settled it"
        )

    def _count_records(self, data_bytes: int) -> int:
        present, declared = data_bytes // self._record_bytes, self._header.n_records or 0
        if not present:
            self.refuse("it holds no whole data record")
        if declared <= 0:
            self.notes.append("the header gives no record count; it was taken from the file's size")
            return present
        if declared > present:
            self.lost_s = float((declared - present) * self._record_s)
            self.notes.append(f"the file is cut short: its last {self.lost_s:g} s are lost")
            return present
        if declared < present:
            stamped = self._stamped_records(declared, present)
            if stamped > declared:
                self.notes.append(
                    f"{stamped - declared} time-stamped record(s) past the count were kept"
                )
            if stamped < present:
                self.notes.append(
                    f"{present - stamped} record(s) past the header's count were left out"
                )
            return stamped
        return declared

    def _stamped_records(self, declared: int, present: int) -> int:
        """Where the records that go on in time end; padding follows them, if anything."""
        last_s, low, high = self._stamp(declared - 1), declared, present
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self._stamp(middle) > last_s else (low, middle)
        return low

    def _stamp(self, record: int) -> float:
        if not self._annotation_spans:
            return np.nan
        span, at = self._annotation_spans[0], self._data_at + record * self._record_bytes
        data = self._read(at + span.start, at + min(span.stop, span.start + 256))
        return float(edf_annotations.time_stamps(np.frombuffer(data, np.uint8)[None])[0])

    def _set_start(self) -> None:
        start = self._header.start
        if start is not None and 1700 < start.year < 2250:
            self.start = start + timedelta(seconds=self._origin_s)
        self.start_is_placeholder = self._header.start_is_placeholder
        if self._header.discontinuous and not self._annotation_spans:
            self.refuse("it is marked as having gaps (EDF+D) but has no time stamps to place them")

    def _records(self) -> range:
        if self.selected_s is None:  # a file of annotations alone may have records of no length
            return range(self._n_records)
        return self.selected(1 / self._record_s, self._n_records)

    def _ranges(self) -> Iterator[tuple[int, int]]:
        size = self._record_bytes * max(1, block_bytes(self._source) // self._record_bytes)
        records = self._records()
        begin, end = (self._data_at + n * self._record_bytes for n in (records.start, records.stop))
        # One byte early: a 24-bit sample is read as the upper three bytes of four.
        lead = self._width - 2
        return ((at - lead, min(at + size, end)) for at in range(begin, end, size))

    def _record_blocks(self) -> Iterator[NDArray[np.uint8]]:
        return (np.frombuffer(data, np.uint8) for data in read_ahead(self._source, self._ranges()))

    def _mapped(self) -> Iterator[NDArray[np.uint8]]:
        """The same blocks, of which only the pages that are looked at get read."""
        for start, stop in self._ranges():
            yield np.memmap(self._source.path, np.uint8, "r", start, stop - start)

    def _samples(self, data: NDArray[np.uint8], rows: Sequence[int]) -> NDArray[np.signedinteger]:
        n_records, per_record = len(data) // self._record_bytes, self._places[rows[0]][1]
        out = np.empty((len(rows), n_records, per_record), self.dtype)
        strides = self._record_bytes, self._width
        for target, row in zip(out, rows, strict=True):
            stored = np.ndarray(
                target.shape, out.dtype.newbyteorder("<"), data, self._places[row][0], strides
            )
            if self._width == 2:
                target[:] = stored
            else:
                np.right_shift(stored, 8, out=target)
        return out.reshape(len(rows), -1)

    def _scanned(self, blocks: Iterator[NDArray[np.uint8]]) -> Iterator[NDArray[np.uint8]]:
        """Pass blocks on, and take their annotations and time stamps on the way."""
        if not self._annotation_spans:
            yield from blocks
            return
        gaps, found = _Gaps(self._record_s, self.channels), _Findings()
        self._found, self.annotations = found, found.annotations
        # A record that two stretches share counts for the earlier one.
        shared = int(self.selected_s is not None and self.selected_s[0] % self._record_s > 0)
        for data in blocks:
            records = np.asarray(data[self._width - 2 :]).reshape(-1, self._record_bytes)[shared:]
            shared = 0
            if len(records):
                stamps = edf_annotations.time_stamps(records[:, self._annotation_spans[0]])
                (found.stamps.append if self.selected_s else gaps.add)(stamps)
                self._take_annotations(records, found)
            yield data
        if self.channels and not self.selected_s:
            self._place(gaps)

    def _take_annotations(self, records: NDArray[np.uint8], found: _Findings) -> None:
        for span in self._annotation_spans:
            rows = edf_annotations.rows_with_text(records[:, span])
            found.n_text_bytes += int(np.count_nonzero(rows))
            self._check_text(found.n_text_bytes)
            for row in rows:
                found.annotations += (
                    annotation._replace(offset_s=annotation.offset_s - self._origin_s)
                    for annotation in edf_annotations.parse_annotations(row.tobytes().rstrip(b"\0"))
                )

    def _check_text(self, n_bytes: int) -> None:
        what = f"The annotation signal of {self.where}"
        limits.check_size(what, n_bytes, limits.ANNOTATION_BYTES)

    def _place(self, gaps: "_Gaps") -> None:
        if self._header.discontinuous:
            if gaps.unsound:
                self.refuse("it has gaps (EDF+D), but time stamps that are missing or go backwards")
        elif gaps.unsound or gaps.count > max(1, _MOST_GAPS_IF_CONTINUOUS * self._n_records):
            self.notes.append(
                "the time stamps are unsound; the file was taken as continuous, as it says"
            )
            return
        elif gaps.count:
            self.notes.append("the file says that it is continuous, but its time stamps show gaps")
        segments: list[Segment] = []
        marks = [(0, self._origin_s), *gaps.marks, (self._n_records, 0.0)]
        for (first, stamp_s), (stop, _) in itertools.pairwise(marks):
            offset_s = Fraction(round((stamp_s - self._origin_s) * 1e7), 10**7)
            reached_s = segments[-1].end_s if segments else offset_s
            segments.append(Segment(max(offset_s, reached_s), (stop - first) * self._record_s))
        self.set_segments(segments)


class _Gaps:
    """The records that do not start where the one before ended."""

    def __init__(self, record_s: Fraction, channels: tuple[RawChannel, ...]) -> None:
        self.marks: list[tuple[int, float]] = []  # record and time stamp
        self.count = 0
        self.unsound = False
        self._record_s = float(record_s)
        half_sample_s = 0.5 / float(max((channel.rate for channel in channels), default=1))
        self._tolerance_s = max(_STAMP_JITTER_S, half_sample_s)
        self._n_seen, self._last_s = 0, 0.0

    def add(self, stamps: NDArray[np.float64]) -> None:
        before_s = self._last_s if self._n_seen else stamps[0] - self._record_s
        late_s = np.diff(stamps, prepend=before_s) - self._record_s
        self.unsound |= not (late_s >= -2 * self._tolerance_s).all()
        jumps = np.flatnonzero(late_s > self._tolerance_s)
        self.count += len(jumps)
        if len(self.marks) <= limits.SEGMENTS:
            self.marks += zip((self._n_seen + jumps).tolist(), stamps[jumps].tolist(), strict=True)
        self._n_seen, self._last_s = self._n_seen + len(stamps), float(stamps[-1])
