import sys
from dataclasses import replace
from datetime import timedelta

import edfio
import numpy as np
import pytest

import eegstore
from eegstore.cohort.patient import Event
from eegstore.features.jobs.plan import compute_feature_set
from eegstore.jobs.runner import Runner
from eegstore.store.store import catalog_of
from tests.stores import START, add_signal, set_labels

HOUR = timedelta(hours=1)


def noise(seconds, n_channels=3, seed=0, rate=256):
    return np.random.default_rng(seed).integers(-300, 300, (n_channels, seconds * rate), "int16")


@pytest.fixture
def store(tmp_path):
    add_signal(tmp_path, "p", "r1", noise(600), gain=0.5, segments=[(0, 287), (300, 313)])
    add_signal(tmp_path, "p", "r2", noise(30, seed=1), start=START + HOUR)
    add_signal(tmp_path, "q", "short", noise(2))
    return tmp_path


def extract(store, *arguments, **settings):
    return eegstore.extract_features(store, *arguments, workers=0, **settings)


def files(store):
    return {path: path.stat().st_mtime_ns for path in store.rglob("*") if path.is_file()}


@pytest.mark.parametrize(("workers", "block_samples"), [(0, 1), (0, 10**8), (2, 50_000)])
def test_the_cube_is_that_of_each_segment_alone(store, workers, block_samples):
    with Runner(workers) as runner:
        result = compute_feature_set(
            catalog_of(store), eegstore.FeatureSet(), runner, block_samples=block_samples
        )
    assert (result.n_done, result.failures) == (3, {})
    segments = [*np.split(noise(600) * 0.5, [287 * 256], axis=1), noise(30, seed=1)]
    cube = eegstore.open(store).features("p")
    expected = np.concatenate([eegstore.compute_features(x, 256) for x in segments])
    np.testing.assert_array_equal(cube, expected)
    assert list(cube["offset_s"].values[56:58]) == [280, 300]
    assert cube.sel(recording="r2")["time"][0] == np.datetime64(START + HOUR)


def test_only_missing_work_is_done(store):
    extract(store)
    before = files(store)
    assert (extract(store).n_skipped, files(store)) == (3, before)
    set_labels(store, "p", seizures=[Event(START, duration_s=5)])
    assert extract(store).n_done == 0
    add_signal(store, "p", "r3", noise(10), start=START + 2 * HOUR)
    assert extract(store).n_done == 1


def test_a_replaced_recording_loses_its_features(store, caplog):
    extract(store)
    add_signal(store, "p", "r2", noise(20, seed=9), start=START + HOUR)
    assert set(eegstore.open(store).features("p")["recording"].values) == {"r1"}
    assert "not computed for 1 recording" in caplog.text
    assert not list(store.glob("features/*/p/r2-*"))
    assert extract(store).n_done == 1


def test_overlapping_time_has_windows_once(tmp_path):
    add_signal(tmp_path, "p", "later", noise(30), start=START + timedelta(seconds=20))
    extract(tmp_path)
    add_signal(tmp_path, "p", "earlier", noise(30))
    extract(tmp_path)
    times = eegstore.open(tmp_path).features("p")["time"].values
    assert list((times - times[0]) / np.timedelta64(1, "s")) == list(range(0, 50, 5))


def test_changed_settings_make_a_new_set_beside_the_old(store):
    extract(store)
    at_50 = eegstore.open(store).features("p").values
    assert extract(store, mains=60).n_done == 3
    assert extract(store).n_done == 0  # the name keeps its latest definition
    current, old = eegstore.info(store)["feature_sets"]
    assert (current["settings"]["mains"], old["settings"]["mains"], old["coverage"]) == (60, 50, 1)
    np.testing.assert_array_equal(
        eegstore.open(store).features("p", feature_set=old["name"]), at_50
    )
    assert extract(store, mains=50).n_done == 0
    assert len(eegstore.info(store)["feature_sets"]) == 2


@pytest.mark.parametrize(("declared", "warns"), [(None, True), (60, False)])
def test_mains_follows_the_corpus_and_the_other_hum_is_pointed_out(
    tmp_path, caplog, declared, warns
):
    hum = 200 * np.sin(2 * np.pi * 60 * np.arange(2560) / 256)
    add_signal(tmp_path, "p", "r", noise(10) + hum, mains=declared)
    extract(tmp_path)
    assert eegstore.info(tmp_path)["feature_sets"][0]["settings"]["mains"] == (declared or 50)
    assert ("shows mains at 60 Hz" in caplog.text) == warns


