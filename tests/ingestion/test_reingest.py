"""A store that is kept up to date while its sources move, change and meet."""

import shutil

import numpy as np
import pytest

import eegstore
from eegstore.ingestion.jobs import task as ingest_task
from eegstore.ingestion.jobs.ledger import Ledger
from eegstore.store.store import catalog_of
from tests.ingestion.sources import (
    START,
    at,
    ingested,
    mark,
    noise,
    onsets,
    seizure_table,
    stored,
    write,
)


def test_a_source_that_moved_without_one_file_does_not_double_a_corrected_seizure(tmp_path):
    files = {f"p/{n}.edf": at(100 * n) for n in range(3)}
    ingested(tmp_path, files | {"seizures.csv": seizure_table(3, 203)})
    (tmp_path / "source").rename(tmp_path / "moved")
    (tmp_path / "moved/p/2.edf").unlink()
    assert onsets(ingested(tmp_path, {"seizures.csv": seizure_table(103)}, "moved")) == [103, 203]


def test_a_seizure_that_only_an_earlier_sources_table_has_is_pointed_out(tmp_path, caplog):
    ingested(tmp_path, {"p/a.edf": at(0), "seizures.csv": seizure_table(3, 103)}, "one")
    ingested(tmp_path, {"p/b.edf": at(100), "seizures.csv": seizure_table(103)}, "two")
    assert "p: 1 seizure(s) are only in a table that came with another source" in caplog.text
    assert "marked in the files" not in caplog.text


def test_two_ingests_at_once_never_replace_each_others_recording(tmp_path, monkeypatch):
    original = ingest_task.stream

    def overtaken(*arguments):
        monkeypatch.setattr(ingest_task, "stream", original)
        ingested(tmp_path, {"p/a.edf": at(100)}, "two")
        return original(*arguments)

    monkeypatch.setattr(ingest_task, "stream", overtaken)
    with pytest.raises(eegstore.InputError, match="different recording as p/a"):
        ingested(tmp_path, {"p/a.edf": at(0)}, "one")
    store = ingested(tmp_path, {}, "one")
    assert np.array_equal(stored(store, "p", "a"), noise(seed=100))
    assert np.array_equal(stored(store, "p", "a.edf"), noise(seed=0))


def test_files_that_left_the_source_are_named_but_one_that_was_renamed_is_not(tmp_path, caplog):
    ingested(tmp_path, {"p/a.edf": at(0), "p/b.edf": at(50), "q/c.edf": at(100)})
    (tmp_path / "source/p/a.edf").rename(tmp_path / "source/p/z.edf")
    (tmp_path / "source/p/b.edf").unlink()
    (tmp_path / "source/q").rename(tmp_path / "source/r")
    for _ in range(2):
        caplog.clear()
        assert len(ingested(tmp_path, {}).recordings) == 4
        assert " p/b, q/c: no longer in the source" in caplog.text


def test_options_that_were_left_out_of_a_later_run_are_missed_aloud(tmp_path, caplog):
    write(tmp_path, {"s.csv": seizure_table(50)})
    files = {"p/a.edf": at(0, texts={1: mark(1, "Anfall", 2)})}
    ingested(tmp_path, files, seizures=tmp_path / "s.csv", seizure_labels=["anfall"])
    ingested(tmp_path, {"p/b.edf": at(100)})
    assert "p: the seizures drop from 2 to 1" in caplog.text
    assert "p: no seizure table was given, so that of an earlier ingest" in caplog.text


def test_one_file_of_a_corpus_comes_with_its_labels(public_data, tmp_path, caplog):
    source = shutil.copytree(public_data / "formats/chbmit/chb05", tmp_path / "source")
    eegstore.ingest(source, tmp_path / "store", workers=0)
    eegstore.ingest(source / "chb05_06.edf", tmp_path / "store", workers=0)
    store = eegstore.open(tmp_path / "store")
    assert (store.patients.patient.tolist(), len(store.seizures)) == (["chb05"], 5)
    assert "no longer in the source" not in caplog.text
    header = next(public_data.glob("formats/bids/tiny_bids/**/*.vhdr"))
    eegstore.ingest(header, tmp_path / "bids", workers=0)
    assert eegstore.open(tmp_path / "bids").patients.patient.tolist() == ["01"]


def test_the_ledger_keeps_the_format_that_stores_hold(tmp_path):
    files = {"p/a.edf": at(0, texts={1: mark(1, "sz", 2)}), "seizures.csv": seizure_table(50)}
    manifest = catalog_of(ingested(tmp_path, files)).manifest("p")
    (record,) = manifest.ledger["files"].values()
    digests = {"source", "stamp", "fingerprint", "scan", "beginning", "samples", "content"}
    assert digests <= record.keys()
    assert {name: record[name] for name in record.keys() - digests} == {
        "name": "a",
        "start": START.isoformat(),
        "clock": "auto",
        "annotated": None,
        "renamed": "",
        "rules": 2,
        "lost_s": 0,
        "fates": [["seizure", 1]],
        "seizures": [[None, None, 1, 2, {}]],
    }
    assert manifest.ledger["statements"] == {
        record["source"]: {
            "seizures": [["2021-03-04T10:21:20", None, None, 2, {}]],
            "ranks": {"seizures": 1},
        }
    }
    assert Ledger.of(manifest).as_document() == manifest.ledger
