"""The cells of an xlsx sheet, as its author sees them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell [^>]*?ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
# A cell that is not empty, and its column if it says which.
_FILLED = re.compile(rb'<(?:\w+:)?c\b(?:[^>]*? r="([A-Z]+)\d+")?[^>]*(?<!/)><(?!/)')


class Worksheet:
    def __init__(self, sheet: Any) -> None:
        from openpyxl.utils import column_index_from_string as number_of

        self.title, self.is_hidden = str(sheet.title), sheet.sheet_state != "visible"
        self.struck: list[tuple[int, int]] = []  # row and place of the cells that `rows` has met
        self._sheet = sheet
        sheet.reset_dimensions()  # some programs state them wrongly
        # openpyxl's streaming reader knows no merged cells, and pads each row to its last
        # formatted cell, which may be the 16,384th.
        with sheet._get_source() as source:
            xml = source.read()
        letters = {match[1] for match in _FILLED.finditer(re.sub(rb">\s+<", b"><", xml))}
        known = letters and None not in letters
        self._width = max(number_of(column.decode()) for column in letters) if known else None
        self._merged: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for column, first, last in _MERGED.findall(xml):
            self._merged[int(first)].append((number_of(column.decode()) - 1, int(last)))

    def rows(self, after: int = 0) -> Iterator[tuple[int, list[str]]]:
        """A cell that is merged down stands in each of its rows that holds anything else."""
        self.struck = []
        carried: dict[int, tuple[str, int]] = {}
        rows = self._sheet.iter_rows(min_row=after + 1, max_col=self._width)
        for line, cells in enumerate(rows, after + 1):
            row = ["" if cell.value is None else _as_shown(cell) for cell in cells]
            self.struck += [(line, n) for n, text in enumerate(row) if text and _struck(cells[n])]
            for place, (text, last) in carried.items() if any(row) else ():
                if line <= last:
                    row += [""] * (place + 1 - len(row))
                    row[place] = text
            carried |= {n: (row[n], last) for n, last in self._merged.get(line, ()) if n < len(row)}
            yield line, row


def _struck(cell: Any) -> bool:
    return bool(cell.has_style and cell.font.strike)


def _as_shown(cell: Any) -> str:
    """A date alone is not midnight, and "1:30" may be meant as minutes: both stay as typed."""
    value, shown = cell.value, (cell.number_format or "").lower()
    if isinstance(value, datetime) and value.time() == time.min and "h" not in shown:
        return value.date().isoformat()
    if isinstance(value, time) and not (value.second or value.microsecond or "s" in shown):
        return value.isoformat("minutes")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if type(value) in (int, float) and value == int(value):
        digits = len(shown) if re.fullmatch("0+", shown) else 0
        return str(int(value)).zfill(digits)  # an id shown as 007
    return str(value)
