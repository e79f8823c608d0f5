"""What is known of each window's time: seizure state, vigilance, hour, and the nearest seizure."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.cohort.intervals import HOUR, MINUTE, NEVER, SECOND, Flags, Times
from eegstore.cohort.placement import Placement
from eegstore.cohort.states import seizure_states, stage_at
from eegstore.cohort.vigilance import UNKNOWN
from eegstore.comparison.settings import STATE, VIGILANCE, ComparisonSettings
from eegstore.stats.factors import seizure_factors

LIKE_HOUR, COURSE, SCORER = "like_hour", "course", "scorer"
LIKE_HOURS = 2  # the width of the blocks of the day within which times count as alike
COURSE_STEP_MIN, COURSE_REACH_MIN = 15, 180


class Label(NamedTuple):
    codes: NDArray[np.intp]  # for each window, its place in `names`
    names: Sequence[Any]

    def among(self, *names: Any) -> Flags:
        return np.array([name in names for name in self.names], bool)[self.codes]


def window_labels(
    placement: Placement, starts: Times, ends: Times, dated: Flags, settings: ComparisonSettings
) -> dict[str, Label]:
    middles = (starts + ends) // 2
    periods_s = 60 * settings.preictal_min, 60 * settings.postictal_min
    states, to_next_s = seizure_states(placement, starts, ends, *periods_s)
    codes, names = pd.factorize(states)
    in_seizure = Label(codes, list(names)).among("ictal", "postictal")
    codes[placement.unannotated().contains(middles) & ~in_seizure] = len(names)
    state = Label(codes, [*names, UNKNOWN])
    stages, found = stage_at(placement, middles)
    scored = [UNKNOWN, *(stage.attributes["vigilance"] for stage in stages)]
    confidences = [None, *(stage.attributes.get("confidence") for stage in stages)]
    hours = np.where(dated, middles // HOUR % 24, 24)
    return {
        STATE: state,
        VIGILANCE: _label(scored, found),
        "awake_or_asleep": _label(
            [s if s in ("awake", UNKNOWN) else "asleep" for s in scored], found
        ),
        SCORER: Label(found, confidences),
        COURSE: _course(placement, starts, to_next_s, ~state.among("ictal", UNKNOWN)),
        **{name: Label(of_hour[hours], names) for name, (of_hour, names) in _hours().items()},
    }


def groups(
    labels: Mapping[str, Label], by: Sequence[str], rows: NDArray[np.intp]
) -> Iterator[tuple[tuple[Any, ...], NDArray[np.intp]]]:
    """Each combination of these labels that occurs among `rows`, with its rows in order."""
    combined = np.zeros(len(rows), np.intp)
    for name in by:
        combined = combined * len(labels[name].names) + labels[name].codes[rows]
    small = combined.astype(np.min_scalar_type(combined.max(initial=0)))  # for a radix sort
    order = np.argsort(small, kind="stable")
    for members in np.split(rows[order], np.flatnonzero(np.diff(combined[order])) + 1):
        if len(members):
            yield tuple(labels[n].names[labels[n].codes[members[0]]] for n in by), members


def _label(values: Sequence[Any], places: NDArray[np.intp]) -> Label:
    code_of = {name: code for code, name in enumerate(dict.fromkeys(values))}
    return Label(np.array([code_of[value] for value in values])[places], list(code_of))


@cache
def _hours() -> dict[str, Label]:
    """The labels of each hour of the day, then of an unknown one."""
    seconds = 3600 * pd.Series([*range(24), np.nan])
    onsets = pd.DataFrame({"onset": pd.to_datetime(seconds, unit="s")})
    named = {factor.name: list(factor.groups) for factor in seizure_factors(onsets)}
    named[LIKE_HOUR] = [*(str(hour // LIKE_HOURS) for hour in range(24)), UNKNOWN]
    return {name: _label(values, np.arange(25)) for name, values in named.items()}


def _course(placement: Placement, starts: Times, to_next_s: NDArray[Any], known: Flags) -> Label:
    """Minutes to the nearest seizure: negative before its onset, positive after its end."""
    seizures = placement.seizures
    ends = np.maximum.accumulate(np.append(-NEVER, seizures.ends))
    since_s = (starts - ends[np.searchsorted(seizures.onsets, starts)]) / SECOND
    minutes = np.where(to_next_s < since_s, -to_next_s - 1e-3, since_s) * (SECOND / MINUTE)
    middles = np.arange(-COURSE_REACH_MIN, COURSE_REACH_MIN, COURSE_STEP_MIN) + COURSE_STEP_MIN / 2
    steps = np.floor((minutes + COURSE_REACH_MIN) / COURSE_STEP_MIN)
    inside = known & (steps >= 0) & (steps < len(middles))
    return Label(np.where(inside, steps, len(middles)).astype(np.intp), [*middles.tolist(), None])
