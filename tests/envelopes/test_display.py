from datetime import datetime, timedelta
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegstore.cohort.axis import Span, StayAxis
from eegstore.cohort.patient import Event, Patient, arrange
from eegstore.cohort.recording import Recording, Segment
from eegstore.envelopes.display import graphic_units, height, outline

EVENING = datetime(2020, 1, 1, 23)


def recording(name, start, *segments):
    return Recording(name, start, tuple(Segment(*map(Fraction, s)) for s in segments), (), name)


def timeline(*recordings):
    return StayAxis(Patient("p", recordings=arrange(recordings)))


def test_the_scale_is_linear_to_ten_microvolts_and_logarithmic_above():
    np.testing.assert_allclose(
        graphic_units([5, 10, 25, 50, 100, 1000]), [5, 10, 13.98, 16.99, 20, 30], atol=0.005
    )
    np.testing.assert_array_equal(height([0, 10, 100, 1000, np.nan]), [0, 0.5, 1, 1, np.nan])


def test_one_raised_epoch_stays_visible_in_a_week():
    starts = 15.0 * np.arange(40_320)
    margins = np.tile(np.float32([5, 20]), (len(starts), 1, 1))
    margins[20_000] = 18, 20
    drawn = outline([(starts, margins)], 1, 15, 604_800 / 1000)
    assert len(drawn.x) < 2010
    assert np.nanmax(drawn.lower) == 5
    (left, right) = drawn.x[drawn.rise[0] == 18]
    assert left <= 300_000 < right


def test_an_outline_breaks_at_a_gap_and_nowhere_else():
    starts = np.array([0.0, 15, 100])
    drawn = outline([(starts, np.float32([[[1, 2]], [[3, 4]], [[5, 6]]]))], 1, 15, 1)
    np.testing.assert_array_equal(drawn.x[:8], [0, 15, 15, 30, 30, 100, 100, 115])
    np.testing.assert_array_equal(drawn.upper[0, :8], [2, 2, 4, 4, np.nan, np.nan, 6, 6])


@given(st.integers(0, 200), st.floats(1, 900))
def test_an_outline_does_not_depend_on_how_epochs_were_read(cut, column_s):
    rng = np.random.default_rng(0)
    starts = 15.0 * rng.permutation(400)[:200]
    margins = np.sort(rng.uniform(0, 99, (200, 2, 2)).astype(np.float32))
    whole = outline([(starts, margins)], 2, 15, column_s)
    pieces = [(starts[:cut], margins[:cut]), (starts[cut:], margins[cut:])]
    np.testing.assert_equal(vars(outline(pieces, 2, 15, column_s)), vars(whole))
    assert (np.diff(whole.x) >= 0).all()
    np.testing.assert_array_equal(np.nanmax(whole.rise, axis=1), margins[..., 0].max(axis=0))


def test_dated_recordings_keep_their_true_gaps_and_clock():
    line = timeline(
        recording("a", EVENING, (0, 600), (900, 300)),
        recording("b", EVENING + timedelta(hours=2), (0, 60)),
    )
    at = line.origins["a"]
    assert line.gaps(line.start, line.stop) == [
        Span(at + 600, at + 900),
        Span(at + 1200, at + 7200),
    ]
    assert line.describe(line.origins["b"] + 1.5) == "2020-01-02 01:00:01"
    assert list(line.ticks(line.start, line.stop, 3000).values()) == ["23:00", "02 Jan", "01:00"]
    assert line.nearest(at + 880) == Span(at + 900, at + 1200, "a")


def test_a_recording_without_a_start_is_never_given_a_clock_time():
    line = timeline(recording("a", EVENING, (0, 600)), recording("b", None, (0, 600)))
    at = line.origins["b"]
    assert at > line.origins["a"] + 600
    assert line.describe(at + 75) == "00:01:15 into b"
    assert list(line.ticks(at, at + 600, 300).values()) == ["+00:00:00", "+00:05:00", "+00:10:00"]
    assert line.place(Event(EVENING + timedelta(seconds=at - line.start + 5))) is None


@pytest.mark.parametrize(("offset_s", "expected"), [(90, Span(90, 100, "a")), (150, None)])
def test_an_event_does_not_run_on_into_the_next_undated_recording(offset_s, expected):
    line = timeline(recording("a", None, (0, 100)), recording("b", None, (0, 100)))
    assert line.place(Event(None, "a", offset_s, 60)) == expected
