"""What a model that made stored features was trained on."""

from eegstore.cohort.intervals import SECOND
from eegstore.cohort.placement import Placement

EMBEDDINGS = "embeddings"  # the family of such features; its parameter "trained_on" is the record
# By patient and recording: the last second that the model has seen. Empty: only other data.
TrainingRecord = dict[str, dict[str, float]]


def reaches(record: TrainingRecord, placement: Placement, time: int) -> bool:
    """Whether the model may have seen anything of this patient after `time`.

    A recording that is gone, or has no place, may lie anywhere.
    """
    return any(
        name not in placement.origins or placement.origins[name] + round(end_s * SECOND) > time
        for name, end_s in record.get(placement.patient.name, {}).items()
    )
