"""What is compared, and on which windows."""

from typing import Any, Literal

from pydantic import Field, field_validator

from eegstore.cohort.settings import Settings
from eegstore.features.settings import Fault

STATE, VIGILANCE, FOCAL_CHANNELS = "state", "vigilance", "focal_channels"
# The factors that change with time within a person, each with its label and reference level.
OVER_TIME = {
    STATE: ("Seizure state", "interictal"),
    VIGILANCE: ("Vigilance", "awake"),
    "awake_or_asleep": ("Awake or asleep", "awake"),
    "day_or_night": ("Day or night", "day (06–22)"),
    "hour_of_day": ("Hour of day", "12–18"),
}
DEFAULT_MASK = ("flat", "clipped", "extreme_amplitude")


class ComparisonSettings(Settings):
    """`eegstore.compare` describes these."""

    by: tuple[str, ...] = Field(min_length=1)
    adjust: tuple[str, ...] = ()
    features: tuple[str, ...] | None = Field(default=None, min_length=1)
    mask: tuple[Fault, ...] | None = None
    with_seizures: bool = False
    preictal_min: float = Field(default=30, gt=0)
    postictal_min: float = Field(default=10, ge=0)
    correction: Literal["permutation", "fdr"] = "permutation"
    seed: int = Field(default=0, ge=0)

    @field_validator("by", "adjust", "features", "mask", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    @field_validator("mask", mode="before")
    @classmethod
    def _no_mask(cls, value: Any) -> Any:
        return () if value in ("none", ["none"], ("none",)) else value

    @property
    def timed_covariates(self) -> tuple[str, ...]:
        return tuple(name for name in self.adjust if name in OVER_TIME)
