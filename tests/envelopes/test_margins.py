import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import eegstore
from eegstore.envelopes.bands import BANDS, asymmetric_taps
from eegstore.envelopes.margins import EnvelopeSettings, block_margins, rectified_and_smoothed
from eegstore.envelopes.percentiles import hazen_percentiles
from eegstore.features.family import Block
from tests.envelopes.reference import plain_margins
from tests.stores import add_signal

RATE, EPOCH = 256, 15 * 256
TIME = np.arange(120 * RATE) / RATE


def margins_of(samples, rate=RATE, **settings):
    """(epoch, channel, band, margin) of one block."""
    samples, length = np.atleast_2d(samples).astype(float), round(15 * rate)
    block = Block(samples, (), rate, length, length, samples.shape[1] // length)
    values = block_margins(block, EnvelopeSettings(**settings))
    return values.reshape(*values.shape[:2], len(BANDS), 2)


def interior(samples, band, **settings):
    return margins_of(samples, **settings)[3:-2, 0, BANDS.index(band)]


def sine(hz, amplitude=50):
    return amplitude * np.sin(2 * np.pi * hz * TIME)


@pytest.mark.parametrize(
    ("hz", "band", "expected"),
    [
        (6, "theta", 50),
        (6, "delta", 8.38),
        (6, "alpha", 1.29),
        (8, "theta", 35.36),
        (8, "alpha", 35.36),
    ],
)
def test_both_margins_of_a_sine_are_its_filtered_amplitude(hz, band, expected):
    np.testing.assert_allclose(interior(sine(hz), band), expected, rtol=0.01)


@pytest.mark.parametrize(
    ("hz", "decibels"), [(2, -4.5), (5, 0.27), (10, 3.89), (15, 6), (20, -8.99)]
)
def test_the_asymmetric_filter_follows_the_published_curve(hz, decibels):
    gain = 20 * np.log10(interior(sine(hz), "asymmetric") / 50)
    np.testing.assert_allclose(gain, decibels, atol=1)


@pytest.mark.parametrize(
    ("samples", "hilbert", "classical"),
    [
        (sine(10), (50, 50), (31.83, 31.83)),
        (sine(10, 40) * (1 + 0.5 * np.cos(2 * np.pi * TIME)), (20.98, 59.02), (24.24, 26.69)),
    ],
)
def test_without_the_asymmetric_filter_both_envelopes_have_their_worked_values(
    samples, hilbert, classical
):
    # Undoing the filter's gain beforehand bypasses it, and tests all the rest as it really runs.
    hz = np.fft.rfftfreq(len(samples), 1 / RATE)
    gain = abs(signal.freqz(asymmetric_taps(RATE), worN=hz, fs=RATE)[1])
    undone = np.fft.irfft(np.fft.rfft(samples) / np.where(abs(hz - 10) < 2, gain, 1))
    np.testing.assert_allclose(interior(undone, "asymmetric"), [hilbert] * 3, rtol=0.01)
    np.testing.assert_allclose(interior(undone, "aeeg"), [classical] * 3, rtol=0.01)


def test_classical_aeeg_does_not_start_from_zero():
    np.testing.assert_allclose(rectified_and_smoothed(sine(10)[None], RATE), 31.83, rtol=0.01)


def test_an_hour_of_real_eeg_in_blocks_is_within_a_percent_of_the_whole(public_data, tmp_path):
    files = sorted((public_data / "chbmit/clip-cohort").glob("*/*.edf"))
    clips = [[s.data for s in edfio.read_edf(file).signals[1:3]] for file in files]
    hour = np.stack([np.resize(row, 3600 * RATE) for row in np.concatenate(clips, axis=1)])
    add_signal(tmp_path, "p", "r", hour)
    eegstore.reduce(tmp_path, workers=0)
    stored = eegstore.open(tmp_path).envelopes("p")
    assert stored.dims == ("time", "channel", "band", "margin")
    assert stored.shape == (240, 2, 7, 2)
    assert list(stored["band"]) == list(BANDS)
    # The whole-array transform joins the recording's two ends, which spoils those two epochs.
    np.testing.assert_allclose(stored[1:-1], plain_margins(hour, RATE)[1:-1], rtol=0.01)


@pytest.mark.parametrize("rate", [100, 173.61, 250, 1024])
def test_other_rates_notches_and_percentiles_agree_with_scipy(rate):
    noise = np.random.default_rng(0).normal(0, 30, (5, round(92 * rate)))
    settings = {"percentiles": (25, 60), "notch_hz": (16, 32)}
    np.testing.assert_allclose(
        margins_of(noise, rate, **settings)[2:-1],
        plain_margins(noise, rate, **settings)[2:-1],
        rtol=0.01,
    )


def test_an_offset_of_a_hundred_millivolts_changes_no_epoch():
    noise = np.random.default_rng(0).normal(0, 20, len(TIME))
    np.testing.assert_allclose(margins_of(noise + 1e5), margins_of(noise), rtol=1e-3)


def test_a_slow_drift_does_not_ring_at_the_ends():
    drifting = margins_of(sine(2) + 20 * TIME)[:, 0, BANDS.index("delta")]
    np.testing.assert_allclose(drifting, 50, rtol=0.15)


def test_a_missing_sample_spoils_its_own_epoch_and_channel_only():
    samples = np.stack([sine(6) + 500] * 3)
    samples[0, 3 * EPOCH + 5] = np.nan
    samples[2] = np.nan
    margins = margins_of(samples)
    assert np.isnan(margins[3, 0]).all()
    assert np.isnan(margins[:, 2]).all()
    np.testing.assert_allclose(np.delete(margins[:, 0, 1], 3, axis=0), 50, rtol=0.02)
    assert np.isfinite(margins[:, 1]).all()


def test_a_flat_channel_has_margins_of_zero():
    assert (margins_of(np.full(len(TIME), 123.4)) == 0).all()


@pytest.mark.parametrize(("rate", "n_bands"), [(1, 0), (20, 2), (50, 6), (64, 7)])
def test_bands_that_the_rate_cannot_hold_are_nan(rate, n_bands):
    margins = margins_of(np.random.default_rng(0).normal(size=60 * rate), rate)
    assert np.isfinite(margins).all(axis=(0, 1, 3)).sum() == n_bands
    assert np.isnan(margins).all(axis=(0, 1, 3)).sum() == 7 - n_bands


@given(
    st.lists(st.floats(-1e4, 1e4, width=32), min_size=1, max_size=40),
    st.lists(st.floats(0, 100), min_size=1, max_size=3),
)
def test_percentiles_are_hazens(values, percentiles):
    expected = np.percentile(values, percentiles, method="hazen")
    found = hazen_percentiles(np.array(values, np.float32), tuple(percentiles))
    assert found == pytest.approx(expected, abs=1e-6)


def test_percentiles_of_whole_epochs_are_exact_with_ties_and_artefacts():
    epochs = np.random.default_rng(0).rayleigh(20, (6, 3, 3845)).astype(np.float32)
    epochs[1], epochs[2], epochs[3] = epochs[1].round(), 7, epochs[3] - 20
    epochs[4, :, :2], epochs[5, :, :3000] = (0, 1e30), 0
    # At this length both percentiles fall on a sample.
    expected = np.sort(epochs)[..., [384, 3460]]
    np.testing.assert_array_equal(hazen_percentiles(epochs, (10, 90)), expected)
