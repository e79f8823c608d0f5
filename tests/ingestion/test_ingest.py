import gzip
import logging
import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import edfio
import numpy as np
import pytest

import eegstore
from eegstore.files.location import Location
from eegstore.ingestion.formats import edf
from eegstore.ingestion.jobs import task as ingest_task
from eegstore.prediction.jobs.study import load_study
from eegstore.store import signals
from tests.ingestion.sources import (
    START,
    at,
    edf_bytes,
    ingested,
    mark,
    noise,
    notes,
    onsets,
    physical,
    seizure_spans,
    seizure_table,
    stored,
    write,
)

HIDDEN = {"recording": "Startdate X X X X"}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def opened(monkeypatch):
    """The names of the recordings that were opened."""
    names, original = [], ingest_task.open_recording
    monkeypatch.setattr(
        ingest_task, "open_recording", lambda f: names.append(f.location.name) or original(f)
    )
    return names


def test_real_eeg_is_stored_bit_for_bit_by_worker_processes(public_data, tmp_path):
    source = public_data / "chbmit/clip-cohort"
    assert eegstore.ingest(source, tmp_path / "store", workers=1).n_done == 15
    store = eegstore.open(tmp_path / "store")
    for file in source.glob("*/*.edf"):
        theirs = edfio.read_edf(file).signals
        assert np.array_equal(
            stored(store, file.parent.name, file.stem), [s.digital for s in theirs]
        )
        np.testing.assert_allclose(
            physical(store, file.parent.name, file.stem), [s.data for s in theirs], atol=1e-9
        )
    assert (store.recordings.recorded_s.sum(), len(store.seizures)) == (308, 10)
    assert (store.recordings.n_channels == 22).all()  # T8-P8 is there twice
    assert store.patients.gender.tolist() == ["female", "male"]


def test_a_second_run_opens_no_file_and_writes_nothing(tmp_path, opened):
    labels = edf_bytes([], [], n_records=1, record_s=0, texts={0: mark(0, "Sleep stage W", 30)})
    files = {
        "p/a.edf": at(0, texts={1: mark(1, "seizure", 2)}),
        "p/h.edf": labels,
        "seizures.csv": seizure_table(100),
    }
    ingested(tmp_path, files)
    before = contents(tmp_path / "store")
    opened.clear()
    result = eegstore.ingest(tmp_path / "source", tmp_path / "store")
    assert (result.n_done, result.n_skipped, opened) == (0, 1, [])
    assert contents(tmp_path / "store") == before


def test_corrected_tables_change_labels_and_leave_signals_and_annotations(tmp_path, opened):
    files = {
        "p/a.edf": at(0, texts={1: mark(1, "seizure", 2)}),
        "seizures.csv": seizure_table(3, 200),
        "patients.csv": "patient,age,focus\np,30,left\n",
    }
    assert onsets(ingested(tmp_path, files)) == [3, 200]  # the table's mark of the first one wins
    before = contents(tmp_path / "store/signals")
    opened.clear()
    store = ingested(
        tmp_path, {"seizures.csv": seizure_table(300), "patients.csv": "patient,age\np,31\n"}
    )
    assert onsets(store) == [1, 300]
    assert (store.patients.age[0], store.patients.focus.isna().all(), opened) == (31, True, [])
    assert onsets(ingested(tmp_path, {}, seizure_labels=[])) == [300]
    assert contents(tmp_path / "store/signals") == before


def test_a_table_given_once_stays_and_tells_no_seizures_from_no_labels(tmp_path):
    files = {"p/a.edf": at(0), "q/a.edf": at(0)}
    assert not ingested(tmp_path, files).recordings.annotated.any()
    write(
        tmp_path, {"s.csv": seizure_table(3), "h.csv": f"patient,onset,vigilance\np,{START},REM\n"}
    )
    ingested(tmp_path, {}, seizures=tmp_path / "s.csv", hypnogram=tmp_path / "h.csv")
    store = ingested(tmp_path, {"p/b.edf": at(60), "p/c.edf": at(90, **HIDDEN)})
    assert (onsets(store), store.seizures.vigilance[0]) == ([3], "REM")
    assert store.recordings.annotated.tolist() == [True, True, False, True]


