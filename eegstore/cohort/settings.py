"""The base of all validated settings."""

import os
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from eegstore.errors import InputError, suggest


class Settings(BaseModel):
    """Frozen settings. A bad value or an unknown key raises `InputError`, in one line."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_describe(error)) from None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggest(key, cls.model_fields)}")
        return values


def _describe(error: ValidationError) -> str:
    # The members of a union each fail with a message of their own; the first says enough.
    first = error.errors()[0]
    message = first["msg"].removeprefix("Value error, ")
    if first["type"] not in ("value_error", "missing"):
        message = f"{message[0].lower()}{message[1:]}, not {first['input']!r}"
    return f"{first['loc'][0]}: {message}" if first["loc"] else message


def _as_list(value: Any) -> Any:
    several = value is None or (isinstance(value, Iterable) and not isinstance(value, str))
    return value if several else [value]


OneOrMore = BeforeValidator(_as_list)
PathAsText = BeforeValidator(
    lambda path: os.fspath(path) if isinstance(path, os.PathLike) else path
)
