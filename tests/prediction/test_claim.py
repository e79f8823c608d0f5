"""No confound and no leak earns the best claim, and a preictal change does."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score

import eegstore
from benchmarks.claim_calibration import passes_context, scored
from eegstore.cohort.intervals import MINUTE
from eegstore.files.location import Location
from eegstore.prediction import forecasts
from eegstore.prediction.alarms import Decisions
from eegstore.prediction.report.page import analyse
from eegstore.prediction.report.results import read_results
from tests.prediction.cases import add_patient, planted, table, timeline_of
from tests.prediction.confounds import KINDS, SLEEP_KINDS, START, as_tables, recovering, simulate
from tests.stores import set_labels

pytestmark = pytest.mark.usefixtures("no_report")


def cohort_of(kinds=(), n=8, seed=0, **options):
    rng = np.random.default_rng(seed)
    return [simulate(rng, kinds, **options) for _ in range(n)]


def analysed(folder):
    found = analyse(*read_results([Location.of(folder)]))
    return found, {rung.name: rung for rung in found.verdict.ladder}


@pytest.fixture
def judge(tmp_path):
    def score(predictions, seizures, **options):
        options = {"sop_min": 30, "threshold": 0.5, "window_s": 300} | options
        eegstore.score(predictions, tmp_path / "out", seizures=seizures, **options)
        return analysed(tmp_path / "out")

    return score


@pytest.fixture(scope="module")
def changed():
    return as_tables(cohort_of(n=4, change=2))


def seconds_to_onset(predictions, seizures):
    """From each row to its patient's next onset."""
    rows, onsets = predictions.reset_index(drop=True), seizures.sort_values("onset")
    rows = rows.sort_values("time")
    joined = pd.merge_asof(
        rows, onsets, left_on="time", right_on="onset", by="patient", direction="forward"
    ).set_axis(rows.index)
    return (joined["onset"] - joined["time"]).dt.total_seconds().sort_index().to_numpy()


def test_a_preictal_change_climbs_every_rung(judge, changed):
    found, _ = judge(*changed)
    assert found.summary()["cohort"]["claim"] == "beyond_context"
    assert found.cohort.n_expected_context < found.cohort.n_predicted / 2
    assert found.cohort.p_pooled_5min < 0.001
    patients = found.patients()
    assert patients["above_context"].all()
    assert (patients["p_least"] <= patients[["p_random", "p_surrogate"]].max(axis=1)).all()


def test_noise_is_chance(judge):
    assert judge(*as_tables(cohort_of()))[0].verdict.claim == "chance"


@pytest.mark.parametrize("kind", KINDS + SLEEP_KINDS)
def test_a_confound_beats_random_alarms_and_not_its_context(judge, kind):
    found, rungs = judge(*as_tables(cohort_of([kind], strength=4)))
    assert found.cohort.p_pooled < 0.05
    assert rungs["Context"].status == "failed"
    assert found.verdict.claim != "beyond_context"


def test_a_slow_recovery_from_each_seizure_stops_the_claim(judge, changed):
    rng = np.random.default_rng(0)
    found, rungs = judge(*as_tables([recovering(rng, regularity=4) for _ in range(40)]))
    assert found.cohort.p_context < 0.05
    assert found.verdict.claim == "context"
    assert "slow recovery" in rungs["Context"].text
    assert "slow recovery" not in judge(*changed)[1]["Context"].text


@pytest.mark.slow
def test_the_matched_test_holds_its_level_under_confounds():
    passed = [
        passes_context(list(scored(cohort_of([kind], seed=[number, seed], strength=4))))
        for number, kind in enumerate(KINDS + SLEEP_KINDS)
        for seed in range(20)
    ]
    assert np.mean(passed) <= 0.07


@pytest.mark.parametrize("staged", ["nothing", "nights"])
def test_unknown_vigilance_stops_the_claim_and_names_the_remedy(judge, changed, staged):
    predictions, seizures = changed
    nights = predictions["vigilance"].where(predictions["time"].dt.hour < 8, "")
    predictions = predictions.drop(columns="vigilance")
    found, rungs = judge(
        predictions.assign(vigilance=nights) if staged == "nights" else predictions, seizures
    )
    assert (found.verdict.claim, rungs["Context"].status) == ("context", "not_checked")
    assert "column vigilance" in rungs["Context"].text
    above = found.patients()["above_context"]
    assert above.isna().any()
    assert not above.dropna().any()


