"""Slips that would give a wrong number which looks right: each gets a message."""

import io
import json
from datetime import UTC, timedelta

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

import eegstore
from eegstore import InputError
from eegstore.files.location import Location
from eegstore.viewer.results import read_searched
from tests.detection.synthetic import RATE, add_rhythm, background
from tests.ingestion.sources import START, at, ingested, noise, seizure_table, write
from tests.prediction.cases import ONSETS_H, planted

ONSETS = [START + timedelta(hours=hours) for hours in ONSETS_H]


def seizures(folder, onsets=ONSETS, patients="p01", zone=""):
    rows = pd.DataFrame({"patient": patients, "onset": [f"{t}{zone}" for t in onsets]})
    rows.assign(duration=60).to_csv(folder / "seizures.csv", index=False)
    return folder / "seizures.csv"


def windows(folder, zone="", **columns):
    times = pd.date_range(START, periods=len(planted()), freq="30s").astype(str) + zone
    pd.DataFrame({"patient": "p01", "time": times, **columns}).to_csv(
        folder / "windows.csv", index=False
    )
    return folder / "windows.csv"


@pytest.fixture
def score(tmp_path, monkeypatch):
    monkeypatch.setattr("eegstore.prediction.api.score.with_report", lambda result, _: result)

    def run(table, zone=""):
        predictions = windows(tmp_path, zone, score=0.1)
        eegstore.score(predictions, tmp_path / "out", seizures=table, sop_min=30, threshold=0.5)
        return " ".join(json.loads((tmp_path / "out/summary.json").read_text())["notes"])

    return run


def test_tables_in_different_time_zones_are_refused(tmp_path, score):
    score(seizures(tmp_path, zone="+00:00"), zone="Z")
    table = seizures(tmp_path, zone="+01:00")
    with pytest.raises(InputError, match=r"time zone \+01:00, and .* in \+00:00"):
        score(table, zone="Z")
    with pytest.raises(InputError, match=r"time zone \+01:00, and .* in -05:30"):
        eegstore.import_features(windows(tmp_path, "-0530", x=1), tmp_path / "s", seizures=table)


@pytest.mark.parametrize("typed", ["p1", "P01", "p_01"])
def test_score_refuses_another_spelling_of_a_patient(tmp_path, score, typed):
    with pytest.raises(InputError, match=f"'{typed}', and the predictions have 'p01'"):
        score(seizures(tmp_path, ONSETS[:2], ["p01", typed]))


def test_score_names_seizures_that_meet_no_predictions(tmp_path, score):
    assert "Check the dates" not in score(seizures(tmp_path))
    onsets = [ONSETS[0], ONSETS[1].replace(year=2012), ONSETS[2]]
    notes = score(seizures(tmp_path, onsets, ["p01", "p01", "p10"]))
    assert "patients without predictions: p10." in notes
    assert "predictions: p01 at 2012-" in notes


def test_a_dataframe_in_place_of_a_store_gets_a_message():
    with pytest.raises(InputError, match="a DataFrame was given"):
        eegstore.open(pd.DataFrame({"patient": ["p01"]}))


def test_labels_are_not_imported_as_features_and_the_report_names_those_that_are(tmp_path):
    labels = "labels is_preictal is_seizure class_label Label(0/1) time_to_seizure window_id fold"
    labels += " isPreictal TimeToSeizure WindowID preictal30 y_true"
    values = planted()[:, 0]
    features = {"theta_power": values[:, 0], "asymmetry_index": values[:, 1]}
    table = windows(tmp_path, **dict.fromkeys(labels.split(), 1), **features)
    eegstore.import_features(table, tmp_path / "store", seizures=seizures(tmp_path))
    assert list(eegstore.open(tmp_path / "store").features("p01").feature) == list(features)
    eegstore.evaluate(tmp_path / "store", tmp_path / "out", workers=0)
    assert (
        "They were theta_power and asymmetry_index." in (tmp_path / "out/report.html").read_text()
    )
    assert read_searched([Location.of(tmp_path / "out")]) == {"alarm": {"p01"}}


