"""Recordings of which only parts were searched for seizures."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import eegstore
from eegstore.cohort.case import NOT_REVIEWED, Case
from eegstore.cohort.protocol import Protocol
from eegstore.store.store import catalog_of
from tests.ingestion.sources import START, ingested, minute, onsets, seizure_table

BY_RECORDING = "patient,recording,onset,end\n"
FILES = {"p/a.edf": minute(1), "p/b.edf": minute(2, 60), "p/c.edf": minute(3, 120)}


def known(store):
    recordings = catalog_of(store).patient("p").recordings
    return [[(part.offset_s, part.end_s) for part in r.annotated_time] for r in recordings]


def test_reviewed_time_and_marked_seizures_are_all_that_is_known(tmp_path, caplog):
    rows = f"patient,onset,duration\np,{START + timedelta(seconds=50)},20\n"
    store = ingested(tmp_path, FILES | {"reviewed.csv": rows, "seizures.csv": seizure_table(5)})
    assert known(store) == [[(5, 7), (50, 60)], [(0, 10)], [(0, 60)]]
    assert "1 recording(s) have no row of reviewed time" in caplog.text
    store = ingested(tmp_path, {"reviewed.csv": BY_RECORDING + "p,a,0,9\np,a,8,20\np,c,0,0\n"})
    assert known(store) == [[(0, 20)], [(0, 60)], []]


def test_prediction_sees_only_windows_that_lie_wholly_in_reviewed_time(tmp_path):
    rows = BY_RECORDING + "p,a,10,22\np,b,0,0\np,c,0,5\n"
    patient = catalog_of(ingested(tmp_path, FILES | {"reviewed.csv": rows})).patient("p")
    windows = pd.DataFrame({"recording": pd.Categorical(np.repeat(["a", "b", "c"], 12))})
    windows["offset_s"], windows["duration_s"] = np.tile(np.arange(12) * 5.0, 3), 5.0
    windows["time"] = pd.date_range(START, periods=36, freq="5s")
    case = Case.of(patient, windows, 5, Protocol())
    assert case.rows.tolist() == [2, 3, 24]
    assert NOT_REVIEWED in case.flags


def test_a_folder_of_marks_adds_to_the_labels_of_the_source(tmp_path, caplog):
    ingested(tmp_path, {"p/a.edf": minute(1), "seizures.csv": seizure_table(5)}, "labelled")
    ingested(tmp_path, {name: FILES[name] for name in ("p/b.edf", "p/c.edf")})
    marks = {
        "seizures.csv": BY_RECORDING + "p,b,30,35\n",
        "reviewed.csv": BY_RECORDING + "p,a,0,9\np,b,0,20\n",
        "summary.json": "{}",
    }
    caplog.clear()
    ingested(tmp_path, marks, "marks")
    assert {record.getMessage()[:22] for record in caplog.records} == {"p/c: no seizure labels"}
    store = ingested(tmp_path, {})
    assert (known(store), onsets(store)) == ([[(0, 60)], [(0, 20), (30, 35)], []], [5, 90])
    (tmp_path / "marks").rename(tmp_path / "moved")
    ingested(tmp_path, {}, "moved")
    store = ingested(
        tmp_path, dict.fromkeys(["seizures.csv", "reviewed.csv"], BY_RECORDING), "moved"
    )
    assert (known(store), onsets(store)) == ([[(0, 60)], [], []], [5])


def test_a_confirmed_seizure_is_known_time_where_nothing_else_was_reviewed(tmp_path):
    ingested(tmp_path, FILES)
    reviewed = BY_RECORDING + "p,a,0,0\np,b,0,0\n"
    marks = {"seizures.csv": BY_RECORDING + "p,b,30,35\n", "reviewed.csv": reviewed}
    assert known(ingested(tmp_path, marks, "marks")) == [[], [(30, 35)], []]


def test_tables_alone_are_no_source_for_an_empty_store(tmp_path):
    with pytest.raises(eegstore.InputError, match="holds no recordings"):
        ingested(tmp_path, {"seizures.csv": seizure_table(5)})
