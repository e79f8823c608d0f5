import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring, SampleScoring

from eegstore.cohort.intervals import SECOND, Intervals
from eegstore.detection import events, scoring
from eegstore.detection.detector import ICTAL, NO_SIGNAL, NON_SEIZURE, UNDECIDED, rule
from eegstore.detection.examples import ARTEFACT, BACKGROUND, LEFT_OUT, SEIZURE
from eegstore.detection.settings import NetworkSearch, SpikeWaveSearch

# Lengths and gaps, with those at which a rule tips over.
lengths = st.one_of(
    st.sampled_from([0.04, 0.05, 0.5, 29.95, 30, 60, 60.05, 89.9, 90, 90.1, 300, 300.02, 600]),
    st.floats(0.001, 700),
    st.integers(1, 200),
)
span_lists = st.lists(st.tuples(st.just(0) | lengths, lengths), max_size=8).map(
    lambda pairs: np.cumsum(pairs, dtype=float).reshape(-1, 2)
)


@settings(max_examples=200)
@given(span_lists, span_lists, st.integers(1, 4000))
def test_scores_equal_those_of_timescoring(seizures, detections, duration_s):
    both = [np.minimum(s[s[:, 0] < duration_s], duration_s) for s in (seizures, detections)]
    theirs = [Annotation(list(map(tuple, s.tolist())), 10, 10 * duration_s) for s in both]
    counts = scoring.score_events(*both, duration_s).counts
    counts |= scoring.score_samples(*both, duration_s)
    ours = scoring.rates(pd.DataFrame([{**counts, "scored_hours": duration_s / 3600}])).iloc[0]
    by_event, by_sample = EventScoring(*theirs), SampleScoring(*theirs)
    assert list(counts.values()) == [
        getattr(score, name) for score in (by_event, by_sample) for name in ("refTrue", "tp", "fp")
    ]
    assert ours["false_per_day"] == pytest.approx(by_event.fpRate)
    for prefix, score in (("", by_event), ("sample_", by_sample)):
        for name in ("sensitivity", "precision", "f1"):
            assert ours[prefix + name] == pytest.approx(getattr(score, name), nan_ok=True)


def test_a_detector_that_is_always_on_has_288_false_detections_a_day():
    score = scoring.score_events(np.empty((0, 2)), np.array([[0, 86_400.0]]), 86_400)
    assert score.counts["n_false_detections"] == 288


def test_the_worked_epoch_counts_give_the_worked_shares():
    cells = [
        (SEIZURE, ICTAL, 45),
        (SEIZURE, NON_SEIZURE, 5),
        (BACKGROUND, NON_SEIZURE, 30),
        (ARTEFACT, NON_SEIZURE, 2),
        (ARTEFACT, ICTAL, 8),
        (SEIZURE, UNDECIDED, 10),
        (LEFT_OUT, ICTAL, 3),
        (LEFT_OUT, UNDECIDED, 3),
        (SEIZURE, NO_SIGNAL, 3),
    ]
    classes, decisions, times = np.transpose(cells)
    counts = scoring.score_epochs(classes.repeat(times), decisions.repeat(times))
    found = scoring.rates(pd.DataFrame([counts], columns=scoring.EPOCH_COUNTS)).iloc[0]
    names = ("correct", "undecided", "sensitivity", "specificity", "balanced_accuracy")
    assert [found[f"epoch_{name}"] for name in names] == pytest.approx([0.77, 0.1, 0.9, 0.8, 0.85])


@pytest.mark.parametrize(
    ("outputs", "statistical", "hybrid"),
    [
        ((0.8, 0.9), NON_SEIZURE, ICTAL),
        ((0.9, 0.8), ICTAL, ICTAL),
        ((0.5, 0.5), UNDECIDED, UNDECIDED),
        ((0.1, 0.1), NON_SEIZURE, UNDECIDED),
        ((0.7, 0.5), ICTAL, ICTAL),
        ((0.5, 0.7), NON_SEIZURE, NON_SEIZURE),
        ((0.5, 0.3), NON_SEIZURE, UNDECIDED),
        ((0.5, -0.7), NON_SEIZURE, NON_SEIZURE),
        ((0.7, None), ICTAL, ICTAL),
        ((0.5, None), UNDECIDED, UNDECIDED),
        ((-0.7, None), NON_SEIZURE, NON_SEIZURE),
    ],
)
def test_the_rule_table(outputs, statistical, hybrid):
    assert (rule(*outputs, "logistic"), rule(*outputs, "tanh")) == (statistical, hybrid)


def merged(rows, *, recorded=((0, 100),), needed=1, **options):
    """Events of channels drawn as text, with a score from 1 to 9 for each ictal second."""
    scores = np.array([[int(mark.replace(".", "0")) for mark in row] for row in rows]).T
    seconds = np.concatenate([np.arange(*span) for span in recorded])[: len(scores)]
    epochs = events.fuse(seconds * SECOND, scores > 0, scores, needed)
    spans = Intervals.union(*np.transpose(recorded) * SECOND)
    options = {"bridge_s": 2, "min_duration_s": 0, **options}
    return events.merge(epochs, SECOND, ["A", "B"], spans, **options).to_numpy().tolist()


def test_epochs_close_together_are_one_event_on_the_channel_that_leads_most():
    rows = ["22..2...1", "4...4...."]
    assert merged(rows) == [["B", 0, 5, 2.6667, 2], ["A", 8, 1, 1, 1]]
    assert merged(rows, min_duration_s=5) == [["B", 0, 5, 2.6667, 2]]
    assert merged(rows, needed=2) == [["B", 0, 1, 3, 2], ["B", 4, 1, 3, 2]]
    assert merged(["....", "...."]) == []


def test_no_event_crosses_a_gap_in_the_recording():
    assert [row[1:3] for row in merged(["1111"], recorded=[(0, 2), (3, 5)])] == [[0, 2], [3, 2]]


def test_the_channels_needed_follow_those_that_hold_signal():
    with_signal = np.array([1, 4, 5, 23, 128])
    assert NetworkSearch().channels_needed(with_signal).tolist() == [1, 1, 2, 4, 4]
    assert NetworkSearch(min_channels=6).channels_needed(with_signal).tolist() == [1, 4, 5, 6, 6]
    majority = SpikeWaveSearch(reference="auto").channels_needed(with_signal)
    assert majority.tolist() == [1, 3, 3, 12, 65]
