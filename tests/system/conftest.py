import os

import pytest

import eegstore

os.environ["NO_GCE_CHECK"] = "true"  # so that no GCS client looks for a metadata server


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    """Two synthetic patients, just long enough to be evaluated."""
    folder = tmp_path_factory.mktemp("source")
    eegstore.simulate(
        folder, n_patients=2, hours=11, n_seizures=6, n_channels=2, rates=[110], workers=0
    )
    return folder


@pytest.fixture(scope="session")
def undisturbed(source, tmp_path_factory):
    """A run in this process on local disk, which every other must equal."""
    out = tmp_path_factory.mktemp("undisturbed")
    assert eegstore.run(source, out, workers=0).failures == {}
    return out
