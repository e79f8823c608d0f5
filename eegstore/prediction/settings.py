"""The settings of a prediction study."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from eegstore.cohort.settings import OneOrMore, Settings
from eegstore.features.settings import Fault

_N_CHANNELS = 6


Names = Annotated[tuple[str, ...], Field(min_length=1)]


class Inputs(Settings):
    """What the classifier is given.

    Parameters
    ----------
    feature_set
        The stored set to use. By default, the store's default set.
    channels
        "all": each that has values in half of the training part. "ranked": those with the highest
        mean ANOVA F on the training sample. "focus": half nearest the focus and half farthest from
        it, on a spherical model of the 10-10 system; the patient table must give `focal_channels`
        (which come first) or a `focus` with region and side. Or a list, or a table with a list for
        each patient, as intracranial contacts need; a patient who lacks one of them is excluded.
    n_channels
        How many "focus" and "ranked" choose.
    features
        Only these features.
    n_best
        Keep this many (channel, feature) inputs, by ANOVA F on the training sample.
    mask
        Faults that make a channel's window count as missing: "flat", "clipped",
        "extreme_amplitude", "mains_noise", "muscle".
    max_bad_share
        A window gets no decision when a larger share of the channels is masked or absent.
    """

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
