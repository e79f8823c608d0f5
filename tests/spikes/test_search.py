from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

import eegstore
from eegstore.features import pipeline
from eegstore.features.montage import Montage
from eegstore.spikes.candidates import candidates
from eegstore.spikes.preprocess import FILTER_REACH, Grid, band_pass
from eegstore.spikes.rate import DELAY_S, spike_rate
from eegstore.spikes.salience import salience
from eegstore.spikes.search import search
from tests.spikes import planted
from tests.spikes.cohorts import noise, with_spikes

RATES = [80, 100, 173.61, 200, 256, 499.7071, 2048]


def whole(samples, rate):
    grid = Grid.of(rate)
    return search(samples, 0, grid, 0, grid.count(samples.shape[1]))


def rates_of(samples, rate, **settings):
    return eegstore.compute_features(samples, rate, features=["spike_rate"], **settings).values


@pytest.mark.parametrize(("rate", "up", "down"), [(100, 2, 1), (200, 1, 1), (256, 25, 32)])
def test_preprocessing_agrees_with_scipy(rate, up, down):
    samples = noise(2, 20, rate)
    sections = [
        signal.butter(5, hz, kind, fs=200, output="sos") for hz, kind in ((5, "hp"), (40, "lp"))
    ]
    sections += [signal.tf2sos(*signal.iirnotch(hz, 30, 200)) for hz in (50, 60)]
    resampled = signal.resample_poly(samples, up, down, axis=1)
    expected = signal.sosfiltfilt(np.concatenate(sections), resampled)[:, 1000:3000]
    ours = band_pass(Grid.of(rate).resample(samples, 0, 1000 - FILTER_REACH, 3000 + FILTER_REACH))
    assert abs(ours - expected).max() < 0.01 * expected.std()


@pytest.mark.parametrize("rate", RATES)
def test_spikes_are_placed_within_a_sample_at_any_rate(rate):
    spikes = [(0, 3.0, 150), (0, 57.3, -150), (1, 20.5, -90)]
    found = whole(with_spikes(noise(2, 60, rate), rate, spikes), rate)
    assert found.rows.tolist() == [0, 0, 1]
    assert found.points[:, 1] * Grid.of(rate).step_s == pytest.approx([3, 57.3, 20.5], abs=0.006)
    assert np.sign(found.amplitudes).tolist() == [1, -1, -1]


@pytest.mark.parametrize("mains", [50, 60])
def test_mains_and_an_offset_change_nothing(mains):
    clean = with_spikes(noise(1, 20), 256, [(0, 5, 120), (0, 12, -120)])
    hum = 200 * np.sin(2 * np.pi * mains * np.arange(clean.shape[1]) / 256)
    expected, found = whole(clean, 256), whole(clean + hum + 30_000, 256)
    assert found.points[:, 1].tolist() == expected.points[:, 1].tolist() == [1000, 2400]
    assert found.amplitudes == pytest.approx(expected.amplitudes, rel=0.02)


def test_alpha_a_blink_and_a_burst_of_muscle_are_no_spikes():
    times, samples = np.arange(20 * 256) / 256, noise(3, 20)
    samples[0] += 60 * np.sin(2 * np.pi * 10 * times) * np.sin(np.pi * times / 2) ** 2
    samples[1] += 150 * np.exp(-0.5 * ((times - 10) / 0.08) ** 2)
    bursts = np.exp(-0.5 * ((times % 2 - 1) / 0.05) ** 2)
    samples[2] += 300 * np.random.default_rng(0).normal(size=times.size) * bursts
    assert whole(samples, 256).rows.tolist() == []


def test_a_spike_little_higher_than_the_alpha_around_it_is_found():
    alpha = 60 * np.sin(2 * np.pi * 10 * np.arange(20 * 256) / 256)
    samples = with_spikes(noise(1, 20) + alpha, 256, [(0, 5.025, 80), (0, 12.075, -80)])
    assert whole(samples, 256).points[:, 1].tolist() == [1005, 2415]


@pytest.mark.parametrize("seed", range(3))
def test_salience_is_that_of_a_matched_filter_made_with_scipy(seed):
    wide = with_spikes(noise(1, 2.205, 200, seed), 200, [(0, 1.1, -40)], 0.02 * (seed + 1))
    zeros = np.exp(2j * np.pi * np.array([0, 100, 50, -50, 60, -60, 85, -85]) / 200)

    def slope(x):
        return np.convolve(x, np.poly(zeros).real, "valid")[::2]

    centred = signal.detrend(slope(-wide[0]), type="constant")
    background = np.where(abs(np.arange(217) - 108) > 12, centred, 0)
    products = signal.correlate(background, background)[216:225] / 192
    products[0] *= 1.003
    model = np.append(1, -linalg.solve_toeplitz(products[:-1], products[1:]))
    heights = []
    for base, shift in product((3, 6, 10, 16), range(-6, 7, 2)):
        triangle = np.clip(1 - abs(np.arange(441) - 220 - shift) / base, 0, None)
        template, white = (signal.lfilter(model, 1, x) for x in (slope(triangle), centred))
        heights.append(template @ white / np.sqrt(template @ template * (model @ products)))
    ours = salience(np.float32(wide), np.array([0]), np.array([100]), np.float32([-1]))
    assert ours == pytest.approx([max(heights)], rel=1e-5)


