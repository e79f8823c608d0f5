"""Automatic stages in `run`, `evaluate` and `compare`, on one synthetic patient."""

import json
import shutil

import pandas as pd
import pytest

import eegstore
from eegstore.cohort.patient import Event
from tests.stores import set_labels

pytestmark = pytest.mark.slow
STUDY = {
    "features": {"features": ["band_power"], "window_s": 10},
    "protocol": {"sop_min": 10, "training_seizures": 2, "tuning_seizures": 1},
}


def text(folder):
    return " ".join((folder / "report.html").read_text().replace("&#39;", "'").split())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the results of a study before staging, and after."""
    folder = tmp_path_factory.mktemp("studies")
    source = folder / "source"
    eegstore.simulate(source, n_patients=1, hours=10, n_seizures=6, n_channels=1, workers=0)
    (source / "hypnogram.csv").unlink()
    seizures = pd.read_csv(source / "seizures.csv").drop(columns="vigilance")
    seizures.to_csv(source / "seizures.csv", index=False)
    eegstore.run(source, folder / "before", study=STUDY, store=folder / "store", workers=0)
    shutil.copytree(folder / "before", folder / "after")
    study = STUDY | {"stage": "F3"}
    eegstore.run(source, folder / "after", study=study, store=folder / "store", workers=0)
    return folder


def tables(folder, name):
    return [pd.read_csv(folder / when / f"{name}.csv") for when in ("before", "after")]


def test_stages_reach_the_matched_test_and_no_alarm(folder):
    before, after = tables(folder, "patients")
    assert (before["staged_share"][0], after["staged_share"][0] > 0.95) == (0, True)
    assert after["window_auc"][0] == before["window_auc"][0]
    before, after = tables(folder, "alarms")
    assert len(before)
    pd.testing.assert_frame_equal(before, after)


def test_reports_name_the_command_and_then_mark_the_stages(folder):
    assert "'eegstore stage STORE'" in text(folder / "before")
    assert "YASA" not in text(folder / "before")
    assert "seizures are automatic, with a mean confidence" in text(folder / "after")
    assert "Sleep stages are automatic for" in text(folder / "after")
    seizures = tables(folder, "seizures")[1]
    assert seizures["vigilance_automatic"].all()
    assert "unknown" not in set(seizures["vigilance"])
    extras = json.loads((folder / "after/summary.json").read_text())["extra_columns"]["seizures"]
    assert not [name for name in extras if "vigilance" in name]


def test_a_comparison_marks_them(folder):
    eegstore.compare(folder / "store", folder / "compared", by="vigilance", workers=0)
    assert "Vigilance is automatic for" in text(folder / "compared")


def test_reports_give_the_agreement_where_a_person_has_scored_too(folder, tmp_path):
    store = shutil.copytree(folder / "store", tmp_path / "store")
    spells = eegstore.open(store).hypnogram
    spell = spells.loc[spells["duration_s"].idxmax()]
    attributes = {"vigilance": spell["vigilance"]}
    scored = Event(None, spell["recording"], spell["onset_s"], spell["duration_s"], attributes)
    set_labels(store, spell["patient"], stages=(scored,))
    eegstore.evaluate(store, tmp_path / "evaluated", study=STUDY, workers=0)
    eegstore.compare(store, tmp_path / "compared", by="vigilance", workers=0)
    said = f"scoring, in 1 patient(s) and {spell['duration_s'] / 3600:.2f} h: five stages 100%"
    assert said in text(tmp_path / "evaluated")
    assert said in text(tmp_path / "compared")
    assert "a person's scoring, in" not in text(folder / "after")
