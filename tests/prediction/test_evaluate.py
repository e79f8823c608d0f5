import json
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline

import eegstore
from eegstore import InputError
from eegstore.cohort.patient import Event
from eegstore.cohort.protocol import Protocol
from eegstore.cohort.timeline import evaluable_seizures
from eegstore.models import archive
from eegstore.prediction import values as window_values
from eegstore.prediction.jobs.folder import StudyFolder
from eegstore.store.store import catalog_of
from tests.prediction.cases import (
    ONSETS_H,
    STEP_S,
    add_patient,
    chbmit_timelines,
    planted,
    seizures_at,
    table,
)
from tests.stores import START, add_features, set_labels

pytestmark = pytest.mark.usefixtures("no_report")
TABLES = ("patients", "seizures", "alarms", "candidates", "warning_curve", "reliability")
PER_HOUR = 3600 // STEP_S


@pytest.fixture
def run(tmp_path):
    """Evaluate one patient in a store of its own; gives its row and the result folder."""
    numbers = iter(range(100))

    def evaluate(values=None, onsets_h=ONSETS_H, *, classifier=None, stored=None, **study):
        store, out = (tmp_path / f"{name}{next(numbers)}" for name in ("store", "out"))
        add_patient(store, "p", values, onsets_h, **stored or {})
        result = eegstore.evaluate(store, out, study=study, classifier=classifier, workers=0)
        assert not result.failures
        return table(out).iloc[0], out

    return evaluate


def test_planted_patients_are_found_and_null_patients_are_not(tmp_path):
    for seed in range(3):
        add_patient(tmp_path / "store", f"planted{seed}", planted(seed=seed))
    for seed in range(10):
        add_patient(tmp_path / "store", f"null{seed}", planted(strength=0, seed=10 + seed))
    eegstore.evaluate(tmp_path / "store", tmp_path / "out", workers=0)
    patients = table(tmp_path / "out")
    null, found = patients[:10], patients[10:]
    assert found["above_chance"].all()
    assert (found["sensitivity"] == 1).all()
    assert (found["brier_skill"] > 0.1).all()
    assert null["above_chance"].sum() <= 1  # a test at 5% passes one of ten now and then
    assert null["window_auc"].mean() == pytest.approx(0.5, abs=0.03)
    assert null["brier_skill"].mean() == pytest.approx(0, abs=0.02)


def test_the_tables_agree_with_each_other(run):
    row, out = run(planted(strength=1))
    seizures, alarms, candidates = (table(out, name) for name in TABLES[1:4])
    assert seizures["part"].tolist() == ["training"] * 3 + ["tuning"] * 2 + ["held_out"] * 4
    assert seizures["predicted"][5:].sum() == row["n_predicted"] > 0
    assert (alarms["outcome"] == "false_alarm").sum() == row["n_false_alarms"]
    true = alarms.loc[alarms["outcome"] == "true_alarm", "time"]
    hit = seizures.dropna(subset="lead_time_s")
    assert (hit["onset"] - pd.to_timedelta(hit["lead_time_s"], "s")).tolist() == true.tolist()
    assert ((alarms["time"] - START).dt.total_seconds() == alarms["offset_s"]).all()
    (chosen,) = candidates[candidates["chosen"]].itertuples()
    distance = np.hypot(candidates["fpr_per_hour"], 1 - candidates["sensitivity"])
    assert (len(candidates), distance[chosen.Index]) == (16, distance.min())
    assert (chosen.sop_min, chosen.threshold) == (row["sop_min"], row["threshold"])
    curve = table(out, "warning_curve").set_index("threshold")
    assert curve.loc[row["threshold"], "time_in_warning"] == row["time_in_warning"]
    timeline = json.loads((out / row["timeline"]).read_text())
    assert timeline["parts"]["held_out"] == [19 * 3600 + 660, 38 * 3600]
    assert [alarm["time_s"] for alarm in timeline["alarms"]] == alarms["offset_s"].tolist()


def test_the_docs_name_every_column_and_key(run):
    _, out = run()
    page = (Path(__file__).parents[2] / "docs/results.md").read_text()
    names = [column for name in TABLES for column in table(out, name).columns]
    names += json.loads((out / "summary.json").read_text())
    assert [name for name in names if f"`{name}" not in page] == []


