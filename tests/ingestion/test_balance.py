"""Whatever a source holds is kept, or left out for a stated reason."""

import random
from collections import Counter
from datetime import timedelta

import pandas as pd
import pytest

import eegstore
from eegstore.store.store import catalog_of
from tests.ingestion.sources import START, at, bids_run, ingested, mark, seizure_table, write

EVENTS = "onset\tduration\ttrial_type\n"
DAMAGE = ("none", "none", "garbage", "cut", "copy", "overlap", "missing", "matlab", "undated")


def damaged_cohort(rng):
    """BIDS files, and what was put into them: seizures, seconds, and seizures that are lost."""
    files, truth = bids_run("task-x", at(0, 999), "sound"), Counter(seconds=10)
    for subject in "abc"[: rng.randint(1, 3)]:
        for run in range(rng.randint(1, 3)):
            damage, start_s, seed = rng.choice(DAMAGE), 1000 * run, rng.randrange(10**6)
            n_listed, n_marked = rng.randint(0, 2), rng.randint(0, 1)
            more = {"texts": {1: mark(1, "sz", 1) * n_marked + mark(2, "eyes open")}}
            more |= {"recording": "Startdate X X X X"} if damage == "undated" else {}
            edf = at(start_s, seed, **more)
            events = EVENTS + "".join(f"{1 + 3 * n}\t1\tsz\n" for n in range(n_listed))
            own = bids_run(f"task-x_run-{run}", edf, subject, events=events)
            path, other = next(iter(own)), f"task-y_run-{run}"
            if damage in ("garbage", "missing", "matlab"):
                del own[path]
                own |= {"garbage": {path: b"x" * 300}, "matlab": {f"{path[:-4]}.mat": b"x"}}.get(
                    damage, {}
                )
                truth.update(seizures=n_listed, lost=n_listed)
            else:
                truth.update(seizures=n_listed + n_marked, seconds=10)
            if damage == "cut":
                own[path] = edf[: -rng.randint(1, 900)]
            elif damage == "copy":
                own |= bids_run(other, edf, subject)
                truth.update(seizures=n_marked, seconds=10)
            elif damage == "overlap":
                own |= bids_run(other, at(start_s + rng.randint(1, 9), seed + 1), subject)
                truth.update(seconds=10)
            files |= own
    extras = rng.sample(["README", ".DS_Store", "code/a.py", "sub-a/notes.txt"], rng.randint(0, 4))
    return files | dict.fromkeys(extras, "x"), truth


@pytest.mark.parametrize("seed", range(25))
def test_found_is_kept_and_left_out_in_any_damaged_cohort(tmp_path, seed):
    files, truth = damaged_cohort(random.Random(seed))
    source = write(tmp_path / "source", files)
    rehearsed, result, again = (
        eegstore.ingest(source, tmp_path / "store", workers=0, dry_run=dry_run)
        for dry_run in (True, False, False)
    )
    balance, store = result.balance, eegstore.open(tmp_path / "store")
    table = balance.table
    assert sorted(table["where"][table["kind"] == "file"]) == sorted(files)
    in_store = {"seizure": len(store.seizures), "hour": store.recordings["recorded_s"].sum() / 3600}
    for kind, found in (("seizure", truth["seizures"]), ("hour", truth["seconds"] / 3600)):
        assert balance.kept(kind) == pytest.approx(in_store[kind])
        assert in_store[kind] + sum(balance.left_out(kind).values()) == pytest.approx(found)
    assert table.query("kind == 'seizure' and lost")["amount"].sum() == truth["lost"]
    subjects = {path.split("/")[0] for path in files if "/eeg/" in path}
    assert (balance.found("patient"), balance.kept("patient")) == (
        len(subjects),
        len(store.patients),
    )
    is_loss = truth["lost"] or len(subjects) > len(store.patients) or b"x" * 300 in files.values()
    assert bool(result.failures) == bool(is_loss)
    assert repr(rehearsed.balance) == repr(balance) == repr(again.balance)
    assert rehearsed.failures == result.failures == again.failures


def test_patients_in_other_formats_are_named_and_reports_repeat_it(cli, tmp_path):
    files = {
        "p1/a.edf": at(0),
        "p2/1.npy": "x",
        "p3/all.7z": "x",
        "p4/a.doc": "x",
        "docs/a.pdf": "x",
    }
    source = write(tmp_path / "source", files | {"seizures.csv": seizure_table(3, patient="p2")})
    detail = tmp_path / "balance.csv"
    for dry_run in (["--dry-run"], []):
        code, out, err = cli(
            "ingest", source, tmp_path / "store", "--workers", 0, "--balance", detail, *dry_run
        )
        assert code == 1
        assert all(word in err for word in ("'p2'", ".npy", "'p3'", ".7z", "'p4'", ".doc"))
        assert "Patients    4 found, 1 kept; left out: 3 without a recording" in out
        assert "Seizures    1 found, 0 kept" in out
        assert set(files) < set(pd.read_csv(detail)["where"])
    said = " ".join(catalog_of(tmp_path / "store").caveats())
    assert "p2, p3, p4: 1 patient(s) left out" in said
    assert "p2: 1 seizure(s) left out" in said


