import json
from datetime import datetime, timedelta

import edfio
import numpy as np
import pandas as pd
import pytest

import eegstore
from eegstore import InputError
from eegstore.cohort.patient import Event
from eegstore.files.location import Location
from eegstore.files.output import read_csv
from eegstore.spikes import api as command
from eegstore.spikes import tally, training
from eegstore.spikes.descriptors import NAMES
from eegstore.spikes.jobs.marks import read_marks
from eegstore.spikes.jobs.search import SpikeRecipe, search_orders
from eegstore.store.store import catalog_of
from tests.spikes.cohorts import marked_store, noise, with_spikes
from tests.stores import add_signal, set_labels

HOSTILE = "=1+<b>$x$"
START = datetime(2020, 1, 1, 9, 59, 30)


def table(folder, name):
    return read_csv(Location.of(folder / f"{name}.csv"))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("spikes") / "store"
    samples = with_spikes(noise(3, 100), 256, [(0, 10, -150), (0, 40, -150), (1, 70, 120)])
    samples[2] = 0
    channels = ["F7", "T7", "O1"]
    add_signal(
        path, "a", "gap", samples, start=START, channels=channels, segments=[(0, 60), (7260, 40)]
    )
    add_signal(path, "a", "short", noise(3, 1), start=START + timedelta(days=3), channels=channels)
    set_labels(path, "a", seizures=(Event(START + timedelta(seconds=50), duration_s=5),))
    samples = with_spikes(noise(1, 30, 173.61), 173.61, [(0, 12, 150)])
    add_signal(path, HOSTILE, "no start", samples.astype(np.float32), 173.61, start=None)
    set_labels(path, HOSTILE, attributes={"synthetic": True})
    return path


@pytest.fixture(scope="module")
def results(store):
    eegstore.find_spikes(store, store.parent / "out", workers=0)
    return store.parent / "out"


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    path = tmp_path_factory.mktemp("marked") / "store"
    return path, marked_store(path, [("p1", "x"), ("p2", "x"), ("p3", "x"), ("p3", "y")])


@pytest.fixture
def quick(monkeypatch):
    """Leaves out the report, and trains briefly."""
    monkeypatch.setattr(command, "write_spike_report", lambda folder, *_, **__: folder)
    monkeypatch.setattr(training, "_EPOCHS", 500)


def test_spikes_are_placed_in_their_recording_and_on_the_clock(results):
    spikes = table(results, "spikes")
    assert spikes["patient"].tolist() == [HOSTILE, "a", "a", "a"]
    assert spikes["channel"].tolist() == ["C1", "F7", "F7", "T7"]
    assert spikes["peak_s"].tolist() == [12, 10, 40, 7270]
    assert (spikes["peak_s"] - spikes["onset_s"]).between(0, spikes["duration_s"], "neither").all()
    assert [str(time)[:18] for time in spikes["time"][[0, 3]]] == ["nan", "2020-01-01T12:00:3"]
    descriptors = pd.read_parquet(results / "descriptors").sort_values("peak_s")
    assert list(descriptors.columns) == [*spikes.columns, *NAMES]
    assert descriptors["Bmin"].iloc[0] == pytest.approx(spikes["amplitude_uv"][1], abs=0.06)


def test_rates_are_by_clock_hour_and_over_searched_time_only(results):
    rates = table(results, "rates")
    f7 = rates[rates["channel"] == "F7"]
    assert [time[8:13] for time in f7["time"]] == ["01T09", "01T10", "01T12", "04T09"]
    assert f7["searched_s"].tolist() == pytest.approx([28.85, 28.85, 37.7, 0], abs=0.02)
    assert f7["rate_per_min"].tolist() == pytest.approx(
        [2.08, 2.08, 0, np.nan], abs=0.01, nan_ok=True
    )
    assert rates.loc[rates["channel"] == "O1", "rate_per_min"].isna().all()
    assert rates.loc[0, ["recording", "offset_s", "n_spikes"]].tolist() == ["no start", 0, 1]
    channels = table(results, "channels").set_index("channel")
    assert channels.loc["F7", "rate_per_min"] == pytest.approx(2 / 95.4 * 60, rel=1e-3)


def test_the_mean_waveform_is_the_planted_one(results):
    waveforms = table(results, "waveforms")
    f7 = waveforms[waveforms["channel"] == "F7"]
    assert set(zip(f7["polarity"], f7["n_spikes"], strict=True)) == {("negative", 2)}
    planted = -150 * np.clip(1 - abs(f7["lag_s"]) / 0.025, 0, None)
    assert abs(f7["mean_uv"] - planted).max() < 20
    assert 3 < f7["sd_uv"].mean() < 8