def test_a_changed_file_is_noticed_and_alone_read_again(tmp_path, opened, caplog):
    caplog.set_level(logging.INFO)
    ingested(tmp_path, {"p/a.edf": at(0), "p/b.edf": at(60)})
    opened.clear()
    store = ingested(tmp_path, {"p/b.edf": at(60, seed=5)})
    assert (set(opened), len(store.recordings)) == ({"b.edf"}, 2)
    assert np.array_equal(stored(store, "p", "b"), noise(seed=5))
    assert "read anew: p/b" in caplog.text


def test_damage_is_repaired_by_ingesting_again(tmp_path):
    store = ingested(
        tmp_path,
        {"p/a.edf": at(0), "q/a.edf": at(0), "seizures.csv": seizure_table(3, patient="q")},
    )
    next(tmp_path.glob("store/signals/p/*/signal/c.*")).write_bytes(b"rot")
    shutil.rmtree(tmp_path / "store/catalog/patients/q")
    assert len(eegstore.verify(store, workers=0).failures) == 2
    store = ingested(tmp_path, {})
    assert not eegstore.verify(store, workers=0).failures
    assert onsets(store) == [3]


def test_a_second_source_adds_to_the_first_even_under_equal_names(tmp_path):
    by_name = "patient,recording,onset,end\np,a.edf,1,2\n"
    for source, seconds in (("one", 0), ("two", 100)):
        write(tmp_path / source, {"p/a.edf": at(seconds), "seizures.csv": by_name})
        os.utime(tmp_path / source / "p/a.edf", (0, 0))
    for source in ("one", "two", "one", "two"):
        store = ingested(tmp_path, {}, source)
    assert onsets(store) == [1, 101]
    assert np.array_equal(stored(store, "p", "a"), noise(seed=0))
    assert np.array_equal(stored(store, "p", store.recordings.recording[1]), noise(seed=100))
    unlabelled = ingested(tmp_path, {"p/a.edf": at(200)}, "three")
    assert unlabelled.recordings.annotated.tolist() == [True, True, False]


def test_a_source_that_has_moved_is_recognised_and_its_table_replaces_the_old(tmp_path):
    ingested(
        tmp_path,
        {"p/a.edf": at(0), "p/b.edf": at(0, 1, **HIDDEN), "seizures.csv": seizure_table(3)},
    )
    (tmp_path / "source").rename(tmp_path / "moved")
    write(tmp_path / "moved", {"seizures.csv": seizure_table(300)})
    result = eegstore.ingest(tmp_path / "moved", tmp_path / "store", workers=0)
    assert (result.n_done, result.n_skipped) == (0, 2)
    assert onsets(eegstore.open(tmp_path / "store")) == [300]


def test_equal_stems_in_different_folders_get_their_paths_as_names(tmp_path):
    table = "patient,recording,onset\np,day2/eeg,1\n"
    ingested(tmp_path, {"p/day1/eeg.edf": at(0)})
    store = ingested(tmp_path, {"p/day2/eeg.edf": at(60), "seizures.csv": table})
    assert (store.recordings.recording.tolist(), onsets(store)) == (["eeg", "day2/eeg"], [61])
    with pytest.raises(eegstore.InputError, match="several files called 'eeg'"):
        ingested(tmp_path, {"seizures.csv": table.replace("day2/", "")})


