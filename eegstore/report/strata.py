"""The section of a report that compares groups. Show it with ``{% include "strata.html" %}``."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from eegstore.report import formats
from eegstore.report.charts import Chart
from eegstore.report.group_charts import box_chart, share_chart
from eegstore.stats.chance import ALPHA
from eegstore.stats.finding import Finding
from eegstore.stats.intervals import Interval
from eegstore.stats.strata import Comparison, Group, Outcome, Strata


@dataclass(frozen=True)
class FactorView:
    label: str
    chart: Chart | None
    tests: pd.DataFrame
    groups: pd.DataFrame
    untested: str  # the reason, if there is no test at all


@dataclass(frozen=True)
class StrataSection:
    by_patient: list[FactorView]
    seizure_charts: list[Chart]
    seizure_tests: pd.DataFrame
    skipped: dict[str, str]
    n_tests: int
    discoveries: list[Comparison]  # significant after adjustment
    n_unadjusted: int  # significant before it


def strata_section(strata: Strata, prefix: str = "") -> StrataSection:
    """What "strata.html" expects as ``strata``. The first two numeric outcomes are drawn."""
    every = [*strata.by_patient, *strata.by_seizure]
    by_factor = groupby(strata.by_patient, lambda comparison: comparison.factor)
    return StrataSection(
        by_patient=[factor_view(f"{prefix}by-{name}", list(own)) for name, own in by_factor],
        seizure_charts=[
            share_chart(f"{prefix}seizures-by-{c.factor}", c) for c in strata.by_seizure
        ],
        seizure_tests=findings_table(strata.by_seizure),
        skipped=strata.skipped,
        n_tests=sum(not np.isnan(c.primary.p_value) for c in every),
        discoveries=[c for c in every if c.primary.p_adjusted < ALPHA],
        n_unadjusted=sum(c.primary.p_value < ALPHA for c in every),
    )


def factor_view(name: str, comparisons: Sequence[Comparison]) -> FactorView:
    """The figure and tables of one factor, from its comparison of each outcome."""
    label = comparisons[0].label
    drawn = [comparison for comparison in comparisons if not comparison.outcome.binary][:2]
    caption = f"{label}. Each point is a patient; group sizes are in brackets."
    groups = [
        {
            "outcome": c.outcome.label,
            "group": group.name,
            "n": len(group.values),
            "mean": _mean_text(group, c.outcome),
            "median": None
            if c.outcome.binary
            else _value(float(np.median(group.values)), c.outcome),
            "note": group.untested or None,
        }
        for c in comparisons
        for group in c.groups
    ]
    tested = any(not np.isnan(c.primary.p_value) for c in comparisons)
    return FactorView(
        label,
        box_chart(name, caption, drawn) if drawn else None,
        findings_table(comparisons),
        pd.DataFrame(groups),
        "" if tested else comparisons[0].primary.note,
    )


def findings_table(comparisons: Sequence[Comparison]) -> pd.DataFrame:
    rows = [
        {
            "factor": c.label,
            "outcome": c.outcome.label,
            "n": c.primary.n,
            "test": c.primary.test,
            "effect": _effect(c.primary, [g.name for g in c.groups if not g.untested]),
            "p_value": c.primary.p_value,
            "p_adjusted": c.primary.p_adjusted,
            "published_test": c.published.test,
            "p_published": c.published.p_value,
        }
        for c in comparisons
    ]
    return pd.DataFrame(rows)


def paired_table(comparisons: Sequence[Comparison]) -> pd.DataFrame:
    """`findings_table` of pairs, with both means."""
    table = findings_table(comparisons)
    table["effect"] = [_effect(c.primary, ()) for c in comparisons]
    for place, column in enumerate(("first", "second")):
        table[column] = [_value(c.groups[place].values.mean(), c.outcome) for c in comparisons]
    return table


def _mean_text(group: Group, outcome: Outcome) -> str:
    """As in "17.5% (11.2% to 24.0%)"."""
    return _value(group.values.mean(), outcome, 2) + _interval(group.interval, outcome)


def _effect(found: Finding, names: Sequence[str]) -> str:
    if np.isnan(found.p_value):
        return f"not tested: {found.note}"
    text = f"{found.effect} {formats.fixed(found.effect_size)}"
    if np.isnan(found.interval[0]):
        return text
    low, high = map(formats.fixed, found.interval)
    return f"{text} ({low} to {high})" + (f", {names[0]} against {names[1]}" if names else "")


def _value(value: float, outcome: Outcome, decimals: int = 1) -> str:
    return formats.percent(value, decimals) if outcome.share else formats.number(value)


def _interval(interval: Interval, outcome: Outcome) -> str:
    low, high = interval
    return "" if np.isnan(low) else f" ({_value(low, outcome)} to {_value(high, outcome)})"
