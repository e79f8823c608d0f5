from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import eegstore
from eegstore.store.store import catalog_of
from tests.ingestion.sources import START, edf_bytes, ingested, recording_of, write


def table(tmp_path, seconds, *, patient="p", channels=("F3",), plus=0):
    """Features whose value is the window's second, plus 1,000 for each channel before."""
    rows = [
        (patient, START + timedelta(seconds=float(second)), channel, second + 1000 * row + plus)
        for second in seconds
        for row, channel in enumerate(channels)
    ]
    frame = pd.DataFrame(rows, columns=["patient", "time", "channel", "Power"])
    frame.sample(frac=1, random_state=0).to_csv(tmp_path / "features.csv", index=False)
    return tmp_path / "features.csv"


def seconds_of(features):
    return (features.time.values - np.datetime64(START)) / np.timedelta64(1, "s")


def test_the_public_epilepsiae_features_come_back_as_they_were(cli, public_data, tmp_path):
    folder = public_data / "epilepsiae-53402"
    code, _, err = cli(
        "import-features",
        folder / "features.csv.gz",
        tmp_path / "s",
        "--seizures",
        folder / "seizures.csv",
    )
    assert (code, "taken to last 5 s" in err) == (0, True)
    store, theirs = (
        eegstore.open(tmp_path / "s"),
        pd.read_csv(folder / "features.csv.gz", parse_dates=["time"]),
    )
    ours = store.features("53402")
    assert np.array_equal(
        ours.values[:, 0], theirs[ours.feature.values].to_numpy(np.float32), equal_nan=True
    )
    assert np.array_equal(ours.time, theirs.time)
    assert (ours.shape, len(store.seizures)) == ((44_820, 1, 12), 5)
    assert store.patients.recorded_hours[0] == 62.25


def test_unsorted_and_repeated_rows_are_put_in_order_and_gaps_stay_gaps(tmp_path):
    seconds = [0, 5, 10, 101.5, 106.5]
    eegstore.import_features(table(tmp_path, [*seconds, 5], channels=["A", "B"]), tmp_path / "s")
    features = eegstore.open(tmp_path / "s").features("p")
    assert seconds_of(features).tolist() == seconds
    assert features.sel(channel="B", feature="Power").values.tolist() == [1000 + s for s in seconds]
    assert recording_of(tmp_path / "s").segments == ((0, 15), (101.5, 10))
    assert not recording_of(tmp_path / "s").annotated


def test_rounded_and_drifting_times_stay_within_a_hundredth_of_a_step(tmp_path):
    seconds = np.round(np.cumsum([4.99971] * 600 + [5.02] * 300), 3)
    eegstore.import_features(table(tmp_path, seconds), tmp_path / "s")
    assert np.abs(seconds_of(eegstore.open(tmp_path / "s").features("p")) - seconds).max() < 0.051
    assert len(recording_of(tmp_path / "s").segments) == 1


def test_overlapping_windows_state_their_length_and_a_new_import_replaces_the_old(tmp_path):
    eegstore.import_features(table(tmp_path, range(0, 100, 5)), tmp_path / "s")
    eegstore.import_features(table(tmp_path, [10, 12, 14], plus=1), tmp_path / "s", window_s=8)
    (definition,) = eegstore.info(tmp_path / "s")["feature_sets"]
    assert (definition["window_s"], definition["step_s"]) == (8, 2)
    assert eegstore.open(tmp_path / "s").features("p").values.ravel().tolist() == [11, 13, 15]
    assert recording_of(tmp_path / "s").segments == ((0, 12),)
    assert len(list(tmp_path.glob("s/features/*/p/*/features"))) == 1
    with pytest.raises(eegstore.InputError, match="holds imported windows of 8 s every 2 s"):
        eegstore.import_features(table(tmp_path, [0, 5], patient="q"), tmp_path / "s")


def test_a_patient_with_signals_keeps_their_timeline_and_seizures(tmp_path, caplog):
    files = {
        "p/a.edf": edf_bytes(),
        "p/b.edf": edf_bytes(date="00.00.00"),
        "seizures.csv": "patient,recording,onset\np,a,3\n",
    }
    store = ingested(tmp_path, files)
    before = store.recordings, store.seizures
    for plus in (0, 1):
        eegstore.import_features(table(tmp_path, range(-4, 14, 2), plus=plus), store)
        features = store.features("p")
        assert features.values.ravel().tolist() == [plus + s for s in range(0, 10, 2)]
    assert set(features.recording.values) == {"a"}
    assert (store.recordings.equals(before[0]), store.seizures.equals(before[1])) == (True, True)
    assert "4 window(s) lie outside" in caplog.text
    eegstore.clean(store)
    assert not eegstore.verify(store, workers=0).failures


def test_signals_are_not_ingested_under_imported_time(tmp_path):
    eegstore.import_features(table(tmp_path, [0, 5]), tmp_path / "store")
    with pytest.raises(eegstore.InputError, match="has imported features and no signals"):
        ingested(tmp_path, {"p/a.edf": edf_bytes()})


@pytest.mark.parametrize(
    ("seconds", "seizures", "message"),
    [
        ([0], "", "--window"),
        ([0, 1, 3, 7, 20], "", "--window"),
        ([0, 5], f"q,{START}\n", "patient 'q' has no"),
        ([], "", "no rows"),
    ],
)
def test_a_bad_import_makes_no_store(cli, tmp_path, seconds, seizures, message):
    write(tmp_path, {"s.csv": f"patient,onset\n{seizures}"})
    code, _, err = cli(
        "import-features",
        table(tmp_path, seconds),
        tmp_path / "s",
        "--seizures",
        tmp_path / "s.csv",
    )
    assert (code, message in err, (tmp_path / "s").exists()) == (2, True, False)


def test_one_patients_stated_window_does_not_vouch_for_another(tmp_path, caplog):
    def imported(patient, **window):
        eegstore.import_features(table(tmp_path, [0, 5], patient=patient), tmp_path / "s", **window)
        return catalog_of(tmp_path / "s").feature_set("imported")

    assert imported("a").window_assumed
    assert imported("b", window_s=5).window_assumed
    assert "a: imported without --window" in caplog.text
    eegstore.remove_patient(tmp_path / "s", "a")
    assert not imported("b", window_s=5).window_assumed
