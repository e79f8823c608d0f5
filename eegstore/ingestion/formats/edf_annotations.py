"""The annotation signals of EDF+: each record's time stamp, and time-stamped lists of texts."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.ingestion.annotations import Annotation
from eegstore.tables import limits
from eegstore.tables.text import decode_field

_NUMBER = rb"(?:\d{1,20}(?:[.,]\d{0,40})?|[.,]\d{1,40})(?:[eE][+-]?\d\d?)?"
_TIMING = re.compile(rb"([+-]?%b)(?:\x15(%b)?)?\x14" % (_NUMBER, _NUMBER))
_SEPARATOR = 0x14
_STAMP_BYTES = 32


def time_stamps(records: NDArray[np.uint8]) -> NDArray[np.float64]:
    """Seconds at which each (record, byte) row starts; NaN where it does not say."""
    text = records[:, :_STAMP_BYTES].copy()
    ends = (text == _SEPARATOR).argmax(axis=1)
    text[np.arange(text.shape[1]) >= ends[:, None]] = 0
    try:
        stamps: NDArray[np.float64] = text.view(f"S{text.shape[1]}").ravel().astype(np.float64)
    except ValueError:
        matches = (_TIMING.match(record.tobytes()) for record in records)
        stamps = np.array([_seconds(match[1]) if match else np.nan for match in matches])
    stamps[~(np.abs(stamps) <= limits.SECONDS)] = np.nan
    return stamps


def rows_with_text(records: NDArray[np.uint8]) -> NDArray[Any]:
    """The rows that hold more than a time stamp, which is a number and two separators."""
    stamp_bytes = (records == _SEPARATOR).argmax(axis=1) + 2
    return np.asarray(records[np.count_nonzero(records, axis=1) > stamp_bytes])


def parse_annotations(data: bytes) -> Iterator[Annotation]:
    """Offsets count from the header's start time. A list that is malformed is passed over."""
    for timed_list in data.split(b"\x00"):
        timing = None
        for text in timed_list.split(b"\x14") if timed_list else ():
            # Nihon Kohden's export leaves out the NUL between lists.
            new = _TIMING.fullmatch(text + b"\x14")
            if new and (timing is None or text.startswith(b"+")):
                timing = new
            elif text and timing:
                duration_s = _seconds(timing[2]) if timing[2] else None
                said = text.partition(b"@@")[0]  # a channel's label may follow
                yield Annotation(_seconds(timing[1]), duration_s, decode_field(said))


def _seconds(number: bytes) -> float:
    return float(number.replace(b",", b"."))
