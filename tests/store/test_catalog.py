import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import eegstore
from eegstore.store.store import catalog_of
from eegstore.store.writers import writing
from tests.stores import add_signal, set_labels

SAMPLES = np.arange(2560, dtype="int16")[None]


def test_racing_writers_all_succeed(tmp_path):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda n: add_signal(tmp_path, "p", f"r{n}", SAMPLES, start=None), range(24)))
    assert len(eegstore.open(tmp_path).recordings) == 24


def test_a_writer_that_slept_through_many_commits_loses_nothing(tmp_path):
    add_signal(tmp_path, "p", "r", SAMPLES)
    others = iter([range(6)])

    def slow_change(manifest):
        for number in next(others, ()):  # the generation that it will try is used and deleted
            set_labels(tmp_path, f"q{number}", attributes={})
        return manifest.with_labels(attributes={"age": 3})

    catalog_of(tmp_path).commit({"p": slow_change})
    patients = eegstore.open(tmp_path).patients
    assert (len(patients), patients["age"][0]) == (7, 3)


def test_an_open_store_is_a_snapshot(tmp_path):
    add_signal(tmp_path, "p", "r", SAMPLES)
    store = eegstore.open(tmp_path)
    for number in range(5):
        add_signal(tmp_path, "p", f"new{number}", SAMPLES, start=None)
    assert list(store.recordings["recording"]) == ["r"]


def test_deleting_is_refused_while_another_command_writes_and_the_reverse(tmp_path):
    add_signal(tmp_path, "p", "r", SAMPLES)
    with writing(catalog_of(tmp_path)):
        for delete in (eegstore.clean, lambda store: eegstore.remove_patient(store, "p")):
            with pytest.raises(eegstore.InputError, match="Another command"):
                delete(tmp_path)
    with writing(catalog_of(tmp_path), exclusive=True), pytest.raises(eegstore.InputError):
        eegstore.extract_features(tmp_path, workers=0)
    assert eegstore.clean(tmp_path).failures == {}


def test_a_newer_format_is_refused_by_name(tmp_path):
    add_signal(tmp_path, "p", "r", SAMPLES)
    (tmp_path / "zarr.json").write_text(json.dumps({"attributes": {"eegstore_format": 3}}))
    with pytest.raises(eegstore.InputError, match=r"store format 3.*Upgrade"):
        eegstore.open(tmp_path)


def test_other_folders_are_neither_opened_nor_written_to(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(eegstore.InputError, match="not an eegstore store"):
        eegstore.open(tmp_path)
    with pytest.raises(eegstore.InputError, match="holds other files"):
        add_signal(tmp_path, "p", "r", SAMPLES)
    with pytest.raises(eegstore.InputError, match="is a file"):
        eegstore.open(tmp_path / "thesis.tex")


def test_a_damaged_generation_says_how_to_fall_back(tmp_path):
    add_signal(tmp_path, "p", "r", SAMPLES)
    add_signal(tmp_path, "q", "r", SAMPLES)
    latest = max(tmp_path.glob("catalog/generations/*"))
    latest.write_bytes(latest.read_bytes()[:-5])
    with pytest.raises(eegstore.DamagedStoreError, match="Delete it to fall back"):
        eegstore.open(tmp_path)
    latest.unlink()
    assert list(eegstore.open(tmp_path).patients["patient"]) == ["p"]


def test_unknown_names_get_suggestions(tmp_path):
    add_signal(tmp_path, "chb01", "chb01_03", SAMPLES)
    store = eegstore.open(tmp_path)
    with pytest.raises(eegstore.InputError, match="Did you mean 'chb01'"):
        store.signal("CHB01", "chb01_03")
    with pytest.raises(eegstore.InputError, match="Did you mean 'chb01_03'"):
        store.signal("chb01", "chb01_3")
    with pytest.raises(eegstore.InputError, match="eegstore features"):
        store.features("chb01")


def test_a_lost_manifest_costs_no_signal_and_can_be_restored(tmp_path):
    add_signal(tmp_path, "p", "r", SAMPLES)
    eegstore.extract_features(tmp_path, features=["line_length"], workers=0)
    manifest = tmp_path / catalog_of(tmp_path).summaries["p"]["manifest"]
    backup = manifest.read_bytes()
    manifest.unlink()
    assert eegstore.verify(tmp_path, workers=0).failures
    with pytest.raises(eegstore.InputError, match="manifest of 'p'"):
        eegstore.clean(tmp_path, feature_sets="default")
    manifest.write_bytes(backup)
    assert not eegstore.verify(tmp_path, workers=0).failures
    eegstore.clean(tmp_path)
    np.testing.assert_array_equal(eegstore.open(tmp_path).signal("p", "r"), SAMPLES)


def test_cleaning_takes_a_killed_write_from_the_top_and_leaves_the_users_files(tmp_path):
    add_signal(tmp_path, "p", "r", SAMPLES)
    for name in (f".{'0a' * 16}.partial", "notes.partial"):
        (tmp_path / name).write_text("{")
    eegstore.clean(tmp_path)
    assert [path.name for path in tmp_path.glob("*.partial")] == ["notes.partial"]
    assert not eegstore.verify(tmp_path, workers=0).failures


def test_a_store_without_its_catalog_is_not_cleaned_away(tmp_path):
    add_signal(tmp_path, "p", "r", SAMPLES)
    shutil.rmtree(tmp_path / "catalog")
    with pytest.raises(eegstore.InputError, match="no catalog"):
        eegstore.clean(tmp_path)