def test_a_recording_that_cannot_give_the_montage_fails_alone(store):
    add_signal(store, "q", "bipolar", noise(10, 2), channels=["F3-C3", "C3-P3"], start=None)
    result = extract(store, "pairs", montage=["C1-C2"], resample_hz=100, step_s=1)
    assert list(result.failures) == ["q/bipolar"]
    assert "none of the pairs" in result.failures["q/bipolar"]
    cube = eegstore.open(store).features("p", feature_set="pairs").sel(recording="r2")
    pair = np.diff(noise(30, seed=1)[1::-1], axis=0)
    np.testing.assert_allclose(
        cube, eegstore.compute_features(pair, 256, resample_hz=100, step_s=1), 1e-3, 1e-5
    )


@eegstore.feature(version=1, outputs=["low", "high"])
def extremes(windows, rate):
    return np.stack([windows.min(axis=-1), windows.max(axis=-1) * rate], axis=-1)


def test_a_new_version_of_a_feature_recomputes_it_alone(store):
    extract(store, features=["univariate", extremes], mains="none")
    cube = eegstore.open(store).features("p").sel(recording="r2", feature="high")
    np.testing.assert_array_equal(cube.T, noise(30, seed=1).reshape(3, 6, -1).max(axis=2) * 256.0)
    (univariate,) = store.glob("features/univariate-*")
    before = files(univariate)
    assert extract(store, features=["univariate", replace(extremes, version="2")]).n_done == 3
    assert files(univariate) == before
    with pytest.raises(eegstore.InputError, match="Pass that function again"):
        extract(store)


def fails_on_the_second_recording(windows):
    return windows.mean(axis=-1) + 1 // int(abs(windows).max() < 200)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (fails_on_the_second_recording, "raised ZeroDivisionError"),
        (lambda windows: windows.mean(axis=1), "returned shape"),
        (lambda windows: None, "raised TypeError"),
        (lambda windows: windows.__imul__(2), "read-only"),
        (lambda windows: windows.std(axis=-1) / windows.std(), "looks at other windows"),
        (lambda windows: windows.std(axis=-1).cumsum(axis=0), "looks at other windows"),
        (lambda windows: windows.std(axis=-1)[::-1].cumsum(axis=0)[::-1], "looks at other windows"),
    ],
)
def test_a_faulty_feature_is_named_and_commits_nothing(store, function, message):
    faulty = eegstore.feature(name="mine", version=1)(function)
    with pytest.raises(eegstore.InputError, match=f"'mine'.*{message}"):
        extract(store, features=[faulty], mains="none")
    catalog = catalog_of(store)
    assert (catalog.feature_sets, catalog.manifest("p").features) == ({}, {})


def test_a_package_can_supply_a_feature(store, tmp_path_factory, monkeypatch):
    site = tmp_path_factory.mktemp("site")
    (site / "lab_features.py").write_text(
        "import eegstore\n@eegstore.feature(version=1)\ndef first(windows): return windows[..., 0]"
    )
    (site / "lab-1.dist-info").mkdir()
    (site / "lab-1.dist-info/METADATA").write_text("Name: lab\nVersion: 1")
    (site / "lab-1.dist-info/entry_points.txt").write_text(
        "[eegstore.features]\nfirst = lab_features:first"
    )
    monkeypatch.syspath_prepend(site)
    extract(store, features=["first"], mains="none")
    del sys.modules["lab_features"]
    assert eegstore.open(store).features("p")[0, 0, 0] == noise(600)[0, 0] * 0.5


def test_the_commands_compute_and_list_sets(store, cli):
    code, out, _ = cli(
        "features",
        store,
        "--feature-set",
        "fast",
        "--feature",
        "line_length",
        "--step",
        1,
        "--workers",
        0,
    )
    assert (code, out) == (0, "Computed 3 recording(s); 0 were done already.\n")
    assert "line_length, 5 s every 1 s, mains 50" in cli("info", store)[1]
    code, _, err = cli("features", store, "--mains", 55)
    assert (code, err.count("\n")) == (2, 1)


def test_channels_at_another_rate_are_left_out_unless_resampled(tmp_path, caplog):
    fast, slow = noise(20, 2), noise(20, 1, seed=1, rate=128)
    ranges = {"physical_range": (-32768, 32767), "physical_dimension": "uV"}
    rows = [(slow[0], 128, "O1"), (fast[0], 256, "F3"), (fast[1], 256, "F4")]
    (tmp_path / "source/p").mkdir(parents=True)
    signals = [edfio.EdfSignal.from_digital(x, hz, label=name, **ranges) for x, hz, name in rows]
    edfio.Edf(signals).write(tmp_path / "source/p/r.edf")
    store = tmp_path / "store"
    eegstore.ingest(tmp_path / "source", store, workers=0)
    extract(store)
    assert list(eegstore.open(store).features("p")["channel"].values) == ["F3", "F4"]
    assert "channels at 128 Hz were left out" in caplog.text
    extract(store, resample_hz=200)
    expected = [
        eegstore.compute_features(x, hz, resample_hz=200) for x, hz in ((fast, 256), (slow, 128))
    ]
    np.testing.assert_array_equal(
        eegstore.open(store).features("p"), np.concatenate(expected, axis=1)
    )
