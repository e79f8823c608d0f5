"""What the page can ask for. Each answer is bounded by the screen, not by the stay."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eegstore.cohort.axis import Span, StayAxis
from eegstore.cohort.patient import Patient
from eegstore.cohort.recording import EEG
from eegstore.envelopes import display
from eegstore.envelopes.bands import BANDS, TITLES
from eegstore.envelopes.jobs.stored import PatientEnvelopes, band_named
from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.store.catalog import Catalog
from eegstore.store.store import has_envelopes
from eegstore.viewer.events import KINDS, SEIZURE, PatientEvents
from eegstore.viewer.moments import find_moment
from eegstore.viewer.paging import LEAD, frame, neighbours, reach, row_range, segment_at
from eegstore.viewer.queries import (
    ListingQuery,
    MomentQuery,
    OfPatient,
    ShownStretch,
    Stretch,
    TrendStretch,
    TypedTime,
)
from eegstore.viewer.results import SPIKE, find_scores, read_results, read_scores, read_searched
from eegstore.viewer.review import Review
from eegstore.viewer.traces import Page
from eegstore.viewer.trends import (
    N_BINS,
    TOP_HZ,
    Columns,
    Stage,
    highest_scores,
    spectrogram,
    stages_in,
    stages_of,
)

Query = Mapping[str, Any]
Answer = dict[str, Any]


@dataclass(frozen=True)
class _Stay:
    timeline: StayAxis
    events: PatientEvents
    envelopes: PatientEnvelopes | None
    stages: list[Stage]


class Views:
    """Each public method takes a query's text values and returns a JSON document."""

    def __init__(
        self,
        catalog: Catalog,
        folders: Sequence[Location],
        feature_set: str,
        marks: Location | None,
    ) -> None:
        results = read_results(folders, catalog.summaries)
        self._searched, self._score_files = read_searched(folders), find_scores(folders)
        self.review = None if marks is None else Review(catalog, marks)
        self._catalog, self._results, self._feature_set = catalog, results, feature_set
        self._counts = {
            name: {kind: n for kind, n in events["kind"].value_counts().items() if n}
            for name, events in results.items()
        }
        self._stored = lru_cache(maxsize=4)(self._open_stay)
        self._scores = lru_cache(maxsize=512)(read_scores)
        self._spectrogram = lru_cache(maxsize=16)(self._compute_spectrogram)
        self._envelope_rows = lru_cache(maxsize=16)(self._read_envelope_rows)

    def cohort(self, _: Query) -> Answer:
        """Also takes in what was written since, such as envelopes."""
        generation = self._catalog.generation
        self._catalog.refresh()
        if self._catalog.generation != generation:
            for cached in (self._stored, self._envelope_rows, self._spectrogram):
                cached.cache_clear()
        progress = self.review.progress() if self.review else {}
        patients = [
            {
                "patient": name,
                "attributes": summary["attributes"],
                "synthetic": Patient(name, summary["attributes"]).synthetic,
                "n_recordings": summary["n_recordings"],
                "hours": summary["recorded_s"] / 3600,
                "progress": progress.get(name, {"seizures": 0, "hours": 0}),
                "counts": {
                    **{kind: 0 for kind, names in self._searched.items() if name in names},
                    **self._counts.get(name, {}),
                    SEIZURE: summary["n_seizures"],
                },
            }
            for name, summary in self._catalog.summaries.items()
        ]
        marks = self.review and str(self.review.folder.location)
        return {"store": str(self._catalog.location), "marks": marks, "patients": patients}

    def patient(self, query: Query) -> Answer:
        stay = self._stay(OfPatient(**query).patient)
        timeline = stay.timeline
        return {
            "start": timeline.start,
            "stop": timeline.stop,
            "recordings": [
                {
                    "name": r.name,
                    "start": origin,
                    "stop": origin + float(r.duration_s),
                    "dated": r.start is not None,
                }
                for r in timeline.patient.recordings
                for origin in [timeline.origins[r.name]]
            ],
            "channels": stay.envelopes.channels if stay.envelopes else [],
            "bands": TITLES,
            "guides": {str(uv): float(display.height(uv)) for uv in display.GUIDES_UV},
            "counts": stay.events.counts,
            "queues": stay.events.queues,
            "has_stages": bool(stay.stages),
            "scores": [
                scores.source
                for scores in self._score_files
                if any(name == timeline.patient.name for name, _ in scores.files)
            ],
            "notes": self._notes(stay),
        }

    def stay(self, query: Query) -> Answer:
        asked = ShownStretch(**query)
        stay = self._stay(asked.patient)
        answer = {
            **frame(stay.timeline, asked.start, asked.stop, asked.columns),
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
        asked = MomentQuery(**query)
        stay, manifest = self._stay(asked.patient), self._catalog.manifest(asked.patient)
        timeline = stay.timeline
        segment = segment_at(timeline, asked.at, asked.recording)
        name = str(segment.recording)
        start = min(asked.at - LEAD * asked.seconds, segment.stop - asked.seconds)
        start = max(start, segment.start)
        stop = start + asked.seconds
        answer = {
            **frame(timeline, start, stop, asked.columns, name),
            "start": start,
            "stop": stop,
            "anchor": start + LEAD * asked.seconds,
            "recording": name,
            "title": timeline.describe(start, name),
            "offset_s": start - timeline.origins[name],
            "events": stay.events.on_page(start, min(stop, reach(timeline, name))),
            **neighbours(timeline, segment, start, asked.seconds),
            "notes": [],
        }
        if not segment.start <= asked.at <= segment.stop and asked.recording is None:
            missed = timeline.describe(asked.at)
            answer["notes"].append(f"Nothing was recorded at {missed}. This is the nearest signal.")
        try:
            page = Page(self._catalog.location, manifest, name, asked)
            names = [c.name for c in page.channels if c.name not in asked.hidden]
            rows = row_range(asked.first_row, len(names))
            shown = names[rows.start : rows.stop]
            groups = page.read(start - timeline.origins[name], shown, asked.columns)
        except InputError as error:  # paging on past the damage must still work
            return answer | {"groups": [], "error": str(error)}
        answer["notes"] += page.notes
        return answer | {
            "first_row": rows.start,
            "n_rows": len(names),
            "eeg": [channel.name for channel in page.channels if channel.kind == EEG],
            "groups": [
                {
                    "x": _packed(traces.offsets_s + (timeline.origins[name] - start)),
                    "rows": [
                        {
                            "name": c.name,
                            "is_eeg": c.kind == EEG,
                            "unit": c.unit,
                            "median": traces.medians[row],
                            "values": _packed(traces.values[row]),
                        }
                        for row, c in enumerate(traces.channels)
                    ],
                }
                for traces in groups
            ],
        }

    def events(self, query: Query) -> Answer:
        asked = ListingQuery(**query)
        events = self._stay(asked.patient).events
        if ":" in asked.kinds:
            listing = events.by_score(asked.kinds, asked.focus)
        else:
            listing = events.around(asked.at, [k for k in KINDS if k in asked.kinds.split(",")])
        candidate = None if asked.focus is None else events.candidate(asked.focus)
        return listing | {"candidate": candidate, "counts": events.counts}

    def overview(self, query: Query) -> Answer:
        asked = Stretch(**query)
        stay = self._stay(asked.patient)
        marks = stay.events.marks(asked.start, asked.stop, asked.columns // 2, without=SPIKE)
        return {**frame(stay.timeline, asked.start, asked.stop, asked.columns), "marks": marks}

    def moment(self, query: Query) -> Answer:
        asked = TypedTime(**query)
        timeline = self._stored(asked.patient).timeline
        here = segment_at(timeline, asked.at, asked.recording)._replace(start=asked.at)
        return dict(zip(("at", "recording"), find_moment(timeline, asked.typed, here), strict=True))

    def trends(self, query: Query) -> Answer:
        asked = TrendStretch(**query)
        stay = self._stored(asked.patient)
        columns = Columns(asked.start, asked.stop, asked.columns).no_finer_than(1.0)
        scores = []
        for found in self._score_files:
            seconds = [
                (stay.timeline.origins[name], self._scores(file))
                for name in columns.recordings(stay.timeline)
                if (file := found.files.get((asked.patient, name)))
            ]
            values = _packed(highest_scores(seconds, columns))
            scores.append({"source": found.source, "threshold": found.threshold, "values": values})
        answer = {
            "ticks": frame(stay.timeline, asked.start, asked.stop, asked.columns)["ticks"],
            "stages": stages_in(stay.stages, columns),
            "scores": scores,
        }
        try:
            return answer | {"spectrogram": self._spectrogram(asked, columns)}
        except InputError as error:
            return answer | {"spectrogram": {"error": str(error)}}

    def _stay(self, patient: str) -> _Stay:
        """With the marks as they now are, whoever made them."""
        stay = self._stored(patient)
        marks = self.review.of(patient) if self.review else []
        return replace(stay, events=stay.events.with_marks(marks)) if marks else stay

    def _compute_spectrogram(self, asked: TrendStretch, columns: Columns) -> Answer:
        timeline = self._stored(asked.patient).timeline
        manifest = self._catalog.manifest(asked.patient)
        pages = [
            (timeline.origins[name], Page(self._catalog.location, manifest, name, asked))
            for name in columns.recordings(timeline)
            if name in manifest.signals
        ]
        names = [*dict.fromkeys(c.name for _, p in pages for c in p.channels if c.kind == EEG)]
        if not names:
            raise InputError("There is no EEG here.")
        pairs = [name for name in names if asked.channel in name.split("-")]
        name = asked.channel if asked.channel in names else [*pairs, *names][0]
        sources = [(origin, source) for origin, page in pages if (source := page.source(name))]
        with np.errstate(divide="ignore"):
            decibels = 10 * np.log10(spectrogram(sources, columns))
        shape = {"n_bins": N_BINS, "top_hz": TOP_HZ}
        return {"channel": name, "channels": names, "decibels": _packed(decibels), **shape}

    def _open_stay(self, patient: str) -> _Stay:
        timeline, envelopes = StayAxis(self._catalog.patient(patient)), None
        if not timeline.segments:
            raise InputError(f"Patient {patient!r} has no recordings. Ingest them first.")
        if has_envelopes(self._catalog, self._feature_set):
            envelopes = PatientEnvelopes(self._catalog, timeline, self._feature_set)
        events = PatientEvents(timeline, self._results.get(patient))
        return _Stay(timeline, events, envelopes, stages_of(timeline))

    def _read_envelope_rows(self, asked: ShownStretch) -> Answer:
        envelopes = self._stored(asked.patient).envelopes
        visible = [c for c in envelopes.channels if c not in asked.hidden] if envelopes else []
        if envelopes is None or not visible:
            return {"rows": []}
        if asked.channel is None:
            n_rows = len(visible)
            rows = row_range(asked.first_row, n_rows)
            names = channels = tuple(visible[rows.start : rows.stop])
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
        if partly := sum(r.annotated and bool(r.unannotated_time) for r in patient.recordings):
            notes.append(f"The store has {partly} recording(s) as reviewed only in part.")
        if unplaced := stay.events.n_unplaced:
            notes.append(f"{unplaced} event(s) match no recording or time here and are not shown.")
        return notes


def _packed(values: ArrayLike) -> str:
    """Single-precision numbers in base 64, which unlike JSON's can be NaN."""
    return base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()
