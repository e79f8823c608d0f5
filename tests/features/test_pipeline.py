from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import eegstore
from eegstore.features import pipeline
from eegstore.features.family import Family
from eegstore.features.mains import dominant_mains
from eegstore.features.montage import Montage, build_montage
from tests.features import reference


def windows(x, rate, *, chunk=10**9, block=10**9, margins=(0, 0), **settings):
    """Every window, as the families would see it."""
    chosen, rate = eegstore.FeatureSet(**{"mains": "none", **settings}), Fraction(str(rate))
    chunks = (x[:, at : at + chunk] for at in range(0, x.shape[1], chunk))
    source = pipeline.SignalSource(chunks, rate, np.ones(len(x)), np.zeros(len(x)), chosen)
    family = Family("any", "1", None, (), before_s=margins[0], after_s=margins[1])
    n_samples = pipeline.resampled_length(x.shape[1], rate, chosen)
    windowing = pipeline.Windowing.of(chosen, rate)
    blocks = pipeline.blocks([source], n_samples, windowing, Montage(()), [family], block)
    return np.concatenate([block.windows for block in blocks])


def noise(n_channels=3, n_samples=3000):
    return np.random.default_rng(0).normal(2000, 30, (n_channels, n_samples))


@pytest.mark.parametrize("mains", [50, 60])
@pytest.mark.parametrize("rate", [100, 104, 125, 173.61, 256, 2500])
def test_the_notch_is_scipys_from_a_steady_state(rate, mains):
    x = noise(11)
    actual = windows(x, rate, mains=mains, window_s=3000 / rate)[0]
    np.testing.assert_allclose(actual, reference.notch(x, rate, mains), atol=1e-6)


def test_band_limits_are_scipys_forward_butterworth_filters():
    x = noise()
    parts = ((48, 52), "bandstop"), (1, "highpass"), (40, "lowpass")
    sections = np.concatenate([signal.butter(4, *part, fs=256, output="sos") for part in parts])
    state = signal.sosfilt_zi(sections)[:, None] * x[None, :, :1]
    actual = windows(x, 256, mains=50, highpass_hz=1, lowpass_hz=40, window_s=3000 / 256)[0]
    np.testing.assert_allclose(actual, signal.sosfilt(sections, x, zi=state)[0], atol=1e-6)


@pytest.mark.parametrize("rate", [100, 173.61, 256, 1024])
def test_resampling_delays_a_sine_and_keeps_a_large_offset_quiet(rate):
    x = 5000 + 50 * np.sin(2 * np.pi * 7 * np.arange(round(3 * rate))[None] / rate)
    seconds = 1 + np.arange(200) / 200 - 10 / min(rate, 200)
    actual = windows(x, rate, resample_hz=200, window_s=1)[1, 0]
    np.testing.assert_allclose(actual, 5000 + 50 * np.sin(2 * np.pi * 7 * seconds), atol=0.1)


def test_downsampling_removes_what_would_alias():
    x = 50 * np.sin(2 * np.pi * 180 * np.arange(3000)[None] / 1000)
    assert abs(windows(x, 1000, resample_hz=200, window_s=1)[1]).max() < 0.1


SETTINGS = st.fixed_dictionaries(
    {
        "mains": st.sampled_from(["none", 50]),
        "window_s": st.sampled_from([0.5, 1.3]),
        "step_s": st.sampled_from([None, 0.25, 2.1]),
        "resample_hz": st.sampled_from([None, 100, 300]),
    }
)


@given(
    SETTINGS, st.integers(50, 4000), st.integers(1, 9000), st.sampled_from([(0, 0), (1, 0), (2, 3)])
)
def test_windows_do_not_depend_on_chunks_blocks_or_margins(settings, chunk, block, margins):
    actual = windows(noise(), 256, chunk=chunk, block=block, margins=margins, **settings)
    np.testing.assert_array_equal(actual, windows(noise(), 256, **settings))


@given(SETTINGS, st.integers(600, 2900))
def test_no_window_depends_on_later_samples(settings, cut):
    changed = noise()
    changed[:, cut:] = 0
    before, after = (windows(x, 256, highpass_hz=1, **settings) for x in (noise(), changed))
    ends = (
        np.arange(len(before)) * (settings["step_s"] or settings["window_s"]) + settings["window_s"]
    )
    past = ends <= cut / 256 - 0.02  # window lengths are rounded to whole samples
    np.testing.assert_array_equal(before[past], after[past])


@pytest.mark.parametrize(
    "recorded",
    [
        ["Fp1", "F7", "T3", "O2"],
        ["FP1-CS2", "F7-CS2", "T7-CS2", "O2-CS2"],
        ["F7-Fp1", "Fp1-O2", "T7-O2"],
    ],
)
def test_bipolar_pairs_come_from_any_reference(recorded):
    potential = {"FP1": 1.0, "F7": 10.0, "T7": 100.0, "T3": 100.0, "O2": 1e3, "CS2": 1e4, "": 0}
    ends = [name.upper().partition("-")[::2] for name in recorded]
    montage = build_montage("bipolar", recorded)
    values = montage.apply(np.array([[potential[a] - potential[b]] for a, b in ends]))
    assert dict(zip(montage.channels, values[:, 0], strict=True)) == {"Fp1-F7": -9, "F7-T7": -90}


def test_the_common_average_skips_missing_samples():
    values = build_montage("average", ["a", "b", "c"]).apply(
        np.array([[1, 1], [2, np.nan], [6, 3.0]])
    )
    np.testing.assert_array_equal(values, [[-2, -1], [-1, np.nan], [3, 1]])


@pytest.mark.parametrize(
    ("montage", "message"), [("average", "share one reference"), (["O1-O2"], "none of the pairs")]
)
def test_an_impossible_montage_is_refused(montage, message):
    with pytest.raises(eegstore.InputError, match=message):
        build_montage(montage, ["Fp1-F7", "F7-T7"])


@pytest.mark.parametrize("hum", [None, 50, 60])
def test_mains_is_recognised_only_when_it_shows(hum):
    x = noise(8, 2048) + 20 * np.sin(2 * np.pi * (hum or 0) * np.arange(2048) / 256)
    assert dominant_mains(x, 256) == hum


def test_a_grid_with_both_t3_and_t7_keeps_them_apart():
    montage = build_montage(["T7-T8", "t3-t4"], [f"T{n}" for n in range(1, 9)])
    assert list(montage.apply(2.0 ** np.arange(1, 9)[:, None])[:, 0]) == [-128, -8]
