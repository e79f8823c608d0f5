"""The label-free detector's science, on arrays."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

import eegstore
from eegstore.detection import label_free, rhythms
from eegstore.detection.background import WARM_UP, Background
from eegstore.detection.findings import spans_of
from eegstore.detection.scoring import score_events
from tests.detection import in_memory, simulated_day
from tests.detection.simulated_day import Synthesiser


def measured(samples, rate):
    settings = dict(rhythms.feature_set(mains=None))
    return eegstore.compute_features(samples, rate, **settings)


def planted(kind, rate=128, seed=0):
    """Quiet waking, with the activity at 150 s; and when that ends."""
    make = Synthesiser(rate, np.random.default_rng(seed))
    samples = make.background(280) + 4 * make.muscle(280) + 4 * make.band(280, 5.5, 1.5)
    activity = getattr(make, kind)()[:, : 100 * rate]
    samples[:, 150 * rate :][:, : activity.shape[1]] += activity
    return samples, 150 + activity.shape[1] / rate


@pytest.mark.parametrize("rate", [50, 100, 173.61, 256, 1000])
def test_band_densities_are_scipys_at_any_rate(rate):
    noise = np.random.default_rng(0).normal(5000, 20, (3, round(200 * rate)))
    ours = measured(noise, rate)
    hz, density = signal.welch(noise - 5000, rate, nperseg=round(2 * rate), detrend=False)
    for name, (low, high) in zip(rhythms.BANDS, rhythms.bands_hz(rate), strict=True):
        theirs = density[:, (hz >= low) & (hz < high)].mean()
        assert (ours.sel(feature=name) ** 2).mean() == pytest.approx(theirs, rel=0.1)
    steps = np.abs(np.diff(noise[:, : round(2 * rate)])).mean(axis=1)
    np.testing.assert_allclose(ours[0].sel(feature="line_length"), steps, rtol=1e-5)


def test_a_sine_is_rhythmic_at_its_frequency_and_a_random_walk_is_not():
    walk = np.random.default_rng(0).normal(size=6000).cumsum()
    sine = np.sin(2 * np.pi * 10.3 * np.arange(6000) / 200)
    values = measured([sine, walk, 0 * sine + 300], 200)[2:].median("time")
    assert values[0].sel(feature="alpha_hz") == pytest.approx(10.3, abs=0.1)
    assert values[0].sel(feature="rhythm") > 0.9
    assert values[1].sel(feature="rhythm") < 0.2
    assert values[2].isnull().all()


def test_the_background_is_the_median_of_the_past_however_it_arrives():
    rng = np.random.default_rng(0)
    values = rng.lognormal(size=(700, 3, 2)).astype(np.float32)
    values[200:263, 1] = values[:400, 2] = np.nan
    whole = Background("abc", 2).follow(values)
    assert np.isnan(whole[:WARM_UP]).all()
    assert not np.isnan(whole[WARM_UP:, :2]).any()
    assert np.isnan(whole[: 400 + WARM_UP, 2]).all()
    tiles = np.median(values[:, 0].reshape(70, 10, 2), axis=1)
    np.testing.assert_allclose(whole[505, 0], np.median(tiles[17:47], axis=0))
    background, edges = Background("abc", 2), [0, *np.sort(rng.integers(700, size=30)), 700]
    pieces = [background.follow(values[start:stop]) for start, stop in pairwise(edges)]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)


@pytest.mark.parametrize("rate", [50, 128, 500])
@pytest.mark.parametrize("kind", simulated_day.SEIZURES)
def test_each_kind_of_synthetic_seizure_is_one_event(kind, rate):
    samples, end_s = planted(kind, rate)
    (event,) = in_memory.events(samples, rate)[0].itertuples()
    assert 148 < event.onset_s < event.onset_s + event.duration_s < end_s + 2


@pytest.mark.parametrize("kind", simulated_day.PER_HOUR)
def test_sleep_and_artefacts_are_no_events(kind):
    for seed in range(4):
        assert in_memory.events(planted(kind, seed=seed)[0], 128)[0].empty


def test_line_length_does_fire_on_chewing_and_a_loose_electrode():
    for kind in ("chewing", "loose_electrode"):
        assert len(in_memory.events(planted(kind)[0], 128)[1])


def test_a_rhythm_in_the_alpha_band_counts_only_if_it_evolves():
    for last_hz, n_events in ((13, 0), (8, 1)):
        samples, time = planted("blink")[0][:1], np.arange(30 * 128) / 128
        samples[0, 200 * 128 : 230 * 128] += 80 * signal.chirp(time, 13, 30, last_hz)
        assert len(in_memory.events(samples, 128)[0]) == n_events


def test_a_seizure_on_two_of_200_channels_is_found_there():
    make = Synthesiser(64, np.random.default_rng(0))
    samples = np.concatenate([make.background(200) for _ in range(25)])
    samples[[70, 71], 120 * 64 : 150 * 64] += [[1.3], [1]] * make.discharge(30, 7, 4, (60, 20))
    (event,) = in_memory.events(samples, 64)[0].itertuples()
    assert (event.channel, event.n_channels) == ("70", 2)


def test_no_gain_or_offset_changes_an_event():
    samples = simulated_day.hour(16)[0].astype(float)
    plain = in_memory.events(samples, 128)
    assert len(plain[0])
    for gain in (100, 1e-6, np.geomspace(-0.01, -100, 8)[:, None]):
        scaled = in_memory.events((samples + 3000) * gain, 128)
        assert all(ours.equals(theirs) for ours, theirs in zip(plain, scaled, strict=True))


def test_a_score_depends_on_no_signal_over_ten_seconds_later():
    def scores(samples):
        values = measured(samples, 128).to_numpy()
        levels = Background(range(8), 7).follow(values[..., :7])
        blocks = label_free.sustained([(values, levels)], [label_free.LABEL_FREE])
        return np.concatenate([block[0] for block in blocks])

    samples = planted("tonic_clonic")[0]
    np.testing.assert_allclose(scores(samples[:, : 190 * 128])[:180], scores(samples)[:180], 1e-4)


@pytest.mark.slow
def test_a_synthetic_day_has_at_most_two_false_detections_and_no_missed_seizure():
    totals = np.zeros(3, int)
    for number in range(24):
        samples, rows = simulated_day.hour(number)
        seizures = [row[1:] for row in rows if row[0] in simulated_day.SEIZURES]
        found = spans_of(in_memory.events(samples, 128)[0])
        totals += list(score_events(np.reshape(seizures, (-1, 2)), found, 3600).counts.values())
    assert totals[:2].tolist() == [20, 20]
    assert totals[2] <= 2
