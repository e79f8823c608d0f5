import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from eegstore.envelopes.differences import PREDICTORS, UnmeasurableError, baseline_differences
from eegstore.envelopes.look_alikes import PUBLISHED, analyse, split_by_person
from eegstore.envelopes.stepwise import Regression

STARTS = 15.0 * np.arange(40)
LEADING = PREDICTORS.index("asymmetric_lower")


def synthetic_events(n_people=12, each=20, effect=1.5, seed=0):
    rng = np.random.default_rng(seed)
    events = pd.DataFrame(rng.normal(size=(n_people * each, 12)), columns=PREDICTORS)
    seizure = np.arange(len(events)) % 2 == 0
    events["theta_lower"] += effect * seizure
    events["beta2_upper"] -= effect * seizure
    people = [f"p{row // each}" for row in range(len(events))]
    return events.assign(person=people, label=np.where(seizure, "seizure", "look_alike"))


def test_the_published_models_give_their_worked_probabilities():
    events = pd.DataFrame(0.0, index=range(2), columns=PREDICTORS).assign(theta_lower=[0, 10])
    all_bands, asymmetric = (model.probability(events) for model in PUBLISHED.values())
    np.testing.assert_allclose([*all_bands, asymmetric[0]], [0.423, 0.880, 0.366], atol=5e-4)


def test_a_step_from_ten_to_a_hundred_microvolts_is_a_difference_of_ten():
    margins = np.full((40, 3, 12), 10, np.float32)
    margins[:10] = 1000  # more than five minutes before
    margins[12:19] = 500  # fewer than half of the baseline's epochs
    margins[31, 1] = 100
    margins[30, 2, LEADING], margins[30, 2, 0] = 50, 1000
    margins[33, 0] = 1000  # a third of it is in the event
    found = baseline_differences(STARTS, margins, 15, 450, 500)
    assert (found.epoch, found.channel) == (31, 1)
    np.testing.assert_allclose(found.values, 10)


def test_an_epoch_that_holds_the_onset_is_not_baseline():
    margins = np.full((40, 1, 12), 5, np.float32)
    margins[2:4], margins[4:] = 7, 9
    np.testing.assert_allclose(baseline_differences(STARTS, margins, 15, 70, 100).values, 3)


@pytest.mark.parametrize(
    ("onset", "end", "reason"),
    [
        (450, 464, "shorter"),
        (59, 120, "baseline"),
        (595, 700, "no whole"),
        (300, 315, "no channel"),
    ],
)
def test_an_event_that_cannot_be_measured_says_why(onset, end, reason):
    margins = np.ones((40, 2, 12), np.float32)
    margins[20, 0, 3] = margins[:17, 1] = np.nan
    with pytest.raises(UnmeasurableError, match=reason):
        baseline_differences(STARTS, margins, 15, onset, end)


@pytest.mark.parametrize("seed", range(3))
def test_stepwise_regression_is_that_of_statsmodels_on_a_resample(seed):
    events = synthetic_events(effect=0.4, seed=seed)
    x, y = (
        events[list(PREDICTORS[:7])].to_numpy() * 3 + 2,
        (events["label"] == "seizure").to_numpy(),
    )
    counts = np.random.default_rng(seed).poisson(1, len(y))

    def logit(chosen, repeats):
        design = np.column_stack([np.ones(len(y)), x[:, chosen]])
        return sm.Logit(y.repeat(repeats), design.repeat(repeats, axis=0)).fit(disp=0)

    chosen = np.ones(7, bool)
    while True:
        moves = [chosen, *(chosen ^ np.eye(7, dtype=bool))]
        best = min(moves, key=lambda subset: logit(subset, counts).aic)
        if best is chosen:
            break
        chosen = best
    regression = Regression(x, y)
    np.testing.assert_array_equal(regression.stepwise(counts.astype(float)), chosen)
    intercept, slopes = regression.coefficients(chosen)
    np.testing.assert_allclose([intercept, *slopes[chosen]], logit(chosen, 1).params, atol=1e-4)
    assert not slopes[~chosen].any()


def test_the_planted_predictors_are_found_and_beat_the_asymmetric_band():
    analysis = analyse(synthetic_events(), seed=0, n_resamples=40)
    slopes = analysis.models["fitted_all_bands"].slopes
    assert slopes["theta_lower"] > 0 > slopes["beta2_upper"]
    auc = analysis.performance.set_index(["part", "model"])["auc"]["test"]
    assert auc["fitted_all_bands"] > 0.85 > 0.65 > auc["fitted_asymmetric"]
    assert analysis.comparisons.set_index("part")["p_value"]["test"] < 0.001


def test_nothing_of_the_test_people_reaches_a_model_or_its_cutoff():
    events = synthetic_events()
    first = analyse(events, seed=3, n_resamples=10)
    events.loc[first.events["part"] == "test", list(PREDICTORS)] *= -5
    assert analyse(events, seed=3, n_resamples=10).models == first.models


def test_a_trait_of_each_person_gives_no_skill_on_other_people():
    events = synthetic_events(n_people=60, each=6, effect=0)
    traits = np.random.default_rng(1).normal(size=(60, 12)).repeat(6, axis=0)
    events[list(PREDICTORS)] = traits + 0.01 * events[list(PREDICTORS)]
    events["label"] = np.where(np.arange(360) // 6 % 2, "seizure", "look_alike")
    analysis = analyse(events, seed=0, n_resamples=10)
    assert "60 of 60 people have only" in analysis.notes[0]
    scores = analysis.performance.set_index(["model", "part"])
    assert (
        scores["auc"]["fitted_all_bands", "test"] < 0.7 < scores["auc"]["fitted_all_bands", "train"]
    )


@pytest.mark.parametrize("seed", range(5))
def test_people_stay_whole_with_about_two_thirds_in_training(seed):
    events = synthetic_events(n_people=24).sample(300, random_state=seed)
    training = split_by_person(events, np.random.default_rng(seed))
    assert not set(events["person"][training]) & set(events["person"][~training])
    assert training.mean() == pytest.approx(2 / 3, abs=0.05)


def test_with_one_person_only_the_published_models_are_tested():
    analysis = analyse(synthetic_events(n_people=1, each=60), seed=0, n_resamples=10)
    assert set(analysis.performance["model"]) == set(PUBLISHED)
    assert "No model was fitted" in analysis.notes[0]


def test_classes_that_separate_give_a_finite_model_and_a_caution():
    events = synthetic_events(effect=20).assign(alpha_lower=1.0)
    analysis = analyse(events, seed=0, n_resamples=10)
    tested = analysis.performance.set_index(["model", "part"]).loc["fitted_all_bands", "test"]
    assert tested["auc"] == tested["sensitivity"] == tested["specificity"] == 1
    assert np.isnan(tested["auc_low"])
    assert "separate completely" in " ".join(analysis.notes)


def test_predictors_that_share_the_picks_do_not_leave_an_empty_model():
    events = synthetic_events(effect=0)
    events[list(PREDICTORS)] += 6 * (events[["label"]] == "seizure").to_numpy()
    analysis = analyse(events, seed=0, n_resamples=20)
    model = analysis.models["fitted_all_bands"]
    assert max(model.selection_rates.values()) < 0.5
    assert len(model.slopes) == 1
    assert "commonest" in analysis.notes[0]
