import json
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import eegstore
from eegstore.files.location import Location
from eegstore.store import signals
from eegstore.store.store import catalog_of
from tests.stores import START, add_signal

pytestmark = pytest.mark.filterwarnings("ignore:Numcodecs codecs")


def counts(shape, dtype="int16"):
    limits = np.iinfo(dtype)
    return np.random.default_rng(0).integers(limits.min, limits.max, shape, dtype, endpoint=True)


@pytest.fixture
def small_shards(monkeypatch):
    monkeypatch.setattr(signals, "_CHUNK_SAMPLES", 1024)
    monkeypatch.setattr(signals, "_SHARD_BYTES", 20_000)


@pytest.mark.parametrize("dtype", ["int16", "int32", "float32", "float64"])
def test_samples_come_back_exactly_from_us_and_from_zarr(tmp_path, small_shards, dtype):
    samples = counts((3, 10_001), dtype if "int" in dtype else "int16").astype(dtype)
    samples[1] = 0
    if "float" in dtype:
        samples[2, 7] = np.nan
    add_signal(tmp_path, "p", "r", samples, gain=0.5)
    np.testing.assert_array_equal(eegstore.open(tmp_path).signal("p", "r"), samples * 0.5)
    (unit,) = (tmp_path / "signals/p").glob("r-*")
    assert len(list(unit.glob("signal/c.*"))) > 2
    for consolidated in (True, False):
        stock = xr.open_zarr(unit, consolidated=consolidated)
        assert stock["signal"].dtype == dtype
        np.testing.assert_array_equal(stock["signal"], samples)


@pytest.fixture(scope="module")
def gapped(tmp_path_factory):
    store, samples = tmp_path_factory.mktemp("gapped"), counts((3, 10_000))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(signals, "_CHUNK_SAMPLES", 1024)
        patch.setattr(signals, "_SHARD_BYTES", 20_000)
        add_signal(store, "p", "r", samples, 100, segments=[(0, 40), (100, 60)])
    seconds = np.r_[np.arange(4000) / 100, 100 + np.arange(6000) / 100]
    eager = xr.DataArray(samples, {"channel": ["C1", "C2", "C3"], "time": seconds})
    return eegstore.open(store).signal("p", "r"), eager


@given(st.slices(3), st.slices(10_000), st.floats(-5, 170), st.floats(0, 100))
def test_any_selection_equals_that_of_an_array_in_memory(gapped, rows, times, start, length):
    lazy, eager = gapped
    span = slice(round(start, 1) + 0.001, round(start + length, 1) + 0.002)
    for pick in (lambda a: a[rows, times], lambda a: a[1, 5::3].sel(time=span)):
        np.testing.assert_array_equal(pick(lazy), pick(eager))
        np.testing.assert_allclose(pick(lazy)["time"], pick(eager)["time"])


def test_time_can_be_selected_by_the_clock_and_never_inside_a_gap(gapped):
    lazy, eager = gapped
    span = slice(START + timedelta(seconds=39.99), "2020-01-01T00:01:40")
    assert lazy.sel(time=span)["time"].values.tolist() == [39.99, 100]
    np.testing.assert_array_equal(lazy.sel(time=90, method="nearest"), eager[:, 4000])
    np.testing.assert_array_equal(lazy.sel(time=[1, 101]), eager[:, [100, 4100]])
    with pytest.raises(KeyError, match="no sample"):
        lazy.sel(time=90)


@pytest.fixture
def bytes_read(monkeypatch):
    sizes, read = [], Location.read

    def counting(self, *span):
        data = read(self, *span)
        sizes.extend([len(data)] * self.name.startswith("c."))
        return data

    monkeypatch.setattr(Location, "read", counting)
    return sizes


def test_selecting_reads_no_chunk_and_a_channel_minute_reads_little(tmp_path, bytes_read):
    add_signal(tmp_path, "p", "r", np.tile(counts((23, 3600 * 100)) >> 12, 24), 100)
    eegstore.extract_features(tmp_path, features=["line_length"], mains="none", workers=0)
    bytes_read.clear()
    store = eegstore.open(tmp_path)
    minute = store.signal("p", "r").sel(channel="C7", time=slice(40_000, 40_060))
    store.features("p").sel(channel="C2")[5:9]
    store.cube().sel(patient="p", state="interictal", feature="line_length")
    repr(store), repr(minute), store.recordings
    assert bytes_read == []
    assert minute.load().size == 6001
    assert 0 < sum(bytes_read) < 0.01 * eegstore.info(store)["signal_bytes"]


@pytest.mark.parametrize("harm", ["delete", "empty", "truncate", "flip chunk", "flip index"])
@pytest.mark.parametrize("part", [np.s_[:], np.s_[0, :10]])
def test_a_damaged_shard_is_an_error_and_never_flat_eeg(tmp_path, small_shards, harm, part):
    add_signal(tmp_path, "p", "r", counts((3, 10_000)))
    (shard,) = tmp_path.glob("signals/p/*/signal/c.0.0")
    data = bytearray(shard.read_bytes())
    data[-20 if harm == "flip index" else 100] ^= "flip" in harm
    shard.write_bytes(data[: {"empty": 0, "truncate": -9}.get(harm)])
    if harm == "delete":
        shard.unlink()
    with pytest.raises(eegstore.DamagedStoreError, match=r"c\.0\.0.*eegstore verify"):
        eegstore.open(tmp_path).signal("p", "r")[part].load()


def test_stock_xarray_reads_a_store_without_eegstore(tmp_path):
    samples = counts((2, 2560))
    add_signal(tmp_path, "p", "r", samples, gain=0.25, channels=["F3", "Ö1"])
    eegstore.extract_features(tmp_path, workers=0)
    script = """
import glob, json, sys
sys.modules["eegstore"] = None
import xarray as xr
raw = xr.open_zarr(glob.glob("signals/p/r-*")[0])
microvolts = raw.signal * raw.gain + raw.offset
cube = xr.open_mfdataset("features/univariate-*/p/*-*", engine="zarr").features
picked = cube.sel(channel="Ö1", feature="variance", time="2020-01-01T00:00:05")
print(json.dumps([microvolts.sel(channel="Ö1").values.tolist(), raw.unit.values[1], float(picked)]))
"""
    printed = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True
    )
    variance = eegstore.open(tmp_path).features("p").sel(feature="variance")[1, 1]
    assert json.loads(printed.stdout) == [(samples[1] * 0.25).tolist(), "µV", float(variance)]


def test_any_name_is_safe_in_a_store(tmp_path):
    names = ["../up", "P1", "p1", "nul", "a/b", ".", "<script>", "é" * 300]
    for number, name in enumerate(names):
        add_signal(tmp_path / "store", name, name, np.full((1, 8), number, "int16"))
    store = eegstore.open(tmp_path / "store")
    assert [int(store.signal(name, name)[0, 0]) for name in names] == list(range(len(names)))
    assert [path.name for path in tmp_path.iterdir()] == ["store"]
    folders = {
        path.name.lower() for path in (tmp_path / "store/signals").iterdir() if path.is_dir()
    }
    assert len(folders) == len(names)
    assert "<script>" not in store._repr_html_()


def test_a_unit_that_was_not_committed_is_not_data(tmp_path):
    add_signal(tmp_path, "p", "r", counts((1, 100)))
    catalog = catalog_of(tmp_path)
    signals.SignalWriter(catalog.location, "q", catalog.patient("p").recordings[0]).append(
        [counts((1, 100))]
    )
    assert list(eegstore.open(tmp_path).patients["patient"]) == ["p"]
    assert not list(tmp_path.glob("signals/q/*/zarr.json"))
