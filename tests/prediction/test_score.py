import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import eegstore
from eegstore import InputError
from tests.prediction.cases import table
from tests.stores import START

SECONDS = np.arange(0, 36_000, 5)
POSITIVE = [(7200, 7500), (14_400, 14_695), (28_320, 28_800)]


@pytest.fixture
def worked(tmp_path):
    """The worked case as files. The function may change the table of predictions first."""
    (tmp_path / "seizures.csv").write_text(
        "patient,onset,end\n007,2020-01-01T08:00:00,2020-01-01T08:01:00\n"
    )
    rows = pd.DataFrame({"patient": "007", "time": START + pd.to_timedelta(SECONDS, "s")})
    rows["score"] = sum((start <= SECONDS) & (stop > SECONDS) for start, stop in POSITIVE)
    rows.to_csv(tmp_path / "model.csv", index=False)

    def score(change=None, **options):
        (change(rows) if change else rows).to_csv(tmp_path / "model.csv", index=False)
        options = {"seizures": tmp_path / "seizures.csv", "sop_min": 10, "threshold": 0.5} | options
        eegstore.score(tmp_path / "model.csv", tmp_path / "out", **options)
        return table(tmp_path / "out").iloc[0], table(tmp_path / "out", "alarms")

    return score


def test_the_command_scores_the_worked_case_and_says_which_window_it_assumed(worked, cli, tmp_path):
    files = [tmp_path / "model.csv", "--seizures", tmp_path / "seizures.csv"]
    code, out, err = cli(
        "score", *files, "--sop", 10, "--threshold", 0.5, "--out", tmp_path / "out"
    )
    assert code == 0
    assert "SPH 10 s. Evaluated 1 of 1" in out
    assert "taken to last 5 s" in err
    row, alarms = table(tmp_path / "out").iloc[0], table(tmp_path / "out", "alarms")
    assert row["patient"] == "007"
    assert row[["fpr_per_hour", "p_random"]].tolist() == pytest.approx(
        [0.10551, 0.017431], rel=1e-4
    )
    assert alarms["time"].dt.strftime("%T").tolist() == ["02:05:00", "07:57:00"]
    assert "007" in (tmp_path / "out/report.html").read_text()


@pytest.mark.usefixtures("no_report")
class TestOptions:
    def test_overlapping_windows_date_their_decisions_later(self, worked):
        _, alarms = worked(window_s=65)
        assert alarms["time"].dt.strftime("%T").tolist() == ["02:06:00", "07:58:00"]

    def test_the_order_of_rows_and_the_scale_of_scores_change_nothing(self, worked):
        row, _ = worked(lambda r: r.assign(score=8 * r["score"] - 3).sample(frac=1), cutoff=0)
        assert row["fpr_per_hour"] == pytest.approx(0.10551, rel=1e-4)
        assert pd.isna(row["brier"])

    def test_time_before_the_start_is_not_scored(self, worked):
        row, alarms = worked(start={"007": START + timedelta(hours=3)})
        assert alarms["outcome"].tolist() == ["true_alarm"]
        assert row["interictal_hours"] == pytest.approx(34_730 / 3600 - 3)
        assert "p_random is 0" in row["flags"]

    def test_time_before_the_start_trains_the_clock_baseline(self, worked, tmp_path):
        assert pd.isna(worked()[0]["clock_window_auc"])
        with (tmp_path / "seizures.csv").open("a") as file:
            file.write("007,2020-01-02T08:00:00,2020-01-02T08:01:00\n")
        row, _ = worked(
            lambda rows: pd.concat([rows, rows.assign(time=rows["time"] + timedelta(days=1))]),
            start="2020-01-02",
        )
        assert row["n_seizures"] == 1
        assert row["clock_window_auc"] > 0.85
        assert table(tmp_path / "out", "seizures")["part"].tolist() == ["training", "held_out"]

    def test_a_seizure_just_after_the_start_does_not_count(self, worked):
        row, _ = worked(start="2020-01-01 07:58")
        assert row["status"] == "excluded"

    def test_a_rate_that_rests_on_almost_no_time_is_flagged(self, worked):
        assert pd.isna(worked()[0]["flags"])
        row, _ = worked(lambda rows: rows.assign(score=1))
        assert row["fpr_per_hour"] > 60 > 6 > row["fpr_uncorrected_per_hour"]
        assert "inflates the corrected rate" in row["flags"]

    def test_a_cutoff_that_no_score_reaches_is_pointed_out(self, worked, tmp_path):
        assert worked(cutoff=50)[1].empty
        assert "cutoff of 50: the highest is 1." in (tmp_path / "out/summary.json").read_text()

    def test_empty_scores_are_lost_time(self, worked):
        row, _ = worked(lambda rows: rows.assign(score=rows["score"].where(SECONDS < 32_400)))
        assert row["masked_hours"] == 1

    def test_patients_that_only_one_table_names_are_listed(self, worked, tmp_path):
        with (tmp_path / "seizures.csv").open("a") as file:
            file.write("b,2020-01-01T08:00:00,2020-01-01T08:01:00\n")
        (tmp_path / "patients.csv").write_text("patient,sex\n007,F\n")
        worked(lambda r: pd.concat([r, r.assign(patient="c")]), patients=tmp_path / "patients.csv")
        patients = table(tmp_path / "out")
        assert patients["gender"][0] == "female"
        assert patients["reason"][1:].tolist() == [
            "The table has no predictions for it.",
            "It has no seizures.",
        ]
        assert json.loads((tmp_path / "out/summary.json").read_text())["study"] == "model"


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows.assign(score=100 * rows["score"]), {}, "not probabilities"),
        (lambda rows: rows.assign(score=np.nan), {}, "no scores"),
        (lambda rows: rows.assign(patient="7"), {}, "no patient in common"),
        (lambda rows: rows.sample(frac=0.2, random_state=0), {}, "no regular step"),
        (lambda rows: rows[::200], {}, "longer than the SOP"),
        (lambda rows: rows[:1], {}, "one row"),
        (None, {"threshold": 50}, "less than or equal to 1"),
        (None, {"window_s": 0}, "window"),
        (None, {"start": "03/04/2020"}, "Write it like"),
        (None, {"start": {}}, "no time for the patient"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(
    worked, tmp_path, change, options, message
):
    with pytest.raises(InputError, match=message):
        worked(change, **options)
    assert not (tmp_path / "out").exists()


def test_a_patient_table_of_other_patients_is_refused(worked, tmp_path):
    (tmp_path / "patients.csv").write_text("patient,sex\n7,F\n")
    with pytest.raises(InputError, match=r"patients\.csv and the predictions have no patient"):
        worked(patients=tmp_path / "patients.csv")
