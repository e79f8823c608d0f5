"""score --forecast"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eegstore
from eegstore.cohort.intervals import HOUR, Intervals
from eegstore.prediction.references import reference_forecasts, seizure_within
from tests.prediction.cases import table
from tests.prediction.forecasts import START, forecasts_of, lone_seizures, seizures_at

SEIZURES = lone_seizures()
PLANTED = forecasts_of(SEIZURES, "planted", 24)


@pytest.fixture
def judge(tmp_path, monkeypatch):
    """Without the page, whose figures take most of the time."""
    monkeypatch.setattr("eegstore.prediction.jobs.forecast_results.write_forecast_page", print)

    def score(forecasts, seizures=SEIZURES, forecast="24h", **options):
        out = tmp_path / "out"
        eegstore.score(forecasts, out, seizures=seizures, forecast=forecast, **options)
        return json.loads((out / "summary.json").read_text())["cohort"], out

    return score


def references_of(onsets_h, days):
    times, onsets = np.arange(24 * days) * HOUR, np.rint(np.sort(onsets_h) * HOUR).astype(np.int64)
    found = reference_forecasts(times, onsets, HOUR, Intervals.union(times, times + HOUR))
    return found, seizure_within(onsets, times, HOUR)


@pytest.mark.parametrize("factor", [0.1, 1, 2])
def test_a_constant_shows_no_skill(judge, factor):
    constant = forecasts_of(SEIZURES, "constant", 24)
    cohort, out = judge(constant.assign(score=factor * constant["score"]))
    assert cohort["claim"] == "chance"
    assert table(out)["brier_skill"][0] <= 0


@pytest.mark.parametrize(
    ("horizon_h", "sefef"),
    [
        (1, [0.013769215730234718, 1.3701834116274663e-05, 0.001298346630668734, 0.2113135665]),
        (24, [0.15460751898290545, 0.016612965835760985, 0.10923304139305534, 0.3691726711]),
    ],
)
def test_a_planted_forecast_shows_skill_and_agrees_with_sefef(judge, horizon_h, sefef):
    """The expected values are those of SeFEF 3.0.0, from `python -m benchmarks.forecasts`."""
    cohort, out = judge(forecasts_of(SEIZURES, "planted", horizon_h), forecast=f"{horizon_h}h")
    assert all(skill["brier_skill_low"] > 0 for skill in cohort["skill"])
    assert cohort["claim"] == "context"
    ours = table(out).loc[0, ["brier", "reliability", "resolution"]]
    assert [*ours, table(out, "skill")["brier_skill"][0]] == pytest.approx(sefef)


def test_real_seizure_times_give_skill_to_the_planted_forecast_alone(judge, public_data):
    seizures = pd.read_csv(public_data / "my-seizure-gauge/seizures.csv", parse_dates=["onset"])
    for kind, status in (("noise", "failed"), ("planted", "passed")):
        cohort, _ = judge(forecasts_of(seizures, kind, 24), seizures)
        assert cohort["n_seizures"] == 485
        assert [rung["status"] for rung in cohort["ladder"][:3]] == [status] * 3


def test_a_forecast_that_only_knows_the_hour_beats_the_constant_and_not_the_clock(judge):
    rng = np.random.default_rng(0)
    days = np.flatnonzero(rng.random(300) < 0.5)
    seizures = seizures_at(24 * days + rng.uniform(2, 6, len(days)))
    forecasts = forecasts_of(seizures, "constant")
    forecasts["score"] = np.where(forecasts["time"].dt.hour < 8, 0.06, 0.001)
    cohort, _ = judge(forecasts, seizures, "1h")
    assert [rung["status"] for rung in cohort["ladder"][:2]] == ["passed", "failed"]


@pytest.mark.parametrize("pattern", ["time_of_day", "last_seizure", "cycles"])
def test_each_reference_finds_its_own_pattern(pattern):
    rng, hours = np.random.default_rng(0), np.arange(24 * 300)
    period = {"time_of_day": 24, "cycles": 24 * 6.3, "last_seizure": np.inf}[pattern]
    hazard = np.exp(2 * np.cos(2 * np.pi * hours / period))
    onsets = hours[rng.random(len(hours)) < 0.02 * hazard / hazard.mean()] + 0.5
    if pattern == "last_seizure":
        onsets = np.append(onsets, onsets[::2] + rng.uniform(1, 3, len(onsets[::2])))
    found, seized = references_of(onsets, 300)
    errors = {name: np.mean((forecast - seized) ** 2) for name, forecast in found.items()}
    del errors["combined"]
    assert min(errors, key=errors.get) == pattern
    assert errors[pattern] < seized.var()


def test_no_reference_changes_with_a_later_seizure():
    onsets = np.random.default_rng(0).uniform(0, 24 * 60, 80)
    every, past = (references_of(own, 60)[0] for own in (onsets, onsets[onsets < 1000]))
    for name in every:
        assert every[name][:1001].tolist() == past[name][:1001].tolist()
        assert every[name][-1] != past[name][-1]


def test_a_window_dates_the_forecast_at_its_end(judge):
    early = PLANTED.assign(time=PLANTED["time"] - pd.Timedelta(days=1))
    assert judge(early, window_s=86_400)[0] == judge(PLANTED)[0]
    assert judge(PLANTED, window_s=86_400)[0]["claim"] == "chance"


def test_the_summary_tells_of_the_rows_own_window_and_of_training_rows(judge):
    parts = np.where(np.arange(len(PLANTED)) < 60, "train", "test")
    _, out = judge(PLANTED.assign(window_s=30, part=parts))
    summary = json.loads((out / "summary.json").read_text())
    assert summary["settings"]["window_s"] == 30
    assert "the model learnt from them" in " ".join(summary["notes"])


def test_risk_levels_count_time_and_seizures(judge):
    seizures = seizures_at([24 * 10 + 1, 24 * 10 + 2, 24 * 20 + 1, 24 * 30 + 1])
    times = pd.date_range(START, periods=40, freq="D")
    scores = np.isin(np.arange(40), [10, 20, 25]) * 0.99
    _, out = judge(pd.DataFrame({"patient": "p", "time": times, "score": scores}), seizures)
    shares = table(out).loc[0, ["time_low", "time_high", "seizures_low", "seizures_high"]]
    assert shares.tolist() == pytest.approx([37 / 40, 3 / 40, 1 / 4, 3 / 4])


def test_a_persons_repeated_timeline_narrows_no_interval(judge):
    both = (pd.concat([own, own.assign(patient="q")]) for own in (PLANTED, SEIZURES))
    people = pd.DataFrame({"patient": ["p", "q"], "person": "one"})
    assert judge(*both, patient_table=people)[0]["skill"] == judge(PLANTED)[0]["skill"]


def test_a_few_days_are_not_tested_and_a_patient_without_seizures_is_listed(judge):
    forecasts = forecasts_of(SEIZURES, "planted")
    cohort, out = judge(
        pd.concat([forecasts, forecasts.assign(patient="q")]),
        forecast="1h",
        start=forecasts["time"].iloc[-72],
    )
    assert (cohort["claim"], cohort["ladder"][0]["status"]) == ("chance", "not_checked")
    assert table(out)["status"].tolist() == ["evaluated", "excluded"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forecast": "soon"}, "such as 1h or 24h"),
        ({"forecast": 1}, "such as 1h or 24h"),
        ({"sop_min": 30}, "leave out --sop"),
        ({"sop_min": [20, 30]}, "leave out --sop"),
        ({"forecast": None}, "Give --sop and --threshold"),
        ({"forecasts": PLANTED.assign(score=100 * PLANTED["score"])}, "from 0 to 1"),
    ],
)
def test_slips_are_refused(judge, options, message):
    with pytest.raises(eegstore.InputError, match=message):
        judge(**{"forecasts": PLANTED} | options)


def test_the_command_writes_a_page_that_keeps_the_banner_and_names_as_text(tmp_path, cli):
    files = tmp_path / "model.csv", tmp_path / "seizures.csv"
    PLANTED.assign(patient="<i>p", synthetic=True).to_csv(files[0], index=False)
    SEIZURES.assign(patient="<i>p").to_csv(files[1], index=False)
    out = tmp_path / "out"
    code, told, _ = cli("score", files[0], "--seizures", files[1], "--forecast=24h", "--out", out)
    page = (out / "report.html").read_text()
    assert (code, "beat every reference" in told) == (0, True)
    assert "Synthetic data." in page
    assert "&lt;i&gt;p" in page
    docs = (Path(__file__).parents[2] / "docs/results.md").read_text()
    columns = [name for file in out.glob("*.csv") for name in pd.read_csv(file).columns]
    assert [name for name in columns if f"`{name}`" not in docs] == []
    code, _, error = cli("report", out, "--out", out)
    assert (code, "run score --forecast again" in " ".join(error.split())) == (2, True)
    assert (out / "report.html").read_text() == page


def test_a_cohort_that_cannot_be_judged_still_gets_its_page(tmp_path):
    result = eegstore.score(
        PLANTED.assign(time=PLANTED["time"] + pd.Timedelta(days=400)),
        tmp_path,
        seizures=SEIZURES,
        forecast="24h",
    )
    assert "No patient could be evaluated" in result.summary
    assert "skill is undefined" in Path(result.output).read_text()
