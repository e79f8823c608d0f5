"""One patient's windows, reduced in one pass to the few medians that a comparison needs."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eegstore.cohort.hypnogram import with_automatic_stages
from eegstore.cohort.intervals import Flags, Times
from eegstore.cohort.patient import Patient
from eegstore.cohort.placement import Placement
from eegstore.cohort.vigilance import UNKNOWN
from eegstore.comparison.labels import COURSE, LIKE_HOUR, SCORER, Label, groups, window_labels
from eegstore.comparison.medians import GroupMedians, Singles, WindowSample
from eegstore.comparison.settings import OVER_TIME, STATE, VIGILANCE, ComparisonSettings

OVERALL, BY_COVARIATES = "overall", "by_covariates"
_MOST_IN_COURSE = 256  # windows for each point of a figure
# (OVERALL,), (BY_COVARIATES, *levels), (COURSE, minutes), or (factor, level, side), where side 0
# is that level and side 1 the reference time that it is matched with.
Key = tuple[Any, ...]
Cells = Mapping[tuple[Any, ...], WindowSample]


class WindowBlock(NamedTuple):
    values: Singles  # (window, channel, feature), NaN where the signal is bad
    starts: Times  # on the axis of `Placement.whole`
    ends: Times
    dated: Flags
    n_bad: float  # windows' worth of channels with a masked fault


@dataclass(frozen=True)
class PatientMedians:
    medians: dict[Key, Singles]  # each (channel, feature)
    counts: dict[str, float]  # of windows, by what became of them


def reduce_windows(
    patient: Patient, blocks: Iterable[WindowBlock], settings: ComparisonSettings
) -> PatientMedians:
    placement, views = Placement.whole(with_automatic_stages(patient)), _views(settings)
    medians, counts = GroupMedians(), Counter[Any]()
    for block in blocks:
        labels = window_labels(placement, block.starts, block.ends, block.dated, settings)
        ictal = labels[STATE].among("ictal", "postictal")
        rows = np.flatnonzero(~ictal | settings.with_seizures)
        for view in views:
            for levels, members in groups(labels, view, rows):
                medians.add((view, levels), block.values, members)
        near = np.flatnonzero(~labels[COURSE].among(None))
        for levels, members in groups(labels, (COURSE,), near):
            medians.add(((COURSE,), levels), block.values, members, _MOST_IN_COURSE)
        medians.bound(block.values[0].nbytes)
        counts.update(_counts(block, labels, rows))
    cells: dict[tuple[str, ...], dict[Any, Any]] = {view: {} for view in (*views, (COURSE,))}
    for (view, levels), cell in medians.result().items():
        cells[view][levels] = cell
    found: dict[Key, Singles] = {}
    covariates = settings.timed_covariates
    for name, view in ((OVERALL, ()), (BY_COVARIATES, covariates), (COURSE, (COURSE,))):
        found |= {(name, *levels): cell.medians for levels, cell in cells[view].items()}
    for factor in (name for name in settings.by if name in OVER_TIME):
        for view in _views_of(factor, settings):
            for level in {levels[0] for levels in cells[view]} - {OVER_TIME[factor][1], UNKNOWN}:
                if factor != STATE or (level == "preictal") == (LIKE_HOUR in view):
                    n_matched, pair = matched(cells[view], level, OVER_TIME[factor][1])
                    found |= {(factor, level, side): values for side, values in enumerate(pair)}
                    counts["matched"] += n_matched * (level == "preictal")
    return PatientMedians(found, dict(counts))


def matched(cells: Cells, level: str, reference: str) -> tuple[int, Sequence[Singles]]:
    """The level's and the reference's medians, each averaged over the strata that have both.

    Both get Mantel and Haenszel's weights, and so the same mixture of strata. A cell's key is its
    level, then its stratum. The count is of the level's windows in those strata.
    """
    pairs = [
        (cell, cells[reference, *key[1:]])
        for key, cell in sorted(cells.items(), key=lambda item: item[0])
        if key[0] == level and (reference, *key[1:]) in cells
    ]
    if not pairs:
        return 0, ()
    values = np.array([[own.medians, other.medians] for own, other in pairs], float)
    sizes = np.array([[own.n_seen, other.n_seen] for own, other in pairs], float)
    complete = ~np.isnan(values).any(axis=1, keepdims=True)
    weights = (sizes.prod(axis=1) / sizes.sum(axis=1))[:, None, None, None] * complete
    total = weights.sum(axis=0)
    weights /= np.where(total > 0, total, np.nan)
    # Geometric where it can be: otherwise the noisier medians of the shorter state come out higher.
    positive = ~(values <= 0).any(axis=(0, 1))
    means = np.sum(weights * np.nan_to_num(np.log(values, out=values, where=positive)), axis=0)
    return int(sizes[:, 0].sum()), list(np.exp(means, out=means, where=positive).astype(np.float32))


def _views(settings: ComparisonSettings) -> list[tuple[str, ...]]:
    """The sets of labels that windows are grouped by."""
    timed = [
        view for name in settings.by if name in OVER_TIME for view in _views_of(name, settings)
    ]
    return list(dict.fromkeys([(), settings.timed_covariates, *timed]))


def _views_of(factor: str, settings: ComparisonSettings) -> list[tuple[str, ...]]:
    asked = (factor, *settings.timed_covariates)
    if factor != STATE:
        return [asked]
    # Ictal and postictal time has no vigilance of its own to be matched by.
    like_times = tuple(dict.fromkeys([*asked, VIGILANCE, LIKE_HOUR]))
    return [like_times, asked] if settings.with_seizures else [like_times]


def _counts(block: WindowBlock, labels: Mapping[str, Label], rows: Any) -> dict[str, float]:
    confidence = np.array(labels[SCORER].names, float)[labels[SCORER].codes[rows]]
    return {
        "all": len(block.starts),
        "used": len(rows),
        "bad": block.n_bad,
        "preictal": labels[STATE].among("preictal").sum(),
        "unannotated": labels[STATE].among(UNKNOWN).sum(),
        "unstaged": labels[VIGILANCE].among(UNKNOWN)[rows].sum(),
        "undated": len(rows) - block.dated[rows].sum(),
        "automatic": np.count_nonzero(~np.isnan(confidence)),
        "confidence": np.nansum(confidence),
    }
