"""The report of a bare table with a row for each patient."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import eegstore
from eegstore.files.location import Location
from eegstore.prediction.report.page import analyse
from eegstore.prediction.report.results import read_results
from eegstore.stats.chance import random_predictor

HEADER = "patient,n_seizures,n_predicted,fpr_per_hour,sop_min"


def analysed(folder, text):
    (folder / "table.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    (study,) = read_results([Location.of(folder / "table.csv")])
    return analyse(study)


@pytest.fixture(scope="module")
def published(public_data, tmp_path_factory):
    out = tmp_path_factory.mktemp("published")
    eegstore.write_report(public_data / "barata2017-patients.csv", out)
    return out


def test_all_290_published_p_values_follow_within_their_rounding(published):
    table = pd.read_csv(published / "patients.csv")
    low, high = (
        random_predictor(table.n_predicted, table.n_seizures, rate.clip(0), table.sop_min)
        for rate in (table.fpr_per_hour - 0.005, table.fpr_per_hour + 0.005)
    )
    assert len(table) == 290
    assert table["p_random"].between(low - 1e-12, high + 1e-12).all()
    assert table["p_published"].between(low - 0.005, high + 0.005).all()


@pytest.mark.parametrize(
    ("study", "n_patients", "sensitivity", "fpr", "n_above"),
    [
        ("scalp-all", 84, 0.1749, 0.88, 4),
        ("scalp-six-channels", 84, 0.1680, 0.43, 2),
        ("scalp-bandpower", 84, 0.1501, 0.50, 4),
        ("intracranial-all", 19, 0.1602, 0.27, 3),
        ("intracranial-bandpower", 19, 0.2044, 1.38, 2),
    ],
)
def test_the_published_means_come_out(published, study, n_patients, sensitivity, fpr, n_above):
    cohort = json.loads((published / "summary.json").read_text())["studies"][study]["cohort"]
    assert (cohort["n_evaluated"], cohort["n_above_chance"]) == (n_patients, n_above)
    assert cohort["mean_sensitivity"] == pytest.approx(sensitivity, abs=5e-5)
    assert cohort["mean_fpr_per_hour"] == pytest.approx(fpr, abs=5e-3)


def test_the_published_comparison_by_sop_comes_out(published):
    strata = pd.read_csv(published / "strata.csv")
    rows = strata.query("factor == 'sop_min' and outcome == 'sensitivity'")
    p = rows.set_index(["study", "test"])["p_value"]
    assert round(p["scalp-all", "ANOVA"], 3) == 0.014
    assert round(p["scalp-all", "Kruskal-Wallis"], 3) == 0.074
    assert round(p["scalp-bandpower", "ANOVA"], 4) == 0.0213
    assert round(p["scalp-six-channels", "ANOVA"], 3) == 0.043
    page = (published / "report.html").read_text()
    assert all(f">{mean}%<" in page for mean in ("11.28", "5.97", "32.72", "15.75"))


def test_the_verdicts_on_the_published_studies_are_plain(published):
    page = (published / "report.html").read_text()
    verdicts = page[page.index('id="verdict"') : page.index('id="studies"')].split("<div")[1:]
    intracranial, scalp = verdicts[0], verdicts[2]
    assert "scalp-all: The result cannot be told from chance." in scalp
    assert "pooled p = 0.77" in scalp
    assert "binomial p = 0.61" in scalp
    for words in ("27 of 151", "predict 17.5", "pooled p = 0.008", "binomial p = 0.067"):
        assert words in intracranial
    assert "better than chance, but few single patients are" in intracranial


def test_only_studies_of_the_same_patients_are_compared(published):
    rows = pd.read_csv(published / "strata.csv").query("factor == 'study' and primary")
    tests = rows.query("outcome == 'sensitivity'")
    assert sorted(zip(tests["test"], tests["n"], strict=True)) == [
        ("Friedman", 84),
        ("Wilcoxon", 19),
        *[("Wilcoxon", 84)] * 3,
    ]


def test_a_table_from_a_spreadsheet_gives_the_same_as_a_clean_one(tmp_path):
    clean = analysed(tmp_path, f"{HEADER}\n007,5,2,0.15,30\nb,4,1,1.5,10\n")
    typed = (
        "Results;;;;\r\nSubject;Seizures;Sensitivity (%);FPR/h;SOP (min)\r\n"
        "007;5;40;0,15;30\r\n\r\nb ;4;25;1,5;10\r\nMean;4,5;32,5;0,825;20\r\n"
    )
    found = analysed(tmp_path, typed.encode("utf-16"))
    pd.testing.assert_frame_equal(found.patients(), clean.patients())
    assert found.patients()["p_random"][0] == pytest.approx(0.04507, abs=1e-5)
    assert "left out: Mean" in found.results.summary["notes"][0]


def test_a_rate_is_derived_from_false_alarms_less_their_refractory_time(tmp_path):
    text = "patient,n_seizures,n_predicted,n_false_alarms,interictal_hours,sop_min\na,3,1,4,22,30"
    assert analysed(tmp_path, text).cohort.mean_fpr_per_hour == pytest.approx(0.2)


def test_sensitivity_alone_is_summarised_and_not_tested(tmp_path):
    found = analysed(tmp_path, "patient,sensitivity\na,50%\nb,0.2\nc,\n")
    assert found.cohort.mean_sensitivity == pytest.approx(0.35)
    assert list(found.patients()["status"]) == ["evaluated", "evaluated", "excluded"]
    assert np.isnan(found.cohort.p_pooled)
    assert found.verdict.headline == "The result could not be tested against chance."


def test_a_table_without_alarm_times_stops_at_context_even_if_it_beats_the_clock(tmp_path):
    rows = "".join(f"p{n},5,4,0.{10 + n},30\n" for n in range(8))
    study = analysed(tmp_path, f"{HEADER}\n{rows}").results
    clock = {"clock_sensitivity": 0.0, "clock_fpr_per_hour": 0.1, "clock_sop_min": 30}
    found = analyse(replace(study, patients=study.patients.assign(**clock)))
    assert found.verdict.claim == "context"
    assert [rung.status for rung in found.verdict.ladder] == ["passed", *["not_checked"] * 3]


@pytest.mark.parametrize(
    ("rows", "headline"),
    [
        (["a,5,0,0.1,30,50,"], "cannot be told from chance"),
        (
            ["a,5,4,0.1,30,50,", "b,5,4,0.1,30,50,"],
            "better than chance, but was not compared with the time of day.",
        ),
        (["a,1,1,0,30,2,"], "the evidence is weak"),
        (["a,5,3,0.1,30,50,0.5"], "the evidence is weak"),
        # A patient who lacks what a cross-check needs does not switch it off.
        (["a,1,1,0,30,,"], "the evidence is weak"),
        (["a,1,1,0,30,,", "b,2,2,0,30,,", "c,3,0,0.1,30,,"], "the evidence is weak"),
        (["a,5,3,0.1,30,50,0.5", "b,5,3,0.1,30,50,0.5", "c,1,0,0,30,50,"], "the evidence is weak"),
        (["a,3,3,0.1,30,50,", "b,3,3,0.1,30,50,", "c,40,0,1,30,50,"], "as a whole does not"),
        (["a,0,0,0.1,30,50,"], "No patient could be evaluated"),
    ],
)
def test_the_verdict_claims_no_more_than_the_tests(tmp_path, rows, headline):
    text = "\n".join([f"{HEADER},interictal_hours,surrogate_sensitivity", *rows])
    assert headline in analysed(tmp_path, text).verdict.headline


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("patient,age\na,3", "needs the columns n_seizures and n_predicted, or sensitivity"),
        (HEADER, "no patients"),
        (f"{HEADER}\na,2,3,0.1,30", "line 2: n_predicted '3' is more than"),
        (f"{HEADER}\na,2,1,-0.1,30", "is negative"),
        (f"{HEADER}\na,2.5,1,0.1,30", "not a whole number"),
        (f"{HEADER}\na,2,1,0.1,0", "must be above 0"),
        (f"{HEADER}\na,2,1,0.1,30\na,2,1,0.1,30", "line 3: patient 'a' has an earlier row"),
        (f"{HEADER},sensitivity\na,2,1,0.1,30,0.9", "does not follow"),
        ("patient,sensitivity\na,0.2\nb,1.5\nc,0.3", "line 3: sensitivity '1.5' is not between"),
    ],
)
def test_a_bad_table_gets_one_message_and_writes_nothing(cli, tmp_path, text, message):
    (tmp_path / "table.csv").write_text(text)
    code, _, error = cli("report", tmp_path / "table.csv", "--out", tmp_path / "out")
    assert code == 2
    assert message in error
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["patients.csv", "table.csv"])
def test_a_users_own_patient_table_is_never_replaced(cli, tmp_path, name):
    text = f"{HEADER}\na,2,1,0.1,30"
    for file in {name, "patients.csv"}:
        (tmp_path / file).write_text(text)
    code, _, error = cli("report", tmp_path / name, "--out", tmp_path)
    assert (code, (tmp_path / "patients.csv").read_text()) == (2, text)
    assert "overwrit" in error


def test_studies_of_one_name_are_told_apart_by_where_they_are(tmp_path):
    files = [tmp_path / folder / "table.csv" for folder in ("first", "second")]
    for file in files:
        Location.of(file).write(f"{HEADER}\na,2,1,0.1,30".encode())
    studies = read_results([Location.of(file) for file in (*files, files[0])])
    assert [study.name for study in studies] == ["table (first)", "table (second)"]