def test_balanced_classes_earn_white_noise_no_credit(judge):
    predictions, seizures = as_tables(cohort_of(n=12))
    rng = np.random.default_rng(0)
    predictions["score"] = rng.random(len(predictions))
    kept = (seconds_to_onset(predictions, seizures) < 3600) | np.repeat(
        rng.random(len(predictions) // 2) < 0.3, 2
    )
    found, rungs = judge(predictions[kept], seizures)
    assert found.cohort.p_pooled < 0.001
    assert (found.verdict.claim, rungs["Leaks"].status) == ("chance", "failed")
    assert "balance the classes for training only" in rungs["Leaks"].text


def test_thinned_time_is_a_leak_although_no_preictal_period_is_whole(judge):
    predictions, seizures = as_tables(cohort_of(n=4, change=2))
    to_onset, place = seconds_to_onset(predictions, seizures), np.arange(len(predictions))
    kept = np.where(to_onset < 3600, place % 6 > 0, place % 12 < 3)
    found, rungs = judge(predictions[kept], seizures)
    assert (
        found.cohort.pooled_fpr_per_hour
        < judge(predictions, seizures)[0].cohort.pooled_fpr_per_hour
    )
    assert rungs["Leaks"].status == "failed"
    assert judge(predictions[place % 6 > 0], seizures)[1]["Leaks"].status == "passed"


def test_windows_that_hold_the_seizure_stop_the_claim_until_their_length_is_given(judge):
    predictions, seizures = as_tables(cohort_of())
    predictions["score"] = (seconds_to_onset(predictions, seizures) < 1800) * 1
    found, rungs = judge(predictions, seizures, window_s=None)
    assert found.cohort.median_sensitivity == 1
    assert (found.verdict.claim, rungs["Leaks"].status) == ("context", "not_checked")
    assert "--window" in rungs["Leaks"].text
    assert judge(predictions, seizures, window_s=1800)[0].verdict.claim == "chance"


@pytest.mark.parametrize(("window_s", "status"), [(None, "not_checked"), (300, "passed")])
def test_imported_features_must_state_their_window(tmp_path, window_s, status):
    features, seizures = as_tables(cohort_of(n=1, change=3, daily=3))
    features = features.drop(columns="vigilance").rename(columns={"score": "power"})
    eegstore.import_features(features, tmp_path / "store", seizures=seizures, window_s=window_s)
    eegstore.evaluate(tmp_path / "store", tmp_path / "out", workers=0)
    _, rungs = analysed(tmp_path / "out")
    assert rungs["Leaks"].status == status
    assert ("import-features again with --window" in rungs["Leaks"].text) == (window_s is None)
    assert "eegstore stage" in rungs["Context"].text
    eegstore.predict(tmp_path / "store", tmp_path / "later", results=tmp_path / "out", workers=0)
    options = {"seizures": seizures, "sop_min": 30, "threshold": 0.5}
    eegstore.score(tmp_path / "later/predictions.csv", tmp_path / "scored", **options)
    assert analysed(tmp_path / "scored")[1]["Leaks"].status == status


def test_alarms_in_the_last_minutes_do_not_survive_the_longer_horizon(judge):
    times = START + pd.to_timedelta(np.arange(48 * 60), "min")
    onsets = times[[500, 1100, 1900, 2500]]
    seizures = pd.DataFrame({"patient": "p", "onset": onsets, "duration": 60})
    late = times.isin(onsets[:3] - pd.Timedelta(minutes=3))
    early = times == onsets[3] - pd.Timedelta(minutes=8)
    predictions = pd.DataFrame({"patient": "p", "time": times, "score": (late | early) * 1})
    found, _ = judge(predictions, seizures, threshold=1 / 30, window_s=60)
    assert (found.cohort.n_predicted, found.cohort.n_predicted_5min) == (4, 1)
    assert any("check the onset times" in reason for reason in found.verdict.reasons)


def test_a_false_alarm_is_no_hit_at_the_longer_horizon(judge):
    times = START + pd.to_timedelta(np.arange(48 * 60), "min")
    seizures = pd.DataFrame({"patient": "p", "onset": times[[500, 1100]], "duration": 60})
    scores = np.isin(np.arange(len(times)), [500 - 34, 1100 - 20]) * 1
    predictions = pd.DataFrame({"patient": "p", "time": times, "score": scores})
    found, _ = judge(predictions, seizures, threshold=1 / 30, window_s=60)
    assert (found.cohort.n_predicted, found.cohort.n_predicted_5min) == (1, 1)


def test_the_words_fit_the_case(judge, changed):
    predictions, seizures = changed
    _, rungs = judge(predictions.assign(score=0), seizures)
    assert "may only follow" not in rungs["Context"].text

    found, rungs = judge(predictions[seconds_to_onset(predictions, seizures) < 1800], seizures)
    assert found.verdict.headline == "The result could not be tested against chance."
    assert "No interictal time" in rungs["Chance"].text
    assert "surrogates" not in " ".join(found.verdict.reasons)

    silent = predictions["score"].where(predictions["patient"] != "p1", 0)
    twice = predictions.assign(score=silent, person=predictions["patient"].replace("p1", "p0"))
    found, _ = judge(twice, seizures)
    assert found.cohort.n_above_context == found.cohort.n_above_chance == 3
    assert "not shown to be above context" not in " ".join(found.verdict.reasons)


def test_the_splitter_gives_a_drift_no_skill():
    y = np.zeros(6000, int)
    for end in (500, 900, 2000, 2300, 3500, 4800, 5800):
        y[end - 60 : end] = 1
    X, split = np.arange(len(y))[:, None] / len(y), eegstore.ChronologicalSplit()
    areas = cross_val_score(LogisticRegression(), X, y, cv=split, scoring="roc_auc")
    assert areas.tolist() == [0.5] * 4


@pytest.mark.parametrize("constant", [0.001, 0.017, 0.2])
def test_a_constant_has_no_brier_skill_whatever_the_training_prevalence(constant):
    timeline = timeline_of(np.arange(0, 36_000, 5), [(28_800, 28_860)])
    scores = np.full(len(timeline), constant)
    forecast = forecasts.Forecast(scores, np.full(len(scores), 0.4))
    assert forecasts.brier(Decisions(timeline, scores, 10 * MINUTE), forecast)["brier_skill"] <= 0


def test_the_deployed_burden_is_what_predict_raises(tmp_path):
    onsets = np.arange(3, 36, 4.0)
    store, results, later = (tmp_path / name for name in ("store", "results", "later"))
    # The change comes back during and after each seizure, where scoring raises no alarm.
    add_patient(store, "p", planted([*onsets, *(onsets + 0.25)]), onsets)
    study = {"protocol": {"sop_min": 10, "thresholds": 0.4}}
    eegstore.evaluate(store, results, study=study, workers=0)
    set_labels(store, "p", seizures=())
    eegstore.predict(store, later, results=results, workers=0)
    deployed = table(results)["deployed_alarms"][0]
    assert len(table(results, "alarms")) < deployed == len(table(later, "alarms"))


def test_scoring_the_predictions_of_synthetic_patients_keeps_the_banner(tmp_path, judge):
    store, results, later = (tmp_path / name for name in ("store", "results", "later"))
    add_patient(store, "p")
    set_labels(store, "p", attributes={"synthetic": True})
    eegstore.evaluate(store, results, workers=0)
    eegstore.predict(store, later, results=results, workers=0)
    seizures = table(results, "seizures")[["patient", "onset", "end"]]
    assert judge(later / "predictions.csv", seizures)[0].synthetic
    unmarked = table(later, "predictions").drop(columns="synthetic")
    assert not judge(unmarked, seizures)[0].synthetic
    assert judge(unmarked, seizures.assign(synthetic=True))[0].synthetic


def test_score_takes_roles_for_columns_and_tells_what_it_left_out(tmp_path, changed):
    predictions, seizures = changed
    result = eegstore.score(
        pd.concat([predictions, predictions[:3]]).rename(columns={"score": "risk"}),
        tmp_path,
        seizures=seizures,
        sop_min=30,
        threshold=0.5,
        columns={"risk": "score"},
    )
    assert sum(result.balance.left_out("row").values()) == 3
    assert table(tmp_path)["sensitivity"].min() > 0.5
