"""Detect seizures, score the detections, and write the report."""

import logging
from collections.abc import Iterable, Sequence
from functools import partial

from eegstore.detection import conclusions
from eegstore.detection.findings import PatientFindings
from eegstore.detection.jobs import files, networks
from eegstore.detection.jobs import results as detect_results
from eegstore.detection.jobs.figure import excerpts, read_panels
from eegstore.detection.jobs.run import DetectionRun
from eegstore.detection.report.page import compare_groups, write_detection_report
from eegstore.detection.settings import LABEL_FREE, SPIKE_WAVE, check_options
from eegstore.files.location import Location, Where
from eegstore.jobs.patients import PatientTasks
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner
from eegstore.results.folder import ResultFolder
from eegstore.store.store import StoreLike, catalog_of
from eegstore.tables.frames import TableLike, table_file

log = logging.getLogger("eegstore")


def detect(
    store: StoreLike,
    out: Where,
    *,
    method: str | None = None,
    threshold: float | None = None,
    train_on: str | None = None,
    detector: Where | None = None,
    relative: bool | None = None,
    artefacts: TableLike | None = None,
    day_first: bool | None = None,
    mains: int | str | None = None,
    seizure_bands: Sequence[str] | None = None,
    ar_order: int | None = None,
    ar_estimator: str | None = None,
    reference: tuple[float, float] | str | None = None,
    preset: str | None = None,
    manual_counts: TableLike | None = None,
    channels: str | Sequence[str] | None = None,
    montage: str | Sequence[str] | None = None,
    min_channels: int | None = None,
    min_duration_s: float | None = None,
    patients: str | Iterable[str] | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> JobResult:
    """Find seizures, and score them by the SzCORE rules where recordings are annotated.

    Parameters
    ----------
    method
        "label-free", which compares each channel with its own past; "hybrid", "wavelet",
        "statistical" or "autoregressive", the networks of Parreira (2006); or "spike-wave", the
        threshold of Pavão and Cheixas-Dias (2010). By default that of `detector`, else the first.
    threshold
        For label-free: the least score of an event, 2.5 by default. Ordinary EEG scores about 1.
        Lower finds more seizures, and gives more false detections.
    train_on
        "earlier-seizures" of the same patient (the default), their "other-seizures", or
        "other-patients". Nothing is scored by a detector that has learnt from it.
    detector
        A file from an earlier run's folder ``detectors``, to apply instead of training.
    relative
        Train on amplitudes relative to each channel's recent past, so that a detector carries over
        to other patients and amplifiers. The first 90 s of recording are then not used.
    artefacts
        A table shaped like the seizures', with an optional `channel`, for the artefact network.
    day_first
        Whether a date such as 03/04/2020 in that table is in April.
    mains
        The notch, as for `FeatureSet`.
    seizure_bands
        The wavelet bands of the seizure network, from "d1" to "d5" and "a5".
    ar_order, ar_estimator
        Of the autoregressive system: 7, and "burg" or "yule-walker".
    reference
        For spike-wave: start and end in seconds of a stretch without discharges, or "auto".
    preset
        For spike-wave: "rat" (7–11 Hz, the default) or "human" (2.5–4 Hz).
    manual_counts
        For spike-wave: a table of `patient`, `minute` (from 1) and `seconds`, to regress on.
    channels, montage
        As for `FeatureSet`.
    min_channels
        How many channels make an epoch ictal. For networks by default a quarter of those with
        signal, four at most; for spike-wave, more than half. Label-free averages the highest two.
    min_duration_s
        Shorter events are dropped. By default 5 for networks, and otherwise 0.

    Examples
    --------
    >>> import pandas as pd
    >>> result = eegstore.detect("eegstore-demo/store", "candidates", patients="sim01", workers=0)
    >>> events = pd.read_csv("candidates/events.csv").sort_values("score", ascending=False)
    >>> list(events.columns[:6])
    ['patient', 'recording', 'channel', 'onset_s', 'duration_s', 'score']
    """
    artefacts = table_file(artefacts, "artefacts")
    manual_counts = table_file(manual_counts, "manual_counts")
    given = {name: value for name, value in locals().items() if value is not None}
    if method is None and detector is not None:
        method = networks.read_detector(Location.of(detector))[0].system.method
    method = LABEL_FREE if method is None else method
    check_options(method, given)
    catalog = catalog_of(store)
    names = catalog.select(patients)
    folder = ResultFolder(out, "detect", detect_results.FILES)
    with Runner(workers, scheduler) as runner:
        run = DetectionRun(PatientTasks(catalog, runner), names, given)
        run.search(method)
        return _write(run, folder, method, seed)


def _write(run: DetectionRun, out: ResultFolder, method: str, seed: int) -> JobResult:
    catalog, failures = run.cohort.catalog, run.cohort.failures
    found = {name: run.found.get(name, PatientFindings()) for name in run.names}
    for name, own in found.items():
        failures |= {f"{name}/{recording}": why for recording, why in own.failures.items()}
    n_searched = sum(len(own.recordings) for own in found.values())
    ours = any(reason.startswith("unexpected") for reason in failures.values())
    if failures and not n_searched and not ours:
        raise conclusions.nothing_works(failures)
    results = detect_results.tabulate(catalog, found, failures, run.manual_counts)
    panels = {}
    if run.discharges is not None:
        work = {
            f"figure of {item.patient}/{item.recording}": partial(
                read_panels, catalog.narrowed(item.patient), item, run.discharges
            )
            for item in excerpts(results.tables)
        }
        panels = run.cohort.each("Figures", work)
    strata = compare_groups(results)
    plain, plain_totals = detect_results.line_length(run.baseline)
    notes = run.notes + conclusions.notes(found, results.tables["seizures"], method)
    for note in notes:
        log.warning("%s", note)
    failed = dict(sorted((conclusions.unsearched(found) | failures).items()))
    summary = {
        "method": method,
        "source": str(catalog.location),
        "seed": seed,
        "synthetic": run.synthetic,
        "settings": run.settings,
        "score_threshold": run.score_threshold,
        "cohort": results.cohort,
        "line_length": plain_totals,
        "detectors": [f"detectors/{name}" for name in run.detectors],
        "notes": notes,
        "caveats": catalog.caveats(run.names),
        "failures": failed,
    }
    summary = out.write_summary(summary)
    tables = {**results.tables, "line_length": plain, "strata": strata.table(method)}
    detect_results.write_tables(out, tables)
    files.write_szcore(out, found, confident=method not in (LABEL_FREE, SPIKE_WAVE))
    files.write_scores(out, found)
    for name, content in run.detectors.items():
        out.file(f"detectors/{name}").write(content)
    if "train_on" in run.settings:
        out.delete_stale("detectors/*")
    page = write_detection_report(out, summary, tables, strata, list(panels.values()))
    outcome = conclusions.outcome(results.cohort) + " The data are synthetic." * run.synthetic
    return JobResult(n_searched, 0, failed, str(page), outcome)
