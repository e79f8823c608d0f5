import edfio
import numpy as np
import pytest
from scipy import signal
from specparam import SpectralModel

import eegstore
from eegstore.errors import InputError
from eegstore.features.kernels import aperiodic

HZ = np.arange(2.0, 46)


def computed(x, rate, family, **settings):
    return eegstore.compute_features(x, rate, mains=None, features=[family], **settings)


def by_specparam(spectra):
    model = SpectralModel(
        peak_width_limits=(2, aperiodic.WIDEST_HZ),
        max_n_peaks=aperiodic.MOST_PEAKS,
        min_peak_height=aperiodic.LEAST_HEIGHT,
        verbose=False,
    )
    rows = []
    for spectrum in spectra:
        model.fit(HZ, spectrum)
        peaks = model.results.params.periodic.get_params("fit")
        tallest = peaks[np.argmax(peaks[:, 1]), 0] if len(peaks) else np.nan
        rows.append([*model.results.params.aperiodic.params, tallest])
    return np.array(rows)


def assert_like_specparam(ours, spectra):
    theirs = by_specparam(spectra)
    errors = np.abs(ours - theirs)
    assert np.array_equal(np.isnan(ours), np.isnan(theirs))
    # Now and then the two optimisers end in different local minima.
    assert np.all(np.nanquantile(errors, 0.9, axis=0) < [0.005, 0.005, 0.05])
    assert np.all(errors[:, :2] < 0.15)


@pytest.mark.parametrize(("rate", "grid"), [(256, (1, 45, 1)), (500, (0.5, 30, 0.5))])
def test_the_spectrum_is_welchs(rate, grid):
    x = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(0, 5, (3, 5 * rate))) + 4000
    ours = computed(x, rate, "power_spectrum", spectrum_hz=grid)[0]
    hz, theirs = signal.welch(x, rate, nperseg=round(rate / grid[2]))
    inside = (hz >= grid[0]) & (hz <= grid[1])
    assert list(ours.feature.values) == [f"psd_{f:g}Hz" for f in hz[inside]]
    np.testing.assert_allclose(ours, theirs[:, inside], rtol=1e-4)


@pytest.mark.parametrize("rate", [100, 173.61, 2048])
def test_a_rhythm_has_the_same_density_at_any_rate(rate):
    x = 30 * np.sin(2 * np.pi * 10 * np.arange(round(6 * rate)) / rate)[None]
    density = computed(x, rate, "power_spectrum")[0, 0]
    assert float(density.sel(feature="psd_10Hz")) == pytest.approx(30**2 / 2 / 1.5, rel=0.005)


def test_what_cannot_be_measured_is_nan():
    x = np.random.default_rng(0).normal(0, 20, (3, 5 * 128))
    x[1], x[2, 7] = 5.0, np.nan
    assert np.isnan(computed(x, 128, "aperiodic")[0, :, 1]).values.tolist() == [False, True, True]
    assert np.isnan(computed(x[:1], 64, "aperiodic")).all()
    assert np.isnan(computed(x[:1], 64, "power_spectrum")[0, 0]).sum() == 45 - 31


def test_the_fit_recovers_a_known_spectrum():
    logs = 2 - 1.5 * np.log10(HZ) + 0.8 * np.exp(-0.5 * ((HZ - 9.4) / 1.5) ** 2)
    fitted = aperiodic.fit_spectra(HZ, 10 ** logs[None])[0]
    np.testing.assert_allclose(fitted, [2, 1.5, 9.4], atol=0.03)
    line = aperiodic.fit_spectra(HZ, 100 / HZ[None] ** 2)[0]
    np.testing.assert_allclose(line, [2, 2, np.nan])


def test_the_fit_agrees_with_specparam_on_synthetic_spectra():
    rng = np.random.default_rng(0)
    offset, exponent, centre, height = rng.uniform([0, 0.5, 5, 0], [3, 3, 25, 1.2], (60, 4)).T
    peaks = height[:, None] * np.exp(-0.5 * ((HZ - centre[:, None]) / 1.5) ** 2)
    logs = offset[:, None] - np.outer(exponent, np.log10(HZ)) + peaks
    spectra = 10 ** (logs + rng.normal(0, 0.1, logs.shape))
    assert_like_specparam(aperiodic.fit_spectra(HZ, spectra), spectra)


def test_the_family_agrees_with_specparam_on_real_eeg(public_data):
    edf = edfio.read_edf(public_data / "chbmit/edf/chb01_03_Seizure.edf")
    x = np.stack([channel.data[: 15 * 256] for channel in edf.signals[:20]])
    windows = x.reshape(len(x), 3, -1).transpose(1, 0, 2).reshape(-1, 5 * 256)
    spectra = signal.welch(windows, 256, nperseg=256)[1][:, 2:46]
    assert_like_specparam(computed(x, 256, "aperiodic").values.reshape(-1, 3), spectra)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"spectrum_hz": (45, 1, 1)}, "low, high, step"),
        ({"spectrum_hz": (1, 45, 0.1)}, "windows of at least 10 s"),
        ({"spectrum_hz": (1, 5, 1)}, "too few frequencies"),
    ],
)
def test_a_grid_that_cannot_work_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        computed(np.zeros((1, 2560)), 256, "aperiodic", **settings)


def test_a_set_without_spectra_is_stored_without_their_grid():
    assert "spectrum_hz" not in eegstore.FeatureSet().model_dump(mode="json")
    chosen = eegstore.FeatureSet(spectrum_hz=(1, 30, 0.5))
    assert eegstore.FeatureSet(**chosen.model_dump(mode="json")) == chosen
