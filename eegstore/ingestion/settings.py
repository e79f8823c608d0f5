"""How a source is read: the `[ingest]` table of a study file."""

from typing import Annotated, Any, Literal

from pydantic import InstanceOf, field_validator, model_validator

from eegstore.cohort.channels import microvolts_per
from eegstore.cohort.settings import OneOrMore, PathAsText, Settings
from eegstore.files.location import Location
from eegstore.ingestion.wording import Wording
from eegstore.tables.roles import checked_columns

LayoutName = Literal["auto", "folders", "bids", "chbmit", "siena", "tuh", "epilepsiae"]
SEIZURE_LABELS = ("seizure", "seizures", "sz", "sz_*", "seiz", "ictal")
TablePath = Annotated[str | InstanceOf[Location] | None, PathAsText]
PATH_FIELDS = ("patients", "seizures", "hypnogram", "reviewed")


class IngestSettings(Settings):
    """The keyword arguments of `eegstore.ingest`, which describes them."""

    layout: LayoutName = "auto"
    patients: TablePath = None
    seizures: TablePath = None
    hypnogram: TablePath = None
    reviewed: TablePath = None
    seizure_labels: Annotated[tuple[str, ...], OneOrMore] = SEIZURE_LABELS
    ignore_labels: Annotated[tuple[str, ...], OneOrMore] = ()
    event_column: str | None = None
    assume_seizure_free: bool = False
    unit: str | None = None
    start_times: Literal["auto", "trust", "unknown"] = "auto"
    day_first: bool | None = None
    columns: dict[str, str] | None = None
    prune: bool = False

    @property
    def wording(self) -> Wording:
        return Wording(self.seizure_labels, self.ignore_labels)

    @model_validator(mode="before")
    @classmethod
    def _either_name_of_the_patient_table(cls, values: Any) -> Any:
        if isinstance(values, dict) and "patient_table" in values and "patients" not in values:
            return {key.replace("patient_table", "patients"): v for key, v in values.items()}
        return values

    @field_validator("layout", mode="before")
    @classmethod
    def _layout_as_typed(cls, value: Any) -> Any:
        return value.lower().replace("-", "") if isinstance(value, str) else value

    @field_validator("columns")
    @classmethod
    def _roles(cls, value: dict[str, str] | None) -> dict[str, str] | None:
        return value and checked_columns(value)

    @field_validator("unit")
    @classmethod
    def _voltage(cls, value: str | None) -> str | None:
        if value is not None and microvolts_per(value) is None:
            raise ValueError(f"{value!r} is no voltage; use V, mV, uV or nV")
        return value
