import json
from datetime import timedelta
from functools import partial

import numpy as np
import pandas as pd
import pytest
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

import eegstore
from eegstore.cohort.intervals import SECOND
from eegstore.cohort.patient import Event
from eegstore.detection import folds
from eegstore.detection.detector import Detector, scaled
from eegstore.detection.examples import BACKGROUND, LEFT_OUT, SEIZURE, Examples, pooled
from eegstore.detection.jobs import blocks as detect_blocks
from eegstore.detection.jobs import task as detect_task
from eegstore.detection.labels import labels_of
from eegstore.detection.systems import System
from eegstore.errors import InputError
from eegstore.store.store import catalog_of
from tests.detection.synthetic import RATE, add_patient, add_rhythm, with_seizures
from tests.stores import START, add_signal, set_labels

ONSETS = [100, 400, 700]


@pytest.fixture
def search(detect):
    return partial(detect, method="statistical")


def at(seconds):
    return START + timedelta(seconds=seconds)


def weights(output, name):
    document = json.loads((output.folder / f"detectors/{name}.json").read_text())
    return document["networks"]["seizure"]["weights"]


@pytest.mark.parametrize("method", ["hybrid", "statistical", "wavelet", "autoregressive"])
def test_each_system_finds_the_later_seizures_from_the_earlier(detect, store, method):
    add_patient(store, "p", 600, [100, 400], hz=18, n_channels=1)
    options = {"seizure_bands": ["d3"]} if method == "autoregressive" else {}
    found = detect(method=method, **options)
    (row,) = found.patients.itertuples()
    assert (row.n_seizures, row.n_detected, row.n_false_detections) == (1, 1, 0)
    assert found.seizures["scored"].tolist() == [False, True]
    assert found.recordings["searched_from_s"][0] == 260  # halfway between the two
    assert row.scored_hours == pytest.approx(340 / 3600)
    assert abs(row.latency_s) <= 3
    assert "no artefact labels" in found.notes


def test_a_detector_that_has_learnt_nothing_says_so(detect, store):
    add_signal(store, "p", "r", with_seizures(1000, []), RATE)
    set_labels(store, "p", seizures=(Event(at(100), duration_s=100),))
    assert "For p, most epochs are undecided" in detect(method="autoregressive").notes


def test_patients_without_seizures_or_with_damaged_features_are_named(search, store):
    for name, onsets in (("a", [100]), ("b", []), ("c", [100])):
        add_patient(store, name, 800, onsets, n_channels=1)
    search(patients="c")
    for chunk in store.glob("features/*/c/*/features/c*"):
        chunk.unlink()
    found = search()
    assert found.patients["status"].tolist() == ["evaluated", "excluded", "failed"]
    assert found.patients["reason"][1] == "no recorded seizure to train on"
    assert "For b, nothing was searched" in found.notes
    assert "is missing" in found.failures["c"]


def test_a_seizure_under_dead_electrodes_is_missed_and_the_report_says_why(search, store):
    signal = with_seizures(600, [100])
    signal[:, 300 * RATE :] = 0
    add_signal(store, "p", "r", signal, RATE)
    set_labels(store, "p", seizures=tuple(Event(at(s), duration_s=20) for s in (100, 400)))
    found = search()
    assert found.patients["sensitivity"][0] == 0
    assert found.events.empty
    assert 3600 * found.patients["no_signal_hours"][0] == pytest.approx(300, abs=4)
    assert "flat or missing on every channel" in found.notes


def test_nothing_later_reaches_the_decisions_on_earlier_time(search, store, tmp_path):
    add_patient(store, "p", 900, ONSETS)
    signal = with_seizures(900, ONSETS)
    signal[:, 560 * RATE :] *= 30
    add_signal(tmp_path / "other", "p", "r", signal, RATE)
    set_labels(tmp_path / "other", "p", seizures=catalog_of(store).patient("p").seizures)
    plain, changed = (search(on=s, min_duration_s=0).events for s in (store, tmp_path / "other"))
    before = "onset_s < 550"
    assert len(plain.query(before))
    pd.testing.assert_frame_equal(plain.query(before), changed.query(before))
    assert not plain.equals(changed)


@pytest.mark.parametrize("train_on", ["earlier-seizures", "other-seizures"])
def test_a_seizure_unlike_the_others_is_missed_because_it_is_not_trained_on(
    search, store, train_on
):
    signal = with_seizures(900, ONSETS[:2])
    signal[:, 700 * RATE : 720 * RATE] /= 10
    add_signal(store, "p", "r", signal, RATE)
    set_labels(store, "p", seizures=tuple(Event(at(s), duration_s=20) for s in ONSETS))
    found = search(train_on=train_on)
    assert found.seizures["detected"].tolist()[1:] == [True, False]
    assert found.seizures["scored"][0] == (train_on == "other-seizures")
    # The saved detector has learnt from it, and does find it.
    again = search(detector=found.folder / "detectors/patient-p.json")
    assert again.events["onset_s"].between(698, 705).any()


