"""A DataFrame gives what its file gives."""

import numpy as np
import pandas as pd
import pytest

import eegstore
from tests.detection.synthetic import add_patient

START = pd.Timestamp("2020-01-01")
TIMES = START + pd.to_timedelta(np.arange(0, 4 * 3600, 10), "s")
SEIZURES = pd.DataFrame({"patient": "007", "onset": TIMES[[400, 900]], "end": TIMES[[403, 904]]})
PATIENTS = pd.DataFrame({"patient": ["007"], "gender": pd.Categorical(["female"]), "age": [31]})


def as_file(table, path):
    table.to_csv(path, index=False)
    return path


def test_score_takes_dataframes(tmp_path):
    scores = pd.DataFrame({"patient": "007", "time": TIMES, "score": np.arange(1440) % 500 > 300})
    tables = {"predictions": scores, "seizures": SEIZURES}
    files = {name: as_file(table, tmp_path / f"{name}.csv") for name, table in tables.items()}
    tables["predictions"] = scores.set_index(["patient", "time"])
    tables["patient_table"], files["patients"] = PATIENTS, as_file(PATIENTS, tmp_path / "p.csv")
    for name, given in (("frames", tables), ("files", files)):
        eegstore.score(out=tmp_path / name, sop_min=20, threshold=0.5, **given)
    for name in ("patients.csv", "seizures.csv", "alarms.csv"):
        assert (tmp_path / "frames" / name).read_text() == (tmp_path / "files" / name).read_text()
    eegstore.write_report(pd.read_csv(tmp_path / "files/patients.csv"), tmp_path / "report")
    assert list(pd.read_csv(tmp_path / "report/patients.csv")["n_predicted"]) == [2]


def test_import_features_takes_dataframes(tmp_path):
    features = pd.DataFrame({"patient": "007", "time": TIMES, "channel": "F3", "power": 1.5})
    lasting = SEIZURES[["patient", "onset"]].assign(duration=SEIZURES["end"] - SEIZURES["onset"])
    eegstore.import_features(features, tmp_path, seizures=lasting, patient_table=PATIENTS)
    store = eegstore.open(tmp_path)
    assert list(store.seizures["duration_s"]) == [30, 40]
    assert store.patients[["patient", "gender", "age"]].values.tolist() == [["007", "female", 31]]


def test_ingest_takes_dataframes(tmp_path):
    eegstore.simulate(tmp_path / "source", n_patients=1, hours=0.05, n_seizures=0, workers=0)
    (name,) = pd.read_csv(tmp_path / "source/patients.csv")["patient"]
    seizures = pd.DataFrame({"patient": name, "recording": f"{name}_001", "onset": [5], "end": 9})
    tables = {"seizures": seizures, "patient_table": PATIENTS.assign(patient=name)}
    eegstore.ingest(tmp_path / "source", tmp_path / "store", workers=0, **tables)
    store = eegstore.open(tmp_path / "store")
    assert (list(store.seizures["onset_s"]), list(store.patients["age"])) == ([5], [31])


def test_the_other_methods_take_dataframes_and_name_them_in_messages(tmp_path):
    add_patient(tmp_path / "store", "p", 30, [10])
    stranger = pd.DataFrame(
        {"patient": ["q"], "onset": START, "channel": "C1", "minute": 1, "seconds": 2}
    )
    for function, name, more in (
        (eegstore.detect, "artefacts", {"method": "statistical"}),
        (eegstore.detect, "manual_counts", {"method": "spike-wave", "reference": (0, 5)}),
        (eegstore.reduce, "look_alikes", {}),
        (eegstore.reduce, "candidates", {}),
        (eegstore.find_spikes, "marks", {}),
    ):
        table = stranger.filter(
            ["patient", "minute", "seconds"]
            if name == "manual_counts"
            else ["patient", "onset", "channel"]
        )
        with pytest.raises(eegstore.InputError, match=f"the DataFrame '{name}'.*'q'"):
            function(tmp_path / "store", tmp_path / name, workers=0, **{name: table}, **more)


def test_the_patient_table_has_one_name_at_a_time(tmp_path):
    with pytest.raises(eegstore.InputError, match="earlier name of patient_table"):
        eegstore.ingest(tmp_path, tmp_path / "store", patients=PATIENTS, patient_table=PATIENTS)
