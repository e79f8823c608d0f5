"""The ways in which public corpora state channels, starts and labels."""

import json
from datetime import timedelta

import numpy as np
import pytest

import eegstore
from eegstore.ingestion.wording import Wording, meaning_of
from eegstore.store.store import catalog_of
from tests.ingestion.sources import (
    START,
    at,
    bids_run,
    brainvision_files,
    edf_bytes,
    ingested,
    mark,
    minute,
    noise,
    notes,
    seizure_spans,
    seizure_table,
    write,
)

SCALP = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T7 T8 Fz Cz".split()  # noqa: SIM905


def kinds(store):
    return dict(zip(store.channels["channel"], store.channels["kind"], strict=True))


def stages(store):
    return store.hypnogram[["onset_s", "duration_s", "vigilance"]].values.tolist()


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize("apart_s", [1, 7, 35])
def test_runs_that_claim_one_time_with_other_samples_are_all_kept(tmp_path, apart_s, dry_run):
    files, scans = {}, "filename\tacq_time\n"
    for run in range(3):
        events = f"onset\tduration\ttrial_type\n20\t{30 - run}\tsz\n"
        files |= bids_run(f"task-ictal_run-{run}", minute(run), events=events)
        exported = (START + timedelta(seconds=apart_s * run)).isoformat()
        scans += f"eeg/sub-1_task-ictal_run-{run}_eeg.edf\t{exported}\n"
    source = write(tmp_path / "source", files | {"sub-1/sub-1_scans.tsv": scans})
    result = eegstore.ingest(source, tmp_path / "store", dry_run=dry_run, workers=0)
    assert result.balance.kept("seizure") == 3
    assert result.balance.kept("hour") == pytest.approx(180 / 3600)
    if not dry_run:
        store = eegstore.open(tmp_path / "store")
        assert seizure_spans(store) == [(20, 30), (20, 29), (20, 28)]
        assert store.recordings["start"].isna().all()
        assert "--start-times" in notes(store)


def test_exports_of_the_same_samples_share_their_time_at_any_scale(tmp_path):
    samples = noise(2, 9000)
    halved = {"low": [-16384] * 2, "high": [16383.5] * 2}
    later = START + timedelta(seconds=30)
    files = {
        "p/a.edf": edf_bytes(samples[:, :6000], n_records=60),
        "p/b.edf": edf_bytes(
            2 * samples[::-1, 3000:], ("F4", "F3"), n_records=60, start=later, signal=halved
        ),
    }
    store = ingested(tmp_path, files)
    assert store.recordings["start"].notna().all()
    assert store.recordings["recorded_s"].sum() == 90


def test_a_seizure_stays_on_its_samples_when_the_clocks_go_back(tmp_path, caplog):
    files = {
        f"p/{name}.edf": minute(ord(name), s)
        for name, s in zip("abcd", (0, 60, 61, 121), strict=True)
    }
    store = ingested(tmp_path, files | {"seizures.csv": "patient,recording,onset,end\np,c,10,15\n"})
    assert store.seizures[["recording", "onset_s"]].values.tolist() == [["c", 10]]
    assert store.recordings.dropna(subset="start")["recording"].tolist() == ["a", "d"]
    assert ingested(tmp_path, {}, start_times="trust").recordings["start"].notna().all()
    assert "1 seizure(s) lie in time that is left out" in caplog.text


def test_a_table_by_the_clock_does_not_vouch_for_recordings_that_lose_their_starts(tmp_path):
    files = {"p/a.edf": minute(1), "p/b.edf": minute(2, 5), "seizures.csv": seizure_table(9)}
    store = ingested(tmp_path, files)
    assert not store.recordings["annotated"].any()
    assert "the seizure table goes by the clock" in notes(store)


def test_rows_for_each_channel_are_one_seizure(tmp_path):
    rows = [(5, 20, "F3"), (7, 30, "F4"), (5, 10, "C3"), (40, 5, "F3"), (45, 5, "F3")]
    rows += [(50, 5, "n/a"), (51, 2, "n/a"), (54, 5, "n/a")]  # the last follows, in a cluster
    events = "onset\tduration\ttrial_type\tchannel\n"
    events += "".join(f"{onset}\t{length}\tseizure\t{name}\n" for onset, length, name in rows)
    store = ingested(tmp_path, bids_run("task-x", minute(), events=events))
    assert seizure_spans(store) == [(5, 32), (40, 5), (45, 5), (50, 5), (54, 5)]