def test_another_timeline_of_the_same_person_is_never_trained_on(search, store):
    for name, person in (("a", "x"), ("b", "x"), ("c", "y")):
        signal = with_seizures(200, [100] * (person == "y"), seed=ord(name))
        signal[:, 100 * RATE : 120 * RATE] /= 10 if person == "x" else 1
        add_signal(store, name, "r", signal, RATE)
        seizures = (Event(at(100), duration_s=20),)
        set_labels(store, name, seizures=seizures, attributes={"person": person})
    found = search(train_on="other-patients")
    assert found.patients["n_detected"].tolist() == [0, 0, 0]
    assert found.summary["cohort"]["n_persons"] == 2
    set_labels(store, "b", attributes={})
    found = search(train_on="other-patients", patients="a")
    assert found.patients["n_detected"].tolist() == [1]


def test_persons_with_seizures_are_spread_over_the_folds():
    person_of = {f"p{n:02}": f"q{n // 2:02}" for n in range(60)}
    fold = folds.person_folds(person_of, ["p00", "p20"])
    assert all(fold[f"p{n:02}"] == fold[f"p{n + 1:02}"] for n in range(0, 60, 2))
    assert fold["p00"] != fold["p20"]
    assert len(set(fold.values())) == folds.MOST_FOLDS


@pytest.mark.parametrize("chronological", [True, False])
def test_many_seizures_make_few_folds_and_no_cut_falls_near_one(store, chronological):
    onsets = np.cumsum(np.random.default_rng(0).uniform(30, 400, 60))
    add_signal(store, "p", "r", np.zeros((1, 20_000), np.int16), 1, start=None)
    set_labels(store, "p", seizures=tuple(Event(None, "r", s, 20) for s in onsets))
    (labels,) = labels_of(catalog_of(store).patient("p")).values()
    plan = folds.stretches([labels], chronological=chronological)
    assert len(plan.training) == folds.MOST_FOLDS
    after = (plan.cuts - labels.origin)[:, None] / SECOND - onsets
    assert ((after < -30) | (after > 20 + 60)).all()
    for own, others in plan.training.items():
        assert max(others) < own if chronological else own not in others


def test_a_saved_detector_finds_seizures_in_unlabelled_recordings_of_another_rate(
    search, store, tmp_path
):
    add_patient(store, "p", 300, [100])
    saved = search(min_duration_s=8).folder / "detectors/patient-p.json"
    signal = with_seizures(300, [50, 200], seed=5, n_channels=3, rate=256)
    add_rhythm(signal, 130, 4, 6, 120, 256)
    add_signal(tmp_path / "new", "q", "r", signal, 256, start=None, annotated=False)
    found = search(on=tmp_path / "new", detector=saved)
    assert found.events["onset_s"].tolist() == pytest.approx([50, 200], abs=2)
    assert set(found.events["outcome"]) == {"unscored"}
    assert found.patients[["status", "reason"]].iloc[0].tolist() == ["unscored", "not annotated"]
    assert not (found.folder / "szcore/reference").exists()

    own = search(detector=saved)
    assert own.patients["reason"][0] == "the detector was trained on it"
    assert own.patients["sensitivity"].isna().all()


def test_a_file_that_is_no_fitting_detector_is_refused(search, store, tmp_path):
    add_patient(store, "p", 200, [100])
    saved = search().folder / "detectors/patient-p.json"
    document, file = json.loads(saved.read_text()), tmp_path / "detector.json"
    changes = [{"format": "2"}, {"networks": {}}, {"system": {"method": "hybrid"}}, {"search": 1}]
    for text in ["", "[]", saved.read_text()[:-90], *(json.dumps(document | c) for c in changes)]:
        file.write_text(text)
        with pytest.raises(InputError, match=r"detector\.json is not a detector"):
            search(detector=file)
    for options, message in (
        ({"method": "hybrid"}, "is a statistical detector"),
        ({"train_on": "other-seizures"}, "the detector is trained"),
        ({"detector": saved.parent}, "is a folder"),
    ):
        with pytest.raises(InputError, match=message):
            search(**{"detector": saved, **options})


