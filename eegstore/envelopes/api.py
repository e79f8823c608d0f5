"""Reduce EEG to envelope margins, draw them, and tell seizures from look-alikes."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from eegstore.cohort.axis import Span, StayAxis
from eegstore.cohort.patient import Event
from eegstore.envelopes.bands import ASYMMETRIC, BANDS, TITLES
from eegstore.envelopes.jobs.stored import (
    COLUMNS,
    PatientEnvelopes,
    band_named,
    measure_events,
)
from eegstore.envelopes.look_alikes import CANDIDATE, LOOK_ALIKE, analyse
from eegstore.envelopes.margins import EnvelopeSettings, envelope_family
from eegstore.errors import InputError
from eegstore.features.jobs.channels import check_channels
from eegstore.features.jobs.plan import compute_feature_set
from eegstore.features.settings import FeatureSet
from eegstore.files.location import Location, Where
from eegstore.ingestion.lookup import read_marked
from eegstore.jobs.patients import PatientTasks
from eegstore.jobs.progress import report_progress
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Outcome, Runner, attempt
from eegstore.results.folder import REPORT, ResultFolder, table_files
from eegstore.store import layout
from eegstore.store.catalog import Catalog
from eegstore.store.store import ENVELOPE_SET, StoreLike, catalog_of, has_envelopes
from eegstore.tables.frames import TableLike, table_file

log = logging.getLogger("eegstore")
_FORMATS = ("png", "svg", "pdf")
_N_RESAMPLES = 1000
_TABLES = ("differences", "performance")


def reduce(
    store: StoreLike,
    out: Where | None = None,
    *,
    feature_set: str = ENVELOPE_SET,
    window_s: float | None = None,
    percentiles: tuple[float, float] | None = None,
    notch_hz: Sequence[float] | None = None,
    montage: str | Sequence[str] | None = None,
    figure_band: str | None = None,
    figure_channel: str | None = None,
    figure_format: str = "png",
    look_alikes: TableLike | None = None,
    candidates: TableLike | None = None,
    day_first: bool | None = None,
    patients: str | Iterable[str] | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> JobResult:
    """Store the Hilbert envelope margins of Melo (2015), which `Store.envelopes` then gives.

    Parameters
    ----------
    out
        Folder for a figure of each patient, a report, and the tables of the analysis.
    feature_set
        The name of the envelopes in the store. Settings not given are those that it has there.
    window_s, percentiles
        The epoch (15 s), and the percentiles of the envelope that are its margins (10 and 90).
    notch_hz
        Frequencies to take out first (none), such as ``(16, 32)`` for CHB-MIT.
    montage
        As for `FeatureSet` ("recorded").
    figure_band, figure_channel, figure_format
        Figures show every channel in one band ("asymmetric"), or else every band of one channel,
        as "png", "svg" or "pdf".
    look_alikes
        A table, shaped like the seizures', of events that are not seizures. The published models
        are tested on these and the store's seizures, and new ones fitted, split by person.
    candidates
        Such a table of unlabelled events, for the models to score.
    day_first
        How to read dates like 03/04/2020 in these tables, where the recordings do not settle it.

    Examples
    --------
    >>> _ = eegstore.reduce("eegstore-demo/store", patients="sim01", workers=0)
    >>> eegstore.open("eegstore-demo/store").envelopes("sim01").dims
    ('time', 'channel', 'band', 'margin')
    """
    catalog = catalog_of(store)
    names = catalog.select(patients)
    given = {"window_s": window_s, "percentiles": percentiles, "notch_hz": notch_hz}
    settings, definition = _definition(catalog, feature_set, given, montage)
    tables = {
        LOOK_ALIKE: table_file(look_alikes, "look_alikes"),
        CANDIDATE: table_file(candidates, "candidates"),
    }
    marked = {
        label: read_marked(catalog, t, day_first) for label, t in tables.items() if t is not None
    }
    review = None
    if out is not None:
        review = _Review.checked(feature_set, figure_band, figure_channel, figure_format)
        folder = ResultFolder(out, "reduce", [*table_files(_TABLES), *REPORT])
        if figure_channel and definition.montage == "recorded":  # others are only known afterwards
            check_channels(catalog, names, [figure_channel])
    elif marked or figure_band or figure_channel or figure_format != "png":
        raise InputError("Figures and the analysis need a folder to go to. Name it with --out.")
    if seed < 0:
        raise InputError(f"seed is {seed}; give 0 or more.")

    with Runner(workers, scheduler) as runner:
        result = compute_feature_set(catalog, definition, runner, patients=names)
        if review is None:
            return result
        work = {
            name: partial(review.patient, catalog.narrowed(name), name, own)
            for name in sorted(names)
            for own in [{label: events.get(name, []) for label, events in marked.items()}]
        }
        tasks = PatientTasks(catalog, runner, dict(result.failures))
        reviewed = tasks.each("Figures", work)
    failures = tasks.failures | {
        n: own.figure.error for n, own in reviewed.items() if own.figure.error
    }
    summary = {
        "source": str(catalog.location),
        "seed": seed,
        "synthetic": any(catalog.patient(name).synthetic for name in names),
        "settings": {"feature_set": feature_set, **dict(settings), "montage": definition.montage},
        "failures": failures,
    }
    page = _write_results(folder, summary, reviewed, settings if marked else None)
    return replace(result, failures=failures, output=str(page))


def _definition(
    catalog: Catalog, name: str, given: Mapping[str, Any], montage: Any
) -> tuple[EnvelopeSettings, FeatureSet]:
    kept: dict[str, Any] = {}
    if has_envelopes(catalog, name):
        stored = catalog.feature_sets[name]
        kept = {"window_s": stored.window_s, **stored.families[0].parameters}
        montage = stored.settings["montage"] if montage is None else montage
    elif name in (*catalog.feature_sets, "default", "imported"):
        raise InputError(f"The name {name!r} is taken by features. Give the envelopes another.")
    settings = EnvelopeSettings(**kept | {k: v for k, v in given.items() if v is not None})
    return settings, FeatureSet(
        name=name,
        features=(envelope_family(settings),),
        window_s=settings.window_s,
        mains="none",
        montage="recorded" if montage is None else montage,
    )


@dataclass(frozen=True)
class _Reviewed:
    figure: Outcome[
        tuple[str, bytes]
    ]  # path and content; neither that nor an error without envelopes
    events: list[dict[str, Any]]


@dataclass(frozen=True)
class _Review:
    """What is drawn and measured for each patient."""

    feature_set: str
    band: str
    channel: str | None
    file_format: str

    @classmethod
    def checked(
        cls, feature_set: str, band: str | None, channel: str | None, suffix: str
    ) -> "_Review":
        if band and channel:
            raise InputError("A figure shows one band or one channel. Name either, not both.")
        if (file_format := suffix.lower().lstrip(".")) not in _FORMATS:
            raise InputError(f"Figures cannot be {suffix!r}. Choose from: {', '.join(_FORMATS)}.")
        return cls(feature_set, band_named(band or ASYMMETRIC), channel, file_format)

    def patient(self, catalog: Catalog, name: str, marked: dict[str, list[Event]]) -> _Reviewed:
        envelopes = PatientEnvelopes(catalog, StayAxis(catalog.patient(name)), self.feature_set)
        # A figure that fails, as for want of the channel, must not take events from the analysis.
        draw = partial(self._draw, envelopes, marked.get(LOOK_ALIKE, []))
        figure = attempt(name, draw) if envelopes.channels else Outcome(name)
        return _Reviewed(figure, measure_events(envelopes, marked))

    def _draw(self, envelopes: PatientEnvelopes, look_alikes: list[Event]) -> tuple[str, bytes]:
        from eegstore.envelopes.report.figure import N_COLUMNS, envelope_figure

        timeline, patient = envelopes.timeline, envelopes.timeline.patient
        channels, bands = list(envelopes.channels), [self.band]
        rows, subject, heading = channels, self.band, TITLES[self.band]
        if self.channel is not None:
            subject = heading = envelopes.channel_named(self.channel)
            channels, bands, rows = [subject], list(BANDS), list(TITLES.values())
        content = envelope_figure(
            timeline,
            envelopes.outline(Span(timeline.start, timeline.stop), N_COLUMNS, channels, bands),
            rows,
            title=f"{patient.name}: {heading}" + " (synthetic)" * patient.synthetic,
            look_alikes=[span for event in look_alikes if (span := timeline.place(event))],
            file_format=self.file_format,
        )
        stem = f"{layout.folder_name(patient.name)}.{layout.folder_name(subject.lower())}"
        return f"figures/{stem}.{self.file_format}", content


def _write_results(
    out: ResultFolder,
    summary: dict[str, Any],
    reviewed: Mapping[str, _Reviewed],
    analysed_with: EnvelopeSettings | None,
) -> Location:
    from eegstore.envelopes.report.page import write_envelope_report

    figures = {name: own.figure.value for name, own in reviewed.items() if own.figure.value}
    summary["figures"] = {name: path for name, (path, _) in figures.items()}
    for path, content in figures.values():
        out.file(path).write(content)
    notes = summary["notes"] = [
        f"{name} has no figure, because it has no envelopes: that takes a whole epoch of signal."
        for name, own in reviewed.items()
        if not (own.figure.value or own.figure.error)
    ]
    analysis = None
    if analysed_with is not None:
        rows = [row for own in reviewed.values() for row in own.events]
        report_progress("Analysis", 0, 1)
        analysis = analyse(pd.DataFrame(rows, columns=COLUMNS), summary["seed"], _N_RESAMPLES)
        report_progress("Analysis", 1, 1)
        summary["settings"]["n_resamples"] = _N_RESAMPLES
        summary["models"] = {name: asdict(model) for name, model in analysis.models.items()}
        summary["delong"] = analysis.comparisons.to_dict("records")
        if n_left_out := sum(bool(row["reason"]) for row in rows):
            notes.append(
                f"{n_left_out} of {len(rows)} event(s) are left out; differences.csv says why."
            )
        notes += analysis.notes
        if analysed_with != EnvelopeSettings(notch_hz=analysed_with.notch_hz):
            notes.append(
                "The published models were made for 15 s epochs and the 10th and 90th percentiles, "
                "so they do not fit these envelopes."
            )
    for note in notes:
        log.warning("%s", note)
    summary = out.write_summary(summary)
    if analysis is not None:
        out.write_tables(dict(zip(_TABLES, (analysis.events, analysis.performance), strict=True)))
    out.delete_stale("*.csv")
    return write_envelope_report(out, summary, analysis)
