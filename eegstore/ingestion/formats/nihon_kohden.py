"""Nihon Kohden EEG-1100, EEG-2100 and EEG-1200A: `.EEG`, with `.21E`, `.LOG` and `.PNT`.

The vendor publishes no specification. The layout is the one on which the open readers agree:
Teunis van Beelen's nk2edf, Brainstorm, MNE-Python and eeg2edf.
"""

import re
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

from eegstore.cohort.channels import MISC, TRIGGER
from eegstore.cohort.patient import seconds_between
from eegstore.ingestion.annotations import Annotation
from eegstore.ingestion.formats.brainvision import read_sections
from eegstore.ingestion.formats.frames import CLOCK_JITTER_S, Frames, pauses_between
from eegstore.ingestion.formats.nihon_kohden_log import LogEntry, read_log, time_of
from eegstore.ingestion.formats.signals import FileSet, RawChannel, read_exactly, whole_number
from eegstore.tables import limits

_DEVICE = re.compile(rb"(EEG|QI|DAE)-\d{3,4}[A-Z]? +V\d\d\.\d\d")
_CONTROL_TABLE, _EXTENSION_POINTER, _PNT_START = 0x91, 0x3EE, 0x40
_ENTRY_BYTES = 10  # for each channel, in a block's header
_DC_INPUTS, _MARK_INPUTS = range(42, 74), (76, 77)
_FIRST_NAMES = "FP1 FP2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T3 T4 T5 T6 FZ CZ PZ E PG1 PG2 A1 A2 T1 T2"
_DEFAULT_NAMES = {
    **dict(enumerate(_FIRST_NAMES.split())),
    **{code: f"X{code - 25}" for code in range(26, 37)},
    **{code: f"DC{code - 41:02}" for code in _DC_INPUTS},
    **dict(enumerate(("BN1", "BN2", "Mark1", "Mark2"), 74)),
    **{code: f"X{code - 88}" for code in range(100, 254)},
}


class _WaveformBlock(NamedTuple):
    start: datetime | None
    rate: int
    codes: tuple[int, ...]  # the amplifier's inputs
    address: int  # of the first frame
    n_samples: int


