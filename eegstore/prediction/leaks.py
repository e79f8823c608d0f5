"""Ways in which the seizures can reach a predictor other than through the EEG before them."""

from dataclasses import replace

import numpy as np

from eegstore.cohort.intervals import HOUR, MINUTE, Intervals
from eegstore.prediction.alarms import Decisions, ratio
from eegstore.prediction.claim import Check, Status
from eegstore.prediction.moments import Moments

LONG_HORIZON = 5 * MINUTE
_DENSE = 0.9  # of the SOP before a moment
# Of shares of time. Lesser differences are ordinary gaps, which the tests allow for.
MUCH_DENSER = 0.25
SAW_HELD_OUT = "the model behind the embeddings was trained on time that is tested or later"

# A patient's flag that stops the claim: the check's name, its status, and the remedy.
LEAK_FLAGS: dict[str, tuple[str, Status, str]] = {
    SAW_HELD_OUT: (
        "Embeddings",
        "failed",
        "Train it on earlier time or on other people, and embed again.",
    )
}


def embeddings_check(*, stated: bool) -> Check:
    """Where the statement reaches into held-out time, the patient gets `SAW_HELD_OUT`."""
    if stated:
        text = "By the statement stored with the embeddings, their model saw no held-out time."
        return Check("Embeddings", "passed", text)
    return Check(
        "Embeddings",
        "not_checked",
        "It is not known what the model behind the embeddings was trained on, so it may have seen "
        "the held-out seizures. Embed again with trained_on.",
    )


def window_check(window_s: float, command: str, *, assumed: bool) -> Check:
    """A window that is longer than stated reaches into the seizure that it seems to predict."""
    if not assumed:
        return Check("Window length", "passed", "Each decision is dated at its window's end.")
    return Check(
        "Window length",
        "not_checked",
        f"Windows were assumed to last {window_s:.4g} s, the step between rows. Longer ones would "
        f"hold the seizure that they seem to predict. Run {command} again with --window.",
    )


def density(moments: Moments) -> dict[str, float]:
    """The shares of onsets, and of all watched moments, that follow a densely watched SOP.

    Where most time is thinned, so is the bar: a preictal period need not be whole to stand out.
    """
    watched, usual = moments.watched[0], moments.spaced & moments.decisions.decided
    typical = float(np.median(watched[usual])) if usual.any() else 1.0
    dense = watched >= min(_DENSE, typical + MUCH_DENSER)
    return {
        "dense_before_onsets": float(dense[moments.onsets].mean()),
        "dense_elsewhere": ratio(int(dense[usual].sum()), int(usual.sum())),
    }


def predicted_at_long_horizon(moments: Moments) -> int:
    """The hits that survive it. A later alarm may be an early sight of the seizure itself."""
    timeline = moments.decisions.timeline
    horizon = max(LONG_HORIZON, timeline.protocol.sph)
    return int((moments.hits & moments.warned(timeline.onsets[timeline.evaluable] - horizon)).sum())


def deployed_burden(decisions: Decisions, threshold: float) -> dict[str, float]:
    """The alarms of a device that is not told of seizures, and so is not silent after them."""
    timeline, none = decisions.timeline, np.empty(0, np.int64)
    unaware = replace(timeline, onsets=none, seizure_ends=none)
    live = Decisions(
        unaware, np.where(decisions.decided, decisions.positive, np.nan), decisions.sop
    )
    alarms = timeline.ends[live.alarms(threshold)]
    watched = timeline.recorded.without(live.lost(threshold))
    warning = Intervals.union(alarms, alarms + timeline.protocol.sph + decisions.sop)
    return {
        "deployed_alarms": len(alarms),
        "deployed_alarms_per_day": ratio(len(alarms), watched.length / (24 * HOUR)),
        "deployed_time_in_warning": ratio(watched.shared(warning), watched.length),
    }
