"""A BIDS table of events, with the codes that its events.json explains."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from eegstore.cohort.patient import Value
from eegstore.cohort.vigilance import UNKNOWN, parse_vigilance
from eegstore.errors import listed
from eegstore.files.location import Location
from eegstore.ingestion.annotations import STAGE, Annotation, FileLabels, hint, labels_of
from eegstore.ingestion.settings import IngestSettings
from eegstore.ingestion.wording import Meaning, Wording, meaning_of
from eegstore.tables.cells import MISSING
from eegstore.tables.patients import attribute_columns
from eegstore.tables.table import Table, column_key, read_table

_EVENT_COLUMNS = ["event_type", "trial_type", "value"]
_NOT_ATTRIBUTES = ("sample", "datetime", "date_time", "recordingduration", "stim_file", "hed")
_STAGE_TITLE = re.compile(r"stag(e|ing)|hypno")
_CODE = re.compile(r"-?\d{1,9}(\.0*)?")
_BACKGROUND = ("bckg", "background")
_EDGES = ("onset", "offset")
_NO = {*MISSING, *_BACKGROUND, "0", "0.0", "no", "false"}
_RANKS: tuple[Meaning, ...] = ("onset", "end", "ignored", "hint", "denial", "")


class _Cell(NamedTuple):
    text: str
    description: str  # from events.json

    @property
    def is_bare_code(self) -> bool:
        return not self.description and bool(_CODE.fullmatch(self.text))


def read_events(
    source: Location, described: Mapping[str, Any], settings: IngestSettings
) -> FileLabels:
    """`described` is the content of events.json. A row counts once, by its most telling cell."""
    columns = [column_key(settings.event_column)] if settings.event_column else _EVENT_COLUMNS
    required = ("onset", *columns) if settings.event_column else ("onset",)
    optional = [name for name in ("duration", "vigilance", *columns) if name not in required]
    table = read_table(
        source,
        required,
        optional,
        synonyms={"onset": "", "vigilance": ""},
        columns=settings.columns,
    )
    named = [name for name in columns if name in table]
    cells = cache(partial(_cells, table, described))  # most further columns are never needed
    staged = [name for name in (*named, *table.extras) if _STAGE_TITLE.search(name)]
    labelling = [name for name in named if name not in staged]
    onsets, durations, wording = table.numbers("onset"), table.numbers("duration"), settings.wording
    annotations, other_scorers, hints, codes, unread = [], [], [], set[str](), set[str]()
    for row, onset_s in enumerate(onsets.tolist()):
        own = [cell for name in labelling if (cell := cells(name)[row]).text.lower() not in MISSING]
        text = _most_telling(own, wording)
        meaning = meaning_of(text, wording)
        if np.isnan(onset_s):
            if meaning == "onset":
                table.fail(row, "onset", "leaves a seizure without a time. Fill it in.")
            hints += [hint("an event without a time", None)] if meaning in ("hint", "end") else []
            continue
        # A negative duration, as a few of SeizeIT2's have, leaves the end unknown.
        duration_s = float(durations[row]) if durations[row] >= 0 else None
        if meaning == "" and all(cell.is_bare_code for cell in own):
            codes |= {cell.text for cell in own}
            states = {name: _state(cells(name)[row]) for name in staged}
            unread |= {table.titles[name] for name, state in states.items() if state is None}
            text, *others = [f"Sleep stage {state}" for state in states.values() if state] or [text]
            other_scorers += [Annotation(onset_s, duration_s, other) for other in others]
        annotations.append(Annotation(onset_s, duration_s, text, {"row": row}))
        if meaning == "hint":
            code = next((cell.text for cell in own if _CODE.fullmatch(cell.text)), "")
            what = f"the event code {code} (see events.json)" if code else "an event"
            hints.append(hint(what, onset_s))
        elif meaning == "" and text.lower() not in _BACKGROUND:
            hinting = (n for n in table.extras if _hints(n, cells(n)[row], wording))
            hints += [hint(f"the events' column {table.titles[n]!r}", onset_s) for n in hinting]
    labels = labels_of(annotations, wording)
    fates = Counter(dict(labels.fates)) + Counter({"without a time": len(table) - len(annotations)})
    if any(_CODE.fullmatch(label) for label in (*wording.seizures, *wording.ignored)):
        codes = set()  # the user knows the codes, and has named those that matter
    rows = _attributes(table) if labels.seizures else {}
    only_stages = 0 < fates[STAGE] == len(annotations)
    return FileLabels(
        tuple(replace(s, attributes=rows[s.attributes["row"]]) for s in labels.seizures),
        (*labels.stages, *labels_of(other_scorers, wording).stages),
        (*labels.notes, *_notes(codes, unread, unnamed=bool(len(table) and not named + staged))),
        (*hints, *(h for h in labels.hints if h.attributes["what"] != "an annotation")),
        tuple(sorted(fates.items())),
        searched=not len(table) or bool(labelling and not codes and not only_stages),
    )


def _cells(table: Table, described: Mapping[str, Any], name: str) -> list[_Cell]:
    about = described.get(table.titles[name])
    levels: dict[str, str] = {}
    for coded in map(about.get, ("HED", "Levels")) if isinstance(about, dict) else ():
        for code, level in coded.items() if isinstance(coded, dict) else ():
            text = level.get("Description", "") if isinstance(level, dict) else level
            levels[code] = str(text)
    return [
        _Cell(text, levels.get(text) or levels.get(text.removesuffix(".0"), ""))
        for text in table.text(name)
    ]


def _most_telling(cells: list[_Cell], wording: Wording) -> str:
    """A description speaks only for a label that says nothing itself."""
    texts = [
        cell.text
        if meaning_of(cell.text, wording) or cell.text.lower() in _BACKGROUND
        else _stage_text(cell) or cell.description or cell.text
        for cell in cells
    ]
    # Of equals, words come before a number.
    ranked = ((_RANKS.index(meaning_of(t, wording)), bool(_CODE.fullmatch(t))) for t in texts)
    return min(zip(ranked, texts, strict=True), key=lambda pair: pair[0], default=(0, ""))[1]


def _stage_text(cell: _Cell) -> str:
    if "stage" in cell.text.lower() and parse_vigilance(cell.text):
        return cell.text
    state = _state(cell) if cell.description and not cell.description.isdigit() else None
    return f"Sleep stage {state}" if state and state != UNKNOWN else ""


def _state(cell: _Cell) -> str | None:
    """Empty for an empty cell, and None for one that is not understood, as bare numbers are."""
    if cell.text.lower() in MISSING:
        return ""
    if cell.is_bare_code:
        return None
    words = re.sub(r"(?i)\(.*\)|(?<=\S) sleep\b", "", cell.description or cell.text)
    state = parse_vigilance(re.sub(r"(?i)non-?\s?rem", "nrem", words))
    return state or (UNKNOWN if cell.description else None)


def _hints(title: str, cell: _Cell, wording: Wording) -> bool:
    """Whether a further column speaks of a seizure, in its cell or by a title such as "ictal"."""
    if cell.text.lower() in _NO:
        return False
    # Here a bare edge is that of the row's own event, whatever that is.
    texts = (t for t in (cell.text, cell.description, title) if t.lower() not in _EDGES)
    meanings = [meaning_of(text, wording) for text in texts]
    return not {"ignored", "denial"} & {*meanings} and any(meanings)


def _notes(codes: set[str], unread: set[str], *, unnamed: bool) -> list[str]:
    notes = []
    if unnamed:
        notes.append("its events have no trial_type; name their column with --event-column")
    if codes:
        notes.append(
            f"nothing says what the event code(s) {listed(sorted(codes))} mean; give their Levels "
            "in events.json, or name those of seizures with --seizure-label"
        )
    if unread:
        notes.append(
            f"the sleep stages in the events' column(s) {listed(sorted(unread))} were not read; "
            "give the Levels of their codes in events.json"
        )
    return notes


def _attributes(table: Table) -> dict[Value, dict[str, Value]]:
    """What each row says beyond its time and label."""
    columns = attribute_columns(table, [n for n in table.extras if n not in _NOT_ATTRIBUTES])
    if "event_type" in table:
        columns["type"] = list(table.text("event_type"))
    if "vigilance" in table:
        columns["vigilance"] = [
            parse_vigilance(text) or UNKNOWN for text in table.text("vigilance")
        ]
    return {
        row: {name: values[row] for name, values in columns.items() if values[row] is not None}
        for row in range(len(table))
    }
