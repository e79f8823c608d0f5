"""The Bokeh figure that the page fills, and Bokeh's script from the installed package."""

from typing import Any

from bokeh.embed import json_item
from bokeh.models import ColumnDataSource, FixedTicker, PanTool, Range1d, WheelZoomTool
from bokeh.plotting import figure
from bokeh.settings import settings

AXIS_HEIGHT = 26  # pixels; viewer.css leaves as much below the row labels


def library_script() -> bytes:
    return (settings.bokehjs_path() / "js" / "bokeh.min.js").read_bytes()


def empty_plot() -> dict[str, Any]:
    """Time runs along x. Along y, 0 is the top and 1 the bottom. Sources are found by name."""
    pan, zoom = PanTool(dimensions="width"), WheelZoomTool(dimensions="width", speed=1 / 300)
    # Bokeh's type hints lack these options of a figure.
    options: dict[str, Any] = {"tools": [pan, zoom], "active_scroll": zoom, "y_axis_location": None}
    plot = figure(
        name="plot",
        sizing_mode="stretch_both",
        x_range=Range1d(start=0, end=1),
        y_range=Range1d(start=1, end=0),
        toolbar_location=None,
        context_menu=None,
        min_border=0,
        min_border_bottom=AXIS_HEIGHT,
        outline_line_color=None,
        **options,
    )
    ticker = FixedTicker(name="ticker", ticks=[])
    plot.xaxis.update(
        name="axis",
        ticker=ticker,
        axis_line_color="#8793a0",
        major_tick_line_color="#8793a0",
        major_tick_in=0,
        major_label_text_color="#1f2933",
        major_label_text_font_size="12px",
    )
    plot.xgrid.update(ticker=ticker, grid_line_color="#e4e8ec")
    plot.ygrid.visible = False

    def source(name: str, *columns: str) -> ColumnDataSource:
        return ColumnDataSource(name=name, data={column: [] for column in columns})

    boxes = ("left", "right", "top", "bottom", "color")
    sides: dict[str, Any] = {side: side for side in boxes[:4]}
    plot.quad(**sides, fill_color="color", line_color=None, source=source("behind", *boxes))
    plot.patches(
        "xs", "ys", fill_color="#a5cde6", line_color=None, source=source("areas", "xs", "ys")
    )
    lines = source("lines", "xs", "ys", "color", "width")
    plot.multi_line(
        "xs", "ys", line_color="color", line_width="width", line_join="round", source=lines
    )
    plot.quad(**sides, color="color", line_width=1.5, source=source("marks", *boxes))
    return dict(json_item(plot))
