"""Tables as people type them, saved as each type of file."""

import io

import openpyxl
import pandas as pd

from eegstore.tables.events import read_seizures
from eegstore.tables.frames import table_file

FILE_TYPES = ("csv", "utf-16", "xlsx", "parquet")


def rows_of(text):
    """From "title;title | cell;cell". DAY stands for 2024-01-31."""
    return [line.strip().split(";") for line in text.replace("DAY", "2024-01-31").split("|")]


def book_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows_of(text):
            sheet.append([cell or None for cell in row])
    return book


def in_memory(content):
    """A table's file, without the time that a disk takes."""
    if isinstance(content, openpyxl.Workbook):
        content.save(data := io.BytesIO())
        content = data.getvalue()
    file = table_file(pd.DataFrame(), "typed")
    file.options["content"] = content
    return file


def typed(text, file_type="csv"):
    titles, *rows = rows_of(text)
    frame = pd.DataFrame(rows, columns=titles)
    if file_type == "xlsx":
        return in_memory(book_of(Sheet=text))
    if file_type == "parquet":
        return in_memory(frame.to_parquet())
    if file_type == "utf-16":
        return in_memory(frame.to_csv(index=False, sep="\t").encode("utf-16"))
    return in_memory(frame.to_csv(index=False).encode())


def seizures_in(file, **options):
    """Of all patients: (time of day or seconds into the recording, duration)."""
    seizures = (s for own in read_seizures(file, **options).values() for s in own)
    return [(f"{s.start:%X}" if s.start else s.offset_s, s.duration_s) for s in seizures]
