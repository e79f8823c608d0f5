import pickle

import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import eegstore
from eegstore.store import signal_view
from tests.exports.cohorts import counting_chunks, noise, small_chunks
from tests.stores import add_signal

LENGTH = 1024 * 30
STORED = noise(5, LENGTH)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with small_chunks():
        add_signal(folder := tmp_path_factory.mktemp("slices"), "p", "r", STORED)
    return eegstore.open(folder)


def picks(size):
    number = st.integers(-size, size - 1)
    return st.one_of(st.slices(size), number, st.lists(number, min_size=1, max_size=4))


@settings(max_examples=40)
@given(picks(5), picks(LENGTH), st.booleans())
def test_a_selection_decodes_the_chunks_that_it_touches_and_no_others(store, rows, times, in_tasks):
    def select(array):
        return array.isel(channel=rows).isel(time=times)

    chunk_of = np.arange(5)[:, None] * 100 + np.arange(LENGTH) // 1024
    touched = np.unique(select(xr.DataArray(chunk_of, dims=("channel", "time"))))
    with counting_chunks() as decoded, pytest.MonkeyPatch.context() as patch:
        if in_tasks:
            patch.setattr(signal_view, "_ONE_TASK_BYTES", -1)
        selected = select(store.signal("p", "r"))
        assert decoded == []
        values = selected.to_numpy()
    expected = select(xr.DataArray(STORED, dims=("channel", "time")))
    np.testing.assert_array_equal(values, expected)
    np.testing.assert_array_equal(selected.values, expected)
    repeats = isinstance(rows, list) and len({row % 5 for row in rows}) < len(rows)
    assert len(decoded) == len(touched) or repeats


def test_a_slice_is_still_a_dask_array_and_its_own(store):
    signal = store.signal("p", "r")
    short = signal[:, 100:200]
    assert type(short.data) is dask.array.Array
    both = xr.Dataset({"short": short, "mean": signal.mean("time")}).compute()
    np.testing.assert_allclose(both["mean"], STORED.mean(axis=1))
    centred = xr.apply_ufunc(np.subtract, short, signal.mean("time"), dask="parallelized")
    np.testing.assert_allclose(centred, STORED[:, 100:200] - STORED.mean(axis=1)[:, None])
    joined = xr.concat([short, signal[:, 900:950]], "time").T[::2]
    np.testing.assert_array_equal(joined, STORED[:, np.r_[100:200, 900:950]].T[::2])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(short))[1:], STORED[1:, 100:200])
    for changed in (short, signal):
        changed[0] = 7
        changed.attrs["units"] = changed["time"].attrs["units"] = changed["unit"][0] = "V"
        assert (changed[0, :5].values == 7).all()
        assert (changed.values[0] == 7).all()
    again = store.signal("p", "r")
    np.testing.assert_array_equal(again[0, :5], STORED[0, :5])
    assert again.attrs["units"] == again["unit"][0] == "µV"
    assert again["time"].attrs["units"] == "s"
