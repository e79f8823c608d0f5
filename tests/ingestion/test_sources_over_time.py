"""Tables, sidecars and files that come later, or are corrected."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

import eegstore
from eegstore.cohort.patient import Event
from eegstore.ingestion.identities import identities
from eegstore.ingestion.reconcile import latest_stages
from eegstore.store.store import catalog_of
from tests.detection.synthetic import with_seizures
from tests.ingestion.sources import START, at, edf_bytes, ingested, noise, seizure_table, write


def import_features(tmp_path, n_windows, seizures=None):
    times = pd.date_range(START, periods=n_windows, freq="1s")
    rows = pd.DataFrame({"patient": "p", "time": times, "channel": "F3", "x": 1.0})
    write(tmp_path, {"features.csv": rows.to_csv(index=False), "marks.csv": seizures or ""})
    marks = seizures and tmp_path / "marks.csv"
    eegstore.import_features(tmp_path / "features.csv", tmp_path / "store", seizures=marks)


def test_an_imported_seizure_table_does_not_vouch_for_later_recordings(tmp_path):
    ingested(tmp_path, {"p/a.edf": at(0)}, "one")
    import_features(tmp_path, 5, seizure_table(3))
    store = ingested(tmp_path, {"p/b.edf": at(100)}, "two")
    assert store.recordings["annotated"].tolist() == [True, False]
    import_features(tmp_path, 5, seizure_table(3))
    assert eegstore.open(tmp_path / "store").recordings["annotated"].tolist() == [True, False]


def test_another_sources_table_does_not_vouch_for_later_recordings(tmp_path):
    ingested(tmp_path, {"p/a.edf": at(0)}, "one")
    ingested(tmp_path, {"q/a.edf": at(200), "seizures.csv": seizure_table(3)}, "two")
    ingested(tmp_path, {"p/b.edf": at(100)}, "one")
    assert ingested(tmp_path, {}, "two").recordings["annotated"].tolist() == [True, False, True]
    (tmp_path / "two").rename(tmp_path / "moved")
    assert ingested(tmp_path, {}, "moved").recordings["annotated"].tolist() == [True, False, True]


def test_importing_more_windows_without_the_seizure_table_gets_a_warning(tmp_path, caplog):
    import_features(tmp_path, 10, seizure_table(3))
    import_features(tmp_path, 10)
    assert "earlier import" not in caplog.text
    import_features(tmp_path, 20)
    assert "p: no seizure table was given, so that of an earlier import" in caplog.text


def test_a_seizure_typed_under_another_sources_patient_goes_when_it_is_corrected(tmp_path):
    ingested(tmp_path, {"p/a.edf": at(100)}, "one")
    ingested(tmp_path, {"q/a.edf": at(100, 7), "seizures.csv": seizure_table(103)}, "two")
    store = ingested(tmp_path, {"seizures.csv": seizure_table(103, patient="q")}, "two")
    assert store.seizures["patient"].tolist() == ["q"]
    assert store.recordings["annotated"].tolist() == [False, True]


def test_the_latest_hypnogram_wins_where_two_overlap(tmp_path):
    def hypnogram(seconds, stage):
        return (
            f"patient,onset,duration,vigilance\np,{START + timedelta(seconds=seconds)},6,{stage}\n"
        )

    labels = {"seizures.csv": seizure_table(5), "hypnogram.csv": hypnogram(0, "N2")}
    ingested(tmp_path, {"p/a.edf": at(0)} | labels, "one")
    store = ingested(tmp_path, {"p/b.edf": at(100), "hypnogram.csv": hypnogram(4, "awake")}, "two")
    assert store.hypnogram[["duration_s", "vigilance"]].values.tolist() == [[4, "N2"], [6, "awake"]]
    assert store.seizures["vigilance"].tolist() == ["awake"]
    store = ingested(tmp_path, {"patients.csv": "patient,age\np,30\n"}, "one")
    assert store.seizures["vigilance"].tolist() == ["awake"]


@given(st.lists(st.sets(st.integers(0, 20), max_size=6), min_size=1, max_size=4))
def test_each_second_has_the_stage_of_the_latest_table_that_scores_it(edge_sets):
    tables, expected = [], {}
    for number, edges in enumerate(map(sorted, edge_sets)):
        spans = list(zip(edges[::2], edges[1::2], strict=False))
        tables.append([Event(None, "a", a, b - a, {"table": number}) for a, b in spans])
        expected |= {second: number for span in spans for second in range(*span)}
    found = [
        (second, stage.attributes["table"])
        for stages in latest_stages(tables, {})
        for stage in stages
        for second in range(int(stage.offset_s), int(stage.offset_s + stage.duration_s))
    ]
    assert sorted(found) == sorted(expected.items())


def test_automatic_mains_follows_the_sidecars_and_a_given_one_stays(tmp_path):
    hum = 40 * np.sin(2 * np.pi * 60 * np.arange(30 * 256) / 256)
    samples = np.random.default_rng(0).normal(0, 10, (2, len(hum))) + hum

    def variances(patient, mains):
        stem = f"sub-{patient}/eeg/sub-{patient}_task-x_eeg"
        sidecar = {f"{stem}.json": json.dumps({"PowerLineFrequency": mains})}
        signal = {f"{stem}.edf": edf_bytes(samples.astype(np.int16), n_records=30)}
        ingested(tmp_path, sidecar | signal, "bids")
        for name in ("default", "given"):
            first = {"mains": 50} if name == "given" and patient == "a" else {}
            eegstore.extract_features(tmp_path / "store", name, workers=0, **first)
            found = eegstore.open(tmp_path / "store").features(patient, feature_set=name)
            yield float(found.sel(feature="variance")[2:].mean())

    assert min(variances("a", 50)) > 800
    automatic, fixed = variances("b", 60)
    assert automatic < 110
    assert fixed > 800


def test_files_that_begin_with_one_calibration_signal_are_not_taken_for_each_other(tmp_path):
    def edf(seed):
        return edf_bytes(np.hstack([noise(2, 50_000), noise(2, 150_000, seed)]), n_records=2000)

    catalog = catalog_of(
        ingested(tmp_path, {"p/a.edf": edf(1), "p/b.edf": edf(2), "q/a.edf": edf(3)})
    )
    known = [own for name in "pq" for own in identities(catalog.manifest(name)).values()]
    assert len(set.union(*known)) == sum(map(len, known))


def test_a_detector_knows_a_copy_of_its_training_and_goes_with_its_seizures(tmp_path):
    def edf(seed):
        return edf_bytes(with_seizures(400, [60, 300], seed=seed).astype(np.int16), n_records=400)

    def seizures(*files):
        rows = (f"{file.replace('/', ',')},{at},20\n" for file in files for at in (60, 300))
        return "patient,recording,onset,duration\n" + "".join(rows)

    def detect(out, **options):
        eegstore.detect(tmp_path / "store", tmp_path / out, method="hybrid", workers=0, **options)
        return pd.read_csv(tmp_path / out / "patients.csv")

    ingested(tmp_path, {"p/a.edf": edf(0), "seizures.csv": seizures("p/a")}, "one")
    detect("trained")
    ingested(tmp_path, {"q/b.edf": edf(0), "seizures.csv": seizures("q/b")}, "two")
    applied = detect("applied", detector=tmp_path / "trained/detectors/patient-p.json")
    assert applied["reason"].tolist() == ["the detector was trained on it"] * 2
    ingested(tmp_path, {"seizures.csv": seizures()}, "one")
    detect("trained")
    assert [file.name for file in (tmp_path / "trained/detectors").iterdir()] == ["patient-q.json"]