@pytest.mark.parametrize("protocol", [{}, {"name": "walk_forward"}])
def test_changing_data_after_a_time_changes_no_alarm_before_it(run, protocol):
    values, study = planted(strength=0.7), {"protocol": protocol | {"thresholds": [0.2, 0.4]}}
    changed = values[: 36 * PER_HOUR].copy()
    changed[29 * PER_HOUR :] = changed[29 * PER_HOUR :] * 50 + 7
    changed[29 * PER_HOUR :, 1] = np.nan
    first, second = run(values, **study)[1], run(changed, (*ONSETS_H[:7], 30, 30.2), **study)[1]
    times = [table(out, "alarms")["time"] for out in (first, second)]
    before = [t[t <= START + timedelta(hours=29)].tolist() for t in times]
    assert len(before[0]) > 2
    assert before[0] == before[1]
    assert times[0].tolist() != times[1].tolist()


@pytest.mark.parametrize(("tuning_seizures", "cut_h"), [(2, 19), (0, 11)])
def test_changing_held_out_data_leaves_the_predictor_as_it_was(run, tuning_seizures, cut_h):
    study = {
        "protocol": {"tuning_seizures": tuning_seizures},
        "inputs": {"channels": "ranked", "n_channels": 2, "n_best": 5},
    }
    values, cut = planted(), (cut_h * 3600 + 660) // STEP_S
    changed = np.concatenate([values[:cut], 9 - planted(seed=5)[cut:-100]])
    onsets = [onset for onset in ONSETS_H if onset <= cut_h] + [cut_h + 0.2, 30]
    (row, first), (_, second) = run(values, **study), run(changed, onsets, **study)
    assert (first / "candidates.csv").read_bytes() == (second / "candidates.csv").read_bytes()
    saved = [archive.unpack((out / row["predictor"]).read_bytes()) for out in (first, second)]
    for document, _ in saved:  # its keys are digests of whole recordings
        document["seen"] = list(document["seen"].values())
    np.testing.assert_equal(*saved)


def test_leaving_one_out_scores_each_seizure_with_a_predictor_that_never_saw_it(run):
    # With 600 inputs, a predictor knows the noise of its own training windows by heart.
    _, out = run(planted(strength=0, shape=(30, 20)), protocol={"tuning_seizures": 0})
    candidates = table(out, "candidates")
    assert (candidates.loc[candidates["threshold"] == 0.8, "sensitivity"] == 0).all()


def test_walk_forward_takes_four_seizures_and_learns_from_each_new_one(run):
    row, _ = run(planted(ONSETS_H[:4]), ONSETS_H[:4], protocol={"name": "walk_forward"})
    assert (row["n_seizures"], row["n_predicted"]) == (1, 1)
    # From the fourth seizure on, the change shows in another channel.
    drifting = planted(ONSETS_H[:3]) + planted(ONSETS_H[3:], strength=5, seed=1)[:, ::-1]
    fixed = {"tuning_seizures": 0, "sop_min": 20, "thresholds": 0.6}
    assert run(drifting, protocol=fixed)[0]["n_predicted"] <= 1
    assert run(drifting, protocol=fixed | {"name": "walk_forward"})[0]["n_predicted"] >= 4


def test_the_clock_alone_predicts_seizures_that_keep_to_the_clock(run):
    onsets = [24 * day + 6 + day % 3 / 20 for day in range(10)]
    row, _ = run(planted(onsets, hours=240, strength=0, shape=(1, 2)), onsets)
    assert row["clock_window_auc"] > 0.95 > 0.6 > row["window_auc"]
    assert row["clock_brier_skill"] > 0.1


@pytest.mark.parametrize(
    ("inputs", "channels"),
    [
        ({"channels": ["c3", "C1"]}, "C1; C3"),
        ({"channels": {"p": ["C1"]}, "features": ["f1"]}, "C1"),
        ({"channels": "ranked", "n_channels": 1}, "C1"),
        ({"n_best": 1}, "C1"),
    ],
)
def test_inputs_are_selected_as_the_study_says(run, inputs, channels):
    row, _ = run(inputs=inputs)
    assert (row["channels"], row["sensitivity"]) == (channels, 1)


def test_a_feature_that_is_left_out_is_not_used(run):
    assert run(inputs={"features": ["f2", "f3"]})[0]["window_auc"] < 0.6


