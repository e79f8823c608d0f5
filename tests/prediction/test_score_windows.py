"""Rows of `Windows.table`, with a score, go straight into `score`."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import eegstore
from eegstore.cohort.patient import Event
from tests.exports.cohorts import add_numbered
from tests.prediction.cases import table
from tests.stores import START, set_labels

pytestmark = pytest.mark.usefixtures("no_report")
RUNS = (1, 2, 3, 10)
PROTOCOL = {"training_seizures": 2, "tuning_seizures": 0, "order": "name"}


def oracle(store, *, dated):
    """Overlapping windows, scored by their own label; and one false warning."""
    for number in RUNS:
        start = START + timedelta(hours=3 * number) if dated else None
        add_numbered(store, "p1", 7200, name=f"run-{number}", start=start)
    seizures = tuple(Event(None, f"run-{number}", 5400.0, 30.0) for number in RUNS)
    set_labels(store, "p1", seizures=seizures, attributes={"person": "q", "synthetic": True})
    rows = eegstore.windows(store, window_s=60, step_s=20, protocol=PROTOCOL).table
    false = (rows["recording"] == "run-10") & (rows["offset_s"] < 1200)
    return rows.assign(score=((rows["preictal"] == 1) | false) * 1.0), eegstore.open(store).seizures


@pytest.fixture(scope="module")
def dated(tmp_path_factory):
    return oracle(tmp_path_factory.mktemp("dated"), dated=True)


@pytest.fixture(scope="module")
def undated(tmp_path_factory):
    return oracle(tmp_path_factory.mktemp("undated"), dated=False)


def score(out, rows, seizures, **options):
    eegstore.score(rows, out, seizures=seizures, sop_min=30, threshold=0.5, **options)
    return table(out).iloc[0]


@pytest.mark.parametrize(
    ("kind", "only_held_out"), [("dated", False), ("undated", False), ("seizures in seconds", True)]
)
def test_the_window_length_and_the_part_come_along(
    dated, undated, tmp_path, caplog, kind, only_held_out
):
    rows, seizures = undated if kind == "undated" else dated
    if kind == "seizures in seconds":
        seizures = seizures[["patient", "recording"]].assign(onset=5400, end=5430)
    rows = rows[rows["part"] == "held_out"] if only_held_out else rows
    found = score(tmp_path, rows.sample(frac=1, random_state=0), seizures, order="name")
    assert found[["n_seizures", "n_predicted", "n_false_alarms"]].tolist() == [2, 2, 1]
    # The SOP begins at 3590 s. The 45th window from 3600 s on, half an SOP's worth, ends at 4540 s.
    assert found["lead_time_s"] == 5400 - 4540
    assert found["synthetic"]
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    alarms = table(tmp_path, "alarms")
    assert alarms[["recording", "offset_s"]].to_numpy().tolist() == [
        ["run-3", 4540],
        ["run-10", 940],
        ["run-10", 4540],
    ]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["leaks"][0]["status"] == "passed"
    assert ("assumed" in str(found["flags"])) == (kind == "undated")
    assert found["person"] == "q"


def test_a_random_split_is_refused(dated, tmp_path):
    rows, seizures = dated
    parts = np.random.default_rng(0).choice(["training", "held_out"], len(rows))
    halves = np.where(np.arange(len(rows)) < 500, "training", "held_out")  # these two overlap
    for part in (parts, halves):
        with pytest.raises(eegstore.InputError, match="overlaps or follows held-out"):
            score(tmp_path, rows.assign(part=part), seizures)


def test_slips_get_a_remedy(dated, undated, tmp_path):
    rows, seizures = undated
    as_files = seizures.assign(recording=seizures["recording"] + ".edf")
    named = {"order": "name"}
    uneven = rows.drop(columns="part").assign(window_s=np.resize([60, 600], len(rows)))
    for tables, options, message in [
        ((rows, seizures), {}, "--order name"),
        ((rows, seizures), named | {"start": "2020-01-01T10:00:00"}, "column 'part' can say"),
        ((rows, seizures), named | {"window_s": 20}, "too early"),
        ((rows.assign(window_s=np.nan), seizures), named, "window_s is empty"),
        ((uneven, seizures), named, "ends after"),
        ((rows, as_files), named, "Spell the name alike"),
        ((rows, dated[1]), named, "by the clock, and their predictions have no time"),
        ((rows[rows["part"] == "training"], seizures), named, "only training rows"),
        ((dated[0].assign(offset_s=0.0), seizures), {}, "disagree on when"),
    ]:
        with pytest.raises(eegstore.InputError, match=message):
            score(tmp_path, *tables, **options)


def test_forecasts_too_are_judged_on_the_held_out_part_alone(tmp_path):
    hours = pd.date_range("2024-01-01", periods=40 * 24, freq="h")
    seizures = pd.DataFrame({"patient": "p", "onset": hours[50::50] + pd.Timedelta("5min")})
    rows = pd.DataFrame({"patient": "p", "time": hours, "score": 0.02})
    parts = np.where(hours < hours[480], "training", "held_out")
    eegstore.score(rows.assign(part=parts), tmp_path / "a", seizures=seizures, forecast="1h")
    eegstore.score(rows, tmp_path / "b", seizures=seizures, forecast="1h", start=hours[480])
    pd.testing.assert_frame_equal(table(tmp_path / "a"), table(tmp_path / "b"))


def leaks(out):
    return {c["name"]: c["status"] for c in json.loads((out / "summary.json").read_text())["leaks"]}


def test_time_that_nobody_searched_is_a_gap(dated, tmp_path, caplog):
    rows, seizures = dated
    rows = rows.drop(columns="part")
    unseen = (rows["recording"] == "run-10") & (rows["offset_s"] < 1800)
    as_gap = score(tmp_path, rows[~unseen], seizures)
    assert as_gap["n_false_alarms"] == 0
    found = score(tmp_path, rows.assign(state=rows["state"].mask(unseen, "unknown")), seizures)
    pd.testing.assert_series_equal(found, as_gap)
    assert "nobody has searched" in caplog.text
    # The store knew no seizures, so they come from elsewhere; or the column means something else.
    for state in ("unknown", np.where(unseen, "unknown", "awake")):
        assert score(tmp_path, rows.assign(state=state), seizures)["n_false_alarms"] == 1


def test_training_rows_that_are_scored_are_a_leak(dated, tmp_path):
    rows, seizures = dated
    later = rows["time"] >= rows["time"][rows["part"] == "held_out"].min()
    rows = rows.assign(part=np.where(later, "test", "Train"))
    score(tmp_path, rows, seizures)
    assert leaks(tmp_path)["Parts"] == "failed"
    score(tmp_path, rows, seizures, start=rows["time"][later].min())
    assert "Parts" not in leaks(tmp_path)


@pytest.mark.parametrize(("days", "status"), [(-9, None), (9, "not_checked")])
def test_training_on_a_later_timeline_of_the_person_stops_the_claim(dated, tmp_path, days, status):
    rows, seizures = dated
    other = rows.assign(patient="p2", part="training", time=rows["time"] + timedelta(days))
    score(tmp_path, pd.concat([rows, other]), seizures)
    assert leaks(tmp_path).get("Parts") == status


def test_a_person_is_named_once_or_alike(dated, tmp_path):
    rows, seizures = dated
    named = np.where(np.arange(len(rows)) == 900, "q", "")
    assert score(tmp_path, rows.assign(person=named), seizures)["person"] == "q"
    with pytest.raises(eegstore.InputError, match="more than one person"):
        score(tmp_path, rows.assign(person=np.where(named == "q", "q", "r")), seizures)


@pytest.mark.parametrize("automatic", [False, True])
def test_automatic_stages_stay_marked(dated, tmp_path, automatic):
    rows, seizures = dated
    score(tmp_path, rows.assign(vigilance="N2", vigilance_automatic=automatic), seizures)
    told = json.loads((tmp_path / "summary.json").read_text()).get("automatic_vigilance", "")
    assert ("YASA" in told) == automatic


def test_the_epoch_that_holds_an_onset_does_not_give_it_its_stage(tmp_path):
    """A scorer calls that epoch awake, from the seizure's own EEG."""
    seconds = np.arange(0, 20 * 3600, 5)
    asleep = seconds // 7200 % 2 == 1
    onsets = np.arange(3, 20, 4) * 3600 + 25
    rows = pd.DataFrame({"patient": "p", "time": START + pd.to_timedelta(seconds, "s")})
    seizures = pd.DataFrame({"patient": "p", "onset": START + pd.to_timedelta(onsets, "s")})
    chances = []
    for awake in (~asleep, ~asleep | np.isin(seconds // 30, onsets // 30)):
        stages = np.where(awake, "awake", "N2")
        score(tmp_path, rows.assign(score=asleep * 1.0, vigilance=stages), seizures)
        chances.append(table(tmp_path, "seizures")["chance_context"])
    np.testing.assert_allclose(*chances, atol=0.005)
