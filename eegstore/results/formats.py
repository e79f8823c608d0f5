"""Numbers as a reader wants to see them. Anything undefined is a dash."""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd

DASH = "–"


def is_missing(value: Any) -> bool:
    return value is None or (pd.api.types.is_scalar(value) and bool(pd.isna(value)))


def _or_dash(format_value: Callable[..., str]) -> Callable[..., str]:
    @wraps(format_value)
    def formatted(value: Any, *options: Any) -> str:
        return DASH if is_missing(value) else format_value(value, *options)

    return formatted


@_or_dash
def number(value: float, digits: int = 3) -> str:
    """At most `digits` significant digits, but every digit before the point."""
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0
    if decimals > digits + 4:
        return f"{value:.1e}".replace("-", "−")
    shown = fixed(value, decimals)
    return shown.rstrip("0").rstrip(".") if decimals else shown


@_or_dash
def fixed(value: float, decimals: int = 2) -> str:
    return f"{value:z,.{decimals}f}".replace("-", "−").replace("inf", "∞")


@_or_dash
def percent(share: float, decimals: int = 1) -> str:
    return f"{fixed(100 * share, decimals)}%"


@_or_dash
def p_value(p: float) -> str:
    if p < 0.001:
        return "< 0.001"
    # Rounding must not carry a value across the usual threshold.
    if 0.0495 <= p < 0.05:
        return f"{math.floor(p * 10_000) / 10_000:.4f}"
    return f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def p_equals(p: float) -> str:
    """For running text: "p = 0.77" or "p < 0.001"."""
    shown = p_value(p)
    return f"p {shown}" if shown.startswith("<") else f"p = {shown}"


@_or_dash
def duration(seconds: float) -> str:
    if abs(seconds) < 60:
        return f"{number(seconds)} s"
    return f"{number(seconds / 60)} min" if abs(seconds) < 7200 else f"{number(seconds / 3600)} h"


@_or_dash
def text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return f"{value:.10g}"
    if isinstance(value, pd.Timestamp):
        return value.strftime("%Y-%m-%d %H:%M:%S")
    if isinstance(value, list | tuple):
        return ", ".join(map(text, value)) or DASH
    return str(value)


def counted(count: float, noun: str, plural: str | None = None) -> str:
    """As in "1 patient" and "1,062 seizures"."""
    return f"{fixed(count, 0)} {noun if count == 1 else plural or f'{noun}s'}"


FORMATS: dict[str, Callable[..., str]] = {
    "counted": counted,
    "duration": duration,
    "fixed": fixed,
    "number": number,
    "p_equals": p_equals,
    "p_value": p_value,
    "percent": percent,
    "text": text,
}
