import json
import shutil
import tarfile
from datetime import datetime, timedelta

import mne
import numpy as np
import pandas as pd
import pytest

import eegstore
from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.ingestion.jobs.plan import make_plan
from eegstore.ingestion.jobs.update import rehearse
from eegstore.ingestion.settings import IngestSettings
from eegstore.jobs.runner import Runner
from eegstore.store import tables
from eegstore.store.store import catalog_of
from tests.ingestion.sources import (
    START,
    edf_bytes,
    epilepsiae_files,
    ingested,
    noise,
    notes,
    physical,
    recording_of,
    seizure_spans,
    write,
)


def hour(n):
    return edf_bytes(noise(seed=n), start=START + timedelta(hours=n))


def summary_block(name, *seizures, count=None):
    lines = [f"File Name: {name}", "File Start Time: 24:21:32", "File End Time: 1:21:39"]
    lines.append(f"Number of Seizures in File: {len(seizures) if count is None else count}")
    for number, (onset, end) in enumerate(seizures, 1):
        index = f" {number}" if len(seizures) > 1 else ""
        lines += [
            f"Seizure{index} Start Time: {onset} seconds",
            f"Seizure{index} End Time:  {end} seconds",
        ]
    return "\n".join(lines) + "\n\n"


def as_read(source):
    """The patients as an ingest would leave them; storing thousands of stand-ins takes too long."""
    catalog = catalog_of(source.parent / "store", missing_ok=True)
    with Runner(0) as runner:
        plan = make_plan(Location.of(source), catalog, IngestSettings(), runner)
        manifests = rehearse(plan, catalog, runner).manifests.values()
    assert (plan.layout, plan.failures) == ("bids", {})
    return [manifest.patient for manifest in manifests]


def with_stand_ins(archive, folder, start):
    """Unpack BIDS metadata, and give each run two flat records of the length that it states."""
    with tarfile.open(archive) as file:
        file.extractall(folder, filter="data")
    for sidecar in folder.rglob("*_eeg.json"):
        seconds = round(json.loads(sidecar.read_text())["RecordingDuration"])
        data = edf_bytes(np.zeros((1, 2)), ["Cz"], n_records=2, record_s=seconds / 2, start=start)
        sidecar.with_suffix(".edf").write_bytes(data)
    return folder


def test_the_chbmit_summaries_hold_198_seizures_and_two_slips_are_reported(public_data, tmp_path):
    source = shutil.copytree(public_data / "chbmit/annotations", tmp_path / "source")
    names = [name for name in (source / "RECORDS").read_text().split() if name.endswith(".edf")]
    write(source, {name: hour(number) for number, name in enumerate(names)})
    found = eegstore.ingest(source, tmp_path / "store", dry_run=True, workers=0)
    assert (len(found.patients), found.n_done, found.patients.n_seizures.sum()) == (24, 686, 198)
    assert [problem for problem in found.problems if "disagrees" in problem] == [
        "chb07/chb07_18, chb07/chb07_19: RECORDS-WITH-SEIZURES disagrees with the summary, "
        "which was used",
        "chb24/chb24_21: its .seizures file disagrees with the summary, which was used",
    ]


def test_chbmit_bids_gives_the_published_timeline(public_data, tmp_path):
    patients = as_read(
        with_stand_ins(
            public_data / "chbmit/bids-metadata.tar.xz", tmp_path / "bids", datetime(1985, 1, 1)
        )
    )
    for name, ours, times in (
        ("recordings", tables.recording_table(patients), ["start"]),
        ("seizures", tables.seizure_table(patients), ["onset", "end"]),
    ):
        theirs = pd.read_csv(public_data / f"chbmit/timeline/{name}.csv", parse_dates=times)
        theirs = theirs.sort_values(["patient", times[0]])
        assert ours[theirs.columns].values.tolist() == theirs.values.tolist()


