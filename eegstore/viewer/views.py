"""What the page can ask for. Each answer is bounded by the screen, not by the stay."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import Field

from eegstore.cohort.axis import Span, StayAxis
from eegstore.cohort.patient import Patient
from eegstore.cohort.recording import EEG
from eegstore.cohort.settings import Settings
from eegstore.envelopes import display
from eegstore.envelopes.bands import ASYMMETRIC, BANDS, TITLES
from eegstore.envelopes.jobs.stored import PatientEnvelopes, band_named
from eegstore.errors import InputError
from eegstore.store.catalog import Catalog
from eegstore.store.store import has_envelopes
from eegstore.viewer.events import KINDS, SEIZURE, PatientEvents
from eegstore.viewer.traces import Display, Page

Query = Mapping[str, Any]
Answer = dict[str, Any]
MOST_ROWS = 32
_LEAD = 0.3  # share of a page before the moment that it was opened at
_FAR_S = 1e10


class _Request(Settings):
    patient: str


class _Screen(_Request):
    columns: int = Field(default=1000, ge=10, le=1600)
    first_row: int = Field(default=0, ge=0)


class _ShownStretch(_Screen):
    start: float = Field(gt=-_FAR_S)
    stop: float = Field(lt=_FAR_S)
    band: str = ASYMMETRIC
    channel: str | None = None


class _Moment(_Screen, Display):
    at: float = Field(gt=-_FAR_S, lt=_FAR_S)
    recording: str | None = None


class _Listing(_Request):
    at: float
    kinds: str


@dataclass(frozen=True)
class _Stay:
    timeline: StayAxis
    events: PatientEvents
    envelopes: PatientEnvelopes | None


class Views:
    """Each public method takes a query's text values and returns a JSON document."""

    def __init__(
        self,
        catalog: Catalog,
        results: Mapping[str, pd.DataFrame],
        searched: Mapping[str, set[str]],
        feature_set: str,
    ) -> None:
        self._searched = searched
        self._catalog, self._results, self._feature_set = catalog, results, feature_set
        self._counts = {
            name: {kind: n for kind, n in events["kind"].value_counts().items() if n}
            for name, events in results.items()
        }
        self._stay = lru_cache(maxsize=4)(self._open_stay)
        self._envelope_rows = lru_cache(maxsize=16)(self._read_envelope_rows)

    def cohort(self, _: Query) -> Answer:
        """Also takes in what was written since, such as envelopes."""
        generation = self._catalog.generation
        self._catalog.refresh()
        if self._catalog.generation != generation:
            self._stay.cache_clear()
            self._envelope_rows.cache_clear()
        patients = [
            {
                "patient": name,
                "attributes": summary["attributes"],
                "synthetic": Patient(name, summary["attributes"]).synthetic,
                "n_recordings": summary["n_recordings"],
                "hours": summary["recorded_s"] / 3600,
                "counts": {
                    **{kind: 0 for kind, names in self._searched.items() if name in names},
                    **self._counts.get(name, {}),
                    SEIZURE: summary["n_seizures"],
                },
            }
            for name, summary in self._catalog.summaries.items()
        ]
        return {"store": str(self._catalog.location), "patients": patients}

    def patient(self, query: Query) -> Answer:
        stay = self._stay(_Request(**query).patient)
        timeline = stay.timeline
        return {
            "start": timeline.start,
            "stop": timeline.stop,
            "recordings": [
                {"name": r.name, "start": origin, "stop": origin + float(r.duration_s)}
                for r in timeline.patient.recordings
                for origin in [timeline.origins[r.name]]
            ],
            "channels": stay.envelopes.channels if stay.envelopes else [],
            "bands": TITLES,
            "guides": {str(uv): float(display.height(uv)) for uv in display.GUIDES_UV},
            "counts": stay.events.counts,
            "notes": self._notes(stay),
        }

    def stay(self, query: Query) -> Answer:
        asked = _ShownStretch(**query)
        if asked.stop - asked.start < 0.5:
            raise InputError("The stretch must be half a second or longer.")
        stay = self._stay(asked.patient)
        answer = {
            **_frame(stay.timeline, asked.start, asked.stop, asked.columns),
            "title": " to ".join(
                stay.timeline.describe(np.clip(at, stay.timeline.start, stay.timeline.stop))
                for at in (asked.start, asked.stop)
            ),
            "marks": stay.events.marks(asked.start, asked.stop, asked.columns // 2),
        }
        try:
            return answer | self._envelope_rows(asked)
        except InputError as error:  # the raw traces may well be sound, so the way to them stays
            return answer | {"rows": [], "error": str(error)}

    def raw(self, query: Query) -> Answer:
        asked = _Moment(**query)
        stay, manifest = self._stay(asked.patient), self._catalog.manifest(asked.patient)
        timeline = stay.timeline
        if asked.recording is not None:
            manifest.patient.recording(asked.recording)
        segment = timeline.nearest(asked.at, asked.recording)
        name = str(segment.recording)
        start = min(asked.at - _LEAD * asked.seconds, segment.stop - asked.seconds)
        start = max(start, segment.start)
        stop = start + asked.seconds
        frame = _frame(timeline, start, stop, asked.columns, name)
        answer = {
            **frame,
            "start": start,
            "stop": stop,
            "anchor": start + _LEAD * asked.seconds,
            "recording": name,
            "title": timeline.describe(start, name),
            "offset_s": start - timeline.origins[name],
            "events": stay.events.on_page(start, min(stop, _reach(timeline, name))),
            **_neighbours(timeline, segment, start, asked.seconds),
            "notes": [],
        }
        if not segment.start <= asked.at <= segment.stop and asked.recording is None:
            missed = timeline.describe(asked.at)
            answer["notes"].append(f"Nothing was recorded at {missed}. This is the nearest signal.")
        try:
            page = Page(self._catalog.location, manifest, name, asked)
            rows = _row_range(asked.first_row, page.n_rows)
            groups = page.read(start - timeline.origins[name], rows, asked.columns)
        except InputError as error:  # paging on past the damage must still work
            return answer | {"groups": [], "error": str(error)}
        answer["notes"] += page.notes
        return answer | {
            "first_row": rows.start,
            "n_rows": page.n_rows,
            "groups": [
                {
                    "x": _packed(traces.offsets_s + (timeline.origins[name] - start)),
                    "rows": [
                        {"name": c.name, "is_eeg": c.kind == EEG, "values": _packed(values)}
                        for c, values in zip(traces.channels, traces.values, strict=True)
                    ],
                }
                for traces in groups
            ],
        }

    def events(self, query: Query) -> Answer:
        asked = _Listing(**query)
        kinds = [kind for kind in KINDS if kind in asked.kinds.split(",")]
        return self._stay(asked.patient).events.around(asked.at, kinds)

    def _open_stay(self, patient: str) -> _Stay:
        timeline, envelopes = StayAxis(self._catalog.patient(patient)), None
        if not timeline.segments:
            raise InputError(f"Patient {patient!r} has no recordings. Ingest them first.")
        if has_envelopes(self._catalog, self._feature_set):
            envelopes = PatientEnvelopes(self._catalog, timeline, self._feature_set)
        return _Stay(timeline, PatientEvents(timeline, self._results.get(patient)), envelopes)

    def _read_envelope_rows(self, asked: _ShownStretch) -> Answer:
        envelopes = self._stay(asked.patient).envelopes
        if envelopes is None or not envelopes.channels:
            return {"rows": []}
        if asked.channel is None:
            n_rows = len(envelopes.channels)
            rows = _row_range(asked.first_row, n_rows)
            names = channels = envelopes.channels[rows.start : rows.stop]
            bands: tuple[str, ...] = (band_named(asked.band),)
        else:
            n_rows, rows = len(BANDS), range(len(BANDS))
            channels, names, bands = (envelopes.channel_named(asked.channel),), BANDS, BANDS
        drawn = envelopes.outline(Span(asked.start, asked.stop), asked.columns, channels, bands)
        return {
            "first_row": rows.start,
            "n_rows": n_rows,
            "x": _packed(drawn.x - asked.start),
            "rows": [
                {
                    "name": name,
                    **{
                        part: _packed(display.height(getattr(drawn, part)[row]))
                        for part in ("lower", "upper", "rise")
                    },
                }
                for row, name in enumerate(names)
            ],
        }

    def _notes(self, stay: _Stay) -> list[str]:
        notes, envelopes, patient = [], stay.envelopes, stay.timeline.patient
        remedy = "Run 'eegstore reduce' on the store, then reload this page."
        if not any(recording.groups for recording in patient.recordings):
            notes.append("This patient has imported features, and no signal to show.")
        elif envelopes is None or (envelopes.missing and not envelopes.channels):
            notes.append(f"No envelopes yet. {remedy} A click still opens the raw traces.")
        elif envelopes.missing:
            notes.append(f"{len(envelopes.missing)} recording(s) have no envelopes yet. {remedy}")
        elif not envelopes.channels:
            notes.append("No recording is as long as an epoch. A click opens the raw traces.")
        recorded_s = sum(recording.recorded_s for recording in patient.recordings)
        if recorded_s < (stay.timeline.stop - stay.timeline.start) / 20:
            notes.append("Little of this time was recorded: click a recording in the top lane.")
        if undated := len(stay.timeline.undated):
            notes.append(
                f"{undated} recording(s) have no start time. They are shown in order of name, and "
                "the space between them means nothing."
            )
        if unread := sum(not recording.annotated for recording in patient.recordings):
            notes.append(f"{unread} recording(s) came without seizure labels, and may hold some.")
        if unplaced := stay.events.n_unplaced:
            notes.append(f"{unplaced} event(s) match no recording or time here and are not shown.")
        return notes


def _frame(
    timeline: StayAxis, start: float, stop: float, n_columns: int, recording: str | None = None
) -> Answer:
    """Ticks, and gaps that are at least a fraction of a column wide."""
    gaps = timeline.gaps(start, stop, recording)
    end = stop if recording is None else min(stop, _reach(timeline, recording))
    return {
        "ticks": list(timeline.ticks(start, end, (stop - start) / max(2, n_columns // 85)).items()),
        "gaps": [gap[:2] for gap in gaps if gap.stop - gap.start > (stop - start) / n_columns / 4],
    }


def _reach(timeline: StayAxis, recording: str) -> float:
    """How far the axis still means this recording's time."""
    if recording not in timeline.undated:
        return timeline.clock_end if timeline.undated else np.inf
    return timeline.nearest(_FAR_S, recording).stop


def _neighbours(timeline: StayAxis, segment: Span, start: float, seconds: float) -> Answer:
    """Where the pages before and after open: in this segment, or else across the gap."""
    segments, lead = timeline.segments, _LEAD * seconds
    index = segments.index(segment)
    previous = following = None
    if start > segment.start + 1e-6:
        previous = max(start - seconds + lead, segment.start), segment.recording
    elif index:
        before = segments[index - 1]
        previous = max(before.stop - seconds + lead, before.start), before.recording
    if start + seconds < segment.stop - 1e-6:
        following = min(start + seconds, segment.stop - seconds) + lead, segment.recording
    elif index + 1 < len(segments):
        following = segments[index + 1].start, segments[index + 1].recording
    return {"previous": previous, "next": following}


def _row_range(first: int, n_rows: int) -> range:
    first = max(0, min(first, n_rows - MOST_ROWS))
    return range(first, min(n_rows, first + MOST_ROWS))


def _packed(values: ArrayLike) -> str:
    """Single-precision numbers in base 64, which unlike JSON's can be NaN."""
    return base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()
