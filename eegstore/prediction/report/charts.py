"""The figures of a cohort's prediction results. Each is None where its data are lacking."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator, PercentFormatter

from eegstore.results.charts import BLUE, GREEN, GREY, INK, ORANGE, RED, Chart, chart
from eegstore.results.formats import p_equals
from eegstore.results.group_charts import label_rows
from eegstore.stats.cohort import CohortScores, chance_hits, matched_hits, poolable

_SMALL = (4.6, 3.1)


def pooled_chart(name: str, evaluated: pd.DataFrame, seizures: pd.DataFrame) -> Chart | None:
    if (pooled := poolable(evaluated)).empty:
        return None
    mass = chance_hits(pooled, pooled["chance_sensitivity"]).mass
    observed = int(pooled["n_predicted"].sum())
    matched = matched_hits(pooled, seizures, "context")
    # Both must count the same seizures.
    context = matched[0].mass if matched and len(matched[0].mass) == len(mass) else None
    likely = np.flatnonzero((mass if context is None else mass + context) > mass.max() / 1000)
    first, last = min(int(likely[0]), observed), max(int(likely[-1]), observed)

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        edges = np.arange(first, last + 2) - 0.5
        axes.stairs(
            mass[first : last + 1], edges, fill=True, color="#b6c0c9", label="random alarms"
        )
        if context is not None:
            axes.stairs(context[first : last + 1], edges, color=BLUE, lw=1.3, label="context")
        axes.axvline(observed, color=RED, lw=2, label=f"predicted: {observed}")
        axes.set(xlabel=f"Seizures predicted, of {len(mass) - 1:,}", ylabel="Probability")
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5], min_n_ticks=1))
        _legend(axes)

    caption = "The seizures predicted, and how many random alarms at the same rates would predict."
    if context is not None:
        caption += " Blue: how many the same alarms would predict at moments like the onsets."
    return chart(name, caption, draw, _SMALL)


def patients_chart(name: str, evaluated: pd.DataFrame) -> Chart | None:
    if (pooled := poolable(evaluated)).empty:
        return None

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        above = pooled["above_chance"] == 1
        for label, colour, rows in (
            ("above chance", GREEN, above),
            ("not above chance", GREY, ~above),
        ):
            if (own := pooled[rows]).empty:
                continue
            areas = 18 + 6 * own["n_seizures"].clip(upper=30)
            style: dict[str, Any] = {"color": colour, "alpha": 0.6, "lw": 0, "label": label}
            axes.scatter(own["chance_sensitivity"], own["sensitivity"], areas, **style)
        _unit_square(axes, "Sensitivity of random alarms", "Sensitivity")
        _legend(axes)

    caption = "Each patient against chance (dashed). Larger points have more seizures."
    return chart(name, caption, draw, _SMALL)


def warning_chart(name: str, curve: pd.DataFrame, evaluated: pd.DataFrame) -> Chart | None:
    columns = ["time_in_warning", "sensitivity"]
    if curve.empty or (curve := curve.dropna(subset=columns)).empty:
        return None

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        lines = [own[columns].to_numpy().round(3) for _, own in curve.groupby("patient")]
        faint = min(0.5, 1 / np.sqrt(len(lines)))
        axes.add_collection(LineCollection(lines, colors=GREY, lw=0.6, alpha=faint))
        mean = curve.groupby("threshold")[columns].mean()
        axes.plot(*mean.to_numpy().T, color=BLUE, lw=2, label="mean")
        axes.plot(*evaluated[columns].mean(), "o", color=RED, label="as chosen")
        clock = evaluated.reindex(columns=[f"clock_{column}" for column in columns]).dropna()
        if len(clock):
            axes.plot(*clock.mean(), "s", color=ORANGE, label="clock only")
        _unit_square(axes, "Time in warning", "Sensitivity")
        _legend(axes)

    caption = (
        "Sensitivity against time in warning as the threshold varies; thin lines are patients. "
        "Chance lies near the diagonal. Only the chosen threshold was fixed in advance."
    )
    return chart(name, caption, draw, _SMALL)


def reliability_chart(name: str, bins: pd.DataFrame) -> Chart | None:
    if bins.empty:
        return None
    weighted = bins[["mean_forecast", "observed"]].mul(bins["n_windows"], axis=0)
    windows = bins.groupby("bin_low")["n_windows"].sum()
    pooled = weighted.groupby(bins["bin_low"]).sum().div(windows, axis=0)

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        diagonal = [0, 0.001, 1]
        axes.plot(diagonal, diagonal, "--", color=INK, lw=0.8)
        axes.plot(pooled["mean_forecast"], pooled["observed"], color=BLUE, lw=1)
        areas = 10 + 150 * windows / windows.max()
        axes.scatter(pooled["mean_forecast"], pooled["observed"], areas, color=BLUE, lw=0)
        axes.set_xscale("symlog", linthresh=0.001, linscale=0.5)
        axes.set_yscale("symlog", linthresh=0.001, linscale=0.5)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks([0, 0.001, 0.01, 0.1, 1])
            axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
            axis.set_minor_locator(NullLocator())
        axes.set(xlim=(-0.0003, 1.4), ylim=(-0.0003, 1.4))
        axes.set(xlabel="Forecast probability", ylabel="Windows that were preictal")
        axes.grid()

    caption = (
        "Reliability, over all held-out windows. Forecasts that mean what they say lie on the "
        "diagonal. Larger points hold more windows."
    )
    return chart(name, caption, draw, _SMALL)


def studies_chart(name: str, cohorts: Mapping[str, CohortScores]) -> Chart | None:
    tested = {study: c for study, c in cohorts.items() if c.n_pooled == c.n_evaluated > 0}
    if not tested:
        return None

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        counts = [(c.n_predicted, *c.n_expected_interval, c.n_seizures) for c in tested.values()]
        table, rows = np.array(counts, float), np.arange(len(tested))
        observed, low, high = (table[:, :3] / table[:, 3:]).T
        axes.hlines(rows, low, high, color="#b6c0c9", lw=9, label="random alarms (95% range)")
        axes.plot(observed, rows, "o", color=RED, label="observed")
        for row, cohort in enumerate(tested.values()):
            place = axes.get_yaxis_transform()
            axes.text(1.02, row, p_equals(cohort.p_pooled), transform=place, va="center")
        label_rows(axes, list(tested))
        axes.set(xlim=(-0.01, None), xlabel="Share of all seizures predicted")
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.grid(axis="x")
        _legend(axes)

    caption = "Each study against random alarms at its own false-alarm rates."
    return chart(name, caption, draw, (9, 1 + 0.32 * len(tested)))


def _unit_square(axes: Axes, xlabel: str, ylabel: str) -> None:
    axes.plot([0, 1], [0, 1], "--", color=INK, lw=0.8)
    axes.set(xlim=(-0.05, 1.05), ylim=(-0.06, 1.06), xlabel=xlabel, ylabel=ylabel)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1, decimals=0))


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderpad=0, handletextpad=0.5)
