"""`detect` with no method, from a store to its tables."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import eegstore
from eegstore.cohort.patient import Event
from eegstore.detection.jobs import blocks
from eegstore.errors import InputError
from tests.detection import in_memory
from tests.detection.synthetic import RATE, add_patient, add_rhythm, with_seizures
from tests.detection.test_report import shown
from tests.stores import START, add_signal, set_labels


def at(seconds):
    return START + timedelta(seconds=seconds)


def test_an_unmarked_store_gets_ranked_events_scores_and_line_length(
    cli, chromium, store, tmp_path
):
    signal = with_seizures(500, [150])
    add_rhythm(signal, 400, 20, 6, 300)
    add_signal(store, "p", "r", signal, RATE, annotated=False)
    code, printed, error = cli("detect", store, "--out", tmp_path / "out", "--workers", 0)
    assert (code, "Warning" in error) == (0, False)
    assert "2 event(s)" in printed
    events = pd.read_csv(tmp_path / "out/events.csv")
    assert events["onset_s"].tolist() == pytest.approx([150, 400], abs=1.5)
    assert events["duration_s"].tolist() == pytest.approx([20, 20], abs=2)
    assert 2.5 < events["score"][0] < events["score"][1]
    (row,) = pd.read_csv(tmp_path / "out/recordings.csv").itertuples()
    assert (row.searched_from_s, row.searched_hours) == pytest.approx((90, 410 / 3600))
    scores = np.load(tmp_path / "out" / row.score_file)
    assert np.isnan(scores).tolist() == [True] * 90 + [False] * 410
    assert scores[150:170].max() == pytest.approx(events["score"][0], abs=0.02)
    assert np.median(scores[200:390]) == pytest.approx(1, abs=0.1)
    text, _ = shown(chromium, tmp_path / "out")
    assert "plain line length" in text
    assert "Highest scores" in text


def test_the_threshold_only_picks_among_the_same_events(detect, store):
    signal = with_seizures(500, [150])
    add_rhythm(signal, 400, 20, 6, 300)
    add_signal(store, "p", "r", signal, RATE)
    every = detect().events
    strict = detect(threshold=every["score"].mean()).events
    pd.testing.assert_frame_equal(strict, every[1:].reset_index(drop=True))
    for options, message in (
        ({"threshold": 0.5}, "threshold"),
        ({"threshold": float("nan")}, "threshold"),
        ({"train_on": "other-patients"}, "name one of those with --method"),
        ({"method": "hybrid", "threshold": 3}, "threshold is for label-free"),
    ):
        with pytest.raises(InputError, match=message):
            detect(**options)


def test_events_are_those_of_the_array_whatever_is_read_at_once(detect, store, monkeypatch):
    signal = with_seizures(400, [100, 380], rate=173.61)
    add_signal(store, "p", "r", signal, 173.61, channels=["0", "1"])
    expected = in_memory.events(signal, 173.61)[0]
    assert len(expected) == 2
    for n_values in (blocks.BLOCK_VALUES, 2 * 32 * 7):
        monkeypatch.setattr(blocks, "BLOCK_VALUES", n_values)
        pd.testing.assert_frame_equal(detect().events[list(expected)], expected, atol=0.01)


def test_a_recording_that_follows_another_is_searched_at_once_on_their_common_channels(
    detect, store
):
    add_signal(store, "p", "z", with_seizures(200, []) * [[1], [50]], RATE, channels=["A", "B"])
    later = with_seizures(200, [5], seed=1, n_channels=3) * [[50], [1000], [1]]
    for name, start in (("next", at(230)), ("tomorrow", at(86_400)), ("undated", None)):
        add_signal(store, "p", name, later, RATE, start=start, channels=["B", "new", "A"])
    set_labels(
        store, "p", seizures=(Event(at(235), duration_s=20), Event(at(86_405), duration_s=20))
    )
    found = detect()
    from_s = found.recordings.set_index("recording")["searched_from_s"]
    assert from_s.to_dict() == {"z": 90, "next": 0, "tomorrow": 90, "undated": 90}
    (event,) = found.events.itertuples()
    assert (event.recording, event.n_channels, event.outcome) == ("next", 2, "true_detection")
    assert found.seizures["scored"].tolist() == [True, False]
    assert "1 marked seizure(s) are neither detected nor missed" in found.notes


def test_gaps_holes_and_dead_channels_make_no_event_and_hide_none(detect, store):
    signal = with_seizures(700, [190, 300, 620], n_channels=3)
    signal[0, 100 * RATE : 160 * RATE], signal[1, 50 * RATE : 450 * RATE] = np.nan, 250
    segments = [(0, 200), (260, 300), (9000, 200)]
    add_signal(store, "p", "r", signal, RATE, segments=segments)
    found = detect()
    assert found.events["onset_s"].tolist() == pytest.approx([190, 260, 360, 9120], abs=1.5)
    assert found.recordings["searched_hours"][0] == pytest.approx(520 / 3600)


@pytest.mark.parametrize(
    ("samples", "message"),
    [(with_seizures(80, []), "outlasts the 90 s"), (np.zeros((1, 200 * RATE), "f4"), "flat")],
)
def test_a_run_that_searched_nothing_fails(cli, store, tmp_path, samples, message):
    add_signal(store, "p", "r", samples, RATE)
    code, _, error = cli("detect", store, "--out", tmp_path / "out", "--workers", 0)
    assert code == 1
    assert "Failed: p: nothing was searched" in error
    assert message in error


def test_a_rate_below_50_hz_is_refused_but_stops_no_other_method(detect, store):
    add_signal(store, "p", "r", with_seizures(200, [150], rate=40, hz=8), 40)
    with pytest.raises(InputError, match="takes 50 Hz"):
        detect()
    found = detect(method="spike-wave", reference="auto")
    assert (len(found.events) > 0, found.failures) == (True, {})
    assert "Line length leaves something out" in found.notes


def test_line_length_is_scored_on_the_time_that_the_method_searched(detect, store):
    add_patient(store, "p", 600, [100, 400], hz=18)
    found = detect(method="statistical")
    columns = ["scored_hours", "n_seizures", "n_detected", "n_false_detections"]
    pd.testing.assert_frame_equal(found.line_length[columns], found.patients[columns])
    assert found.summary["line_length"]["n_detected"] == 1


def test_it_is_silent_on_a_real_sleep_recording(detect, public_data, store, tmp_path):
    (folder := tmp_path / "source/p").mkdir(parents=True)
    (folder / "night.edf").write_bytes(
        (public_data / "formats/edf/edfio/short_psg.edf").read_bytes()
    )
    eegstore.ingest(folder.parent, store, workers=0)
    found = detect()
    assert found.events.empty
    assert found.recordings["searched_hours"][0] == pytest.approx(210 / 3600)
