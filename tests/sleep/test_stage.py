import shutil
from datetime import timedelta

import mne
import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

import eegstore
from eegstore.errors import InputError
from eegstore.sleep.jobs import task
from tests.sleep.nights import at, epochs, night, stage
from tests.stores import START, add_signal, set_labels

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def by_yasa(samples, rate):
    import yasa

    info = mne.create_info(["C4"], rate, "eeg")
    raw = mne.io.RawArray(samples.astype(float) * 1e-6, info, verbose=False)
    found = yasa.SleepStaging(raw, "C4").predict()
    stages = [name.replace("WAKE", "awake") for name in found.hypno]
    assert len(set(stages)) > 2
    return stages, np.rint(100 * found.proba.max(axis=1)).tolist()


def add(store, samples, rate=100, minute=0, patient="p", **more):
    start = START + timedelta(minutes=minute)
    add_signal(
        store, patient, f"r{minute}", samples, rate, **{"start": start, "channels": ["C4"]} | more
    )


@pytest.fixture(scope="module")
def staged(tmp_path_factory):
    store = tmp_path_factory.mktemp("sleep") / "store"
    add(store, night(40))
    stage(store)
    return store


@pytest.fixture
def store(staged, tmp_path):
    return shutil.copytree(staged, tmp_path / "store")


@pytest.mark.parametrize(
    ("minutes", "rate", "file_minutes"),
    [(40.2, 256, 60), (40, 128, 12.25), pytest.param(720, 128, 60, marks=pytest.mark.slow)],
)
def test_stages_equal_yasas_own_however_the_files_are_cut(tmp_path, minutes, rate, file_minutes):
    samples, size = night(minutes, rate), round(60 * file_minutes * rate)
    for first in range(0, samples.shape[1], size):
        add(tmp_path, samples[:, first : first + size], rate, first / rate / 60)
    assert stage(tmp_path).n_done == 1
    assert epochs(tmp_path) == by_yasa(samples, rate)


def test_a_bipolar_montage_is_staged_from_a_wider_pair(staged, tmp_path):
    other = np.random.default_rng(0).normal(0, 30, night(40).shape)
    add(tmp_path, np.vstack([other, -night(40) - other]), channels=["Fp2-F4", "F4-C4"])
    assert "from C4-Fp2" in stage(tmp_path).summary
    assert epochs(tmp_path)[0] == epochs(staged)[0]


def test_a_fast_recording_gets_nearly_yasas_stages(tmp_path):
    add(tmp_path, night(32, 1024), 1024)
    stage(tmp_path)
    assert np.mean(np.equal(epochs(tmp_path)[0], by_yasa(night(32, 1024), 1024)[0])) > 0.95


def test_gaps_and_flat_signal_get_no_stage(tmp_path):
    samples = night(40).copy()
    samples[:, 60_000:72_000] = 0
    add(tmp_path, samples, segments=[(0, 1200), (4800, 1200)])
    stage(tmp_path)
    spells = eegstore.open(tmp_path).hypnogram
    covered = {
        s + t for s, d in spells[["onset_s", "duration_s"]].values for t in range(0, int(d), 30)
    }
    assert covered == {*range(0, 600, 30), *range(720, 1200, 30), *range(4800, 6000, 30)}


@pytest.mark.parametrize(
    ("channels", "n_unknown"),
    [(["C4", "A1"], 50), (["A1", "C4"], 0), (["Fp2-F4", "F4-C4"], 50), (["F4-C4", "Fp2-F4"], 50)],
)
def test_a_dead_channel_of_the_derivation_gives_no_stage_and_is_named(
    tmp_path, caplog, monkeypatch, channels, n_unknown
):
    monkeypatch.setattr(task, "_SAMPLES_AT_ONCE", 7001)
    samples = np.vstack([night(40)[:, ::-1], night(40)])
    samples[0, : 25 * 6000] = 3
    add(tmp_path, samples, channels=channels)
    stage(tmp_path)
    unknown = [name == "unknown" for name in epochs(tmp_path)[0]]
    assert unknown == [True] * n_unknown + [False] * (80 - n_unknown)
    assert ("In p, C4-" in caplog.text) == bool(n_unknown)