def test_a_seizure_table_that_a_spreadsheet_has_cut_or_filtered_gets_warnings(tmp_path, caplog):
    files = {"p/a.edf": at(25), "p/b.edf": at(85), "q/a.edf": at(0)}
    whole = seizure_table(31, 92) + seizure_table(3, patient="q").partition("\n")[2]
    ingested(tmp_path, files | {"seizures.csv": whole})
    assert not caplog.text
    cut = "patient,onset,end\np,2021-03-04 10:21,2021-03-04 10:21\np,2021-03-04 10:22,\n"
    ingested(tmp_path, {"seizures.csv": cut})
    assert "p: every seizure begins on a whole minute" in caplog.text
    assert "p: 1 seizure(s) end when they begin" in caplog.text
    assert "q: no row in the seizure table" in caplog.text


def test_redefining_a_set_says_what_changed_and_where_the_old_one_is(tmp_path, caplog):
    store = ingested(tmp_path, {"p/a.edf": at(0), "seizures.csv": seizure_table(3)})
    for _ in range(2):
        eegstore.extract_features(store, workers=0)
    assert "redefined" not in caplog.text
    eegstore.extract_features(store, features="line_length", workers=0)
    assert 'features = ["line_length"] (was ["univariate"])' in caplog.text
    old = caplog.text.partition("stays as ")[2].partition(".")[0]
    assert store.features("p", feature_set=old).sizes["feature"] == 22


def test_a_mistyped_pair_or_channel_is_named(tmp_path, caplog):
    samples = background(np.random.default_rng(0), 3, 20, RATE)
    eegstore.ingest_array(
        samples, RATE, tmp_path / "s", patient="p", recording="a", channels=["F3", "C3", "P3"]
    )
    eegstore.extract_features(tmp_path / "s", "pairs", montage=["F3-C3", "C3-P9"], workers=0)
    eegstore.extract_features(tmp_path / "s", "some", channels=["F3", "F33"], workers=0)
    assert "C3-P9 cannot be had" in caplog.text
    assert "F33 cannot be had" in caplog.text
    with pytest.raises(InputError, match="No recording can give the pair 'C3-P9'"):
        eegstore.find_spikes(
            tmp_path / "s", tmp_path / "out", montage=["F3-C3", "C3-P9"], workers=0
        )


@pytest.mark.parametrize("method", ["hybrid", "statistical", "wavelet"])
def test_a_detection_names_the_channel_where_the_seizure_is_largest(tmp_path, method):
    samples, onsets = background(np.random.default_rng(0), 4, 600, RATE), (60, 260, 460)
    for onset in onsets:
        for row, microvolts in enumerate((110, 130, 260, 150)):
            add_rhythm(samples[row : row + 1], onset, 20, 6, microvolts, RATE)
    marks = [(onset, onset + 20) for onset in onsets]
    names = {"patient": "p", "recording": "a", "channels": ["F3", "T7", "T8", "F4"]}
    eegstore.ingest_array(samples, RATE, tmp_path / "s", seizures=marks, **names)
    result = eegstore.detect(tmp_path / "s", tmp_path / "out", method=method, workers=0)
    events = pd.read_csv(tmp_path / "out/events.csv").query("outcome == 'true_detection'")
    assert set(events["channel"]) == {"T8"}
    assert "2 of 2 seizure(s) detected" in result.summary


def test_predict_leaves_out_imported_training_windows_after_their_dates_are_corrected(tmp_path):
    store, results = tmp_path / "store", tmp_path / "out"
    table = windows(tmp_path, x=planted()[:, 0, 0])
    eegstore.import_features(table, store, seizures=seizures(tmp_path))
    eegstore.evaluate(store, results, workers=0)

    def predicted():
        eegstore.predict(store, tmp_path / "later", results=results, workers=0)
        return pd.read_csv(tmp_path / "later/predictions.csv")["offset_s"].tolist()

    expected, rows = predicted(), pd.read_csv(table, parse_dates=["time"])
    rows.assign(time=rows["time"] + timedelta(days=30)).to_csv(table, index=False)
    eegstore.import_features(table, store)
    assert expected[0] > 19 * 3600
    assert predicted() == expected


def test_the_splitter_refuses_shuffled_rows_with_or_without_their_times():
    y = pd.Series(np.arange(4000) % 500 >= 400, pd.date_range(START, periods=4000, freq="5s"))
    splitter, X = eegstore.ChronologicalSplit(), np.zeros((4000, 1))
    # The fifth later period ends the data, so a drift would win its fold.
    assert splitter.get_n_splits(X, y.to_numpy()) == 4
    for wrong in (pd.concat([y[2000:], y[:2000]]), y.sample(frac=1, random_state=0).to_numpy()):
        with pytest.raises(InputError, match="not in order of time"):
            splitter.get_n_splits(X, wrong)


