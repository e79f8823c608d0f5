"""From the bytes of a CSV, TSV, xlsx or Parquet file to titled columns."""

import csv
import gzip
import io
import itertools
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.tables import limits
from eegstore.tables.balance import caveat
from eegstore.tables.text import decode_text, tidy
from eegstore.tables.titles import words_of
from eegstore.tables.workbook import Worksheet

_SEPARATORS = ",\t;|"
_ROWS_BEFORE_HEADER = 100
_LARGE_TEXT = 1_000_000
_ROWS_AT_ONCE = 50_000
_OTHER_TABLES = frozenset(words_of("patients seizures hypnogram sleep stages reviewed spikes"))

_Rows = Iterator[tuple[int, list[str]]]


class Sought(NamedTuple):
    """The table that a file is searched for."""

    fitness: Callable[[Sequence[str]], int]  # of a row as its header; the first of the best wins
    would_do: Callable[[Sequence[str]], bool]  # whether a sheet with these titles could be it
    names: frozenset[str] = frozenset()  # words by which a sheet's name says that it is


class Sheet(NamedTuple):
    titles: list[str]
    columns: list[Any]  # Arrow arrays: text, or from Parquet of any type
    lines: NDArray[np.int64]  # where each row is in the file, for messages
    separator: str = ""  # of a text file
    struck: Sequence[tuple[int, int]] = ()  # line and place of cells that are struck through


def read_sheet(source: Location, sought: Sought, limit: int) -> Sheet:
    """The kind of file is told from its first bytes, whatever its name."""
    data = limits.read_whole(source, limit)
    if data.startswith(b"\x1f\x8b"):
        data = _unzipped(data, source, limit)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or locked Excel file. Save it as .xlsx or CSV.")
    if not data.startswith((b"PAR1", b"PK\x03\x04")):
        text = decode_text(data, source)
        del data
        return _delimited(text, source, sought)
    try:
        if data.startswith(b"PAR1"):
            return _parquet(data, source, limit)
        return _workbook(data, source, sought, limit)
    except InputError:
        raise
    except Exception as error:  # these libraries raise errors of every kind on a damaged file
        raise InputError(
            f"{source} is damaged, or is neither xlsx nor Parquet ({type(error).__name__}). "
            "Save it again, as CSV if need be."
        ) from error


def _unzipped(data: bytes, source: Location, limit: int) -> bytes:
    pieces: list[bytes] = []
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while piece := file.read(limits.MB):
                pieces.append(piece)
                limits.check_size(source, (len(pieces) - 1) * limits.MB + len(piece), limit)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{source} is a damaged gzip file. Copy or compress it again.") from None
    return b"".join(pieces)


def _parquet(data: bytes, source: Location, limit: int) -> Sheet:
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(data))
    about = file.metadata
    unpacked = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
    limits.check_size(source, max(unpacked, 4 * about.num_rows * about.num_columns), limit)
    table = file.read(use_threads=False)
    table.validate(full=True)
    table = table.drop_columns([n for n in table.column_names if n.startswith("__index_level_")])
    return Sheet(table.column_names, table.columns, np.arange(1, len(table) + 1))


def _workbook(data: bytes, source: Location, sought: Sought, limit: int) -> Sheet:
    import openpyxl

    members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    limits.check_size(source, sum(member.file_size for member in members), limit)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        headers = {s: _header(s.rows(), sought) for s in map(Worksheet, book.worksheets)}
        sheet = _the_sheet(headers, sought, source)
        _, line, titles = headers[sheet]
        return Sheet(titles, *_columns(sheet.rows(line), titles, source), struck=sheet.struck)


def _the_sheet(
    headers: dict[Worksheet, tuple[int, int, list[str]]], sought: Sought, source: Location
) -> Worksheet:
    visible = sorted((s for s in headers if not s.is_hidden), key=lambda s: -headers[s][0])
    possible = [sheet for sheet, header in headers.items() if sought.would_do(header[2])]
    rivals = [s for s in visible if s in possible or headers[s][0] == headers[visible[0]][0] > 0]
    named = [s for s in rivals if s in possible and {*words_of(s.title)} & sought.names]
    # A sheet's name settles it only against sheets of other columns, which hold other things.
    if len(named) == 1 and not any(
        {*headers[other][2]} - {""} <= {*headers[named[0]][2]}
        or {*headers[named[0]][2]} - {""} <= {*headers[other][2]}
        for other in rivals
        if other is not named[0] and not {*words_of(other.title)} & _OTHER_TABLES
    ):
        rivals = named
    if len(rivals) > 1:
        first, second, *_ = (sheet.title for sheet in headers if sheet in rivals)
        raise InputError(
            f"{source}: the sheets {first!r} and {second!r} could each be the table. Join them, "
            "or save the right one in a file of its own."
        )
    if any(sheet.is_hidden for sheet in possible):
        caveat(source, "a hidden sheet has the columns of the table too, and is not read")
    return (rivals or visible)[0]


