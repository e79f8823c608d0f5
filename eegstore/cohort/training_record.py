"""What a model that made stored features was trained on."""

from collections.abc import Iterable

from eegstore.cohort.intervals import NEVER, SECOND
from eegstore.cohort.placement import Placement

EMBEDDINGS = "embeddings"  # the family of such features; its parameter "trained_on" is the record
# By patient and recording: the last second that the model has seen. Empty: only other data.
TrainingRecord = dict[str, dict[str, float]]


def latest_seen(record: TrainingRecord, own: Placement, same_person: Iterable[Placement]) -> int:
    """The last time of this person that the model has seen, on the axis of `own`.

    What has no place on that axis may lie anywhere, and so counts as later than everything.
    """
    latest = -NEVER
    for placement in (own, *same_person):
        comparable = placement is own or (own.dated and placement.dated)
        for name, end_s in record.get(placement.patient.name, {}).items():
            origin = placement.origins.get(name, NEVER) if comparable else NEVER
            latest = max(latest, origin + round(end_s * SECOND))
    return latest
