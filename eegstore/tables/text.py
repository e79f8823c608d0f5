"""Text in whatever encoding it was saved."""

import codecs
import logging
import re
import unicodedata

from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.tables.limits import read_whole

log = logging.getLogger("eegstore")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_ASCII = re.compile("[^\x00-\x7f]+")
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\u200b\u200e\u200f\u2060\ufeff\u00ad]")
_WESTERN_SIGNS = set("µ°±²³§©®×÷€£½¼¾·«»–—‘’“”„…•´ºª\xa0")
_REMEDY = "Save it as UTF-8 (in Excel: CSV UTF-8)."


def decode_text(data: bytes, where: object) -> str:
    """UTF-8, -16 or -32, or else Western European Windows text. Lines end in "\\n".

    Other code pages cannot be told apart, so they raise `InputError`.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and len(data) >= 8:
        for position, wide in ((1, "utf-16-le"), (0, "utf-16-be")):
            if not any(data[position:8:2]) and all(data[1 - position : 8 : 2]):
                encoding = wide
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise InputError(f"{where} is damaged or is not text. {_REMEDY}") from None
        text = _western(data.decode(encoding, "surrogateescape"), where)
    if "\r" in text:
        text = re.sub("\r+\n|\r", "\n", text)
    return text.rstrip("\x1a\x00")


def read_text(source: Location) -> str:
    return decode_text(read_whole(source), source)


def decode_field(data: bytes) -> str:
    """Text inside a recording, which must never keep its signal from being read."""
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def tidy(text: str) -> str:
    """Without outer spaces and invisible marks, and with accents in one spelling."""
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text).replace("\xa0", " ")).strip()


def as_western(data: bytes) -> str | None:
    """As Windows-1252, if it looks like that."""
    text = data.decode("cp1252", "replace")
    return text if all(map(_is_western, _NOT_ASCII.findall(text))) else None


def _is_western(run: str) -> bool:
    """Western words have an accent here and there; other scripts come in unbroken runs."""
    accents = [letter for letter in run if letter not in _WESTERN_SIGNS]
    return len(run) <= 3 and len(accents) <= 2 and all(map(str.isalpha, accents))


def _western(text: str, where: object) -> str:
    def decoded(run: re.Match[str]) -> str:
        if not re.search("[\udc80-\udcff]", run[0]):  # valid UTF-8, as after edits on two systems
            return run[0]
        letters = run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        if not _is_western(letters):
            line = text.count("\n", 0, run.start()) + 1
            raise InputError(
                f"{where}, line {line}: the text is neither Unicode nor Western European, and its "
                f"code page cannot be told. {_REMEDY}"
            )
        return letters

    result = _NOT_ASCII.sub(decoded, text)
    log.warning("%s is not UTF-8, and was read as Western European (Windows-1252).", where)
    return result