def test_channels_that_come_and_go_are_filled_in_or_their_time_is_reported_as_lost(run):
    values = planted(shape=(4, 2))
    values[: 20 * PER_HOUR, 3] = np.nan  # comes after training
    values[20 * PER_HOUR :, 2] = np.nan  # goes
    values[::9, 1, 1] = np.inf
    values[28 * PER_HOUR : 30 * PER_HOUR, 1] = np.nan  # leaves one of three
    row, _ = run(values)
    assert (row["channels"], row["sensitivity"]) == ("C1; C2; C3", 1)
    assert 2 <= row["masked_hours"] < 2.6


def test_a_seizure_whose_preictal_time_is_masked_counts_as_missed(run):
    values = planted()
    values[31 * PER_HOUR : 32 * PER_HOUR] = np.nan
    row, _ = run(values)
    assert (row["n_seizures"], row["n_predicted"]) == (4, 3)


@pytest.mark.parametrize("value", [np.nan, 7.0])
def test_a_patient_with_nothing_to_learn_from_is_excluded(run, value):
    row, _ = run(np.full_like(planted(), value))
    assert row["status"] == "excluded"
    assert "training part" in row["reason"]


def test_small_blocks_and_no_cache_give_the_same_results(run, monkeypatch):
    _, whole = run(planted(strength=1))
    monkeypatch.setattr(window_values, "_BLOCK_BYTES", 15_000)
    monkeypatch.setattr(window_values, "_CACHE_BYTES", 0)
    _, pieces = run(planted(strength=1))
    for name in TABLES:
        pd.testing.assert_frame_equal(table(whole, name), table(pieces, name), rtol=1e-5)


@pytest.mark.parametrize(
    "classifier", [make_pipeline(LinearDiscriminantAnalysis()), RidgeClassifier()]
)
def test_any_scikit_learn_classifier_works_but_is_not_saved(run, classifier):
    row, _ = run(classifier=classifier)
    assert row["sensitivity"] == 1
    assert pd.isna(row["predictor"])
    assert pd.isna(row["brier"]) == isinstance(classifier, RidgeClassifier)


def test_only_patients_whose_inputs_changed_are_evaluated_again(tmp_path):
    store, out = tmp_path / "store", tmp_path / "out"

    def redone(**options):
        return eegstore.evaluate(store, out, workers=0, **options).n_done

    for name in "ab":
        add_patient(store, name)
    assert redone() == 2
    first = {name: (out / f"{name}.csv").read_bytes() for name in TABLES}
    assert redone() == 0
    assert first == {name: (out / f"{name}.csv").read_bytes() for name in TABLES}
    set_labels(store, "a", attributes={"gender": "female"})
    assert (redone(), table(out)["gender"][0]) == (0, "female")
    add_features(store, "a", "day2", planted()[:99], start=START + timedelta(days=2), step_s=30.0)
    assert redone() == 1
    (out / "patients/a/predictor.npz").unlink()
    assert redone() == 1
    set_labels(store, "b", seizures=seizures_at(ONSETS_H[:4]))
    assert redone() == 1
    assert not (out / "patients/b/predictor.npz").exists()
    assert redone(seed=1) == 2
    assert redone(seed=1, study={"classifier": {"parameters": {"C": 1}}}) == 2
    assert [redone(classifier=RidgeClassifier()) for _ in range(2)] == [2, 2]


def test_a_removed_patient_leaves_the_results_and_one_not_chosen_keeps_their_work(tmp_path):
    store, out = tmp_path / "store", tmp_path / "out"
    for name in "abc":
        add_patient(store, name)
    eegstore.evaluate(store, out, workers=0)
    (out / "patients/notes.txt").write_text("mine")
    eegstore.remove_patient(store, "c")
    eegstore.evaluate(store, out, patients="a", workers=0)
    assert sorted(path.name for path in (out / "patients").iterdir()) == ["a", "b", "notes.txt"]


def test_an_interrupted_run_leaves_no_mixture_of_two_studies(tmp_path, monkeypatch):
    store, out = tmp_path / "store", tmp_path / "out"
    add_patient(store, "p")
    eegstore.evaluate(store, out, workers=0)
    with monkeypatch.context() as patch:
        patch.setattr(StudyFolder, "finish", lambda *_: None)
        eegstore.evaluate(store, out, seed=1, workers=0)
    with pytest.raises(InputError, match="did not finish"):
        eegstore.predict(store, tmp_path / "later", results=out, workers=0)
    with pytest.raises(InputError, match=r"patients\.csv is missing"):
        eegstore.write_report(out, out)
    assert eegstore.evaluate(store, out, seed=1, workers=0).n_skipped == 1