def test_the_report_shows_names_as_text_and_needs_no_network(results, chromium):
    page, requests = chromium.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((results / "report.html").as_uri())
    assert "4 spike-like events" in page.inner_text(".verdict")
    assert page.locator("h3").all_inner_texts() == [HOSTILE, "a"]
    assert page.locator("figure svg").count() == 4
    assert "seizure onsets" in page.inner_text("main")
    assert "Synthetic data" in page.inner_text("header")
    assert [url for url in requests if not url.startswith("data:")] == [page.url]


@pytest.mark.parametrize("rate", [100, 173.61, 256])
def test_results_depend_neither_on_blocks_nor_on_pieces(tmp_path, rate):
    samples = with_spikes(noise(2, 200, rate), rate, [(n % 2, 0.7 * n, 65) for n in range(280)])
    samples[0, round(30.5 * rate) : round(31.5 * rate)] = 0
    samples[1, round(120 * rate)] = np.nan
    add_signal(tmp_path, "a", "r", samples, rate, start=START)
    catalog = catalog_of(tmp_path)

    def tables(**sizes):
        recipe = SpikeRecipe(catalog.location, eegstore.FeatureSet(), **sizes)
        pieces = [tally.Piece("r", START, o.work()) for o in search_orders(catalog, recipe, ["a"])]
        return tally.spike_table(pieces), tally.rate_table(pieces), tally.waveform_table(pieces)

    expected = tables()
    assert 50 < len(expected[0]) < 275  # many are on the verge of the cutoff
    for sizes in ({"block_samples": 1}, {"piece_s": 7}, {"piece_s": 33, "block_samples": 1}):
        for ours, theirs in zip(tables(**sizes), expected, strict=True):
            pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


@pytest.mark.usefixtures("quick")
def test_a_second_run_searches_only_what_is_new_or_changed(tmp_path):
    def counts(**options):
        result = eegstore.find_spikes(tmp_path / "s", tmp_path / "out", workers=0, **options)
        return result.n_done, result.n_skipped, len(table(tmp_path / "out", "spikes"))

    samples = with_spikes(noise(1, 20), 256, [(0, 5, 150)])
    add_signal(tmp_path / "s", "a", "1", samples)
    assert [counts(), counts()] == [(1, 0, 1), (0, 1, 1)]
    add_signal(tmp_path / "s", "b", "1", samples)
    assert counts() == (1, 1, 2)
    add_signal(tmp_path / "s", "a", "1", noise(1, 20, seed=1))
    assert counts() == (1, 1, 1)
    assert counts(cutoff=0.99) == (2, 0, 0)
    assert len(list((tmp_path / "out/work").rglob("*.npz"))) == 2
    assert counts(cutoff=0.99, patients="a") == (0, 1, 0)
    assert [file.name for file in (tmp_path / "out/descriptors").iterdir()] == ["a.parquet"]


@pytest.mark.usefixtures("quick")
def test_time_that_two_recordings_share_counts_once(tmp_path):
    samples = with_spikes(noise(1, 60), 256, [(0, 30, 150), (0, 50, 150)])
    add_signal(tmp_path / "s", "a", "1", samples[:, : 40 * 256], start=START)
    add_signal(
        tmp_path / "s", "a", "2", samples[:, 20 * 256 :], start=START + timedelta(seconds=20)
    )
    eegstore.find_spikes(tmp_path / "s", tmp_path / "out", workers=0)
    spikes = table(tmp_path / "out", "spikes")
    assert spikes[["recording", "peak_s"]].to_numpy().tolist() == [["1", 30], ["2", 30]]


def test_a_recording_that_is_too_slow_fails_alone(tmp_path, cli):
    add_signal(tmp_path / "s", "a", "flat", np.zeros((1, 2560), np.int16))
    add_signal(tmp_path / "s", "a", "slow", noise(1, 20, 32), 32, start=None)
    code, _, err = cli("spikes", tmp_path / "s", "--out", tmp_path / "out", "--workers", 0)
    assert code == 1
    assert "a/slow: 32 Hz is too slow" in err
    assert "Nothing could be searched" in (tmp_path / "out/report.html").read_text()