@pytest.mark.parametrize("method", ["hybrid", "statistical"])
def test_marked_artefacts_train_the_second_network(detect, store, tmp_path, method):
    signal = with_seizures(300, [100])
    signal[1, 20 * RATE : 40 * RATE] += np.random.default_rng(0).normal(0, 100, 20 * RATE)
    add_signal(store, "p", "r", signal, RATE, channels=["1", "2"])
    set_labels(store, "p", seizures=(Event(at(100), duration_s=20),))
    table = tmp_path / "artefacts.csv"
    table.write_text("Patient;Recording;Onset;End;Electrode\np;r.EDF;20;40;2\n")
    found = detect(method=method, artefacts=table)
    assert "artefact" not in found.notes
    saved = Detector.from_document(
        json.loads((found.folder / "detectors/patient-p.json").read_text())
    )
    values = eegstore.open(store).features("p", feature_set=f"detect-{method}").to_numpy()[22:38]
    network = saved.networks["artefact"]
    clean, marked = (network.predict(saved.system.inputs("artefact", values[:, c])) for c in (0, 1))
    assert clean.max() < 0.5 < marked.min()

    table.write_text("patient,recording,onset,end,channel\np,r,20,40,Cz\n")
    with pytest.raises(InputError, match="names channel 'Cz', which p lacks"):
        detect(method=method, artefacts=table)


@pytest.mark.parametrize("options", [{}, {"method": "spike-wave", "reference": "auto"}])
def test_a_mistyped_channel_among_good_ones_is_refused(detect, store, options):
    add_signal(store, "p", "r", with_seizures(60, [20]), RATE)
    with pytest.raises(InputError, match="No recording has the channel 'C11'"):
        detect(channels=["C1", "C11"], **{"method": "statistical", **options})


def test_gaps_changing_channels_and_unannotated_recordings_are_kept_apart(search, store):
    add_signal(store, "p", "a", with_seizures(200, [100]), RATE)
    unmarked = with_seizures(200, [50], seed=1)
    add_signal(store, "p", "b", unmarked, RATE, start=at(1000), annotated=False)
    later = with_seizures(200, [0, 150], seed=2, n_channels=3)
    later[:, 60 * RATE : 70 * RATE], later[2] = np.nan, 0
    gapped = {"channels": ["X", "C2", "Y"], "segments": [(0, 100), (1100, 100)]}
    add_signal(store, "p", "c", later, RATE, start=at(2000), **gapped)
    spans = [(100, 20), (1990, 30), (2500, 20), (3150, 20)]
    set_labels(store, "p", seizures=tuple(Event(at(s), duration_s=d) for s, d in spans))
    found = search()
    assert found.events[["recording", "outcome"]].to_numpy().tolist() == [
        ["b", "unscored"],
        ["c", "true_detection"],
        ["c", "true_detection"],
    ]
    assert found.events["onset_s"].tolist() == pytest.approx([50, 0, 1150], abs=1)
    assert set(found.events["channel"][1:]) <= {"X", "C2"}
    # The second began before its recording, so has no latency; the third lies in the gap.
    assert found.seizures["scored"].tolist() == [False, True, False, True]
    assert found.seizures["latency_s"].notna().tolist() == [False, False, False, True]
    (row,) = found.patients.itertuples()
    hours = row.searched_hours, row.scored_hours, row.no_signal_hours
    assert hours == pytest.approx(np.array([400, 200, 10]) / 3600)


def test_recordings_without_a_start_follow_in_order_of_name_and_the_report_says_so(search, store):
    for number in (2, 10):
        signal = with_seizures(200, [100], seed=number)
        add_signal(store, "p", f"run-{number}", signal, RATE, start=None)
    seizures = tuple(Event(clock, f"run-{n}", 100, 20) for clock, n in ((None, 2), (START, 10)))
    set_labels(store, "p", seizures=seizures)
    found = search()
    assert found.events[["recording", "outcome"]].to_numpy().tolist() == [
        ["run-10", "true_detection"]
    ]
    assert found.events["time"].isna().all()
    assert "order of name" in found.notes

    set_labels(store, "p", seizures=(*seizures, Event(START, duration_s=20)))
    with pytest.raises(InputError, match="no seizures to train on"):
        search()


def test_only_sure_epochs_of_a_seizure_without_an_end_are_learnt_from(store):
    add_signal(store, "p", "r", np.zeros((1, 1000), np.int16), 1)
    set_labels(store, "p", seizures=(Event(at(100.5)),))
    (labels,) = labels_of(catalog_of(store).patient("p")).values()
    classes = labels.of_epochs(np.arange(1000) * SECOND, ["C1"])[:, 0]
    expected = [BACKGROUND, LEFT_OUT, SEIZURE, LEFT_OUT, BACKGROUND]
    assert classes.tolist() == np.repeat(expected, [100, 1, 9, 591, 299]).tolist()


def test_results_depend_on_the_seed_and_not_on_block_size(search, store, monkeypatch):
    add_patient(store, "p", 600, ONSETS[:2])
    monkeypatch.setattr(detect_task, "MOST_EXAMPLES", {BACKGROUND: 100, SEIZURE: 30})
    whole = search()
    monkeypatch.setattr(detect_blocks, "BLOCK_VALUES", 2 * 32 * 37)
    pieces = search()
    assert weights(pieces, "patient-p") == weights(whole, "patient-p")
    pd.testing.assert_frame_equal(pieces.events, whole.events)
    pd.testing.assert_frame_equal(pieces.patients, whole.patients)
    assert weights(search(seed=1), "patient-p") != weights(whole, "patient-p")