@pytest.mark.parametrize(
    "text",
    [
        "onset",
        "EEG onset",
        "sz?",
        "Anfall 2",
        "crise généralisée",
        "приступ",
        "癫痫发作",
        "GTCS",
        "sz end",
    ],
)
def test_an_annotation_that_hints_at_a_seizure_leaves_the_recording_not_annotated(
    tmp_path, caplog, text
):
    files = {"p/a.edf": at(0, texts={1: mark(1, text)}), "p/b.edf": at(1000)}
    store = ingested(tmp_path, files, assume_seizure_free=True)
    assert store.recordings["annotated"].tolist() == [False, True]
    assert "--seizure-label" in caplog.text
    assert "hints at a seizure" in " ".join(catalog_of(store).caveats())
    assert ingested(tmp_path, {"seizures.csv": seizure_table(4)}).recordings["annotated"].all()
    dismissed = ingested(tmp_path, {"seizures.csv": seizure_table()}, ignore_labels=[text])
    assert dismissed.recordings["annotated"].all()


@pytest.mark.parametrize("text", ["no seizure", "interictal spike", "kein Anfall", "sleep onset"])
def test_an_annotation_that_denies_a_seizure_is_no_hint(tmp_path, text):
    files = {"p/a.edf": at(0, texts={1: mark(1, text)})}
    assert ingested(tmp_path, files, assume_seizure_free=True).recordings["annotated"].all()


@pytest.mark.parametrize(
    ("path", "annotated"),
    [
        ("p/sz3.edf", False),
        ("p/ictal/1.edf", False),
        ("p/Anfall_02.edf", False),
        ("p/interictal_1.edf", True),
        ("p/non-seizure.edf", True),
        ("sz01/sz01_day1.edf", True),
        ("SZ01/sz01_day1.edf", True),
        ("p/FocalSeizure1.edf", False),
        ("p/ictalEEG.edf", False),
        ("p/发作1.edf", False),
        ("p/приступ_1.edf", False),
        ("p/发作间期1.edf", True),
        ("p/interIctal.edf", True),
        ("p/task-szMonitoring.edf", True),
    ],
)
def test_a_name_that_promises_a_seizure_is_never_seizure_free(tmp_path, path, annotated):
    store = ingested(tmp_path, {path: at(0), "seizures.csv": seizure_table()})
    assert store.recordings["annotated"].tolist() == [annotated]


def test_a_hint_without_a_time_is_still_a_hint(tmp_path):
    events = "onset\tduration\ttrial_type\nn/a\tn/a\tpossible seizure\n"
    store = ingested(tmp_path, bids_run("task-x", minute(), events=events))
    assert not store.recordings["annotated"][0]


def test_bare_onset_and_offset_count_once_they_are_named(tmp_path):
    events = "onset\tduration\ttrial_type\n20\t0\tonset\n45\t0\toffset\n"
    files = bids_run("task-ictal_run-1", minute(1), events=events)
    files |= bids_run("task-ictal_run-2", minute(2, 900), events="onset\tduration\ttrial_type\n")
    assert not ingested(tmp_path, files).recordings["annotated"].any()
    store = ingested(tmp_path, {}, seizure_labels=["onset"])
    assert seizure_spans(store) == [(20, 25)]
    assert store.recordings["annotated"].tolist() == [True, False]


@pytest.mark.parametrize(
    ("levels", "spans", "annotated", "said"),
    [
        ({"1": "eyes closed", "7": "Seizure"}, [(20, 15)], True, ""),
        ({"1": "Augen zu", "7": {"Description": "fokaler Anfall"}}, [], False, "code 7"),
        ({"1": "eyes closed", "7": "photic"}, [], True, ""),
        ({}, [], False, "events.json"),
    ],
)
def test_coded_events_are_read_by_their_levels(tmp_path, levels, spans, annotated, said):
    files = bids_run("task-x", minute(), events="onset\tduration\tvalue\n1\t5\t1\n20\t15\t7\n")
    files["task-x_events.json"] = json.dumps({"value": {"Levels": levels}})
    store = ingested(tmp_path, files)
    assert (seizure_spans(store), store.recordings["annotated"][0]) == (spans, annotated)
    assert said in notes(store)


@pytest.mark.parametrize(("title", "cell"), [("ictal", "1"), ("comment", "probable seizure")])
def test_a_further_column_of_the_events_can_hint_at_a_seizure(tmp_path, title, cell):
    events = f"onset\tduration\ttrial_type\t{title}\n1\t5\tepoch\t0\n20\t5\tepoch\t{cell}\n"
    store = ingested(tmp_path, bids_run("task-x", minute(), events=events))
    assert not store.recordings["annotated"][0]
    assert f"column {title!r} hints" in notes(store)


