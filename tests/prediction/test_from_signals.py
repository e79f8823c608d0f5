"""Studies that need more than stored values: signals, or the public files."""

import json
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

import eegstore
from eegstore import InputError
from eegstore.store.store import catalog_of
from tests.prediction.cases import add_patient, seizures_at, table
from tests.stores import START, add_signal, set_labels

RATE = 100
FEATURES = {"features": ["line_length"], "mains": "none"}
PROTOCOL = {"training_seizures": 1, "tuning_seizures": 0, "sop_min": 5, "thresholds": 0.5}


def add_noise(store, name="a", rate=RATE, start=START):
    """Two hours, three times as large before 0.5 h and 1.75 h, and clipped from 1 h to 1.25 h."""
    samples = np.random.default_rng(0).normal(0, 20, (2, 7200 * rate)).astype(np.float32)
    for onset_s in (1800, 6300):
        samples[:, (onset_s - 300) * rate : onset_s * rate] *= 3
    samples[:, 3600 * rate : 4500 * rate] = 3000 * np.sign(samples[:, 3600 * rate : 4500 * rate])
    add_signal(store, "p", name, samples, rate, start=start)
    set_labels(store, "p", seizures=seizures_at([0.5, 1.75]))


def evaluate(tmp_path, **study):
    study = {"protocol": PROTOCOL, **study}
    assert not eegstore.evaluate(
        tmp_path / "store", tmp_path / "out", study=study, workers=0
    ).failures
    return table(tmp_path / "out").iloc[0]


def extract(store, **settings):
    eegstore.extract_features(store, eegstore.FeatureSet(**FEATURES | settings), workers=0)


@pytest.mark.usefixtures("no_report")
def test_masking_removes_an_artefacts_alarms_and_its_time(tmp_path):
    add_noise(tmp_path / "store")
    extract(tmp_path / "store")
    plain = evaluate(tmp_path)
    masked = evaluate(tmp_path, inputs={"mask": ["clipped", "extreme_amplitude"]})
    assert (plain["n_false_alarms"], plain["masked_hours"]) == (3, 0)
    assert (masked["n_false_alarms"], masked["n_predicted"]) == (0, 1)
    assert masked["masked_hours"] == pytest.approx((900 + 145) / 3600)
    total = masked["interictal_hours"] + masked["masked_hours"]
    assert total == pytest.approx(plain["interictal_hours"])

    eegstore.predict(tmp_path / "store", tmp_path / "later", results=tmp_path / "out", workers=0)
    assert table(tmp_path / "later", "predictions")["score"].isna().sum() == 900 / 5
    X, _ = eegstore.training_data(tmp_path / "store", "p", study={"inputs": {"mask": "clipped"}})
    assert X.between_time("01:00", "01:14:55").empty


@pytest.mark.usefixtures("no_report")
def test_a_study_gets_the_features_that_it_defines_or_an_error(tmp_path):
    add_noise(tmp_path / "store")
    extract(tmp_path / "store", window_s=10)
    with pytest.raises(InputError, match=r"settings under \[features\]"):
        evaluate(tmp_path, features=FEATURES)
    extract(tmp_path / "store")
    evaluate(tmp_path, features=FEATURES | {"window_s": 10})
    used = json.loads((tmp_path / "out/summary.json").read_text())["settings"]["features"]
    assert (used["name"][:8], used["window_s"]) == ("default@", 10)
    with pytest.raises(InputError, match=r"'default' of .* was not computed"):
        evaluate(tmp_path, features=FEATURES | {"window_s": 10}, inputs={"feature_set": "default"})


@pytest.mark.usefixtures("no_report")
def test_mixed_rates_are_evaluated_only_after_resampling(tmp_path):
    store = tmp_path / "store"
    add_noise(store)
    extract(store)
    evaluate(tmp_path)
    add_noise(store, "b", 200, START + timedelta(hours=3))
    assert "without features" in evaluate(tmp_path)["flags"]
    extract(store)
    result = eegstore.predict(store, tmp_path / "later", results=tmp_path / "out", workers=0)
    assert "b is at 200 Hz" in result.failures["p"]
    assert "100 and 200 Hz" in evaluate(tmp_path)["reason"]
    extract(store, resample_hz=100)
    assert evaluate(tmp_path)["status"] == "evaluated"


def test_features_that_see_the_future_are_refused(tmp_path):
    add_patient(tmp_path / "store", "p")
    catalog = catalog_of(tmp_path / "store")
    catalog.commit({}, feature_set=replace(catalog.feature_set(), name="ahead", causal=False))
    with pytest.raises(InputError, match="after the end of each window"):
        evaluate(tmp_path, inputs={"feature_set": "ahead"})


def test_epilepsiae_53402_goes_from_its_table_to_a_report(tmp_path, public_data, cli):
    data, store, out = public_data / "epilepsiae-53402", tmp_path / "store", tmp_path / "out"
    eegstore.import_features(data / "features.csv.gz", store, seizures=data / "seizures.csv")
    study = Path(__file__).parents[2] / "pipelines/epilepsiae-53402.toml"
    code, printed, _ = cli("evaluate", store, "--study", study, "--out", out, "--workers", 0)
    assert (code, printed.count("Evaluated 1 of 1")) == (0, 1)
    row = table(out).iloc[0]
    assert (row["n_evaluable"], row["n_seizures"], row["recorded_hours"]) == (5, 2, 62.25)
    # The two held-out stretches, less their preictal time.
    assert row["interictal_hours"] == pytest.approx(50.75 - 2 * row["sop_min"] / 60, abs=0.01)
    assert "53402" in (out / "report.html").read_text()
