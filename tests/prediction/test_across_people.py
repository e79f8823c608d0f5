import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eegstore
from eegstore.cohort.protocol import Protocol
from tests.prediction import people
from tests.prediction.cases import add_patient, planted, seizures_at, table
from tests.stores import set_labels

ACROSS = {"name": "patient_independent"}
GRID = {"sop_min": (10, 20), "thresholds": (0.4, 0.7)}
STUDY = {"name": "across", "protocol": ACROSS | GRID}
ONSETS_H = {"a": (3, 7, 11, 14, 17, 21, 25), "b": (4, 9, 15, 22), "c": (5, 13, 20), "one": (12,)}


def add_person(store, name, onsets_h, **options):
    """On a scale of their own."""
    seed = sum(name.encode())
    values = planted(onsets_h, hours=27, seed=seed) * (1 + seed % 7) ** 2 + 50 * (seed % 5)
    add_patient(store, name, values, onsets_h, **options)


@pytest.fixture
def store(tmp_path):
    for name, onsets_h in ONSETS_H.items():
        add_person(tmp_path / "store", name, onsets_h)
    return tmp_path / "store"


def evaluate(store, study=STUDY, **options):
    result = eegstore.evaluate(store, store.parent / "out", study=study, workers=0, **options)
    assert not result.failures
    return result, table(store.parent / "out").set_index("patient")


@pytest.mark.slow
def test_it_covers_those_with_one_seizure_and_compares_with_the_specific_study(store, tmp_path):
    add_person(store, "none", ())
    _, patients = evaluate(store)
    assert patients["n_predicted"].dropna().to_dict() == {n: len(o) for n, o in ONSETS_H.items()}
    assert patients.loc["none", "reason"] == "It has no seizures."
    assert patients[["p_context", "clock_sensitivity"]].drop("none").notna().all(axis=None)
    assert table(tmp_path / "out", "candidates").groupby("patient")["chosen"].sum().eq(1).all()
    assert "on no recording of the same person" in (tmp_path / "out/report.html").read_text()

    eegstore.evaluate(store, tmp_path / "own", study={"protocol": GRID}, workers=0)
    assert table(tmp_path / "own").query("status == 'evaluated'")["patient"].tolist() == ["a"]
    eegstore.write_report([tmp_path / "out", tmp_path / "own"], tmp_path / "both")
    assert "study" in set(table(tmp_path / "both", "strata")["factor"])
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["cohort"]["p_pooled"] < 1e-6


def test_a_saved_predictor_takes_the_stored_values_and_raises_the_same_alarms(
    store, tmp_path, no_report
):
    evaluate(store)
    eegstore.predict(store, tmp_path / "live", results=tmp_path / "out", workers=0)
    scored, live = (table(tmp_path / name, "alarms") for name in ("out", "live"))
    assert len(scored) >= 15
    assert set(zip(scored["patient"], scored["time"], strict=True)) <= set(
        zip(live["patient"], live["time"], strict=True)
    )


def test_one_patients_change_repeats_everyones_work(store, no_report):
    assert [evaluate(store)[0].n_skipped for _ in range(2)] == [0, 4]
    set_labels(store, "c", seizures=seizures_at([5, 13]))
    assert evaluate(store)[0].n_skipped == 0
    set_labels(store, "c", attributes={"person": "b"})
    assert evaluate(store)[0].n_skipped == 0


def test_channels_are_matched_by_name_or_by_their_place_in_a_list(tmp_path, no_report):
    store, own = tmp_path / "store", {}
    spelled = [("T3", "F3", "Cz"), ("T7", "F3", "Cz"), ("T7", "F3", "Pz"), ("LA1", "LA2", "LA3")]
    for number, (name, channels) in enumerate(zip(ONSETS_H, spelled, strict=True)):
        values = np.roll(planted(ONSETS_H[name], hours=27, seed=number), number, axis=1)
        add_patient(
            store, name, values, ONSETS_H[name], channels=np.roll(channels, number).tolist()
        )
        own[name] = list(channels[:2])
    _, patients = evaluate(store)
    assert patients["sensitivity"].dropna().to_dict() == {"a": 1, "b": 1, "c": 1}
    assert "0 of the 2 channels that the cohort shares" in patients.loc["one", "reason"]
    _, patients = evaluate(store, STUDY | {"inputs": {"channels": own}})
    assert patients["sensitivity"].tolist() == [1, 1, 1, 1]
    for inputs, message in [(own | {"a": ["T3"]}, "the lists differ"), (["F33"], "No patient has")]:
        with pytest.raises(eegstore.InputError, match=message):
            evaluate(store, STUDY | {"inputs": {"channels": inputs}})


def test_too_few_people_get_a_remedy(store, no_report):
    with pytest.raises(eegstore.InputError, match="has one person"):
        evaluate(store, patients="a")
    assert evaluate(store, patients=["a", "b"])[1]["reason"].str.contains("two other people").all()
    fixed = {"protocol": ACROSS | {"sop_min": 20, "thresholds": 0.6}}
    assert evaluate(store, fixed, patients=["a", "b"])[1]["sensitivity"].tolist() == [1, 1]


@pytest.mark.parametrize(
    "given", [ACROSS | {"training_seizures": 2}, {"training_seizures": 0}, {"baseline_min": 30}]
)
def test_settings_of_another_protocol_are_refused(given):
    with pytest.raises(eegstore.InputError, match="patient_independent"):
        Protocol(**given)


@settings(max_examples=4)
@given(st.integers(0, 999), st.integers(2, 30))
def test_neither_the_future_nor_the_persons_other_timeline_reaches_a_decision(seed, hour):
    cohort, rng = people.random_cohort(seed, strength=1, n_people=4), np.random.default_rng(seed)
    onsets_h, values = cohort["p0"]
    cut = hour * 3600 // people.STEP_S
    later_h, other = people.random_patient(rng, 3)
    changed = cohort | {
        "p0": (
            [*onsets_h[onsets_h < hour], *later_h[later_h > hour], 35.5],
            np.concatenate([values[:cut], other[cut:]]),
        ),
        "p1": people.random_patient(rng, 3),
    }
    runs = []
    for version in (cohort, changed):
        teacher, timelines = people.taught(version, {"p1": "p0"}, **GRID)
        runs.append(teacher.run("p0", timelines["p0"]))
    before, after = (run.held_out for run in runs)
    assert (before.sop, runs[0].threshold) == (after.sop, runs[1].threshold)
    shared = cut - before.timeline.first
    np.testing.assert_array_equal(before.scores[:shared], after.scores[:shared])
    assert (before.scores[shared:] != after.scores[shared:]).any()


def test_what_is_kept_of_the_cohort_does_not_grow_with_it(monkeypatch):
    monkeypatch.setattr("eegstore.prediction.across_people._SAMPLE_WINDOWS", (600, 600))
    sizes = []
    for n_people in (6, 30):
        cohort = people.random_cohort(0, strength=1, n_people=n_people)
        teacher, _ = people.taught(cohort, sop_min=30, thresholds=0.5)
        sizes.append(sum(lesson.values.nbytes for lesson in teacher.lessons.values()))
    assert 0 < sizes[1] <= 1.1 * sizes[0]


@pytest.mark.slow
def test_it_finds_a_shared_change_and_seldom_one_that_is_not_there():
    passed = [
        [people.better_than_chance(people.random_cohort(seed, strength=s)) for seed in range(n)]
        for s, n in ((1.5, 3), (0, 15))
    ]
    assert all(passed[0])
    assert sum(passed[1]) <= 3