def test_overlaps_and_copies_count_once_and_so_do_their_seizures(tmp_path, caplog):
    marked = {"texts": {1: mark(1, "seizure", 2)}}
    store = ingested(
        tmp_path,
        {
            "p/a.edf": at(0, **marked),
            "p/a copy.edf": at(0, **marked),
            "p/cut.edf": edf_bytes(noise()[:, :500], n_records=5),
            "p/late.edf": at(6),
            "q/a.edf": at(0, **marked, **HIDDEN),
            "q/a (2).edf": at(0, **marked, **HIDDEN),
            "q/b.edf": at(0, 1, **HIDDEN),
        },
    )
    assert (store.patients.recorded_hours * 3600).round().tolist() == [16, 20]
    assert store.seizures[["patient", "recording"]].values.tolist() == [["p", "a"], ["q", "a"]]
    assert "p/late: 4 s overlap an earlier recording" in caplog.text
    assert "a copy of a" in notes(store)
    listed_twice = "patient,recording,onset\np,a,1\np,a copy,1\nq,a,1\nq,a (2),1\n"
    assert len(ingested(tmp_path, {"seizures.csv": listed_twice}).seizures) == 2


def test_an_interrupted_run_shows_no_recording_without_its_seizures(tmp_path, monkeypatch):
    files = {f"p/{n}.edf": at(100 * n, texts={1: mark(1, "sz", 1)}) for n in range(3)}
    original = ingest_task.stream

    def interrupted(signals, *arguments):
        if signals.where.name == "2.edf":
            raise KeyboardInterrupt
        return original(signals, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(ingest_task, "stream", interrupted)
        with pytest.raises(KeyboardInterrupt):
            ingested(tmp_path, files | {"seizures.csv": seizure_table(50)})
    assert onsets(eegstore.open(tmp_path / "store")) == [1, 50, 101]
    assert eegstore.ingest(tmp_path / "source", tmp_path / "store", workers=0).n_done == 1


@pytest.mark.parametrize("store_exists", [False, True])
@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "does not exist"),
        ({"p/notes.txt": "x"}, "holds no recordings"),
        ({"p/a.edf": "x"}, "holds no readable recording"),
        (
            {"p1/a.edf": at(0), "seizures.csv": seizure_table(1, patient="P1")},
            "line 2: patient 'P1' has no recordings. Did you mean 'p1'?",
        ),
        (
            {"p/a.edf": at(0), "seizures.csv": "patient,recording,onset\np,b,1\n"},
            "has no recording 'b'",
        ),
        ({"p/a.edf": at(0), "seizures.csv": "patient,onset\np,soon\n"}, "not a date"),
        (
            {"p/a.edf": at(0), "seizures.csv": "patient,file,onset,eventType\np,a,0,bckg\n"},
            "line 2: eventType 'bckg' is no seizure",
        ),
        ({"p/a.edf": at(0), "seizures.csv": "", "Seizures.xlsx": ""}, "has both"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_the_store_as_it_was(
    cli, tmp_path, files, message, store_exists
):
    if store_exists:
        ingested(tmp_path, {"z/a.edf": at(0)}, "earlier")
    before = contents(tmp_path / "store")
    code, _, err = cli("ingest", write(tmp_path / "source", files), tmp_path / "store")
    assert (code, err.count("\n")) == (2, 1)
    assert message in err
    assert (contents(tmp_path / "store"), (tmp_path / "store").exists()) == (before, store_exists)


def test_one_bad_file_is_named_and_the_rest_are_ingested(cli, tmp_path):
    source = write(tmp_path / "source", {"p/a.edf": at(0, count=-1), "p/b.edf": b"x" * 999})
    (source / "p/c.edf").symlink_to("nowhere")
    code, out, err = cli("ingest", source, tmp_path / "store", "--workers", 0)
    assert (code, err.count("Failed:")) == (1, 2)
    assert "Ingested 1 recording" in out
    assert "p/b.edf" in err
    assert "no record count" in cli("info", tmp_path / "store")[1]


def test_the_recordings_settle_an_unclear_date(tmp_path):
    files = {"p/a.edf": at(0), "seizures.csv": "patient,onset\np,03/04/2021 10:20:33\n"}
    assert seizure_spans(ingested(tmp_path, files)) == [(3, None)]


def test_a_dry_run_lists_the_cohort_and_its_problems_and_reads_no_samples(
    cli, tmp_path, monkeypatch
):
    monkeypatch.delattr(edf.Edf, "blocks")
    monkeypatch.setattr(edf.Edf, "__abstractmethods__", frozenset())
    stamps = [720 * record + 1800 * (record > 4) for record in range(10)]
    long = edf_bytes(
        record_s=720, stamps=stamps, texts={9: mark(8500, "seizure", 9)}, reserved="EDF+D"
    )
    files = {"p/a.edf": long, "p/b.edf": b"", "seizures.csv": seizure_table(3000, 3100, 99_000)}
    code, out, err = cli(
        "ingest", write(tmp_path / "source", files), tmp_path / "store", "--dry-run", "--workers", 0
    )
    assert out.splitlines()[1].split() == ["p", "1", "2.00", "1", "0.50", "0.138889", "2", "4", "2"]
    assert "1 of 4 seizure(s) begin outside recorded time" in out
    assert "1 seizure(s) marked in the files are not in the seizure table" in out
    assert (code, "b.edf" in err, (tmp_path / "store").exists()) == (1, True, False)


def test_a_name_and_a_birth_date_reach_neither_store_nor_log_nor_report(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("EEGSTORE_DEBUG", "1")
    identity = {
        "patient": "MCH-0234567 F 02-MAY-1951 Haagse_Harry",
        "recording": "Startdate 04-MAR-2021 Haagse",
    }
    texts = {0: mark(1, "Haagse has a seizure") + mark(300, "sz_Haagse", 5)}
    good = edf_bytes(
        noise(2, 60_000),
        record_s=60,
        stamps=range(0, 600, 60),
        texts=texts,
        signal={"transducer": ["Haagse"] * 2},
        **identity,
    )
    files = {
        "p/a.edf": good,
        "p/shifted.edf": good[:8] + b" " * 170 + good[8:],
        "patients.csv": "patient,name,birth date\np,Harry Haagse,02-MAY-1951\n",
    }
    printed = cli(
        "run", write(tmp_path / "source", files), "--out", tmp_path / "out", "--workers", 0
    )
    assert "shifted.edf" in printed[2]
    written = contents(tmp_path / "out")
    assert {"report.html", "zarr.json"} <= {path.name for path in written}
    for data in (str(printed).encode(), *written.values()):
        text = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        assert not any(
            secret in text for secret in (b"Haagse", b"MAY-1951", b"1951-05-02", b"0234567")
        )


def test_source_and_store_may_be_urls_and_are_read_by_range(tmp_path, monkeypatch):
    monkeypatch.setattr(edf, "block_bytes", lambda _: 1000)
    root = Location.of(f"memory://{tmp_path.name}")
    (root / "source/p/a+b.edf").write(at(0, width=3, texts={9: mark(9, "sz", 1)}))
    (root / "source/seizures.csv").write(seizure_table(100).encode())
    eegstore.ingest(root / "source", root / "store", workers=0)
    store = eegstore.open(root / "store")
    assert np.array_equal(stored(store, "p", "a+b"), noise())
    assert onsets(store) == [9, 100]
    assert eegstore.ingest(root / "source", store).n_skipped == 1


def test_memory_does_not_grow_with_the_length_of_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(signals, "_SHARD_BYTES", 2**20)
    ingested(tmp_path, {"p/a.edf": at(0)})
    peaks = []
    for records in (200, 800):
        data = edf_bytes(np.tile(noise(2, 10_000), records), n_records=records, texts={})
        write(tmp_path / str(records), {"p/a.edf": data})
        tracemalloc.start()
        ingested(tmp_path, {}, str(records))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 3e6 < len(data) / 2


def test_workers_import_nothing_heavy_to_read_edf():
    code = (
        "import sys, eegstore.ingestion.jobs.task, eegstore.ingestion.formats.edf;"
        "print(*{'pandas', 'scipy', 'mne', 'pyarrow', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize(
    ("corpus", "mains"),
    [("chbmit", 60), ("tuh", 60), ("siena", 50), ("seizeit2", 50), ("epilepsiae", 50)],
)
def test_each_corpus_has_a_study_file_with_its_mains(corpus, mains):
    assert (
        load_study(Path(__file__).parents[2] / f"pipelines/{corpus}.toml").features.mains == mains
    )
