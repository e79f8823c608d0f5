"""Figures of an outcome in groups: box plots with points, and shares with their intervals."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from eegstore.cohort.vigilance import STATES, UNKNOWN
from eegstore.results.charts import BLUE, GREY, INK, PALE, Chart, chart
from eegstore.results.formats import p_equals
from eegstore.stats.factors import NIGHT_HOURS, vigilance_states
from eegstore.stats.intervals import Floats
from eegstore.stats.strata import Comparison, Endpoint, Group

_FEWEST_FOR_A_BOX = 3
_STATE_COLOURS = dict(
    zip(
        STATES,
        ("#e69f00", "#a6d6f2", "#56b4e9", "#004a75", "#cc79a7", BLUE, "#b6c0c9"),
        strict=True,
    )
)


def box_chart(name: str, caption: str, comparisons: Sequence[Comparison]) -> Chart:
    """One panel for each comparison, and in it one row for each group."""
    sizes: dict[str, int] = {}
    for comparison in comparisons:
        for group in comparison.groups:
            sizes[group.name] = max(len(group.values), sizes.get(group.name, 0))
    rows = {group: row for row, group in enumerate(sizes)}

    def draw(figure: Figure) -> None:
        panels = figure.subplots(1, len(comparisons), squeeze=False, gridspec_kw={"wspace": 0.05})[
            0
        ]
        for axes, comparison in zip(panels, comparisons, strict=True):
            _boxes(axes, comparison.groups, [rows[group.name] for group in comparison.groups])
            values = np.concatenate([group.values for group in comparison.groups])
            scale_x(axes, comparison.outcome, values)
            if not np.isnan(comparison.primary.p_value):
                found = comparison.primary
                axes.set_title(f"{found.test} {p_equals(found.p_value)}", size=8.5, weight="normal")
            labels = [f"{_wrap(group)} ({n})" for group, n in sizes.items()]
            label_rows(axes, labels, shown=axes is panels[0])

    return chart(name, caption, draw, (9, 0.95 + 0.38 * len(rows)))


def share_chart(name: str, comparison: Comparison) -> Chart:
    """The share of seizures with the outcome in each group."""
    groups = comparison.groups

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        colours = [GREY if group.untested else BLUE for group in groups]
        low, high = np.array([group.interval for group in groups]).T
        rows = np.arange(len(groups))
        axes.hlines(rows, low, high, colors=colours)
        axes.scatter([group.values.mean() for group in groups], rows, c=colours, zorder=3)
        scale_x(axes, comparison.outcome, high)
        labels = [f"{_wrap(g.name)} ({g.values.sum():.0f}/{len(g.values)})" for g in groups]
        label_rows(axes, labels)

    caption = f"{comparison.label}. Lines are 95% intervals that allow for clustering by patient."
    return chart(name, caption, draw, (4.6, 0.75 + 0.3 * len(groups)))


def hour_chart(name: str, caption: str, seizures: pd.DataFrame) -> Chart | None:
    """Seizures by hour of onset, stacked by vigilance. None if no seizure has a clock time."""
    timed = seizures.reindex(columns=["onset", "vigilance"]).dropna(subset="onset")
    if timed.empty:
        return None
    hours, states = pd.to_datetime(timed["onset"]).dt.hour, vigilance_states(timed)

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        below = np.zeros(24)
        for state in (state for state in STATES if (states == state).any()):
            counts = np.bincount(hours[states == state], minlength=24)
            # One artist for a state draws several times faster than one for each bar.
            label, colour = f"{state} ({counts.sum()})", _STATE_COLOURS[state]
            axes.stairs(below + counts, baseline=below, fill=True, color=colour, lw=0, label=label)
            below = below + counts
        axes.vlines(range(1, 24), 0, np.maximum(below[1:], below[:-1]), colors="white", lw=1.5)
        for start, stop in ((0, NIGHT_HOURS[1]), (NIGHT_HOURS[0], 24)):
            axes.axvspan(start, stop, color=PALE, alpha=0.6, lw=0, zorder=0)
        axes.set(xlim=(0, 24), xticks=range(0, 25, 3), xlabel="Hour of onset", ylabel="Seizures")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        if (states != UNKNOWN).any():
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), title="Vigilance")

    return chart(name, f"{caption} The night is shaded.", draw, (9, 2.4))


def scale_x(axes: Axes, outcome: Endpoint, values: Floats) -> None:
    """Shares run to 100%. Rates with a long tail get an axis that is logarithmic above 0."""
    label, positive = outcome.label, values[values > 0]
    if outcome.share:
        axes.set_xlim(min(0, np.nanmin(values, initial=0)) - 0.04, 1.04)
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    elif values.min() >= 0:
        top = float(positive.max()) if len(positive) else 1.0
        if len(positive) and top > 15 * np.median(positive):
            linear = 10 ** np.floor(np.log10(np.median(positive)))
            axes.set_xscale("symlog", linthresh=linear, linscale=0.5)
            axes.set_xlim(-0.25 * linear, 1.3 * top)
            label += f" (logarithmic above {linear:g})"
        else:
            axes.set_xlim(-0.04 * top, 1.04 * top)
    axes.set_xlabel(label)
    axes.grid(axis="x")


def _boxes(axes: Axes, groups: Sequence[Group], rows: Sequence[int]) -> None:
    for group, row in zip(groups, rows, strict=True):
        values, colour = np.sort(group.values), GREY if group.untested else BLUE
        if len(values) >= _FEWEST_FOR_A_BOX:
            low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
            near = values[
                (values >= low - 1.5 * (high - low)) & (values <= high + 1.5 * (high - low))
            ]
            top, bottom = row - 0.33, row + 0.33
            x = [near[0], low, low, high, high, near[-1], high, high, low, low]
            y = [row, row, top, top, row, row, row, bottom, bottom, row]
            axes.plot(x, y, color=GREY, lw=0.9)
            axes.plot([median, median], [top, bottom], color=INK, lw=1.8, solid_capstyle="butt")
        # Steps of the golden ratio spread equal values evenly, with no random numbers.
        spread = (np.arange(len(values)) * 0.618 + 0.5) % 1 - 0.5
        size, alpha = (5, 0.75) if len(values) < 25 else (3.5, 0.45)
        axes.plot(values, row + 0.5 * spread, "o", color=colour, ms=size, mew=0, alpha=alpha)
    means = [group.values.mean() for group in groups]
    axes.plot(means, rows, "D", ms=5, mfc="none", mec=INK, mew=0.9)


def label_rows(axes: Axes, labels: Sequence[str], *, shown: bool = True) -> None:
    axes.set_yticks(range(len(labels)) if shown else [], labels if shown else [])
    axes.set_ylim(len(labels) - 0.45, -0.55)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def _wrap(label: str) -> str:
    return textwrap.fill(label, 24, max_lines=2, placeholder="…")
