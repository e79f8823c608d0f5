"""The study file: every setting of a study, in TOML. docs/study-files.md is its reference."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Annotated, Any

from pydantic import Field, field_validator, model_validator

from eegstore.cohort.protocol import Protocol
from eegstore.cohort.settings import PathAsText, Settings
from eegstore.errors import InputError
from eegstore.features.settings import FeatureSet
from eegstore.files.location import Location, Where
from eegstore.ingestion.settings import PATH_FIELDS, IngestSettings
from eegstore.models.classifiers import Classifier
from eegstore.prediction.settings import Inputs
from eegstore.tables.study_file import read_study

_PATHS = ("source", "store", "out")
_TABLES: dict[str, type[Settings]] = {
    "ingest": IngestSettings,
    "features": FeatureSet,
    "protocol": Protocol,
    "inputs": Inputs,
    "classifier": Classifier,
}


class Study(Settings):
    """A validated study. Every setting has a default, and none can name code to import.

    Parameters
    ----------
    name
        What the report calls the study. A file's own name stands in for it.
    description
        Plain text for the head of the report.
    source, store, out
        The recordings, the store and the result folder, for `run`.
    seed
        Of the training sample, the classifier and the surrogates.
    stage
        Whether `run` stages sleep, as `eegstore.stage` does: true, or the channel to stage from.
    """

    name: str = Field(default="study", min_length=1)
    description: str = ""
    source: Annotated[str | None, PathAsText] = None
    store: Annotated[str | None, PathAsText] = None
    out: Annotated[str | None, PathAsText] = None
    seed: int = Field(default=0, ge=0, lt=2**32, strict=True)
    stage: bool | Annotated[str, Field(min_length=1)] = False
    ingest: IngestSettings = IngestSettings()
    features: FeatureSet = FeatureSet()
    protocol: Protocol = Protocol()
    inputs: Inputs = Inputs()
    classifier: Classifier = Classifier()

    @model_validator(mode="before")
    @classmethod
    def _keys_in_their_tables(cls, values: Any) -> Any:
        for table in (None, *_TABLES) if isinstance(values, dict) else ():
            given, known = (values.get(table), _TABLES[table]) if table else (values, cls)
            for key in given if isinstance(given, dict) else ():
                homes = [f"under [{name}]" for name, t in _TABLES.items() if key in t.model_fields]
                homes += ["above the first table"] * (key in (*_PATHS, "seed", "stage"))
                if homes and key not in known.model_fields:
                    raise ValueError(f"the key {key!r} belongs {' or '.join(homes)}.")
        return values

    @field_validator("classifier", mode="before")
    @classmethod
    def _name_alone(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @property
    def defines_features(self) -> bool:
        return "features" in self.model_fields_set


StudyLike = Study | Mapping[str, Any] | Where | None


def as_study(study: StudyLike) -> Study:
    """From a file, from the same tables as a dict, or with every default from None."""
    if isinstance(study, Study):
        return study
    if study is None or isinstance(study, Mapping):
        return Study(**study or {})
    return load_study(study)


def load_study(where: Where) -> Study:
    """Read a study file. Its paths count from its own folder, and its name is the file's."""
    source = Location.of(where)
    values = read_study(where, {"": _PATHS, "ingest": (*PATH_FIELDS, "patient_table")})
    try:
        study = Study(**{"name": PurePath(source.name).stem, **values})
        study.classifier.check()
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return study
