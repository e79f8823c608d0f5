import antropy
import numpy as np
import pytest
from mne_features import bivariate, univariate
from scipy import signal

import eegstore
from eegstore.features.settings import DEFAULT_BANDS

RATE = 256
FAMILIES = (
    *("line_length", "zero_crossings", "teager_energy", "permutation_entropy", "higuchi_dimension"),
    *("band_power", "spectral_entropy", "correlation", "coherence", "phase_locking"),
)


@pytest.fixture(params=[1280, 1003], scope="module")
def x(request):
    """One synthetic window of correlated, quantised channels with a large offset."""
    rng = np.random.default_rng(1)
    noise = signal.lfilter([1], [1, -0.9], rng.normal(0, 5, (4, request.param)))
    return np.round(noise + noise[0]) + 4000


def computed(x, family, **settings):
    settings = {"mains": None, "window_s": x.shape[1] / RATE, "features": [family], **settings}
    return eegstore.compute_features(x, RATE, **settings)[0]


def centred(x):
    return x - x.mean(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("family", "outside"),
    [
        ("line_length", univariate.compute_line_length),
        ("zero_crossings", lambda x: antropy.num_zerocross(centred(x), axis=1)),
        ("teager_energy", lambda x: univariate._tk_energy(centred(x)).mean(axis=1)),
        # The ramp settles ties as we do, which antropy leaves to its sorting.
        (
            "permutation_entropy",
            lambda x: [
                antropy.perm_entropy(r + 1e-6 * np.arange(len(r)), normalize=True) for r in x
            ],
        ),
        ("higuchi_dimension", lambda x: [antropy.higuchi_fd(row) for row in x]),
        ("spectral_entropy", lambda x: antropy.spectral_entropy(x, RATE, normalize=True)),
    ],
)
def test_single_values_match_outside_checks(x, family, outside):
    np.testing.assert_allclose(computed(x, family)[:, 0], outside(x), rtol=1e-5)


def test_band_power_and_ratios_match_scipy(x):
    bands = {"slow": (0, 8), "fast": (8, 500), "beyond": (200, 300)}
    values = computed(x, "band_power", bands=bands, ratios=["slow/fast"])
    hz, power = signal.periodogram(x, RATE, scaling="spectrum")
    slow, fast = power[:, hz < 8].sum(axis=1), power[:, hz >= 8].sum(axis=1)
    expected = np.column_stack([slow, fast, slow * np.nan, slow / fast])
    np.testing.assert_allclose(values, expected, rtol=1e-5)
    assert values["feature"].values[-1] == "ratio_slow_fast"


def test_correlation_matches_numpy_and_mne_features(x):
    values = computed(x, "correlation").values
    np.testing.assert_allclose(values[:, :4], np.corrcoef(x), atol=1e-5)
    standard = centred(x) / x.std(axis=1, keepdims=True)
    np.testing.assert_allclose(
        values[2, 4:], np.linalg.svd(standard)[1] ** 2 / x.shape[1], atol=1e-5
    )


def test_coherence_matches_scipy(x):
    values = computed(x, "coherence", channels=list("abcd"))
    hz, expected = signal.coherence(x, x[2], RATE, nperseg=min(RATE, x.shape[1] // 4))
    for band, (low, high) in DEFAULT_BANDS.items():
        inside = expected[:, (hz >= low) & (hz < high)].mean(axis=1)
        np.testing.assert_allclose(values.sel(feature=f"coherence_{band}:c"), inside, atol=1e-5)


def test_phase_locking_matches_scipy_by_band_and_mne_features_over_all(x):
    values = computed(x, "phase_locking", bands={"all": (0, 500), "alpha": (8, 13)}).values
    expected = bivariate.compute_phase_lock_val(centred(x))
    np.testing.assert_allclose(values[np.triu_indices(4, 1)], expected, atol=1e-4)
    hz = np.fft.rfftfreq(x.shape[1], 1 / RATE)
    alpha = np.fft.irfft(np.fft.rfft(x) * ((hz >= 8) & (hz < 13)), x.shape[1])
    phase = np.angle(signal.hilbert(alpha))
    np.testing.assert_allclose(
        values[:, 5], abs(np.exp(1j * (phase - phase[1])).mean(axis=1)), 1e-4
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_a_dead_channel_is_undefined_or_zero_and_spoils_no_other(x, family):
    damaged = np.vstack(
        [x[:2], np.full_like(x[0], 7.1), np.where(np.arange(x.shape[1]) == 9, np.nan, x[3])]
    )
    values, sound = computed(damaged, family), computed(x[:2], family)
    shared = sound["feature"]
    np.testing.assert_allclose(values[:2].sel(feature=shared), sound, atol=1e-5, rtol=1e-5)
    own = [name for name in shared.values if "eigenvalue" not in name]
    assert values[3].sel(feature=own).isnull().all()
    assert (values[2].sel(feature=own).fillna(0) == 0).all()


def test_each_quality_flag_marks_its_own_fault_only():
    rng = np.random.default_rng(2)
    clean = signal.lfilter([1], [1, -0.95], rng.normal(0, 10, 1280))
    seconds = np.arange(1280) / RATE
    muscle = signal.sosfilt(
        signal.butter(4, 35, "high", fs=RATE, output="sos"), rng.normal(0, 60, 1280)
    )
    faults = [
        np.where((seconds > 2) & (seconds < 3.2), 3.0, clean),
        np.clip(4 * clean, -150, 150),
        clean + 1500 * np.exp(-((seconds - 2) ** 2) * 4),
        clean + 80 * np.sin(2 * np.pi * 50 * seconds),
        clean + muscle,
    ]
    # The set has a notch, which these flags must not see.
    flags = eegstore.compute_features(np.stack([*faults, clean]), RATE, features=["quality"])[0]
    np.testing.assert_array_equal(flags, np.eye(6, 5))
