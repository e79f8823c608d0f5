"""Effects on the head, seen from above with the nose up."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from numpy.typing import NDArray
from scipy.interpolate import RBFInterpolator
from scipy.spatial import Delaunay, QhullError

from eegstore.cohort.positions import position
from eegstore.results.charts import GREY, INK
from eegstore.stats.intervals import Floats

COLOUR_MAP = "RdBu_r"
_HEAD = 1.25  # the ring through Fpz, T7 and Oz has the radius 1
_FEWEST_TO_INTERPOLATE = 8
_MOST_NAMED = 12


def ends_on_map(channel: str) -> Floats | None:
    """A row for the electrode, or two for a pair. Distance from Cz is the angle, as in MNE."""
    places = [position(electrode, exact=True) for electrode in channel.split("-")[:2]]
    if places[0] is None:
        return None
    right, front, up = np.array([place for place in places if place is not None]).T
    radius = np.arccos(np.clip(up, -1, 1)) / (np.pi / 2) / np.maximum(np.hypot(right, front), 1e-9)
    return np.column_stack([radius * right, radius * front])


def draw_head(
    axes: Axes, channels: Sequence[str], effects: Floats, found: NDArray[np.bool_]
) -> None:
    """Electrodes are discs, and bipolar pairs bars between theirs. Findings get a star."""
    placed = [
        (name, ends, effect, marked)
        for name, effect, marked in zip(channels, effects, found, strict=True)
        if (ends := ends_on_map(name)) is not None and not np.isnan(effect)
    ]
    axes.set(xlim=(-1.4, 1.4), ylim=(-1.35, 1.45), aspect="equal", xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    axes.add_patch(Circle((0, 0), _HEAD, fill=False, edgecolor=GREY))
    axes.plot([-0.15, 0, 0.15], [_HEAD - 0.01, _HEAD + 0.16, _HEAD - 0.01], color=GREY, lw=1)
    single = [(ends[0], effect) for _, ends, effect, _ in placed if len(ends) == 1]
    if len(single) >= _FEWEST_TO_INTERPOLATE:
        _interpolate(axes, *map(np.array, zip(*single, strict=True)))
    for _, ends, effect, _ in placed:
        if len(ends) == 2:
            bar = (ends + 0.3 * (ends.mean(axis=0) - ends)).T
            axes.plot(*bar, color=GREY, lw=6.5, solid_capstyle="round")
            axes.plot(*bar, color=_colour(effect), lw=5.5, solid_capstyle="round")
    if single:
        size = 90 if len(single) <= _MOST_NAMED else 30
        colours = [_colour(effect) for _, effect in single]
        x, y = np.array([point for point, _ in single]).T
        axes.scatter(x, y, s=size, c=colours, edgecolors=GREY, linewidths=0.5, zorder=3)
    if dots := [ends.mean(axis=0) for _, ends, _, marked in placed if marked]:
        mark_findings(axes, *np.array(dots).T)
    for name, ends, _, _ in placed if len(placed) <= _MOST_NAMED else ():
        x, y = ends.mean(axis=0)
        axes.text(x, y - 0.15, name, fontsize=6, ha="center", va="top")


def mark_findings(axes: Axes, x: NDArray[Any], y: NDArray[Any]) -> None:
    axes.scatter(x, y, s=60, c="white", marker="*", edgecolors=INK, linewidths=0.5, zorder=4)


def _colour(effect: float) -> Any:
    return colormaps[COLOUR_MAP]((effect + 1) / 2)


def _interpolate(axes: Axes, points: Floats, effects: Floats) -> None:
    """Only between the electrodes: nothing is known beyond them."""
    points, first = np.unique(points.round(6), axis=0, return_index=True)
    try:
        hull = Delaunay(points)
    except QhullError:  # they lie on one line
        return
    line = np.linspace(-_HEAD, _HEAD, 120)
    grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    field = RBFInterpolator(points, effects[first], kernel="linear")(grid)
    field[hull.find_simplex(grid) < 0] = np.nan
    extent = (-_HEAD, _HEAD, -_HEAD, _HEAD)
    image = field.reshape(len(line), -1)
    axes.imshow(image, COLOUR_MAP, vmin=-1, vmax=1, origin="lower", extent=extent)
