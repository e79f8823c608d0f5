from datetime import UTC, timedelta

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

import eegstore
from eegstore.cohort.patient import Event
from tests.stores import START, add_signal, set_labels

SAMPLES = np.random.default_rng(0).integers(-2000, 2000, (2, 256 * 60), "int16")


@pytest.fixture
def store(tmp_path):
    path = tmp_path / "store"
    add_signal(
        path, "p", "r", SAMPLES, gain=0.39, channels=["T7", "O1"], segments=[(0, 20), (100, 40)]
    )
    set_labels(path, "p", seizures=[Event(START + timedelta(seconds=105), duration_s=10)])
    return path


def test_a_stretch_reaches_mne_directly_and_through_edf(store, tmp_path):
    stretch = {"start_s": 110.5, "stop_s": 120.5, "channels": ["t3"]}
    eegstore.export_edf(store, "p", "r", tmp_path / "out.edf", **stretch)
    direct = eegstore.to_mne(store, "p", "r", **stretch)
    expected = SAMPLES[:1, 7808:10368]
    for raw in (direct, mne.io.read_raw_edf(tmp_path / "out.edf", verbose=False)):
        np.testing.assert_allclose(raw.get_data(units="uV"), expected * 0.39, atol=0.01)
        assert raw.ch_names == ["T7"]
        assert (list(raw.annotations.onset), list(raw.annotations.duration)) == ([0], [4.5])
    start = START + timedelta(seconds=110.5)
    written = edfio.read_edf(tmp_path / "out.edf")
    assert (direct.info["meas_date"], written.startdatetime) == (start.replace(tzinfo=UTC), start)
    np.testing.assert_array_equal(written.signals[0].digital, expected[0])


def test_an_awkward_rate_and_unknown_start_survive_edf(tmp_path):
    add_signal(tmp_path / "s", "p", "r", SAMPLES.astype("float32"), 173.61, start=None)
    eegstore.export_edf(tmp_path / "s", "p", "r", tmp_path / "out.edf")
    signal = edfio.read_edf(tmp_path / "out.edf").signals[0]
    assert signal.sampling_frequency == pytest.approx(173.61, rel=1e-6)
    np.testing.assert_allclose(signal.data[:15_000], SAMPLES[0, :15_000], atol=0.05)


def test_a_gap_is_never_joined(store):
    with pytest.raises(eegstore.InputError, match="0–20, 100–140 s"):
        eegstore.to_mne(store, "p", "r")


def test_parquet_holds_the_cube(store, tmp_path):
    add_signal(store, "_q", "r", SAMPLES[:1], start=None)
    eegstore.extract_features(store, workers=0)
    eegstore.export_parquet(store, tmp_path / "table")
    table = pd.read_parquet(tmp_path / "table")
    cube, rows = eegstore.open(store).features("p"), table[table["patient"] == "p"]
    np.testing.assert_array_equal(rows.iloc[:, 5:], cube.values.reshape(24, 22))
    np.testing.assert_array_equal(rows["time"][::2], cube["time"])
    assert (list(rows["channel"][:2]), len(table)) == (["T7", "O1"], 36)
    with pytest.raises(eegstore.InputError, match="not empty"):
        eegstore.export_parquet(store, tmp_path / "table")
