from itertools import pairwise

import antropy
import edfio
import numpy as np
import pandas as pd
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from statsmodels.regression.linear_model import burg

import eegstore
from eegstore.features.kernels.filters import Filter, design
from eegstore.features.univariate import NAMES
from tests.features import reference

RATES = (100, 173.61, 250, 256, 400, 512, 1024, 2500)
ABSOLUTE = [name for name in NAMES if name in ("mean", "skewness", "kurtosis") or "power_" in name]


def outside(x, rate):
    """One window's features, each from a library that we did not write."""
    c = x - x.mean()
    hz, power = signal.periodogram(c, rate, scaling="spectrum", detrend=False)
    hz, power = np.round(hz[1:], 9), power[1:]
    edges = reference.BAND_EDGES
    cumulative = power[hz <= 40].cumsum()
    edge = np.argmax(cumulative >= cumulative[-1] / 2)
    return [
        x.mean(),
        x.var(ddof=1),
        stats.skew(x),
        stats.kurtosis(x),
        np.mean(x**2),
        *antropy.hjorth_params(x),
        np.argmax(signal.correlate(c, c)[len(c) - 1 :] <= 0) / rate,
        burg(c, 10)[1],
        *(power[(hz >= edges[i]) & (hz < edges[i + 1])].sum() / power.sum() for i in range(5)),
        hz[edge],
        cumulative[edge],
        *(np.mean(detail**2) for detail in pywt.wavedec(x, "db4", "symmetric", 6)[:0:-1]),
    ]


def assert_matches(actual, expected):
    for column, name in enumerate(NAMES):
        np.testing.assert_allclose(
            actual[..., column],
            np.asarray(expected)[..., column],
            rtol=1e-4,
            atol=1e-4 if name in ABSOLUTE else 0,
            err_msg=name,
        )


def assert_matches_outside(samples, rate, mains=50):
    windows = reference.windows_of(reference.notch(samples, rate, mains), rate)
    expected = [[outside(x, rate) for x in window] for window in windows]
    assert_matches(eegstore.compute_features(samples, rate, mains=mains).values, expected)


