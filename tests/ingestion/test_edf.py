from datetime import datetime, timedelta
from fractions import Fraction

import numpy as np
import pytest

import eegstore
from eegstore.ingestion.formats import edf
from eegstore.tables import limits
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


@pytest.fixture
def read(tmp_path):
    return lambda data, name="a.edf", **options: ingested(tmp_path, {f"p/{name}": data}, **options)


@pytest.mark.parametrize("block_bytes", [1, 1500, 10**6])
def test_time_stamps_split_a_recording_at_its_gaps_whatever_the_block(
    read, monkeypatch, block_bytes
):
    monkeypatch.setattr(edf, "block_bytes", lambda _: block_bytes)
    stamps = [0, 1, 2, 60.5, 61.5, 62.5, 63.5, 100, 101, 102]
    store = read(edf_bytes(stamps=stamps, texts={8: mark(101, "Seizure", 1)}, reserved="EDF+D"))
    assert recording_of(store).segments == ((0, 3), (Fraction("60.5"), 4), (100, 3))
    assert store.recordings.recorded_s[0] == 10
    assert store.seizures.onset[0] == START + timedelta(seconds=101)
    assert np.array_equal(stored(store), noise())


def test_edf_plus_d_without_a_gap_is_one_segment_despite_rounded_stamps(read):
    stamps = [round(record * 0.33333, 3) for record in range(10)]
    store = read(edf_bytes(stamps=stamps, record_s="0.33333", reserved="EDF+D"))
    assert len(recording_of(store).segments) == 1


@pytest.mark.parametrize(
    ("stamps", "n_segments", "note"),
    [
        ([0, 1, 2, 3, 4, 50, 51, 52, 53, 54], 2, "show gaps"),
        ([0] * 10, 1, "unsound"),
        (range(0, 20, 2), 1, "unsound"),
    ],
)
def test_a_file_that_claims_to_be_continuous_is_checked(read, stamps, n_segments, note):
    store = read(edf_bytes(stamps=stamps))
    assert len(recording_of(store).segments) == n_segments
    assert note in notes(store)


def test_channels_keep_their_own_rates_and_the_eeg_comes_first(read):
    fast, slow = noise(1, 5000)[0], noise(1, 10)[0]
    store = read(edf_bytes([fast, *noise(), slow], ["ECG", "F3", "F4", "SpO2"]))
    assert [group.rate for group in recording_of(store).groups] == [100, 500, 1]
    assert np.array_equal(stored(store), noise())
    assert np.array_equal(stored(store, group=1)[0], fast)
    assert np.array_equal(stored(store, group=2)[0], slow)


def test_rates_are_exact_fractions(read):
    store = read(edf_bytes(record_s="9.59375"))
    assert recording_of(store).groups[0].rate == Fraction(3200, 307)
    assert recording_of(store).duration_s == Fraction("95.9375")


@pytest.mark.parametrize(("count", "repaired"), [("-1", True), ("      10", False), ("", True)])
def test_an_odd_record_count_is_trimmed_or_taken_from_the_size(read, count, repaired):
    store = read(edf_bytes(count=count))
    assert np.array_equal(stored(store), noise())
    assert ("no record count" in notes(store)) == repaired


@pytest.mark.parametrize("width", [2, 3])
def test_a_cut_file_keeps_whole_records_and_flags_seizures_in_the_lost_part(
    tmp_path, caplog, width
):
    cut = edf_bytes(width=width)[: -2 * 200 * width - 7]
    table = "patient,recording,onset,end\np,a,8,9\n"
    store = ingested(tmp_path, {"p/a.edf": cut, "seizures.csv": table})
    assert np.array_equal(stored(store), noise()[:, :700])
    assert "last 3 s are lost" in notes(store)
    assert "1 of 1 seizure(s) begin outside recorded time" in caplog.text


def test_padding_past_the_count_is_left_out(read):
    store = read(edf_bytes() + bytes(800))
    assert np.array_equal(stored(store), noise())
    assert "2 record(s) past the header's count were left out" in notes(store)


def test_stamped_records_past_the_count_are_kept_and_padding_after_them_is_not(read):
    store = read(edf_bytes(texts={}, count=6) + bytes(3000))
    assert np.array_equal(stored(store), noise())
    assert "4 time-stamped record(s)" in notes(store)


def test_each_annotation_may_be_utf8_or_latin1(read):
    texts = {1: mark(1, "Crise légère".encode("latin-1"), 2), 6: mark(6, "crise légère", 1)}
    store = read(edf_bytes(texts=texts, patient=b"M\xfcller"), seizure_labels=["crise légère"])
    assert seizure_spans(store) == [(1, 2), (6, 1)]


@pytest.mark.parametrize(
    ("unit", "microvolts"),
    [
        ("uv", 1),
        ("UV", 1),
        ("µV", 1),
        (b"\xb5V", 1),
        ("μV", 1),
        (b"\x83\xcaV", 1),
        ("nV", 1e-3),
        ("mV", 1e3),
        ("V", 1e6),
    ],
)
def test_units_become_microvolts_channel_by_channel(read, unit, microvolts):
    store = read(edf_bytes(signal={"unit": [unit, "uV"]}))
    np.testing.assert_allclose(physical(store), noise() * np.array([[microvolts], [1]]))
    assert "blank" not in notes(store)


