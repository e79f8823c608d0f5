"""Saving marks, and what they make of candidates, without a browser."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import edfio
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegstore
from eegstore.detection.jobs.networks import read_artefacts
from eegstore.detection.settings import NetworkSearch
from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.spikes.jobs.marks import read_marks as read_spike_marks
from eegstore.spikes.jobs.search import SpikeRecipe
from eegstore.store.store import catalog_of
from eegstore.viewer import marks as saving
from eegstore.viewer.marks import Change, MarkFolder, ReviewMark, read_marks
from tests.stores import START, add_signal
from tests.viewer.asking import ask, request
from tests.viewer.browsing import write_results

RATE = 64


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store = tmp_path_factory.mktemp("marks") / "store"
    samples = np.random.default_rng(0).integers(-99, 99, (3, 100 * RATE)).astype("int16")
    options = {"rate": RATE, "channels": ["F3", "C3", "P3"], "annotated": False}
    add_signal(store, "p", "a", samples, start=START + timedelta(hours=1), **options)
    add_signal(store, "p", "b", samples, start=None, **options)
    add_signal(store, "q", "labelled", samples, RATE)
    return store


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "marks"


@pytest.fixture
def viewer(store, folder):
    with eegstore.view(store, marks=folder) as running:
        yield running


def mark(kind, onset, end, recording="a", **more):
    return dict(kind=kind, patient="p", recording=recording, onset=onset, end=end, **more)


def post(viewer, **change):
    return request(viewer.url, "/api/marks", "POST", json.dumps(change))


def save(viewer, *add, **change):
    status, body = post(viewer, add=add, **change)
    assert status == 200, body
    return json.loads(body)


def rows(table):
    return table.read_text().splitlines()[1:]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_each_kind_is_in_its_table_when_the_answer_comes(viewer, folder):
    save(viewer, mark("seizure", 10, 20, note="=1+1"), mark("seizure", 50, None))
    save(viewer, mark("artefact", 1, 2, channel="F3"), mark("rejected", 30, 35))
    save(viewer, mark("spike", 3, 3.1, channel="C3"), mark("not_spike", 4, 4.1, channel="C3"))
    assert rows(folder / "seizures.csv") == ["p,a,10.0,20.0,'=1+1", "p,a,50.0,,"]
    assert rows(folder / "artefacts.csv") == ["p,a,1.0,2.0,F3,"]
    assert rows(folder / "spikes.csv") == ["p,a,3.0,3.1,C3,1,", "p,a,4.0,4.1,C3,0,"]
    # The recording with labels of its own is not declared unread.
    assert rows(folder / "reviewed.csv") == ["p,a,30.0,35.0,rejected,", "p,b,0.0,0.0,nothing read,"]


def test_pages_join_into_one_stretch_and_undoing_parts_them(viewer, folder):
    save(viewer, mark("reviewed", 70, 80), mark("reviewed", 90, 110))
    before = contents(folder)
    done = save(viewer, mark("reviewed", 80, 90))
    assert rows(folder / "reviewed.csv")[0] == "p,a,70.0,100.0,read,"
    assert ask(viewer, "cohort")["patients"][0]["progress"]["hours"] == pytest.approx(30 / 3600)
    save(viewer, *done["remove"], remove=done["add"], undo=True)
    assert contents(folder) == before


def test_a_reviewed_page_puts_no_tag_on_its_unread_neighbours(viewer):
    save(viewer, mark("reviewed", 20, 30), mark("seizure", 40, None))
    pages = [ask(viewer, "raw", at=3603 + first, recording="a") for first in (10, 20, 30, 40)]
    tags = [[event["kind"] for event in page["events"]] for page in pages]
    assert tags == [[], ["reviewed"], ["seizure"], ["seizure"]]


def test_only_a_seizure_on_the_clock_runs_past_its_recording(viewer):
    done = save(viewer, mark("seizure", 90, 130), mark("seizure", 90, 130, "b"))
    assert [added["end"] for added in done["add"]] == [130, 100]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (mark("seizure", 15, 25), "already marked"),
        (mark("rejected", 5, 11), "already marked"),
        (mark("seizure", 40, 30), "cannot end before"),
        (mark("seizure", 100, 110), "Nothing was recorded"),
        (mark("seizure", 1, 2, "c"), "no recording 'c'"),
        (mark("reviewed", 1, None), "only a seizure"),
        (mark("artefact", 1, 1), "no length"),
        (mark("spike", 1, 1.1), "on a channel"),
        (mark("spike", 1, 9, channel="F3"), "5 s at most"),
        (mark("spike", 1, 1.1, channel="F3-C3"), "one montage"),
        ("seizure", "add: "),
    ],
)
def test_a_mark_that_would_spoil_a_table_is_refused(viewer, folder, wrong, message):
    save(viewer, mark("seizure", 10, 20), mark("spike", 3, 3.1, channel="C3"))
    before = contents(folder)
    status, body = post(viewer, add=[wrong])
    assert (status, message in body) == (400, True), body
    assert contents(folder) == before


def test_nothing_is_saved_without_the_token_or_from_another_site(viewer, folder):
    body = json.dumps({"add": [mark("seizure", 1, 2)]})
    assert request(viewer.url.rsplit("/", 2)[0], "/api/marks", "POST", body)[0] == 403
    assert request(viewer.url, "/api/marks", "POST", body, Origin="http://other.example")[0] == 403
    assert request(viewer.url, "/api/marks", "POST", "[")[0] == 400
    assert not rows(folder / "seizures.csv")


@pytest.mark.parametrize("remote", [False, True])
def test_two_viewers_saving_at_once_lose_nothing(store, folder, remote):
    where = f"memory://{folder.parent.name}/marks" if remote else folder
    with eegstore.view(store, marks=where) as one, eegstore.view(store, marks=where) as other:
        with ThreadPoolExecutor(4) as pool:
            list(
                pool.map(lambda n: save((one, other)[n % 2], mark("seizure", n, n + 1)), range(16))
            )
        assert ask(one, "patient")["counts"]["seizure"] == 16
        save(one, mark("seizure", 40, 50), remove=[mark("seizure", 0, 1)])
        status, body = post(other, add=[mark("seizure", 60, 70)], remove=[mark("seizure", 0, 1)])
    assert (status, "changed elsewhere" in body) == (400, True)
    saved = read_marks(Location.of(where) / "seizures.csv")
    assert [mark.onset for mark in saved] == [*range(1, 16), 40]


@pytest.mark.slow
def test_a_viewer_killed_while_it_holds_the_lock_loses_nothing(folder, monkeypatch):
    script = f"""
