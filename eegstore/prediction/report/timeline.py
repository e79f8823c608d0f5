"""A patient's timeline. Drawn as SVG by hand, since Matplotlib takes a minute for 300 of them."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from eegstore.results import charts
from eegstore.results.formats import duration, number
from eegstore.results.page import render

_LEFT, _WIDTH = 34, 680  # of the plot, in points
_BOTTOM, _HEIGHT = 88, 50
_COLUMNS = 2 * _WIDTH  # at which firing power is drawn
_LONG_GAP, _SHORTENED = 0.5, 0.06  # as shares of the recorded time


class _Axis:
    """Places times on the page. A long gap, as between two admissions, is drawn short."""

    def __init__(self, recorded: Sequence[Sequence[float]]) -> None:
        spans = np.array(recorded, float).reshape(-1, 2)
        total = float(np.diff(spans).sum())
        gaps = np.column_stack([spans[:-1, 1], spans[1:, 0]])
        self.shortened = gaps[np.diff(gaps)[:, 0] > _LONG_GAP * total]
        self._times = np.array([spans[0, 0], *self.shortened.ravel(), spans[-1, 1]])
        lengths = np.diff(self._times)
        lengths[1::2] = _SHORTENED * total
        self._shown_s = float(lengths.sum())
        self._places = _LEFT + _WIDTH * np.append(0, np.cumsum(lengths)) / self._shown_s

    def __call__(self, time_s: Any) -> Any:
        return np.interp(time_s, self._times, self._places).round(1)

    def holds(self, time_s: float) -> bool:
        return bool(self._times[0] <= time_s <= self._times[-1])

    def ticks(self) -> list[tuple[float, str]]:
        steps = MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(0, self._shown_s / 3600)
        step = float(steps[1] - steps[0])
        hours = [
            step * count
            for start, stop in self._times.reshape(-1, 2) / 3600
            for count in range(int(np.ceil(start / step)), int(stop // step) + 1)
        ]
        return [(float(self(3600 * hour)), f"{number(hour, 6)} h") for hour in hours]

    def spans(self, intervals: Iterable[Sequence[float]]) -> list[tuple[float, float]]:
        """(x, width) of each; those that touch on the page become one."""
        joined: list[list[float]] = []
        for start, stop in self(np.array(list(intervals), float).reshape(-1, 2)).tolist():
            if joined and start <= joined[-1][1] + 0.15:
                joined[-1][1] = stop
            elif stop > start:
                joined.append([start, stop])
        return [(start, round(stop - start, 1)) for start, stop in joined]


def timeline_chart(
    name: str, patient: str, caption: str, timeline: Mapping[str, Any]
) -> charts.Chart:
    """From the patient's ``timeline.json``."""
    recorded = timeline["recorded"]
    axis = _Axis(recorded)
    parts = [
        (part.replace("_", "-"), *span)
        for part, interval in timeline["parts"].items()
        for span in axis.spans([interval])
    ]
    alarms = {(alarm["outcome"], float(axis(alarm["time_s"]))) for alarm in timeline["alarms"]}
    seizures = [
        (_fate(seizure), float(axis(seizure["time_s"])))
        for seizure in timeline["seizures"]
        if seizure["evaluable"] or axis.holds(seizure["time_s"])
    ]
    svg = render(
        "timeline.svg",
        patient=patient,
        left=_LEFT,
        width=_WIDTH,
        top=_BOTTOM - _HEIGHT,
        height=_HEIGHT,
        parts=parts,
        gaps=axis.spans((a[1], b[0]) for a, b in pairwise(recorded)),
        breaks=[(float(axis(gap.mean())), _length(gap[1] - gap[0])) for gap in axis.shortened],
        masked=axis.spans(timeline["masked"]),
        power=_power_path(axis, timeline),
        threshold=round(_BOTTOM - _HEIGHT * timeline["threshold"], 1),
        seizures=seizures,
        alarms={kind: [x for _, x in own] for kind, own in groupby(sorted(alarms), lambda a: a[0])},
        ticks=axis.ticks(),
        colours=charts,
    )
    return charts.Chart(name, caption, charts.valid_xml(svg))


def _length(seconds: float) -> str:
    return duration(seconds) if seconds < 3 * 86_400 else f"{number(seconds / 86_400, 2)} days"


def _fate(seizure: Mapping[str, Any]) -> str:
    if seizure["predicted"] is None:
        return "earlier" if seizure["evaluable"] else "uncounted"
    return "predicted" if seizure["predicted"] else "missed"


def _power_path(axis: _Axis, timeline: Mapping[str, Any]) -> str:
    """An area under the highest firing power in each column, in units of columns and percent."""
    starts = np.array(timeline["time_s"], float)
    first, last = (
        ((axis(times) - _LEFT) * _COLUMNS / _WIDTH).round().astype(int)
        for times in (starts, starts + timeline["bin_s"])
    )
    powers = np.nan_to_num(np.array(timeline["firing_power"], float)).clip(0, 1)
    heights = np.zeros(_COLUMNS + 2, int)
    for offset in range(int((last - first).max(initial=1)) or 1):
        columns = np.minimum(first + offset, np.maximum(first, last - 1))
        np.maximum.at(heights, columns, np.rint(100 * powers).astype(int))
    changes = np.flatnonzero(np.diff(heights, prepend=0))
    runs = zip(np.diff(changes, prepend=0).tolist(), heights[changes].tolist(), strict=True)
    return "M0 0" + "".join(f"h{run}V{height}" for run, height in runs) + "z"
