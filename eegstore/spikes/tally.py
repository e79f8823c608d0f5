"""Add up findings: the list of spikes, the time searched in each hour, and mean waveforms."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.spikes.descriptors import HALF_EPOCH, NAMES
from eegstore.spikes.preprocess import RATE
from eegstore.spikes.search import FoundSpikes

Arrays = Mapping[str, NDArray[Any]]
HOUR_S = 3600
POLARITIES = ("negative", "positive")
_EPOCH = 2 * HALF_EPOCH + 1


class Tally:
    """Of some hours of one recording. Hours are the clock's, or count from an unknown start."""

    def __init__(self, channels: Sequence[str], start: datetime | None) -> None:
        self._channels = list(channels)
        self._phase_s = (start - _top_of_hour(start)).total_seconds() if start else 0.0
        # By hour: (channel, 2), the seconds searched and the spikes.
        self._hours: dict[int, NDArray[np.float64]] = defaultdict(
            lambda: np.zeros((len(channels), 2))
        )
        # Count, sum and sum of squares, of (channel, polarity, sample).
        self._moments = np.zeros((3, len(channels), 2, _EPOCH))
        self._spikes = [np.empty((0, 6))]
        self._descriptors = [np.empty((0, len(NAMES)), np.float32)]

    def add(
        self,
        found: FoundSpikes,
        channels: Sequence[str],
        first: int,
        offset_s: float,
        step_s: float,
    ) -> None:
        """`found` starts at the 200 Hz sample `first` of the segment that starts at `offset_s`."""
        rows = np.array([self._channels.index(channel) for channel in channels])
        times_s = offset_s + step_s * np.arange(first, first + found.searched.shape[1])
        hours = ((self._phase_s + times_s) / HOUR_S).astype(int)
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(hours)) + 1, len(hours)]):
            inside = hours[found.points[:, 1] - first] == hours[start]
            totals = self._hours[int(hours[start])]
            totals[rows, 0] += step_s * np.count_nonzero(found.searched[:, start:stop], axis=1)
            totals[rows, 1] += np.bincount(found.rows[inside], minlength=len(rows))
        where = rows[found.rows], (found.amplitudes > 0).astype(int)
        for power, moment in enumerate(self._moments):
            np.add.at(moment, where, found.waveforms.astype(float) ** power)
        points_s = offset_s + step_s * found.points
        self._spikes.append(np.column_stack([where[0], points_s, found.amplitudes, found.scores]))
        self._descriptors.append(found.descriptors.astype(np.float32))

    def arrays(self) -> Arrays:
        spikes, hours = np.concatenate(self._spikes), sorted(self._hours)
        order = np.lexsort((spikes[:, 0], spikes[:, 2]))
        return {
            "channels": np.array(self._channels),
            "spikes": spikes[order],
            "descriptors": np.concatenate(self._descriptors)[order],
            "hours": np.array(hours, int),
            "totals": np.reshape([self._hours[h] for h in hours], (-1, len(self._channels), 2)),
            "moments": self._moments,
        }


class Piece(NamedTuple):
    """What a `Tally` gave, and of which recording."""

    recording: str
    start: datetime | None
    arrays: Arrays


def spike_table(pieces: Sequence[Piece]) -> pd.DataFrame:
    """A row for each spike on each channel, with its descriptors."""
    tables = []
    for recording, start, arrays in pieces:
        row, onset_s, peak_s, offset_s, amplitude, score = arrays["spikes"].T
        elapsed = np.rint(onset_s * 1e3).astype("timedelta64[ms]")
        columns = {
            "recording": recording,
            "channel": arrays["channels"][row.astype(int)],
            "onset_s": onset_s.round(3),
            "duration_s": (offset_s - onset_s).round(3),
            "score": score.round(4),
            "peak_s": peak_s.round(3),
            "time": np.array(start, "datetime64[us]") + elapsed,
            "amplitude_uv": amplitude.round(1),
        }
        tables.append(
            pd.DataFrame(columns | dict(zip(NAMES, arrays["descriptors"].T, strict=True)))
        )
    return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)


def rate_table(pieces: Sequence[Piece]) -> pd.DataFrame:
    """A row for each channel and recorded hour.

    An hour has a `time`, or where the start is unknown a `recording` and an `offset_s`.
    """
    tables = []
    for recording, start, arrays in pieces:
        hours = arrays["hours"].repeat(len(arrays["channels"]))
        origin = np.array(start and _top_of_hour(start), "datetime64[us]")
        columns = {
            "channel": np.tile(arrays["channels"], len(arrays["hours"])),
            "time": origin + hours.astype("timedelta64[h]"),
            "recording": "" if start else recording,
            "offset_s": np.nan if start else hours * float(HOUR_S),
            "searched_s": arrays["totals"][..., 0].ravel(),
            "n_spikes": arrays["totals"][..., 1].ravel().astype(int),
        }
        tables.append(pd.DataFrame(columns))
    return summed(pd.concat(tables), ["channel", "time", "recording", "offset_s"])


def summed(rates: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Spikes and time by these columns, and their ratio. Without time there is no rate."""
    groups = rates.groupby(keys, sort=False, dropna=False, as_index=False)
    totals = groups[["searched_s", "n_spikes"]].sum().round({"searched_s": 3})
    minutes = totals["searched_s"].where(totals["searched_s"] > 0) / 60
    return totals.assign(rate_per_min=(totals["n_spikes"] / minutes).round(5))


def waveform_table(pieces: Sequence[Piece]) -> pd.DataFrame:
    """Mean and deviation of the second around the peak, by channel and polarity."""
    sums: dict[str, NDArray[np.float64]] = defaultdict(lambda: np.zeros((3, 2, _EPOCH)))
    for piece in pieces:
        for row, channel in enumerate(piece.arrays["channels"].tolist()):
            sums[channel] += piece.arrays["moments"][:, row]
    n, total, squares = np.stack(list(sums.values()), axis=1).reshape(3, -1)
    mean = total / np.maximum(n, 1)
    variance = np.maximum(squares - total * mean, 0) / np.where(n > 1, n - 1, np.nan)
    lags_s = np.arange(-HALF_EPOCH, HALF_EPOCH + 1) / RATE
    index = pd.MultiIndex.from_product(
        [list(sums), POLARITIES, lags_s], names=["channel", "polarity", "lag_s"]
    )
    columns = {"n_spikes": n.astype(int), "mean_uv": mean, "sd_uv": np.sqrt(variance)}
    return pd.DataFrame(columns, index)[n > 0].round(2).reset_index()


def _top_of_hour(time: datetime) -> datetime:
    return time.replace(minute=0, second=0, microsecond=0)
