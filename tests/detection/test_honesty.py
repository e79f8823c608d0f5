"""What is scored and trained on, and what the summary admits."""

import json
from fractions import Fraction

import edfio
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring, SampleScoring

import eegstore
from eegstore.cohort.patient import Event, Patient
from eegstore.cohort.recording import Recording, Segment
from eegstore.detection import scoring
from eegstore.detection.findings import assess
from eegstore.detection.jobs import files
from eegstore.detection.labels import labels_of
from eegstore.detection.systems import System
from tests.detection.synthetic import RATE, add_patient, with_seizures
from tests.detection.test_networks import weights
from tests.detection.test_scoring import span_lists
from tests.stores import add_signal, set_labels


def segments(*spans):
    return tuple(Segment(Fraction(onset), Fraction(end - onset)) for onset, end in spans)


def seizures(*onsets):
    return tuple(Event(None, "r", onset, 20) for onset in onsets)


def assessed(marked, detections, duration_s, reviewed=None):
    recording = Recording("r", None, segments((0, duration_s)), (), "", reviewed=reviewed)
    marks = tuple(Event(None, "r", onset, end - onset) for onset, end in marked)
    (labels,) = labels_of(Patient("p", recordings=(recording,), seizures=marks)).values()
    spans = np.reshape(detections, (-1, 2)).astype(float)
    events = pd.DataFrame({"onset_s": spans[:, 0], "duration_s": spans[:, 1] - spans[:, 0]})
    return assess(labels, events, labels.recorded, labels.doubt)


def as_szcore_evaluation_reads(content):
    """Version 0.0.7, which needs Python 3.12, marks whole seconds and hands them to timescoring."""
    rows = [line.split("\t") for line in content.decode().splitlines()[1:]]
    mask = np.zeros(int(float(rows[0][6])))
    for onset, duration, kind, *_ in rows:
        mask[int(float(onset)) : int(float(onset) + float(duration))] = kind == "sz"
    return Annotation(mask, 1)


@settings(max_examples=150)
@given(span_lists, span_lists, st.floats(2, 4000))
def test_counts_equal_those_that_szcore_gets_from_our_files(marked, detections, duration_s):
    both = [np.minimum(s[s[:, 0] < duration_s], duration_s).tolist() for s in (marked, detections)]
    found = assessed(*both, duration_s)
    theirs = [
        as_szcore_evaluation_reads(files._tsv(found, spans, ["n/a"] * len(spans)))
        for spans in (found.reference, found.detections)
    ]
    scores = EventScoring(*theirs), SampleScoring(*theirs)
    assert [found.row[name] for name in (*scoring.EVENT_COUNTS, *scoring.SAMPLE_COUNTS)] == [
        getattr(score, name) for score in scores for name in ("refTrue", "tp", "fp")
    ]


def test_events_that_szcore_chains_to_a_seizure_are_not_called_true():
    found = assessed([(500, 540)], [(100, 110), (350, 360), (420, 425), (505, 550)], 1000)
    outcomes = ["false_detection", "outside_seizure", "outside_seizure", "true_detection"]
    assert found.events["outcome"].tolist() == outcomes
    names = "n_detected", "n_false_detections", "n_events_outside", "outside_s"
    assert [found.row[name] for name in names] == [1, 1, 3, 25]


def test_the_summary_counts_the_events_outside_seizures(store, tmp_path):
    add_signal(store, "p", "r", with_seizures(400, [200, 270]), RATE)
    set_labels(store, "p", seizures=seizures(270))
    summary = eegstore.detect(store, tmp_path / "out", workers=0).summary
    assert "0 false detection(s) as SzCORE counts them. 1 event(s), of 2" in summary


def test_the_summary_does_not_pass_unreviewed_events_for_true_ones(store, tmp_path):
    signal = with_seizures(800, [150, 350, 550, 700])
    add_signal(store, "p", "r", signal, RATE, reviewed=segments((140, 180), (340, 380)))
    set_labels(store, "p", seizures=seizures(150))
    summary = eegstore.detect(store, tmp_path / "out", workers=0).summary
    assert "2 event(s) lie in time that is not scored" in summary
    page = " ".join((tmp_path / "out/report.html").read_text().split())
    assert "That leaves out 2 of 4 events" in page
    assert "Of 2 scored events, 1 touched no marked seizure" in page


def test_time_that_no_detector_learnt_from_or_searched_is_named(detect, store):
    reviewed = segments((100, 120), (400, 420), (1050, 1100))
    add_signal(store, "p", "r", with_seizures(1100, [100, 400]), RATE, reviewed=reviewed)
    set_labels(store, "p", seizures=seizures(100, 400))
    earlier = detect(method="statistical")
    assert "after the last seizure was not learnt from" in earlier.notes
    other = detect(method="statistical", train_on="other-seizures")
    assert other.seizures["scored"].tolist() == [True, False]
    assert "some time was not searched" in other.notes
    assert "not learnt from" not in other.notes
    assert other.summary["detectors"] == ["detectors/patient-p.json"]


def test_two_seizures_with_no_background_before_them_are_not_called_one(detect, store):
    reviewed = segments((100, 120), (350, 420))
    add_signal(store, "p", "r", with_seizures(500, [100, 400]), RATE, reviewed=reviewed)
    set_labels(store, "p", seizures=seizures(100, 400))
    assert "review some before each seizure" in detect(method="statistical").failures["p"]


