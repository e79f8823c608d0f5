"""What a worker does for the spike-wave detector, and the counts that it is compared with."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.cohort.intervals import HOUR, SECOND, Intervals, Times, microseconds
from eegstore.cohort.recording import Recording
from eegstore.detection import events, spike_wave
from eegstore.detection.epochs import Singles
from eegstore.detection.findings import PatientFindings, RecordingFindings, assess, spans_of
from eegstore.detection.jobs.blocks import StoredWindows, stored_windows
from eegstore.detection.labels import RecordingLabels, labels_of
from eegstore.detection.settings import SpikeWaveSearch
from eegstore.errors import InputError, suggest
from eegstore.files.location import Where
from eegstore.ingestion.lookup import find_recording
from eegstore.store.catalog import Catalog
from eegstore.tables.table import read_table

# An automatic reference looks at this many stretches of this many frames: two hours at most.
_SURVEYED_STRETCHES, _SURVEYED_FRAMES = 60, 240
_REMEDY = "Choose a stretch of seizure-free signal, or use --reference auto."
_SYNONYMS = {
    "minute": "min minute_number",
    "seconds": "manual_s manual discharge_s seizure_s seizure_seconds duration duration_s",
}


def outside(recording: Recording, search: SpikeWaveSearch) -> str:
    """A message if the reference does not lie in the recording."""
    if search.reference == "auto" or search.reference[1] <= recording.duration_s:
        return ""
    return (
        f"{_reference(search)} lies outside the recording, which lasts "
        f"{float(recording.duration_s):.10g} s. {_REMEDY}"
    )


def find_discharges(catalog: Catalog, patient: str, search: SpikeWaveSearch) -> PatientFindings:
    labels = labels_of(catalog.patient(patient))
    found, failures, notes = [], {}, set()
    tables: dict[str, list[pd.DataFrame]] = {"thresholds": [], "minutes": []}
    for stored in stored_windows(catalog, patient, search.feature_set().name):
        name, frames = stored.recording.name, _Frames(stored)
        try:
            thresholds = frames.thresholds(search)
        except _ReferenceError as error:
            failures[name] = str(error)
            continue
        if thresholds["threshold"].isna().any():
            notes.add("channels whose reference is flat or empty were left out (thresholds.csv)")
        if (thresholds.dropna()["reference_s"] < spike_wave.SHORT_REFERENCE_S).any():
            notes.add(
                f"the reference holds under {spike_wave.SHORT_REFERENCE_S} s of signal, which "
                "makes the threshold uncertain; 200 s is recommended"
            )
        findings, minutes = frames.search(thresholds["threshold"].to_numpy(), labels[name], search)
        found.append(findings)
        tables["thresholds"].append(thresholds.assign(recording=name))
        tables["minutes"].append(minutes.assign(recording=name))
    joined = {name: pd.concat(parts) for name, parts in tables.items() if parts}
    return PatientFindings(found, failures=failures, notes=tuple(sorted(notes)), tables=joined)


class _ReferenceError(Exception):
    """No threshold can be learnt in this recording."""


def _reference(search: SpikeWaveSearch) -> str:
    return "the reference {:.10g}:{:.10g}".format(*search.reference)


@dataclass(frozen=True)
class _Frames:
    stored: StoredWindows

    @property
    def step(self) -> int:
        return round(self.stored.unit.grid.step_s * SECOND)

    def centres(self, rows: slice = slice(None)) -> Times:
        return self.stored.starts[rows] + round(self.stored.unit.grid.window_s * SECOND / 2)

    def thresholds(self, search: SpikeWaveSearch) -> pd.DataFrame:
        """A row for each channel. Its threshold is NaN if its reference is flat."""
        if problem := outside(self.stored.recording, search):
            raise _ReferenceError(problem)
        references = []
        for power in self._reference_frames(search).T:
            automatic = search.reference == "auto"
            references.append(power[spike_wave.quiet_frames(power) if automatic else power >= 0])
        thresholds = [spike_wave.threshold(power) for power in references]
        if np.isnan(thresholds).all():
            raise _ReferenceError(
                "the signal is flat, or never quiet. Check the channels, or give a reference."
                if search.reference == "auto"
                else f"{_reference(search)} is flat, and sets no threshold. {_REMEDY}"
            )
        grid = self.stored.unit.grid
        rate = grid.rate or 0.0
        band = spike_wave.BANDS_HZ[search.preset]
        bins = spike_wave.frequencies(round(grid.window_s * rate), rate, band)
        return pd.DataFrame(
            {
                "channel": self.stored.channels,
                "threshold": thresholds,
                "reference_s": [len(power) * grid.step_s for power in references],
                "bins_hz": " ".join(f"{hz:.8g}" for hz in bins),
            }
        )

    def search(
        self, thresholds: NDArray[np.float64], labels: RecordingLabels, search: SpikeWaveSearch
    ) -> tuple[RecordingFindings, pd.DataFrame]:
        """The findings, and a row for each minute that holds signal."""
        n_minutes = math.ceil(labels.recording.duration_s / 60)
        flagged, signal_s = [], np.zeros(n_minutes)
        scores = np.empty(len(self.stored.starts), np.float32)
        for rows, values in self.stored.blocks():
            centres, power = self.centres(rows), values[:, :, 0]
            ratios = power / thresholds
            with_signal = (~np.isnan(ratios)).sum(axis=1)
            needed = search.channels_needed(with_signal)
            scores[rows] = events.reached(ratios, needed)
            flagged.append(
                events.fuse(centres - self.step // 2, power > thresholds, ratios, needed)
            )
            signal_s += spike_wave.seconds_per_minute(
                centres[with_signal > 0], self.step, n_minutes
            )
        frames = pd.concat(flagged)
        found = events.merge(
            frames,
            self.step,
            self.stored.channels,
            labels.recorded,
            bridge_s=0,
            min_duration_s=search.min_duration_s,
        )
        centres = frames["start"].to_numpy() + self.step // 2
        kept = centres[Intervals.union(*microseconds(spans_of(found)).T).contains(centres)]
        minutes = pd.DataFrame(
            {
                "minute": np.arange(n_minutes) + 1,
                "discharge_s": spike_wave.seconds_per_minute(kept, self.step, n_minutes).round(6),
                "signal_s": signal_s.round(6),
            }
        )
        silent = len(self.stored.starts) * self.stored.unit.grid.step_s - signal_s.sum()
        silent_hours = max(0.0, round(silent * SECOND / HOUR, 6))
        findings = assess(
            labels, found, labels.recorded, labels.doubt, no_signal_hours=silent_hours
        )
        starts = self.centres() - self.step // 2
        seconds = events.by_second(starts, self.step, scores, labels.end)
        return replace(findings, scores=seconds), minutes[signal_s > 0]

    def _reference_frames(self, search: SpikeWaveSearch) -> Singles:
        n_frames = len(self.stored.starts)
        if search.reference != "auto":
            start, end = microseconds(search.reference)
            spans = [tuple(np.searchsorted(self.centres(), [start, end + 1]).tolist())]
            if spans[0][1] - spans[0][0] < 2:
                raise _ReferenceError(
                    f"{_reference(search)} is too short, or lies in a gap. {_REMEDY}"
                )
        elif n_frames <= _SURVEYED_STRETCHES * _SURVEYED_FRAMES:
            spans = [(0, n_frames)]
        else:
            firsts = np.linspace(0, n_frames - _SURVEYED_FRAMES, _SURVEYED_STRETCHES).astype(int)
            spans = [(first, first + _SURVEYED_FRAMES) for first in firsts.tolist()]
        blocks = (values for span in spans for _, values in self.stored.blocks(*span))
        return np.concatenate([values[:, :, 0] for values in blocks])


def read_manual_counts(catalog: Catalog, where: Where) -> pd.DataFrame:
    """`patient`, `recording`, `minute` (from 1) and `manual_s`, checked against the store."""
    table = read_table(where, ("patient", "minute", "seconds"), ("recording",), synonyms=_SYNONYMS)
    patients, recordings = table.text("patient", required=True), table.text("recording")
    minutes, seconds = table.numbers("minute", required=True), table.numbers("seconds")
    if np.isnan(seconds).all():
        raise InputError(f"{table.source} has no counts. Give the seconds of each scored minute.")
    last = np.zeros(len(table))
    for patient, typed in dict.fromkeys(zip(patients, recordings.copy(), strict=True)):
        rows = (patients == patient) & (recordings == typed)
        if patient not in catalog.summaries:
            table.check(
                rows, "patient", f"is not in the store. {suggest(patient, catalog.summaries)}"
            )
        own = {recording.name: recording for recording in catalog.patient(patient).recordings}
        if not typed and len(own) != 1:
            table.check(
                rows, "patient", "has several recordings. Name one in a column 'recording'."
            )
        name = find_recording(typed, own) if typed else next(iter(own))
        if name is None:
            problem = f"is not one of {patient}'s. {suggest(typed, own)}"
            table.fail(int(rows.argmax()), "recording", problem)
        recordings[rows], last[rows] = name, math.ceil(own[name].duration_s / 60)
    table.check((minutes < 1) | (minutes % 1 > 0), "minute", "is no minute. Number them 1, 2, 3…")
    table.check(minutes > last, "minute", "lies after the recording's end. Correct the row.")
    table.check((seconds < 0) | (seconds > 60), "seconds", "is not within 0 to 60. Correct it.")
    counts = pd.DataFrame(
        {"patient": patients, "recording": recordings, "minute": minutes.astype(int)}
    )
    table.check(counts.duplicated().to_numpy(), "minute", "is counted twice. Keep one row.")
    return counts.assign(manual_s=seconds).dropna()
