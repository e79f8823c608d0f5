"""The `.LOG` file of a Nihon Kohden recording, which is in the Windows code page of its site."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

from eegstore.files.location import Location
from eegstore.tables import limits
from eegstore.tables.cells import full_year
from eegstore.tables.text import as_western, tidy

_ENTRY_BYTES, _TEXT_BYTES = 45, 20
_FIRST_SEQUEL = 22  # the block that has the rest of the first block's texts, and their fractions
_TIMES = re.compile(rb"(\d\d)(\d\d)(\d\d)(?:\((\d{12})\))?")
# Bytes are valid in several code pages at once, so only a word of the trade can tell which.
_TELLING_WORDS = {
    "cp932": "発作|てんかん|開眼|閉眼|過呼吸|睡眠",
    "gb18030": "发作|癫痫|睁眼|闭眼|换气|睡眠",
    "cp950": "發作|癲癇|睜眼|閉眼|換氣|睡眠",
    "cp949": "발작|경련|수면",
    "cp1251": "(?i)приступ|глаза|судорог|гипервент",
}


class LogEntry(NamedTuple):
    recorded_s: float  # with the pauses left out
    time: datetime | None
    text: str


def time_of(digits: bytes) -> datetime | None:
    """From YYYYMMDDhhmmss, or the same with two digits for the year."""
    if not digits.isdigit():
        return None
    year = full_year(int(digits[:-10]))
    month, day, hour, minute, second = (int(digits[-10:][n : n + 2]) for n in range(0, 10, 2))
    try:
        return datetime(year, month, day, hour, minute, second) if 1700 < year < 2250 else None
    except ValueError:
        return None


def read_log(source: Location) -> tuple[list[LogEntry], int]:
    """The entries, and the number of those that could not be decoded."""
    data = limits.read_whole(source, limits.ANNOTATION_BYTES)
    n_blocks, found, n_damaged = data[0x91] if len(data) > 0x91 else 0, [], 0
    for number in range(n_blocks):
        entries = _block(data, number)
        sequels = _block(data, number + _FIRST_SEQUEL) if n_blocks < _FIRST_SEQUEL else []
        sequels = sequels if len(sequels) == len(entries) else [b""] * len(entries)
        for entry, sequel in zip(entries, sequels, strict=True):
            text = (entry[:_TEXT_BYTES] + sequel[:_TEXT_BYTES]).strip(b"\0").partition(b"\0")[0]
            if times := _TIMES.match(entry, _TEXT_BYTES):
                fraction_s = int(sequel[24:30]) / 1e6 if sequel[24:30].isdigit() else 0
                recorded_s = 3600 * int(times[1]) + 60 * int(times[2]) + int(times[3]) + fraction_s
                time = time_of(times[4] or b"")
                found.append((recorded_s, time and time + timedelta(seconds=fraction_s), text))
            else:
                n_damaged += 1
    texts = _decoded([text for *_, text in found])
    log = [LogEntry(*times[:2], text) for times, text in zip(found, texts, strict=True) if text]
    return log, n_damaged + texts.count(None) + (len(data) <= 0x91)


def _block(data: bytes, number: int) -> list[bytes]:
    address = int.from_bytes(data[0x92 + 20 * number : 0x96 + 20 * number], "little")
    if not address:
        return []
    count = data[address + 0x12] if address + 0x12 < len(data) else 1  # one that counts as damaged
    starts = (address + 0x14 + n * _ENTRY_BYTES for n in range(count))
    return [data[start : start + _ENTRY_BYTES] for start in starts]


def _decoded(texts: list[bytes]) -> list[str | None]:
    foreign = b"\n".join(text for text in texts if _as_utf_8(text) is None)
    told = (
        p for p, words in _TELLING_WORDS.items() if re.search(words, foreign.decode(p, "ignore"))
    )
    page = next(told, None)

    def decoded(text: bytes) -> str | None:
        known = text.decode(page, "ignore") if page else _as_utf_8(text) or as_western(text)
        return known and tidy(re.sub(r"[\x00-\x1f]", "", known))

    return list(map(decoded, texts))


def _as_utf_8(text: bytes) -> str | None:
    try:
        return text.decode()
    except UnicodeDecodeError as error:
        # A field of fixed width can end inside a letter.
        is_cut = error.reason == "unexpected end of data" and len(text) % _TEXT_BYTES == 0
        return text[: error.start].decode() if is_cut else None
