import re
import shutil
import sys
from datetime import UTC, datetime

import mne
import numpy as np
import pytest

import eegstore
from eegstore.files.location import Location
from tests.ingestion import vendors
from tests.ingestion.sources import (
    START,
    edf_bytes,
    ingested,
    mark,
    noise,
    notes,
    physical,
    recording_of,
    seizure_spans,
    stored,
    write,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning:mne")
FIRST, SECOND = noise(seed=1), noise(seed=2)
BOTH = np.hstack([FIRST, SECOND])


def channels_of(store):
    return store.channels.channel.tolist()


@pytest.mark.parametrize("extended", [False, True], ids=["1100", "1200A"])
@pytest.mark.parametrize(
    ("resumed_s", "n_controls", "segments"), [(600, 1, ((0, 10), (600, 10))), (10, 2, ((0, 20),))]
)
def test_nihon_kohden_keeps_its_integers_names_and_pauses(
    tmp_path, extended, resumed_s, n_controls, segments
):
    blocks, log = [(0, FIRST), (resumed_s, SECOND)], [(15, resumed_s + 5, "Seizure")]
    files = vendors.nihon_kohden_files(
        blocks, ["CZ", "LDC1"], extended=extended, n_controls=n_controls, log=log
    )
    store = ingested(tmp_path, {"p/A" + suffix.lower(): part for suffix, part in files.items()})
    assert np.array_equal(stored(store), BOTH)
    np.testing.assert_allclose(physical(store), BOTH * (6400 / 2**16), atol=0.001)
    assert store.channels[["channel", "kind"]].values.tolist() == [["Cz", "eeg"], ["LDC1", "eeg"]]
    assert (recording_of(store).start, recording_of(store).segments) == (START, segments)
    assert seizure_spans(store) == [(resumed_s + 5, None)]


def test_a_generated_nihon_kohden_file_reads_as_in_mne(tmp_path):
    files = vendors.nihon_kohden_files([(0, FIRST)], ["F4", "F3"], log=[(3, 3, "Seizure")])
    store = ingested(tmp_path, {"p/A": files})
    raw = mne.io.read_raw_nihon(tmp_path / "source/p/A.EEG", verbose="error")
    np.testing.assert_allclose(physical(store), raw.get_data() * 1e6, 1e-6)
    assert (channels_of(store), seizure_spans(store)[0][0]) == (
        raw.ch_names,
        *raw.annotations.onset,
    )


@pytest.mark.parametrize(
    ("page", "text"),
    [
        ("cp1252", "Crise généralisée"),
        ("cp932", "発作"),
        ("cp936", "癫痫发作"),
        ("cp1251", "Приступ"),
    ],
)
def test_a_nihon_kohden_log_is_read_in_its_code_page(tmp_path, page, text):
    files = vendors.nihon_kohden_files([(0, FIRST)], ["F3", "F4"], log=[(4, 4, text)], page=page)
    assert seizure_spans(ingested(tmp_path, {"p/A": files}, seizure_labels=text)) == [(4, None)]


def test_what_a_nihon_kohden_recording_lacks_is_said(tmp_path):
    log = [(4, 4, "Κρίση")]
    files = vendors.nihon_kohden_files([(0, FIRST)], ["F3", "F4"], log=log, page="cp1253")
    del files[".21E"]
    files[".EEG"] = files[".EEG"][:-600]
    store = ingested(tmp_path, {"p/A": files})
    for said in ("names are guesses", "1 log entry(s) could not be decoded", "last 1 s are lost"):
        assert said in notes(store)
    assert not store.recordings.annotated[0]


@pytest.mark.parametrize(
    ("change", "start"),
    [
        ({"ChannelMap": "F4-Ref=2\nF3-Ref=1"}, START),
        ({"skipped": 6}, START),
        ({"Patient": f"TestDate={START:%Y.%m.%d}\nTestTime={START:%H:%M:%S}.000"}, START),
        ({"Patient": ""}, None),
    ],
)
@pytest.mark.parametrize("dtype", ["<i2", "<i4"])
def test_persyst_follows_its_header(tmp_path, change, start, dtype):
    files = vendors.persyst_files(FIRST.astype(dtype), **change)
    files[".lay"] = files[".lay"].replace("File=", "File=D:\\Exports\\")
    store = ingested(tmp_path, {"p/a": files})
    np.testing.assert_allclose(physical(store), FIRST / 2)
    assert (channels_of(store), recording_of(store).start) == (["F3", "F4"], start)
    assert seizure_spans(store) == [(5, 2)]


def micromed(folder):
    parts, marks = [(0, 0), (6000, 1000)], [(1500, "seizure")]
    parts = [(first + 100, at) for first, at in parts]  # cut from a recording that began earlier
    data = vendors.micromed_bytes(BOTH, ["F3", "F4"], parts=parts, notes=marks)
    write(folder, {"a.TRC": data})
    return START.replace(second=31), None


def mef3(folder):
    vendors.write_mef3(folder / "a.mefd", [(0, FIRST), (60, SECOND)], ["F3", "F4"], [(65, 2, "sz")])
    return START, 2


def nwb(folder):
    seconds = np.r_[0:1000, 6000:7000] / vendors.RATE + 1
    vendors.write_nwb(folder / "a.nwb", BOTH, ["F3", "F4"], seconds, (66, 68))
    return START.replace(second=31), 2


@pytest.mark.parametrize("writer", [micromed, mef3, nwb])
def test_a_library_format_keeps_samples_pauses_and_seizures_even_from_a_url(tmp_path, writer):
    (folder := tmp_path / "source/p").mkdir(parents=True)
    start, duration_s = writer(folder)
    url = Location.of(f"memory://{tmp_path.name}")
    for file in filter(lambda path: path.is_file(), folder.rglob("*")):
        (url / file.relative_to(folder.parent).as_posix()).write(file.read_bytes())
    for number, source in enumerate((folder.parent, url)):
        assert not eegstore.ingest(source, tmp_path / str(number), workers=0).failures
        store = eegstore.open(tmp_path / str(number))
        np.testing.assert_allclose(physical(store), BOTH / 2, 1e-6)
        assert stored(store).dtype.kind == "i"
        assert recording_of(store).segments == ((0, 10), (60, 10))
        assert (channels_of(store), recording_of(store).start) == (["F3", "F4"], start)
        assert seizure_spans(store) == [(65, duration_s)]


def test_a_mef3_record_of_an_unknown_type_is_refused(tmp_path):
    source = write(tmp_path / "source", {"q/a.edf": edf_bytes(), "p/notes.txt": ""})
    mef3(source / "p")
    records = source / "p/a.mefd/a.rdat"
    records.write_bytes(records.read_bytes().replace(b"EDFA", b"Mine"))
    failures = eegstore.ingest(source, tmp_path / "store", workers=0).failures
    assert "of an unknown type" in failures["p/a.mefd"]


def test_eeglab_73_is_read_or_names_its_extra(tmp_path, monkeypatch):
    (folder := tmp_path / "source/p").mkdir(parents=True)
    events = [(101.0, 0.0, "blink"), (501.0, 200.0, "seizure")]
    vendors.write_eeglab_73(folder / "a.set", FIRST.astype("f4"), ["C3", "C4"], events)
    store = ingested(tmp_path, {"q/a.edf": edf_bytes()})
    assert np.array_equal(physical(store), FIRST)
    assert (channels_of(store)[:2], seizure_spans(store)) == (["C3", "C4"], [(5, 2)])
    monkeypatch.setitem(sys.modules, "pymatreader", None)
    failures = eegstore.ingest(folder.parent, tmp_path / "other", workers=0).failures
    assert "MATLAB 7.3 needs eegstore's 'formats' extra" in failures["p/a.set"]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a-nsrr.xml", vendors.nsrr_xml([(0, 30, 0), (30, 60, 4), (90, 30, 5)])),
        ("a.edf.XML", vendors.compumedics_xml([0, 3, 4, 5])),
        ("a-profusion.xml", vendors.compumedics_xml([0, 3, 4, 5]).encode("utf-16")),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_an_xml_hypnogram_goes_with_its_recording(tmp_path, name, content):
    night, other = (edf_bytes(noise(2, 1200, seed), n_records=120) for seed in (1, 2))
    store = ingested(tmp_path, {"p/a.edf": night, "p/b.edf": other, f"p/{name}": content})
    assert store.hypnogram[["recording", "onset_s", "duration_s", "vigilance"]].values.tolist() == [
        ["a", 0, 30, "awake"],
        ["a", 30, 60, "N3"],
        ["a", 90, 30, "REM"],
    ]


def test_an_mne_export_loses_its_filler_and_keeps_a_seizure_on_one_channel(tmp_path):
    raw = mne.io.RawArray(
        BOTH[:, :1925] * 1e-6, mne.create_info(["C3", "C4"], 100, "eeg"), 0, verbose="error"
    )
    raw.set_meas_date(START.replace(tzinfo=UTC))
    raw.set_annotations(
        mne.Annotations([4, 12], [3, 2], ["BAD_ACQ_SKIP", "seizure"], ch_names=[[], ["C3"]])
    )
    (tmp_path / "source/p").mkdir(parents=True)
    mne.export.export_raw(tmp_path / "source/p/a.edf", raw, verbose="error")
    store = ingested(tmp_path, {})
    assert recording_of(store).segments == ((0, 4), (7, 12.25))
    np.testing.assert_allclose(physical(store), BOTH[:, np.r_[:400, 700:1925]], atol=0.01)
    assert seizure_spans(store) == [(12, 2)]


def test_a_seizure_marked_on_each_channel_is_one(tmp_path):
    texts = {0: mark(2, "Seizure@@F3", 3) + mark(2, "Seizure@@F4", 3)}
    assert seizure_spans(ingested(tmp_path, {"p/a.edf": edf_bytes(texts=texts)})) == [(2, 3)]


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("a.e", "Nicolet.*ingest_array"),
        ("a.erd", "Natus.*EDF"),
        ("a.mat", "MATLAB.*ingest_array"),
        ("a.zip", "archive.*Unpack"),
        ("a.trc", "neo cannot read it"),
        ("a.nwb", "h5py cannot read it"),
        ("a.gdf", "cannot read it"),
        ("a.mefd/a.timd/a-000000.segd/a-000000.tmet", "MEF3 session are missing"),
    ],
)
def test_another_format_or_a_damaged_file_is_named_with_the_way_in(tmp_path, name, said):
    source = write(tmp_path / "source", {"p/a.edf": edf_bytes(), f"q/{name}": b"Jane Doe" * 200})
    failures = str(eegstore.ingest(source, tmp_path / "store", workers=0).failures)
    assert re.search(said, failures)
    assert "Jane" not in failures


