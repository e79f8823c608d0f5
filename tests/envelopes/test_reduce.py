"""`reduce` on synthetic EEG with planted theta bursts (seizures) and beta bursts (look-alikes)."""

import json
import shutil
from datetime import timedelta
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import eegstore
from eegstore.cohort.patient import Event
from tests.stores import START, add_signal, set_labels

RATE = 64
ONSETS_S = [90 + 120 * n for n in range(12)]


def noise(seconds, n_channels=2, seed=0):
    return np.random.default_rng(seed).normal(0, 10, (n_channels, seconds * RATE)).astype("float32")


def burst(samples, onset_s, hz):
    wave = 60 * np.sin(2 * np.pi * hz * np.arange(30 * RATE) / RATE)
    samples[1, onset_s * RATE : (onset_s + 30) * RATE] += wave


def table(path, rows, header="patient,recording,onset,end"):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Four timelines of three people; one has no clock."""
    folder = tmp_path_factory.mktemp("cohort")
    store, look_alikes = folder / "store", []
    for seed, (patient, person) in enumerate([("a", "x"), ("b", "b"), ("c", "c"), ("d", "x")]):
        samples = noise(1500, seed=seed)
        for number, onset_s in enumerate(ONSETS_S):
            burst(samples, onset_s, 14 if number % 2 else 6)
        add_signal(store, patient, "r", samples, RATE, start=None if patient == "c" else START)
        seizures = tuple(Event(None, "r", onset_s, 30) for onset_s in ONSETS_S[::2])
        attributes = {"person": person, "synthetic": True}
        set_labels(store, patient, seizures=seizures, attributes=attributes)
        look_alikes += [(patient, "r", onset_s, onset_s + 30) for onset_s in ONSETS_S[1::2]]
    unusable = [("a", "r", 100, 130), ("a", "r", 1450, 1455), ("a", "r", 10, 40)]
    table(folder / "look-alikes.csv", look_alikes + unusable)
    eegstore.reduce(store, workers=0)
    return folder


@pytest.fixture
def store(tmp_path):
    add_signal(tmp_path / "store", "p", "r", noise(100), RATE, channels=["F3", "T7"])
    return tmp_path / "store"


def test_the_analysis_tells_planted_events_apart_in_people_it_has_not_seen(
    cohort, cli, tmp_path, monkeypatch
):
    monkeypatch.setattr("eegstore.envelopes.api._N_RESAMPLES", 30)
    candidates = table(tmp_path / "new.csv", [("b", "r", 330, 360), ("b", "r", 450, 480)])
    out = tmp_path / "out"
    arguments = ["--look-alikes", cohort / "look-alikes.csv", "--candidates", candidates]
    code, printed, _ = cli("reduce", cohort / "store", "--out", out, *arguments, "--workers", 0)
    assert code == 0
    assert "4 were done already" in printed
    events = pd.read_csv(out / "differences.csv")
    assert set(events["reason"].dropna()) == {
        "overlaps a seizure",
        "shorter than an epoch, or its end is unknown",
        "fewer than 4 epochs of baseline",
    }
    used = events.dropna(subset="part")
    assert len(used) == 48
    assert set(used["channel"]) == {"C2"}
    assert (used.groupby("person")["part"].nunique() == 1).all()
    assert (used["theta_lower"] > 10).eq(used["label"] == "seizure").all()
    seizure_like, other = events.loc[events["label"] == "candidate", "p_fitted_all_bands"]
    assert seizure_like > 0.9 > 0.1 > other
    scores = pd.read_csv(out / "performance.csv").set_index(["model", "part"])
    assert scores.loc[("fitted_all_bands", "test"), ["auc", "sensitivity"]].tolist() == [1, 1]
    assert len(json.loads((out / "summary.json").read_text())["delong"]) == 3
    page = (out / "report.html").read_text()
    assert "the fitted" in page
    assert "Synthetic data" in page

    eegstore.reduce(cohort / "store", out, patients="b", workers=0)
    assert not (out / "performance.csv").exists()


def test_the_published_models_apply_without_any_labels(cohort, tmp_path):
    moment = START + timedelta(seconds=330)
    rows = [("b", moment, 30), ("b", moment + timedelta(days=9), 30)]
    candidates = table(tmp_path / "new.csv", rows, "Patient,Start,Duration (s)")
    eegstore.reduce(
        cohort / "store", tmp_path / "o", candidates=candidates, patients="b", workers=0
    )
    inside, outside = pd.read_csv(tmp_path / "o/differences.csv").to_dict("records")
    logit = (
        -0.31
        - 0.10 * inside["delta_upper"]
        + 0.23 * inside["theta_lower"]
        - 0.19 * inside["alpha_upper"]
        + 0.33 * inside["beta1_upper"]
        - 0.24 * inside["beta2_upper"]
    )
    assert inside["p_published_all_bands"] == pytest.approx(1 / (1 + np.exp(-logit)))
    assert np.isnan(outside["p_published_all_bands"])
    assert outside["reason"] == "no whole epoch was recorded in it"


@pytest.mark.parametrize(("clock", "measured"), [(START, True), (None, False)])
def test_a_baseline_crosses_into_the_file_before_only_by_the_clock(tmp_path, clock, measured):
    store = tmp_path / "store"
    add_signal(store, "p", "r1", noise(90), RATE, start=clock)
    add_signal(store, "p", "r2", noise(60), RATE, start=clock and clock + timedelta(seconds=95))
    candidates = table(tmp_path / "new.csv", [("p", "r2", 15, 45)])
    eegstore.reduce(store, tmp_path / "out", candidates=candidates, workers=0)
    assert pd.read_csv(tmp_path / "out/differences.csv")["reason"].isna().all() == measured


def test_epochs_restart_after_a_gap_and_tails_are_dropped(tmp_path):
    add_signal(tmp_path, "p", "r", noise(90), RATE, segments=[(0, 40), (100, 10), (200, 40)])
    add_signal(tmp_path, "p", "short", noise(10), RATE, start=START + timedelta(hours=1))
    assert not eegstore.reduce(tmp_path, workers=0).failures
    envelopes = eegstore.open(tmp_path).envelopes("p")
    assert envelopes["offset_s"].values.tolist() == [0, 15, 200, 215]
    assert (envelopes.sel(margin="lower") < envelopes.sel(margin="upper")).all()


def test_a_set_keeps_its_settings_until_others_are_given(store, cli):
    settings = ["--window", 10, "--percentiles", 5, 95, "--notch", 16, "--montage", "F3-T7"]
    assert cli("reduce", store, *settings, "--workers", 0)[0] == 0
    assert eegstore.reduce(store, workers=0).n_skipped == 1
    notched = eegstore.open(store).envelopes("p").sel(channel="F3-T7", band="beta1").values
    assert notched.shape == (10, 2)
    assert "Reduced 1" in cli("reduce", store, "--notch", 0, "--workers", 0)[1]
    assert eegstore.open(store).envelopes("p").sel(band="beta1").mean() > notched.mean()


def test_real_workers_draw_a_figure_in_which_a_seizure_lifts_the_lower_margin(cohort, tmp_path):
    shutil.copytree(cohort / "store", tmp_path / "store")
    result = eegstore.reduce(
        tmp_path / "store",
        tmp_path / "out",
        notch_hz=[25],
        figure_band="Theta",
        patients="a",
        workers=1,
    )
    assert (result.n_done, result.failures) == (1, {})
    pixels = imread(tmp_path / "out/figures/a.theta.png")[:-75, :, :3]  # less the legend
    is_line = np.abs(pixels - np.array([0x08, 0x42, 0x6B]) / 255).max(axis=2) < 0.08
    columns = np.flatnonzero(is_line.any(axis=0))
    lowest = len(is_line) - is_line[::-1].argmax(axis=0)  # the line of the bottom row

    def level(seconds):
        at = round(np.interp(seconds, [0, 1500], columns[[0, -1]]))
        return lowest[at]

    assert all(level(onset + 22) < level(onset + 80) - 40 for onset in ONSETS_S[::2])


def test_names_stay_text_in_vector_figures_and_paths(tmp_path):
    name = "../<b>$x^$ & ü"
    add_signal(tmp_path / "store", name, "r", noise(60), RATE, channels=["T7", "$\\bad{$"])
    for options in ({"figure_format": "svg"}, {"figure_format": "PDF", "figure_channel": "t3"}):
        assert not eegstore.reduce(
            tmp_path / "store", tmp_path / "o", workers=0, **options
        ).failures
    (svg,), (pdf,) = (list((tmp_path / "o/figures").glob(f"*.{kind}")) for kind in ("svg", "pdf"))
    texts = [node.text for node in ElementTree.parse(svg).findall(".//{*}text")]
    assert {f"{name}: asymmetric 2–15 Hz", "$\\bad{$"} <= set(texts)
    assert pdf.read_bytes().startswith(b"%PDF")
    assert "<b>$" not in (tmp_path / "o/report.html").read_text()


def test_a_figure_that_fails_keeps_its_patients_events_and_no_events_is_no_fault(store, tmp_path):
    add_signal(store, "other", "r", noise(100), RATE)
    options = {
        "look_alikes": table(tmp_path / "marked.csv", [("other", "r.edf", 60, 90)]),
        "workers": 0,
    }
    result = eegstore.reduce(store, tmp_path / "out", figure_channel="F3", **options)
    assert "no channel 'F3'" in result.failures["other"]
    assert pd.read_csv(tmp_path / "out/differences.csv")["theta_lower"].notna().tolist() == [True]
    assert not eegstore.reduce(store, tmp_path / "out", patients="p", **options).failures
    assert pd.read_csv(tmp_path / "out/differences.csv").empty


def test_events_that_cannot_be_measured_are_counted_in_a_warning(store, tmp_path, caplog):
    candidates = table(tmp_path / "marked.csv", [("p", "r", 1, 20)])
    eegstore.reduce(store, tmp_path / "out", candidates=candidates, workers=0)
    assert "1 of 1 event(s) are left out" in caplog.text


def test_a_damaged_recording_fails_alone(store, cli, tmp_path):
    add_signal(store, "sound", "r", noise(30), RATE)
    next(store.glob("signals/p/*/signal/c.*")).unlink()
    code, _, errors = cli("reduce", store, "--out", tmp_path / "out", "--workers", 0)
    assert code == 1
    assert "is missing" in errors
    assert [path.name for path in (tmp_path / "out/figures").iterdir()] == ["sound.asymmetric.png"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--percentiles", 90, 10], "a lower and a higher"),
        (["--window", 0], "window_s"),
        (["--notch", -5], "notch_hz"),
        (["--feature-set", "default"], "taken by features"),
        (["--patient", "q"], "no patient 'q'"),
        (["--figure-band", "theta"], "--out"),
        (["--out", "o", "--figure-band", "beta"], "Did you mean 'beta"),
        (["--out", "o", "--figure-channel", "F33"], "Did you mean 'F3'"),
        (["--out", "o", "--figure-channel", "F3", "--figure-band", "theta"], "not both"),
        (["--out", "o", "--figure-format", "jpg"], "png, svg, pdf"),
        (["--out", "store"], "another folder"),
        (["--out", "o", "--look-alikes", "absent.csv"], "absent.csv"),
        (["--out", "o", "--look-alikes", "stranger.csv"], "patient 'P'"),
        (["--out", "o", "--candidates", "elsewhere.csv"], "recording 'r.2'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(
    store, cli, monkeypatch, arguments, message
):
    monkeypatch.chdir(store.parent)
    table(store.parent / "stranger.csv", [("P", "r", 1, 20)])
    table(store.parent / "elsewhere.csv", [("p", "r.2", 1, 20)])
    before = set(store.parent.rglob("*"))
    code, _, errors = cli("reduce", store, *arguments, "--workers", 0)
    assert code == 2
    assert message in errors
    assert set(store.parent.rglob("*")) == before
