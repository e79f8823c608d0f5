"""MEF3 sessions (Stead and Halford 2016), which are `.mefd` folders, through pymef."""

import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.errors import listed
from eegstore.ingestion.annotations import Annotation
from eegstore.ingestion.formats.arrays import Sliceable
from eegstore.ingestion.formats.library import explained, library, local_paths
from eegstore.ingestion.formats.signals import Block, FileSet, RawChannel, Rows, Signals, exact_rate
from eegstore.tables import limits
from eegstore.tables.text import decode_field

_PYMEF = "pymef", "pymef.MefSession"
_METADATA_BYTES, _HEADER_BYTES, _INDEX_BYTES = 16_384, 1024, 56
_RECORD = struct.Struct("<4x4s4xI8x")  # of its header: the type, and the size of its body
_RECORD_TYPES = b"Note SyLg EDFA LNTP CSti ESti Seiz Curs Epoc".split()
_Runs = tuple[tuple[int, int], ...]  # of each continuous stretch: microsecond since 1970, samples


class Mef3(Signals):
    def __init__(self, files: FileSet) -> None:
        super().__init__(files.location)
        pymef = library("pymef.mef_session", "formats", files.location, "MEF3")
        self._sizes = {entry.path.rpartition("/")[2]: entry.size for entry in files.companions}
        self._check_files()
        for entry in files.companions:
            if entry.path.endswith(".rdat"):
                self._check_records(
                    limits.read_whole(files.root / entry.path, limits.ANNOTATION_BYTES)
                )
        with ExitStack() as stack, explained(self.where, *_PYMEF):
            try:
                session = pymef.MefSession(str(local_paths(files, stack)[0]), "")
            except RuntimeError as error:
                if "password" not in str(error):
                    raise
                self.refuse("this MEF3 session is encrypted", "Save it without a password.")
            stack.callback(session.close)
            parts = self._parts_of(session)
            self.annotations = list(self._records(session.session_md, parts[0].runs[0][0]))
            self._join(parts, stack)

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def blocks(self, rows: Rows) -> Iterator[Block]:
        empty = [np.empty((len(group), 0), self.dtype) for group in rows]
        edges = np.cumsum([0, *(len(part.channels) for part in self._parts)])
        for index, group in enumerate(rows):
            number = int(np.searchsorted(edges, group[0], "right")) - 1
            for (samples,) in self._parts[number].blocks([[row - edges[number] for row in group]]):
                yield [*empty[:index], samples, *empty[index + 1 :]]

    def probes(self) -> list[bytes]:
        return self._parts[0].probes()

    def _join(self, parts: list["_MefChannels"], stack: ExitStack) -> None:
        """Each part has one rate, and the first gives the timeline."""
        first = parts[0]
        self._parts, self._held = parts, stack.pop_all()
        self.channels = tuple(channel for part in parts for channel in part.channels)
        self.check_shape(len(self.channels), first.channels[0].rate)
        self.dtype, self.start_is_placeholder = first.dtype, first.start_is_placeholder
        self.start, self.segments = first.start, first.segments
        self.loses_clock = first.loses_clock
        self.notes += first.notes

    def _check_files(self) -> None:
        """pymef's C code trusts that they are all there and whole."""
        ends = (".tmet", ".tidx", ".tdat")
        stems = {name[:-5] for name in self._sizes if name.endswith(ends)}
        for stem in stems or ("",):
            metadata, index, data = (self._sizes.get(stem + end, 0) for end in ends)
            n_blocks, spare = divmod(index - _HEADER_BYTES, _INDEX_BYTES)
            if metadata != _METADATA_BYTES or n_blocks < 1 or spare or data <= _HEADER_BYTES:
                self.refuse("files of this MEF3 session are missing or cut short")

    def _check_records(self, data: bytes) -> None:
        """A record of a type that pymef does not know would end the process."""
        at = _HEADER_BYTES
        while at + _RECORD.size <= len(data):
            kind, n_bytes = _RECORD.unpack_from(data, at)
            if kind not in _RECORD_TYPES:
                break
            at += _RECORD.size + n_bytes
        if at != len(data):
            remedy = "Remove its .rdat and .ridx files, and give the seizures in a table."
            self.refuse("a record of its annotations is damaged or of an unknown type", remedy)

    def _parts_of(self, session: Any) -> list["_MefChannels"]:
        alike = defaultdict(list)
        described = session.session_md["time_series_channels"]
        numbers = {n: c["section_2"]["acquisition_channel_number"][0] for n, c in described.items()}
        for name in sorted(described, key=lambda name: (numbers[name], name)):
            for stem, segment in described[name]["segments"].items():
                last = segment["indices"][-1]
                if (
                    int(last["file_offset"]) + int(last["block_bytes"])
                    > self._sizes[f"{stem}.tdat"]
                ):
                    self.refuse("files of this MEF3 session are cut short")
            rate = exact_rate(float(described[name]["section_2"]["sampling_frequency"][0]))
            self.check_shape(len(described), rate)
            alike[rate, _runs(session.get_channel_toc(name), rate)].append(name)
        ranked = sorted(alike.items(), key=lambda item: (len(item[1]), item[0][0]), reverse=True)
        first, *others = (_MefChannels(self.where, session, *key, names) for key, names in ranked)
        parts = [first]
        for part in others:
            if part.rate not in [kept.rate for kept in parts] and part.keeps_time_with(first):
                parts.append(part)
            else:
                names = listed(channel.label for channel in part.channels)
                self.notes.append(f"{names}: left out, as recorded at other times than the rest")
        zone_s = int(described[first.channels[0].label]["section_3"]["GMT_offset"][0])
        if 0 < abs(zone_s) < 86_400:
            self.notes.append(
                f"its times are UTC, and its local zone ({zone_s / 3600:+g} h) is not applied, so "
                "give the times of tables in UTC"
            )
        return parts

    def _records(self, level: dict[str, Any], origin: int) -> Iterator[Annotation]:
        """Of the session, its channels and their segments."""
        for record in level.get("records_info", {}).get("records", ()):
            kind, body = record["record_header"]["type_string"][0], record.get("record_body")
            at, duration, text = int(record["record_header"]["time"][0]), 0, ""
            if kind == b"Seiz":
                at, text = int(body["earliest_onset"][0]), "seizure"
                duration = int(body["latest_offset"][0]) - at
            elif kind in (b"Note", b"EDFA", b"Epoc") and body is not None:
                text = decode_field(body["text"][0]) if "text" in body.dtype.names else ""
                duration = int(body["duration"][0]) if "duration" in body.dtype.names else 0
            if text:
                yield Annotation(
                    (at - origin) / 1e6, duration / 1e6 if duration > 0 else None, text
                )
        for key in ("time_series_channels", "segments"):
            for below in level.get(key, {}).values():
                yield from self._records(below, origin)


