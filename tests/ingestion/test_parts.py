"""A long file is ingested in parts, and gives what one pass over it would."""

import numpy as np
import pytest

import eegstore
from eegstore.ingestion.formats import edf
from eegstore.ingestion.jobs import parts
from eegstore.store import signals
from eegstore.store.unit import UnitWriter
from tests.ingestion import sources, vendors
from tests.ingestion.sources import edf_bytes, mark, noise, recording_of, stored, write

N = 30_000  # 300 s at 100 Hz
# Every record has a mark, so that none is lost or doubled at a seam unnoticed.
MARKS = {record: mark(record + 0.25, "seizure", 0.1) for record in range(300)}
NAMED = {"n_records": 300, "texts": {7: mark(7, "Mrs Example woke")}}
COPIES = np.vstack([noise(1, N)] * 2)
ALMOST_COPIES = COPIES + (np.arange(2 * N).reshape(2, N) == N + 15_000)
FILES = {
    "edf": {".edf": edf_bytes(noise(2, N), n_records=300)},
    "bdf": {".bdf": edf_bytes(noise(2, N).astype(int) * 999, n_records=300, width=3, texts=MARKS)},
    "gaps": {
        ".edf": edf_bytes(
            noise(2, N),
            n_records=300,
            stamps=[record + 9 * (record // 23) for record in range(300)],
            reserved="EDF+D",
        )
    },
    "two rates": {
        ".edf": edf_bytes([*noise(2, N), *noise(1, 2100)], ("F3", "F4", "SpO2"), **NAMED)
    },
    "long records": {
        ".edf": edf_bytes(noise(2, N), n_records=3, record_s=100, stamps=[0, 100, 200])
    },
    "copies": {".edf": edf_bytes(COPIES, ("F3", "F3"), n_records=300)},
    "almost copies": {".edf": edf_bytes(ALMOST_COPIES, ("F3", "F3"), n_records=300)},
    "epilepsiae": sources.epilepsiae_files(noise(3, N)),
    "brainvision": sources.brainvision_files(noise(2, N), ["Comment,seizure,20000,1,0"]),
    "by channel": sources.brainvision_files(noise(2, N), order="VECTORIZED"),
    "persyst": vendors.persyst_files(noise(2, N)),
    "nihon kohden": vendors.nihon_kohden_files(
        [(0, noise(2, N)[:, :17_000]), (900, noise(2, N)[:, 17_000:])], ["F3", "F4"]
    ),
}


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    monkeypatch.setattr(signals, "_CHUNK_SAMPLES", 1100)
    monkeypatch.setattr(signals, "_SHARD_BYTES", 10_000)
    monkeypatch.setattr(edf, "block_bytes", lambda _: 3000)


@pytest.fixture
def kept(monkeypatch):
    """Lists the parts that are written."""
    spans, keep_part = [], UnitWriter.keep_part

    def listing(unit, first, *more):
        spans.append(first)
        return keep_part(unit, first, *more)

    monkeypatch.setattr(UnitWriter, "keep_part", listing)
    return spans


def ingest(source, store, monkeypatch, part_bytes=20_000):
    monkeypatch.setattr(parts, "PART_BYTES", part_bytes)
    return eegstore.ingest(source, store, layout="folders", workers=0)


def assert_same(store, expected):
    assert recording_of(store) == recording_of(expected)
    for group in range(len(recording_of(store).groups)):
        np.testing.assert_array_equal(stored(store, group=group), stored(expected, group=group))
    assert eegstore.open(store).seizures.equals(eegstore.open(expected).seizures)
    assert eegstore.verify(store, workers=0).failures == {}
    assert not list(store.rglob("*.partial"))


@pytest.mark.parametrize("name", FILES)
def test_parts_give_the_recording_of_one_pass(tmp_path, monkeypatch, kept, name):
    source = write(tmp_path / "source", {"p/a": FILES[name]})
    assert ingest(source, tmp_path / "whole", monkeypatch, 10**9).failures == {}
    assert kept == []
    assert ingest(source, tmp_path / "split", monkeypatch).n_done == 1
    assert len(kept) > 4
    assert_same(tmp_path / "split", tmp_path / "whole")


@pytest.mark.parametrize("name", ["bdf", "two rates"])
def test_a_stopped_run_goes_on_from_its_parts(tmp_path, monkeypatch, kept, name):
    source, store = write(tmp_path / "source", {"p/a": FILES[name]}), tmp_path / "store"
    ingest(source, tmp_path / "calm", monkeypatch)
    every, append = kept.copy(), signals.SignalWriter.append

    def stopping(writer, block):
        if len(kept) == 3:
            raise KeyboardInterrupt
        append(writer, block)

    kept.clear()
    with monkeypatch.context() as patch:
        patch.setattr(signals.SignalWriter, "append", stopping)
        with pytest.raises(KeyboardInterrupt):
            ingest(source, store, monkeypatch)
    left = [path.read_bytes() for path in store.rglob("*.partial")]
    assert (len(left), b"Example" in b"".join(left)) == (3, False)
    assert ingest(source, store, monkeypatch).n_done == 1
    assert kept == every
    assert_same(store, tmp_path / "calm")


def test_time_that_goes_back_in_a_later_part_fails_the_file(tmp_path, monkeypatch):
    stamps = [record - 50 * (record > 200) for record in range(300)]
    content = edf_bytes(noise(2, N), n_records=300, stamps=stamps, reserved="EDF+D")
    result = ingest(write(tmp_path / "in", {"p/a.edf": content}), tmp_path / "store", monkeypatch)
    assert (result.n_done, "go backwards" in result.failures["p/a.edf"]) == (0, True)
