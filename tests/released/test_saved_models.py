"""What release 0.1.0 saved gives the results that it gave then. Never regenerate the sample."""

import base64
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eegstore
from tests.released.cohort import make_store

SAMPLE = json.loads(Path(__file__).with_name("saved-by-0.1.0.json").read_text())


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    for name, text in SAMPLE["files"].items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(base64.b64decode(text))
    make_store(folder / "store")
    return folder


def test_a_saved_predictor_gives_the_same_scores_and_alarms(saved, tmp_path):
    eegstore.predict(saved / "store", tmp_path, results=saved / "evaluate", workers=0)
    scores = pd.read_csv(tmp_path / "predictions.csv")["score"]
    np.testing.assert_allclose(scores[::10], SAMPLE["every_tenth_score"], atol=1e-4)
    assert list(pd.read_csv(tmp_path / "alarms.csv")["time"]) == SAMPLE["alarms"]


def test_a_saved_detector_finds_the_same_events_and_knows_what_it_learned_from(saved, tmp_path):
    (detector,) = (saved / "detect/detectors").iterdir()
    eegstore.detect(saved / "store", tmp_path, method="statistical", detector=detector, workers=0)
    events = pd.read_csv(tmp_path / "events.csv")
    assert events[["onset_s", "duration_s"]].to_numpy().tolist() == SAMPLE["events"]
    why = pd.read_csv(tmp_path / "recordings.csv")["unscored_because"]
    assert list(why) == ["the detector was trained on it"]


def test_a_result_folder_can_be_reported_again(saved, tmp_path):
    eegstore.write_report(saved / "evaluate", tmp_path)
    assert list(pd.read_csv(tmp_path / "patients.csv")["n_predicted"]) == [2]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_pickled_autoencoder_gives_the_same_probabilities(saved):
    model = pickle.loads((saved / "autoencoder.pickle").read_bytes())
    rows = np.random.RandomState(1).normal(size=(5, 4))
    np.testing.assert_allclose(model.predict_proba(rows), SAMPLE["probabilities"], atol=1e-6)
