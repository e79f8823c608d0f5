import numpy as np
import pandas as pd
import pytest

from eegstore.results import formats


@pytest.mark.parametrize(
    ("show", "value", "expected"),
    [
        (formats.number, 16_960.4, "16,960"),
        (formats.number, 100, "100"),
        (formats.number, 0.105_51, "0.106"),
        (formats.number, -2.5, "−2.5"),
        (formats.fixed, -0.001, "0.00"),
        (formats.percent, 0.174_9, "17.5%"),
        (formats.p_value, 0.000_99, "< 0.001"),
        (formats.p_value, 0.049_99, "0.0499"),
        (formats.p_equals, 0.773, "p = 0.77"),
        (formats.duration, 600, "10 min"),
        (formats.text, np.True_, "yes"),
    ],
)
def test_numbers_are_shown_for_reading(show, value, expected):
    assert show(value) == expected


@pytest.mark.parametrize("value", [None, np.nan, pd.NA, pd.NaT])
def test_what_is_undefined_is_a_dash_and_never_a_number(value):
    shows = (formats.number, formats.fixed, formats.percent, formats.p_value, formats.text)
    assert {show(value) for show in shows} == {"–"}
