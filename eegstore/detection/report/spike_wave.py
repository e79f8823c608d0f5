"""The figures of the spike-wave detector, after Pavão and Cheixas-Dias (2010)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegstore.detection.jobs.figure import MOST_FIGURES, Panels
from eegstore.results.charts import BLUE, GREEN, GREY, Chart, chart
from eegstore.results.formats import fixed


def three_panel_chart(panels: Panels, reference: tuple[float, float] | str) -> Chart:
    shown = panels.excerpt

    def draw(figure: Figure) -> None:
        top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(4, 4, 1.2))
        top.set_title(f"{shown.patient} / {shown.recording}, {shown.channel}")
        decibels = 10 * np.log10(np.where(panels.spectrogram > 0, panels.spectrogram, np.nan)).T
        # An offset or a flat stretch would otherwise take up the whole range of colours.
        low, high = np.nanpercentile(decibels[2:], [1, 99.9])
        extent = shown.start_s, shown.end_s, 0, panels.top_hz
        image = top.imshow(
            decibels, "jet", aspect="auto", origin="lower", extent=extent, vmin=low, vmax=high
        )
        figure.colorbar(image, ax=top, pad=0.01, aspect=12, label="dB re 1 µV²/Hz")
        top.set_ylabel("Frequency (Hz)")

        size = 1.5 if len(panels.power) > 2000 else 3
        middle.plot(panels.times_s, panels.power, "k.", ms=size, mew=0, rasterized=True)
        middle.axhline(shown.threshold, color="red", lw=2)
        if not isinstance(reference, str):
            middle.axvspan(*reference, color=GREEN, alpha=0.2, lw=0)
        # The source's limit, the 95th percentile, could hide the threshold at either end.
        ceiling = np.clip(np.nanpercentile(panels.power, 95), *shown.threshold * np.array([1.1, 8]))
        middle.set(ylim=(0, ceiling), ylabel="Band power (µV²/Hz)")

        bars = [(start, end - start) for start, end in shown.events]
        bottom.broken_barh(bars, (0, 1), color="black", lw=0.1, rasterized=True)
        bottom.set(xlim=extent[:2], ylim=(0, 1), yticks=[], xlabel="Time (s)", ylabel="Events")

    shaded = "" if isinstance(reference, str) else " and the reference in green"
    part = "" if shown.whole else " These are the two hours around the busiest minute."
    caption = (
        f"Top: the spectrogram. Middle: each frame's band power, whose highest values lie above "
        f"the axis, with the threshold in red{shaded}. Bottom: the events.{part}"
    )
    return chart(f"discharges-{shown.patient}-{shown.recording}", caption, draw, (9, 4.6))


def agreement_charts(tables: Mapping[str, pd.DataFrame]) -> list[Chart]:
    if "r_squared" not in tables["patients"]:
        return []
    fitted = tables["patients"].dropna(subset="r_squared")[:MOST_FIGURES]
    minutes = tables["minutes"].dropna()
    return [
        _agreement_chart(fit, minutes[minutes["patient"] == fit["patient"]])
        for fit in fitted.to_dict("records")
    ]


def _agreement_chart(fit: Mapping[Any, Any], minutes: pd.DataFrame) -> Chart:
    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        ends = np.array([0, 1.05 * minutes[["manual_s", "discharge_s"]].to_numpy().max()])
        axes.plot(ends, ends, "--", color=GREY, lw=1)
        axes.plot(ends, fit["intercept_s"] + fit["slope"] * ends, color=BLUE)
        axes.plot(minutes["manual_s"], minutes["discharge_s"], "o", color=BLUE, ms=4, alpha=0.5)
        axes.set(title=fit["patient"], xlabel="Manual (s per minute)", ylabel="Automatic")

    caption = (
        f"R² {fixed(fit['r_squared'], 3)}, slope {fixed(fit['slope'])}, intercept "
        f"{fixed(fit['intercept_s'])} s. Each point is a minute; the dashed line is full agreement."
    )
    return chart(f"agreement-{fit['patient']}", caption, draw, (4.6, 3.2))
