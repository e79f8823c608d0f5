"""After sources, names, dates or settings change, results are those that a new store gives."""

import json
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import eegstore
from tests.ingestion.sources import edf_bytes, write
from tests.prediction.cases import table

pytestmark = pytest.mark.usefixtures("no_report")
RATE, FIRST = 16, datetime(2021, 3, 4, 8)
NAMES = [f"r{number}" for number in range(7)]
BY_NAME = {"protocol": {"order": "name"}}
UNDATED = {"ingest": {"start_times": "unknown"}}


def recording(number, first=FIRST, seed=0):
    """Two synthetic hours, louder for 20 minutes before a seizure at 1:40, with some artefacts."""
    samples = np.random.default_rng([seed, number]).normal(0, 20, (2, 7200 * RATE))
    samples[0, 4800 * RATE : 6000 * RATE] *= 3
    samples[:, 600 * RATE : 1200 * RATE : RATE] += 400
    start = first + timedelta(hours=2 * number)
    return edf_bytes(samples.astype(np.int16), n_records=7200, start=start)


def seizures(names):
    return "patient,recording,onset,duration\n" + "".join(f"p,{name},6010,30\n" for name in names)


def source(folder, names=NAMES, **options):
    files = {f"p/{name}.edf": recording(number, **options) for number, name in enumerate(names)}
    return write(folder, files | {"seizures.csv": seizures(names)})


def run(folder, study=None, **options):
    eegstore.run(source(folder / "source", **options), folder / "out", study=study, workers=0)
    return folder / "out"


def predictions(results, store):
    assert not eegstore.predict(
        store, results.parent / "later", results=results, workers=0
    ).failures
    return table(results.parent / "later", "predictions")


def test_predict_knows_its_training_by_the_samples_when_dates_and_names_change(tmp_path):
    results = run(tmp_path / "first", BY_NAME)
    expected = predictions(results, results / "store")
    assert set(expected["recording"]) == {"r4", "r5", "r6"}

    corrected = run(tmp_path / "corrected", first=FIRST + timedelta(days=1))
    same = ["recording", "offset_s", "score"]
    pd.testing.assert_frame_equal(predictions(results, corrected / "store")[same], expected[same])
    undated = run(tmp_path / "undated", UNDATED, names=[f"day{n}" for n in range(7)])
    assert set(predictions(results, undated / "store")["recording"]) == {"day5", "day6"}


def test_predict_takes_new_recordings_that_bear_the_names_of_its_training(tmp_path):
    results = run(tmp_path / "first", BY_NAME | UNDATED)
    later = run(tmp_path / "second", UNDATED, seed=1)
    assert set(predictions(results, later / "store")["recording"]) == set(NAMES)


def test_renamed_files_give_the_order(tmp_path):
    results, folder = run(tmp_path, BY_NAME | UNDATED, names=NAMES[::-1]), tmp_path / "source"
    for number, name in enumerate(NAMES[::-1]):
        (folder / f"p/{name}.edf").rename(folder / f"p/day{number}.edf")
    write(folder, {"seizures.csv": seizures(f"day{number}" for number in range(7))})
    for _ in range(2):  # the second time, the files have been touched and are read anew
        eegstore.run(folder, results, study=BY_NAME | UNDATED, workers=0)
        assert set(table(results, "seizures").query("part == 'held_out'")["recording"]) == {
            "r0",
            "r1",
        }
        for file in folder.glob("p/*"):
            file.touch()


def test_the_studys_limit_for_extreme_amplitude_decides_the_mask(tmp_path):
    def study(limit):
        return {"features": {"extreme_uv": limit}, "inputs": {"mask": ["extreme_amplitude"]}}

    results = run(tmp_path, study(1000))
    assert table(results)["masked_hours"][0] == 0
    eegstore.evaluate(results / "store", results, study=study(300), workers=0)
    assert table(results)["masked_hours"][0] >= 20 / 60
    assert (
        json.loads((results / "summary.json").read_text())["settings"]["features"]["extreme_uv"]
        == 300
    )
    assert predictions(results, results / "store")["score"].isna().sum() == 2 * 120


def test_run_says_when_the_stores_feature_settings_stand_in_for_the_studys(tmp_path, caplog):
    results = run(tmp_path, {"features": {"window_s": 60}})
    assert "earlier settings" not in caplog.text
    eegstore.run(tmp_path / "source", results, workers=0)
    assert "earlier settings stay in force: window_s = 60.0." in caplog.text
    eegstore.run(tmp_path / "source", results, study={"features": {}}, workers=0)
    assert eegstore.open(results / "store").features("p").sizes["time"] == 7 * 1440


def test_a_feature_that_was_cleaned_away_and_mended_is_evaluated_anew(tmp_path):
    store, results = tmp_path / "store", tmp_path / "out"
    eegstore.ingest(source(tmp_path / "source"), store, workers=0)

    def auc(function):
        own = eegstore.feature(version=1, name="own")(function)
        eegstore.extract_features(store, "own", features=[own], workers=0)
        eegstore.evaluate(store, results, feature_set="own", workers=0)
        eegstore.clean(store, feature_sets="own")
        return table(results)["window_auc"][0]

    assert auc(lambda windows: windows[..., 1] > 0) < 0.6
    assert auc(lambda windows: windows.std(axis=-1)) > 0.9
