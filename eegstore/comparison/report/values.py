"""Figures of the values themselves: people as dots, spectra, and the course around seizures."""

import re
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from eegstore.comparison.contrasts import Contrast
from eegstore.comparison.labels import COURSE, COURSE_REACH_MIN, COURSE_STEP_MIN
from eegstore.comparison.medians import median
from eegstore.comparison.outcome import CohortComparison
from eegstore.comparison.reduction import OVERALL
from eegstore.comparison.report.effects import strongest
from eegstore.comparison.settings import STATE
from eegstore.results.charts import BLUE, COLOURS, GREY, INK, ORANGE, RED, Chart, chart
from eegstore.results.formats import number, p_equals
from eegstore.stats.intervals import Floats

_MOST_PANELS = 4


def people_as_dots(factor: str, tests: pd.DataFrame, comparison: CohortComparison) -> Chart:
    contrasts = {c.name: c for c in comparison.contrasts if c.factor == factor}
    shown = strongest(tests).drop_duplicates("feature").head(_MOST_PANELS).to_dict("records")

    def draw(figure: Figure) -> None:
        for axes, test in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
            contrast, feature = contrasts[test["contrast"]], test["feature"]
            place = (
                contrast.channels.index(test["channel"]),
                comparison.cohort.features.index(feature),
            )
            x, y = _by_person(contrast, contrast.values[:, *place])
            _draw_dots(axes, contrast, x, y)
            title = f"{feature}, {test['channel']}\nadjusted {p_equals(test['p_adjusted'])}"
            axes.set_title(title, fontsize=9, fontweight="normal")
            axes.set_ylabel(_unit(comparison, feature))

    first = next(iter(contrasts.values()))
    caption = "Each person's median, for the features with the strongest effects. "
    caption += "A line joins a person's two values. " * first.within
    caption += "The values are not adjusted. " * first.modelled
    caption += "These were picked from all tests, so their differences look larger than they are."
    return chart(f"{factor}-people", caption, draw, (0.4 + 2.35 * len(shown), 2.9))


def spectra(factor: str, comparison: CohortComparison) -> Chart | None:
    cohort = comparison.cohort
    named = [(re.fullmatch(r"psd_([\d.]+)Hz", n), place) for place, n in enumerate(cohort.features)]
    places = [place for match, place in named if match]
    if len(places) < 2:
        return None
    hz = [float(match[1]) for match, _ in named if match]
    groups: dict[str, Floats] = {}
    for contrast in (c for c in comparison.contrasts if c.factor == factor):
        x, values = _by_person(contrast, median(contrast.values[..., places].swapaxes(0, 1)))
        if contrast.first:
            # The reference comes first, and so is blue as among the dots.
            if len(values[x == 0]) > len(groups.get(contrast.second, ())):
                groups[contrast.second] = values[x == 0]
            groups[contrast.first] = values[x == 1]
        else:
            thirds = comparison.traits[factor].groups
            own = thirds.loc[[cohort.people[person] for person in np.unique(contrast.people)]]
            groups |= {name: values[(own == name).to_numpy()] for name in thirds.cat.categories}

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for (name, values), colour in zip(groups.items(), cycle(COLOURS)):
            known = (values > 0).any(axis=0)
            if known.any():
                low, middle, high = np.nanquantile(values[:, known], [0.25, 0.5, 0.75], axis=0)
                label = f"{name} (n = {len(values)})"
                axes.fill_between(np.array(hz)[known], low, high, color=colour, alpha=0.15, lw=0)
                axes.plot(np.array(hz)[known], middle, color=colour, label=label)
        axes.set(yscale="log", xlabel="Frequency (Hz)", ylabel="Power density (µV²/Hz)")
        if axes.get_ylim()[1] < 300 * axes.get_ylim()[0]:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        # Left to find the labels itself, it would drop a group whose name starts with "_".
        axes.legend(axes.lines, [str(line.get_label()) for line in axes.lines])

    caption = "Spectra: the median and quartiles over people, of each one's median over channels."
    return chart(f"{factor}-spectra", caption, draw, (6, 3.2))


