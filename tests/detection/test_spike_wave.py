from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.signal import spectrogram
from scipy.stats import linregress

import eegstore
from eegstore.detection import spike_wave
from eegstore.detection.jobs import blocks as detect_blocks
from eegstore.detection.jobs.figure import Excerpt, read_panels
from eegstore.detection.settings import SpikeWaveSearch
from eegstore.errors import InputError
from eegstore.store.store import catalog_of
from tests.detection import synthetic
from tests.stores import add_signal

PUBLISHED = (3500, 3700)


@pytest.fixture
def search(detect):
    return partial(detect, method="spike-wave")


@pytest.fixture(scope="module")
def rat(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rat")
    signal, seconds = synthetic.rat()
    add_signal(folder / "store", "rat", "cage", signal, 200, annotated=False)
    counts = pd.DataFrame({"patient": "rat", "minute": np.arange(1, 81), "seconds": seconds})
    counts.to_csv(folder / "counts.csv", index=False)
    return {"on": folder / "store", "manual_counts": folder / "counts.csv"}


def band_power(signal, rate=200, preset="rat"):
    settings = dict(spike_wave.feature_set(preset))
    return eegstore.compute_features(np.atleast_2d(signal), rate, **settings).to_numpy()[:, 0, 0]


def sine(hz, seconds=10):
    return 100 * np.sin(2 * np.pi * hz * np.arange(200 * seconds) / 200)


def noise(seconds, n_channels=1, seed=0):
    return np.random.default_rng(seed).normal(size=(n_channels, 200 * seconds))


def add(store, signal, name="r", **more):
    add_signal(store, "p", name, signal, 200, annotated=False, **more)


def burst(n_channels=1):
    signal = noise(120, n_channels)
    signal[:, 70 * 200 : 80 * 200] += sine(9)
    return signal


def long_events(output):
    return output.events.query("duration_s > 5")[["onset_s", "duration_s"]].to_numpy().tolist()


def test_eighty_minutes_have_the_published_frames_bins_and_reference(search, rat):
    (row,) = search(**rat, reference=PUBLISHED).thresholds.itertuples()
    power = eegstore.open(rat["on"]).features("rat", feature_set="spike-wave-rat")
    centres = power["offset_s"].to_numpy() + 0.5
    assert (len(centres), centres[0], centres[-1]) == (9599, 0.5, 4799.5)
    assert row.reference_s == 401 * 0.5
    assert row.bins_hz == "7.03125 7.8125 8.59375 9.375 10.15625 10.9375"
    reference = power.to_numpy()[6999:7400].astype(float)
    assert row.threshold == pytest.approx(reference.mean() + 2.5 * reference.std(ddof=1))


def test_sines_have_the_worked_band_power():
    assert band_power(sine(9)) == pytest.approx(6400, rel=1e-3)
    assert band_power(sine(3)).max() < 1
    assert band_power(sine(20)).max() < 1


@pytest.mark.parametrize(("rate", "size"), [(200, 256), (173.61, 256), (256, 256), (1000, 1024)])
def test_band_power_and_the_drawn_spectrum_equal_scipys(rate, size):
    signal, length = noise(30)[0] + 3, round(rate)
    options = {"noverlap": length // 2, "nfft": size, "detrend": False}
    hz, _, density = spectrogram(signal, rate, np.hamming(length), **options)
    expected = density[(hz >= 7) & (hz <= 11)].sum(axis=0)
    np.testing.assert_allclose(band_power(signal, rate), expected, rtol=1e-6)
    np.testing.assert_allclose(spike_wave.density(signal[None, :length], rate)[0], density[:, 0])


def test_the_threshold_is_the_worked_one_and_ignores_missing_frames():
    assert spike_wave.threshold([1, 2, np.nan, 3, 4, 5]) == pytest.approx(6.9528, abs=1e-4)


def test_a_frame_equal_to_the_threshold_is_not_flagged(search, store, monkeypatch):
    add(store, signal := burst())
    highest = float(band_power(signal).max())
    for level, n_events in ((highest, 0), (np.nextafter(highest, 0), 1)):
        monkeypatch.setattr(spike_wave, "threshold", lambda _, level=level: level)
        assert len(search(reference=(0, 60)).events) == n_events


def test_scale_changes_the_threshold_by_its_square_and_no_flag(search, store):
    for name, factor in (("a", 1), ("b", -1e-6)):
        add(store, burst() * factor, name, start=None)
    found = search(reference=(0, 60))
    assert found.thresholds["threshold"][1] == pytest.approx(
        found.thresholds["threshold"][0] / 1e12
    )
    (_, plain), (_, scaled) = found.events.groupby("recording")[["onset_s", "duration_s"]]
    assert plain.to_numpy().tolist() == scaled.to_numpy().tolist()


@pytest.mark.parametrize("reference", [(0, 7200), "auto"])
def test_white_noise_has_the_worked_power_and_share_of_flags(search, store, reference):
    add(store, signal := noise(7300))
    assert band_power(signal).mean() == pytest.approx(0.06, rel=0.02)
    assert 0.02 < search(reference=reference).patients["discharge_s_per_min"][0] / 60 < 0.03


def test_a_burst_of_ten_seconds_flags_21_frames_and_a_minimum_duration_drops_the_noise(
    search, store
):
    add(store, burst())
    assert long_events(search(reference="0:60")) == [[69.75, 10.5]]
    found = search(reference="0:60", min_duration_s=3)
    assert len(found.events) == 1
    assert found.minutes[["minute", "discharge_s"]].to_numpy().tolist() == [[1, 0], [2, 10.5]]


def test_the_regression_returns_a_known_line_and_equals_scipys():
    x = np.random.default_rng(0).uniform(0, 40, 80)
    fit = spike_wave.agreement(x, 0.62 * x + 2.039)
    assert (fit.r_squared, fit.slope, fit.intercept_s) == pytest.approx((1, 0.62, 2.039))
    fit, theirs = spike_wave.agreement(x, x**2), linregress(x, x**2)
    assert (fit.r_squared, fit.slope) == pytest.approx((theirs.rvalue**2, theirs.slope))
    assert np.isnan(spike_wave.agreement([0, 0, 0], [1, 2, 3]).slope)


@pytest.mark.parametrize("reference", [PUBLISHED, "auto"])
def test_seconds_per_minute_agree_with_the_known_discharges_of_a_synthetic_rat(
    search, rat, reference
):
    (row,) = search(**rat, reference=reference).patients.itertuples()
    assert (row.status, row.n_minutes) == ("unscored", 80)
    assert row.r_squared >= 0.95
    assert 0.9 < row.slope < 1.15


def test_results_do_not_depend_on_how_much_is_read_at_once(search, rat, monkeypatch):
    whole = search(**rat, reference="auto")
    monkeypatch.setattr(detect_blocks, "BLOCK_VALUES", 32 * 401)
    pieces = search(**rat, reference="auto")
    for table in ("events", "minutes", "thresholds"):
        pd.testing.assert_frame_equal(getattr(pieces, table), getattr(whole, table))


def test_the_human_preset_finds_3_hz_discharges_despite_an_offset(search, store):
    signal = synthetic.background(np.random.default_rng(0), 3, 200) + 20_000
    synthetic.add_rhythm(signal, 100, 8, 3, 200)
    add(store, signal)
    ((onset_s, duration_s),) = long_events(search(reference="auto", preset="human"))
    assert (onset_s, duration_s) == pytest.approx((100, 8), abs=1)


def test_gaps_holes_and_dead_channels_count_as_neither_signal_nor_discharge(search, store):
    signal = burst(2)
    signal[1], signal[0, 10 * 200 : 20 * 200] = 7, np.nan
    add(store, signal, segments=[(0, 75), (195, 45)])
    found = search(reference=(0, 60), min_duration_s=3)
    assert found.events[["onset_s", "duration_s"]].to_numpy().tolist() == [[69.75, 5], [195.25, 5]]
    assert found.minutes["minute"].tolist() == [1, 2, 4]
    assert found.minutes["signal_s"].tolist() == [49, 15, 44.5]
    assert "reference is flat or empty" in found.notes
    assert "under 60 s" in found.notes
    with pytest.raises(
        InputError, match="p/r: the reference 80:190 is too short, or lies in a gap"
    ):
        search(reference="80:190")


def test_the_spectrogram_shows_the_burst_where_it_is_on_the_derived_channel(search, store):
    signal = burst(2) * [[1], [0.1]]
    add(store, signal, channels=["F3", "C3"], segments=[(0, 50), (150, 70)])
    options = {"reference": (0, 40), "montage": ["F3-C3"]}
    search(**options)
    excerpt = Excerpt("p", "r", "F3-C3", 20, 220, False, 1, np.empty((0, 2)))
    panels = read_panels(catalog_of(store), excerpt, SpikeWaveSearch(**options))
    times = 20 + np.arange(len(panels.spectrogram)) / 2
    loud = times[panels.spectrogram[:, 12] > 100]
    assert (loud[0], loud[-1]) == (170, 180)
    empty = times[np.isnan(panels.spectrogram[:, 0])]
    assert empty.tolist() == [20, *np.arange(50, 150.5, 0.5)]
    assert panels.times_s[panels.power > 100][[0, -1]].tolist() == [170, 180]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--reference", "60:10"], "60:10 is reversed"),
        (["--reference", "60:60"], "60:60 is empty"),
        (["--reference", "-5:60"], "-5 s is before the recording"),
        (["--reference", "100:300"], "100:300 lies outside the recording, which lasts 120 s"),
        (["--reference", "0:30"], "p/r: the reference 0:30 is flat"),
        (["--reference", "10-60"], "is not START:END in seconds"),
        ([], "--reference auto"),
        (["--reference", "auto", "--preset", "mouse"], "'rat' or 'human'"),
        (["--reference", "auto", "--train-on", "other-patients"], "not for spike-wave"),
        (["--reference", "auto", "--channel", "Cz"], "No recording has the channel 'Cz'"),
    ],
)
def test_a_bad_reference_or_option_gets_a_message_and_no_results(
    cli, store, tmp_path, arguments, message
):
    signal = burst()
    signal[:, : 31 * 200] = 12.5
    add(store, signal)
    out = tmp_path / "out"
    code, _, error = cli(
        "detect", store, "--method", "spike-wave", "--out", out, "--workers", 0, *arguments
    )
    assert (code, out.exists()) == (2, False)
    assert message in error


def test_one_recording_without_the_reference_fails_alone(search, store):
    add(store, burst(), "long", start=None)
    add(store, noise(30), "short", start=None)
    found = search(reference=(0, 60))
    assert list(found.failures) == ["p/short"]
    assert found.recordings["recording"].tolist() == ["long"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("p,r,0,5", "line 2: minute '0' is no minute"),
        ("p,r,3,5", "lies after the recording's end"),
        ("p,r,1,61", "is not within 0 to 60"),
        ("p,r,1,5\np,r.edf,1,6", "line 3: minute '1' is counted twice"),
        ("P,r,1,5", "Did you mean 'p'"),
        ("p,x,1,5", "is not one of p's"),
        ("p,,1,5", "has several recordings"),
        ("p,r,1,", "has no counts"),
    ],
)
def test_manual_counts_that_cannot_be_meant_are_refused(search, store, tmp_path, rows, message):
    for name in "rs":
        add(store, noise(120), name, start=None)
    (tmp_path / "counts.csv").write_text(f"patient,recording,minute,seconds\n{rows}\n")
    with pytest.raises(InputError, match=message):
        search(reference="auto", manual_counts=tmp_path / "counts.csv")
