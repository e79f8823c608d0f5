import numpy as np
import pandas as pd
import pytest

from benchmarks import strata_calibration
from eegstore.stats.factors import parse_focus, patient_factors, seizure_factors
from eegstore.stats.strata import Endpoint, stratify
from eegstore.stats.studies import compare_studies

SENSITIVITY = Endpoint("sensitivity", "Sensitivity", weight="weight")
PREDICTED = Endpoint("predicted", "Predicted", binary=True)


def patients(sensitivity, **columns):
    names = [f"p{number}" for number in range(len(sensitivity))]
    return pd.DataFrame({"patient": names, "sensitivity": sensitivity, **columns})


def sizes(comparison):
    return {group.name: (len(group.values), group.untested) for group in comparison.groups}


def groups_of(values, column="extra"):
    table = patients(np.zeros(len(values)), **{column: values})
    return patient_factors(table, [column] if column == "extra" else [])[0].groups


def by_vigilance(rows):
    """From (patient, hour, vigilance, predicted)."""
    seizures = pd.DataFrame(rows, columns=["patient", "hour", "vigilance", "predicted"])
    seizures["onset"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(seizures["hour"], "h")
    table = pd.DataFrame({"patient": seizures["patient"].unique()})
    return stratify(table, [], seizures, PREDICTED).by_seizure[0]


def test_unknown_and_small_groups_are_shown_but_do_not_move_the_test():
    known = patients([0, 0.1, 0.2, 0.3, 0.8, 0.9], gender=["F", "f", "Female", "M", "male", "m"])
    more = patients([1] * 11, gender=[None] * 6 + ["", "n/a", "Unknown", "other", "other"])[6:]
    (alone,) = stratify(known, [SENSITIVITY]).by_patient
    (found,) = stratify(pd.concat([known, more]), [SENSITIVITY]).by_patient
    assert sizes(found) == {
        "female": (3, ""),
        "male": (3, ""),
        "other": (2, "too few to test"),
        "unknown": (3, "not tested"),
    }
    assert found.primary == alone.primary
    assert (found.primary.n, found.primary.p_value, found.primary.effect_size) == (6, 0.1, -1)


def test_a_comparison_that_cannot_be_made_says_why():
    table = patients([0] * 6, gender=list("FFFMMM"), electrodes=["scalp"] * 5 + ["depth"], age=30)
    strata = stratify(table, [SENSITIVITY])
    rows = strata.table("study")
    assert rows["p_value"].isna().all()
    assert rows[rows["primary"]].set_index("factor")["note"].to_dict() == {
        "gender": "all have the same value",
        "electrodes": "fewer than two groups are large enough to test",
    }
    assert strata.skipped == {"Age": "all that were scored: 18–39"}


def test_timelines_of_one_person_are_one_point():
    table = patients(
        [1, 0, 0, 0],
        person=["a", "a", None, None],
        weight=[1, 3, 1, 1],
        gender=["F", None, "F", "M"],
        sop_min=[10, 20, 10, 20],
    )
    gender, period = stratify(table, [SENSITIVITY]).by_patient
    assert sorted(gender.groups[0].values) == [0, 0.25]
    assert sizes(period)["mixed"] == (1, "not tested")


def test_the_order_of_rows_changes_nothing():
    rng = np.random.default_rng(0)
    table = patients(rng.choice([0, 0, 0.5, 1], 20), site=rng.choice(list("abc"), 20))
    seizures = pd.DataFrame({"patient": np.repeat(table["patient"].to_numpy(), 5)})
    seizures["onset"] = pd.Timestamp("2020") + pd.to_timedelta(rng.uniform(0, 50, 100), "h")
    seizures["predicted"] = rng.random(100) < 0.4
    first, second = (
        stratify(p, [SENSITIVITY], s, PREDICTED, patient_columns=["site"]).table("study")
        for p, s in ((table, seizures), (table[::-1], seizures.sample(frac=1, random_state=0)))
    )
    assert first["p_value"].notna().all()
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("Left temporal", ("focal", "temporal", "left")),
        ("frontal_R", ("focal", "frontal", "right")),
        ("right fronto-temporal", ("focal", "several regions", "right")),
        ("bitemporal", ("focal", "temporal", "bilateral")),
        ("left temporal, secondarily generalised", ("focal", "temporal", "left")),
        ("left", ("focal", "unknown", "left")),
        ("left hemisphere", ("focal", "unknown", "left")),
        ("generalized", ("not focal", "no focus", "unknown")),
        ("non-focal", ("not focal", "no focus", "unknown")),
        ("extratemporal", ("focal", "extratemporal", "unknown")),
        ("left extra-temporal", ("focal", "extratemporal", "left")),
        ("left frontal lobe", ("focal", "frontal", "left")),
        ("Schläfenlappen", ("unknown", "Schläfenlappen", "unknown")),
    ],
)
def test_a_focus_is_read_as_clinicians_write_it(written, expected):
    assert parse_focus(written) == expected


