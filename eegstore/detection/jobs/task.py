"""What a worker does for the network detectors: sample a patient, train, and search."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from eegstore.cohort.intervals import NEVER, SECOND, Intervals, Times
from eegstore.cohort.patient import Event
from eegstore.detection import events, folds, scoring
from eegstore.detection.background import WARM_UP
from eegstore.detection.conclusions import NO_SEIZURES
from eegstore.detection.detector import ICTAL, NO_SIGNAL, Detector
from eegstore.detection.epochs import Singles
from eegstore.detection.examples import BACKGROUND, LEFT_OUT, MOST_EXAMPLES, Examples, pooled
from eegstore.detection.findings import PatientFindings, RecordingFindings, assess
from eegstore.detection.jobs.blocks import StoredWindows, stored_windows
from eegstore.detection.jobs.past import TOO_SHORT, Past
from eegstore.detection.labels import RecordingLabels, labels_of
from eegstore.detection.settings import NetworkSearch
from eegstore.detection.systems import System
from eegstore.ingestion.identities import identities
from eegstore.store.catalog import Catalog
from eegstore.store.layout import digest

BRIDGE_S = 2  # ictal epochs this close are one event
_UNCUT = np.empty(0, np.int64)
_ONLY_SEIZURE = "its only seizure, or cluster of them, is needed for training"
_UNTRAINED = (
    "the time that its detector would learn from lacks a seizure or reviewed background; review "
    "some before each seizure"
)
_REVIEWED_TOO_LATE = (
    "time that was reviewed after the last seizure was not learnt from; --train-on other-seizures "
    "learns from it too"
)


@dataclass(frozen=True)
class PatientSearch:
    """One patient, and how to search them."""

    catalog: Catalog
    patient: str
    artefacts: Sequence[Event]
    feature_set: str
    system: System
    search: NetworkSearch
    with_artefacts: bool  # anyone's, since a detector may learn from other patients
    seed: int

    def sample(self, limits: Mapping[int, int]) -> Examples | None:
        """Examples for other patients' detectors."""
        return self._samples(_UNCUT, limits).get(0)

    def apply(self, detector: Detector) -> PatientFindings:
        return self._search(_UNCUT, {0: detector})

    def learn_and_apply(self, *, chronological: bool) -> PatientFindings:
        """Search each stretch with a detector that has learnt from the patient's other ones."""
        plan = folds.stretches(self._labels.values(), chronological=chronological)
        if not plan.training:
            return PatientFindings(reason=NO_SEIZURES)
        samples = self._samples(plan.cuts, MOST_EXAMPLES)

        def fit(stretches: Sequence[int]) -> Detector | None:
            parts = [samples[stretch] for stretch in stretches if stretch in samples]
            if not parts:
                return None
            return Detector.fit(self.system, pooled(parts).thinned(MOST_EXAMPLES), self.seed)

        fitted = {stretch: fit(others) for stretch, others in plan.training.items()}
        final = fitted[len(plan.cuts)] if chronological else fit(list(samples))
        found = self._search(plan.cuts, {k: detector for k, detector in fitted.items() if detector})
        recordings = [labels.recording for labels in self._labels.values()]
        notes, last = [], samples.get(len(plan.cuts))
        # A reader picks stretches in order to teach, and has to hear if they taught nothing.
        picked = any(recording.reviewed for recording in recordings)
        if chronological and picked and last is not None and last.count(BACKGROUND):
            notes.append(_REVIEWED_TOO_LATE)
        if final is None:
            reason = "no whole epochs of both seizure and reviewed background to train on"
            if self.system.relative:
                reason += f", after the first {WARM_UP} s, from which the background is learnt"
            return PatientFindings(reason=reason, notes=tuple(notes))
        untrained = any(others and not fitted[k] for k, others in plan.training.items())
        if not found.recordings:
            found = replace(found, reason=_UNTRAINED if untrained else _ONLY_SEIZURE)
        elif untrained:
            notes.append(f"some time was not searched: {_UNTRAINED}")
        if chronological and len(recordings) > 1 and any(r.start is None for r in recordings):
            notes.append("recordings without a start time were assumed to follow in order of name")
        return replace(found, notes=(*found.notes, *notes), detector=final.to_document())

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

    def _epochs(
        self,
        stored: StoredWindows,
        labels: RecordingLabels,
        cuts: Times,
        wanted: Container[int],
        past: Past,
    ) -> Iterator[tuple[int, slice, Singles, Singles]]:
        """Blocks of the wanted stretches: which, its rows, and the stored and the fed values."""
        for stretch, start, stop in _stretch_rows(stored, labels, cuts):
            if stretch not in wanted and not self.system.relative:
                continue
            for rows, values in stored.blocks(start, stop):
                fed = values
                if self.system.relative:
                    levels = past.levels(stored, labels, rows, self.system.sizes(values))
                    fed = self.system.against(values, levels)
                if stretch in wanted:
                    yield stretch, rows, values, fed

    def _samples(self, cuts: Times, limits: Mapping[int, int]) -> dict[int, Examples]:
        """A bounded sample of each stretch, in one pass."""
        samples: dict[int, Examples] = {}
        past = Past()
        for stored, labels in self._recordings():
            sources = self._identities(labels)
            rng = np.random.default_rng([self.seed, int(digest(labels.recording.name), 16)])
            wanted = range(0 if labels.doubt else len(cuts) + 1)
            for stretch, rows, _, values in self._epochs(stored, labels, cuts, wanted, past):
                classes = labels.of_epochs(stored.starts[rows], stored.channels)
                classes[np.isnan(values[:, :, 0])] = LEFT_OUT
                flat = values.reshape(classes.size, -1), classes.ravel()
                parts = [Examples(*flat, rng.random(classes.size), sources).thinned(limits)]
                parts += [samples[stretch]] if stretch in samples else []
                samples[stretch] = pooled(parts).thinned(limits)
        return samples

    def _search(self, cuts: Times, detectors: Mapping[int, Detector]) -> PatientFindings:
        past, notes = Past(), []
        every = (self._search_recording(*own, cuts, detectors, past) for own in self._recordings())
        found = [findings for findings in every if findings is not None]
        if self.with_artefacts and any("artefact" not in d.networks for d in detectors.values()):
            notes.append(
                "some training held no artefact, and the seizure network then decided alone"
            )
        if any(labels.has_unreviewed_artefacts for labels in self._labels.values()):
            notes.append("artefacts marked outside the annotated or reviewed time were not learnt")
        reason = TOO_SHORT if self.system.relative and not found else ""
        return PatientFindings(found, reason, notes=tuple(notes))

    def _search_recording(
        self,
        stored: StoredWindows,
        labels: RecordingLabels,
        cuts: Times,
        detectors: Mapping[int, Detector],
        past: Past,
    ) -> RecordingFindings | None:
        ictal_epochs, counts = [], np.zeros(len(scoring.EPOCH_COUNTS), np.int64)
        overall, stretches = np.full(len(stored.starts), np.nan, np.float32), set()
        for stretch, rows, values, fed in self._epochs(stored, labels, cuts, detectors, past):
            starts = stored.starts[rows]
            decisions, scores = detectors[stretch].judge(fed)
            needed = self.search.channels_needed((decisions != NO_SIGNAL).sum(axis=1))
            sizes = self.system.amplitudes(values)
            ictal_epochs.append(events.fuse(starts, decisions == ICTAL, scores, needed, sizes))
            counts += scoring.score_epochs(labels.of_epochs(starts, stored.channels), decisions)
            overall[rows] = events.reached(scores, needed)
            stretches.add(stretch)
        edges = np.array([-NEVER, *(cuts - labels.origin), NEVER])
        numbers = np.array(sorted(stretches), int)
        searched = labels.within(Intervals.union(edges[numbers], edges[numbers + 1]))
        if self.system.relative:
            searched = searched.common(past.ready(labels))
        if not searched.length:
            return None
        found = events.merge(
            pd.concat(ictal_epochs),
            SECOND,
            stored.channels,
            labels.recorded,
            bridge_s=BRIDGE_S,
            min_duration_s=self.search.min_duration_s,
        )
        doubt = labels.doubt
        if not len(cuts) and detectors[0].sources & self._identities(labels):
            doubt = "the detector was trained on it"
        is_scored = not doubt and searched.shared(labels.annotated)
        scored = dict(zip(scoring.EPOCH_COUNTS, counts.tolist(), strict=True)) if is_scored else {}
        silent_s = np.count_nonzero(np.isnan(overall) & searched.contains(stored.starts))
        findings = assess(labels, found, searched, doubt, no_signal_hours=silent_s / 3600, **scored)
        return replace(
            findings, scores=events.by_second(stored.starts, SECOND, overall, labels.end)
        )


def _stretch_rows(
    stored: StoredWindows, labels: RecordingLabels, cuts: Times
) -> list[tuple[int, int, int]]:
    """Each stretch in which epochs of the recording start, with their first row and their end."""
    edges = [0, *np.searchsorted(stored.starts, cuts - labels.origin).tolist(), len(stored.starts)]
    return [(number, *rows) for number, rows in enumerate(pairwise(edges)) if rows[0] < rows[1]]