def test_seizeit2_gives_125_patients_and_883_seizures_with_their_vigilance(public_data, tmp_path):
    archive = public_data / "seizeit2-bids-metadata.tar.xz"
    patients = as_read(with_stand_ins(archive, tmp_path / "bids", datetime(2000, 1, 1)))
    recordings, seizures = tables.recording_table(patients), tables.seizure_table(patients)
    genders = pd.Series([patient.attributes["gender"] for patient in patients])
    assert genders.value_counts().to_dict() == {"male": 63, "female": 62}
    assert (len(recordings), round(recordings.recorded_s.sum() / 3600)) == (2850, 11_626)
    assert seizures.vigilance.value_counts().to_dict() == {
        "awake": 426,
        "asleep": 367,
        "unknown": 90,
    }
    assert {"lateralization", "localization", "type"} <= set(seizures.columns)


def test_the_public_chbmit_sample_has_its_timeline_from_the_headers(public_data, tmp_path):
    eegstore.ingest(public_data / "formats/chbmit", tmp_path / "store", workers=0)
    store = eegstore.open(tmp_path / "store")
    rows = store.patients[
        ["patient", "gender", "age", "n_recordings", "n_seizures"]
    ].values.tolist()
    assert rows == [["chb05", "female", 7, 39, 5], ["chb08", "male", 3.5, 20, 5]]
    first = recording_of(store, "chb05", "chb05_06")
    assert (first.start.year, first.mains) == (2059, 60)
    assert store.seizures.onset[0] == first.start + timedelta(seconds=417)


def test_chbmit_names_gaps_persons_and_disagreeing_lists(tmp_path):
    source = write(
        tmp_path / "source",
        {
            "1.0.0/chb21/chb21-summary.txt": summary_block("chb21_16+.edf", (1, 2), (5, 7))
            + summary_block("chb21_99.edf", (1, 2)),
            "1.0.0/chb21/chb21_16+.edf": hour(2),
            "1.0.0/chb21/chb21a_03.edf": hour(30),
            "1.0.0/chb21/chb21_17.edf": hour(1),
            "1.0.0/RECORDS-WITH-SEIZURES": "chb21/chb21_16+.edf\nchb21/chb21_17.edf\n",
        },
    )
    (failure,) = eegstore.ingest(source, tmp_path / "store", workers=0).failures.values()
    store = eegstore.open(tmp_path / "store")
    assert store.recordings.recording.tolist() == ["chb21_17", "chb21_16+", "chb21a_03"]
    assert store.recordings.annotated.all()  # files that the summary leaves out have no seizure
    assert seizure_spans(store) == [(1, 1), (5, 2)]
    assert store.patients[["patient", "person"]].values.tolist() == [["chb21", "chb01"]]
    assert ["disagrees" in note for note in store.recordings.notes] == [True, False, False]
    assert "1 seizure(s) are in files that are not there" in failure


def test_a_summary_that_miscounts_fails_that_file(tmp_path):
    summary = summary_block("chb01_01.edf", (1, 2), count=2)
    files = {
        "chb01/chb01-summary.txt": summary,
        "chb01/chb01_01.edf": hour(1),
        "chb01/chb01_02.edf": hour(2),
    }
    result = eegstore.ingest(write(tmp_path / "source", files), tmp_path / "store", workers=0)
    assert result.n_done == 1
    assert "declared number" in result.failures["chb01/chb01_01.edf"]


def test_montages_that_change_give_the_same_pairs_and_are_never_zero_filled(tmp_path):
    p3, o1, o2 = noise(3)
    files = {
        "p/a.edf": edf_bytes([p3 - o1], ["P3-O1"]),
        "p/b.edf": edf_bytes([p3, o1], ["P3-CS2", "O1-CS2"], start=START + timedelta(hours=1)),
        "p/c.edf": edf_bytes([o2, o1, p3], ["O2", "01", "P3"], start=START + timedelta(hours=2)),
    }
    store = ingested(tmp_path, files)
    assert store.channels.channel.tolist() == ["P3-O1", "P3-CS2", "O1-CS2", "O2", "O1", "P3"]
    eegstore.extract_features(
        store, eegstore.FeatureSet(features=[spread], montage="bipolar", mains="none"), workers=0
    )
    values = store.features("p").sel(channel="P3-O1").values.reshape(3, 2)
    np.testing.assert_allclose(values, [(p3 - o1).reshape(2, -1).std(axis=1)] * 3, 1e-6)


