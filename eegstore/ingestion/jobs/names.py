"""What recordings are called. A file keeps its name for good, and no two files share one."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping

from eegstore.ingestion.formats.registry import split_suffix
from eegstore.ingestion.jobs.ledger import FileRecord, Ledger
from eegstore.tables.text import tidy


def recording_names(
    paths: Mapping[str, str],
    surveyed: Mapping[str, FileRecord],
    ledger: Ledger,
    stored: Iterable[str],
    earlier: Mapping[str, str],
) -> dict[str, str]:
    """A name for each of one patient's files, which are given by key.

    It is the file's stem, or where that is taken, its path. A file that is in the store already
    but has moved takes its name along. `earlier` has the former keys of those that also changed.
    """
    names = {key: ledger.files[key].name for key in paths if key in ledger.files}
    names |= {key: ledger.files[former].name for key, former in earlier.items()}
    if len(names) == len(paths):
        return names
    taken = {*stored, *(record.name for record in ledger.files.values())}
    elsewhere = {
        record.identity: record.name
        for key, record in ledger.files.items()
        if key not in paths and key not in earlier.values()
    }
    counts = Counter(form for path in paths.values() for form in set(name_forms(path)))
    for key, path in paths.items():
        if key in names:
            continue
        if key in surveyed and (moved := elsewhere.pop(surveyed[key].identity, None)):
            names[key] = moved
            continue
        forms = [form for form in name_forms(path) if counts[form] == 1] or [tidy(path)]
        numbered = (f"{forms[0]}~{number}" for number in itertools.count(2))
        names[key] = next(
            name for name in itertools.chain(forms[:2], numbered) if name not in taken
        )
        taken.add(names[key])
    return names


def new_names(paths: Mapping[str, str], names: Mapping[str, str], ledger: Ledger) -> dict[str, str]:
    """For each file, the name that a new store would give it if it has been renamed; else ""."""
    known = {record.name for record in ledger.files.values()}
    afresh = recording_names(paths, {}, Ledger(), (), {})
    result = {
        key: afresh[key]
        if name in known and name.partition("~")[0] not in name_forms(paths[key])
        else ""
        for key, name in names.items()
    }
    return result | {key: ledger.files[key].renamed for key in paths if key in ledger.files}


def aliases_of(
    paths: Mapping[str, str], names: Mapping[str, str], stored: Iterable[str]
) -> dict[str, str]:
    """The recording that each way of naming a file means; "" where that could be several.

    A source's table speaks of that source's files first.
    """
    aliases: dict[str, str] = {}
    for key, path in paths.items():
        for form in {*name_forms(path), tidy(path), tidy(path.rpartition("/")[2])}:
            aliases[form] = "" if form in aliases else names[key]
    own = {name: name for name in names.values()}
    return {name: name for name in stored} | own | aliases


def name_forms(path: str) -> list[str]:
    """From the shortest name for a file to the longest, without the patient's folder."""
    inner = tidy(path.partition("/")[2] or path)
    bare, suffix = split_suffix(inner)
    bare = inner if suffix == ".xml" else bare  # labels leave the stem to their recording
    return list(dict.fromkeys([bare.rpartition("/")[2], bare, inner]))