class NihonKohden(Frames):
    def __init__(self, files: FileSet) -> None:
        super().__init__(files.location)
        self._file, self._size = files.location, files.main.size
        if self._size < 0x400 or not _DEVICE.fullmatch(self._bytes(0, 16)):
            remedy = "Export it as EDF or, if it is BrainVision's, put its .vhdr beside it."
            self.refuse("it is no Nihon Kohden file, and .eeg of other makers is not read", remedy)
        blocks = self._present(self._blocks())
        first, rate = blocks[0], Fraction(blocks[0].rate)
        if any((block.rate, block.codes) != (first.rate, first.codes) for block in blocks):
            self.refuse("its channels or rate change within it", "Export each part as EDF.")
        self.channels = self._channels(files, first.codes, rate)
        # Each frame ends in a word of event marks, which is no channel.
        stretches = [(block.address, block.n_samples) for block in blocks]
        self.attach(self._file, "<u2", len(first.codes) + 1, stretches)
        self.start = first.start or _stated_start(files)
        clocks = [
            (span[0], seconds_between(datetime.min, block.start) if block.start else None)
            for span, block in zip(self.spans, blocks, strict=True)
        ]
        self.split_at(pauses_between(clocks, rate), self.n_samples, rate)
        self._read_log(files)

    def _bytes(self, address: int, count: int) -> bytes:
        if address + count > self._size:
            self.refuse("its tables point past its end, so it is cut short or damaged")
        return read_exactly(self._file, address, address + count)

    def _table(self, at: int, count_bytes: int, gap: int, width: int, stride: int) -> list[int]:
        """A count, and after `gap` bytes that many addresses."""
        count = _number(self._bytes(at, count_bytes))
        data = self._bytes(at + count_bytes + gap, max(0, (count - 1) * stride + width))
        return [_number(data[n * stride : n * stride + width]) for n in range(count)]

    def _blocks(self) -> list[_WaveformBlock]:
        """An EEG-1200A file keeps the older tables, but they describe only a stub."""
        extension = _number(self._bytes(_EXTENSION_POINTER, 4))
        if is_extended := self._bytes(0, 8) == b"EEG-1200" and extension > 0:
            controls = self._table(extension + 0x11, 1, 0, 4, 20)
            tables = (self._table(control + 0x11, 2, 1, 8, 24) for control in controls)
        else:
            controls = self._table(_CONTROL_TABLE, 1, 0, 4, 20)
            tables = (self._table(control + 0x11, 1, 0, 4, 20) for control in controls)
        addresses: list[int] = []
        for table in tables:
            addresses += filter(None, table)
            if len(addresses) > limits.SEGMENTS or len(set(addresses)) < len(addresses):
                self.refuse("its tables of blocks are damaged")
        inside = [address for address in addresses if address + 0x48 <= self._size]
        if n_lost := len(addresses) - len(inside):
            self.notes.append(f"the file is cut short: {n_lost} block(s) of it are lost")
        return self._file.each(lambda at: self._block(at, is_extended=is_extended), inside)

    def _block(self, address: int, *, is_extended: bool) -> _WaveformBlock:
        head = self._bytes(address, 0x48)
        if head[0] != 1:
            self.refuse("its tables point at something that is no block of samples")
        if is_extended:
            start, rate = time_of(head[0x14:0x22]), _number(head[0x28:0x2C])
            tenths, n_channels = _number(head[0x2C:0x30]), _number(head[0x44:0x46])
        else:  # the time is binary-coded decimal
            start, rate = time_of(head[0x14:0x1A].hex().encode()), _number(head[0x1A:0x1C]) & 0x3FFF
            tenths, n_channels = _number(head[0x1C:0x20]), head[0x26]
        self.check_shape(n_channels, Fraction(rate))
        table_at = address + (0x48 if is_extended else 0x27)
        table = self._bytes(table_at, n_channels * _ENTRY_BYTES)
        entries = range(0, len(table), _ENTRY_BYTES)
        codes = tuple(_number(table[at : at + 1 + is_extended]) for at in entries)
        return _WaveformBlock(start, rate, codes, table_at + len(table), tenths * rate // 10)

    def _present(self, blocks: list[_WaveformBlock]) -> list[_WaveformBlock]:
        kept = []
        for block in blocks:
            room = (self._size - block.address) // (2 * len(block.codes) + 2)
            self.lost_s += max(0, block.n_samples - room) / block.rate
            if n_samples := min(block.n_samples, room):
                kept.append(block._replace(n_samples=n_samples))
        if not kept:
            self.refuse("it holds no samples")
        if sum(block.n_samples * (2 * len(block.codes) + 2) for block in kept) > self._size:
            self.refuse("its blocks overlap, so its tables are damaged")
        if self.lost_s:
            self.notes.append(f"the file is cut short: its last {self.lost_s:g} s are lost")
        return kept

    def _channels(
        self, files: FileSet, codes: tuple[int, ...], rate: Fraction
    ) -> tuple[RawChannel, ...]:
        entry = files.companion(".21e")
        sections = read_sections(files.root / entry.path) if entry else {}
        if not sections.get("electrode"):
            self.notes.append(
                "the .21E file is missing or empty, so the channel names are guesses, and left "
                "and right may be swapped; put it beside the .EEG file and ingest again"
            )
        listed = sections.get("reference", {}) | sections.get("electrode", {})
        names = _DEFAULT_NAMES | {whole_number(code): name for code, name in listed.items() if name}
        return tuple(_channel(code, names.get(code, f"input{code}"), rate) for code in codes)

    def _read_log(self, files: FileSet) -> None:
        if (entry := files.companion(".log")) is None:
            self.notes.append("there is no .LOG file, so its events are not known")
            return
        entries, self.n_undecoded = read_log(files.root / entry.path)
        if self.n_undecoded:
            self.notes.append(
                f"{self.n_undecoded} log entry(s) could not be decoded, and may mark seizures; "
                "give the seizures in a table"
            )
        if self._is_on_the_clock(entries):
            self.annotations = [
                Annotation(float(seconds_between(self.start, e.time)), None, e.text)
                for e in entries
                if self.start and e.time
            ]
            entries = [entry for entry in entries if entry.time is None]
        self.annotate_by_sample(Annotation(e.recorded_s, None, e.text) for e in entries)

    def _is_on_the_clock(self, entries: list[LogEntry]) -> bool:
        """The clock goes first, as the count of recorded time can run on from earlier files."""
        if self.start is None or self.loses_clock:
            return False
        offsets = (seconds_between(self.start, entry.time) for entry in entries if entry.time)
        return any(-CLOCK_JITTER_S <= offset <= self.segments[-1].end_s for offset in offsets)


def _channel(code: int, name: str, rate: Fraction) -> RawChannel:
    kind = MISC if code in _DC_INPUTS else TRIGGER if code in _MARK_INPUTS else None
    unit, least, most = ("mV", -12002.9, 12002.56) if kind else ("µV", -3200, 3199.902)
    gain = (most - least) / 0xFFFF
    return RawChannel(name, unit, rate, gain, least + 0x8000 * gain, kind)


def _stated_start(files: FileSet) -> datetime | None:
    """The rest of the .PNT file is about the patient, and is never read."""
    entry = files.companion(".pnt")
    if entry is None or entry.size < _PNT_START + 14:
        return None
    return time_of(read_exactly(files.root / entry.path, _PNT_START, _PNT_START + 14))


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")