@eegstore.feature(version="1")
def spread(windows, rate):
    return windows.std(axis=-1)


def test_the_public_siena_sample_has_unknown_days_and_a_recorded_correction(public_data, tmp_path):
    eegstore.ingest(public_data / "formats/siena", tmp_path / "store", workers=0)
    store = eegstore.open(tmp_path / "store")
    assert seizure_spans(store) == [
        (1143, 70),
        (1220, 54),
        (765, 60),
        (1006, 74),
        (904, 67),
        (7184, 123),
        (8574, 107),
    ]
    assert store.recordings.start.isna().all()
    assert store.seizures.vigilance.tolist()[-3:] == ["unknown", "asleep", "asleep"]
    assert "19.29.29 was corrected to 18.29.29" in notes(store)
    assert store.patients[["gender", "age", "focus"]].values.tolist()[0] == ["male", 55, "temporal"]
    eeg = [c.name for c in recording_of(store, "PN00").channels if c.kind == "eeg"]
    assert (len(eeg), eeg[4], eeg[6]) == (29, "O1", "T7")


def test_siena_lists_are_read_by_key_with_their_known_slips(tmp_path):
    listed = (
        "File name: PNO6-1.edf\r\nRegistration start time:2 0.59.55\n\n"
        "Seizure n 1\rStart time: 23:59.58\n"
        "End time: 00.00.01 opure 00.00.09\nSeizure n 2\n"
        "Seizure start time: 00.00.02 (CLINICAL ONSET); 00.00.03 (ELECTRIC ONSET)\n"
        "Seizure end time:00.00.04\n"
        "Seizure n 3\nFile name: PN06-9.edf\nSeizure start time: 01.00.00\n"
        "Seizure end time: 01.01.00\n"
    )
    files = {
        "PN06/Seizures-list-PN06.txt": listed,
        "PN06/PN06-1.edf": edf_bytes(time="23.59.55"),
        "PN06/PN06-2.edf": hour(1),
    }
    result = eegstore.ingest(write(tmp_path / "source", files), tmp_path / "store", workers=0)
    store = eegstore.open(tmp_path / "store")
    assert seizure_spans(store) == [(3, 3), (8, 1)]
    assert all(words in notes(store) for words in ("electrical", "the first", "start time differs"))
    assert store.recordings.annotated.tolist() == [True, False]
    assert ["PN06-9.edf is not there" in reason for reason in result.failures.values()] == [True]


def test_tuh_joins_channel_rows_and_keeps_each_files_rate_and_montage(tmp_path):
    top = (
        "# version = csv_v1.0.0\n# duration = 1.00 secs\n#\n"
        "channel,start_time,stop_time,label,confidence\n"
    )
    stem = "v2.0.3/edf/train/aaaaaaac/s001_2002/01_tcp_ar/aaaaaaac_s001_t00"
    files = {
        f"{stem}0": {
            ".edf": edf_bytes(labels=["EEG T3-REF", "EEG FZ-REF"]),
            ".csv_bi": top + "TERM,0.0,1.0,bckg,1.0\n",
        },
        f"{stem}1": {
            ".edf": edf_bytes(noise(1, 2500), ["EEG T3-LE"]),
            ".csv": top + "FP1-F7,2.0,4.0,fnsz,1.0\nF7-T3,3.0,6.5,gnsz,1.0\nF7-T3,8,9,cpsz,1\n",
        },
        f"{stem}2": {
            ".edf": hour(2),
            ".tse_bi": "version = tse_v1.0.0\n\n0.0 3.0 bckg 1.0\n3.0 5.0 seiz 1.0\n",
        },
        f"{stem}3": {".edf": hour(3)},
        f"{stem}4": {".edf": hour(4), ".csv_bi": top + "TERM,0,1,siez,1\n"},
    }
    result = eegstore.ingest(write(tmp_path / "source", files), tmp_path / "store", workers=0)
    store = eegstore.open(tmp_path / "store")
    assert ["line 5" in reason for reason in result.failures.values()] == [True]
    assert seizure_spans(store) == [(2, 4.5), (8, 1), (3, 2)]
    assert store.recordings[["sampling_rate", "recorded_s", "annotated"]].values.tolist() == [
        [100, 10, True],
        [250, 10, True],
        [100, 10, True],
        [100, 10, False],
    ]
    assert store.recordings.start.isna().all()
    assert store.channels.channel.tolist()[:3] == ["T7", "Fz", "T7"]
    assert store.patients[["patient", "release", "split"]].values.tolist() == [
        ["aaaaaaac", "v2.0.3", "train"]
    ]


