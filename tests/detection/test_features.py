from fractions import Fraction

import edfio
import numpy as np
import pytest
from statsmodels.regression.linear_model import burg, yule_walker

from eegstore.detection import autoregressive, bands, statistics
from eegstore.detection.epochs import softened_epochs
from eegstore.detection.settings import NetworkSearch, SpikeWaveSearch
from eegstore.detection.systems import System
from eegstore.features import pipeline
from eegstore.features.family import Block
from eegstore.features.montage import Montage
from tests.detection import reference, synthetic

N = np.arange(200)
HYBRID = System(method="hybrid")
METHODS = ["hybrid", "wavelet", "statistical", "autoregressive"]


def sine(hz, shift=0.0):
    return np.sin(2 * np.pi * hz * (N + shift) / 200)


def block_of(epochs):
    samples = np.ascontiguousarray(np.reshape(epochs, (1, -1)), float)
    return Block(samples, ("C1",), 200, 200, 200, samples.size // 200)


def stored(system, epochs):
    families = system.families(with_artefacts=True)
    return np.concatenate([family.compute(block_of(epochs))[:, 0] for family in families], axis=1)


def unsoftened(epoch):
    values = HYBRID.measure(np.float32([epoch]), (), whole=True)
    return dict(zip(HYBRID.stored_names, values[0], strict=False))


def fitted(signal, order, estimator):
    bundles = bands.to_bundles(np.float32([signal]))
    return autoregressive.coefficients(bundles, order, estimator)[0, :, 0]


@pytest.fixture(scope="module")
def eeg(public_data):
    """Real samples, cut into epochs of 200 whatever their rate."""
    edf = edfio.read_edf(public_data / "chbmit/clip-cohort/chb01/chb01_03_onset.edf")
    return np.concatenate([signal.data[:12_600] for signal in edf.signals[:3]]).reshape(-1, 200)


def test_a_10_hz_sine_has_the_worked_moments_and_band_powers():
    found = unsoftened(100 * sine(10))
    assert [found["mean"], found["skewness"]] == pytest.approx([0, 0], abs=1e-4)
    worked = {"kurtosis": -1.5, "nonlinear_energy": 954.915, "curve_length": 3969.098}
    assert {name: found[name] for name in worked} == pytest.approx(worked, rel=1e-5)
    powers = [value for name, value in found.items() if name.startswith("power_")]
    assert powers == pytest.approx([0, 0, 1e5, 0, 0, 0], rel=1e-5, abs=1e-6)
    system = System(method="statistical")
    inputs = system.inputs("seizure", system.measure(np.float32([100 * sine(10)]), (), whole=True))
    assert inputs[0, -2:] == pytest.approx([5000, 3.75e7], rel=1e-5)  # variance, fourth power


def test_both_subwindows_of_a_12_5_hz_sine_peak_there_with_a_mean_spectrum_of_one(monkeypatch):
    identity = bands.Banded(np.ones((200, 1), np.float32), N.astype(np.int64))
    monkeypatch.setattr(statistics, "operators", lambda _: (identity, identity))
    values = statistics.band_statistics(bands.to_bundles(np.float32([sine(12.5)])), "d1")
    found = dict(zip(statistics.BAND_NAMES, values[0, :, 0], strict=True))
    assert [found["peak_frequency_1"], found["peak_frequency_2"]] == [12.5, 12.5]
    assert [found["mean_spectrum_1"], found["mean_spectrum_2"]] == pytest.approx([1, 1], rel=1e-5)


def test_an_alternating_signal_has_the_worked_entropy_and_first_order_coefficients():
    signal = (-1.0) ** N
    assert unsoftened(signal)["entropy"] == pytest.approx(np.log2(200), rel=1e-6)
    assert fitted(signal, 1, "yule-walker") == pytest.approx([-0.995], rel=1e-6)
    assert fitted(signal, 1, "burg") == pytest.approx([-1], rel=1e-6)


def test_the_six_bands_sum_to_the_input_and_each_holds_its_own_sine():
    names = ["d1", "d2", "d3", "d4", "d5", "a5"]
    projections = np.array([np.matmul(*bands.matrices(name)[::-1]) for name in names])
    noise = np.random.default_rng(0).normal(size=200)
    np.testing.assert_allclose((projections @ noise).sum(axis=0), noise, atol=1e-9, rtol=0)
    energies = [((projections @ sine(hz)) ** 2).sum(axis=1) for hz in (75, 35, 18, 9, 4.5, 1)]
    assert np.argmax(energies, axis=1).tolist() == list(range(6))


def test_softening_changes_only_the_outlying_edge_sample():
    signal = np.where(N < 100, 1.0, -1.0)
    signal[0] = 101
    assert softened_epochs(block_of(signal))[0][0].tolist() == [51.5, *signal[1:]]


def test_periods_and_relative_amplitudes_are_the_worked_ones():
    found = unsoftened(sine(5, 0.25))
    assert [found["period_at_max"], found["period_at_min"]] == [200, 200]
    peaks = np.zeros(200)
    peaks[[20, 60, 100, 140]] = 2, 4, 10, 7
    found, flipped = unsoftened(peaks), unsoftened(-peaks)
    assert [found["max_over_peaks_before"], found["max_over_peaks_after"]] == [7, 3]
    assert [flipped["min_under_troughs_before"], flipped["min_under_troughs_after"]] == [-7, -3]


@pytest.mark.parametrize(
    ("peak", "period_ms"), [(5, 150), (15, 150), (35, 250), (60, 350), (150, 350)]
)
def test_the_period_uses_the_nearest_crossings_that_there_are(peak, period_ms):
    # Crossings at 10, 20, 40, 70 and 110: the worked cases are at 5, 60 and beyond 70.
    signal = np.repeat([1.0, -1, 1, -1, 1, -1], np.diff([0, 10, 20, 40, 70, 110, 200]))
    signal *= 1 if signal[peak] > 0 else -1
    signal[peak] = 5
    assert unsoftened(signal)["period_at_max"] == period_ms


def test_stored_hybrid_features_equal_numpy_and_pywavelets_on_real_eeg(eeg):
    expected = reference.hybrid_features(eeg)
    assert set(HYBRID.stored_names) == set(expected)
    for name, values in zip(HYBRID.stored_names, stored(HYBRID, eeg).T, strict=True):
        np.testing.assert_allclose(values, expected[name], rtol=6e-4, atol=1e-4, err_msg=name)


@pytest.mark.parametrize(
    ("role", "chosen"), [("seizure", "d2 d3 d4 a5"), ("artefact", "d1 d4 d5 a5")]
)
def test_the_hybrid_networks_get_all_89_inputs_though_fewer_are_stored(eeg, role, chosen):
    softened = reference.soften(eeg)
    whole = reference.epoch_features(softened)
    expected = [*whole.values(), softened.var(1), (softened**4).mean(1), np.ptp(softened, axis=1)]
    for band in reference.wavelet_bands(softened, chosen.split()).values():
        energy = (band**2).mean(1)
        expected += [*reference.band_features(band).values(), band.var(1), energy, energy**0.5]
    inputs = HYBRID.inputs(role, stored(HYBRID, eeg))
    assert inputs.shape[1] == len(expected) == 89
    for column in expected:
        assert np.isclose(inputs, column[:, None], rtol=4e-3, atol=1e-4).all(axis=0).any()


@pytest.mark.parametrize(("role", "band"), [("seizure", "d3"), ("artefact", "d1")])
def test_the_wavelet_networks_get_the_samples_of_their_band(eeg, role, band):
    system = System(method="wavelet")
    expected = reference.wavelet_bands(reference.soften(eeg), [band])[band]
    error = np.abs(system.inputs(role, stored(system, eeg)) - expected)
    assert (error.max(axis=1) < 2e-3 * np.abs(expected).max(axis=1)).all()


@pytest.mark.filterwarnings("ignore:yule_walker currently returns")
@pytest.mark.parametrize("estimator", ["burg", "yule-walker"])
@pytest.mark.parametrize(("role", "band"), [("seizure", "d5"), ("artefact", "d2")])
def test_autoregressive_inputs_equal_statsmodels(eeg, estimator, role, band):
    system = System(method="autoregressive", ar_estimator=estimator)
    signals = reference.wavelet_bands(reference.soften(eeg[::4]) * np.hamming(200), [band])[band]
    fit = burg if estimator == "burg" else lambda x, order: yule_walker(x, order, "mle")
    expected = [fit(signal, 7)[0] for signal in signals]
    np.testing.assert_allclose(system.inputs(role, stored(system, eeg[::4])), expected, atol=3e-3)


@pytest.mark.parametrize("method", METHODS)
def test_only_a_flat_or_incomplete_epoch_is_nan(method):
    epochs = synthetic.background(np.random.default_rng(1), 6, 1)
    epochs[1], epochs[2, 77], epochs[3], epochs[4], epochs[5] = (
        35,
        np.nan,
        100 * (N == 90),
        N,
        1e7 * N,
    )
    values = stored(System(method=method), epochs)
    assert np.isnan(values[1:3]).all()
    assert np.isfinite(values[[0, 3, 4, 5]]).all()


@pytest.mark.parametrize("method", [*METHODS, "spike-wave"])
def test_features_do_not_depend_on_the_block_size(method):
    samples = synthetic.background(np.random.default_rng(2), 3, 25, 256)
    if method == "spike-wave":
        settings = SpikeWaveSearch(reference="auto", preset="human").feature_set()
    else:
        settings = NetworkSearch().feature_set(System(method=method), 50, with_artefacts=False)
    rate, (family,) = Fraction(256), settings.features

    def computed(block_samples):
        source = pipeline.SignalSource(iter([samples]), rate, np.ones(3), np.zeros(3), settings)
        n_samples = pipeline.resampled_length(samples.shape[1], rate, settings)
        windowing, montage = pipeline.Windowing.of(settings, rate), Montage(("a", "b", "c"))
        blocks = pipeline.blocks([source], n_samples, windowing, montage, [family], block_samples)
        return np.concatenate([family.compute(block) for block in blocks])

    for size in (1, 4300):
        np.testing.assert_array_equal(computed(size), computed(10**6))
