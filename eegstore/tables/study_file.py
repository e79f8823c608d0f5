"""Reading a study file, whichever capabilities its tables belong to."""

import posixpath
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

from eegstore.errors import InputError
from eegstore.files.location import Location, Where
from eegstore.tables.limits import read_whole
from eegstore.tables.text import decode_text, tidy


def read_study(where: Where, paths: Mapping[str, Iterable[str]]) -> dict[str, Any]:
    """Its values. `paths` are keys, by table ("" is the top), that count from its folder."""
    source = Location.of(where)
    text = decode_text(read_whole(source), source)
    try:
        values: dict[str, Any] = _tidied(tomllib.loads(text))
        for name, keys in paths.items():
            table: Any = values.get(name) if name else values
            for key in keys if isinstance(table, dict) else ():
                if isinstance(table.get(key), str):
                    table[key] = _beside(where, key, table[key])
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}. {_hint(text, error)}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return values


def _tidied(value: Any) -> Any:
    if isinstance(value, dict):
        return {tidy(key): _tidied(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_tidied(item) for item in value]
    return tidy(value) if isinstance(value, str) else value


def _beside(study_file: Where, key: str, path: str) -> str:
    if not path or not path.isprintable():  # "C:\temp" has a tab in it
        raise InputError(f"{key} is {path!r}, which is no path. Write it in 'single quotes'.")
    if "://" in path or path.startswith("~") or PurePath(path).is_absolute():
        return path
    source, path = Location.of(study_file), path.replace("\\", "/")
    if source.is_local:
        return posixpath.normpath(posixpath.join(source.parent.path, path))
    # From the URL as it was typed: printing a location leaves out its host's options.
    address, mark, options = str(study_file).partition("?")
    protocol, _, place = address.partition("://")
    host, _, file = place.partition("/")
    joined = posixpath.normpath(posixpath.join("/", posixpath.dirname(file), path))
    return f"{protocol}://{host}{joined}{mark}{options}"


def _hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    number = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if re.search("[“”‘’„\xa0]", line):
        return "Replace the curly quotes or non-breaking spaces on that line with plain ones."
    if "\\" in line:
        return "Write a Windows path in 'single quotes', or with forward slashes."
    return 'Write a setting as key = 1.5, key = "text", key = true or key = [10, 20].'
