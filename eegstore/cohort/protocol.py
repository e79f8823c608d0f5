"""The `[protocol]` table of a study file."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from eegstore.cohort.intervals import MINUTE, SECOND
from eegstore.cohort.patient import Patient
from eegstore.cohort.placement import Placement
from eegstore.cohort.settings import OneOrMore, Settings

ACROSS_PEOPLE = "patient_independent"
_DAY_MIN = 24 * 60
_MOST_SOPS = 200  # each is a model to train
_MOST_CELLS = 10_000
_DEFAULTS: dict[str, dict[str, Any]] = {
    "walk_forward": {"tuning_seizures": 0},
    ACROSS_PEOPLE: {"training_seizures": 0, "tuning_seizures": 0, "baseline_min": 60.0},
}


class Protocol(Settings):
    """How a timeline is labelled, split and scored.

    Parameters
    ----------
    name
        "chronological"; "walk_forward", which trains again after each held-out seizure; or
        "patient_independent", which trains on the other people.
    training_seizures
        Evaluable seizures in the training part.
    tuning_seizures
        Evaluable seizures in the tuning part. With 0, as is walk-forward's default, the training
        seizures are left out in turn.
    sop_min
        Seizure occurrence periods to choose from, or one.
    thresholds
        Firing-power thresholds to choose from, or one.
    sph_s
        Seizure prediction horizon.
    postictal_min
        Time after a seizure's end that is neither trained on nor scored.
    spacing_min
        Least time from one seizure's end to the onset of an evaluable one. It is at least, and by
        default, postictal + SPH + the longest SOP. Much of the field uses 240.
    order
        "name": where start times are unknown, the recordings' names give their order.
    surrogates
        Draws for `p_surrogate`, 999 or more.
    baseline_min
        Under "patient_independent": the time at a patient's start that scales their features, 60
        by default.
    """

    name: Literal["chronological", "walk_forward", "patient_independent"] = "chronological"
    training_seizures: int = Field(default=3, ge=0)
    tuning_seizures: int = Field(default=2, ge=0)
    sop_min: Annotated[tuple[Annotated[float, Field(gt=0, le=_DAY_MIN)], ...], OneOrMore] = Field(
        default=(10.0, 20.0, 30.0, 40.0), min_length=1
    )
    thresholds: Annotated[tuple[Annotated[float, Field(gt=0, le=1)], ...], OneOrMore] = Field(
        default=(0.2, 0.4, 0.6, 0.8), min_length=1
    )
    sph_s: float = Field(default=10.0, ge=0, le=60 * _DAY_MIN)
    postictal_min: float = Field(default=10.0, ge=0, le=_DAY_MIN)
    spacing_min: float | None = Field(default=None, le=30 * _DAY_MIN)
    baseline_min: float | None = Field(default=None, gt=0, le=30 * _DAY_MIN)
    order: Literal["name"] | None = None
    surrogates: int = Field(default=999, ge=999, le=1_000_000)

    @model_validator(mode="before")
    @classmethod
    def _with_the_defaults_of_its_name(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        return {**_DEFAULTS.get(str(values.get("name")), {}), **values}

    @field_validator("sop_min", "thresholds")
    @classmethod
    def _sorted(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(values)))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        n_sops, n_thresholds = len(self.sop_min), len(self.thresholds)
        if n_sops > _MOST_SOPS or n_sops * n_thresholds > _MOST_CELLS:
            raise ValueError(
                f"sop_min and thresholds make a grid of {n_sops:,} by {n_thresholds:,} = "
                f"{n_sops * n_thresholds:,} cells, and the limit is {_MOST_SOPS} SOPs and "
                f"{_MOST_CELLS:,} cells. Give fewer values"
            )
        if self.name == ACROSS_PEOPLE and (self.training_seizures or self.tuning_seizures):
            raise ValueError(
                f'"{ACROSS_PEOPLE}" trains and tunes on other people. Leave out '
                "training_seizures and tuning_seizures"
            )
        if self.name != ACROSS_PEOPLE and not self.training_seizures:
            raise ValueError(
                f'training_seizures must be at least 1, not 0. Only name = "{ACROSS_PEOPLE}" '
                "needs none"
            )
        if (self.name == ACROSS_PEOPLE) != (self.baseline_min is not None):
            raise ValueError(f'baseline_min and name = "{ACROSS_PEOPLE}" go together')
        if self.spacing < self._least_spacing:
            raise ValueError(
                f"spacing_min must be at least {self._least_spacing / MINUTE:.6g} (postictal + SPH "
                "+ the longest SOP), or one seizure's preictal time could follow the last one's "
                "onset. Raise it, or leave it out"
            )
        if self.has_choice and (self.training_seizures, self.tuning_seizures) == (1, 0):
            raise ValueError(
                "one training seizure and none for tuning leave nothing to choose the SOP and "
                "threshold on. Give one value for each, or more seizures"
            )
        return self

    @property
    def seizures_needed(self) -> int:
        return self.training_seizures + self.tuning_seizures + 1

    @property
    def has_choice(self) -> bool:
        return len(self.sop_min) * len(self.thresholds) > 1

    def place(self, patient: Patient) -> Placement:
        return Placement.of(patient, by_name=self.order == "name")

    # In microseconds, as all times inside this package are.

    @property
    def sops(self) -> list[int]:
        return [round(minutes * MINUTE) for minutes in self.sop_min]

    @property
    def sph(self) -> int:
        return round(self.sph_s * SECOND)

    @property
    def postictal(self) -> int:
        return round(self.postictal_min * MINUTE)

    @property
    def spacing(self) -> int:
        return self._least_spacing if self.spacing_min is None else round(self.spacing_min * MINUTE)

    @property
    def _least_spacing(self) -> int:
        return self.postictal + self.sph + self.sops[-1]
