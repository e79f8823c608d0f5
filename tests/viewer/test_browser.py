"""The viewer in headless Chromium."""

import io
from datetime import timedelta

import numpy as np
import pytest
from matplotlib.image import imread

import eegstore
from eegstore.cohort.patient import Event
from tests.stores import START, add_signal, set_labels
from tests.viewer.browsing import (
    add_week,
    transfers_of_a_visit,
    write_busy_week,
    write_results,
)

RATE = 128
CHANNELS = ["Fp1", "F3", "C3", "P3"]


def noise(seconds, n_channels=4):
    return np.random.default_rng(0).normal(0, 10, (n_channels, seconds * RATE)).astype("int16")


def test_from_the_cohort_to_a_patient_to_the_raw_eeg_of_an_alarm(browse, tmp_path):
    store, results, samples = tmp_path / "store", tmp_path / "results", noise(1200)
    samples[1, 600 * RATE] = -500
    add_signal(store, "ann", "night", samples, RATE, channels=CHANNELS)
    add_signal(store, "bob", "day", noise(20), RATE)
    set_labels(store, "ann", seizures=(Event(START + timedelta(seconds=900), duration_s=40),))
    eegstore.reduce(store, workers=0)
    alarm = {"recording": ["night"], "time": [START + timedelta(seconds=600)], "offset_s": [600]}
    write_results(results, "alarms.csv", patient="ann", outcome="true_alarm", **alarm)
    browser = browse(store, results=results)

    assert browser.text("tbody tr").split() == ["ann", "1", "0.3", "h", "1", "1"]
    browser.click("td >> text=ann")
    assert browser.labels() == CHANNELS
    browser.click("#overlay", position={"x": browser.width() / 2 + 2, "y": 25}, force=True)
    assert browser.text("#title") == "2020-01-01 00:09:57 · night, 597.0 s in"
    assert browser.text("#overlay .tag") == "true alarm"
    x, y = browser.traces()[1]
    assert x[np.nanargmin(y)] == 600  # the top is 0, so negative is up

    before = np.nanstd(y), int(browser.page.input_value("#gain"))
    browser.press("ArrowUp")
    after = np.nanstd(browser.traces()[1][1]), int(browser.page.input_value("#gain"))
    assert after[0] / before[0] == pytest.approx(before[1] / after[1])
    assert after[0] > before[0]
    browser.press("ArrowRight", "ArrowRight", "ArrowLeft", "Shift+ArrowRight", "m")
    assert "608.0 s in" in browser.text("#title")
    assert browser.labels() == ["Fp1-F3", "F3-C3", "C3-P3"]
    browser.press("n")
    assert browser.text("#overlay .tag") == "seizure"
    assert browser.page.is_disabled("#next-event")
    browser.press("p")
    browser.page.reload()
    browser.settle()
    assert "597.0 s in" in browser.text("#title")
    assert browser.labels()[0] == "Fp1-F3"
    browser.page.go_back()
    browser.settle()
    assert browser.text("#title") == "2020-01-01 00:00:00 to 2020-01-01 00:20:00"

    browser.page.mouse.move(600, 500)
    browser.page.mouse.wheel(0, -200)
    browser.page.wait_for_url("**stop=*")
    browser.settle()
    zoomed = browser.page.url
    browser.page.mouse.down()
    browser.page.mouse.move(500, 500, steps=4)
    browser.page.mouse.up()
    browser.page.wait_for_url(lambda url: url != zoomed)
    browser.settle()
    assert " to " in browser.text("#title")  # a drag is no click


def test_real_onsets_are_plain_to_see_and_short_clips_can_be_reached(browse, public_data, tmp_path):
    eegstore.ingest(public_data / "chbmit/clip-cohort", tmp_path, workers=0)
    eegstore.reduce(tmp_path, workers=0)
    browser = browse(tmp_path, "#patient=chb01")
    for clip in ("03", "04", "15", "16"):
        browser.press("n")
        assert f"chb01_{clip}_onset" in browser.text("#title")
        assert browser.text("#overlay .tag") == "seizure"
        # On the screen itself, traces sweep over more of the page once the seizure has begun.
        pixels = imread(io.BytesIO(browser.page.locator("#overlay").screenshot()))
        ink = (pixels[30:-60, :, :3].mean(axis=2) < 0.6).mean(axis=0)
        onset = round(0.3 * len(ink))
        assert 0.01 < 1.1 * ink[: onset - 5].mean() < ink[onset + 5 :].mean() < 0.25
    recordings = eegstore.open(tmp_path).recordings.set_index("recording")
    assert recordings["duration_s"]["chb01_21_before"] < 15
    browser.choose("#recording", "chb01_21_before")
    assert "chb01_21_before, 0.0 s in" in browser.text("#title")
    assert len(browser.traces()) == 22


