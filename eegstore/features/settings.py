"""The definition of a feature set."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, InstanceOf, field_validator, model_serializer, model_validator

from eegstore.cohort.settings import OneOrMore, Settings
from eegstore.features.family import Family

Channels = Annotated[tuple[str, ...] | None, OneOrMore]
MontageChoice = Literal["recorded", "average", "bipolar"] | tuple[str, ...]
_Families = Annotated[tuple[str | InstanceOf[Family], ...], OneOrMore]
DEFAULT_BANDS = {
    "delta": (0.5, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 100.0),
}
Fault = Literal["flat", "clipped", "extreme_amplitude", "mains_noise", "muscle"]
_SPECTRUM_HZ = (1.0, 45.0, 1.0)
_MOST_FREQUENCIES = 2000


class FeatureSet(Settings):
    """Which features to compute, on which windows, after which causal preprocessing.

    Parameters
    ----------
    name
        What the set is called in the store.
    features
        Names of families, and functions decorated with `eegstore.feature`.
    window_s, step_s
        Window length, and time between window starts (by default the length).
    mains
        Frequency of the notch in Hz, or "none". "auto" is what the recording's layout or
        sidecar says, else 50.
    highpass_hz, lowpass_hz
        Corners of fourth-order Butterworth filters, run forwards only.
    resample_hz
        A common rate for all recordings.
    montage
        "recorded", "average", "bipolar" (longitudinal), or pairs such as ``["F3-C3"]``.
    channels
        The recorded channels to use, auxiliary ones included. By default, all EEG.
    bands, ratios
        Bands in Hz for the families that use them, and ratios such as ``["theta/alpha"]``.
    extreme_uv
        Distance from a window's mean that the family "quality" calls extreme.
    spectrum_hz
        Lowest frequency, highest frequency and step of "power_spectrum" and "aperiodic".

    Examples
    --------
    >>> slow = eegstore.FeatureSet(name="slow", features=["line_length"], window_s=30)
    >>> eegstore.extract_features("eegstore-demo/store", slow, patients="sim01", workers=0).n_done
    9
    """

    name: str = Field(default="default", pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")
    features: _Families = Field(default=("univariate",), min_length=1)
    window_s: float = Field(default=5.0, gt=0, le=3600)
    step_s: float | None = Field(default=None, gt=0)
    mains: Literal["auto", "none", 50, 60] = "auto"
    highpass_hz: float | None = Field(default=None, gt=0)
    lowpass_hz: float | None = Field(default=None, gt=0)
    resample_hz: float | None = Field(default=None, ge=1, le=50_000)
    montage: MontageChoice = "recorded"
    channels: Channels = Field(default=None, min_length=1)
    bands: dict[str, tuple[float, float]] = Field(default=DEFAULT_BANDS, min_length=1)
    ratios: Annotated[tuple[str, ...], OneOrMore] = ()
    extreme_uv: float = Field(default=1000.0, gt=0)
    spectrum_hz: tuple[float, float, float] = _SPECTRUM_HZ

    @field_validator("mains", mode="before")
    @classmethod
    def _mains_as_typed(cls, value: Any) -> Any:
        word = str(value).lower().removesuffix("hz").strip().removesuffix(".0")
        return "none" if word == "0" else int(word) if word.isdigit() else word

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.highpass_hz and self.lowpass_hz and self.highpass_hz >= self.lowpass_hz:
            raise ValueError("highpass_hz must be below lowpass_hz")
        for name, (low, high) in self.bands.items():
            if not 0 <= low < high:
                raise ValueError(f"band {name!r} must be [low, high] in Hz with 0 <= low < high")
        for ratio in self.ratios:
            parts = ratio.split("/")
            if len(parts) != 2 or not set(parts) <= set(self.bands):
                raise ValueError(f"ratio {ratio!r} must join two of {', '.join(self.bands)} by '/'")
        low, high, step = self.spectrum_hz
        if not (0 < step <= low < high and (high - low) / step <= _MOST_FREQUENCIES):
            raise ValueError(
                "spectrum_hz must be [low, high, step] in Hz, with 0 < step <= low < high and at "
                f"most {_MOST_FREQUENCIES} steps"
            )
        return self

    @model_serializer(mode="wrap")
    def _without_default_grid(self, dump: Any) -> Any:
        """So that a set stored without this key still equals its definition."""
        values = dump(self)
        if self.spectrum_hz == _SPECTRUM_HZ:
            values.pop("spectrum_hz", None)
        return values

    def without_filters(self) -> Self:
        return self.model_copy(update={"mains": "none", "highpass_hz": None, "lowpass_hz": None})
