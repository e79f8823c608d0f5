"""The semi-logarithmic figure of a patient's whole stay."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from eegstore.cohort.axis import Span, StayAxis
from eegstore.envelopes.display import GUIDES_UV, TOP_UV, Outline, height
from eegstore.results.charts import GREY, INK, PALE, RED, image

WIDTH_IN, N_COLUMNS = 12, 1500
_AREA, _RISE = "#a5cde6", "#08426b"
_FILLED = 0.9  # of a row; the rest parts it from the next
_TALLEST_IN = 100


def envelope_figure(
    timeline: StayAxis,
    outline: Outline,
    rows: Sequence[str],
    *,
    title: str,
    look_alikes: Sequence[Span],
    file_format: str,
) -> bytes:
    """Rows from the top down. Arrows are black for seizures and red for look-alikes."""
    row_in = min(0.9 if len(rows) <= 8 else 0.48, _TALLEST_IN / len(rows))
    start, stop = timeline.start, timeline.stop
    floors = np.arange(len(rows))[::-1]

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        figure.suptitle(title, x=0.005, ha="left", fontweight="bold")
        gaps = [(gap.start, gap.stop - gap.start) for gap in timeline.gaps(start, stop)]
        if gaps:
            axes.broken_barh(gaps, (0, len(rows)), color=PALE, lw=0, label="not recorded")
        for row, floor in enumerate(floors):
            lower, upper, rise = (
                floor + _FILLED * height(values[row])
                for values in (outline.lower, outline.upper, outline.rise)
            )
            labels = ("_", "_") if row else ("between the margins", "highest lower margin")
            axes.fill_between(outline.x, lower, upper, color=_AREA, lw=0, label=labels[0])
            axes.plot(outline.x, rise, color=_RISE, lw=0.6, label=labels[1])
        guides = (floors[:, None] + _FILLED * height(GUIDES_UV)).ravel()
        axes.hlines(guides, start, stop, color=INK, lw=0.3, alpha=0.3)
        axes.hlines(floors, start, stop, color=GREY, lw=0.6)
        arrows = {"seizure": (timeline.seizures(), INK), "look-alike": (look_alikes, RED)}
        for label, (spans, colour) in arrows.items():
            if onsets := [
                max(s.start, start) for s in spans if s.stop >= start and s.start <= stop
            ]:
                above = np.full(len(onsets), len(rows) + 0.06 / row_in)
                axes.plot(onsets, above, "v", color=colour, ms=6, clip_on=False, label=label)

        ticks = timeline.ticks(start, stop, (stop - start) / 14)
        axes.set_xticks(list(ticks), list(ticks.values()))
        axes.set_yticks(floors + _FILLED / 2, rows)
        axes.tick_params(axis="y", length=0)
        axes.set(xlim=(start, stop), ylim=(0, len(rows) + 0.12 / row_in), xlabel=_extent(timeline))
        axes.spines["left"].set_visible(False)
        marked = (0, *GUIDES_UV, TOP_UV) if row_in > 0.8 else (10, TOP_UV)
        scale = axes.secondary_yaxis("right")
        places = (floors[:, None] + _FILLED * height(marked)).ravel()
        scale.set_yticks(places, [str(uv) for uv in marked] * len(rows), fontsize=6)
        scale.set_ylabel("µV: linear to 10, logarithmic above")
        figure.legend(loc="outside lower center", ncols=5)

    return image(draw, (WIDTH_IN, 1.4 + row_in * len(rows)), file_format)


def _extent(timeline: StayAxis) -> str:
    parts = []
    if timeline.midnight is not None:
        parts.append(
            f"{timeline.describe(timeline.start)} to {timeline.describe(timeline.clock_end)}"
        )
    if timeline.undated:
        parts.append("time into each recording without a start, in order of name")
    return "; then ".join(parts)