def test_any_column_becomes_groups():
    spelled = groups_of(["Site 10", "site 2 ", "SITE 10", "Site 10", "site 10.", None])
    assert list(spelled.cat.categories) == ["site 2", "Site 10", "unknown"]
    assert list(groups_of([True, False])) == ["yes", "no"]
    assert list(groups_of([2.0, 10.0, -1.0]).cat.categories) == ["-1", "2", "10"]
    thirds = groups_of([*range(1, 10), np.nan]).value_counts(sort=False)
    assert thirds.to_dict() == {"1 to 3": 3, "4 to 6": 3, "7 to 9": 3, "unknown": 1}


def test_groups_of_age_and_hour_include_their_lower_edge():
    ages = groups_of([11.9, 12, 18, 60, np.nan], "age")
    assert list(ages) == ["under 12", "12–17", "18–39", "60 and over", "unknown"]
    onsets = pd.to_datetime([f"2020-01-01 {t}" for t in ("05:59", "06:00", "21:59", "22:00")])
    quarters, halves = seizure_factors(pd.DataFrame({"onset": [*onsets, pd.NaT]}))
    assert list(quarters.groups) == ["00–06", "06–12", "18–24", "18–24", "unknown"]
    assert [name.split()[0] for name in halves.groups] == [
        "night",
        "day",
        "day",
        "night",
        "unknown",
    ]


def test_sleep_without_a_stage_counts_as_asleep_but_as_no_stage():
    stages, broad = seizure_factors(pd.DataFrame({"vigilance": ["W", "S4", "asleep", None]}))
    assert list(broad.groups) == ["awake", "asleep", "asleep", "unknown"]
    assert [name in stages.untested for name in stages.groups] == [False, False, True, True]


def test_a_difference_between_patients_is_not_taken_for_one_between_states():
    easy = [("easy", 24 * n, "asleep" if n < 30 else "awake", n % 5 > 0) for n in range(35)]
    hard = [("hard", 24 * n, "awake" if n < 30 else "asleep", n % 5 == 0) for n in range(35)]
    found = by_vigilance(easy + hard)
    assert found.published.p_value < 0.001
    assert (found.primary.p_value, found.primary.effect_size) == pytest.approx((1, 0))


def test_a_cluster_of_seizures_is_one_piece_of_evidence():
    def two_runs(hours_apart):
        return [("a", hours_apart * n, "asleep" if n < 8 else "awake", n < 8) for n in range(16)]

    assert by_vigilance(two_runs(4)).primary.p_value < 0.001
    clustered = by_vigilance(two_runs(1)).primary
    assert (clustered.n, clustered.p_value) == (2, 1)
    assert clustered.note == "14 later in a cluster left out"


def test_studies_are_paired_by_name_and_only_where_they_share_patients():
    base = patients(np.linspace(0, 0.8, 9))
    better = base.assign(sensitivity=base["sensitivity"] + 0.01)[:0:-1]
    elsewhere = base.assign(patient=base["patient"] + "x")
    (found,) = compare_studies({"a": base, "b": better, "c": elsewhere}, [SENSITIVITY])
    assert (found.label, found.primary.test, found.primary.n) == ("a vs b", "Wilcoxon", 8)
    assert (found.primary.p_value, found.primary.effect_size) == (2 / 2**8, -1)
    assert found.published.p_value > 0.9


def test_with_clustered_seizures_only_the_primary_test_holds_its_level():
    run, _ = strata_calibration.NO_EFFECT["vigilance, clustered by patient and in time"]
    primary, published = strata_calibration.rejections(run, 100)
    assert primary <= 9
    assert published > 40
