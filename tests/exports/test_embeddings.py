import json

import numpy as np
import pytest

import eegstore
from tests.exports.cohorts import RATE, numbered_store
from tests.prediction.cases import table

PROTOCOL = {"sop_min": 20, "thresholds": 0.5}


@pytest.fixture
def store(tmp_path):
    return numbered_store(tmp_path / "store")


def model(samples):
    """The window's first sample, which is its time, and something that varies."""
    return np.column_stack([samples[:, 0, 0], np.sin(samples[:, 0, 0])])


def test_embeddings_are_a_feature_set_on_the_windows_that_were_chosen(store):
    windows = eegstore.windows(store, window_s=60, step_s=25)
    chosen = windows[windows.table.sample(frac=0.7, random_state=0)]
    chosen.embed(model, "net")
    for patient, rows in chosen.table.sort_index().groupby("patient"):
        stored = eegstore.open(store).features(patient, feature_set="net")
        np.testing.assert_array_equal(stored["time"], rows["time"])
        np.testing.assert_array_equal(stored[:, 0, 0], RATE * rows["offset_s"])
    windows.embed(lambda samples: samples[..., :3], "net")
    assert eegstore.open(store).features("p3", feature_set="net").shape[1:] == (2, 3)
    assert not eegstore.verify(store, workers=0).failures


def test_a_faulty_model_or_name_stores_nothing(store):
    windows = eegstore.windows(store, window_s=600)
    for arguments, message in [
        ((lambda samples: samples[0, 0], "net"), "It must give"),
        ((lambda samples: {"pooled": model(samples)}, "net"), "embedding alone"),
        ((lambda samples: (model(samples), samples), "net"), "embedding alone"),
        ((model, "default"), "belongs to other features"),
        ((model, "../net"), "cannot name a set"),
    ]:
        with pytest.raises(eegstore.InputError, match=message):
            windows.embed(*arguments)
    with pytest.raises(eegstore.InputError):
        eegstore.open(store).features("p1", feature_set="net")


def test_the_claim_knows_what_the_model_has_seen(store, tmp_path, monkeypatch):
    monkeypatch.setattr("eegstore.prediction.api.evaluate.with_report", lambda result, _: result)
    windows = eegstore.windows(store, window_s=60, sop_min=20, protocol={"sop_min": 20})
    rows = windows.table

    def flagged(trained_on, **protocol):
        windows.embed(model, "net", trained_on=trained_on)
        study = {"protocol": PROTOCOL | protocol}
        eegstore.evaluate(store, tmp_path / "out", study=study, feature_set="net", workers=0)
        patients = table(tmp_path / "out").query("status == 'evaluated'")
        assert len(patients) == 2
        leaks = json.loads((tmp_path / "out/summary.json").read_text())["leaks"]
        assert [c["status"] for c in leaks] == [
            "passed",
            "not_checked" if trained_on is None else "passed",
        ]
        return patients["patient"][patients["flags"].astype(str).str.contains("embed")].tolist()

    earlier = [windows.part("training"), windows.part("tuning")]
    assert flagged(None) == flagged([]) == flagged(earlier) == []
    assert flagged([*earlier, windows.part("held_out")[:1]]) == ["p1"]
    # p3 is an early, short timeline of the same person as p2.
    assert flagged(rows[rows["patient"] == "p3"]) == []
    assert flagged(rows[rows["patient"] == "p3"], name="patient_independent") == ["p2"]


@pytest.mark.parametrize(("everything", "status"), [(True, "failed"), (False, "not_checked")])
def test_a_leak_or_an_unknown_training_fails_the_last_rung(store, tmp_path, everything, status):
    windows = eegstore.windows(store, window_s=60, patients="p1")
    windows.embed(model, "net", trained_on=windows if everything else None)
    options = {"feature_set": "net", "patients": "p1", "workers": 0}
    eegstore.evaluate(store, tmp_path / "out", study={"protocol": PROTOCOL}, **options)
    cohort = json.loads((tmp_path / "out/summary.json").read_text())["cohort"]
    assert cohort["ladder"][-1]["status"] == status
    assert "model behind the embeddings" in cohort["ladder"][-1]["text"]
    assert cohort["claim"] != "beyond_context"


def test_predict_leaves_out_what_the_model_has_seen(store, tmp_path, monkeypatch, caplog):
    """Or `score` would take those rows as held out."""
    monkeypatch.setattr("eegstore.prediction.api.evaluate.with_report", lambda result, _: result)
    windows = eegstore.windows(store, window_s=60, patients="p1")

    def predicted(trained_on):
        windows.embed(model, "net", trained_on=trained_on)
        options = {"study": {"protocol": PROTOCOL}, "feature_set": "net", "patients": "p1"}
        eegstore.evaluate(store, tmp_path / "out", **options, workers=0)
        return eegstore.predict(store, tmp_path / "later", results=tmp_path / "out", workers=0)

    assert "model behind the embeddings" in predicted(windows).failures["p1"]
    predicted(windows[:660])
    assert table(tmp_path / "later", "predictions")["offset_s"].min() == 660 * 60
    assert "score cannot check" not in caplog.text
    predicted(None)
    assert "score cannot check" in caplog.text


def test_a_model_that_looks_across_its_batch_is_refused(store):
    """Later windows of a batch can hold the seizure that an earlier one seems to predict."""
    windows = eegstore.windows(store, window_s=600, patients="p1")
    for leaky in (
        lambda samples: model(samples) - model(samples).mean(axis=0),
        lambda samples: model(samples / samples.max()),
        lambda samples: np.gradient(model(samples), axis=0),
    ):
        with pytest.raises(eegstore.InputError, match="other windows of its batch"):
            windows.embed(leaky, "net", trained_on=[])

    def in_place(samples):
        samples *= 2
        return np.column_stack([samples[:, 0, 1], np.full(len(samples), np.nan)])

    windows.embed(in_place, "net")
    assert eegstore.open(store).features("p1", feature_set="net")[0, 0, 0] == 2