@pytest.mark.parametrize("folder", ["inv/pat_502/adm_1/rec_2/", ""])
def test_epilepsiae_blocks_are_grouped_by_patient_and_ordered_by_start(tmp_path, folder):
    files = {
        f"{folder}2_0000": epilepsiae_files(noise(), start_ts="2009-05-06 09:00:00.000"),
        f"{folder}2_0001": epilepsiae_files(noise(seed=1), start_ts="2009-05-06 08:00:00.000"),
        "seizures.csv": (
            "patient,eeg_onset,eeg_offset\npat_502,2009-05-06 09:00:03,2009-05-06 09:00:05\n"
        ),
    }
    store = ingested(tmp_path, files)
    assert store.recordings[["patient", "recording"]].values.tolist() == [
        ["502", "2_0001"],
        ["502", "2_0000"],
    ]
    assert (seizure_spans(store), recording_of(store, "502").mains) == ([(3, 2)], 50)


def test_the_public_bids_sample_agrees_with_mne(public_data, tmp_path):
    shutil.copytree(public_data / "formats/bids/tiny_bids", tmp_path / "source")
    store = ingested(tmp_path, {})
    recording = recording_of(store, "01")
    assert (recording.start, recording.mains) == (datetime(2000, 1, 1, 12), 60)
    assert [c.kind for c in recording.channels[-5:]] == ["ecg", "eog", "eog", "misc", "misc"]
    raw = mne.io.read_raw_brainvision(next(tmp_path.rglob("*.vhdr")), verbose="error")
    np.testing.assert_allclose(physical(store, "01")[:67], raw.get_data()[:67] * 1e6, 1e-6)
    assert store.patients[["gender", "age"]].values.tolist() == [["female", 29]]


def test_the_public_szcore_sample_has_three_seizures(public_data, tmp_path):
    events = (public_data / "formats/szcore/sample.tsv").read_bytes()
    store = ingested(
        tmp_path, {"sub-p/eeg/sub-p": {"_eeg.edf": edf_bytes(record_s=360), "_events.tsv": events}}
    )
    assert seizure_spans(store) == [(36.89, 200.32), (304.56, 121.14), (1023.45, 24.14)]


RUN = "sub-p/ses-1/ieeg/sub-p_ses-1_task-a_run-"


def test_bids_events_keep_open_ends_close_rows_and_not_annotated(tmp_path, caplog):
    events = (
        "\ufeffonset\tduration\teventType\n0\t10\tbckg\n1\tNone\tsz_foc\n3\t1\tsz\n"
        "4.5\t1\tsz\nn/a\tn/a\tnote\n"
    )
    files = {
        f"{RUN}1": {"_ieeg.edf": hour(1), "_events.tsv": events},
        f"{RUN}2": {"_ieeg.edf": hour(2), "_events.tsv": "onset\tduration\ttrial_type\n"},
        f"{RUN}3": {"_ieeg.edf": hour(3)},
        f"derivatives/{RUN}4": {"_ieeg.edf": hour(4)},
        "sub-p/ses-1/ecg/sub-p_ses-1_task-a_run-1_ecg.edf": hour(1),
    }
    store = ingested(tmp_path, files)
    assert seizure_spans(store) == [(1, None), (3, 1), (4.5, 1)]
    assert "run-1_ecg.edf: left out" in caplog.text
    assert store.recordings.annotated.tolist() == [True, True, False]
    assert ingested(tmp_path, {}, assume_seizure_free=True).recordings.annotated.all()


