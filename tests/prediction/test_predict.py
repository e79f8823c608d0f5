import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import eegstore
from eegstore import InputError
from eegstore.store.store import catalog_of
from tests.models.test_frozen import SMALL
from tests.prediction.cases import ONSETS_H, add_patient, planted, table
from tests.stores import START, add_features, set_labels

pytestmark = pytest.mark.usefixtures("no_report")
LATER = START + timedelta(days=30)


@pytest.fixture
def evaluated(tmp_path, no_report):
    add_patient(tmp_path / "store", "p")
    eegstore.evaluate(tmp_path / "store", tmp_path / "results", workers=0)
    return tmp_path / "results"


@pytest.mark.parametrize("name", SMALL)
def test_a_saved_predictor_repeats_the_held_out_alarms(tmp_path, name):
    store, results = tmp_path / "store", tmp_path / "results"
    add_patient(store, "p")
    study = {
        "protocol": {"sop_min": 20, "thresholds": 0.2},
        "classifier": {"name": name, "parameters": SMALL[name]},
    }
    eegstore.evaluate(store, results, study=study, workers=0)
    assert not eegstore.predict(store, tmp_path / "out", results=results, workers=0).failures
    expected = table(results, "alarms").drop(columns="outcome")
    assert len(expected) >= 4
    pd.testing.assert_frame_equal(table(tmp_path / "out", "alarms"), expected)
    assert "columns" in np.load(results / "patients/p/predictor.npz", allow_pickle=False)


def test_scoring_the_predictions_gives_the_results_of_evaluate(tmp_path, evaluated, cli):
    code, _, _ = cli(
        "predict",
        tmp_path / "store",
        "--results",
        evaluated,
        "--out",
        tmp_path / "out",
        "--workers",
        0,
    )
    assert code == 0
    row = table(evaluated).iloc[0]
    chosen = {"sop_min": row["sop_min"], "threshold": row["threshold"]}
    seizures = tmp_path / "seizures.csv"
    table(evaluated, "seizures")[["patient", "onset", "end"]].to_csv(seizures, index=False)
    eegstore.score(
        tmp_path / "out/predictions.csv", tmp_path / "scored", seizures=seizures, **chosen
    )
    same = ["n_seizures", "n_predicted", "fpr_per_hour", "time_in_warning", "window_auc"]
    assert table(tmp_path / "scored").iloc[0][same].tolist() == row[same].tolist()


def test_score_learns_who_the_person_is_and_where_nobody_searched(tmp_path, evaluated):
    store, seizures = tmp_path / "store", table(evaluated, "seizures")[["patient", "onset", "end"]]
    add_features(store, "p", "later", planted([5], hours=6), start=LATER, step_s=30.0)
    catalog = catalog_of(store)
    unsearched = replace(catalog.patient("p").recording("later"), annotated=False)
    catalog.commit({"p": lambda manifest: manifest.with_recordings([(unsearched, None)])})
    set_labels(store, "p", attributes={"person": "q"})
    eegstore.predict(store, tmp_path / "out", results=evaluated, workers=0)
    assert table(tmp_path / "out", "alarms")["time"].max() > LATER
    row = table(evaluated).iloc[0]
    chosen = {"sop_min": row["sop_min"], "threshold": row["threshold"], "seizures": seizures}
    eegstore.score(tmp_path / "out/predictions.csv", tmp_path / "scored", **chosen)
    found, same = table(tmp_path / "scored").iloc[0], ["n_false_alarms", "interictal_hours"]
    assert found[same].tolist() == row[same].tolist()
    assert found["person"] == "q"


def test_a_later_admission_may_order_its_channels_otherwise(tmp_path, evaluated):
    values, channels = planted([5], hours=6, seed=3)[:, ::-1], ["C3", "C2", "C1"]
    add_patient(tmp_path / "new", "p", values, (), start=LATER, channels=channels)
    eegstore.predict(tmp_path / "new", tmp_path / "out", results=evaluated, workers=0)
    hours = (table(tmp_path / "out", "alarms")["time"] - LATER) / timedelta(hours=1)
    assert 4.6 < hours[0] < 5


def test_a_recording_without_a_start_is_named_as_left_out(tmp_path, evaluated, caplog):
    add_features(tmp_path / "store", "p", "undated", planted(hours=2), start=None, step_s=30.0)
    eegstore.predict(tmp_path / "store", tmp_path / "out", results=evaluated, workers=0)
    assert "p: 1 recording(s), such as undated, get no predictions" in caplog.text
    assert json.loads((tmp_path / "out/summary.json").read_text())["left_out"] == {"p": ["undated"]}
    assert "undated" not in set(table(tmp_path / "out", "predictions")["recording"])


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        ({"start": START - timedelta(days=30)}, "no windows that are known to come after"),
        ({"start": LATER, "channels": ["X", "Y", "C1"]}, "lack most of the predictor's channels"),
        ({"start": LATER, "names": list("abcd")}, "needs the feature 'f1'"),
    ],
)
def test_data_that_the_predictor_does_not_fit_fails_by_name(tmp_path, evaluated, stored, message):
    add_patient(tmp_path / "new", "p", planted(hours=2), (), **stored)
    result = eegstore.predict(tmp_path / "new", tmp_path / "out", results=evaluated, workers=0)
    assert message in result.failures["p"]
    assert table(tmp_path / "out", "predictions").empty


def test_a_damaged_predictor_and_a_wrong_folder_are_refused(tmp_path, evaluated):
    def predict(out, results):
        eegstore.predict(tmp_path / "store", out, results=results, workers=0)

    with pytest.raises(InputError, match="holds no results"):
        predict(tmp_path / "out", tmp_path)
    with pytest.raises(InputError, match="another folder"):
        predict(evaluated, evaluated)
    file = evaluated / "patients/p/predictor.npz"
    file.write_bytes(file.read_bytes()[:-40])
    with pytest.raises(InputError, match="is damaged"):
        predict(tmp_path / "out", evaluated)


def test_training_data_is_labelled_unscaled_and_splits_forwards_in_time(tmp_path):
    values = planted()
    values[5], values[6, 1] = np.nan, np.nan
    add_patient(tmp_path / "store", "p", values)
    X, y = eegstore.training_data(tmp_path / "store", "p", sop_min=20)
    seconds = (X.index - START).total_seconds().to_numpy()
    np.testing.assert_array_equal(X, values[(seconds // 30).astype(int)].reshape(len(X), -1))
    assert X.columns[5] == ("C2", "f2")
    until_onset = 3600 * np.array(ONSETS_H)[:, None] - seconds
    assert y.tolist() == ((until_onset > 10) & (until_onset <= 1210)).any(axis=0).tolist()
    assert len(X) == len(values) - 1 - len(ONSETS_H) * 23  # 1 horizon, 2 ictal, 20 postictal

    split = eegstore.ChronologicalSplit()
    for train, test in split.split(X, y):
        assert X.index[test].min() - X.index[train].max() > timedelta(minutes=11)
    model = make_pipeline(SimpleImputer(), LogisticRegression())
    scores = cross_val_score(model, X, y, cv=split, scoring="roc_auc")
    assert len(scores) == 6
    assert scores.min() > 0.9
    with pytest.raises(InputError, match="not in order of time"):
        split.get_n_splits(X[::-1], y[::-1])
    with pytest.raises(InputError, match="learn from the labels"):
        eegstore.training_data(tmp_path / "store", "p", study={"inputs": {"n_best": 3}})