def test_what_is_mended_leaves_the_report(tmp_path):
    source = write(tmp_path / "source", {"p/a.edf": at(0), "p/b.edf": "x"})
    assert eegstore.ingest(source, tmp_path / "store", workers=0).failures
    assert catalog_of(tmp_path / "store").caveats() == ["p: 1 file(s) left out: unreadable."]
    assert catalog_of(ingested(tmp_path, {"p/b.edf": at(100)})).caveats() == []


def test_the_balance_never_replaces_another_table(tmp_path):
    files = {"p/a.edf": at(0), "seizures.csv": seizure_table(3)}
    with pytest.raises(eegstore.InputError, match="no earlier balance"):
        ingested(tmp_path, files, balance=tmp_path / "source/seizures.csv")


def test_an_import_accounts_for_its_rows_windows_and_seizures(tmp_path):
    ingested(tmp_path, {"p/a.edf": at(0)})
    times = pd.date_range(START, periods=14, freq="1s")
    rows = pd.DataFrame({"patient": "p", "time": times, "channel": "F3", "x": 1.0})
    seizures = pd.DataFrame(
        {"patient": ["p"], "onset": START + timedelta(seconds=3), "duration": 2}
    )
    balance = eegstore.import_features(rows, tmp_path / "store", seizures=seizures).balance
    assert balance.left_out("window") == {"outside the recordings": 4}
    assert [balance.kept(kind) for kind in ("row", "window", "seizure")] == [15, 10, 1]
    assert "p: 4 window(s) lie outside" in catalog_of(tmp_path / "store").caveats()[0]
    eegstore.import_features(rows[:10], tmp_path / "store")
    assert catalog_of(tmp_path / "store").caveats() == []


@pytest.mark.parametrize(
    ("layout", "path", "lost"),
    [
        ("folders", "p3.zip", "p3"),
        ("folders", "P03.mat", "P03"),
        ("folders", "controls/1.mat", "controls"),
        ("bids", "sub-2.tar.gz", "2"),
        ("bids", "sub-2/ses-1.zip", "2"),
        ("bids", "sub-2/eeg/night.edf", "2"),
    ],
)
def test_a_patient_that_is_packed_or_misnamed_is_lost_aloud(tmp_path, layout, path, lost):
    files = bids_run("task-x", at(0)) if layout == "bids" else {"p1/a.edf": at(0)}
    source = write(tmp_path / "source", files | {path: at(100)})
    result = eegstore.ingest(source, tmp_path / "store", workers=0)
    assert list(result.failures) == [lost]
    assert (result.balance.found("patient"), result.balance.kept("patient")) == (2, 1)


def test_a_link_to_a_patients_folder_that_is_not_there_is_lost_aloud(tmp_path):
    source = write(tmp_path / "source", {"p1/a.edf": at(0), "README": "x"})
    (source / "p2").symlink_to(tmp_path / "unmounted")
    assert list(eegstore.ingest(source, tmp_path / "store", workers=0).failures) == ["p2"]


def test_an_analysis_or_a_download_beside_the_patients_is_nobody(tmp_path, caplog):
    others = ["p1.zip", "all.zip", "features/p1.npy", "my models/a.h5", "Analysis_2/a.mat"]
    files = {"p1/a.edf": at(0)} | dict.fromkeys(others, "x")
    ingested(tmp_path, files, assume_seizure_free=True)
    assert not caplog.text


@pytest.mark.parametrize("folder", ["p/", ""])
@pytest.mark.parametrize("name", ["b.mat", "b.edf.part", "b.fdt", "b.21E"])
def test_a_patients_file_that_may_be_eeg_is_named(tmp_path, caplog, folder, name):
    store = ingested(tmp_path, {f"{folder}a.edf": at(0), folder + name: "x"})
    assert f"{name}: not read, and may be EEG" in caplog.text
    assert "1 file(s) that may be EEG" in " ".join(catalog_of(store).caveats())


def test_pruning_deletes_nobody_whose_disk_is_only_unmounted(tmp_path):
    source, disk = write(tmp_path / "source", {"p1/a.edf": at(0)}), tmp_path / "disk"
    (source / "p2").symlink_to(write(disk, {"b.edf": at(100)}))
    eegstore.ingest(source, tmp_path / "store", workers=0)
    disk.rename(tmp_path / "unmounted")
    with pytest.raises(eegstore.InputError, match="p2 is a link that leads nowhere"):
        eegstore.ingest(source, tmp_path / "store", prune=True, workers=0)
    assert list(catalog_of(tmp_path / "store").summaries) == ["p1", "p2"]
    (source / "p2").unlink()
    eegstore.ingest(source, tmp_path / "store", prune=True, workers=0)
    assert list(catalog_of(tmp_path / "store").summaries) == ["p1"]
