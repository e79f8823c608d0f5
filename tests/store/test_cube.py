from datetime import timedelta

import numpy as np
import pytest

import eegstore
from eegstore.cohort.patient import Event
from tests.stores import START, add_features, set_labels


def at(seconds):
    return START + timedelta(seconds=seconds)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("cube")
    values = np.arange(40 * 2 * 2, dtype="float32").reshape(40, 2, 2)
    add_features(path, "a", "r1", values, runs=[(0, 30), (600, 10)], channels=["F3", "F4"])
    add_features(path, "b", "r1", -values[:6], start=None, channels=["F4", "O1"])
    add_features(path, "b", "r2", -values[:2, :1], start=None, channels=["O1"])
    stages = [
        Event(at(0), duration_s=60, attributes={"vigilance": "awake"}),
        Event(at(60), duration_s=42, attributes={"vigilance": "N2"}),
        Event(at(102), duration_s=8, attributes={"vigilance": "awake"}),
    ]
    seizures = [Event(at(102), duration_s=8)]
    set_labels(
        path, "a", attributes={"gender": "female", "age": 9}, seizures=seizures, stages=stages
    )
    set_labels(path, "b", seizures=[Event(recording="r1", offset_s=20)])
    return eegstore.open(path)


def test_windows_carry_their_state(store):
    cube = store.cube(preictal_min=0.5, postictal_min=0.25)
    a, b = cube.sel(patient="a"), cube.sel(patient="b")
    states = ["interictal"] * 14 + ["preictal"] * 6 + ["ictal"] * 2 + ["postictal"] * 3
    assert list(a["state"].values) == states + ["interictal"] * 15
    vigilance = ["awake"] * 12 + ["N2"] * 8 + ["awake"] * 2 + ["unknown"] * 18
    assert list(a["vigilance"].values) == vigilance
    np.testing.assert_array_equal(a["time_to_seizure_s"][18:21], [7, 2, np.nan])
    assert a["time"][30] == np.datetime64(at(600))
    # Without a start, nothing carries over from one recording to the next.
    assert list(b["state"].values) == ["preictal"] * 4 + ["ictal"] * 2 + ["interictal"] * 2
    assert b["time"].isnull().all()


def test_channels_are_matched_by_name_and_absent_ones_are_nan(store):
    cube = store.cube().sel(feature="f1")
    np.testing.assert_array_equal(
        cube[[1, 41, 47]], [[4, 6, np.nan], [np.nan, -4, -6], [np.nan, np.nan, -4]]
    )


def test_the_cube_can_be_selected_and_grouped(store):
    cube = store.cube()
    assert cube.sel(gender="female").sel(time=slice(at(5), at(20))).sizes["time"] == 4
    assert cube.sel(patient="b").sel(recording="r2").sizes["time"] == 2
    assert cube[cube["age"] < 18].sizes["time"] == 40
    assert cube.sel(patient=["b"]).sizes["time"] == 8
    means = cube.sel(channel="F4", feature="f1").groupby(["vigilance", "gender"]).mean()
    assert means.sel(vigilance="N2", gender="female") == np.mean(np.arange(12, 20) * 4 + 2)


def test_a_seizure_takes_the_vigilance_that_it_interrupts(store):
    assert list(store.seizures["vigilance"]) == ["N2", "unknown"]
    assert list(store.seizures["onset_s"]) == [102, 20]


def test_labels_combine_in_one_selection(store):
    cube = store.cube()
    chosen = cube.sel(
        age=slice(0, 18), vigilance=["N2", "awake"], time=slice("2020-01-01T00:01", None)
    )
    assert list(chosen["offset_s"].values) == list(range(60, 110, 5))
    assert cube.sel(time="2020-01-01").sizes["time"] == 40
    with pytest.raises(KeyError, match="Did you mean 'female'"):
        cube.sel(gender="Female")


def test_the_cube_behaves_as_any_other_array(store):
    cube = store.cube().sel(channel="F4", feature="f1")
    a, values = cube.sel(patient="a"), np.arange(40) * 4.0 + 2
    centred = cube.groupby("patient") - cube.groupby("patient").mean()
    np.testing.assert_array_equal(centred.sel(patient="a"), values - values.mean())
    np.testing.assert_array_equal(cube.groupby("state").map(lambda part: part * 2), cube * 2)
    np.testing.assert_array_equal(a.where(a["state"] == "ictal", drop=True), values[20:22])
    np.testing.assert_array_equal(a.resample(time="10min").max(), values[[29, 39]])
    np.testing.assert_array_equal(a.rolling(time=2).sum()[1:], values[1:] + values[:-1])
    np.testing.assert_array_equal(a.sortby("offset_s", ascending=False), values[::-1])
    np.testing.assert_array_equal(a.groupby("time.hour").sum(), [values.sum()])
    assert a.to_dataframe().groupby("state")["features"].size()["ictal"] == 2
    assert a.to_pandas().reset_index()["time"][1] == at(5)
    assert (a[3]["patient"], a.mean("time")) == ("a", values.mean())