def test_replacing_a_seizures_samples_changes_no_stage(tmp_path):
    waking = night(40).copy()
    waking[:, 23 * 6000 + 700 : 25 * 6000] = np.random.default_rng(0).normal(0, 200, 11_300)
    for name, samples in {"p": night(40), "q": waking}.items():
        add(tmp_path, samples, patient=name)
        set_labels(tmp_path, name, seizures=(at(23 + 7 / 60, 113),))
    stage(tmp_path)
    assert epochs(tmp_path, "p") == epochs(tmp_path, "q")
    seizures = eegstore.open(tmp_path).seizures
    assert seizures["vigilance"].tolist() == [epochs(tmp_path)[0][2 * 18]] * 2  # 5 min before
    assert seizures["vigilance_automatic"].all()
    assert seizures["vigilance_confidence"].between(0.2, 1).all()


def test_a_seizure_marked_later_voids_the_stages_that_saw_it(store):
    set_labels(store, "p", seizures=(at(23, 60),))
    assert eegstore.open(store).hypnogram.empty
    assert stage(store).n_done == 1
    assert len(epochs(store)[0]) == 2 * (40 - 11)


def test_a_persons_scoring_wins_and_the_agreement_is_reported(store):
    automatic = epochs(store)[0]
    set_labels(store, "p", stages=(at(0, 480, vigilance="awake"), at(8, 720, vigilance="N3")))
    scored = ["awake"] * 16 + ["N3"] * 24
    equal, kappa = (
        np.mean(np.equal(scored, automatic[:40])),
        cohen_kappa_score(scored, automatic[:40]),
    )
    assert f"five stages {equal:.0%} (kappa {kappa:z.2f})" in stage(store).summary
    spells = eegstore.open(store).hypnogram
    assert spells["automatic"].tolist() == (spells["onset_s"] >= 1200).tolist()
    assert spells["confidence"].notna().tolist() == spells["automatic"].tolist()
    eegstore.extract_features(store, features=["line_length"], window_s=30, workers=0)
    cube = eegstore.open(store).cube()
    assert cube["vigilance"].values.tolist() == scored + automatic[40:]
    assert cube["vigilance_automatic"].values.tolist() == [False] * 40 + [True] * 40
    assert cube.sel(vigilance_automatic=True)["vigilance_confidence"].min() > 0.2
    windows = eegstore.windows(store, window_s=30).table
    assert windows["vigilance"].tolist() == scored + automatic[30:-10]


def test_a_second_run_does_only_what_is_missing(store, monkeypatch, cli):
    add(store, night(10), minute=600)
    with monkeypatch.context() as patch:
        patch.setattr(task, "classify", lambda *_: 1 / 0)
        code, _, err = cli("stage", store, "--workers", 0)
    assert (code, "p/r600 from 0 s" in err) == (1, True)
    code, out, _ = cli("stage", store, "--workers", 0)
    assert (code, out.splitlines()[0]) == (0, "Staged 1 stretch(es); 1 were done already.")
    files = sorted(store.rglob("*"))
    assert stage(store).n_skipped == 2
    assert sorted(store.rglob("*")) == files


def test_a_replaced_recording_loses_its_stages(store):
    add(store, 2 * night(40))
    assert eegstore.open(store).hypnogram.empty


def test_patients_without_a_suitable_channel_are_named(store, caplog):
    add(store, night(10), patient="deep", channels=["HL1"])
    assert stage(store).n_skipped == 1
    assert "deep/r0 cannot be staged" in caplog.text
    with pytest.raises(InputError, match="not known to be scalp EEG"):
        stage(store, patients="deep")


@pytest.mark.slow
def test_a_worker_gives_the_same_stages(staged, tmp_path):
    add(tmp_path, night(40))
    stage(tmp_path, workers=1)
    assert epochs(tmp_path) == epochs(staged)
