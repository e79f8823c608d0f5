"""The Temple University Hospital corpora (Obeid and Picone 2016; Shah et al. 2018).

Folders differ between releases, but a file is always <patient>_s<session>_t<token>.edf.
"""

import re
from functools import partial

from eegstore.cohort.patient import Event
from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.ingestion.annotations import FileLabels
from eegstore.ingestion.formats.signals import exact_number
from eegstore.ingestion.layouts.listing import Details, Listed, Listing, Source, name_of, owner_by
from eegstore.tables import limits
from eegstore.tables.text import read_text

_RECORDING = re.compile(r"([a-z]{8,9}|\d{8})_s\d{3}_t\d{3}\.edf")
_LABEL_FILES = (".csv_bi", ".tse_bi", ".csv", ".tse")  # the best first
_SEIZURE = re.compile(r"seiz|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz")
_OTHER = re.compile(
    r"(_?(bckg|null|nesz|spsw|gped|pled|eybl|artf|intr|slow|eyem|chew|shiv|musc|elpp|elst|elec"
    r"|calb|hphs|trip))+"
)


def recognises(source: Source) -> bool:
    return all(_RECORDING.fullmatch(name_of(files)) for files in source.recordings)


def parse_labels(text: str, where: object) -> tuple[Event, ...]:
    """Seizures, with rows that overlap across channels joined. Unlabelled time is background."""
    spans = []
    for number, line in enumerate(text.splitlines(), 1):
        if not line.strip() or line.lstrip().startswith(("#", "version", "channel,")):
            continue
        start, stop, code, _ = ["", "", "", *re.split(r"[,\s]+", line.strip())][-4:]
        onset, end = exact_number(start), exact_number(stop)
        timed = onset is not None and end is not None and 0 <= onset <= end <= limits.SECONDS
        if not timed or not (_SEIZURE.fullmatch(code) or _OTHER.fullmatch(code)):
            raise InputError(
                f"{where}, line {number}: expected a start, a stop, one of TUH's codes (such as "
                "seiz, fnsz or bckg) and a confidence. Correct the line."
            )
        if _SEIZURE.fullmatch(code):
            spans.append([float(onset or 0), float(end or 0)])
    joined: list[list[float]] = []
    for span in sorted(spans):
        if joined and span[0] <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], span[1])
        else:
            joined.append(span)
    return tuple(Event(None, None, onset, round(end - onset, 6)) for onset, end in joined)


def listing(source: Source) -> Listing:
    owner = owner_by(r"([a-z]{8,9}|\d{8})_s\d{3}_t\d{3}\.")
    found = Listing([], labels_per_file=True, owner=owner)
    for files in source.recordings:
        if not (match := _RECORDING.fullmatch(name_of(files))):
            continue
        paths = (files.main.path.removesuffix(".edf") + suffix for suffix in _LABEL_FILES)
        sidecars = tuple(source.entries[path] for path in paths if path in source.entries)[:1]
        details = partial(_details, source.root / sidecars[0].path if sidecars else None)
        found.recordings.append(Listed(match[1], files, sidecars, details))
        attributes = found.attributes.setdefault(match[1], {})
        if releases := re.findall(r"v\d+\.\d+\.\d+", files.location.path):
            attributes["release"] = releases[-1]
        if splits := re.findall(
            r"/(train|dev|eval)(?=/)", f"/{source.root.name}/{files.main.path}"
        ):
            known = str(attributes.get("split", "")).split()
            attributes["split"] = " ".join(sorted({*known, splits[-1]}))
    return found


def _details(labels: Location | None) -> Details:
    found = FileLabels(parse_labels(read_text(labels), labels)) if labels else None
    return Details(found, start_is_doubtful=True, mains=60)
