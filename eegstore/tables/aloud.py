"""Say how a table was understood."""

import logging
from collections.abc import Iterable, Mapping

from eegstore.tables.table import Table

log = logging.getLogger("eegstore")
_MOST_TITLES = 12


def tell(table: Table, first_row: Mapping[str, object]) -> None:
    """Which column was taken for what, and the first row as it was read."""
    further = {*table.extras, *table.untitled, *table.qualifiers}
    roles = [name for name in table.titles if name not in further]
    taken = [
        role if table.titles[role] == role else f"{role} from {table.titles[role]!r}"
        for role in roles
    ]
    kept = [name for name in table.kept if name in table.extras]
    others = [name for name in (*table.extras, *table.untitled) if name not in kept]
    parts = {
        "took ": ", ".join(taken),
        "joined to the times: ": titles_of(table, sorted(table.qualifiers)),
        "kept as they are: ": titles_of(table, kept),
        "not used: ": _some([*(table.titles[name] for name in others), *table.unused]),
    }
    said = "; ".join(start + text for start, text in parts.items() if text)
    cells = ", ".join(f"{key} {value}" for key, value in first_row.items() if value is not None)
    row = f" {table.line(0).capitalize()} reads: {cells}." if len(table) else ""
    log.info("%s: %s.%s", table.source, said, row)


def titles_of(table: Table, names: Iterable[str]) -> str:
    return _some([table.titles[name] for name in names])


def _some(titles: list[str]) -> str:
    more = f" and {len(titles) - _MOST_TITLES} more" if len(titles) > _MOST_TITLES else ""
    return ", ".join(map(repr, titles[:_MOST_TITLES])) + more