def public_store(public_data, tmp_path, pattern):
    """Each matching sample as a patient of its name."""
    for path in (public_data / "formats").glob(pattern):
        (folder := tmp_path / "source" / path.stem).mkdir(parents=True, exist_ok=True)
        (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name)
    failures = eegstore.ingest(tmp_path / "source", tmp_path / "store", workers=0).failures
    return eegstore.open(tmp_path / "store"), " ".join(failures.values())


def test_the_public_persyst_clips_keep_their_times(public_data, tmp_path):
    store, failures = public_store(public_data, tmp_path, "persyst/*/*")
    assert "WaveformCount is 4" in failures
    samples, clips = stored(store, "HUP1234_2000_02"), recording_of(store, "HUP1234_2000_02")
    assert samples.shape == (4, 325_438)
    assert samples[:, [0, -1]].T.tolist() == [[524, 456, 571, 491], [515, 519, 510, 510]]
    assert (clips.start, len(clips.segments)) == (datetime(2000, 2, 6, 4, 59, 59, 964_000), 15)
    offsets = [float(clips.segments[n].offset_s) for n in (1, -1)]
    assert offsets == pytest.approx([43_198, 1_644_825], abs=1)


def test_the_public_mef3_sessions_have_their_values_and_gaps(public_data, tmp_path):
    store, failures = public_store(public_data, tmp_path, "mef3/*/*.mefd")
    assert "encrypted" in failures
    assert ".tdat" not in failures
    for name, (first, segments) in {
        "sine_test": ([0, 31, 62], [(0, 15)]),
        "multi_channel": ([1.397, 3.812, 7.469], [(0, 7.8125)]),
        "multi_segment": ([-3.249, 3.108], [(0, 7.8125), (8.8125, 7.8125)]),
        "nan_gap_long": ([], [(0, 800 / 256), (1400 / 256, 600 / 256)]),
        "fractional_fs": ([1.071, 4.632], [(0, 2000 / 512.5)]),
    }.items():
        np.testing.assert_allclose(physical(store, name)[0, : len(first)], first, atol=1e-3)
        np.testing.assert_allclose(np.array(recording_of(store, name).segments, float), segments)


def test_the_public_gdf_files_agree_with_mne_at_their_own_rates(public_data, tmp_path):
    store, failures = public_store(public_data, tmp_path, "gdf/*/*")
    assert not failures
    for path in (public_data / "formats/gdf").glob("*/*"):
        raw, recording = mne.io.read_raw_gdf(path, verbose="error"), recording_of(store, path.stem)
        for index, group in enumerate(recording.groups):
            ours, step = (
                physical(store, path.stem, group=index),
                int(raw.info["sfreq"] / group.rate),
            )
            for row, channel in enumerate(group.channels):
                theirs = raw.get_data([channel.label])[0, ::step]  # resampling keeps these samples
                factor = 1e6 if np.abs(ours[row]).max() > 1e3 * np.abs(theirs).max() else 1
                np.testing.assert_allclose(ours[row], theirs * factor, 1e-6, 1e-6)
    assert [group.rate for group in recording_of(store, "NEQSuint32Ch678").groups] == [
        1000,
        200,
        100,
        20,
    ]
