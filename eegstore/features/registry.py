"""Families by name: eegstore's own, and those that installed packages supply."""

from importlib import import_module
from importlib.metadata import entry_points

from eegstore.errors import InputError, suggest
from eegstore.features.family import Family
from eegstore.features.settings import FeatureSet

ENTRY_POINT_GROUP = "eegstore.features"

# Each module has a function of the family's name, from a FeatureSet to a Family.
BUILT_IN = {
    "univariate": "features.univariate",
    "line_length": "features.waveform",
    "zero_crossings": "features.waveform",
    "teager_energy": "features.waveform",
    "permutation_entropy": "features.waveform",
    "higuchi_dimension": "features.waveform",
    "band_power": "features.spectral",
    "spectral_entropy": "features.spectral",
    "power_spectrum": "features.spectrum",
    "aperiodic": "features.spectrum",
    "correlation": "features.connectivity",
    "coherence": "features.connectivity",
    "phase_locking": "features.connectivity",
    "quality": "features.quality",
    "spike_rate": "spikes.rate",
}


def knows(name: str) -> bool:
    return name in BUILT_IN or name in entry_points(group=ENTRY_POINT_GROUP).names


def resolve(settings: FeatureSet) -> list[Family]:
    families = [_named(f, settings) if isinstance(f, str) else f for f in settings.features]
    names = [family.name for family in families]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"Feature set {settings.name!r} lists {twice!r} twice. Keep one.")
    return families


def _named(name: str, settings: FeatureSet) -> Family:
    if name in BUILT_IN:
        family: Family = getattr(import_module(f"eegstore.{BUILT_IN[name]}"), name)(settings)
        return family
    supplied = entry_points(group=ENTRY_POINT_GROUP)
    if name not in supplied.names:
        raise InputError(
            f"No features are called {name!r}. {suggest(name, [*BUILT_IN, *supplied.names])} "
            "A function of your own is passed from Python, or installed as an entry point."
        )
    try:
        loaded = supplied[name].load()
    except Exception as error:
        raise InputError(
            f"Feature {name!r} fails to load: {error}. Reinstall its package."
        ) from error
    if not isinstance(loaded, Family):
        raise InputError(f"Entry point {name!r} must name a function under @eegstore.feature.")
    return loaded
