"""Reviewing in headless Chromium."""

from datetime import date, time

import edfio
import numpy as np
import pandas as pd
import pytest

import eegstore
from eegstore.files.output import unescape
from eegstore.store.store import catalog_of
from tests.detection.synthetic import RATE, with_seizures
from tests.stores import add_signal
from tests.viewer.browsing import Browser, write_results

MARKUP = '=1+1,"<img src=x onerror=alert(1)>"'


def spans(table):
    rows = pd.read_csv(table).query("onset != end")
    return rows[["onset", "end"]].to_numpy().ravel().tolist()


def near(*seconds):
    return pytest.approx(list(seconds), abs=0.03, nan_ok=True)


@pytest.fixture
def store(tmp_path):
    samples = np.random.default_rng(0).normal(0, 10, (2, 100 * 64)).astype("int16")
    add_signal(tmp_path / "store", "p", "r", samples, 64, channels=["F3", "C3"], annotated=False)
    return tmp_path / "store"


def test_each_mark_takes_one_key_and_its_text_stays_text(browse, store, tmp_path):
    marks = tmp_path / "marks"
    browser = browse(store, "#patient=p&at=13", marks=marks)
    browser.press("s")
    assert browser.text("#status").startswith("Not saved. Click at the onset")
    browser.click_chart(0.8, 0.3)
    browser.press("s")
    assert spans(marks / "seizures.csv") == near(18, np.nan)
    browser.press("ArrowRight")
    browser.click_chart(0.5, 0.3)
    browser.press("e")
    browser.press("t")
    browser.page.keyboard.insert_text(MARKUP)
    browser.press("Enter")
    assert spans(marks / "seizures.csv") == near(18, 25)
    (note,) = pd.read_csv(marks / "seizures.csv")["note"]
    assert (note[0], unescape(note)) == ("'", MARKUP)

    browser.drag(0.8, 0.6, 0.7, shift=True)
    browser.press("Shift+A")
    browser.click_chart(0.9, 0.3)
    browser.press("k", "r")
    assert spans(marks / "artefacts.csv") == near(26, 28)
    assert spans(marks / "spikes.csv") == near(28.965, 29.035)
    assert [pd.read_csv(marks / f"{n}s.csv")["channel"][0] for n in ("artefact", "spike")] == [
        "C3",
        "F3",
    ]
    assert spans(marks / "reviewed.csv") == [20, 30]
    assert "30.0 s in" in browser.text("#title")

    browser.page.reload()
    browser.settle()
    browser.press("Control+z")
    assert not spans(marks / "reviewed.csv")
    assert "20.0 s in" in browser.text("#title")
    assert MARKUP in browser.text("#overlay")
    assert MARKUP in browser.text("#events")
    assert not browser.page.locator("img").count()
    browser.click("#overlay >> text=artefact")
    browser.press("Delete")
    assert not spans(marks / "artefacts.csv")
    browser.press("u", "u")
    assert spans(marks / "artefacts.csv") == near(26, 28)
    assert not spans(marks / "spikes.csv")


@pytest.mark.slow
def test_a_second_tab_adds_to_the_first_and_a_stopped_viewer_is_noticed(chromium, store, tmp_path):
    marks, places = tmp_path / "marks", {"onset_s": [20, 50, 80], "score": [1, 3, 2]}
    write_results(tmp_path / "r", "events.csv", patient="p", recording="r", duration_s=5, **places)
    with eegstore.view(store, results=tmp_path / "r", marks=marks) as viewer:
        first, second = (Browser(chromium, f"{viewer.url}#patient=p") for _ in range(2))
        second.press("n", "n")
        first.press("n", "y")
        second.press("a")
        assert second.text("#focus") == "detection 3, score 1"
        assert second.text("#event-count") == "1 of 3 undecided"
        first.press("u")
        assert first.text("#focus") == "detection 1, score 3"
        assert not spans(marks / "seizures.csv")
        assert spans(marks / "reviewed.csv") == spans(marks / "artefacts.csv") == [80, 85]
    second.press("y")
    assert second.text("#status").startswith("Not saved. The viewer has stopped")
    assert second.text("#focus") == "detection 3, score 1"
    for tab in (first, second):
        tab.page.close()


def test_from_unmarked_files_through_detection_and_review_to_a_trained_detector(browse, tmp_path):
    source, store, marks = tmp_path / "source", tmp_path / "store", tmp_path / "marks"
    (source / "p").mkdir(parents=True)
    for day, onsets in enumerate([(150, 260), (200,)], 1):
        samples = with_seizures(400, onsets, seed=day).astype(float)
        signals = [
            edfio.EdfSignal(row, RATE, label=name, physical_dimension="uV")
            for name, row in zip(["F3", "C3"], samples, strict=True)
        ]
        start = edfio.Recording(startdate=date(2021, 3, day))
        edfio.Edf(signals, recording=start, starttime=time(9)).write(source / f"p/day{day}.edf")
    eegstore.ingest(source, store, workers=0)
    with pytest.raises(eegstore.InputError, match="seizure"):
        eegstore.detect(store, tmp_path / "early", method="hybrid", workers=0)
    eegstore.detect(store, tmp_path / "found", workers=0)

    browser = browse(store, "#patient=p", results=tmp_path / "found", marks=marks)
    assert browser.text("#event-count") == "3 of 3 undecided"
    browser.press("n")
    browser.click_chart(0.25, 0.5)
    browser.press("b", "n", "y", "y")
    assert browser.text("#event-count") == "0 of 3 undecided"
    browser.choose("#recording", "day1")
    browser.press("Shift+R")

    assert not eegstore.ingest(marks, store, workers=0).failures
    eegstore.ingest(source, store, workers=0)  # the marks outlast it
    patient = catalog_of(store).patient("p")
    seizures = eegstore.open(store).seizures
    assert seizures["onset_s"].tolist() == pytest.approx([150, 260, 200], abs=3)
    known_s = [sum(float(s.duration_s) for s in r.annotated_time) for r in patient.recordings]
    assert known_s == pytest.approx([400, seizures["duration_s"].iloc[2]])

    browser.choose("#recording", "day2")
    browser.press("Shift+R")
    eegstore.ingest(marks, store, workers=0)
    browser.click("text=Cohort")
    assert browser.text("tbody tr").split() == ["p", "2", "0.2", "h", "3", "3", "3", "0.2", "h"]
    browser.click("td a")
    assert "seizures (3)" in browser.text("#kinds")  # not once from each place
    as_in_the_guide = {"method": "hybrid", "relative": True, "train_on": "other-seizures"}
    eegstore.detect(store, tmp_path / "trained", **as_in_the_guide, workers=0)

    unseen = 3 * with_seizures(240, [180], seed=9)
    add_signal(tmp_path / "new", "q", "r", unseen, RATE, annotated=False)
    saved = tmp_path / "trained/detectors/patient-p.json"
    eegstore.detect(tmp_path / "new", tmp_path / "again", detector=saved, workers=0)
    onsets = pd.read_csv(tmp_path / "again/events.csv")["onset_s"]
    assert onsets.tolist() == pytest.approx([180], abs=3)