def test_no_view_of_a_week_of_23_channels_transfers_five_megabytes(browse, tmp_path):
    add_week(tmp_path / "store", "week", noise(3600, 23), RATE)
    write_busy_week(tmp_path / "results", "week", n_spikes=20_000)
    browser = browse(tmp_path / "store", width=2560, results=tmp_path / "results")
    assert "168.0 h" in browser.text("tbody")
    unzipped = [size for _, size in transfers_of_a_visit(browser, "week").values()]
    assert len(browser.traces()) == 23
    assert sum("api/stay" in url for url in browser.requested) == 3  # none twice
    assert unzipped[0] > 500_000  # the library is counted
    assert unzipped[0] + max(unzipped[1:]) < 5e6


def test_without_envelopes_or_a_clock_raw_traces_open_and_names_stay_text(browse, tmp_path):
    names = ["<img src=x onerror=alert(1)>", "$$x^2$$ & #a=b/ü", "constructor"]
    add_signal(tmp_path / "s", names[0], names[1], noise(8, 3), RATE, start=None, channels=names)
    event = {"recording": [names[1]], "channel": [names[0]], "outcome": [names[0]], "onset_s": [2]}
    write_results(tmp_path / "r", "events.csv", patient=names[0], **event)
    browser = browse(tmp_path / "s", results=tmp_path / "r")
    browser.click("td a")
    assert "eegstore reduce" in browser.text("#notes")
    assert "no start time" in browser.text("#notes")
    browser.click_chart(0.5, 0.5)
    assert browser.text("#patient-link") == names[0]
    assert browser.text("#title") == f"00:00:00 into {names[1]}"
    assert browser.labels() == names
    assert names[0] in browser.text("#events")
    assert not browser.page.locator("img").count()
    browser.choose("#montage", "bipolar")
    assert "shown as recorded" in browser.text("#notes")


def test_damage_shows_as_an_error_and_never_as_flat_eeg(browse, tmp_path):
    for hour, name in enumerate(["first", "second", "third"]):
        add_signal(tmp_path, "p", name, noise(15), RATE, start=START + timedelta(hours=hour))
    eegstore.reduce(tmp_path, workers=0)
    next(tmp_path.glob("features/*/p/second*/features/c.*")).unlink()
    shard = next(tmp_path.glob("signals/p/second*/signal/c.*"))
    shard.write_bytes(bytes(100) + shard.read_bytes()[100:])
    browser = browse(tmp_path, "#patient=p")
    assert "is missing" in browser.text("#error")
    browser.click("#recordings button >> nth=0")
    assert len(browser.traces()) == 4
    browser.press("ArrowRight", "ArrowRight")
    assert "fails its checksum" in browser.text("#error")
    assert not browser.traces()
    browser.press("ArrowRight", "ArrowRight")
    assert browser.page.is_hidden("#error")
    assert len(browser.traces()) == 4


def test_dragging_raw_traces_loads_what_slides_in(browse, tmp_path):
    add_signal(tmp_path, "p", "r", noise(60), RATE)
    browser = browse(tmp_path, "#patient=p&at=23")
    for (first, last), start_s in (((0.8, 0.2), 26), ((0.1, 0.9), 18)):
        browser.drag(first, last)
        shown = browser.page.evaluate("Bokeh.documents[0].get_model_by_name('plot').x_range.start")
        assert shown == pytest.approx(start_s, abs=0.05)
        x = browser.traces()[0][0]
        assert (np.nanmin(x), np.nanmax(x)) == pytest.approx((shown, shown + 10), abs=0.02)


def test_a_reader_goes_to_a_time_measures_and_hides_a_channel(browse, tmp_path):
    samples = np.full((4, 1200 * RATE), 20, "int16")
    samples[1, 600 * RATE : 601 * RATE] = -130
    add_signal(tmp_path, "p", "r", samples, RATE, channels=CHANNELS)
    browser = browse(tmp_path, "#patient=p")
    browser.press("g", *"0:10", "Enter")
    assert "597.0 s in" in browser.text("#title")
    browser.click_chart(0.25, 0.4)
    browser.click_chart(0.35, 0.4, shift=True)
    _, value, length, rise = browser.text("#readout").split(" · ")
    assert (value, rise) == ("F3 −130.0 µV", "Δ −150.0 µV")
    assert int(length.split()[1]) == pytest.approx(1000, abs=15)

    browser.press("h")
    assert browser.labels() == ["Fp1", "C3", "P3"]
    browser.click("#labels >> text=P3")
    assert len(browser.traces()) == 2
    browser.click("text=Show 2 hidden")
    assert browser.labels() == CHANNELS

    browser.click("#overview", position={"x": browser.width() / 4, "y": 8})
    assert float(browser.text("#title").split()[-3]) == pytest.approx(297, abs=6)
    browser.press("s")
    assert "read-only" in browser.text("#notes")
    assert browser.page.is_hidden("#review")