@pytest.fixture
def array_store(tmp_path):
    names = {"patient": "p", "recording": "a", "channels": ["F3"], "start": START}
    eegstore.ingest_array(noise(1, 10_000), 100, tmp_path / "s", seizures=[(5, 9)], **names)
    with pytest.raises(InputError, match="500 s is past the end, at 100 s"):
        eegstore.ingest_array(noise(1, 10_000), 100, tmp_path / "s", seizures=[(500, 900)], **names)
    return tmp_path / "s"


def test_marked_events_outside_the_recordings_get_a_message(tmp_path, array_store, caplog):
    write(
        tmp_path,
        {
            "late.csv": "patient,recording,onset,end\np,a,900,960\n",
            "clock.csv": seizure_table(20, 900),
        },
    )
    with pytest.raises(InputError, match="900 s of p/a, which lasts 100 s"):
        eegstore.detect(
            array_store, tmp_path / "o", method="hybrid", artefacts=tmp_path / "late.csv"
        )
    eegstore.reduce(array_store, tmp_path / "o", candidates=tmp_path / "clock.csv", workers=0)
    assert "1 of the 2 event(s) of p begin outside recorded time" in caplog.text


def test_columns_that_would_be_misread_in_marks_and_counts_are_refused(tmp_path, array_store):
    marks = "patient,recording,channel,onset,verdict\np,a,F3,20,1\np,a,F3,30,0\n"
    write(tmp_path, {"marks.csv": marks, "counts.csv": "patient,minute,count\np,1,3\n"})
    with pytest.raises(InputError, match="'verdict' looks like one"):
        eegstore.find_spikes(array_store, tmp_path / "o", marks=tmp_path / "marks.csv", workers=0)
    options = {
        "method": "spike-wave",
        "reference": "auto",
        "manual_counts": tmp_path / "counts.csv",
    }
    with pytest.raises(InputError, match="has no column 'seconds'"):
        eegstore.detect(array_store, tmp_path / "o", workers=0, **options)


def test_a_peak_that_is_marked_both_ways_is_left_out(tmp_path, array_store, caplog):
    rows = (f"p,a,F3,{second},{label}\n" for second in range(20, 80, 3) for label in (0, 1))
    write(tmp_path, {"marks.csv": "patient,recording,channel,onset,label\n" + "".join(rows)})
    with pytest.raises(InputError, match="15"):
        eegstore.find_spikes(array_store, tmp_path / "o", marks=tmp_path / "marks.csv", workers=0)
    assert "40 event(s) cannot be used" in caplog.text
    assert "marked both as a spike and as none" in caplog.text


def test_a_raw_keeps_its_seizure_times_after_a_skip_and_its_bad_channels(tmp_path):
    header = mne.create_info(["F3", "F4"], 100, "eeg")
    header["bads"] = ["F4"]
    raw = mne.io.RawArray(noise(2, 20_000) * 1e-6, header, verbose=False)
    raw.set_meas_date(START.replace(tzinfo=UTC))
    raw.set_annotations(mne.Annotations([0], [30], "BAD_ACQ_SKIP"))
    eegstore.ingest_raw(raw, tmp_path, patient="p", recording="a", seizures=[(100, 120)])
    assert eegstore.open(tmp_path).seizures["onset"].tolist() == [START + timedelta(seconds=100)]
    assert eegstore.to_mne(tmp_path, "p", "a").info["bads"] == ["F4"]


def test_an_export_names_the_channels_of_another_rate_and_can_give_them(tmp_path, caplog):
    rates = {"F3": 200, "F4": 200, "C3": 100}
    signals = [
        edfio.EdfSignal(noise(1, 10 * hz)[0] / 9, hz, label=name, physical_dimension="uV")
        for name, hz in rates.items()
    ]
    content = io.BytesIO()
    edfio.Edf(signals).write(content)
    store = ingested(tmp_path, {"p/a.edf": content.getvalue()})
    assert eegstore.to_mne(store, "p", "a").ch_names == ["F3", "F4"]
    assert "type of sample: C3." in caplog.text
    np.testing.assert_allclose(
        eegstore.to_mne(store, "p", "a", channels=["C3"]).get_data(units="uV")[0],
        signals[2].data,
        atol=1e-3,
    )
    with pytest.raises(InputError, match="differ in rate"):
        eegstore.to_mne(store, "p", "a", channels=["F3", "C3"])
