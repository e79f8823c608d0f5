"""A store behaves as a user of xarray expects."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies

import eegstore
from tests.stores import add_features, add_signal

SLICES = strategies.builds(
    slice, strategies.integers(0, 30), strategies.integers(31, 60), strategies.integers(1, 3)
)
JOINS = strategies.sampled_from(["inner", "outer", "left", "right"])


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path, rng = tmp_path_factory.mktemp("store"), np.random.default_rng(0)
    add_signal(path, "s", "r", rng.normal(size=(2, 60)), 10, segments=[(0, 3), (10, 3)])
    for patient in "ab":  # at the same times, which must not be taken for the same windows
        add_features(path, patient, "r", rng.normal(size=(30, 1, 1)).astype(np.float32))
    return eegstore.Store(str(path))


def test_the_class_opens_a_store(store, tmp_path):
    assert list(store.patients["patient"]) == ["a", "b", "s"]
    with pytest.raises(eegstore.InputError, match="ingest"):
        eegstore.Store(tmp_path / "none")


def test_a_set_without_envelopes_is_refused(store):
    with pytest.raises(eegstore.InputError, match="that set holds other features"):
        store.envelopes("a", feature_set="imported")


@pytest.mark.parametrize("kind", ["signal", "cube"])
@given(SLICES, SLICES, JOINS)
def test_slices_align_as_on_a_plain_index(store, kind, first, second, join):
    ours = (store.signal("s", "r") if kind == "signal" else store.cube(["a", "b"])).load()
    plain = xr.DataArray(ours.values, dims=ours.dims, coords={"time": np.arange(60)})
    found, expected = (
        xr.align(array.isel(time=first), array.isel(time=second), join=join)
        for array in (ours, plain)
    )
    for one, reference in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, reference)
        np.testing.assert_array_equal(one["time"], ours["time"].values[reference["time"]])


def test_the_difference_of_slices_is_lazy_and_can_still_be_selected(store):
    signal, cube = store.signal("s", "r"), store.cube(["a", "b"])
    difference = signal[:, :40] - signal[:, 20:]
    assert difference.chunks
    assert difference.sel(time=slice("2020-01-01 00:00:10", None)).values.tolist() == [[0] * 10] * 2
    assert (cube[:40] - cube[20:]).sel(patient="b").values.ravel().tolist() == [0] * 10
