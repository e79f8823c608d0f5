"""Figures of the effect sizes: a map by feature and channel, and topographies."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from eegstore.comparison.inference import ALPHA
from eegstore.comparison.report.topography import COLOUR_MAP, draw_head, ends_on_map, mark_findings
from eegstore.results.charts import Chart, chart

_MOST_FEATURES, _MOST_COLUMNS, _MOST_PANELS, _MOST_HEADS = 72, 64, 4, 4
_STARS = f"A star marks an adjusted p below {ALPHA:g}."


def strongest(tests: pd.DataFrame) -> pd.DataFrame:
    """The tests that were made, the clearest first."""
    made = tests.assign(weakness=-tests["effect_size"].abs()).dropna(subset="p_value")
    return made.sort_values(["p_adjusted", "p_value", "weakness"], kind="stable")


def effect_maps(factor: str, tests: pd.DataFrame) -> Iterator[Chart]:
    """Of one factor's tests, a panel for each contrast."""
    ranked = strongest(tests)
    features = _leading(tests["feature"], ranked["feature"], _MOST_FEATURES)
    channels = _leading(tests["channel"], ranked["channel"], _MOST_COLUMNS)
    contrasts = _leading(tests["contrast"], ranked["contrast"], len(tests))
    at_once = max(1, min(_MOST_PANELS, _MOST_COLUMNS // len(channels)))
    cut = ranked["feature"].nunique() > len(features) or ranked["channel"].nunique() > len(channels)
    caption = (
        f"Effect by feature and channel: red is more in the first of the two. {_STARS} Grey was "
        f"not tested.{' Only the strongest are shown; comparisons.csv has all.' * cut}"
    )
    for first in range(0, len(contrasts), at_once):
        shown = contrasts[first : first + at_once]
        width = min(10, 2.8 + len(shown) * max(1.7, 0.28 * len(channels)))
        draw = partial(_draw_map, ranked, shown, features, channels)
        yield chart(f"{factor}-map-{first + 1}", caption, draw, (width, 1.5 + 0.17 * len(features)))


def topographies(factor: str, tests: pd.DataFrame) -> Chart | None:
    ranked = strongest(tests)
    channels = [name for name in ranked["channel"].unique() if ends_on_map(name) is not None]
    if len(channels) < 2:
        return None
    ranked = ranked[ranked["channel"].isin(channels)]
    features = list(ranked["feature"].unique()[:_MOST_HEADS])
    contrasts = _leading(tests["contrast"], ranked["contrast"], _MOST_HEADS)

    def draw(figure: Figure) -> None:
        grid = figure.subplots(len(contrasts), len(features), squeeze=False)
        for row, contrast in zip(grid, contrasts, strict=True):
            effects, found = _matrices(ranked, contrast, features, channels)
            for axes, own, marked in zip(row, effects, found, strict=True):
                draw_head(axes, channels, own, marked)
            row[0].set_ylabel(contrast)
        for axes, feature in zip(grid[0], features, strict=True):
            axes.set_title(feature, loc="center", fontsize=9)
        _colour_bar(figure, ranked)

    caption = f"The strongest features on the head, nose up. A bar is a bipolar pair. {_STARS}"
    size = (1.3 + 2.0 * len(features), 0.35 + 1.9 * len(contrasts))
    return chart(f"{factor}-topographies", caption, draw, size)


def _draw_map(
    tests: pd.DataFrame,
    contrasts: Sequence[str],
    features: Sequence[str],
    channels: Sequence[str],
    figure: Figure,
) -> None:
    panels = figure.subplots(1, len(contrasts), squeeze=False)[0]
    for axes, contrast in zip(panels, contrasts, strict=True):
        effects, found = _matrices(tests, contrast, features, channels)
        axes.imshow(effects, COLOUR_MAP, vmin=-1, vmax=1, aspect="auto", interpolation="none")
        mark_findings(axes, *np.nonzero(found)[::-1])
        axes.set_xticks(range(len(channels)), channels, rotation=90, fontsize=8)
        axes.set_yticks([])
        axes.set_title(contrast, fontsize=9)
        axes.set_facecolor("#c8ced4")
    panels[0].set_yticks(range(len(features)), features, fontsize=8)
    _colour_bar(figure, tests)


def _matrices(
    tests: pd.DataFrame, contrast: str, features: Sequence[str], channels: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """(feature, channel) effect sizes, and whether each is a finding."""
    own = tests[tests["contrast"] == contrast].set_index(["feature", "channel"])
    cells = own.reindex(pd.MultiIndex.from_product([list(features), list(channels)]))
    effects, p = (
        cells[c].to_numpy(float).reshape(len(features), -1) for c in ("effect_size", "p_adjusted")
    )
    return effects, p < ALPHA


def _leading(in_order: "pd.Series[str]", ranked: "pd.Series[str]", most: int) -> list[str]:
    """The `most` best ranked, in their usual order."""
    best = set(ranked.unique()[:most])
    return [name for name in in_order.unique() if name in best]


def _colour_bar(figure: Figure, tests: pd.DataFrame) -> None:
    scale, label = ScalarMappable(Normalize(-1, 1), COLOUR_MAP), tests["effect"].iloc[0]
    shrink = min(1.0, 2.2 / figure.get_figheight())
    figure.colorbar(scale, ax=figure.axes, label=label, ticks=[-1, 0, 1], shrink=shrink, aspect=14)
