import json

import pandas as pd
import pytest

import eegstore
from eegstore.detection import api as command
from eegstore.detection import detector
from eegstore.files.location import Location
from eegstore.files.output import read_csv


class Output:
    """A results folder, whose tables are its attributes."""

    def __init__(self, folder, result):
        self.folder, self.failures = folder, result.failures
        self.summary = json.loads((folder / "summary.json").read_text())
        self.notes = " ".join(self.summary["notes"])

    def __getattr__(self, table) -> pd.DataFrame:
        return read_csv(Location.of(self.folder / f"{table}.csv"))


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def detect(store, tmp_path_factory, monkeypatch):
    """Run on `store`, with little training and, unless it is asked for, no report."""
    monkeypatch.setattr(detector, "MOST_CYCLES", 80)

    def run(*, on=store, out=None, report=False, **options):
        out = out or tmp_path_factory.mktemp("results")
        with monkeypatch.context() as patch:
            if not report:
                patch.setattr(command, "write_detection_report", lambda *_: "")
            return Output(out, eegstore.detect(on, out, **{"workers": 0, **options}))

    return run
