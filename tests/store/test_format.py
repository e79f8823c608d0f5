"""A store that a release wrote opens, whole, in every later one."""

import base64
import json
from pathlib import Path

import numpy as np
import pytest

import eegstore


@pytest.fixture
def released(tmp_path):
    """Synthetic. Each object of the store is in the file as base64."""
    for name, text in json.loads(Path(__file__).with_name("format-1.json").read_text()).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(base64.b64decode(text))
    return tmp_path


def test_format_1_opens_whole(released):
    store = eegstore.open(released)
    assert eegstore.verify(store, workers=0).failures == {}
    ramp = np.arange(1000) % 100 - 50.0
    np.testing.assert_array_equal(store.signal("P1", "night"), [ramp, -ramp])
    np.testing.assert_array_equal(
        store.signal("P1", "night", channel="ECG"), [np.arange(100) * 1000]
    )
    np.testing.assert_allclose(store.features("P1").sel(feature="mean"), [[-0.5, 0.5]] * 2)
    assert store.patients[["patient", "gender", "age"]].values.tolist() == [["P1", "female", 30]]
    assert store.seizures[["onset_s", "duration_s", "vigilance"]].values.tolist() == [[3, 2, "N2"]]
    assert str(store.recordings["start"][0]) == "2020-01-01 23:00:00"


def test_format_1_needs_nothing_recomputed(released):
    assert eegstore.extract_features(released, workers=0).n_done == 0