import os
from eegstore.viewer.marks import Change, MarkFolder
marks = MarkFolder({str(folder)!r}, list)
marks.change(lambda _: Change(add=[{mark("seizure", 1, 2)}]))
os.fsync = lambda _: os._exit(9)
marks.change(lambda _: Change(add=[{mark("seizure", 3, 4)}]))
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert (folder / ".lock").exists()
    monkeypatch.setattr(saving, "_ABANDONED_AFTER_S", 0.1)
    marks = MarkFolder(folder, list)
    marks.change(lambda _: Change(add=[mark("seizure", 5, 6)]))
    assert [mark.onset for mark in marks.all()] == [1, 5]


def test_a_table_edited_in_a_spreadsheet_keeps_its_rows_and_columns(viewer, folder):
    table = folder / "seizures.csv"
    table.write_text("\ufeffPatient;Recording;Onset;End;Type\np;a;1,5;9;tonic\nz;r;1;2;\n", "utf-8")
    save(viewer, mark("seizure", 20, 30))
    assert table.read_text().splitlines() == [
        "patient,recording,onset,end,note,Type",
        "p,a,1.5,9.0,,tonic",
        "p,a,20.0,30.0,,",
        "z,r,1.0,2.0,,",
    ]
    table.write_text(broken := "patient,recording,onset,end\np,a,9,1\n")
    status, body = post(viewer, add=[mark("seizure", 40, 50)])
    assert (status, "seizures.csv, line 2" in body) == (400, True)
    assert table.read_text() == broken


@given(st.text(max_size=12) | st.sampled_from(["n/a", "007", "'=A1", 'a,"b";\tc', "#x", "1,5"]))
def test_any_note_is_read_back_as_it_was_saved(tmp_path_factory, note):
    place = Location.of(f"memory://{tmp_path_factory.mktemp('note').name}")
    noted = ReviewMark(**mark("seizure", 1 / 3, 2, note=note))
    MarkFolder(place, list).change(lambda _: Change(add=[noted]))
    assert read_marks(place / "seizures.csv") == (noted,)


def test_marks_are_not_put_among_recordings_results_or_the_store(store, tmp_path):
    (tmp_path / "source/p").mkdir(parents=True)
    write_results(tmp_path / "found", "seizures.csv", patient=["p"])
    for where in (tmp_path / "source", tmp_path / "found", store, store / "marks"):
        with pytest.raises(InputError, match=r"no folder of marks|lies in the store"):
            eegstore.view(store, marks=where)
    assert not (store / "marks").exists()
    assert [file.name for file in (tmp_path / "source").iterdir()] == ["p"]