class _MefChannels(Sliceable):
    """Those that share a rate and their gaps."""

    def __init__(
        self, where: object, session: Any, rate: Fraction, runs: _Runs, names: list[str]
    ) -> None:
        super().__init__(where)
        self._session, self.rate, self.runs, self.dtype = session, rate, runs, "int32"
        described = session.session_md["time_series_channels"]
        self.channels = tuple(self._channel(name, described[name]) for name in names)
        firsts = np.cumsum([0, *(length for _, length in runs)]).tolist()
        self.check_shape(len(names), rate, firsts[-1])
        self.spans = [(0, firsts[-1])]
        self.start = datetime(1970, 1, 1) + timedelta(microseconds=runs[0][0])
        self.start_is_placeholder = self.start.year <= 1970
        times = (Fraction(at - runs[0][0], 10**6) for at, _ in runs)
        self.split_at(zip(firsts, times, strict=False), firsts[-1], rate)

    def _channel(self, name: str, described: dict[str, Any]) -> RawChannel:
        parts = [segment["section_2"] for segment in described["segments"].values()]
        gain, *others = {float(part["units_conversion_factor"][0]) for part in parts}
        if others:
            self.refuse("a channel's scale changes within it", "Export each part as EDF.")
        return RawChannel(name, decode_field(parts[0]["units_description"][0]), self.rate, gain)

    def keeps_time_with(self, other: "_MefChannels") -> bool:
        slack_s = 1 / min(self.rate, other.rate)
        return (
            len(self.segments) == len(other.segments)
            and abs(self.runs[0][0] - other.runs[0][0]) < 10**6 * slack_s
            and all(
                abs(own.offset_s - main.offset_s) < slack_s
                and own.duration_s * self.rate == round(main.duration_s * self.rate)
                for own, main in zip(self.segments, other.segments, strict=True)
            )
        )

    def read(self, start: int, stop: int) -> NDArray[Any]:
        names = [channel.label for channel in self.channels]
        with explained(self.where, *_PYMEF):
            counts = np.array(self._session.read_ts_channels_sample(names, [start, stop]), float)
        if counts.shape != (len(names), stop - start) or np.isnan(counts).any():
            self.refuse("a block of its samples is damaged, or marked as missing")
        return counts.astype(np.int32)


def _runs(contents: NDArray[np.int64], rate: Fraction) -> _Runs:
    """From pymef's rows for the blocks: flag of a discontinuity, length, first sample, time."""
    flags, lengths, _, times = contents
    late = np.diff(times) - lengths[:-1] * 1e6 / float(rate)
    # Without the flag, a small step is the drift of a clock.
    is_gap = np.abs(late) > np.where(flags[1:], 0.5e6 / float(rate), 1e6)
    firsts = np.flatnonzero([True, *is_gap])
    return tuple(
        zip(times[firsts].tolist(), np.add.reduceat(lengths, firsts).tolist(), strict=True)
    )
