"""A removed patient leaves no name behind, or the command says where it stays."""

import eegstore
from eegstore.store.store import catalog_of
from tests.exports.cohorts import numbered_store
from tests.ingestion.sources import at, ingested


def test_a_models_record_forgets_the_patient_but_never_hides_what_it_has_seen(tmp_path):
    def record():
        (definition,) = catalog_of(store).feature_sets.values()
        return definition.families[0].parameters["trained_on"]

    store = numbered_store(tmp_path / "store")
    windows = eegstore.windows(store, window_s=600)
    windows.embed(lambda samples: samples[:, 0, :2], "net", trained_on=windows)
    eegstore.remove_patient(store, "p1")
    assert sorted(record()) == ["p2", "p3"]
    eegstore.remove_patient(store, "p3")  # the same person as p2
    assert record() is None
    assert len(catalog_of(store).generations()) == 1
    assert eegstore.open(store).features("p2", feature_set="net").size


def test_a_twin_that_still_names_the_patient_is_named_with_a_remedy_that_works(tmp_path, caplog):
    ingested(tmp_path, {"a/1.edf": at(0), "b/1.edf": at(0)})
    eegstore.remove_patient(tmp_path / "store", "a")
    assert "b: still marked as having the same samples as 'a'" in caplog.text
    (tmp_path / "source/a/1.edf").unlink()
    store = ingested(tmp_path, {})
    assert (store.patients["person"].tolist(), catalog_of(store).caveats()) == (["b"], [])
