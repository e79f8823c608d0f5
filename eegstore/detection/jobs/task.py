"""What a worker does for the network detectors: sample a patient, train, and search."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from eegstore.cohort.intervals import NEVER, SECOND, Intervals, Times
from eegstore.cohort.patient import Event
from eegstore.detection import events, folds, scoring
from eegstore.detection.detector import ICTAL, NO_SIGNAL, Detector
from eegstore.detection.examples import LEFT_OUT, MOST_EXAMPLES, Examples, pooled
from eegstore.detection.findings import PatientFindings, RecordingFindings, assess
from eegstore.detection.jobs.blocks import StoredWindows, stored_windows
from eegstore.detection.labels import RecordingLabels, labels_of
from eegstore.detection.settings import NetworkSearch
from eegstore.detection.systems import System
from eegstore.ingestion.identities import identities
from eegstore.store.catalog import Catalog
from eegstore.store.layout import digest

BRIDGE_S = 2  # ictal epochs this close are one event
NO_SEIZURES = "no recorded seizure to train on"
_UNCUT = np.empty(0, np.int64)


@dataclass(frozen=True)
class PatientSearch:
    """One patient, and how to search them."""

    catalog: Catalog
    patient: str
    artefacts: Sequence[Event]
    feature_set: str
    search: NetworkSearch
    with_artefacts: bool  # anyone's, since a detector may learn from other patients
    seed: int

    def sample(self, limits: Mapping[int, int]) -> Examples | None:
        """Examples for other patients' detectors."""
        return self._samples(_UNCUT, limits).get(0)

    def apply(self, detector: Detector) -> PatientFindings:
        return self._search(_UNCUT, {0: detector})

    def learn_and_apply(self, system: System, *, chronological: bool) -> PatientFindings:
        """Search each stretch with a detector that has learnt from the patient's other ones."""
        plan = folds.stretches(self._labels.values(), chronological=chronological)
        if not plan.training:
            return PatientFindings(reason=NO_SEIZURES)
        samples = self._samples(plan.cuts, MOST_EXAMPLES)

        def fit(stretches: Sequence[int]) -> Detector | None:
            parts = [samples[stretch] for stretch in stretches if stretch in samples]
            if not parts:
                return None
            return Detector.fit(system, pooled(parts).thinned(MOST_EXAMPLES), self.seed)

        fitted = {stretch: fit(others) for stretch, others in plan.training.items()}
        final = fitted[len(plan.cuts)] if chronological else fit(list(samples))
        found = self._search(plan.cuts, {k: detector for k, detector in fitted.items() if detector})
        if final is None:
            return PatientFindings(
                reason="no whole epochs of both seizure and background to train on"
            )
        if not found.recordings:
            found = replace(
                found, reason="its only seizure, or cluster of them, is needed for training"
            )
        undated = [labels.recording.start is None for labels in self._labels.values()]
        if chronological and len(undated) > 1 and any(undated):
            note = "recordings without a start time were assumed to follow in order of name"
            found = replace(found, notes=(*found.notes, note))
        return replace(found, detector=final.to_document())

    @cached_property
    def _labels(self) -> dict[str, RecordingLabels]:
        return labels_of(self.catalog.patient(self.patient), self.artefacts)

    @cached_property
    def _contents(self) -> dict[str, set[str]]:
        return identities(self.catalog.manifest(self.patient))

    def _recordings(self) -> Iterator[tuple[StoredWindows, RecordingLabels]]:
        for stored in stored_windows(self.catalog, self.patient, self.feature_set):
            yield stored, self._labels[stored.recording.name]

    def _identities(self, labels: RecordingLabels) -> frozenset[str]:
        """A recording is known again by its names in a new store, and by its content if renamed."""
        recording = labels.recording
        named = digest(self.patient, recording.name, recording.start, recording.duration_s)
        return frozenset({named, *self._contents[recording.name]})

    def _samples(self, cuts: Times, limits: Mapping[int, int]) -> dict[int, Examples]:
        """A bounded sample of each stretch, in one pass."""
        samples: dict[int, Examples] = {}
        for stored, labels in self._recordings():
            if labels.doubt:
                continue
            sources = self._identities(labels)
            rng = np.random.default_rng([self.seed, int(digest(labels.recording.name), 16)])
            for stretch, start, stop in _stretch_rows(stored, labels, cuts):
                for rows, values in stored.blocks(start, stop):
                    classes = labels.of_epochs(stored.starts[rows], stored.channels)
                    classes[np.isnan(values[:, :, 0])] = LEFT_OUT
                    flat = values.reshape(classes.size, -1), classes.ravel()
                    parts = [Examples(*flat, rng.random(classes.size), sources).thinned(limits)]
                    parts += [samples[stretch]] if stretch in samples else []
                    samples[stretch] = pooled(parts).thinned(limits)
        return samples

    def _search(self, cuts: Times, detectors: Mapping[int, Detector]) -> PatientFindings:
        found = []
        for stored, labels in self._recordings():
            spans = [span for span in _stretch_rows(stored, labels, cuts) if span[0] in detectors]
            if spans:
                found.append(self._search_recording(stored, labels, spans, cuts, detectors))
        alone = self.with_artefacts and any(
            "artefact" not in d.networks for d in detectors.values()
        )
        note = "some training held no artefact, and the seizure network then decided alone"
        return PatientFindings(found, notes=(note,) if alone else ())

    def _search_recording(
        self,
        stored: StoredWindows,
        labels: RecordingLabels,
        spans: Sequence[tuple[int, int, int]],
        cuts: Times,
        detectors: Mapping[int, Detector],
    ) -> RecordingFindings:
        ictal_epochs, counts, silent_s = [], np.zeros(len(scoring.EPOCH_COUNTS), np.int64), 0
        for stretch, start, stop in spans:
            for rows, values in stored.blocks(start, stop):
                starts = stored.starts[rows]
                decisions, scores = detectors[stretch].judge(values)
                with_signal = (decisions != NO_SIGNAL).sum(axis=1)
                needed = self.search.channels_needed(with_signal)
                sizes = detectors[stretch].system.amplitudes(values)
                ictal_epochs.append(events.fuse(starts, decisions == ICTAL, scores, needed, sizes))
                counts += scoring.score_epochs(labels.of_epochs(starts, stored.channels), decisions)
                silent_s += int(np.count_nonzero(with_signal == 0))
        found = events.merge(
            pd.concat(ictal_epochs),
            SECOND,
            stored.channels,
            labels.recorded,
            bridge_s=BRIDGE_S,
            min_duration_s=self.search.min_duration_s,
        )
        edges = np.array([-NEVER, *(cuts - labels.origin), NEVER])
        numbers = np.array([stretch for stretch, _, _ in spans])
        searched = labels.within(Intervals.union(edges[numbers], edges[numbers + 1]))
        doubt = labels.doubt
        if not len(cuts) and detectors[0].sources & self._identities(labels):
            doubt = "the detector was trained on it"
        scored = {} if doubt else dict(zip(scoring.EPOCH_COUNTS, counts.tolist(), strict=True))
        return assess(labels, found, searched, doubt, no_signal_hours=silent_s / 3600, **scored)


def _stretch_rows(
    stored: StoredWindows, labels: RecordingLabels, cuts: Times
) -> list[tuple[int, int, int]]:
    """Each stretch in which epochs of the recording start, with their first row and their end."""
    edges = [0, *np.searchsorted(stored.starts, cuts - labels.origin).tolist(), len(stored.starts)]
    return [(number, *rows) for number, rows in enumerate(pairwise(edges)) if rows[0] < rows[1]]
