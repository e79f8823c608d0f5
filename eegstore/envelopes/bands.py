"""The six filters of Melo (2015), as frequency responses."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

CLINICAL_BANDS = {
    "delta": (0.25, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 12.0),
    "beta1": (12.0, 20.0),
    "beta2": (20.0, 30.0),
}
ASYMMETRIC = "asymmetric"
AEEG = "aeeg"
HILBERT_BANDS = (*CLINICAL_BANDS, ASYMMETRIC)
BANDS = (*HILBERT_BANDS, AEEG)
TITLES = {
    **{name: f"{name} {low:g}–{high:g} Hz" for name, (low, high) in CLINICAL_BANDS.items()},
    ASYMMETRIC: "asymmetric 2–15 Hz",
    AEEG: "classical aEEG",
}

_ASYMMETRIC_REACH_HZ = 20  # where its gain has fallen by 15 dB
_NOTCH_QUALITY = 30


def asymmetric_taps(rate: float) -> NDArray[np.float64]:
    """A four-second linear-phase filter on the source's target curve, which peaks at +6 dB."""
    n_taps = 2 * round(2 * rate) + 1
    hz = np.linspace(0, rate / 2, 2 * n_taps)
    with np.errstate(divide="ignore"):
        decibels = np.select(
            [hz < 2, hz <= 15],
            [-4.5 + 60 * np.log10(hz / 2), 6 + 12 * np.log10(hz / 15)],
            6 - 120 * np.log10(hz / 15),
        )
    taps = signal.firwin2(n_taps, hz, 10 ** (decibels / 20), fs=rate)
    # Left as designed, it would let through enough of an amplifier's offset to lift the margins.
    window = np.hamming(n_taps)
    return np.asarray(taps - window * taps.sum() / window.sum())


@lru_cache(maxsize=4)
def analytic_responses(
    rate: float, size: int, notch_hz: tuple[float, ...]
) -> dict[str, NDArray[np.complex64]]:
    """For each band that the rate can hold, what turns a real FFT into its analytic signal's.

    The band-passes keep the phase of one forward pass; the asymmetric filter has no delay.
    """
    delay = np.exp(-2j * np.pi * fft.rfftfreq(size))
    common = np.full(len(delay), 2, complex)
    common[0] = 1
    common[-1] = 2 if size % 2 else 1
    for hz in notch_hz:
        if hz < rate / 2:
            common *= _response(signal.tf2sos(*signal.iirnotch(hz, _NOTCH_QUALITY, rate)), delay)
    responses = {
        name: _response(signal.butter(4, band, "bandpass", fs=rate, output="sos"), delay)
        for name, band in CLINICAL_BANDS.items()
        if band[1] < rate / 2
    }
    if rate / 2 > _ASYMMETRIC_REACH_HZ:
        taps = asymmetric_taps(rate)
        responses[ASYMMETRIC] = fft.rfft(
            np.roll(np.pad(taps, (0, size - len(taps))), -(len(taps) // 2))
        )
    return {name: (response * common).astype(np.complex64) for name, response in responses.items()}


def _response(
    sections: NDArray[np.float64], delay: NDArray[np.complex128]
) -> NDArray[np.complex128]:
    response = np.ones_like(delay)
    for b0, b1, b2, a0, a1, a2 in sections:
        response *= (b0 + delay * (b1 + delay * b2)) / (a0 + delay * (a1 + delay * a2))
    return response
