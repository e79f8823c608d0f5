"""What the reader of every format gives."""

import hashlib
import math
import re
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn, Self

from numpy.typing import NDArray

from eegstore.cohort.recording import Segment
from eegstore.errors import InputError
from eegstore.files.location import Entry, Location
from eegstore.ingestion.annotations import Annotation
from eegstore.tables import limits

Rows = Sequence[Sequence[int]]  # for each group of equal rate, its channels' places in the file
Block = list[NDArray[Any]]  # for each group, (channel, sample)
PROBE_BYTES = 2**15
OPENING_SAMPLES = 64
UNKNOWN_PAUSE = (
    "the recording pauses for a time that the file does not state, and seizure labels take that "
    "pause as 0 s; if it may be long, ingest the parts as separate recordings"
)


class RawChannel(NamedTuple):
    """A channel as the file has it. Its value in `unit` is ``sample * gain + offset``."""

    label: str
    unit: str
    rate: Fraction
    gain: float = 1.0  # 0 if the file gives no usable scale
    offset: float = 0.0
    kind: str | None = None  # if the file states it


@dataclass(frozen=True)
class FileSet:
    """A recording's file and those that belong to it, such as a header's samples."""

    root: Location
    main: Entry
    companions: tuple[Entry, ...] = ()

    @property
    def location(self) -> Location:
        return self.root / self.main.path

    def companion(self, *suffixes: str, named: str = "") -> Entry | None:
        """The companion that a header names, or else the one with the main file's stem.

        Only files that were listed beside the main one are found, whatever the header says.
        """
        stem = self.location.name.rpartition(".")[0]
        names = [re.split(r"[/\\]", named)[-1], *(stem + suffix for suffix in suffixes)]
        by_name = {entry.path.rpartition("/")[2].lower(): entry for entry in self.companions}
        return next((by_name[name.lower()] for name in names if name.lower() in by_name), None)


class Signals(ABC):
    """An open recording. Opening reads its header only.

    `segments`, `annotations` and `notes` are complete once `blocks` or `scan` has run.
    """

    def __init__(self, where: object) -> None:
        self.where = where
        self.channels: tuple[RawChannel, ...] = ()
        self.dtype = "int16"
        self.start: datetime | None = None
        self.start_is_placeholder = False
        self.loses_clock = False  # it pauses for an unknown time, so later times are unknown
        self.mains: float | None = None
        self.segments: tuple[Segment, ...] = ()
        self.annotations: list[Annotation] = []
        self.notes: list[str] = []
        self.lost_s = 0.0  # that the header promises and the file lacks
        self.n_undecoded = 0  # annotations that could not be read, and so could be seizures
        # A reader that the registry calls divisible keeps to this stretch of stored time.
        self.selected_s: tuple[Fraction, Fraction] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:  # noqa: B027 (most readers hold nothing open)
        """Release what the reader holds."""

    @abstractmethod
    def blocks(self, rows: Rows) -> Iterator[Block]:
        """The samples in order, gaps left out. A block is valid until the next is asked for."""

    @abstractmethod
    def probes(self) -> list[bytes]:
        """The very first samples, and stretches at the start, middle and end, as a likeness."""

    def scan(self) -> None:  # noqa: B027 (most formats have them in the header)
        """Read annotations and gaps, and no samples."""

    def findings(self) -> Any:  # noqa: B027
        """What `blocks` or `scan` has met in the selected stretch. It may hold free text."""

    def combine(self, findings: Sequence[Any]) -> None:  # noqa: B027
        """Take the `findings` of all stretches, in order, in place of a pass over the file."""

    def selected(self, rate: Fraction, count: int) -> range:
        """Which of so many samples or records, at this rate, the selected stretch touches."""
        if self.selected_s is None:
            return range(count)
        first_s, stop_s = self.selected_s
        return range(math.floor(first_s * rate), min(count, math.ceil(stop_s * rate)))

    def refuse(self, problem: str, remedy: str = "Export or copy it again.") -> NoReturn:
        raise InputError(f"{self.where}: {problem}. {remedy}")

    def check_shape(self, n_channels: int, rate: Fraction | None, n_samples: int = 1) -> None:
        if not 1 <= n_channels <= limits.CHANNELS:
            self.refuse(f"it does not have between 1 and {limits.CHANNELS:,} channels")
        if rate is None or not 0 < rate <= limits.RATE_HZ:
            self.refuse(f"its sampling rate is not between 0 and {limits.RATE_HZ:,} Hz")
        if n_samples < 1:
            self.refuse("it holds no samples")
        if n_samples / rate > limits.SECONDS:
            self.refuse("its header makes it last for decades")

    def split_at(
        self, pauses: Iterable[tuple[int, Fraction | None]], n_samples: int, rate: Fraction
    ) -> None:
        """Set `segments` from the first sample after each pause, and its time if that is known."""
        segments, first, offset_s = [], 0, Fraction(0)
        for sample, resumed_s in sorted(dict(pauses).items()):
            reached_s = offset_s + (sample - first) / rate
            late_s = None if resumed_s is None else resumed_s - reached_s
            if not 0 < sample < n_samples or (late_s is not None and -1 < late_s < 1 / rate / 2):
                continue
            segments.append(Segment(offset_s, reached_s - offset_s))
            if late_s is None or not 0 < late_s < limits.SECONDS:
                late_s, self.loses_clock = Fraction(0), True
                self.notes += [] if UNKNOWN_PAUSE in self.notes else [UNKNOWN_PAUSE]
            first, offset_s = sample, reached_s + late_s
        self.set_segments([*segments, Segment(offset_s, (n_samples - first) / rate)])

    def set_segments(self, segments: Sequence[Segment]) -> None:
        if len(segments) > limits.SEGMENTS or segments[-1].end_s > limits.SECONDS:
            self.refuse(f"it has over {limits.SEGMENTS:,} gaps, or they last for decades")
        self.segments = tuple(segments)

    def annotate_by_sample(self, annotations: Iterable[Annotation]) -> None:
        """Take annotations whose times leave the pauses out, as sample numbers do."""
        stored_s = [0.0]
        for segment in self.segments[:-1]:
            stored_s.append(stored_s[-1] + float(segment.duration_s))
        for annotation in annotations:
            index = max(0, bisect_right(stored_s, annotation.offset_s + 1e-7) - 1)
            paused_s = float(self.segments[index].offset_s) - stored_s[index]
            self.annotations.append(annotation._replace(offset_s=annotation.offset_s + paused_s))


