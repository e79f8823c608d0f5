"""What each detector learns from, and what it is then tried on. The two never meet."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from eegstore.cohort.intervals import MINUTE, Intervals, Times
from eegstore.detection.labels import RecordingLabels

MOST_FOLDS = 10  # of a patient, or of a cohort: each costs one training
_CLUSTER = 2 * MINUTE  # closer seizures stay together, so that no cut falls in a scoring tolerance
_AFTERMATH = 10 * MINUTE  # stays with its seizure


@dataclass(frozen=True)
class Stretches:
    """A patient's axis, cut into ``len(cuts) + 1`` stretches."""

    cuts: Times
    training: dict[int, tuple[int, ...]]  # each stretch that is searched, and those it learns from


def stretches(labels: Iterable[RecordingLabels], *, chronological: bool) -> Stretches:
    """Cut after each seizure. A stretch learns from those before it, or else from all others."""
    ictal = [(own.ictal, own.origin) for own in labels if not own.doubt]
    clusters = Intervals.union(
        [start + origin for spans, origin in ictal for start in spans.starts],
        [stop + origin for spans, origin in ictal for stop in spans.stops],
        bridging=_CLUSTER,
    )
    n_clusters = len(clusters.starts)
    cuts = clusters.stops + _AFTERMATH
    cuts[:-1] = np.minimum(cuts[:-1], (clusters.stops[:-1] + clusters.starts[1:]) // 2)
    n_folds = min(n_clusters, MOST_FOLDS)
    if chronological:
        cuts = cuts[np.linspace(0, n_clusters - 1, n_folds).round().astype(int)]
        return Stretches(cuts, {k: tuple(range(k)) for k in range(1, n_folds + 1)})
    cuts = cuts[[k * n_clusters // n_folds - 1 for k in range(1, n_folds)]]
    others = {k: tuple(j for j in range(n_folds) if j != k) for k in range(n_folds)}
    return Stretches(cuts, others)


def person_folds(person_of: Mapping[str, str], with_seizures: Collection[str]) -> dict[str, int]:
    """Each patient's fold. A person's timelines share one, and seizures are spread over all."""
    ictal = {person_of[patient] for patient in with_seizures}
    persons = sorted(set(person_of.values()), key=lambda person: (person not in ictal, person))
    folds = {person: place % MOST_FOLDS for place, person in enumerate(persons)}
    return {patient: folds[person] for patient, person in person_of.items()}
