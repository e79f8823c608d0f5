"""The settings of a search for seizures."""

import re
from collections.abc import Collection
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from eegstore.cohort.settings import Settings
from eegstore.detection import label_free, rhythms, spike_wave
from eegstore.detection.epochs import RATE
from eegstore.detection.systems import System
from eegstore.errors import InputError, suggest
from eegstore.features.settings import Channels, FeatureSet, MontageChoice

LABEL_FREE, SPIKE_WAVE = "label-free", "spike-wave"
TrainOn = Literal["earlier-seizures", "other-seizures", "other-patients"]
_MOST_CHANNELS_NEEDED = 4  # so that a focal seizure can be found among a hundred electrodes


class Search(Settings):
    """Which signals are searched, and what makes an event."""

    channels: Channels = Field(default=None, min_length=1)
    montage: MontageChoice = "recorded"
    min_channels: int | None = Field(default=None, ge=1)
    min_duration_s: float = Field(default=0, ge=0)

    def channels_needed(self, with_signal: NDArray[Any]) -> NDArray[Any]:
        """How many channels make each epoch ictal, given how many hold signal in it."""
        if self.min_channels is None:
            return self._usually_needed(with_signal)
        return np.asarray(np.minimum(with_signal, self.min_channels))

    def _usually_needed(self, with_signal: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.minimum(-(-with_signal // 4), _MOST_CHANNELS_NEEDED))


class LabelFreeSearch(Search):
    threshold: float = Field(default=label_free.THRESHOLD, gt=1)

    def feature_set(self, mains: Any) -> FeatureSet:
        return rhythms.feature_set(mains=mains, montage=self.montage, channels=self.channels)


class NetworkSearch(Search):
    min_duration_s: float = Field(default=5, ge=0)

    def feature_set(self, system: System, mains: Any, *, with_artefacts: bool) -> FeatureSet:
        return FeatureSet(
            name=f"detect-{system.method}",
            features=system.families(with_artefacts=with_artefacts),
            window_s=1,
            resample_hz=RATE,
            mains=mains,
            highpass_hz=0.5,  # means and energies would otherwise measure the amplifier's offset
            montage=self.montage,
            channels=self.channels,
        )


class TrainingSettings(Settings):
    train_on: TrainOn = "earlier-seizures"
    seed: int = Field(default=0, ge=0)


class SpikeWaveSearch(Search):
    reference: tuple[float, float] | Literal["auto"]
    preset: spike_wave.Preset = "rat"

    @field_validator("reference", mode="before")
    @classmethod
    def _as_typed(cls, typed: Any) -> Any:
        if not isinstance(typed, str):
            return typed
        if typed.strip().lower() == "auto":
            return "auto"
        number = r"\s*(-?\d+(?:\.\d*)?)\s*"
        if not (match := re.fullmatch(f"{number}:{number}", typed)):
            raise ValueError(f"{typed!r} is not START:END in seconds, such as 3500:3700, or auto.")
        return match.groups()

    @field_validator("reference")
    @classmethod
    def _forwards(cls, span: Any) -> Any:
        if span != "auto" and span[1] <= span[0]:
            problem = "is reversed" if span[1] < span[0] else "is empty"
            raise ValueError(
                f"{span[0]:g}:{span[1]:g} {problem}. Give the start, then a later end."
            )
        if span != "auto" and span[0] < 0:
            raise ValueError(f"{span[0]:g} s is before the recording. Count from its start, 0.")
        return span

    def feature_set(self) -> FeatureSet:
        return spike_wave.feature_set(self.preset, montage=self.montage, channels=self.channels)

    def _usually_needed(self, with_signal: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(with_signal // 2 + 1)  # the discharges are generalised


_TRAINING = ("train_on", "artefacts", "day_first")
_METHODS = (LABEL_FREE, *get_args(System.model_fields["method"].annotation), SPIKE_WAVE)


def options_of(method: str) -> set[str]:
    """The arguments of `detect` that mean something for a method, beside those that all share."""
    if method == LABEL_FREE:
        return {*LabelFreeSearch.model_fields, "mains"}
    if method == SPIKE_WAVE:
        return {*SpikeWaveSearch.model_fields, "manual_counts"}
    unused = {
        name
        for name in System.model_fields
        if name == "method"
        or (name.startswith("ar_") and method != "autoregressive")
        or (name == "relative" and method == "autoregressive")  # it ignores amplitude
        or (name == "seizure_bands" and method == "statistical")
    }
    return {*Search.model_fields, *System.model_fields, *_TRAINING, "detector", "mains"} - unused


def check_options(method: str, given: Collection[str]) -> None:
    if method not in _METHODS:
        raise InputError(f"No method is called {method!r}. {suggest(str(method), _METHODS)}")
    for name in given:
        methods = [other for other in _METHODS if name in options_of(other)]
        if methods and method not in methods:
            raise InputError(
                f"{name} is for {', '.join(methods)}, and not for {method}. Leave it out, or "
                "name one of those with --method."
            )
        if methods and "detector" in given and name in (*_TRAINING, *System.model_fields):
            raise InputError(f"{name} is for training, and the detector is trained. Leave it out.")
    if method == SPIKE_WAVE and "reference" not in given:
        raise InputError(
            "spike-wave learns its threshold from a stretch without discharges. Give it in "
            "seconds, as in --reference 3500:3700, or have it found with --reference auto."
        )