def test_workers_give_the_same_files_as_this_process(tmp_path):
    for seed in range(3):
        add_patient(tmp_path / "store", f"p{seed}", planted(strength=1, seed=seed))
    study = {"classifier": {"name": "random_forest", "parameters": {"n_estimators": 3}}}
    contents = []
    for workers in (0, 2):
        out = tmp_path / str(workers)
        eegstore.evaluate(tmp_path / "store", out, study=study, workers=workers)
        contents.append({f.relative_to(out): f.read_bytes() for f in out.rglob("*.*")})
    assert contents[0] == contents[1]


def test_a_damaged_patient_fails_by_name_and_the_rest_go_on(tmp_path):
    for name in "ab":
        add_patient(tmp_path / "store", name)
    max(tmp_path.glob("store/features/*/a/**/*"), key=lambda file: file.stat().st_size).unlink()
    result = eegstore.evaluate(tmp_path / "store", tmp_path / "out", workers=0)
    assert "is missing" in result.failures["a"]
    assert table(tmp_path / "out")["status"].tolist() == ["failed", "evaluated"]
    assert len(table(tmp_path / "out", "seizures")) == 18


def test_attributes_and_extra_columns_reach_the_results(tmp_path):
    store, out = tmp_path / "store", tmp_path / "out"
    add_patient(store, "=1+1", attributes={"person": "x", "status": "ICU", "synthetic": 1.0})
    labels = {"vigilance": "N2", "part": "limb", "kind": "focal"}
    seizures = [replace(s, attributes=labels, duration_s=None) for s in seizures_at(ONSETS_H)]
    set_labels(store, "=1+1", seizures=tuple(seizures))
    eegstore.evaluate(store, out, workers=0)
    row, summary = table(out).iloc[0], json.loads((out / "summary.json").read_text())
    assert row[["patient", "person", "status", "patient_status"]].tolist() == [
        "=1+1",
        "x",
        "evaluated",
        "ICU",
    ]
    assert table(out, "seizures").loc[0, ["vigilance", "part", "seizure_part"]].tolist() == [
        "N2",
        "training",
        "limb",
    ]
    assert summary["extra_columns"] == {
        "patients": ["patient_status"],
        "seizures": ["seizure_part", "kind"],
    }
    assert summary["synthetic"] is True
    assert "taken to last 120 s" in summary["notes"][0]


def add_undated(store):
    """Eleven files of 2 h, each with a seizure at 1.5 h and a change in its outer 6 minutes."""
    for number in range(1, 12):
        values = planted([1.5], hours=2, strength=9, seed=number)
        values[-12:, 0, 0] += 9
        values[:12, 0, 0] += 9
        add_features(store, "p", f"run-{number}", values, start=None, step_s=float(STEP_S))
    events = [Event(None, f"run-{number}", 5400.0, 60.0) for number in range(1, 12)]
    set_labels(store, "p", seizures=tuple(events))


def test_unknown_starts_need_a_declared_order_and_carry_nothing_across_files(tmp_path):
    store, out = tmp_path / "store", tmp_path / "out"
    add_undated(store)
    eegstore.evaluate(store, out, workers=0)
    assert 'order = "name"' in table(out)["reason"][0]

    protocol = {"order": "name", "sop_min": 20, "thresholds": 0.55}
    eegstore.evaluate(store, out, study={"protocol": protocol}, workers=0)
    row, alarms = table(out).iloc[0], table(out, "alarms")
    # Joined, the end of one file and the start of the next would reach the threshold.
    assert (row["n_predicted"], row["n_false_alarms"]) == (6, 0)
    assert alarms["recording"].tolist() == [f"run-{number}" for number in range(6, 12)]
    assert alarms["time"].isna().all()
    assert pd.isna(row["clock_sensitivity"])
    assert (
        "order of recordings assumed" in json.loads((out / "summary.json").read_text())["notes"][0]
    )
    assert json.loads((out / row["timeline"]).read_text())["parts"]["held_out"][1] == 22 * 3600

    eegstore.predict(store, tmp_path / "later", results=out, workers=0)
    assert table(tmp_path / "later", "alarms")["offset_s"].equals(alarms["offset_s"])


