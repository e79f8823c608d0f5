import logging
import pickle
import threading
from datetime import timedelta
from fractions import Fraction

import edfio
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import eegstore
from eegstore.cohort.patient import Event
from eegstore.cohort.recording import Segment
from eegstore.exports.windows.order import EpochShare
from eegstore.exports.windows.stream import BatchSettings, BatchStream
from tests.exports.cohorts import (
    RATE,
    add_numbered,
    counting_chunks,
    everything,
    noise,
    numbered_store,
    small_chunks,
)
from tests.stores import START, add_signal, set_labels


@pytest.fixture(scope="module")
def numbered(tmp_path_factory):
    return numbered_store(tmp_path_factory.mktemp("numbered"))


def assert_true_to_their_rows(samples, rows):
    """Each sample of the numbered store holds its own time, and its patient's number."""
    times = rows["offset_s"].to_numpy()[:, None] * RATE + np.arange(samples.shape[2])
    np.testing.assert_array_equal(samples[:, 0], times)
    np.testing.assert_array_equal(samples[:, 1, 0], [int(name[1:]) for name in rows["patient"]])


def test_windows_equal_what_mne_reads_from_the_edf(tmp_path):
    mne = pytest.importorskip("mne")
    (source := tmp_path / "source/p").mkdir(parents=True)
    signals = [
        edfio.EdfSignal(row * 0.01 + 40, 256, label=name, physical_dimension="uV")
        for name, row in zip(["F3", "C3", "P3"], noise(3, 256 * 63), strict=True)
    ]
    edfio.Edf(signals).write(source / "r.edf")
    with small_chunks():
        eegstore.ingest(source.parent, tmp_path / "store", workers=0)
    expected = 1e6 * mne.io.read_raw_edf(source / "r.edf", verbose="error").get_data()
    windows = eegstore.windows(tmp_path / "store", window_s=5, step_s=1.5)
    samples, rows = everything(windows, shuffle=True, pool_mb=0.2)
    assert (samples.dtype, samples.shape) == (np.float32, (39, 3, 1280))
    assert (windows.channels, windows.sampling_rate) == (("F3", "C3", "P3"), 256)
    for window, first in zip(samples, (256 * rows["offset_s"]).astype(int), strict=True):
        np.testing.assert_allclose(window, expected[:, first : first + 1280], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"mains": 50, "highpass_hz": 0.5, "lowpass_hz": 40},
        {"resample_hz": 100, "montage": "average", "step_s": 0.7},
        {"resample_hz": 300, "mains": 60, "montage": ["F3-C3", "P3-F3"], "step_s": 9},
    ],
)
def test_windows_are_those_that_features_see(tmp_path, options):
    with small_chunks():
        samples = (noise(3, 256 * 150) // 8 + 9000).astype("i2")
        gapped = [(0, 100), (200, 50)]
        add_signal(tmp_path, "p", "r", samples, channels=["F3", "C3", "P3"], segments=gapped)
    options = {"window_s": 2, "mains": "none"} | options
    windows = eegstore.windows(tmp_path, **options)
    length = round(2 * windows.sampling_rate)

    @eegstore.feature(version=1, outputs=["first", "last"])
    def ends(windows):
        return windows[..., [0, length - 1]]

    eegstore.extract_features(tmp_path, features=[ends], workers=0, **options)
    expected = eegstore.open(tmp_path).features("p")
    samples, rows = everything(windows, shuffle=True, pool_mb=0.1)
    assert windows.channels == tuple(expected["channel"].values)
    np.testing.assert_array_equal(windows.table["time"], expected["time"])
    np.testing.assert_allclose(samples[..., [0, -1]], expected.values[rows.index], atol=1e-2)


def test_a_filter_runs_on_through_the_chunks_as_scipys_does(tmp_path):
    stored = noise(1, 256 * 120)
    with small_chunks():
        add_signal(tmp_path, "p", "r", stored)
    sections = signal.butter(4, 0.5, "highpass", fs=256, output="sos")
    first = signal.sosfilt_zi(sections) * stored[0, 0]
    expected = signal.sosfilt(sections, stored[0], zi=first)[0].reshape(-1, 1280)
    samples, rows = everything(
        eegstore.windows(tmp_path, highpass_hz=0.5), shuffle=True, pool_mb=0.1
    )
    np.testing.assert_allclose(samples[:, 0], expected[rows.index], atol=1e-2)


@settings(max_examples=15)
@given(
    st.sampled_from([(20, None), (20, 7), (300, 450), (1, 97)]),
    st.integers(2, 90),
    st.sampled_from([0.001, 0.02, 1]),
    st.booleans(),
    st.tuples(st.integers(1, 3), st.integers(1, 3)),
    st.floats(0.1, 1),
)
def test_each_window_comes_once_an_epoch(numbered, grid, size, pool_mb, shuffle, processes, share):
    windows = eegstore.windows(numbered, window_s=grid[0], step_s=grid[1], patients=["p1", "p3"])
    windows = windows[:600]
    windows = windows[np.random.default_rng(0).random(len(windows)) < share]
    options = BatchSettings(size=size, shuffle=shuffle, seed=1, balance=None, pool_mb=pool_mb)
    stream, (n_ranks, n_workers) = BatchStream(windows._cohort, windows.table, options), processes
    delivered, counts = [], set()
    for rank in range(n_ranks):
        shares = [EpochShare(rank, n_ranks, worker, n_workers) for worker in range(n_workers)]
        batches = [batch for own in shares for batch in stream.epoch(0, own)]
        counts.add(len(batches))
        for samples, rows in batches:
            assert 0 < len(rows) <= size
            assert_true_to_their_rows(samples, rows)
            delivered += rows.index.tolist()
    assert len(counts) == 1
    assert (sorted(delivered) if shuffle else delivered) == windows.table.index.tolist()


def test_no_window_spans_a_gap(numbered):
    table = eegstore.windows(numbered, window_s=70, step_s=40, patients="p3").table
    assert table["offset_s"].tolist() == [*range(0, 931, 40), *range(1500, 2431, 40)]


def test_a_seed_fixes_the_order_and_the_order_is_mixed(numbered):
    windows = eegstore.windows(numbered, window_s=30)

    def order(seed):
        return everything(windows, shuffle=True, seed=seed, pool_mb=1)[1]

    rows = order(0)
    assert rows.index.equals(order(0).index)
    assert not rows.index.equals(order(1).index)
    assert not order(None).index.equals(order(None).index)
    assert abs(np.corrcoef(rows.index, np.arange(len(rows)))[0, 1]) < 0.15
    assert (np.abs(np.diff(rows.index)) < 10).mean() < 0.05
    for tenth in np.array_split((rows["patient"] == "p1").to_numpy(), 10):
        assert 0.35 < tenth.mean() < 0.65


def test_an_epoch_decodes_each_chunk_about_once_and_leaves_no_thread(numbered):
    windows = eegstore.windows(numbered, window_s=25, patients=["p1", "p2"])
    with counting_chunks() as decoded:
        everything(windows, shuffle=True, seed=0, pool_mb=1)
    assert 1 <= len(decoded) / (2 * len(windows) * 25 * RATE / 1024) < 1.3
    batches = windows.batches(4)
    next(batches), batches.close()
    assert not [t for t in threading.enumerate() if t.name.startswith("eegstore-windows")]


def test_rows_are_known_by_their_columns_and_not_by_their_index(numbered):
    windows = eegstore.windows(numbered, window_s=60)
    rows = windows.table.sample(30, random_state=0).reset_index(drop=True).assign(mine=range(30))
    samples, delivered = everything(pickle.loads(pickle.dumps(windows[rows])))
    assert delivered["mine"].tolist() == list(range(30))
    assert_true_to_their_rows(samples, delivered)
    for wrong, message in [
        (rows.assign(offset_s=rows["offset_s"] + 1), "None of these windows starts"),
        (rows.assign(recording="other"), "None of these windows starts"),
        (pd.concat([rows, rows[:1]]), "would come twice"),
        (rows.drop(columns="recording"), "no column 'recording'"),
        ([0, 1], "true or false for each"),
    ]:
        with pytest.raises(eegstore.InputError, match=message):
            windows[wrong]
    assert list(windows[windows.table["patient"] == "nobody"].batches(4, shuffle=True)) == []


@pytest.mark.parametrize("filters", [{}, {"mains": 50}])
def test_a_lacking_channel_is_an_error_or_nan(tmp_path, filters):
    values = np.repeat(np.array([[1], [2], [3]], "i2"), 1280, axis=1)
    add_signal(tmp_path, "a", "r", values, channels=["F3", "T3", "Cz"])
    add_signal(tmp_path, "b", "r", values[1::-1], channels=["T7", "F3"])
    with pytest.raises(eegstore.InputError, match=r"b/r lacks the channel 'Cz'.*missing="):
        eegstore.windows(tmp_path)
    windows = eegstore.windows(tmp_path, missing="nan", **filters)
    np.testing.assert_allclose(everything(windows)[0][..., 9], [[1, 2, 3], [1, 2, np.nan]])
    listed = eegstore.windows(tmp_path, channels=["t7", "F3"], **filters)
    np.testing.assert_allclose(everything(listed)[0][..., 9], [[2, 1], [2, 1]])
    with pytest.raises(eegstore.InputError, match="No recording gives 'C33'"):
        eegstore.windows(tmp_path, channels=["F3", "C33"], missing="nan")


def test_two_rates_need_a_common_one(tmp_path):
    add_signal(tmp_path, "a", "r", noise(1, 2560))
    add_signal(tmp_path, "b", "r", noise(1, 2000), 200)
    with pytest.raises(eegstore.InputError, match="resample_hz=200"):
        eegstore.windows(tmp_path)
    assert everything(eegstore.windows(tmp_path, resample_hz=200))[0].shape == (4, 1, 1000)


def test_labels_by_hand(tmp_path):
    add_numbered(tmp_path, "p1", 3600, reviewed=(Segment(Fraction(0), Fraction(3005)),))
    stage = Event(START, duration_s=30, attributes={"vigilance": "N2"})
    seizure = Event(START + timedelta(seconds=1203), duration_s=30)
    set_labels(tmp_path, "p1", seizures=(seizure,), stages=(stage,))
    table = eegstore.windows(tmp_path, window_s=10, sop_min=10).table.set_index("offset_s")
    changes = table["state"][table["state"] != table["state"].shift()]
    assert changes.to_dict() == {
        0: "interictal",
        600: "preictal",  # the SOP begins at 593 s
        1190: "horizon",
        1200: "ictal",
        1240: "postictal",
        1840: "interictal",
        3000: "unknown",
    }
    np.testing.assert_array_equal(table["ictal"][changes.index], [0, 0, 0, 1, 0, 0, np.nan])
    np.testing.assert_array_equal(
        table["preictal"][changes.index], [0, 1, *[np.nan] * 3, 0, np.nan]
    )
    held_out = eegstore.windows(tmp_path, window_s=10).split_people("p1").part("held_out")
    assert held_out.table["offset_s"].max() == 2990
    assert table["vigilance"].iloc[:4].tolist() == ["N2", "N2", "N2", "unknown"]


def test_labels_are_those_of_training_data(numbered):
    eegstore.extract_features(
        numbered, features=["line_length"], window_s=30, mains="none", workers=0
    )
    table = eegstore.windows(numbered, window_s=30, patients="p1", sop_min=20).table
    _, expected = eegstore.training_data(numbered, "p1", sop_min=20)
    assert expected.sum() > 200
    assert table.dropna(subset="preictal").set_index("time")["preictal"].to_dict() == dict(expected)


def test_without_a_clock_seizures_are_labelled_and_parts_need_an_order(tmp_path):
    for name in ("run-2", "run-10", "run-1"):
        add_numbered(tmp_path, "p1", 3600, name=name, start=None)
    seizures = [Event(None, f"run-{n}", 2400.0, 20.0) for n in (1, 2, 10)]
    set_labels(tmp_path, "p1", seizures=tuple(seizures))
    protocol = {"training_seizures": 2, "tuning_seizures": 0}
    windows = eegstore.windows(tmp_path, window_s=10, protocol=protocol)
    assert windows.table["time"].isna().all()
    assert windows.table.groupby("recording", observed=True)["ictal"].sum().tolist() == [2, 2, 2]
    with pytest.raises(eegstore.InputError, match='"order": "name"'):
        windows.part("training")
    ordered = eegstore.windows(tmp_path, window_s=10, protocol=protocol | {"order": "name"})
    assert set(ordered.part("training").table["recording"]) == {"run-1", "run-2"}
    assert ordered.part("held_out").table["ictal"].sum() == 2


@settings(max_examples=15)
@given(st.integers(20, 900), st.integers(10, 400), st.integers(1, 3), st.integers(0, 2))
def test_no_window_of_one_part_overlaps_one_of_a_later(numbered, length, step, training, tuning):
    protocol = {"training_seizures": training, "tuning_seizures": tuning}
    table = eegstore.windows(
        numbered, window_s=length, step_s=step, patients=["p1", "p2"], protocol=protocol
    ).table
    for _, own in table.groupby("patient", observed=True):
        spans = own.groupby("part", observed=True)["offset_s"].agg(["min", "max"]).to_numpy()
        assert len(spans) == 2 + bool(tuning)
        assert (spans[:-1, 1] + length <= spans[1:, 0]).all()


@settings(max_examples=5)
@given(st.lists(st.floats(0.001, 5), min_size=1, max_size=4), st.integers(0, 9))
def test_nothing_from_the_future_reaches_the_training_part(tmp_path_factory, later_h, seed):
    """Two stores agree until the end of the second seizure's postictal time."""
    found, cut_s = [], 3 * 3600 + 60 + 600
    for changed in (False, True):
        store, stored = tmp_path_factory.mktemp("future"), noise(1, 9 * 3600 * RATE)
        stored[:, cut_s * RATE :] += changed * (1 + seed)
        add_signal(store, "p", "r", stored, RATE)
        onsets_s = [5400, 10800, *(cut_s + 3600 * hours for hours in later_h * changed), 32000]
        seizures = [Event(START + timedelta(seconds=s), duration_s=60) for s in onsets_s]
        set_labels(store, "p", seizures=tuple(seizures))
        protocol = {"training_seizures": 2, "tuning_seizures": 0}
        options = {"window_s": 60, "step_s": 20, "highpass_hz": 0.1, "resample_hz": 3}
        found.append(
            everything(eegstore.windows(store, protocol=protocol, **options).part("training"))
        )
    assert found[0][1]["offset_s"].max() + 60 == cut_s
    np.testing.assert_array_equal(found[0][0], found[1][0])
    pd.testing.assert_frame_equal(found[0][1], found[1][1])


def test_a_mask_or_a_name_that_does_not_fit_gets_a_remedy(numbered):
    windows = eegstore.windows(numbered, window_s=60, patients="p1")
    later, ictal = windows.part("held_out"), windows.table["state"] == "ictal"
    assert len(later[ictal]) == 2
    for slip, message in [
        (lambda: later[ictal.to_numpy()], "true or false for each"),
        (lambda: later[ictal[later.table.index].reset_index(drop=True)], "true or false for each"),
        (lambda: windows.split_people(1), "No window is of 1"),
        (lambda: eegstore.windows(numbered, protocol="walk_forward"), "as a dict"),
    ]:
        with pytest.raises(eegstore.InputError, match=message):
            slip()


def test_patients_without_parts_are_named(numbered, caplog):
    with caplog.at_level(logging.WARNING, "eegstore"):
        training = eegstore.windows(numbered, window_s=60).part("training")
    assert set(training.table["patient"]) == {"p1", "p2"}
    assert "1 patient(s) have no parts, such as p3" in caplog.text


def test_a_split_by_people_keeps_a_persons_timelines_together(numbered):
    windows = eegstore.windows(numbered, window_s=60)
    for name in ("p3", "twice"):
        split = windows.split_people(name)
        assert set(split.part("held_out").table["patient"]) == {"p2", "p3"}
        assert set(split.part("training").table["patient"]) == {"p1"}
        assert split.table["part"].notna().all()
    with pytest.raises(eegstore.InputError, match="'twice' would be both"):
        windows.split_people("p2", tuning=["p3"])
    with pytest.raises(eegstore.InputError, match="No window is of 'p4'"):
        windows.split_people(["p4"])


def test_classes_are_balanced_for_training_and_never_when_held_out(numbered):
    windows = eegstore.windows(numbered, window_s=30, patients=["p1", "p2"], sop_min=10)
    training = windows.part("training")
    draws = [everything(training, shuffle=True, seed=s, balance="preictal")[1] for s in (0, 1)]
    for rows in draws:
        assert rows.index.is_unique
        assert rows["preictal"].notna().all()
        assert rows["preictal"].sum() == len(rows) / 2 == training.table["preictal"].sum()
    assert set(draws[0].index) != set(draws[1].index)
    for refused in (windows, windows.part("held_out")):
        with pytest.raises(eegstore.InputError, match="held-out"):
            refused.batches(8, balance="preictal")
    with pytest.raises(eegstore.InputError, match="1 class"):
        training[training.table["state"] == "interictal"].batches(8, balance="preictal")


def test_quality_is_the_share_of_channels_with_each_fault(tmp_path):
    from eegstore.jobs.runner import Runner

    stored = noise(4, 1280 * 3) // 1000
    stored[0, 1280:2560], stored[:2, 3000] = 0, 5000
    add_signal(tmp_path, "p", "r", stored)
    with Runner(0):
        table = eegstore.windows(tmp_path, quality=True, highpass_hz=1).table
    assert table["flat"].tolist() == [0, 0.25, 0]
    assert table["extreme_amplitude"].tolist() == [0, 0, 0.5]


def test_a_damaged_store_is_an_error_and_never_flat_eeg(tmp_path):
    add_numbered(tmp_path, "p1", 600)
    next(tmp_path.glob("signals/p1/*/signal/c.0.0")).unlink()
    with pytest.raises(eegstore.DamagedStoreError):
        everything(eegstore.windows(tmp_path))


def test_recordings_of_any_type_and_scale_share_a_batch(tmp_path):
    stored = noise(2, 2560)
    add_signal(tmp_path, "a", "r", stored)
    add_signal(tmp_path, "b", "r", stored.astype("i4") * 100_000)
    add_signal(tmp_path, "c", "r", np.where(stored > 19_000, np.inf, stored / 7).astype("f4"))
    samples, rows = everything(eegstore.windows(tmp_path, step_s=2), shuffle=True)
    assert len(rows) == 9
    for window, row in zip(samples, rows.itertuples(), strict=True):
        whole = eegstore.open(tmp_path).signal(row.patient, "r")
        expected = whole[:, int(256 * row.offset_s) :][:, :1280].to_numpy().astype("f4")
        np.testing.assert_array_equal(window, np.where(np.isinf(expected), np.nan, expected))
