"""The settings of a prediction study."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from eegstore.cohort.settings import OneOrMore, Settings

_N_CHANNELS = 6
Fault = Literal["flat", "clipped", "extreme_amplitude", "mains_noise", "muscle"]


Names = Annotated[tuple[str, ...], Field(min_length=1)]


class Inputs(Settings):
    """What the classifier is given. docs/study-files.md explains each setting."""

    feature_set: str | None = None
    channels: Literal["all", "focus", "ranked"] | Names | dict[str, Names] = "all"
    n_channels: int = Field(default=_N_CHANNELS, ge=1)
    features: Annotated[Names, OneOrMore] | None = None
    n_best: int | None = Field(default=None, ge=1)
    mask: Annotated[tuple[Fault, ...], OneOrMore] = ()
    max_bad_share: float = Field(default=0.5, ge=0, lt=1)

    @field_validator("channels", mode="wrap")
    @classmethod
    def _all_forms_in_one_message(cls, value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(
                'give "all", "focus", "ranked", a list such as ["F3", "T7"], or such a list for '
                f"each patient, not {value!r}"
            ) from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.n_channels != _N_CHANNELS and self.channels not in ("focus", "ranked"):
            raise ValueError('n_channels applies only to channels = "focus" or "ranked"')
        return self