@given(st.integers(0, 10_000))
def test_candidates_are_those_that_a_plain_loop_finds(seed):
    rng = np.random.default_rng(seed)
    filtered = rng.laplace(0, 5, (1, rng.integers(201, 900))).round().astype(np.float32)
    filtered[0, rng.integers(filtered.size, size=seed % 2)] = np.nan
    epochs = np.lib.stride_tricks.sliding_window_view(abs(filtered[0]).astype(float), 201)
    is_whole = np.isfinite(epochs).all(axis=1)
    high = epochs[:, 100] >= np.maximum(10, 2.5 * epochs.mean(axis=1))
    calm = np.zeros((1, filtered.size + 2 * FILTER_REACH), np.float32)
    _, peaks, _, searched = candidates(calm, filtered)
    assert peaks.tolist() == (100 + np.flatnonzero(high & (epochs.argmax(1) == 100))).tolist()
    assert searched[0].tolist() == is_whole.tolist()


@pytest.mark.parametrize("filler", [np.nan, np.inf, 0.0, 3000.0])
def test_missing_and_flat_stretches_are_not_searched_and_their_edges_are_no_spikes(filler):
    samples = with_spikes(noise(2, 40), 256, [(0, 5, 150), (0, 30, 150)]) + 500
    samples[0, 10 * 256 : 20 * 256] = filler
    found = whole(samples, 256)
    assert found.points[:, 1].tolist() == [1000, 6000]
    assert found.searched.sum(axis=1) / 200 == pytest.approx([25.5, 37.7], abs=0.2)


@pytest.mark.parametrize("rate", [80, 173.61, 256])
def test_the_feature_counts_the_spikes_of_the_search_a_little_later(rate):
    peaks_s = np.random.default_rng(0).uniform(2, 58, 40)
    samples = with_spikes(noise(1, 60, rate), rate, [(0, time, 150) for time in peaks_s])
    found_s = whole(samples, rate).points[:, 1] / 200
    edges_s = np.arange(12) * round(5 * rate) / rate
    counts, _ = np.histogram(found_s + DELAY_S, edges_s)
    assert counts.sum() > 15
    assert rates_of(samples, rate)[1:11, 0, 0] == pytest.approx(12 * counts[1:], rel=2e-3)


@pytest.mark.parametrize("rate", RATES)
def test_the_feature_depends_on_no_sample_after_its_window(rate):
    # Spikes come at every distance from a window's end, and a NaN that was read would show.
    samples = with_spikes(noise(1, 24, rate), rate, [(0, 2 + 0.83 * n, 150) for n in range(25)])
    expected = rates_of(samples, rate, window_s=3)
    assert spike_rate(eegstore.FeatureSet()).after_s == 0
    assert np.nanmin(expected) > 0
    for n_windows in range(2, 7):
        spoilt = samples.copy()
        spoilt[:, n_windows * round(3 * rate) :] = np.nan
        np.testing.assert_array_equal(
            rates_of(spoilt, rate, window_s=3)[:n_windows], expected[:n_windows]
        )


@pytest.mark.parametrize("rate", [80, 173.61, 256])
def test_the_feature_does_not_depend_on_the_block(rate):
    samples = with_spikes(noise(2, 200, rate), rate, [(n % 2, 0.9 * n, 70) for n in range(220)])
    samples[0, round(91 * rate) : round(99 * rate)] = 7
    settings = eegstore.FeatureSet(window_s=4, step_s=1.3, mains="none")
    family, exact = spike_rate(settings), Fraction(str(rate))

    def computed(block_samples):
        source = pipeline.SignalSource(iter([samples]), exact, np.ones(2), np.zeros(2), settings)
        windowing, montage = pipeline.Windowing.of(settings, exact), Montage(("a", "b"))
        n_samples = samples.shape[1]
        blocks = pipeline.blocks([source], n_samples, windowing, montage, [family], block_samples)
        return [family.compute(block) for block in blocks]

    (expected,), pieces = computed(10**7), computed(1)
    assert len(pieces) > 10
    np.testing.assert_array_equal(np.concatenate(pieces), expected)


@pytest.mark.parametrize("resample_hz", [None, 100])
def test_the_rate_of_a_flat_channel_is_undefined_and_of_a_quiet_one_zero(resample_hz):
    samples = noise(2, 30)
    samples[1] = 12.3
    rates = rates_of(samples, 256, resample_hz=resample_hz)
    assert (rates[:, 0] == 0).all()
    assert np.isnan(rates[:, 1]).all()


@pytest.mark.parametrize("corpus", ["CHB-MIT", "Bonn"])
def test_spikes_planted_in_held_out_background_are_found(public_data, corpus):
    clips = planted.background(public_data, corpus, "held out")
    table, others = planted.trial(clips, 2, seed=0, heights=(4, 12), **planted.SPIKES)
    assert len(table) > 1000
    assert table["found"].mean() >= 0.9
    assert others <= 2
    assert planted.unplanted(clips)["per channel"] <= 2


def test_bonn_has_most_spikes_in_the_epileptogenic_zone(public_data):
    sets = planted.bonn(public_data)
    rate = {
        name: planted.unplanted([(sets[name], planted.BONN_RATE)])["per channel"] for name in "ABCD"
    }
    assert max(rate["A"], rate["B"]) < 2 < rate["C"] < rate["D"]
