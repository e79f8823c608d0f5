"""Every method places recordings and seizures alike."""

from datetime import timedelta

import numpy as np
import pytest

import eegstore
from eegstore.cohort.axis import StayAxis
from eegstore.cohort.patient import Event
from eegstore.detection.labels import labels_of
from eegstore.store.store import catalog_of
from tests.stores import START, add_features, set_labels

NAMES = ["run-1", "run-2", "run-10"]


@pytest.fixture
def undated(tmp_path):
    for name in sorted(NAMES):
        add_features(tmp_path, "p", name, np.ones((100, 1, 1), np.float32), start=None)
    set_labels(tmp_path, "p", seizures=(Event(None, "run-2", 450.0),))
    return tmp_path


def test_undated_recordings_have_one_order(undated):
    patient, store = catalog_of(undated).patient("p"), eegstore.open(undated)
    drawn, labels = StayAxis(patient).origins, labels_of(patient)
    assert sorted(NAMES, key=drawn.get) == sorted(NAMES, key=lambda n: labels[n].origin) == NAMES
    assert list(store.recordings["recording"]) == NAMES
    assert list(dict.fromkeys(store.cube()["recording"].values)) == NAMES


def test_nothing_reaches_from_one_undated_recording_into_another(undated):
    cube = eegstore.open(undated).cube()
    others = cube.sel(recording=["run-1", "run-10"])
    assert set(others["state"].values) == {"interictal"}
    assert np.isnan(others["time_to_seizure_s"]).all()
    assert cube.sel(recording="run-2")["time_to_seizure_s"][0] == 445


def test_a_seizure_without_an_end_lasts_two_minutes_everywhere(tmp_path):
    add_features(tmp_path, "p", "r", np.ones((200, 1, 1), np.float32))
    set_labels(tmp_path, "p", seizures=(Event(START + timedelta(seconds=100)),))
    patient = catalog_of(tmp_path).patient("p")
    ictal = eegstore.open(tmp_path).cube().sel(state="ictal")["offset_s"].values
    (drawn,) = StayAxis(patient).seizures()
    assert (ictal[0], ictal[-1] + 5) == (100, 220)
    assert drawn.stop - drawn.start == labels_of(patient)["r"].ictal.length / 1e6 == 120
