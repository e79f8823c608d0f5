"""The viewer's answers, over real HTTP and without a browser."""

import json
import signal
import subprocess
import sys
from datetime import timedelta
from urllib.parse import urlencode, urlsplit
from urllib.request import urlopen

import edfio
import fsspec
import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegstore
from eegstore.cohort.patient import Event
from eegstore.viewer.traces import thinned
from tests.stores import START, add_features, add_signal, set_labels
from tests.viewer.asking import ask, numbers, request
from tests.viewer.browsing import write_results

RATE = 128
CHANNELS = ["Fp1", "F3", "C3"]
SAMPLES = np.random.default_rng(0).integers(-200, 200, (3, 100 * RATE)).astype("int16")


def traces(answer):
    rows = [row for group in answer["groups"] for row in group["rows"]]
    return {row["name"]: numbers(row["values"])[:-1] for row in rows}


def centred(values):
    return values - np.median(values)


def fill(store):
    """A recording with a gap, a short one an hour on, and one without a start."""
    options = {"rate": RATE, "channels": CHANNELS, "gain": 0.5}
    add_signal(store, "p", "gapped", SAMPLES, segments=[(0, 45), (60, 55)], **options)
    add_signal(store, "p", "short", SAMPLES[:, :512], start=START + timedelta(hours=1), **options)
    add_signal(store, "p", "undated", SAMPLES[:, : 20 * RATE], start=None, **options)
    seizures = (Event(START + timedelta(seconds=50), duration_s=20), Event(None, "undated", 5))
    set_labels(store, "p", seizures=seizures)
    return store


@pytest.fixture
def store(tmp_path):
    return fill(tmp_path / "store")


@pytest.fixture(scope="module")
def viewer(tmp_path_factory):
    store = fill(tmp_path_factory.mktemp("viewer") / "store")
    eegstore.reduce(store, workers=0)
    with eegstore.view(store) as running:
        yield running


def test_a_page_holds_the_very_samples_at_their_true_times(viewer):
    answer = ask(viewer, "raw", at=73)
    assert (answer["start"], answer["title"]) == (70, "2020-01-01 00:01:10")
    expected = 0.5 * SAMPLES[:, 55 * RATE : 65 * RATE + 1]
    np.testing.assert_allclose(traces(answer)["F3"], centred(expected[1]))
    np.testing.assert_allclose(numbers(answer["groups"][0]["x"])[:-1], np.arange(1281) / RATE)
    bipolar = traces(ask(viewer, "raw", at=73, montage="bipolar"))
    assert list(bipolar) == ["Fp1-F3", "F3-C3"]
    np.testing.assert_allclose(bipolar["F3-C3"], centred(expected[1] - expected[2]))
    average = traces(ask(viewer, "raw", at=73, montage="average"))["C3"]
    np.testing.assert_allclose(average, centred(expected[2] - expected.mean(axis=0)), atol=1e-4)


def test_the_transverse_montage_runs_from_left_to_right_without_hidden_rows(tmp_path):
    names = ["T3", "C3", "Cz", "C4", "T4"]
    samples = np.random.default_rng(0).integers(-200, 200, (5, 20 * RATE)).astype("int16")
    add_signal(tmp_path, "p", "r", samples, RATE, channels=names)
    with eegstore.view(tmp_path) as viewer:
        answer = ask(viewer, "raw", at=0, montage="transverse", hidden='["C3-Cz"]')
    assert list(traces(answer)) == ["T7-C3", "Cz-C4", "C4-T8"]
    median = answer["groups"][0]["rows"][2]["median"]
    np.testing.assert_allclose(traces(answer)["C4-T8"] + median, (samples[3] - samples[4])[:1281])


@pytest.mark.parametrize(
    ("typed", "here", "expected"),
    [
        ("1:00:02", "gapped", (3602, None)),
        (" 2020-01-01 00:01:10 ", "undated", (70, None)),
        ("2,5 s", "short", (3602.5, "short")),
        ("+0:01", "gapped", (60, "gapped")),
        ("00:00:05", "undated", (3614, "undated")),
        ("90", "short", "short ends after 4 s"),
        ("2020-01-02T00:00", "short", "outside the stay"),
        ("01/02/2020 10:00", "short", "is no time here"),
        ("25:00", "short", "is no time here"),
    ],
)
def test_a_typed_time_is_found_or_explained(viewer, typed, here, expected):
    query = {"patient": "p", "typed": typed, "at": 0, "recording": here}
    status, body = request(viewer.url, f"/api/moment?{urlencode(query)}")
    if isinstance(expected, str):
        assert status == 400
        assert expected in body
    else:
        assert tuple(json.loads(body).values()) == expected


