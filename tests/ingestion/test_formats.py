import shutil
import struct
import sys
from datetime import UTC, datetime, timedelta

import edfio
import mne
import numpy as np
import pytest
import scipy.io

import eegstore
from eegstore.errors import InputError
from eegstore.files.location import Location
from tests.ingestion.sources import (
    brainvision_files,
    edf_bytes,
    epilepsiae_files,
    ingested,
    noise,
    notes,
    physical,
    recording_of,
    seizure_spans,
    stored,
    write,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning:mne")


def failure(tmp_path, files):
    with pytest.raises(InputError) as error:
        ingested(tmp_path, files)
    return str(error.value)


def test_every_public_edf_and_bdf_agrees_with_edfio(public_data, tmp_path):
    files = sorted(public_data.glob("formats/[eb]df/*/*.[eb]df"))
    assert len(files) == 23
    for number, file in enumerate(files):
        write(tmp_path / "source", {f"p{number}/{file.name}": file.read_bytes()})
    result = eegstore.ingest(tmp_path / "source", tmp_path / "store", workers=0)
    store = eegstore.open(tmp_path / "store")
    assert (len(store.recordings), len(result.failures)) == (20, 3)  # three hold annotations alone
    for number, file in enumerate(files):
        theirs = list((edfio.read_bdf if file.suffix == ".bdf" else edfio.read_edf)(file).signals)
        for index, group in enumerate(recording_of(store, f"p{number}").groups if theirs else ()):
            counts, values = (get(store, f"p{number}", group=index) for get in (stored, physical))
            for row, channel in enumerate(group.channels):
                signal = theirs.pop([s.label for s in theirs].index(channel.label))
                assert float(group.rate) == pytest.approx(signal.sampling_frequency)
                assert np.array_equal(counts[row], signal.digital)
                scale = {"V": 1e6, "mV": 1e3}.get(signal.physical_dimension, 1)
                np.testing.assert_allclose(values[row], signal.data * scale, 1e-9, 1e-6)
        assert not theirs


def test_a_public_hypnogram_agrees_with_edfio(public_data, tmp_path):
    folder = public_data / "formats/edf/edfio"
    names = ("short_psg.edf", "SC4001EC-Hypnogram.edf")
    store = ingested(tmp_path, {f"p/{name}": (folder / name).read_bytes() for name in names})
    scored = edfio.read_edf(folder / names[1]).annotations
    seconds = store.hypnogram.groupby("vigilance").duration_s.sum()
    for state, stages in {"awake": "W", "N2": "2", "N3": "34", "REM": "R"}.items():
        assert seconds[state] == sum(a.duration for a in scored if a.text[-1] in stages)


def test_the_public_sub_second_start_is_kept(public_data, tmp_path):
    file = public_data / "formats/edf/pyedflib/test_subsecond.edf"
    store = ingested(tmp_path, {"p/a.edf": file.read_bytes()})
    assert recording_of(store).start == datetime(2020, 1, 24, 4, 5, 56, 394531)


def test_every_public_brainvision_and_epilepsiae_file_agrees_with_mne(public_data, tmp_path):
    shutil.copytree(public_data / "formats/brainvision/mne-python", tmp_path / "source/p")
    shutil.copytree(public_data / "formats/nicolet/mne-python", tmp_path / "source/q")
    store = ingested(tmp_path, {})
    assert len(store.recordings) == 14
    for patient, name in store.recordings[["patient", "recording"]].values:
        path = tmp_path / "source" / patient / name
        if patient == "p":
            raw = mne.io.read_raw_brainvision(path.with_suffix(".vhdr"), verbose="error")
        else:
            raw = mne.io.read_raw_nicolet(path.with_suffix(".data"), "eeg", verbose="error")
        recording = recording_of(store, patient, name)
        assert [channel.label for channel in recording.channels] == raw.ch_names
        assert (recording.groups[0].rate, len(recording.segments)) == (raw.info["sfreq"], 1)
        volts = slice(26) if len(raw.ch_names) == 32 else slice(None)  # six have odd units
        np.testing.assert_allclose(
            physical(store, patient, name)[volts], raw.get_data()[volts] * 1e6, 1e-6
        )


@pytest.mark.parametrize("width", [2, 4])
def test_epilepsiae_samples_have_the_width_that_the_head_gives(tmp_path, width):
    samples = noise(3).astype(np.int32) * (1 if width == 2 else 1000)
    store = ingested(tmp_path, {"p/a": epilepsiae_files(samples, width=width)})
    assert np.array_equal(stored(store), samples)
    np.testing.assert_allclose(physical(store), samples * 0.165)
    assert store.channels.kind.tolist() == ["eeg", "eeg", "ecg"]
    assert recording_of(store).start == datetime(2009, 5, 6, 7, 8, 9, 250_000)


@pytest.mark.parametrize("width", [2, 4])
def test_a_head_whose_width_contradicts_the_size_is_refused(tmp_path, width):
    files = epilepsiae_files(noise(), width=width, sample_bytes=6 - width)
    assert f"that of {width}-byte samples" in failure(tmp_path, {"p/a": files})


def test_a_head_is_read_leniently(tmp_path):
    files = epilepsiae_files(noise(), start_ts="2009-05-06 07:08:09", duration_in_sec=9.99)
    files[".head"] = "\ufeff" + files[".head"].replace("\n", " \r\n\r\n").replace("=", " = ")
    recording = recording_of(ingested(tmp_path, {"p/a": files}))
    assert (recording.start, recording.duration_s) == (datetime(2009, 5, 6, 7, 8, 9), 10)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.e", "another format than EPILEPSIAE"),
        ("a.data", "belong together"),
        ("a.head", "belong together"),
        ("a.fif", "MNE-Python cannot read it"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, name, message):
    assert message in failure(tmp_path, {f"p/{name}": b"Jane Doe" * 200})


@pytest.mark.parametrize("order", ["MULTIPLEXED", "VECTORIZED"])
def test_brainvision_splits_at_pauses_and_counts_positions_from_one(tmp_path, order):
    markers = [
        "New Segment,,1,1,0,20200102030405500000",
        "New Segment,,401,1,0,20200102030505500000",
        "Comment,Seizure,451,200,0",
    ]
    store = ingested(tmp_path, {"p/a": brainvision_files(noise(), markers, order=order)})
    assert recording_of(store).segments == ((0, 4), (60, 6))
    assert recording_of(store).start == datetime(2020, 1, 2, 3, 4, 5, 500_000)
    assert seizure_spans(store) == [(60.5, 2)]
    np.testing.assert_allclose(physical(store), noise() * np.array([[0.5], [2]]))


def test_a_pause_of_unknown_length_splits_the_recording_and_loses_the_clock(tmp_path):
    markers = ["New Segment,,1,1,0,20200102030405500000", f"New Segment,,401,1,0,{'0' * 20}"]
    recording = recording_of(ingested(tmp_path, {"p/a": brainvision_files(noise(), markers)}))
    assert (recording.segments, recording.start) == (((0, 4), (4, 6)), None)


def test_renamed_brainvision_files_are_found_by_their_stem(tmp_path):
    old, renamed = (
        brainvision_files(noise(seed=1), stem="old"),
        brainvision_files(noise(), stem="old"),
    )
    store = ingested(tmp_path, {"p/old": old, "p/new": renamed})
    assert np.array_equal(stored(store, "p", "new"), noise())
    assert "the one of its own name was used" in notes(store)


def test_a_header_cannot_reach_outside_its_folder(tmp_path):
    files = brainvision_files(noise(), stem="../../outside")
    write(tmp_path, {"outside.eeg": files.pop(".eeg")})
    assert "sample file (.eeg) is not beside it" in failure(tmp_path, {"p/a": files})


def make_raw():
    info = mne.create_info(["EEG T3-Ref", "Cz", "heart"], 100, ["eeg", "eeg", "ecg"])
    raw = mne.io.RawArray(noise(3) * 1e-6, info, first_samp=200, verbose="error")
    raw.set_meas_date(datetime(2020, 5, 6, 7, tzinfo=UTC))
    raw.info["line_freq"] = 60
    return raw.set_annotations(mne.Annotations([3], [2], ["seizure"]))


@pytest.mark.parametrize("at_a_url", [False, True])
def test_fif_is_read_with_its_types_start_and_seizures(tmp_path, at_a_url):
    raw = make_raw()
    raw.info["bads"] = ["Cz"]
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    source = Location.of(f"memory://{tmp_path.name}" if at_a_url else tmp_path / "source")
    (source / "p/a_raw.fif").write((tmp_path / "a_raw.fif").read_bytes())
    eegstore.ingest(source, tmp_path / "store", workers=0)
    store = eegstore.open(tmp_path / "store")
    assert np.array_equal(stored(store), raw.get_data().astype(np.float32))
    np.testing.assert_allclose(physical(store), noise(3), 1e-6)
    assert store.channels[["channel", "kind"]].values.tolist() == [
        ["T7", "eeg"],
        ["Cz", "bad"],
        ["heart", "ecg"],
    ]
    assert (recording_of(store).start, recording_of(store).mains) == (
        datetime(2020, 5, 6, 7, 0, 2),
        60,
    )
    assert seizure_spans(store) == [(3, 2)]


def test_a_fif_in_several_parts_is_one_recording(tmp_path):
    samples = noise(2, 300_000)
    (tmp_path / "source/p").mkdir(parents=True)
    raw = mne.io.RawArray(samples * 1e-6, mne.create_info(2, 1000, "eeg"), verbose="error")
    assert len(raw.save(tmp_path / "source/p/a_raw.fif", split_size="2MB", verbose="error")) > 1
    store = ingested(tmp_path, {})
    assert len(store.recordings) == 1
    np.testing.assert_allclose(physical(store), samples, 1e-6)


def test_eeglab_is_read_and_cannot_name_samples_elsewhere(tmp_path):
    (tmp_path / "source/p").mkdir(parents=True)
    path = tmp_path / "source/p/a.set"
    mne.export.export_raw(path, make_raw(), verbose="error")
    store = ingested(tmp_path, {})
    np.testing.assert_allclose(physical(store), noise(3), 1e-6)
    assert stored(store).dtype in (np.float32, np.int32)

    fields = {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("__")}
    write(tmp_path, {"outside.fdt": noise(3).T.astype("<f4").tobytes()})
    scipy.io.savemat(path, fields | {"data": "../../outside.fdt"})
    assert "from a file elsewhere" in failure(tmp_path, {})


def test_persyst_keeps_its_integers_and_its_gaps(tmp_path):
    layout = (
        "[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate=100\nHeaderLength=0\n"
        "Calibration=0.2\nWaveformCount=2\nDataType=0\n[Patient]\nFirst=Jane\nLast=Doe\nSex=f\n"
        "Hand=r\nID=1\nBirthDate=01/02/70\nTestDate=03/04/2021\nTestTime=23:59:50\n"
        "[ChannelMap]\nF3-Ref=1\nF4-Ref=2\n[SampleTimes]\n0=86390\n300=86393\n500=20\n"
        "[Comments]\n6.0,2.0,0,100,Seizure\n"
    )
    store = ingested(tmp_path, {"p/a.lay": layout, "p/a.dat": noise().T.tobytes()})
    assert np.array_equal(stored(store), noise())
    np.testing.assert_allclose(physical(store), noise() * 0.2)
    assert recording_of(store).segments == ((0, 5), (30, 5))
    assert store.seizures.onset[0] == datetime(2021, 3, 4, 23, 59, 50) + timedelta(seconds=31)


@pytest.mark.parametrize("n_blocks", [1, 2])
def test_nihon_kohden_agrees_with_mne_and_is_split_between_its_blocks(tmp_path, n_blocks):
    version, control = b"EEG-1100A V01.00", 0x400
    data = bytearray(0x17FE)

    def put(at, value):
        data[at : at + len(value)] = value

    put(0, version)
    put(0x81, version + b"\1" + control.to_bytes(4, "little"))
    put(control + 17, bytes([n_blocks]))
    for block in range(n_blocks):
        put(control + 18 + 20 * block, len(data).to_bytes(4, "little"))
        data += b"\1".ljust(0x1A, b"\0") + struct.pack("<HI6xB", 100, 100, 2)
        data += bytes(10) + b"\1" + bytes(9)
        data += (noise(3, seed=block).T.astype(np.int32) + 0x8000).astype("<u2").tobytes()
    files = {"p/A.EEG": data, "p/A.PNT": version.ljust(0x40) + b"20210304102030"}
    store = ingested(tmp_path, files, start_times="trust")
    raw = mne.io.read_raw_nihon(tmp_path / "source/p/A.EEG", verbose="error")
    np.testing.assert_allclose(physical(store), raw.get_data() * 1e6, 1e-6)
    assert store.channels.channel.tolist() == ["Fp1", "Fp2"]
    assert recording_of(store).segments == ((0, 10), (10, 10))[:n_blocks]
    assert recording_of(store).start == datetime(2021, 3, 4, 10, 20, 30)


def test_a_missing_extra_says_how_to_install_it_and_edf_needs_none(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    source = write(tmp_path / "source", {"p/a.fif": b"x", "p/b.edf": edf_bytes()})
    result = eegstore.ingest(source, tmp_path / "store", workers=0)
    assert result.n_done == 1
    assert "'mne' extra. Install it with" in result.failures["p/a.fif"]


def test_a_raw_in_memory_is_stored_without_its_zero_filled_skips(tmp_path):
    raw = make_raw()
    raw.set_annotations(mne.Annotations([1, 6], [3, 1], ["BAD_ACQ_SKIP", "seizure"]))
    eegstore.ingest_raw(raw, tmp_path / "store", patient="p", recording="a")
    store = eegstore.open(tmp_path / "store")
    assert recording_of(store).segments == ((0, 1), (4, 6))
    assert np.array_equal(stored(store), np.delete(raw.get_data(), np.s_[100:400], axis=1))
    assert seizure_spans(store) == [(6, 1)]


def test_joined_raws_are_split_at_the_join(tmp_path):
    raw = mne.concatenate_raws([make_raw(), make_raw()], verbose="error")
    eegstore.ingest_raw(raw, tmp_path / "store", patient="p", recording="a")
    assert recording_of(tmp_path / "store").segments == ((0, 10), (10, 10))


@pytest.mark.parametrize("dtype", ["int16", ">i2", "uint16", "int64", "float32", "float64"])
def test_an_array_is_stored_as_it_is_and_replaces_its_namesake(tmp_path, dtype):
    options = {"patient": "../p", "recording": "a/b", "channels": ["T3", "EKG"], "unit": "mV"}
    eegstore.ingest_array(noise(seed=1), 173.61, tmp_path / "s", seizures=[(0, 1)], **options)
    samples = np.abs(noise()).astype(dtype)
    eegstore.ingest_array(
        samples, 173.61, tmp_path / "s", seizures=[(2, None)], start="2020-01-02T03:04", **options
    )
    store = eegstore.open(tmp_path / "s")
    assert np.array_equal(physical(store, "../p"), samples * 1000.0)
    assert store.recordings.sampling_rate.tolist() == [173.61]
    assert store.seizures.onset.tolist() == [datetime(2020, 1, 2, 3, 4, 2)]
    assert [path.name for path in tmp_path.iterdir()] == ["s"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"samples": noise().T}, "as \\(channel, sample\\)"),
        ({"samples": [[1, 2], [3]]}, "as \\(channel, sample\\)"),
        ({"rate": float("nan")}, "sampling rate"),
        ({"channels": ["F3"]}, "a name for each"),
        ({"unit": "%"}, "no voltage"),
        ({"start": "03/04/2020"}, "2024-01-31"),
        ({"seizures": [(5, 2)]}, "onset and end"),
        ({"patient": " "}, "need a name"),
    ],
)
def test_a_wrong_array_is_refused_before_a_store_is_made(tmp_path, change, message):
    arguments = {"samples": noise(), "rate": 100, "patient": "p", "recording": "a"}
    with pytest.raises(InputError, match=message):
        eegstore.ingest_array(store=tmp_path / "store", **arguments | change)
    assert not (tmp_path / "store").exists()