def test_detections_come_by_score_and_keep_their_verdicts_in_a_new_search(store, folder, tmp_path):
    def search(name, onsets):
        places = {"recording": "a", "onset_s": onsets, "duration_s": 10, "score": [3, 9, 5]}
        write_results(tmp_path / name, "events.csv", patient="p", **places)
        return eegstore.view(store, results=tmp_path / name, marks=folder)

    with search("first", [10, 40, 70]) as viewer:
        listing = ask(viewer, "events", at=0, kinds="detection:first")
        assert [event["score"] for event in listing["listed"]] == [9, 5, 3]
        best = ask(viewer, "events", at=0, kinds="seizure", focus=listing["next"]["row"])
        assert best["candidate"]["members"][0]["onset"] == 40
        save(viewer, mark("rejected", 40, 50), mark("seizure", 70, 80))
        save(viewer, mark("seizure", 40, 50), mark("rejected", 70, 80))  # a change of mind
    with search("second", [10, 42, 72]) as viewer:
        listing = ask(viewer, "events", at=0, kinds="detection:second")
    assert [event["verdict"] for event in listing["listed"]] == ["confirmed", "rejected", ""]
    assert (listing["n_open"], listing["next"]["score"]) == (1, 3)
    assert rows(folder / "seizures.csv") == ["p,a,40.0,50.0,"]


def test_spikes_are_grouped_by_discharge_and_a_run_of_them_is_not_one(store, folder, tmp_path):
    peaks = np.array([5, 5.02, 5.04, 20, 20.07, 20.14, 20.21])
    spikes = pd.DataFrame({"peak_s": peaks, "onset_s": peaks - 0.03, "duration_s": 0.06})
    spikes["channel"] = ["F3", "C3", "P3", "F3", "C3", "F3", "C3"]
    spikes["score"] = [0.6, 0.9, 0.5, 0.7, 0.5, 0.95, 0.5]
    write_results(tmp_path / "s", "spikes.csv", patient="p", recording="b", **spikes)
    with eegstore.view(store, results=tmp_path / "s", marks=folder) as viewer:
        answer = ask(viewer, "events", at=0, kinds="spike:s", focus=2)
        assert [(e["score"], e["n"]) for e in answer["listed"]] == [(0.95, 2), (0.9, 3), (0.7, 2)]
        members = answer["candidate"]["members"]
        save(viewer, *({"kind": "not_spike", "patient": "p", **member} for member in members))
        save(viewer, mark("spike", 19.98, 20.02, "b", channel="P3"))
        listed = ask(viewer, "events", at=0, kinds="spike:s")["listed"]
    assert [event["verdict"] for event in listed] == ["", "rejected", "confirmed"]
    assert rows(folder / "spikes.csv")[:2] == ["p,b,4.97,5.03,F3,0,", "p,b,4.99,5.05,C3,0,"]


def test_given_beside_the_source_the_tables_vouch_for_no_unread_recording(folder, tmp_path):
    source, store = tmp_path / "source", tmp_path / "store"
    for seed, name in enumerate(["p/a", "p/b", "q/c"]):
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        samples = np.random.default_rng(seed).normal(0, 20, 60 * RATE)
        signal = edfio.EdfSignal(samples, RATE, label="F3", physical_dimension="uV")
        edfio.Edf([signal]).write(source / f"{name}.edf")
    eegstore.ingest(source, store, workers=0)
    with eegstore.view(store, marks=folder) as viewer:
        save(viewer, mark("seizure", 10, 20), mark("rejected", 30, 35))
    tables = {name: folder / f"{name}.csv" for name in ("seizures", "reviewed")}
    eegstore.ingest(source, store, workers=0, **tables)
    recordings = [r for name in "pq" for r in catalog_of(store).patient(name).recordings]
    assert [r.annotated_time for r in recordings] == [[(10, 10), (30, 5)], [], []]


def test_detect_and_spikes_read_the_tables_as_they_are_saved(viewer, store, folder):
    save(viewer, mark("artefact", 1, 2, channel="F3", note="pop"), mark("artefact", 5, 8, "b"))
    save(viewer, mark("spike", 3, 3.1, channel="C3"), mark("not_spike", 4, 4.1, channel="P3"))
    catalog = catalog_of(store)
    artefacts = read_artefacts(catalog, folder / "artefacts.csv", NetworkSearch(), None)["p"]
    assert [(a.recording, a.offset_s, a.duration_s, a.attributes) for a in artefacts] == [
        ("a", 1, 1, {"channel": "F3"}),
        ("b", 5, 3, {}),
    ]
    recipe = SpikeRecipe(catalog.location, eegstore.FeatureSet(), None, 0.5)
    spikes = read_spike_marks(folder / "spikes.csv", catalog, recipe, None)
    assert spikes.iloc[:, 2:].to_numpy().tolist() == [["C3", 3, 0.1, True], ["P3", 4, 0.1, False]]