def eeg_like(rate, seconds=15.5, n_channels=3, seed=0):
    """Synthetic: smooth, with mains, and as oversampled as clinical EEG at a high rate is."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(n_channels, round(rate * seconds)))
    drift = signal.lfilter([1], [1, -np.exp(-6 / rate)], noise) * 100 / np.sqrt(rate)
    smooth = signal.sosfilt(signal.butter(4, min(70, rate / 2.5), fs=rate, output="sos"), drift)
    return smooth + 8 * np.sin(2 * np.pi * 50 * np.arange(noise.shape[1]) / rate + 1)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("offset", [0, -8000])
@pytest.mark.parametrize("rate", [*RATES, 499.4, 200.6])  # the last two: 11·227 and 17·59 samples
def test_features_match_outside_checks(rate, offset):
    assert_matches_outside(np.round(eeg_like(rate), 1) + offset, rate)


@pytest.mark.parametrize("rate", RATES)
def test_clipped_windows_match_outside_checks(rate):
    assert_matches_outside(np.clip(np.round(eeg_like(rate), 1), -15, 10) + 3000, rate, mains=None)


@pytest.mark.parametrize("resolution", [1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
def test_ar_error_keeps_its_digits_on_very_smooth_signals(resolution):
    """The fit from lag products must hand over to filtering before it goes wrong."""
    samples = np.round(eeg_like(2500, n_channels=8) / resolution) * resolution
    column = NAMES.index("ar_error")
    actual = eegstore.compute_features(samples, 2500, mains=None).values[..., column]
    np.testing.assert_allclose(actual, reference.features(samples, 2500, None)[..., column], 1e-5)


@pytest.mark.parametrize("level", [0, 0.1, -7000.3])
@pytest.mark.parametrize("rate", [256, 2500])
def test_a_flat_window_has_no_shape(rate, level):
    values = eegstore.compute_features(np.full((1, 10 * rate), level), rate)[:, 0].to_pandas()
    zero = ["variance", *(name for name in NAMES if name.startswith("wavelet"))]
    assert (values[zero] == 0).all(axis=None)
    np.testing.assert_allclose(values[["mean", "energy"]], [[level, level**2]] * 2, 1e-6)
    assert values.drop(columns=[*zero, "mean", "energy"]).isna().all(axis=None)


@pytest.mark.parametrize("hole", [np.nan, np.inf])
def test_a_missing_sample_spoils_only_its_window_and_restarts_the_notch(hole):
    samples = eeg_like(256, seconds=20)
    clean = eegstore.compute_features(samples, 256).values
    samples[1, 2559] = hole
    holed = eegstore.compute_features(samples, 256).values
    assert np.isnan(holed[1, 1]).all()
    assert_matches(holed[:, [0, 2]], clean[:, [0, 2]])
    assert_matches(holed[0], clean[0])
    assert_matches(holed[2:, 1:2], reference.features(samples[1:2, 2560:], 256))


@given(st.integers(32, 700), st.integers(1, 19), st.integers(0, 99))
def test_any_window_length_matches_the_reference(length, n_channels, seed):
    rate = length / 5
    samples = np.random.default_rng(seed).normal(5, 30, (n_channels, 2 * length + 3)).cumsum(axis=1)
    assert_matches(
        eegstore.compute_features(samples, rate).values, reference.features(samples, rate)
    )


def test_real_eeg_matches_the_published_table(public_data):
    folder = public_data / "chbmit/edf"
    table = pd.read_csv(folder / "chb01_03_Seizure.features.csv")
    samples = np.stack([s.data for s in edfio.read_edf(folder / "chb01_03_Seizure.edf").signals])
    actual = eegstore.compute_features(samples[:-1], 256, mains=60)  # the last repeats T8-P8
    assert list(actual["feature"].values) == list(table.columns[2:])
    assert_matches(actual.values, table.iloc[:, 2:].to_numpy().reshape(actual.shape))


@pytest.mark.parametrize("dtype", ["int16", "uint16", "int64", "float32", ">f8"])
def test_the_sample_type_and_memory_order_do_not_matter(dtype):
    samples = np.round(eeg_like(256)) + 500
    expected = eegstore.compute_features(samples, 256).values
    actual = eegstore.compute_features(np.asfortranarray(samples.astype(dtype)), 256).values
    np.testing.assert_array_equal(actual, expected)


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (np.zeros(2560), {}, r"shaped \(channel, sample\)"),
        (np.zeros((2560, 2)), {}, "transpose"),
        (np.zeros((2, 2560)), {"mains": 55}, "mains"),
        (np.zeros((2, 2560)), {"window_s": 0.05}, "too short"),
        (np.zeros((2, 2560)), {"windows_s": 1}, "Did you mean 'window_s'"),
        (np.zeros((2, 2560)), {"features": ["line_lenght"]}, "Did you mean 'line_length'"),
        (np.zeros((2, 2560)), {"channels": ["a", "a"]}, "name of its own"),
    ],
)
def test_bad_arguments_get_a_message(samples, options, message):
    with pytest.raises(eegstore.InputError, match=message):
        eegstore.compute_features(samples, 256, **options)


def test_a_signal_shorter_than_a_window_has_no_windows():
    assert eegstore.compute_features(np.ones((2, 1279)), 256).shape == (0, 2, 22)


@pytest.mark.parametrize("rate", [256, 1024])
def test_decorrelation_time_is_exact_where_the_ends_of_a_window_correlate(rate):
    """The circular autocorrelation is far from the true one on drifts, steps and slow waves."""
    rng, t = np.random.default_rng(1), np.linspace(-1, 1, 5 * rate)
    shapes = [t, t**2, t**9, abs(t) > 0.9, t > 0.5, np.cos(7 * t), rng.normal(size=t.size).cumsum()]
    noise = rng.normal(size=(len(shapes), t.size))
    samples = np.concatenate([np.array(shapes) + level * noise for level in (0.01, 0.3, 3)])
    actual = eegstore.compute_features(samples, rate, mains=None).values
    assert_matches(actual, reference.features(samples, rate, None))
    for row in (0, 14):  # and no window depends on its neighbours in the vector
        alone = eegstore.compute_features(samples[[row]], rate, mains=None).values
        np.testing.assert_array_equal(alone, actual[:, [row]])


@given(st.integers(1, 11), st.integers(0, 99))
def test_the_filter_restarts_after_each_hole_wherever_it_falls(n_channels, seed):
    rng = np.random.default_rng(seed)
    samples = rng.normal(300, 30, (n_channels, 700))
    samples[rng.random(samples.shape) < 0.004] = rng.choice([np.nan, np.inf, -np.inf])
    sections = design(256.0, 50, 0.5, None)
    expected, actual = np.full(samples.shape, np.nan), np.empty(samples.shape)
    for row, x in enumerate(samples):
        for run in np.ma.clump_unmasked(np.ma.masked_invalid(x)):
            state = signal.sosfilt_zi(sections) * x[run][0]
            expected[row, run] = signal.sosfilt(sections, x[run], zi=state)[0]
    running = Filter(sections, np.ones(n_channels), np.zeros(n_channels))
    for first, last in pairwise([0, *np.sort(rng.integers(0, 700, 3)), 700]):
        running.apply(samples, first, last, actual, first)
    np.testing.assert_allclose(actual, expected, atol=1e-6)
