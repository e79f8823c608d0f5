"""A predictor as a file, with all that it takes to apply it to later recordings."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from eegstore.errors import InputError
from eegstore.models import archive
from eegstore.models.frozen import FrozenModel
from eegstore.prediction.predictor import Predictor

_FORMAT = 1
_MODEL = "model/"


@dataclass(frozen=True)
class Usage:
    """What a predictor expects of its input, and how its scores become alarms."""

    channels: list[str]
    names: list[str]
    feature_set: dict[str, Any]  # what identifies its definition
    rates: list[float]
    mask: list[str]
    extreme_uv: float | None  # what the mask calls extreme; None for imported features
    protocol: dict[str, Any]
    sop_min: float
    threshold: float
    seen_until: str | None  # by the clock, if there was one
    # Dates and names get corrected, so also by the recordings' samples: up to which second.
    seen: dict[str, float]


def pack_predictor(predictor: Predictor, usage: Usage) -> bytes | None:
    """None for a model that only pickle could save."""
    if not isinstance(predictor.model, FrozenModel):
        return None
    document = {
        "format": _FORMAT,
        "model": predictor.model.kind,
        "max_bad_share": predictor.max_bad_share,
        "prevalence": predictor.prevalence,
        **asdict(usage),
    }
    arrays: dict[str, Any] = {
        "columns": predictor.columns,
        "mean": predictor.mean,
        "scale": predictor.scale,
    }
    model = {f"{_MODEL}{name}": array for name, array in predictor.model.arrays.items()}
    return archive.pack(document, arrays | model)


def unpack_predictor(data: bytes, where: object) -> tuple[Predictor, Usage]:
    try:
        document, arrays = archive.unpack(data)
        if document["format"] > _FORMAT:
            raise InputError(f"{where} was saved by a newer eegstore. Upgrade eegstore.")
        usage = Usage(**{field.name: document[field.name] for field in fields(Usage)})
        model = {n.removeprefix(_MODEL): a for n, a in arrays.items() if n.startswith(_MODEL)}
        predictor = Predictor(
            arrays["columns"],
            arrays["mean"],
            arrays["scale"],
            document["max_bad_share"],
            FrozenModel(document["model"], model),
            document["prevalence"],
        )
        if not predictor.columns.shape == predictor.mean.shape == predictor.scale.shape:
            raise ValueError
        # Compiled code checks no bounds, so the shapes are tried where NumPy does.
        np.zeros(len(usage.channels) * len(usage.names)).take(predictor.columns)
        predictor.model.score(np.zeros((1, len(predictor.columns)), np.float32))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(
            f"{where} is damaged, or is not a predictor. Delete its folder and run evaluate again."
        ) from None
    return predictor, usage