def course(comparison: CohortComparison) -> Chart | None:
    """Of the features that differ most before seizures, or else by any factor."""
    cohort, tests = comparison.cohort, comparison.tests
    ranked = strongest(tests[tests["channel"].isin(cohort.channels)])
    if not any(key[0] == COURSE for key in cohort.values):
        return None
    preictal = ranked[ranked["factor"] == STATE]
    best = (preictal if len(preictal) else ranked).drop_duplicates("feature")
    shown = list(zip(best["feature"], best["channel"], strict=True))[: _MOST_PANELS - 1]
    shown = shown or [(cohort.features[0], cohort.channels[0])]
    minutes = np.arange(-COURSE_REACH_MIN, COURSE_REACH_MIN, COURSE_STEP_MIN) + COURSE_STEP_MIN / 2
    usual = cohort.values[OVERALL,]

    def draw(figure: Figure) -> None:
        panels = figure.subplots(1, len(shown), squeeze=False)[0]
        for axes, (feature, channel) in zip(panels, shown, strict=True):
            place = np.s_[:, cohort.channels.index(channel), cohort.features.index(feature)]
            steps = [cohort.values.get((COURSE, m)) for m in minutes.tolist()]
            missing = np.full(len(usual), np.nan)
            lines = np.array([missing if s is None else s[place] - usual[place] for s in steps])
            for side in (minutes < 0, minutes > 0):
                axes.plot(minutes[side] / 60, lines[side], color=GREY, lw=0.5, alpha=0.5)
                axes.plot(minutes[side] / 60, median(lines[side].T), ".-", color=BLUE, lw=2)
            axes.axvline(0, color=RED, lw=1)
            axes.axhline(0, color=INK, lw=0.5)
            axes.set_title(f"{feature}, {channel}", fontsize=9, fontweight="normal")
            axes.set(xlabel="Hours before onset, and after the end")
            axes.set_ylabel(f"Change {_unit(comparison, feature, '({})')}")

    caption = (
        "Change from each person's usual value around seizures: people in grey, their median in "
        "blue. It describes, and is not matched for vigilance or the hour."
    )
    return chart("course", caption, draw, (0.4 + 3.1 * len(shown), 2.9))


def _by_person(contrast: Contrast, values: np.ndarray) -> tuple[Floats, Floats]:
    """One row for each person and side. A mixed model's has the mean over the person's states."""
    if contrast.within or not contrast.repeated:
        return contrast.x, values
    means = pd.DataFrame(values).groupby(contrast.people).mean().to_numpy()
    first = np.unique(contrast.people, return_index=True)[1]
    return contrast.x[first], means.reshape(-1, *values.shape[1:])


def _draw_dots(axes: Axes, contrast: Contrast, x: Floats, y: Floats) -> None:
    known = y[~np.isnan(y)]
    if known.min() > 0 and known.max() > 30 * known.min():
        axes.set_yscale("log")
    if not contrast.first:
        axes.scatter(x, y, s=16, color=BLUE, alpha=0.8, lw=0)
        axes.set_xlabel(contrast.factor)
        return
    spread = np.random.default_rng(0).uniform(-0.16, 0.16, len(x)) * (not contrast.within)
    if contrast.within:
        axes.plot([0, 1], y.reshape(2, -1)[::-1], color=GREY, lw=0.6, zorder=1)
    names: list[str] = []
    for side, (name, colour) in enumerate([(contrast.second, BLUE), (contrast.first, ORANGE)]):
        own = (x == side) & ~np.isnan(y)
        axes.scatter(side + spread[own], y[own], s=16, color=colour, alpha=0.8, lw=0, zorder=2)
        axes.hlines(np.median(y[own]), side - 0.28, side + 0.28, color=INK, zorder=3)
        names.append(f"{name}\nn = {number(own.sum())}")
    axes.set_xticks([0, 1], names)
    axes.set_xlim(-0.5, 1.5)


def _unit(comparison: CohortComparison, feature: str, form: str = "{}") -> str:
    unit = comparison.units.get(feature, "1")
    return "" if unit == "1" else form.format(unit)
