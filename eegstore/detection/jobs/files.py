"""What `detect` writes for each recording: SzCORE annotations, and the score of every second."""

import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from eegstore.detection.findings import PatientFindings, RecordingFindings
from eegstore.detection.scoring import Spans, as_written
from eegstore.results.folder import ResultFolder
from eegstore.store.layout import folder_name

_TSV_COLUMNS = "onset duration eventType confidence channels dateTime recordingDuration"


def szcore_name(patient: str, findings: RecordingFindings) -> str:
    return f"sub-{folder_name(patient)}/{folder_name(findings.row['recording'])}_events.tsv"


def scores_name(patient: str, findings: RecordingFindings) -> str:
    return f"scores/{folder_name(patient)}/{folder_name(findings.row['recording'])}.npy"


def write_scores(out: ResultFolder, found: Mapping[str, PatientFindings]) -> None:
    def write(patient: str, own: RecordingFindings) -> None:
        np.save(content := io.BytesIO(), np.asarray(own.scores), allow_pickle=False)
        out.file(scores_name(patient, own)).write(content.getvalue())

    _each_recording(out, found, write)
    out.delete_stale("scores/*")


def write_szcore(
    out: ResultFolder, found: Mapping[str, PatientFindings], *, confident: bool
) -> None:
    """Annotations in the two like-shaped folders that the SzCORE tools compare.

    Scores are given only if they are `confident`: from 0 to 1, as the format wants.
    """

    def write(patient: str, own: RecordingFindings) -> None:
        name = szcore_name(patient, own)
        # Reviewed time may have cut an event into several detections.
        events = np.searchsorted(own.events["onset_s"].round(6), own.detections[:, 0], "right") - 1
        scores = [f"{s:.2f}" if confident else "n/a" for s in own.events["score"].iloc[events]]
        out.file(f"szcore/detected/{name}").write(_tsv(own, own.detections, scores))
        if own.reference is not None:
            content = _tsv(own, own.reference, ["n/a"] * len(own.reference))
            out.file(f"szcore/reference/{name}").write(content)

    _each_recording(out, found, write)
    out.delete_stale("szcore/*")


def _each_recording(
    out: ResultFolder,
    found: Mapping[str, PatientFindings],
    write: Callable[[str, RecordingFindings], None],
) -> None:
    every = [(name, findings) for name, own in found.items() for findings in own.recordings]
    out.location.each(lambda item: write(*item), every)


def _tsv(findings: RecordingFindings, spans: Spans, scores: Sequence[str]) -> bytes:
    start, length = findings.row["start"], findings.row["duration_s"]
    clock = start.strftime("%Y-%m-%d %H:%M:%S") if start else "n/a"
    rows: list[tuple[Any, ...]] = [
        (*span, "sz", score) for span, score in zip(as_written(spans).tolist(), scores, strict=True)
    ]
    lines = [
        f"{onset:.2f}\t{duration:.2f}\t{kind}\t{score}\tn/a\t{clock}\t{length:.2f}"
        for onset, duration, kind, score in rows or [(0, length, "bckg", "n/a")]
    ]
    return "\n".join(["\t".join(_TSV_COLUMNS.split()), *lines, ""]).encode()