def test_a_time_of_day_means_the_nearest_day_on_which_it_was_recorded(tmp_path):
    for name, hours in (("a", 14), ("b", 24 + 9), ("c", 72 + 14)):
        add_signal(tmp_path, "p", name, SAMPLES, RATE, start=START + timedelta(hours=hours))
    with eegstore.view(tmp_path) as viewer:
        found = [ask(viewer, "moment", typed="14:01", at=3600 * at)["at"] for at in (33, 70)]
    assert found == [3600 * 14 + 60, 3600 * 86 + 60]


def test_a_gap_on_a_page_is_left_open(viewer):
    answer = ask(viewer, "raw", at=0, seconds=120)
    x = numbers(answer["groups"][0]["x"])
    assert answer["gaps"] == [[45, 60], [115, 120]]
    assert not ((x >= 45) & (x < 60)).any()
    assert np.isnan(x[np.flatnonzero(x < 45)[-1] + 1])


@pytest.mark.parametrize(("direction", "at"), [("next", 0), ("previous", 1e6)])
def test_paging_shows_every_recorded_second_once_through(viewer, direction, at):
    pages, place = [], {"at": at}
    while place and len(pages) < 20:
        pages.append(ask(viewer, "raw", **place))
        place = pages[-1][direction] and dict(
            zip(("at", "recording"), pages[-1][direction], strict=True)
        )
    seen = {(p["recording"], round(p["offset_s"]) + second) for p in pages for second in range(10)}
    recorded = {"gapped": [*range(45), *range(60, 115)], "short": range(4), "undated": range(20)}
    assert seen >= {(name, second) for name, seconds in recorded.items() for second in seconds}
    assert len(pages) == 5 + 6 + 1 + 2


def test_a_moment_in_a_gap_opens_the_nearest_signal_and_says_so(viewer):
    answer = ask(viewer, "raw", at=3500)
    assert answer["recording"] == "short"
    assert "Nothing was recorded at 2020-01-01 00:58:20" in answer["notes"][0]


def test_filters_take_out_what_they_name_and_keep_a_missing_sample_missing(tmp_path):
    time = np.arange(30 * 256) / 256
    waves = np.stack([100 * np.sin(2 * np.pi * hz * time) for hz in (0.05, 10, 50, 110)])
    waves[1, 20 * 256] = np.nan
    add_signal(tmp_path, "p", "r", waves)
    with eegstore.view(tmp_path) as viewer:
        shown = traces(ask(viewer, "raw", at=18, highpass_hz=1, lowpass_hz=70, notch_hz=50))
    peaks = [np.nanmax(np.abs(values)) for values in shown.values()]
    assert peaks[1] == pytest.approx(100, rel=0.03)
    assert max(peaks[0], *peaks[2:]) < 10
    assert np.isnan(shown["C2"]).sum() == 1


@given(st.integers(1, 500), st.integers(0, 60))
def test_thinning_keeps_every_extreme_near_its_time(length, per_column):
    samples = np.random.default_rng(length).normal(size=(2, length))
    indices, points = thinned(samples, per_column)
    assert (np.diff(indices) >= 0).all()
    for extreme, where in ((np.max, np.argmax), (np.min, np.argmin)):
        np.testing.assert_array_equal(extreme(points, axis=1), extreme(samples, axis=1))
        assert (abs(indices[where(points, axis=1)] - where(samples, axis=1)) <= per_column).all()


def test_many_channels_come_a_screenful_at_a_time(tmp_path):
    add_signal(tmp_path, "p", "r", np.arange(100)[:, None] * SAMPLES[:1, : 16 * RATE], RATE)
    eegstore.reduce(tmp_path, workers=0)
    with eegstore.view(tmp_path) as viewer:
        raw = traces(ask(viewer, "raw", at=0, first_row=90))
        stay = ask(viewer, "stay", start=0, stop=16, first_row=90)
    assert list(raw) == [row["name"] for row in stay["rows"]] == [f"C{n}" for n in range(69, 101)]
    np.testing.assert_allclose(raw["C100"], centred(99.0 * SAMPLES[0, :1281]))