def test_bids_takes_a_custom_column_and_labels(tmp_path):
    files = {
        f"{RUN}1": {
            "_ieeg.edf": hour(1),
            "_events.tsv": "onset\tduration\tKind\n2\t0\tfit onset\n5\t0\tfit offset\n",
        }
    }
    store = ingested(tmp_path, files)
    assert "--event-column" in notes(store)
    assert not store.recordings.annotated[0]
    assert seizure_spans(ingested(tmp_path, {}, event_column="kind", seizure_labels="fit")) == [
        (2, 3)
    ]


def test_bids_sidecars_are_inherited_and_the_scans_table_gives_the_clock(tmp_path):
    scans = "filename\tacq_time\n" + "".join(
        f"ieeg/sub-p_ses-1_task-a_run-{run}_ieeg.edf\t{time}\n"
        for run, time in ((1, "1920-03-28T01:00:00+01:00"), (2, "1920-03-28T04:00:00.5+02:00"))
    )
    anonymous = {"start": datetime(1985, 1, 1), "signal": {"unit": ["uV", ""]}}
    files = {
        "task-a_ieeg.json": '{"PowerLineFrequency": 60}',
        "task-b_ieeg.json": '{"PowerLineFrequency": 50}',
        "sub-p/sub-p_channels.tsv": (
            "name\ttype\tunits\tstatus\nF3\tSEEG\tmV\tgood\nF4\tECOG\tnV\tbad\n"
        ),
        "sub-p/ses-1/sub-p_ses-1_scans.tsv": scans,
        f"{RUN}1": {"_ieeg.edf": edf_bytes(**anonymous)},
        f"{RUN}2": {
            "_ieeg.edf": edf_bytes(**anonymous),
            "_ieeg.json": '{"PowerLineFrequency": 50}',
        },
    }
    store = ingested(tmp_path, files)
    assert store.recordings.start.tolist() == [
        datetime(1920, 3, 28, 1),
        datetime(1920, 3, 28, 3, 0, 0, 500_000),
    ]
    assert [r.mains for r in catalog_of(store).patient("p").recordings] == [60, 50]
    assert store.channels.kind.tolist()[:2] == ["eeg", "bad"]
    np.testing.assert_allclose(physical(store), noise() * np.array([[1], [1e-3]]))
    assert "F3: the sidecar's unit disagrees" in notes(store)


def test_two_bids_data_sets_with_one_subject_label_are_not_joined(tmp_path):
    with pytest.raises(InputError, match="may be different people"):
        ingested(tmp_path, {f"one/{RUN}1_ieeg.edf": hour(1), f"two/{RUN}2_ieeg.edf": hour(2)})


def test_bids_without_its_signal_files_names_an_empty_one(tmp_path):
    with pytest.raises(InputError, match=r"first of 2 failures.*run-1_ieeg.edf: it is empty"):
        ingested(tmp_path, {f"{RUN}1_ieeg.edf": b"", f"{RUN}2_ieeg.edf": b""})


def test_folders_skip_hidden_files_and_name_a_file_outside_any_patient(tmp_path):
    files = {
        "p/deep/er/a.edf": hour(1),
        "p/._a.edf": b"x",
        "__MACOSX/p/a.edf": b"x",
        "loose.edf": hour(2),
    }
    result = eegstore.ingest(write(tmp_path / "source", files), tmp_path / "store", workers=0)
    assert (result.n_done, list(result.failures)) == (1, ["loose.edf"])


@pytest.mark.parametrize(("path", "n_recordings"), [("anna7", 2), ("anna7/a.edf", 1)])
def test_one_patients_folder_or_one_file_is_a_source_too(tmp_path, caplog, path, n_recordings):
    write(tmp_path, {"anna7/a.edf": hour(1), "anna7/ab.edf": hour(2)})
    eegstore.ingest(tmp_path / path, tmp_path / "store", workers=0)
    assert eegstore.open(tmp_path / "store").recordings.patient.tolist() == ["anna7"] * n_recordings
    assert "one patient, 'anna7'" in caplog.text