def test_a_blank_unit_is_flagged_until_it_is_given_and_other_quantities_stay(read):
    data = edf_bytes(labels=["F3", "Oxy"], signal={"unit": ["", "%"]})
    assert "F3: the unit is blank or unknown" in notes(read(data))
    store = read(data, unit="nV")
    np.testing.assert_allclose(physical(store), noise() * np.array([[1e-3], [1]]))
    assert store.channels[["kind", "unit"]].values.tolist() == [["eeg", "µV"], ["misc", "%"]]


@pytest.mark.parametrize("unit", ["V", "nV"])
def test_an_unlikely_amplitude_is_flagged(read, unit):
    assert "its unit may be wrong" in notes(read(edf_bytes(signal={"unit": [unit] * 2})))


def test_an_inverted_range_is_a_negative_gain(read):
    bounds = {"low": [100] * 2, "high": [-300] * 2, "least": [-200] * 2, "most": [200] * 2}
    np.testing.assert_allclose(physical(read(edf_bytes(signal=bounds))), -noise() - 100)


def test_a_decimal_comma_is_read_and_an_empty_range_spoils_its_channel_only(read):
    bounds = {"low": ["-3276,8", 5, 0], "high": ["3276,7", 5, 1], "most": [32767, 1, -32768]}
    store = read(edf_bytes(labels=["F3", "F4", "Cz"], signal=bounds))
    np.testing.assert_allclose(physical(store)[0], noise(3)[0] / 10)
    assert store.channels.kind.tolist() == ["eeg", "unusable", "unusable"]


@pytest.mark.parametrize(
    ("date", "long_date", "year"),
    [
        ("04.03.85", "", 1985),
        ("04.03.84", "", 2084),
        ("04.03.69", "", 2069),
        ("04.03.79", "Startdate 04-MAR-1979 X", 1979),
        ("04.03.yy", "Startdate 04-MAR-2090 X", 2090),
    ],
)
def test_two_digit_years_follow_the_specification_and_four_digits_win(read, date, long_date, year):
    assert recording_of(read(edf_bytes(date=date, recording=long_date))).start == START.replace(
        year=year
    )


@pytest.mark.parametrize(
    "fields",
    [
        {"date": "42.00.00"},
        {"time": "26.00.99"},
        {"recording": "Startdate X X X X"},
        {"date": "01.01.85", "time": "00.00.00"},
    ],
)
def test_an_impossible_or_hidden_start_is_unknown(read, fields):
    store = read(edf_bytes(**fields))
    assert recording_of(store).start is None
    assert "start is unknown" in notes(store)


def test_one_start_on_different_files_is_a_placeholder_unless_trusted(tmp_path):
    midnight = datetime(2000, 1, 1)
    assert (
        recording_of(ingested(tmp_path, {"p/a.edf": edf_bytes(start=midnight)})).start == midnight
    )
    store = ingested(tmp_path, {"p/b.edf": edf_bytes(noise(seed=1), start=midnight)})
    assert store.recordings.start.isna().all()
    assert store.recordings.recorded_s.sum() == 20
    assert ingested(tmp_path, {}, start_times="trust").recordings.recorded_s.sum() == 10


def test_a_fractional_start_shifts_the_clock_once(read):
    store = read(edf_bytes(stamps=np.arange(10) + 0.25, texts={2: mark(2.75, "seizure", 1)}))
    assert recording_of(store).start == START + timedelta(seconds=0.25)
    assert seizure_spans(store) == [(2.5, 1)]
    assert store.seizures.onset[0] == START + timedelta(seconds=2.75)


def test_every_annotation_signal_is_read_and_none_is_data(read):
    store = read(edf_bytes(texts={3: mark(3, "sz", 2)}, n_annotation_signals=15))
    assert store.channels.channel.tolist() == ["F3", "F4"]
    assert seizure_spans(store) == [(3, 2)]


@pytest.mark.parametrize(
    "fields", [{}, {"start": START - timedelta(seconds=2)}, {"recording": "Startdate X X"}]
)
def test_a_file_of_annotations_alone_labels_the_recording(tmp_path, fields):
    shift = 2 * ("start" in fields)
    lists = (
        mark(shift, "Sleep stage 2", 5)
        + mark(shift + 5, "Sleep stage R", 5)
        + mark(shift + 6, "Seizure", 2)
    )
    labels = edf_bytes([], [], n_records=1, record_s=0, texts={0: lists}, **fields)
    store = ingested(tmp_path, {"p/a.edf": edf_bytes(), "p/a-Hypnogram.edf": labels})
    assert store.recordings.recording.tolist() == ["a"]
    assert store.hypnogram.vigilance.tolist() == ["N2", "REM"]
    assert (seizure_spans(store), store.seizures.vigilance[0]) == ([(6, 2)], "REM")


