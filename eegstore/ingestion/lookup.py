"""Find in a store the events and recordings that a user names."""

import logging
from collections.abc import Collection
from dataclasses import replace

from eegstore.cohort.patient import Event
from eegstore.errors import InputError, suggest
from eegstore.files.location import Location, Where
from eegstore.ingestion.formats.registry import split_suffix
from eegstore.ingestion.jobs.problems import count_unrecorded
from eegstore.store.catalog import Catalog
from eegstore.tables.events import read_events

log = logging.getLogger("eegstore")


def read_marked(catalog: Catalog, table: Where, day_first: bool | None) -> dict[str, list[Event]]:
    """A table shaped like the seizures', checked against the store."""
    source = Location.of(table)
    spans = {manifest.patient.name: manifest.patient.spans for manifest in catalog.manifests()}
    marked = read_events(source, day_first=day_first, spans=spans)
    if not marked:
        raise InputError(f"{source} has no rows. List the events in it.")
    for patient, events in marked.items():
        if patient not in catalog.summaries:
            raise InputError(
                f"{source} names patient {patient!r}, whom the store lacks. "
                f"{suggest(patient, catalog.summaries)}"
            )
        recordings = catalog.patient(patient).recordings
        lengths = {recording.name: float(recording.duration_s) for recording in recordings}
        for row, event in enumerate(events):
            if event.recording is None:
                continue
            if (name := find_recording(event.recording, lengths)) is None:
                raise InputError(
                    f"{source} names recording {event.recording!r}, which {patient} lacks. "
                    f"{suggest(event.recording, lengths)}"
                )
            if (event.offset_s or 0) >= lengths[name]:
                raise InputError(
                    f"{source} has an event at {event.offset_s:g} s of {patient}/{name}, which "
                    f"lasts {lengths[name]:g} s. Give seconds into that recording."
                )
            events[row] = replace(event, recording=name)
        if n_outside := count_unrecorded(events, catalog.patient(patient)):
            message = "%s: %d of the %d event(s) of %s begin outside recorded time."
            log.warning(message, source, n_outside, len(events), patient)
    return marked


def find_recording(typed: str, names: Collection[str]) -> str | None:
    """By its name, or by that of its file."""
    stem, suffix = split_suffix(typed)
    # In "night.2", the end is part of a name and no type of file.
    forms = (typed, stem) if suffix[1:2].isalpha() else (typed,)
    return next((form for form in forms if form in names), None)
