"""A store that a release wrote opens, whole, in every later one."""

from pathlib import Path

import numpy as np
import pytest

import eegstore
from eegstore.ingestion.jobs.ledger import Ledger
from eegstore.store.store import catalog_of
from tests.released.objects import unpack


@pytest.fixture
def released(tmp_path):
    """Synthetic."""
    return unpack(Path(__file__).with_name("format-1.json"), tmp_path)


def test_format_1_opens_whole(released):
    store = eegstore.open(released)
    assert eegstore.verify(store, workers=0).failures == {}
    ramp = np.arange(1000) % 100 - 50.0
    np.testing.assert_array_equal(store.signal("P1", "night"), [ramp, -ramp])
    np.testing.assert_array_equal(
        store.signal("P1", "night", channel="ECG"), [np.arange(100) * 1000]
    )
    np.testing.assert_allclose(store.features("P1").sel(feature="mean"), [[-0.5, 0.5]] * 2)
    assert store.patients[["patient", "gender", "age"]].values.tolist() == [["P1", "female", 30]]
    assert store.seizures[["onset_s", "duration_s", "vigilance"]].values.tolist() == [[3, 2, "N2"]]
    assert str(store.recordings["start"][0]) == "2020-01-01 23:00:00"


def test_format_1_needs_nothing_recomputed(released):
    assert eegstore.extract_features(released, workers=0).n_done == 0


def test_format_1_becomes_2_at_its_first_change_and_keeps_every_unit(released):
    def units():
        return {p: p.read_bytes() for p in released.glob("[sf]*/**/*") if p.is_file()}

    before, tables = units(), eegstore.open(released)
    recordings, seizures = tables.recordings, tables.seizures
    assert eegstore.info(released)["format_version"] == 1
    eegstore.ingest_array(np.arange(500), 100, released, patient="p2", recording="day")
    assert eegstore.info(released)["format_version"] == 2
    assert before.items() <= units().items()
    store = eegstore.open(released)
    assert store.recordings[:1].equals(recordings)
    assert store.seizures.equals(seizures)


def test_format_2_opens_whole(tmp_path):
    """Synthetic: twins with reviewed time and a failed file, and an import of stated windows."""
    store = eegstore.open(unpack(Path(__file__).with_name("format-2.json"), tmp_path))
    assert eegstore.verify(store, workers=0).failures == {}
    np.testing.assert_array_equal(store.signal("b", "night"), [np.arange(1000) % 100 - 50.0])
    assert store.patients["person"].tolist() == ["a", "a", "c"]
    catalog = catalog_of(store)
    assert catalog.patient("a").recordings[0].annotated_time == [(1, 4)]
    assert catalog.patient("a").staging == {"stretch": {"kept": True}}
    assert not catalog.feature_set("imported").window_assumed
    assert catalog.caveats("a")[0] == "a: 1 file(s) left out: unreadable."
    assert "one person" in catalog.caveats("b")[0]
    assert Ledger.of(catalog.manifest("a")).as_document() == catalog.manifest("a").ledger