def test_names_give_no_order_where_the_known_starts_contradict_them(tmp_path):
    store, out = tmp_path / "store", tmp_path / "out"
    add_patient(store, "p")
    for name, start in (("day0", START + timedelta(days=5)), ("extra", None)):
        add_features(store, "p", name, planted(hours=2), start=start, step_s=float(STEP_S))
    eegstore.evaluate(store, out, study={"protocol": {"order": "name"}}, workers=0)
    assert table(out)["flags"][0].startswith("recordings with an unknown start left out")
    assert json.loads((out / table(out)["timeline"][0]).read_text())["origin"] == START.isoformat()


def test_a_recording_that_nobody_annotated_is_not_interictal_time(tmp_path):
    store, out = tmp_path / "store", tmp_path / "out"
    add_patient(store, "p")
    eegstore.evaluate(store, out, workers=0)
    before = table(out).iloc[0]
    add_features(store, "p", "day2", planted(seed=1), start=START + timedelta(days=2), step_s=30.0)

    def unmark(manifest):
        recording = replace(manifest.patient.recording("day2"), annotated=False)
        return manifest.with_recordings([(recording, None)])

    catalog_of(store).commit({"p": unmark})
    eegstore.evaluate(store, out, workers=0)
    after = table(out).iloc[0]
    assert after["interictal_hours"] == before["interictal_hours"]
    assert "without seizure annotations" in after["flags"]
    eegstore.predict(store, tmp_path / "later", results=out, workers=0)
    assert (table(tmp_path / "later", "alarms")["recording"] == "day2").sum() >= len(ONSETS_H)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classifier": "svm"}, "no classifier is called 'svm'"),
        ({"classifier": RidgeClassifier}, "an instance of a scikit-learn classifier"),
        ({"patients": ["q"]}, "no patient 'q'"),
        ({"patients": []}, "No patient"),
        ({"seed": -1}, "seed"),
        ({"feature_set": "importd"}, "Did you mean 'imported'"),
        ({"study": {"inputs": {"features": ["f11"]}}}, "Did you mean 'f1'"),
        ({"study": {"inputs": {"mask": ["flat"]}}}, "Masking needs the signals"),
        ({"study": {"inputs": {"channels": {"q": ["C1"]}}}}, "no patient 'q'"),
        ({"study": {"protocol": {"sop_min": 0.1}}}, "shorter than the 30 s"),
        ({"study": {"features": {"window_s": 30}}}, r"settings under \[features\]"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, options, message):
    add_patient(tmp_path / "store", "p")
    with pytest.raises(InputError, match=message):
        eegstore.evaluate(tmp_path / "store", tmp_path / "out", workers=0, **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["seizures.csv", "candidates.csv", "report.html"])
def test_the_users_own_files_are_never_overwritten(tmp_path, name):
    add_patient(tmp_path / "store", "p")
    (tmp_path / name).write_text("mine")
    for out in (tmp_path, tmp_path / "store"):
        with pytest.raises(InputError, match="nothing of yours is overwritten"):
            eegstore.evaluate(tmp_path / "store", out, workers=0)


def test_the_chbmit_timeline_has_118_evaluable_seizures_and_six_patients(tmp_path, public_data):
    store, rng = tmp_path / "store", np.random.default_rng(0)
    for patient, origin, spans, seizures in chbmit_timelines(public_data):
        runs = [(start, length // 5) for start, length in spans]
        values = rng.normal(size=(int(sum(n for _, n in runs)), 1, 2))
        add_features(store, patient, "all", values, start=origin, runs=runs)
        events = [
            Event(origin + timedelta(seconds=a), duration_s=b - a) for a, b in seizures.tolist()
        ]
        set_labels(store, patient, seizures=tuple(events))
    eegstore.evaluate(store, tmp_path / "out", workers=0)
    patients, seizures = table(tmp_path / "out"), table(tmp_path / "out", "seizures")
    assert (len(seizures), seizures["evaluable"].sum()) == (198, 118)
    evaluated = patients.loc[patients["status"] == "evaluated", "patient"]
    assert evaluated.tolist() == ["chb03", "chb06", "chb10", "chb12", "chb15", "chb24"]
    assert patients.loc[patients["status"] == "excluded", "reason"].notna().sum() == 18
    dry = [
        r for m in catalog_of(store).manifests() for r in evaluable_seizures(m.patient, Protocol())
    ]
    assert dry == seizures["reason"].fillna("").tolist()