def test_samples_of_parts_pool_into_the_sample_of_the_whole():
    rng, limits = np.random.default_rng(0), {BACKGROUND: 20, SEIZURE: 5}
    parts = [
        Examples(rng.random((n, 2)), rng.integers(-1, 2, n), rng.random(n), frozenset())
        for n in (3, 500, 80)
    ]
    whole = pooled(parts).thinned(limits)
    assert (whole.count(BACKGROUND), whole.count(SEIZURE), whole.count(LEFT_OUT)) == (20, 5, 0)
    assert (pooled([p.thinned(limits) for p in parts]).thinned(limits).values == whole.values).all()


@pytest.mark.parametrize(
    ("method", "layers"),
    [
        ("wavelet", (200, 140)),
        ("statistical", (11, 8)),
        ("autoregressive", (7, 5)),
        ("hybrid", (89, 62)),
    ],
)
def test_networks_have_the_published_sizes_and_inputs_within_one(method, layers):
    system, rng = System(method=method), np.random.default_rng(0)
    values = rng.normal(size=(8, len(system.stored_names))).astype(np.float32)
    values[:, 0] = 0
    network = Detector.fit(
        system, Examples(values, np.arange(8) % 2, None, frozenset()), 0
    ).networks["seizure"]
    assert (network.perceptron.n_inputs, network.perceptron.n_hidden) == layers
    inputs = scaled(system.inputs("seizure", values), network.factors)
    assert (inputs.min(), inputs.max()) == pytest.approx((-1, 1))


def test_the_szcore_files_give_timescoring_the_counts_of_the_tables(search, store):
    add_signal(store, "p", "r", with_seizures(1200, [100, 400, 1000]), RATE)
    set_labels(store, "p", seizures=tuple(Event(at(s), duration_s=20) for s in ONSETS))
    found = search()
    (row,) = found.recordings.itertuples()

    def annotation(folder):
        table = pd.read_csv(found.folder / "szcore" / folder / row.szcore_file, sep="\t")
        assert (
            " ".join(table)
            == "onset duration eventType confidence channels dateTime recordingDuration"
        )
        assert set(table["dateTime"]) == {"2020-01-01 00:00:00"}
        spans = list(zip(table["onset"], table["onset"] + table["duration"], strict=True))
        return Annotation(spans, 1, int(table["recordingDuration"][0]))

    theirs = EventScoring(annotation("reference"), annotation("detected"))
    assert (row.n_seizures, row.n_detected, row.n_false_detections) == (2, 1, 1)
    assert (theirs.refTrue, theirs.tp, theirs.fp) == (2, 1, 1)
    assert found.events["outcome"].tolist() == ["true_detection", "false_detection"]
    assert found.patients["false_per_day"][0] == pytest.approx(86_400 / 940)


@pytest.mark.parametrize(
    ("onsets", "arguments", "message"),
    [
        ([], [], "has no seizures to train on. Add them"),
        ([5000], [], "no seizures to train on: those listed lie outside"),
        ([10], ["--train-on", "other-patients"], "no other person than p has seizures"),
        ([10], ["--train-on", "all"], "train_on: input should be 'earlier-seizures'"),
        ([10], ["--method", "hybird"], "Did you mean 'hybrid'?"),
        ([10], ["--reference", "0:60"], "reference is for spike-wave"),
        ([10], ["--min-channels", "0"], "min_channels"),
        ([10], ["--mains", "55"], "mains"),
    ],
)
def test_what_cannot_be_trained_gets_a_message_before_anything_is_written(
    cli, store, tmp_path, onsets, arguments, message
):
    add_patient(store, "p", 60, onsets)
    code, _, error = cli(
        "detect", store, "--method", "hybrid", "--out", tmp_path / "out", *arguments
    )
    assert (code, (tmp_path / "out").exists(), catalog_of(store).feature_sets) == (2, False, {})
    assert message in error


def test_the_hybrid_tells_seizures_on_held_out_bonn_segments(public_data, store, tmp_path):
    from benchmarks.detection_accuracy import ingest_bonn, patients

    ingest_bonn(store)
    options = {"method": "hybrid", "train_on": "other-patients", "patients": "test"}
    (row,) = patients(store, tmp_path / "out", **options).itertuples()
    decided = row.epochs_tp + row.epochs_fn + row.epochs_tn + row.epochs_fp
    assert decided + row.epochs_undecided == 250 * 23
    assert row.epoch_balanced_accuracy >= 0.95
    assert row.epoch_undecided < 0.1