def test_other_signals_follow_the_eeg_at_their_own_rate_and_unfiltered(tmp_path):
    ramp = np.arange(20.0)
    signals = [
        edfio.EdfSignal(ramp, 1, label="SpO2", physical_dimension="%"),
        edfio.EdfSignal(SAMPLES[0, : 20 * RATE] * 1.0, RATE, label="ECG", physical_dimension="uV"),
        edfio.EdfSignal(SAMPLES[1, : 20 * RATE] * 1.0, RATE, label="F3", physical_dimension="uV"),
    ]
    (tmp_path / "source/p").mkdir(parents=True)
    edfio.Edf(signals).write(tmp_path / "source/p/r.edf")
    eegstore.ingest(tmp_path / "source", tmp_path / "store", workers=0)
    with eegstore.view(tmp_path / "store") as viewer:
        answer = ask(viewer, "raw", at=0, highpass_hz=0.3)
    assert list(traces(answer)) == ["F3", "ECG", "SpO2"]
    np.testing.assert_allclose(traces(answer)["SpO2"], centred(ramp[:11]), atol=0.01)
    np.testing.assert_array_equal(numbers(answer["groups"][-1]["x"])[:-1], ramp[:11])


def test_the_stay_shows_the_stored_margins_and_its_gaps(store):
    eegstore.reduce(store, workers=0)
    stored = eegstore.open(store).envelopes("p").sel(channel="F3", band="theta", margin="upper")
    with eegstore.view(store) as viewer:
        answer = ask(viewer, "stay", start=0, stop=120, band="theta")
    assert answer["gaps"] == [[45, 60], [115, 120]]
    upper = numbers(answer["rows"][1]["upper"])
    np.testing.assert_allclose(upper[np.isfinite(upper)][::2], np.log10(stored[:6]) / 2, rtol=1e-5)
    assert [(mark["start"], mark["stop"]) for mark in answer["marks"]] == [(50, 70)]


def test_events_of_several_folders_are_placed_by_recording_or_else_by_the_clock(store, caplog):
    first, second = store.parent / "first", store.parent / "second"
    alarms = {"recording": ["gapped", None, "lost", "undated"], "offset_s": [10, None, 3, 99]}
    times = [None, START + timedelta(seconds=3601), None, None]
    write_results(first, "alarms.csv", patient="p", outcome="false_alarm", time=times, **alarms)
    places = {"recording": "undated", "channel": "F3", "onset_s": 2.5, "duration_s": 0.1}
    write_results(second, "spikes.csv", patient=["p", "other"], **places)
    write_results(second, "events.csv", patient=[], recording=[], onset_s=[])
    with eegstore.view(store, results=[first, second, first]) as viewer:
        events = ask(viewer, "events", at=50, kinds="seizure,alarm,spike")
        assert "2 event(s) match no recording" in ask(viewer, "patient")["notes"][-1]
    assert [(event["kind"], event["when"]) for event in events["listed"]] == [
        ("alarm", "2020-01-01 00:00:10"),
        ("seizure", "2020-01-01 00:00:50"),
        ("alarm", "2020-01-01 01:00:01"),
        ("spike", "00:00:02 into undated"),
        ("seizure", "00:00:05 into undated"),
    ]
    assert (events["previous"]["start"], events["next"]["start"]) == (10, 3601)
    assert "'other'" in caplog.text


def test_envelopes_made_meanwhile_appear_on_reloading(store):
    with eegstore.view(store) as viewer:
        assert "eegstore reduce" in ask(viewer, "patient")["notes"][0]
        eegstore.reduce(store, workers=0)
        ask(viewer, "cohort")
        assert ask(viewer, "patient")["channels"] == CHANNELS


def test_imported_features_have_a_timeline_and_no_signal(tmp_path):
    add_features(tmp_path, "p", "r", np.ones((20, 1, 1)))
    with eegstore.view(tmp_path) as viewer:
        assert "imported features" in ask(viewer, "patient")["notes"][0]
        assert "no signal" in ask(viewer, "raw", at=0)["error"]