def test_events_are_placed_on_the_timeline_and_one_across_files_counts_once(tmp_path, caplog):
    first = edf_bytes(
        texts={8: mark(8, "seizure", 2), 9: mark(17, "seizure", 1) + mark(500, "sz", 9)}
    )
    second = edf_bytes(
        noise(seed=1), start=START + timedelta(seconds=10), texts={0: mark(0, "seizure", 3)}
    )
    store = ingested(tmp_path, {"p/a.edf": first, "p/b.edf": second})
    assert store.seizures.duration_s.tolist() == [5, 1, 9]
    assert store.seizures.recording.fillna("").tolist() == ["a", "b", ""]
    assert "1 of 3 seizure(s) begin outside recorded time" in caplog.text


def test_onset_and_end_marks_pair_up_and_remarks_are_not_seizures(read):
    texts = {
        1: mark(1, "Seizure #1 onset") + mark(2.5, "SZ_END"),
        4: mark(4, "no seizure") + mark(4, "post-ictal") + mark(4, "2") + mark(4, "awake"),
        7: b"+7\x14Eyes open\x14+8\x14Start of seizure\x14\0",
    }
    store = read(edf_bytes(texts=texts))
    assert seizure_spans(store) == [(1, 1.5), (8, None)]
    assert "2 annotation(s) mention a seizure" in notes(store)
    assert store.hypnogram.empty


def test_sample_width_comes_from_the_first_bytes_and_not_the_name(read):
    samples = noise().astype(np.int32) * 40_000
    samples[0, :2] = -(2**23), 2**23 - 1
    assert np.array_equal(stored(read(edf_bytes(samples, width=3, texts={}), "A.EDF")), samples)


def test_a_repeated_label_is_a_duplicate_only_if_every_sample_matches(read, monkeypatch):
    monkeypatch.setattr(edf, "block_bytes", lambda _: 1000)
    samples = noise()[[0, 0, 1, 1]]
    samples[3, -1] += 1
    store = read(edf_bytes(samples, ["T8-P8", "T8-P8", "FZ-CZ", "FZ-CZ"]))
    assert store.channels.channel.tolist() == ["T8-P8", "T8-P8#2", "Fz-Cz", "Fz-Cz#2"]
    assert store.channels.kind.tolist() == ["eeg", "duplicate", "eeg", "eeg"]
    assert "Fz-Cz#2: the label repeats with other samples" in notes(store)


def test_placeholder_channels_are_dropped(read):
    empty = {"least": [0, -32768, 0, 0], "most": [0, 32767, 0, 0]}
    store = read(edf_bytes(labels=["-", "FP1-F7", "-", "."], signal=empty))
    assert np.array_equal(stored(store), noise(4)[[1]])
    assert notes(store) == ""


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "it is empty"),
        (b"Jane Doe, 1970" * 100, "does not begin as an EDF"),
        (edf_bytes()[:600], "ends inside its header"),
        (edf_bytes()[:800], "no whole data record"),
        (edf_bytes(n_signals=9999), "between 1 and 4,096 channels"),
        (edf_bytes(record_s=0), "length of its records"),
        (edf_bytes(record_s="1e-9"), "sampling rate"),
        (edf_bytes(record_s=99999999), "decades"),
        (edf_bytes(signal={"per_record": [99999999, 1]}, record_s=1000), "no whole data record"),
        (edf_bytes(signal={"per_record": ["Jane", 1]}), "not a count"),
        (edf_bytes(reserved="EDF+D"), "no time stamps"),
        (edf_bytes(stamps=[0, 1, 2, 0, 1, 2, 3, 4, 5, 6], reserved="EDF+D"), "go backwards"),
        (edf_bytes(texts={0: mark(0, "x" * 2000)}), "the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_is_named_with_its_cause_and_the_rest_go_on(
    tmp_path, monkeypatch, data, message
):
    monkeypatch.setattr(limits, "ANNOTATION_BYTES", 1000)
    source = write(tmp_path / "source", {"p/bad.edf": data, "q/good.edf": edf_bytes()})
    result = eegstore.ingest(source, tmp_path / "store", workers=0)
    assert message in result.failures["p/bad.edf"]
    assert "Jane" not in result.failures["p/bad.edf"]
    assert eegstore.open(tmp_path / "store").patients.patient.tolist() == ["q"]


def test_an_end_closes_a_short_mark_and_a_question_is_no_seizure(tmp_path, caplog):
    marks = mark(1, "sz onset", 0.004) + mark(5, "sz end") + mark(7, "Seizure?")
    marks += mark(100, "sz end") + mark(200, "sz", 4000)
    store = ingested(tmp_path, {"p/a.edf": edf_bytes(texts={0: marks})})
    assert store.seizures.duration_s.tolist() == [4, 4000]
    assert "1 annotation(s) mention a seizure" in notes(store)
    assert "no onset before it" in notes(store)
    assert "1 seizure(s) last for over an hour" in caplog.text
