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
    "clean": "commands.maintain",
    "compute_features": "features.arrays",
    "demo": "commands.run",
    "detect": "commands.detect",
    "evaluate": "commands.evaluate",
    "export_edf": "commands.export",
    "export_parquet": "commands.export",
    "extract_features": "commands.features",
    "feature": "features.custom",
    "find_spikes": "commands.spikes",
    "import_features": "commands.import_features",
    "info": "commands.maintain",
    "ingest": "commands.ingest",
    "ingest_array": "commands.ingest",
    "ingest_raw": "commands.ingest",
    "open": "store.store",
    "predict": "commands.predict",
    "reduce": "commands.reduce",
    "remove_patient": "commands.maintain",
    "run": "commands.run",
    "score": "commands.score",
    "simulate": "commands.simulate",
    "to_mne": "commands.export",
    "training_data": "commands.training_data",
    "verify": "commands.maintain",
    "view": "commands.view",
    "write_report": "commands.report",
}
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eegstore' has no attribute {name!r}")
    return getattr(import_module(f"eegstore.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