def test_a_store_at_a_url_is_shown_and_left_unchanged():
    store, memory = fill("memory://viewer-test/store"), fsspec.filesystem("memory")
    eegstore.reduce(store, workers=0)
    before = memory.cat("viewer-test", recursive=True, on_error="omit")
    with eegstore.view(store) as viewer:
        assert len(ask(viewer, "stay", start=0, stop=4000)["rows"]) == 3
        assert list(traces(ask(viewer, "raw", at=5))) == CHANNELS
    assert memory.cat("viewer-test", recursive=True, on_error="omit") == before
    memory.rm("viewer-test", recursive=True)


def test_it_listens_on_loopback_alone(viewer):
    port, sockets = urlsplit(viewer.url).port, psutil.Process().net_connections()
    assert {s.laddr.ip for s in sockets if s.laddr.port == port} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),
        ({"Host": "elsewhere.example"}, 403),
        ({"Host": "localhost.elsewhere.example"}, 403),
        ({"Origin": "http://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_it_answers_only_its_own_page(viewer, headers, status):
    assert request(viewer.url, "/api/cohort", **headers)[0] == status


@pytest.mark.parametrize("path", ["/", "/app.js", "/api/cohort", "/api/raw?patient=p&at=0", "/x"])
def test_without_the_token_nothing_is_answered(viewer, path):
    origin, token, _ = viewer.url.rsplit("/", 2)
    for wrong in ("", "/", f"/{token[:-1]}", f"/{token}x", "/%C3%BC"):
        status, body = request(origin + wrong, path)
        assert status == 403
        assert token not in body


def test_each_viewer_has_a_token_of_its_own_that_no_command_line_shows(store, viewer):
    with eegstore.view(store) as other:
        assert urlsplit(other.url).path != urlsplit(viewer.url).path
        with urlopen(other.url + "api/cohort") as response:
            assert json.load(response)["patients"][0]["patient"] == "p"
        ticket = other._single_use_url()
        assert urlsplit(other.url).path.strip("/") not in ticket
        for address in (ticket, other.url.rstrip("/")):
            with urlopen(address) as response:
                assert response.url == other.url
        assert request(ticket, "")[0] == 403


@pytest.mark.parametrize(
    ("method", "path", "status", "message"),
    [
        ("PUT", "/api/cohort", 501, "Unsupported"),
        ("POST", "/api/cohort", 405, "Only marks"),
        ("POST", "/api/marks", 405, "read-only"),
        ("GET", "/api/raw?patient=p&at=0&hidden=F3", 400, "hidden: "),
        ("GET", "/../server.py", 404, "no such page"),
        ("GET", "/api/patient?patient=q", 400, "no patient 'q'"),
        ("GET", "/api/raw?patient=p&at=nan", 400, "at: "),
        ("GET", "/api/raw?patient=p&at=0&seconds=86400", 400, "120"),
        ("GET", "/api/raw?patient=p&at=0&recording=shot", 400, "Did you mean 'short'"),
        ("GET", "/api/stay?patient=p&start=5&stop=1", 400, "half a second"),
    ],
)
def test_a_bad_request_gets_a_reason(viewer, method, path, status, message):
    answered, body = request(viewer.url, path, method)
    assert answered == status
    assert message in body


def test_bad_arguments_are_named(store, viewer, cli, tmp_path):
    (tmp_path / "odd").mkdir()
    (tmp_path / "odd/alarms.csv").write_text("patient,outcome\np,false_alarm\n")
    for arguments, message in [
        (["--results", tmp_path], "alarms.csv, events.csv, spikes.csv"),
        (["--results", tmp_path / "odd"], "alarms.csv"),
        (["--feature-set", "other"], "no envelopes called 'other'"),
        (["--port", urlsplit(viewer.url).port], "Choose another"),
    ]:
        code, _, errors = cli("view", store, *arguments, "--no-browser")
        assert code == 2
        assert message in errors


def test_without_the_extra_it_says_how_to_install_it(store, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    code, _, errors = cli("view", store)
    assert code == 2
    assert "-m pip install 'bokeh>=" in errors


def test_the_command_serves_until_it_is_stopped(store):
    command = [sys.executable, "-m", "eegstore", "view", store, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "<title>eegstore" in request(process.stdout.readline().split()[1], "/")[1]
        finally:
            process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 0
