"""The header of EDF (Kemp et al. 1992), EDF+ (Kemp and Olivan 2003) and BDF.

The fields that name the patient are never decoded, and no message quotes a field.
"""

import re
from contextlib import suppress
from datetime import datetime
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from eegstore.ingestion.formats.signals import exact_number, whole_number
from eegstore.tables.cells import full_year, month_number
from eegstore.tables.text import decode_field, tidy

FIXED_BYTES = 256
BYTES_PER_SIGNAL = 256
_SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8)
_ANONYMOUS_START = datetime(1985, 1, 1)


class FixedHeader(NamedTuple):
    sample_bytes: int | None  # None: neither EDF nor BDF
    start: datetime | None
    start_is_placeholder: bool
    declared_bytes: int | None
    discontinuous: bool
    n_records: int | None
    record_s: Fraction | None
    n_signals: int | None


class SignalHeader(NamedTuple):
    label: str
    unit: str
    gain: float  # 0 if a range is empty or is no number
    offset: float
    per_record: int | None

    @property
    def holds_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


def parse_fixed(data: bytes) -> FixedHeader:
    def field(start: int, stop: int) -> str:
        return data[start:stop].decode("latin-1")

    is_edf = data[:8].strip(b" \x00") == b"0"
    start = _start(field(168, 176), field(176, 184), field(88, 168))
    hidden = re.match(r"Startdate X[ \x00]", field(88, 168), re.IGNORECASE)
    return FixedHeader(
        sample_bytes=3 if data[1:8] == b"BIOSEMI" else 2 if is_edf else None,
        start=start,
        start_is_placeholder=bool(hidden) or start == _ANONYMOUS_START,
        declared_bytes=whole_number(field(184, 192)),
        discontinuous=field(193, 197).upper() == "DF+D",
        n_records=whole_number(field(236, 244)),
        record_s=exact_number(field(244, 252)),
        n_signals=whole_number(field(252, 256)),
    )


@lru_cache(maxsize=16)  # the files of a patient mostly share this part
def parse_signals(data: bytes) -> tuple[SignalHeader, ...]:
    n_signals, columns, position = len(data) // BYTES_PER_SIGNAL, [], 0
    for width in _SIGNAL_FIELDS:
        starts = range(position, position + n_signals * width, width)
        columns.append([data[start : start + width] for start in starts])
        position = starts.stop
    return tuple(
        SignalHeader(
            tidy(decode_field(label.partition(b"\x00")[0])),
            tidy(decode_field(unit.partition(b"\x00")[0])),
            *_scale(*(exact_number(bound.decode("latin-1")) for bound in bounds)),
            whole_number(count.decode("latin-1")),
        )
        for label, _, unit, *bounds, _, count in zip(*columns, strict=True)
    )


def _scale(
    low: Fraction | None, high: Fraction | None, least: Fraction | None, most: Fraction | None
) -> tuple[float, float]:
    """The line through (least, low) and (most, high). It may well fall."""
    if low is None or high is None or least is None or most is None or least == most:
        return 0.0, 0.0
    gain = (high - low) / (most - least)
    return float(gain), float(low - gain * least)


def _start(date: str, time: str, recording_field: str) -> datetime | None:
    days = []
    # EDF+ repeats the date with its century.
    if long := re.match(r"Startdate (\d\d?)-([A-Za-z]{3})-(\d{4})", recording_field, re.ASCII):
        days.append((int(long[3]), month_number(long[2]), int(long[1])))
    if short := _triple(date):
        days.append((full_year(short[2]), short[1], short[0]))
    if clock := _triple(time):
        for day in days:
            with suppress(ValueError):
                return datetime(*day, *clock)
    return None


def _triple(field: str) -> tuple[int, int, int] | None:
    match = re.fullmatch(r" ?(\d\d?)\D ?(\d\d?)\D ?(\d\d?)[ \x00]*", field, re.ASCII)
    return (int(match[1]), int(match[2]), int(match[3])) if match else None
