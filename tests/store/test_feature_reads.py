import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegstore.store import features
from eegstore.store.store import catalog_of
from tests.stores import START, add_features

VALUES = np.random.default_rng(0).random((250, 3, 2), np.float32)


@pytest.fixture(scope="module")
def patient(tmp_path_factory):
    """Two recordings, each of several shards of three chunks of at most seven windows."""
    store = tmp_path_factory.mktemp("features")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(features, "_CHUNK_BYTES", 7 * VALUES[0].nbytes)
        patch.setattr(features, "_CHUNKS_PER_SHARD", 3)
        add_features(store, "p", "early", VALUES[:101])
        add_features(store, "p", "late", VALUES[101:], start=START.replace(year=START.year + 1))
    assert len(list(store.rglob("features/c.*"))) > 10
    return features.PatientFeatures(catalog_of(store), "p")


@given(st.integers(0, 250), st.integers(0, 260))
def test_any_run_of_windows_is_read_across_chunks_shards_and_recordings(patient, start, stop):
    np.testing.assert_array_equal(patient.read(start, stop), VALUES[start:stop])
    chosen = patient.read(start, stop, ["C3", "C1"], ["f2"])
    np.testing.assert_array_equal(chosen, VALUES[start:stop, [2, 0], 1:])