def test_only_reviewed_time_is_scored():
    reviewed = segments((100, 200), (500, 540))
    found = assessed([(500, 540)], [(10, 20), (190, 230), (490, 600)], 1000, reviewed)
    assert found.events["outcome"].tolist() == ["unscored", "false_detection", "true_detection"]
    assert found.detections.tolist() == [[190, 200], [500, 540]]
    assert found.row["scored_hours"] == pytest.approx(140 / 3600)
    assert (found.row["false_s"], found.row["outside_s"]) == (10, 10)
    assert assessed([], [(10, 20)], 1000, ()).row["unscored_because"] == "not annotated"


def test_unreviewed_time_is_searched_but_never_trained_on(detect, tmp_path):
    found, reviewed = [], segments((0, 200), (690, 800))
    (tmp_path / "artefacts.csv").write_text("patient,recording,onset,end\np,r,300,310\n")
    for name, unmarked in (("clean", []), ("hidden", [300, 600])):
        signal = with_seizures(800, [100, 700, *unmarked])
        add_signal(tmp_path / name, "p", "r", signal, RATE, reviewed=reviewed)
        set_labels(tmp_path / name, "p", seizures=seizures(100, 700))
        options = {"method": "statistical", "artefacts": tmp_path / "artefacts.csv"}
        found.append(detect(on=tmp_path / name, **options))
    clean, hidden = found
    assert weights(hidden, "patient-p") == weights(clean, "patient-p")
    assert hidden.events["outcome"].tolist() == ["unscored", "true_detection"]
    (row,) = hidden.patients.itertuples()
    assert (row.n_false_detections, row.scored_hours) == (0, pytest.approx(110 / 3600))
    assert (
        row.epochs_tp + row.epochs_fn + row.epochs_tn + row.epochs_fp + row.epochs_undecided == 220
    )
    assert "only reviewed time is scored" in hidden.notes
    assert "artefacts marked outside" in hidden.notes


def test_reviewed_time_and_what_ingest_left_out_reach_the_reports(detect, store, tmp_path):
    (folder := tmp_path / "source/p").mkdir(parents=True)
    signals = [
        edfio.EdfSignal(own, RATE, label=label, physical_dimension="uV")
        for own, label in zip(with_seizures(400, [150, 330]), ("F3", "T7"), strict=True)
    ]
    edfio.Edf(signals).write(folder / "r.edf")
    (folder / "broken.edf").write_bytes(b"0" * 300)
    reviewed = pd.DataFrame({"patient": ["p"], "recording": "r", "onset": 100, "end": 200})
    eegstore.ingest(folder.parent, store, reviewed=reviewed, workers=0)
    found = detect(report=True)
    assert found.events["outcome"].tolist() == ["false_detection", "unscored"]
    assert found.patients["scored_hours"][0] == pytest.approx(100 / 3600)
    eegstore.find_spikes(store, tmp_path / "spikes", workers=0)
    for results in (found.folder, tmp_path / "spikes"):
        assert "1 file(s) left out" in (results / "report.html").read_text()


def test_training_that_leaves_nothing_to_search_saves_its_detector_and_fails(cli, store, tmp_path):
    add_patient(store, "marked", 200, [100])
    add_patient(store, "unmarked", 200, [])
    out = tmp_path / "out"
    code, _, error = cli(
        "detect", store, "--method", "autoregressive", "--out", out, "--workers", 0
    )
    assert (code, (out / "detectors/patient-marked.json").exists()) == (1, True)
    for words in ("needed for training", "leave out --method", "50%, which is chance"):
        assert words in " ".join(error.split())


@pytest.mark.parametrize("method", ["hybrid", "statistical", "wavelet"])
def test_relative_inputs_do_not_depend_on_the_gain(method):
    system, signal = System(method=method, relative=True), with_seizures(20, [5])
    options = {"features": system.families(with_artefacts=True), "window_s": 1, "mains": None}
    inputs = []
    for gain in (1, 64):
        values = eegstore.compute_features(signal * gain, RATE, **options).to_numpy()
        sizes = system.sizes(values)
        inputs.append(system.against(values, np.median(sizes, 0, keepdims=True) + 0 * sizes))
    np.testing.assert_allclose(*inputs, rtol=2e-3, atol=1e-4)


def test_a_relative_detector_carries_over_to_another_amplifier(detect, store, tmp_path):
    add_patient(store, "p", 300, [200])
    for name, gain in (("loud", 30), ("quiet", 0.03)):
        add_signal(tmp_path / "new", name, "r", with_seizures(300, [150], seed=1) * gain, RATE)
        set_labels(tmp_path / "new", name, seizures=seizures(150))
    outcomes = {}
    for relative in (True, False):
        saved = detect(method="statistical", relative=relative).folder / "detectors/patient-p.json"
        if not relative:  # as the first release saved it
            document = json.loads(saved.read_text())
            del document["system"]["relative"]
            saved.write_text(json.dumps(document))
        found = detect(on=tmp_path / "new", detector=saved)
        assert set(found.recordings["searched_from_s"]) == {90 * relative}
        outcomes[relative] = found.patients["sample_f1"]
    assert outcomes[True].min() > 0.9 > 0.5 > outcomes[False].max()