@pytest.mark.usefixtures("quick")
def test_workers_search_a_montage(store, tmp_path):
    result = eegstore.find_spikes(store, tmp_path, montage="bipolar", patients="a", workers=1)
    spikes = table(tmp_path, "spikes")
    assert not result.failures
    assert set(spikes["channel"]) == {"F7-T7"}
    assert (spikes["amplitude_uv"] < 0).tolist() == [True] * 3


@pytest.mark.usefixtures("quick")
def test_each_rate_of_a_file_is_searched_and_slow_channels_are_named(tmp_path, caplog):
    signals = [
        edfio.EdfSignal(
            with_spikes(noise(1, 20, rate), rate, [(0, 7, 150)])[0],
            rate,
            label=label,
            physical_dimension="uV",
        )
        for label, rate in (("F7", 512), ("T7", 100), ("O1", 50), ("ECG", 512))
    ]
    (tmp_path / "source/a").mkdir(parents=True)
    edfio.Edf(signals).write(tmp_path / "source/a/r.edf")
    eegstore.ingest(tmp_path / "source", tmp_path / "s", workers=0)
    eegstore.find_spikes(tmp_path / "s", tmp_path / "out", workers=0)
    spikes = table(tmp_path / "out", "spikes")
    assert spikes[["channel", "peak_s"]].to_numpy().tolist() == [["F7", 7], ["T7", 7]]
    assert "Channels below 80 Hz are left out" in caplog.text


def test_spike_rate_is_stored_as_a_causal_feature(tmp_path):
    add_signal(tmp_path, "a", "r", with_spikes(noise(1, 20), 256, [(0, 11, 150)]))
    eegstore.extract_features(tmp_path, features=["spike_rate"], workers=0)
    assert eegstore.open(tmp_path).features("a").values.ravel().tolist() == [0, 0, 12, 0]
    assert catalog_of(tmp_path).feature_set().causal


def test_a_trained_model_rejects_what_the_rule_takes_and_can_be_applied_later(
    marked, tmp_path, cli
):
    store, marks = marked
    at_the_edge = pd.DataFrame([("p1", "x", "F7", 0.2, 1)], columns=marks.columns)
    pd.concat([marks, at_the_edge]).to_csv(tmp_path / "marks.csv", index=False)
    common = "spikes", store, "--workers", 0, "--out"
    code, _, err = cli(*common, tmp_path / "trained", "--marks", tmp_path / "marks.csv")
    assert code == 0
    assert "1 event(s) cannot be used" in err
    events = table(tmp_path / "trained/training", "events").dropna(subset="part")
    assert (events.groupby("person")["part"].nunique() == 1).all()
    assert set(events["peak_s"].round(1) % 2) == {1}  # the marks have snapped to the peaks
    assert table(tmp_path / "trained/training", "metrics")["efficiency"].min() > 0.95
    large = table(tmp_path / "trained", "spikes").query("abs(amplitude_uv) > 40")
    assert (len(large), set(large["peak_s"].round(1) % 4)) == (80, {3})
    assert "dealt by person" in (tmp_path / "trained/report.html").read_text()
    assert cli(*common, tmp_path / "applied", "--model", tmp_path / "trained")[0] == 0
    spikes = [(tmp_path / name / "spikes.csv").read_bytes() for name in ("trained", "applied")]
    assert spikes[0] == spikes[1]


@pytest.mark.usefixtures("quick")
def test_spikes_alone_are_trained_against_unmarked_candidates(marked, tmp_path, caplog):
    store, marks = marked
    marks[marks["label"] == 1].drop(columns="label").to_csv(tmp_path / "marks.csv", index=False)
    first, second = (
        eegstore.find_spikes(store, tmp_path, marks=tmp_path / "marks.csv", workers=0) for _ in "12"
    )
    assert "Only spikes are marked" in caplog.text
    assert (first.n_done, second.n_done) == (4, 0)
    drawn = table(tmp_path / "training", "events").query("not marked")
    assert len(drawn) > 40
    assert not drawn["is_spike"].any()
    assert (abs(drawn["peak_s"][drawn["peak_s"] < 80] % 4 - 3) > 0.35).all()


def marks_in(store, text, folder, day_first=None):
    (folder / "marks.csv").write_text(text)
    catalog = catalog_of(store)
    return read_marks(
        folder / "marks.csv",
        catalog,
        SpikeRecipe(catalog.location, eegstore.FeatureSet()),
        day_first,
    )


