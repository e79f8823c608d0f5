"""Where electrodes of the 10-10 system lie on the head."""

import re

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.channels import electrode_key

# Rows of the 10-10 system, in steps of 10% of the way from nasion to inion, forwards from Cz.
_ROWS = {"FP": 4, "AF": 3, "F": 2, "FC": 1, "FT": 1, "C": 0, "T": 0}
_ROWS |= {"CP": -1, "TP": -1, "P": -2, "PO": -3, "O": -4}
_NEAREST = {"T1": "FT9", "T2": "FT10", "SP1": "FT9", "SP2": "FT10"}  # older and sphenoidal ones
_STEP = np.pi / 8  # with the ring through Fpz, T7 and Oz as the equator


def position(channel: str, *, exact: bool = False) -> NDArray[np.float64] | None:
    """(right, front, up) on a unit sphere; for a bipolar pair, the point between its electrodes.

    Unless `exact`, electrodes inside a row, such as F3, lie up to a centimetre off. Studies choose
    their channels by those places, and must keep choosing the same.
    """
    ends = [_electrode_position(electrode, exact) for electrode in channel.split("-")[:2]]
    known = [end for end in ends if end is not None]
    return None if ends[0] is None else np.asarray(np.mean(known, axis=0))


def _electrode_position(electrode: str, exact: bool) -> NDArray[np.float64] | None:
    key = electrode_key(electrode)
    parts = re.fullmatch(r"([A-Z]+?)(Z|[1-9]|10)", _NEAREST.get(key, key))
    if parts is None or parts[1] not in _ROWS:
        return None
    row, number = _ROWS[parts[1]], 0 if parts[2] == "Z" else int(parts[2])
    midline = np.array([0, np.sin(row * _STEP), np.cos(row * _STEP)])
    # A row runs from the midline to the ring, which it meets 18° further on than the row before.
    turn = row * np.pi / 10
    ring = np.array([np.cos(turn) * (-1 if number % 2 else 1), np.sin(turn), 0])
    outwards = min(number, 1) if abs(row) == 4 else (number + 1) // 2 / 4
    place = _along_row(midline, ring, outwards) if exact else midline + outwards * (ring - midline)
    if number > 8:  # a step below the ring
        place = ring - [0, 0, np.tan(_STEP)]
    return np.asarray(place / np.linalg.norm(place))


def _along_row(
    midline: NDArray[np.float64], ring: NDArray[np.float64], share: float
) -> NDArray[np.float64]:
    """On the circle through the row's middle and both its ends."""
    axis = np.cross([1, 0, 0], midline - ring)
    centre = axis * (axis @ midline) / (axis @ axis)
    first, last = midline - centre, ring - centre
    angle = np.arccos(first @ last / (first @ first))
    arc = np.sin((1 - share) * angle) * first + np.sin(share * angle) * last
    return np.asarray(centre + arc / np.sin(angle))
