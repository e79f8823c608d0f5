"""The spectrogram, scores and hypnogram below the traces."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import eegstore
from eegstore.cohort.hypnogram import version_of
from eegstore.cohort.patient import Event
from eegstore.store.store import catalog_of
from eegstore.viewer import trends
from tests.detection.synthetic import RATE, with_seizures
from tests.stores import START, add_signal, set_labels
from tests.viewer.asking import ask, numbers

SAMPLES = np.random.default_rng(0).normal(0, 20, (2, 120 * 128))


def decibels(viewer, **query):
    answer = ask(viewer, "trends", **query)["spectrogram"]
    return numbers(answer["decibels"]).reshape(-1, answer["n_bins"])


@pytest.mark.parametrize("block", [2**20, 1000])
def test_the_spectrogram_is_scipys_of_the_shown_channel(tmp_path, monkeypatch, block):
    monkeypatch.setattr(trends, "_BLOCK_SAMPLES", block)
    add_signal(tmp_path, "p", "r", SAMPLES, 128, channels=["F3", "C3"])
    *_, power = signal.spectrogram(SAMPLES[0] - SAMPLES[1], 128, "hann", 256, 128)
    with eegstore.view(tmp_path) as viewer:
        fine = decibels(viewer, start=0, stop=120, montage="bipolar", channel="C3")
        coarse = decibels(viewer, start=0, stop=120, montage="bipolar", columns=12)
    np.testing.assert_allclose(fine[1:], 10 * np.log10(power[1:61].T), atol=1e-3)
    np.testing.assert_allclose(coarse[1], 10 * np.log10(power[1:61, 9:19].mean(axis=1)), atol=1e-3)


def test_no_power_is_shown_in_a_gap_or_above_nyquist_and_none_is_sampled(tmp_path, monkeypatch):
    add_signal(tmp_path, "p", "r", SAMPLES[:, :4000], 50, segments=[(0, 40), (60, 40)])
    with eegstore.view(tmp_path) as viewer:
        known = np.isfinite(decibels(viewer, start=0, stop=100, columns=10))
        monkeypatch.setattr(trends, "_MOST_SAMPLES", 1000)
        assert "Zoom in" in ask(viewer, "trends", start=0, stop=99)["spectrogram"]["error"]
    assert known[:, 0].tolist() == [True] * 4 + [False] * 2 + [True] * 4
    assert known[0].tolist() == [hz < 25 for hz in np.arange(1, 61) / 2]


def test_the_score_peaks_in_the_detection_and_is_missing_where_nothing_was_searched(tmp_path):
    store, found = tmp_path / "store", tmp_path / "found"
    start = START + timedelta(hours=1)
    add_signal(store, "p", "r", with_seizures(300, [200]), RATE, start=start, annotated=False)
    eegstore.detect(store, found, workers=0)
    (event,) = pd.read_csv(found / "events.csv").itertuples()
    with eegstore.view(store, results=found) as viewer:
        (curve,) = ask(viewer, "trends", start=3600, stop=3900, columns=30)["scores"]
    scores = numbers(curve["values"])
    assert np.isnan(scores[:5]).all()
    assert np.nanmax(scores) == pytest.approx(event.score, rel=0.01)
    assert {20, 21} <= set(np.flatnonzero(scores > curve["threshold"])) <= {19, 20, 21, 22}


def test_automatic_stages_are_told_from_scored_ones(tmp_path):
    add_signal(tmp_path, "p", "r", SAMPLES, 128)
    set_labels(tmp_path, "p", stages=(Event(START, None, None, 30, {"vigilance": "awake"}),))

    def staged(manifest):
        run = {"recording": "r", "offset_s": 0, "stages": "222R", "confidence": [90] * 4}
        stretch = {"recordings": {"r": version_of(manifest.patient.recordings[0])}, "runs": [run]}
        return replace(manifest, patient=replace(manifest.patient, staging={"r": stretch}))

    catalog_of(tmp_path).commit({"p": staged})
    with eegstore.view(tmp_path) as viewer:
        stages = ask(viewer, "trends", start=0, stop=120)["stages"]
    assert [tuple(stage.values()) for stage in stages] == [
        ("awake", False, 0, 30),
        ("N2", True, 30, 90),
        ("REM", True, 90, 120),
    ]
