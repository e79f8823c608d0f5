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
    for tables, options, message in [
        ((rows, seizures), {}, "--order name"),
        ((rows, seizures), named | {"start": "2020-01-01T10:00:00"}, "column 'part' can say"),
        ((rows, seizures), named | {"window_s": 20}, "too early"),
        ((rows.assign(window_s=np.nan), seizures), named, "window_s is empty"),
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
