"""A feature store and evaluation engine for long-term EEG.

The names listed in ``__all__`` are the public API. Subpackages are internal.
"""

from importlib import import_module
from typing import Any

from eegstore._version import __version__

# Names are imported on first use, so that the command starts quickly.
_HOMES = {
    "ChronologicalSplit": "prediction.splitter",
    "DamagedStoreError": "errors",
    "FeatureSet": "features.settings",
    "InputError": "errors",
    "JobResult": "jobs.result",
    "StackedAutoencoderClassifier": "models.autoencoder",
    "Store": "store.store",
    "clean": "maintenance.api",
    "compute_features": "features.arrays",
    "demo": "workflow.api",
    "detect": "detection.api",
    "evaluate": "prediction.api.evaluate",
    "export_edf": "exports.files",
    "export_parquet": "exports.files",
    "extract_features": "features.api",
    "feature": "features.custom",
    "find_spikes": "spikes.api",
    "import_features": "ingestion.api",
    "info": "maintenance.api",
    "ingest": "ingestion.api",
    "ingest_array": "ingestion.api",
    "ingest_raw": "ingestion.api",
    "open": "store.store",
    "predict": "prediction.api.predict",
    "reduce": "envelopes.api",
    "remove_patient": "maintenance.api",
    "run": "workflow.api",
    "score": "prediction.api.score",
    "simulate": "simulation.api",
    "to_mne": "exports.files",
    "training_data": "prediction.api.training_data",
    "verify": "maintenance.api",
    "view": "viewer.api",
    "write_report": "prediction.api.report",
}
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eegstore' has no attribute {name!r}")
    return getattr(import_module(f"eegstore.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
