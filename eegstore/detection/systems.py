"""Parreira's (2006) four systems: what each stores of an epoch, and what its networks are fed.

Only what cannot be derived is stored, and what only the artefact network reads is a family of
its own, which is computed when there are artefacts to learn from.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
from pydantic import Field, field_validator

from eegstore.cohort.settings import Settings
from eegstore.detection import autoregressive, bands, statistics
from eegstore.detection.bands import Band, from_bundles, to_bundles
from eegstore.detection.epochs import LENGTH, SHAPE_NAMES, Singles, shape_features, softened_epochs
from eegstore.features.family import Block, Family
from eegstore.models.perceptron import Output

Method = Literal["hybrid", "wavelet", "statistical", "autoregressive"]
Role = Literal["seizure", "artefact"]
VERSION = "1"

_BANDS: dict[Method, dict[Role, tuple[Band, ...]]] = {
    "wavelet": {"seizure": ("d3",), "artefact": ("d1",)},
    "statistical": {"seizure": (), "artefact": ()},
    "autoregressive": {"seizure": ("d5",), "artefact": ("d2",)},
    "hybrid": {"seizure": ("d2", "d3", "d4", "a5"), "artefact": ("d1", "d4", "d5", "a5")},
}
_STATISTICAL = (*statistics.MOMENT_NAMES, "max", "min")
_WHOLE_EPOCH = (*statistics.EPOCH_NAMES, *SHAPE_NAMES)
_WITHOUT_AMPLITUDE = ("skewness", "kurtosis", "entropy", "peak_frequency", "period")
# Each of these has a background of its own. The signed ones are measured in that of the SD.
_POSITIVE = ("sd", "nonlinear_energy", "curve_length", "mean_spectrum", "power", "iqr")
_DROPPED_BITS = 13  # of 23, which leaves a relative error below 0.05% and compresses away


class System(Settings):
    """All that decides a network's inputs. It is saved with a detector."""

    method: Method
    seizure_bands: tuple[Band, ...] | None = Field(default=None, min_length=1)
    ar_order: int = Field(default=7, ge=1, le=100)
    ar_estimator: autoregressive.Estimator = "burg"
    relative: bool = False  # amplitudes are in units of the channel's background

    @field_validator("seizure_bands", mode="before")
    @classmethod
    def _each_once(cls, typed: Any) -> Any:
        listed = typed.split(",") if isinstance(typed, str) else typed
        if not isinstance(listed, list | tuple):
            return listed
        return sorted({str(band).strip().lower() for band in listed})

    @property
    def output(self) -> Output:
        return "logistic" if self.method in ("wavelet", "statistical") else "tanh"

    def bands(self, role: Role) -> tuple[Band, ...]:
        published = _BANDS[self.method][role]
        return self.seizure_bands or published if role == "seizure" and published else published

    def families(self, *, with_artefacts: bool) -> tuple[Family, ...]:
        shared = self.bands("seizure")
        own = tuple(band for band in self.bands("artefact") if band not in shared)
        seizure = self._family(self.method, shared, self._whole_epoch_names)
        if with_artefacts and own:
            return seizure, self._family(f"{self.method}_artefact", own, ())
        return (seizure,)

    @property
    def stored_names(self) -> list[str]:
        """The features of both families, of which the seizure network's come first."""
        return [name for f in self.families(with_artefacts=True) for name in f.names_for(())]

    def inputs(self, role: Role, stored: Singles) -> Singles:
        """A network's (epoch, input), unscaled, from the stored (epoch, feature)."""
        position = {name: index for index, name in enumerate(self.stored_names)}

        def columns(wanted: Sequence[str]) -> Singles:
            return stored[:, [position[name] for name in wanted]]

        chosen = self.bands(role)
        if self.method == "wavelet":
            parts = [
                columns(self._band_names(band)) @ bands.matrices(band)[1].T.astype(np.float32)
                for band in chosen
            ]
            return np.concatenate(parts, axis=1)
        parts = [columns([name for band in chosen for name in self._band_names(band)])]
        if self.method == "hybrid":
            variances = columns([f"{band}_sd" for band in chosen]) ** 2
            energies = variances + columns([f"{band}_mean" for band in chosen]) ** 2
            parts += [variances, energies, np.sqrt(energies), columns(["max"]) - columns(["min"])]
        if self._whole_epoch_names:
            mean, sd, skewness, kurtosis = columns(["mean", "sd", "skewness", "kurtosis"]).T
            spread = 6 * mean**2 + sd * (4 * mean * skewness + sd * (kurtosis + 3))
            fourth_power = (mean**2) ** 2 + sd**2 * spread
            parts += [columns(self._whole_epoch_names), np.stack([sd**2, fourth_power], axis=1)]
        return np.concatenate(parts, axis=1)

    def sizes(self, stored: Singles) -> Singles:
        """Of (epoch, channel, feature), the positive values whose background is followed."""
        if self.method != "wavelet":
            return stored[..., np.unique(self._size_columns(stored.shape[-1])[1])]
        edges = self._band_edges(stored.shape[-1])
        return np.asarray(np.sqrt(np.add.reduceat(stored**2, edges[:-1], axis=-1)))

    def against(self, stored: Singles, levels: Singles) -> Singles:
        """The features over the backgrounds of their `sizes`. NaN throughout if one has none."""
        if self.method == "wavelet":
            relative = stored / levels.repeat(np.diff(self._band_edges(stored.shape[-1])), axis=-1)
        else:
            columns, sizes = self._size_columns(stored.shape[-1])
            relative = stored.copy()
            relative[..., columns] /= levels[..., np.unique(sizes, return_inverse=True)[1]]
        relative[np.isnan(levels).any(axis=-1)] = np.nan
        return relative

    def _size_columns(self, n_stored: int) -> tuple[list[int], list[int]]:
        """The features that grow with amplitude, and the one that each is measured against."""
        names, columns, sizes = self.stored_names[:n_stored], [], []
        for column, name in enumerate(names):
            band = name[:3] if name[:2] in get_args(Band) else ""
            kind = name.removeprefix(band)
            if not kind.startswith(_WITHOUT_AMPLITUDE):
                columns.append(column)
                sizes.append(column if kind.startswith(_POSITIVE) else names.index(f"{band}sd"))
        return columns, sizes

    def _band_edges(self, n_stored: int) -> list[int]:
        starts = [c for c, name in enumerate(self.stored_names[:n_stored]) if name.endswith("_0")]
        return [*starts, n_stored]

    def amplitudes(self, stored: Singles) -> Singles | None:
        """Of (epoch, channel, feature); None if the features do not tell.

        A network's output saturates, and says little about where a seizure is strongest.
        """
        if self._whole_epoch_names:
            return stored[..., self.stored_names.index("sd")]
        if self.method == "wavelet":
            n_coefficients = sum(len(self._band_names(band)) for band in self.bands("seizure"))
            return np.asarray(np.linalg.norm(stored[..., :n_coefficients], axis=-1))
        return None

    def measure(self, epochs: Singles, chosen: Sequence[Band], *, whole: bool) -> Singles:
        """(epoch, feature) of (epoch, sample): those of the whole epoch, then of each band."""
        bundles, parts = to_bundles(epochs), []
        if whole:
            values = [from_bundles(statistics.epoch_statistics(bundles), len(epochs))]
            kept = [_WHOLE_EPOCH.index(name) for name in self._whole_epoch_names]
            parts.append(np.concatenate([*values, shape_features(epochs)], axis=1)[:, kept])
        parts += [from_bundles(self._of_band(bundles, band), len(epochs)) for band in chosen]
        return np.concatenate(parts, axis=1)

    @property
    def _whole_epoch_names(self) -> tuple[str, ...]:
        return {"hybrid": _WHOLE_EPOCH, "statistical": _STATISTICAL}.get(self.method, ())

    def _band_names(self, band: Band) -> list[str]:
        if self.method == "hybrid":
            return [f"{band}_{name}" for name in statistics.BAND_NAMES]
        if self.method == "wavelet":
            return [f"{band}_coefficient_{k}" for k in range(len(bands.matrices(band)[0]))]
        return [f"{band}_ar_{k + 1}" for k in range(self.ar_order)]

    def _of_band(self, bundles: Singles, band: Band) -> Singles:
        if self.method == "hybrid":
            return statistics.band_statistics(bundles, band)
        analysis, synthesis = bands.operators(band)
        if self.method == "wavelet":
            return bands.applied(analysis, bundles)
        tapered = bundles * np.hamming(LENGTH).astype(np.float32)[:, None]
        signal = bands.applied(synthesis, bands.applied(analysis, tapered))
        return autoregressive.coefficients(signal, self.ar_order, self.ar_estimator)

    def _family(self, name: str, chosen: tuple[Band, ...], whole: tuple[str, ...]) -> Family:
        names = (*whole, *(feature for band in chosen for feature in self._band_names(band)))
        compute = partial(_of_block, partial(self.measure, chosen=chosen, whole=bool(whole)))
        parameters = {"estimator": self.ar_estimator} if self.method == "autoregressive" else {}
        return Family(name, VERSION, compute, names, parameters)


def _of_block(measure: Callable[[Singles], Singles], block: Block) -> Singles:
    """An epoch that is flat or misses a sample is NaN throughout, and no detector judges it."""
    epochs, usable = softened_epochs(block)
    values = np.ascontiguousarray(measure(epochs))
    bits = values.view(np.uint32)
    bits += 1 << (_DROPPED_BITS - 1)
    bits &= 2**32 - (1 << _DROPPED_BITS)
    values[~usable] = np.nan
    return values.reshape(block.count, len(block.channels), -1)