@pytest.mark.parametrize(
    "text",
    [
        "patient,recording,channel,onset_s,label\np3,y,T7,7.5,1\np3,y,F7,9,0\np3,y,F7,20,\n",
        "Subject;File;Electrode;Onset;Type\np3;y.edf;f7;9;Artefact\np3;y;T3;7,5;Sharp wave\n",
        "patient,channel,time,spike\np3,T7,13/01/2020 03:00:07.5,yes\np3,F7,13/01/2020 03:00:09,no",
    ],
)
def test_marks_are_read_as_people_write_them(marked, tmp_path, text):
    rows = marks_in(marked[0], text, tmp_path).to_numpy().tolist()
    assert rows == [["p3", "y", "F7", 9, 0, False], ["p3", "y", "T7", 7.5, 0, True]]


@pytest.mark.parametrize(("day_first", "recording"), [(True, "april"), (False, "march")])
def test_an_ambiguous_date_of_a_mark_is_read_as_asked(tmp_path, cli, day_first, recording):
    for name, start in (("march", datetime(2020, 3, 4)), ("april", datetime(2020, 4, 3))):
        add_signal(tmp_path / "s", "a", name, noise(1, 9), start=start)
    text = "patient,channel,onset\na,C1,03/04/2020 00:00:05\n"
    assert marks_in(tmp_path / "s", text, tmp_path, day_first)["recording"].tolist() == [recording]
    command = "spikes", tmp_path / "s", "--out", tmp_path / "o", "--marks", tmp_path / "marks.csv"
    assert "say which with --day-first" in cli(*command)[2]
    assert "the marks give 1 and 1" in cli(*command, "--day-first")[2]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("p9,x,F7,5,,1", "line 3: patient 'p9' is not in"),
        ("p1,z,F7,5,,1", "line 3: recording 'z' is no recording of p1"),
        ("p1,x,Cz,5,,1", "line 3: channel 'Cz' is not searched"),
        ("p1,x,F7,500,,1", "line 3: onset '500' lies outside"),
        ("p1,x,F7,-1,,1", "line 3: onset '-1' lies outside"),
        ("p1,x,F7,5,70,1", "line 3: .* in seconds"),
        ("p1,x,F7,5,,maybe", "line 3: label 'maybe' is not understood"),
        ("p1,x,F7,5,,-1", "line 3: label '-1' is not understood"),
    ],
)
def test_a_bad_mark_is_named_by_its_line(marked, tmp_path, row, message):
    text = f"patient,recording,channel,onset,duration,label\np1,x,F7,3,,1\n{row}\n"
    with pytest.raises(InputError, match=message):
        marks_in(marked[0], text, tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoff": 1.5}, "between 0 and 1"),
        ({"cutoff": float("nan")}, "between 0 and 1"),
        ({"marks": "m.csv", "model": "m.json"}, "not both"),
        ({"marks": "absent.csv"}, "does not exist"),
        ({"model": "absent.json"}, "no spike model"),
        ({"patients": "b"}, "no patient 'b'"),
        ({"channels": ["f7", "Cz"]}, "has the channel 'Cz'"),
        ({"montage": ["Cz-Pz"]}, "No recording can give the pair"),
        ({"montage": "average", "channels": "F7"}, "No recording can be searched"),
        ({"montage": "laplace"}, "montage"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(store, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        eegstore.find_spikes(store, tmp_path / "out", workers=0, **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("text", ["", "[]", "null", json.dumps({"eegstore_spike_model": 1})])
def test_a_file_that_is_no_model_is_refused(store, tmp_path, text):
    (tmp_path / "model.json").write_text(text)
    with pytest.raises(InputError, match="is not a spike model"):
        eegstore.find_spikes(store, tmp_path / "out", model=tmp_path / "model.json")


def test_too_few_marks_are_refused_before_anything_is_written(marked, tmp_path):
    marked[1][:25].to_csv(tmp_path / "marks.csv", index=False)
    with pytest.raises(InputError, match="the marks give 20 and 5"):
        eegstore.find_spikes(marked[0], tmp_path / "out", marks=tmp_path / "marks.csv")
    assert not (tmp_path / "out").exists()


def test_neither_marks_nor_other_files_are_overwritten(store, results, tmp_path):
    with pytest.raises(InputError, match=r"would replace .*spikes\.csv, their own input"):
        eegstore.find_spikes(store, results, marks=results / "spikes.csv")
    (tmp_path / "channels.csv").write_text("mine")
    with pytest.raises(InputError, match="another folder"):
        eegstore.find_spikes(store, tmp_path)