@pytest.mark.parametrize("column", ["stage_hum", "sleep_stage", "hypnogram"])
def test_coded_stages_give_a_hypnogram_and_say_nothing_of_seizures(tmp_path, column):
    events = f"onset\tduration\t{column}\n0\t20\t0\n20\t20\t2\n40\t20\t4\n"
    store = ingested(tmp_path, bids_run("task-x", minute(), events=events))
    assert (stages(store), "were not read" in notes(store)) == ([], True)
    levels = {column: {"Levels": {"0": "Wake", "2": "N2 sleep", "4": "REM"}}}
    store = ingested(tmp_path, {"task-x_events.json": json.dumps(levels)})
    assert stages(store) == [[0, 20, "awake"], [20, 20, "N2"], [40, 20, "REM"]]
    assert not store.recordings["annotated"][0]


def test_stages_on_which_two_scorers_disagree_are_unknown(tmp_path, caplog):
    scorers = ["W 2 2 R", "W 1 2 3"]
    marks = (
        mark(15 * epoch, f"Sleep stage {stage}", 15)
        for scorer in scorers
        for epoch, stage in enumerate(scorer.split())
    )
    store = ingested(tmp_path, {"p/a.edf": minute(texts={0: b"".join(marks)})})
    assert stages(store) == [[0, 15, "awake"], [30, 15, "N2"]]
    assert "disagree for 30 s" in caplog.text


def test_a_table_of_channels_is_matched_by_name_and_never_by_place(tmp_path):
    labels = ("EEG FP2-REF", "POL LA01", "T3-T5", "T3-T5", "EEG X2")
    rows = ["LA1\tSEEG\tbad", "x2\tECG\tgood", "Fp2\tEEG\tbad", "T3-T5\tEEG\tbad"]
    rows += ["T3-T5\tEEG\tgood", "Oz\tEEG\tbad"]
    table = "\n".join(["name\ttype\tstatus", *rows])
    store = ingested(tmp_path, bids_run("task-x", edf_bytes(None, labels), channels=table))
    assert list(kinds(store).values()) == ["bad", "bad", "bad", "eeg", "ecg"]
    assert "Oz: in the table of channels but not in the file" in notes(store)


def test_contacts_and_other_signals_beside_a_scalp_montage_get_their_kinds(tmp_path):
    expected = dict.fromkeys(["AMY-B1", "AMY-B2", "OFC-3"], "eeg")
    expected |= dict.fromkeys(["ERG right", "MEG0242", "MCG 7", "EP Oz"], "misc")
    store = ingested(tmp_path, {"p/a.edf": edf_bytes(None, [*SCALP, *expected])})
    assert list(kinds(store).values()) == ["eeg"] * len(SCALP) + list(expected.values())


@pytest.mark.parametrize("suffix", [".eeg", ".vmrk", ".vhdr"])
def test_a_table_of_scans_may_name_any_file_of_a_recording(tmp_path, suffix):
    stem = "sub-1_task-x_ieeg"
    files = {
        f"sub-1/ieeg/{stem}": brainvision_files(noise(), stem=stem),
        "sub-1/sub-1_scans.tsv": f"filename\tacq_time\nieeg/{stem}{suffix}\t{START.isoformat()}\n",
    }
    assert np.datetime64(START) == ingested(tmp_path, files).recordings["start"][0]


def test_a_drug_or_a_denial_is_no_hint_of_a_seizure():
    meanings = {
        "Anti-seizure meds reduced": "",
        "anticonvulsant given": "",
        "ohne Anfall": "denial",
        "antiseizure drug given for this seizure": "hint",
    }
    assert {text: meaning_of(text, Wording(("sz",))) for text in meanings} == meanings


def test_a_type_of_seizure_is_a_hint_of_one():
    wording = Wording(("seizure",))
    for text in ("Absence 3", "tonic-clonic", "tonisch-klonisch", "FIAS", "epileptic fit", "抽搐"):
        assert meaning_of(text, wording) == "hint", text
    for text in ("absence of alpha", "non-epileptic attack", "发作间期", "межприступная ЭЭГ"):
        assert meaning_of(text, wording) != "hint", text


@pytest.mark.parametrize(("title", "cell"), [("offset", "6"), ("edge", "onset")])
def test_the_edges_of_other_events_are_no_hints(tmp_path, caplog, title, cell):
    events = f"onset\tduration\ttrial_type\t{title}\n1\t5\tphotic\t{cell}\n"
    assert ingested(tmp_path, bids_run("task-x", at(0), events=events)).recordings["annotated"][0]
    assert not caplog.text
