"""What each request of the page may hold. Values arrive as text."""

import json
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from eegstore.cohort.settings import Settings
from eegstore.envelopes.bands import ASYMMETRIC
from eegstore.viewer.traces import Display

FAR_S = 1e10
Time = Annotated[float, Field(gt=-FAR_S, lt=FAR_S)]
# A JSON list, because a channel's name can hold any separator.
Names = Annotated[tuple[str, ...], BeforeValidator(json.loads)]


class OfPatient(Settings):
    patient: str


class _Screen(OfPatient):
    columns: int = Field(default=1000, ge=10, le=1600)
    first_row: int = Field(default=0, ge=0)
    hidden: Names = ()


class Stretch(_Screen):
    start: Time
    stop: Time

    @model_validator(mode="after")
    def _long_enough(self) -> Self:
        if self.stop - self.start < 0.5:
            raise ValueError("The stretch must be half a second or longer.")
        return self


class ShownStretch(Stretch):
    band: str = ASYMMETRIC
    channel: str | None = None


class TrendStretch(Stretch, Display):
    channel: str | None = None


class MomentQuery(_Screen, Display):
    at: Time
    recording: str | None = None


class TypedTime(OfPatient):
    typed: str = ""
    at: Time
    recording: str | None = None


class ListingQuery(OfPatient):
    at: float
    kinds: str  # with commas between; or "kind:folder", for that folder's events by score
    focus: int | None = None  # the row of a result
