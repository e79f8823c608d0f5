from datetime import datetime, timedelta
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegstore.cohort.intervals import SECOND
from eegstore.cohort.patient import Event, Patient
from eegstore.cohort.placement import clock_text, on_clock
from eegstore.cohort.recording import Channel, ChannelGroup, Recording, Segment
from eegstore.errors import InputError
from eegstore.sleep.derivation import derivation
from eegstore.sleep.stretches import stretches

NOON = datetime(2020, 1, 1, 12)
BANANA = "Fp1-F3 F3-C3 C3-P3 P3-O1 Fp2-F4 F4-C4 C4-P4 P4-O2 Fp2-F8 F8-T8 Fz-Cz Cz-Pz"


def recording(offset_s=0, seconds=3600, channels="C4", rate=256):
    group = ChannelGroup(Fraction(rate), "int16", tuple(Channel(c, c) for c in channels.split()))
    segments = (Segment(Fraction(0), Fraction(seconds)),)
    return Recording(f"r{offset_s}", NOON + timedelta(seconds=offset_s), segments, (group,), "")


def stretches_of(recordings, seizures=()):
    patient = Patient("p", {}, tuple(recordings), tuple(seizures))
    return stretches(patient, {r.name: derivation(patient, r) for r in recordings})


def spans(hours):
    found = stretches_of([recording(3600 * hour) for hour in hours])
    return [
        (clock_text(runs[0].excerpts[0].start)[8:16], sum(run.n_epochs for run in runs) / 120)
        for runs in found
    ]


def test_twelve_hours_stay_whole_and_more_are_cut_at_nine():
    assert spans(range(12)) == [("01T12:00", 12)]
    assert spans(range(36)) == [
        ("01T12:00", 9),
        ("01T21:00", 12),
        ("02T09:00", 12),
        ("02T21:00", 3),
    ]
    assert spans(range(22)) == [("01T12:00", 9), ("01T21:00", 13)]  # one hour is too little alone


def test_only_a_long_gap_divides():
    assert spans([0, 1, 4]) == [("01T12:00", 3)]
    assert spans([0, 1, 7]) == [("01T12:00", 2), ("01T19:00", 1)]


@given(
    st.lists(
        st.tuples(st.sampled_from([0, 0, 7, 20_000]), st.integers(20, 30_000)),
        min_size=1,
        max_size=6,
    ),
    st.lists(st.integers(0, 60_000), max_size=4),
)
def test_epochs_keep_their_real_times_and_hold_no_seizure(files, onsets):
    ends = np.cumsum([gap + seconds for gap, seconds in files]).tolist()
    recordings = [recording(end - s, s) for end, (_, s) in zip(ends, files, strict=True)]
    seizures = [Event(NOON + timedelta(seconds=onset), duration_s=45) for onset in onsets]
    reached = 0
    for run in (run for runs in stretches_of(recordings, seizures) for run in runs):
        assert run.excerpts[0].start >= reached
        reached = run.excerpts[0].start
        for excerpt in run.excerpts:
            assert excerpt.start == reached
            assert excerpt.first + excerpt.length <= excerpt.recording.n_samples(excerpt.rate)
            reached = excerpt.stop
        assert (reached - run.excerpts[0].start) // (30 * SECOND) == run.n_epochs
        for onset in (on_clock(seizure.start) for seizure in seizures):
            assert reached <= onset or run.excerpts[0].start >= onset + 645 * SECOND


@pytest.mark.parametrize(
    ("channels", "wanted", "terms"),
    [
        ("C3 C4 A1 A2", None, {"C4": 1, "A1": -1}),
        ("F3 C3 O1", None, {"C3": 1}),
        (BANANA, None, {"F4-C4": -1, "Fp2-F4": -1}),
        ("F3 T7", "f3-t3", {"F3": 1, "T7": -1}),
    ],
)
def test_the_derivation_is_the_nearest_to_yasas_own(channels, wanted, terms):
    chosen = derivation(Patient("p"), recording(channels=channels), wanted)
    assert {channels.split()[row]: sign for row, sign in chosen.terms} == terms


@pytest.mark.parametrize(
    ("attributes", "made", "message"),
    [
        ({}, {"channels": "F3 T7"}, "no central derivation.*--channel"),
        ({}, {"channels": "C1 C2 C3 C4"}, "not known to be scalp"),
        ({"electrodes": "SEEG"}, {}, "not known to be scalp"),
        ({}, {"rate": 64}, "needs over 80 Hz"),
    ],
)
def test_where_no_channel_suits_it_says_why(attributes, made, message):
    with pytest.raises(InputError, match=message):
        derivation(Patient("p", attributes), recording(**made))
