"""A small synthetic cohort, made through the public API alone, so that any release can make it."""

import numpy as np
import pandas as pd

import eegstore

RATE, HOUR = 100, 3600
ONSETS_S = (1500, 3000, 4700, 6300)
STUDY = {
    "protocol": {
        "training_seizures": 2,
        "tuning_seizures": 0,
        "sop_min": 5,
        "thresholds": 0.5,
        "postictal_min": 2,
    }
}


def make_store(store):
    """Two hours of noise, louder in the five minutes before each of four seizures."""
    samples = np.random.RandomState(0).normal(0, 20, (2, 2 * HOUR * RATE))
    rhythm = 150 * np.sin(2 * np.pi * 6 * np.arange(20 * RATE) / RATE)
    for onset in ONSETS_S:
        samples[:, (onset - 310) * RATE : onset * RATE] *= 1.1
        samples[:, onset * RATE : (onset + 20) * RATE] += rhythm
    eegstore.ingest_array(
        samples.round(),
        RATE,
        store,
        patient="P1",
        recording="night",
        channels=["F3", "F4"],
        start="2020-01-01T22:00:00",
        seizures=[(onset, onset + 20) for onset in ONSETS_S],
    )
    eegstore.extract_features(store, workers=0)
    return store


def run_everything(folder):
    """Every command that writes tables, each into ``results/<command>``."""
    store, out, alone = make_store(folder / "store"), folder / "results", {"workers": 0}
    eegstore.evaluate(store, out / "evaluate", study=STUDY, **alone)
    eegstore.predict(store, out / "predict", results=out / "evaluate", **alone)
    eegstore.open(store).seizures[["patient", "onset", "end"]].to_csv(
        folder / "seizures.csv", index=False
    )
    pd.read_csv(out / "predict/predictions.csv")[["patient", "time", "score"]].to_csv(
        folder / "scores.csv", index=False
    )
    eegstore.score(
        folder / "scores.csv",
        out / "score",
        seizures=folder / "seizures.csv",
        sop_min=5,
        threshold=0.5,
    )
    eegstore.write_report(out / "evaluate", out / "report")
    eegstore.detect(store, out / "detect", method="statistical", **alone)
    eegstore.detect(store, out / "spike-wave", method="spike-wave", reference=(0, 600), **alone)
    eegstore.find_spikes(store, out / "spikes", **alone)
    (folder / "events.csv").write_text("patient,recording,onset,end\nP1,night,900,920\n")
    eegstore.reduce(store, out / "reduce", candidates=folder / "events.csv", **alone)
    return folder
