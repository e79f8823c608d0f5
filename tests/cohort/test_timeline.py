from dataclasses import replace
from datetime import datetime, timedelta
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegstore.cohort.patient import Event, arrange, locate
from eegstore.cohort.recording import Channel, ChannelGroup, Recording, Run, Segment
from eegstore.cohort.vigilance import parse_vigilance

ZERO = datetime(1920, 1, 1)


def recording(name, start_s, *segments):
    start = None if start_s is None else ZERO + timedelta(seconds=start_s)
    return Recording(name, start, tuple(Segment(*map(Fraction, s)) for s in segments), (), name)


@given(st.lists(st.tuples(*[st.integers(1, 30)] * 4), min_size=1, max_size=6))
def test_every_recorded_second_counts_exactly_once(shapes):
    recordings = [
        recording(f"r{n}", start, (0, first), (first + gap, second))
        for n, (start, first, gap, second) in enumerate(shapes)
    ]

    def seconds(found, segments):
        origin = int((found.start - ZERO).total_seconds())
        return [origin + t for s in segments for t in range(int(s.offset_s), int(s.end_s))]

    arranged = arrange(recordings)
    counted = sorted(t for r in arranged for t in seconds(r, r.counted))
    assert counted == sorted({t for r in recordings for t in seconds(r, r.segments)})
    assert arrange(reversed(arranged)) == arranged


def test_runs_skip_gaps_and_repeated_time():
    _, later = arrange([recording("a", 0, (0, 12)), recording("b", 10, (0, 5), (8, 4))])
    assert later.runs(Fraction(10)) == [Run(20, 30, 2), Run(50, 40, 8)]


def test_events_are_placed_by_clock_and_by_recording():
    recordings = arrange(
        [recording("a", 0, (0, 10)), recording("b", 20, (0, 10)), recording("c", None, (0, 10))]
    )
    events = [
        Event(recording="c", offset_s=3),
        Event(recording="a", offset_s=25),
        Event(ZERO + timedelta(seconds=10)),
    ]
    assert [
        (e.start and e.start.second, e.recording, e.offset_s) for e in locate(events, recordings)
    ] == [
        (10, None, None),
        (25, "b", 5),
        (None, "c", 3),
    ]


@pytest.mark.parametrize(
    ("text", "state"),
    [
        ("Sleep stage W", "awake"),
        ("Sleep stage 4", "N3"),
        ("stage N2", "N2"),
        ("Sleep stage R", "REM"),
        ("Sleep stage ?", "unknown"),
        ("n/a", "unknown"),
        ("seizure", None),
    ],
)
def test_vigilance_names(text, state):
    assert parse_vigilance(text) == state


def test_eeg_keeps_time_that_it_shares_with_a_file_of_ecg():
    ecg = ChannelGroup(Fraction(1), "int16", (Channel("ECG", "ECG", "ecg"),))
    heart = replace(recording("a", 0, (0, 30)), groups=(ecg,))
    assert [r.recorded_s for r in arrange([heart, recording("b", 5, (0, 10))])] == [20, 10]