def _delimited(text: str, source: Location, sought: Sought) -> Sheet:
    top = text[: limits.TEXT_BYTES].split("\n", _ROWS_BEFORE_HEADER)[:_ROWS_BEFORE_HEADER]
    marks = [mark for mark in _SEPARATORS if any(mark in line for line in top)] or [","]
    headers = {mark: _header(_each_alone(top, mark), sought) for mark in marks}
    separator = max(headers, key=lambda mark: (headers[mark][0], len(headers[mark][2])))
    _, line, titles = headers[separator]
    body = text[sum(len(above) + 1 for above in top[:line]) :]
    is_one_export = len(body) > _LARGE_TEXT and f"\n{top[line - 1]}\n" not in body
    if is_one_export and (columns := _regular(body, separator, len(titles))):
        return Sheet(titles, columns, np.arange(len(columns[0])) + line + 1, separator)
    return Sheet(titles, *_columns(_rows(body, separator, line, source), titles, source), separator)


def _each_alone(lines: list[str], separator: str) -> _Rows:
    # A stray quote in a title above the table must not swallow the header.
    for number, line in enumerate(lines, 1):
        try:
            yield number, next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            continue


def _rows(body: str, separator: str, lines_before: int, source: Location) -> _Rows:
    lines = (match[0] for match in re.finditer(r".*\n|.+", body))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = lines_before + 1
    try:
        for row in reader:
            yield line, row
            line = lines_before + reader.line_num + 1
    except csv.Error:
        if len(body.split("\n")[line - lines_before - 1]) > csv.field_size_limit():
            raise InputError(
                f"{source}, line {line}: a cell is too long, with over "
                f"{csv.field_size_limit():,} characters. Shorten it, or leave its column out."
            ) from None
        raise InputError(
            f"{source}, line {line}: a quotation mark is not closed, or text follows it. "
            "Mend that cell, or save the table again from a spreadsheet."
        ) from None


def _regular(body: str, separator: str, width: int) -> list[Any] | None:
    """Arrow's parser is many times faster, but takes only rows of equal length."""
    from pyarrow import csv as arrow_csv

    names = [str(number) for number in range(width)]
    if body.count('"') % 2 or f'{separator} "' in body:
        return None
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=8 * limits.MB),
            arrow_csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowException:
        return None
    return list(table.columns)


def _header(rows: _Rows, sought: Sought) -> tuple[int, int, list[str]]:
    """Fitness, line and titles of the likeliest header."""
    best: tuple[int, int, list[str]] = (0, 0, [])
    for line, row in itertools.islice(rows, _ROWS_BEFORE_HEADER):
        titles = [tidy(cell) for cell in row]
        if any(titles) and ((fit := sought.fitness(titles)) > best[0] or not best[2]):
            best = fit, line, titles
    return best


def _columns(
    rows: Iterable[tuple[int, list[str]]], titles: list[str], source: Location
) -> tuple[list[Any], NDArray[np.int64]]:
    width, lines = len(titles), []
    if width > limits.COLUMNS:
        raise InputError(f"{source} has over {limits.COLUMNS:,} columns. Leave some out.")
    pieces: list[list[Any]] = [[] for _ in titles]
    filled = (
        (line, row)
        for line, row in rows
        if (text := "".join(row).strip()) and not text.startswith("```") and row != titles
    )
    while batch := list(itertools.islice(filled, _ROWS_AT_ONCE)):
        for line, row in batch:
            if "".join(row[width:]).strip():
                raise InputError(
                    f"{source}, line {line}: there are more cells than the {width} column names. "
                    "Put quotes around cells that hold the separator, such as decimal commas."
                )
            lines.append(line)
        for number, piece in enumerate(pieces):
            cells = [row[number] if number < len(row) else "" for _, row in batch]
            piece.append(pa.array(cells, pa.string()))
    return [pa.chunked_array(piece, pa.string()) for piece in pieces], np.array(lines, np.int64)
