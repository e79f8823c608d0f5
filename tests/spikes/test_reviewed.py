from fractions import Fraction

import pandas as pd

import eegstore
from eegstore.cohort.recording import Segment
from tests.spikes.cohorts import marked_store
from tests.spikes.test_command import quick  # noqa: F401


def test_unmarked_candidates_are_drawn_from_reviewed_time_only(tmp_path, quick):  # noqa: F811
    recordings, reviewed = [(name, "r") for name in "abc"], (Segment(Fraction(20), Fraction(40)),)
    marks = marked_store(tmp_path / "store", recordings, reviewed=reviewed)
    marks.query("label == 1").drop(columns="label").to_csv(tmp_path / "marks.csv", index=False)
    eegstore.find_spikes(
        tmp_path / "store", tmp_path / "out", marks=tmp_path / "marks.csv", workers=0
    )
    events = pd.read_csv(tmp_path / "out/training/events.csv")
    assert events["marked"].sum() == 60
    assert events.query("not marked")["peak_s"].between(20, 60).all()
    assert pd.read_csv(tmp_path / "out/spikes.csv")["peak_s"].max() > 70
