"""A long recording is computed in parts, whose seams must not show."""

from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from scipy.signal import sosfilt

import eegstore
from eegstore.features import pipeline
from eegstore.features.jobs import task
from eegstore.features.kernels.filters import design
from eegstore.store.store import catalog_of
from tests.stores import add_signal

RATE, N_CHANNELS = 256, 3
SEGMENTS = [(0, 163), (200, 3), (210, 434)]  # 32, no and 86 windows


def samples(dtype="int16"):
    """A random walk on an offset of millivolts, with mains hum, and a channel that falls silent."""
    steps = np.random.default_rng(0).normal(0, 8, (N_CHANNELS, 600 * RATE))
    values = 3000 + steps.cumsum(axis=1) + 200 * np.sin(np.arange(600 * RATE) * np.pi * 100 / RATE)
    values[2, 290 * RATE : 500 * RATE] = 1234
    return values.astype(dtype)


@pytest.fixture
def small_parts(monkeypatch):
    """Of 16 windows of 5 s."""
    return lambda: monkeypatch.setattr(task, "PART_SAMPLES", 16 * 5 * RATE * N_CHANNELS)


def computed(store, values=None, **settings):
    if values is not None:
        add_signal(store, "p", "r", values, segments=SEGMENTS)
    assert eegstore.extract_features(store, workers=0, **settings).failures == {}
    return eegstore.open(store).features("p").load()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"highpass_hz": 0.5, "lowpass_hz": 70, "montage": "average", "step_s": 2},
        {"resample_hz": 173.61, "features": ["line_length", "quality"]},
        {"features": ["spike_rate", "line_length"], "window_s": 3, "step_s": 7},
    ],
    ids=["default", "filters", "resampled", "margins"],
)
def test_parts_give_the_values_of_one_pass(tmp_path, small_parts, settings):
    whole = computed(tmp_path / "whole", samples(), **settings)
    small_parts()
    split = computed(tmp_path / "split", samples(), **settings)
    assert len(list(tmp_path.glob("split/features/*/p/*/features/c.*"))) >= 6
    xr.testing.assert_allclose(split, whole, rtol=1e-5, atol=1e-9)
    assert eegstore.verify(tmp_path / "split", workers=0).failures == {}
    assert not list(tmp_path.rglob("*.partial"))


def test_a_missing_sample_before_a_seam_changes_nothing(tmp_path, small_parts):
    values = samples("float32")
    values[0, 80 * RATE - 30] = np.nan
    whole = computed(tmp_path / "whole", values)
    small_parts()
    xr.testing.assert_allclose(computed(tmp_path / "split", values), whole, rtol=1e-5, atol=1e-9)


def test_stock_xarray_opens_a_unit_made_of_parts(tmp_path, small_parts):
    small_parts()
    ours = computed(tmp_path, samples())
    (unit,) = catalog_of(tmp_path).manifest("p").features.popitem()[1].values()
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / unit.path)["features"], ours)


def test_the_future_does_not_reach_across_a_seam(tmp_path, small_parts):
    small_parts()
    changed = samples()
    changed[:, 85 * RATE :] //= 3  # after the first window of the second part
    before, after = computed(tmp_path / "a", samples()), computed(tmp_path / "b", changed)
    np.testing.assert_array_equal(before[:17], after[:17])
    assert not before[17].equals(after[17])


@pytest.mark.parametrize(
    ("rate", "highpass_hz", "longest_s"), [(256, None, 10), (2048, None, 10), (256, 0.5, 40)]
)
def test_the_warm_up_outlasts_the_impulse_response(rate, highpass_hz, longest_s):
    settings = eegstore.FeatureSet(mains=50, highpass_hz=highpass_hz)
    n_samples = pipeline.memory(Fraction(rate), settings)
    response = sosfilt(design(rate, 50, highpass_hz, None), np.eye(1, 3 * n_samples)[0])
    assert np.abs(response[n_samples:]).sum() < 1e-16
    assert n_samples / rate < longest_s


def test_a_stopped_run_goes_on_from_its_sound_parts(tmp_path, small_parts):
    small_parts()
    seen, stop_after = [], [5 * 16]

    def compute(block):
        if sum(seen) >= stop_after[0]:
            raise KeyboardInterrupt
        seen.append(block.count)
        return block.windows.std(axis=-1, keepdims=True)

    family = task.Family("spread", "1", compute, ("spread",))
    with pytest.raises(KeyboardInterrupt):
        computed(tmp_path / "a", samples(), features=[family])
    assert eegstore.info(tmp_path / "a")["feature_sets"][0]["n_bytes"] == 0
    next(tmp_path.rglob("features/c.1.0.0")).write_bytes(b"damaged")
    seen[:], stop_after[0] = [], np.inf
    resumed = computed(tmp_path / "a", features=[family])
    assert sum(seen) == 118 - 4 * 16
    xr.testing.assert_identical(resumed, computed(tmp_path / "b", samples(), features=[family]))


def test_a_mended_function_does_not_inherit_the_parts_of_the_faulty_one(tmp_path, small_parts):
    small_parts()

    @eegstore.feature(version=1, name="mine")
    def faulty(windows):
        assert windows[:, 2].std(axis=-1).min() > 1e-3
        return np.zeros(windows.shape[:2])

    mended = eegstore.feature(version=1, name="mine")(lambda windows: np.ones(windows.shape[:2]))
    with pytest.raises(eegstore.InputError, match="Mend the function"):
        computed(tmp_path, samples(), features=[faulty])
    assert (computed(tmp_path, features=[mended]) == 1).all()