def block_bytes(source: Location) -> int:
    """A disk is read in blocks that stay in the cache, a network in few requests."""
    return 2 * limits.MB if source.is_local else 16 * limits.MB


def read_exactly(source: Location, start: int, stop: int) -> bytes:
    try:
        data = source.read(start, stop)
    except FileNotFoundError:
        raise InputError(f"{source} is gone, or is a link to nothing. Fetch it again.") from None
    if len(data) != stop - start:
        raise InputError(f"{source} became shorter while it was read. Run the command again.")
    return data


def read_ahead(source: Location, ranges: Iterable[tuple[int, int]]) -> Iterator[bytes]:
    """The bytes of each range, with the next two on their way while one is used."""
    if source.is_local:  # the operating system reads ahead
        yield from (read_exactly(source, *span) for span in ranges)
        return
    pending: deque[Future[bytes]] = deque()
    with ThreadPoolExecutor(2, thread_name_prefix="eegstore-source") as pool:
        for span in ranges:
            pending.append(pool.submit(read_exactly, source, *span))
            if len(pending) > 2:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@lru_cache(maxsize=1024)  # the files of a cohort repeat most of theirs
def exact_number(text: str) -> Fraction | None:
    """A header's decimal as written, with a point or a comma; None if it is no number."""
    text = text.strip(" \x00").replace(",", ".")
    plain = re.fullmatch(r"[+-]?(\d{1,20}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d\d?)?", text, re.ASCII)
    return Fraction(text) if plain else None


def whole_number(text: str) -> int | None:
    number = exact_number(text)
    return int(number) if number is not None and number.denominator == 1 else None


def exact_rate(rate: float) -> Fraction:
    """The fraction that a float stands for: 173.61 is 17361/100."""
    return Fraction(rate).limit_denominator(1_000_000)


def digest_of(parts: Iterable[Any]) -> str:
    """Of bytes, or of C-contiguous arrays."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:16]
