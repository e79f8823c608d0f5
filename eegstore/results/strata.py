"""The section of a report that compares groups. Show it with ``{% include "strata.html" %}``."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from eegstore.results import formats
from eegstore.results.charts import Chart
from eegstore.results.group_charts import box_chart, share_chart
from eegstore.stats.chance import ALPHA
from eegstore.stats.finding import Finding
from eegstore.stats.strata import Comparison, Endpoint, Group, Strata

_REMARKS = {
    "sop_min": " A longer period catches more seizures by chance alone.",
    "n_seizures": " With few seizures, it is hard to be above chance.",
}


@dataclass(frozen=True)
class FactorView:
    label: str
    chart: Chart | None
    tests: pd.DataFrame
    contrast: str  # which two groups every signed effect is between
    groups: pd.DataFrame
    untested: str  # the reason, if there is no test at all


@dataclass(frozen=True)
class StrataSection:
    by_patient: list[FactorView]
    seizure_charts: list[Chart]
    seizure_tests: pd.DataFrame
    skipped: dict[str, list[str]]  # the factors, under each reason
    n_tests: int
    discoveries: list[str]  # significant after adjustment
    n_unadjusted: int  # significant before it
    vigilance_note: str


def strata_section(strata: Strata, prefix: str = "") -> StrataSection:
    """What "strata.html" expects as ``strata``. The first two numeric outcomes are drawn."""
    every = [*strata.by_patient, *strata.by_seizure]
    by_factor = groupby(strata.by_patient, lambda comparison: comparison.factor)
    skipped: dict[str, list[str]] = {}
    for label, reason in strata.skipped.items():
        skipped.setdefault(reason, []).append(label)
    return StrataSection(
        by_patient=[factor_view(f"{prefix}by-{name}", list(own)) for name, own in by_factor],
        seizure_charts=[
            share_chart(f"{prefix}seizures-by-{c.factor}", c) for c in strata.by_seizure
        ],
        seizure_tests=_findings(strata.by_seizure, with_contrast=True),
        skipped=skipped,
        n_tests=sum(not np.isnan(c.primary.p_value) for c in every),
        discoveries=[_discovery(c) for c in every if c.primary.p_adjusted < ALPHA],
        n_unadjusted=sum(c.primary.p_value < ALPHA for c in every),
        vigilance_note=strata.vigilance_note,
    )


def factor_view(name: str, comparisons: Sequence[Comparison]) -> FactorView:
    """The figure and tables of one factor, from its comparison of each outcome."""
    first = comparisons[0]
    drawn = [comparison for comparison in comparisons if not comparison.outcome.binary][:2]
    caption = f"{first.label}. Each point is a patient; group sizes are in brackets."
    caption += _REMARKS.get(first.factor, "")
    tested = [c for c in comparisons if not np.isnan(c.primary.p_value)]
    contrasts = {_contrast(comparison) for comparison in tested}
    shared = contrasts.pop() if len(contrasts) == 1 else ""
    return FactorView(
        first.label,
        box_chart(name, caption, drawn) if drawn else None,
        _findings(comparisons, with_contrast=not shared),
        shared,
        pd.DataFrame([_group_row(group, c.outcome) for c in comparisons for group in c.groups]),
        "" if tested else first.primary.note,
    )


def paired_table(comparisons: Sequence[Comparison]) -> pd.DataFrame:
    """The tests of pairs, with both means."""
    table = _findings(comparisons, with_contrast=False)
    for place, column in enumerate(("first", "second")):
        table[column] = [_value(c.groups[place].values.mean(), c.outcome) for c in comparisons]
    untested = all(np.isnan(c.primary.p_value) for c in comparisons)
    return table.drop(columns=["test", "effect"], errors="ignore") if untested else table


def _findings(comparisons: Sequence[Comparison], *, with_contrast: bool) -> pd.DataFrame:
    rows = [
        {
            "factor": c.label,
            "outcome": c.outcome.label,
            "n": c.primary.n,
            "test": c.primary.test,
            "effect": _effect(c.primary, _contrast(c) if with_contrast else ""),
            "p_value": c.primary.p_value,
            "p_adjusted": c.primary.p_adjusted,
            "published_test": c.published.test,
            "p_published": c.published.p_value,
        }
        for c in comparisons
    ]
    return pd.DataFrame(rows)


def _group_row(group: Group, outcome: Endpoint) -> dict[str, object]:
    low, high = (_value(bound, outcome) for bound in group.interval)
    return {
        "outcome": outcome.label,
        "group": group.name,
        "n": len(group.values),
        "mean": _value(group.values.mean(), outcome, 2),
        "interval": None if np.isnan(group.interval[0]) else f"{low} to {high}",
        "median": None if outcome.binary else _value(float(np.median(group.values)), outcome),
        "note": group.untested or None,
    }


def _discovery(found: Comparison) -> str:
    means = ", ".join(
        f"{_value(group.values.mean(), found.outcome)} for “{group.name}”"
        for group in found.groups
        if not group.untested
    )
    p = formats.p_equals(found.primary.p_adjusted)
    return f"{found.outcome.label}, by {found.label}: {means} (adjusted {p})"


def _contrast(comparison: Comparison) -> str:
    names = [group.name for group in comparison.groups if not group.untested]
    return f", {names[0]} against {names[1]}" if len(names) == 2 else ""


def _effect(found: Finding, contrast: str) -> str:
    if np.isnan(found.p_value):
        return f"not tested: {found.note}"
    low, high = map(formats.fixed, found.interval)
    interval = "" if np.isnan(found.interval[0]) else f" ({low} to {high})"
    return f"{found.effect} {formats.fixed(found.effect_size)}{interval}{contrast}"


def _value(value: float, outcome: Endpoint, decimals: int = 1) -> str:
    return formats.percent(value, decimals) if outcome.share else formats.number(value)
