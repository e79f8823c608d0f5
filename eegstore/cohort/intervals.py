"""Sets of time. Times are whole microseconds, so that boundaries compare exactly."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
NEVER = 2**62  # later than any time, with room to add to it

Times = NDArray[np.int64]
Flags = NDArray[np.bool_]


def microseconds(seconds: ArrayLike) -> Times:
    return np.asarray(np.rint(np.multiply(seconds, float(SECOND))), np.int64)


@dataclass(frozen=True)
class Intervals:
    """Sorted half-open intervals that do not touch."""

    starts: Times
    stops: Times

    @classmethod
    def union(cls, starts: ArrayLike, stops: ArrayLike, *, bridging: int = 0) -> Self:
        """All the time in these intervals, and in the gaps of up to `bridging` between them."""
        first, last = np.asarray(starts, np.int64), np.asarray(stops, np.int64)
        first, last = first[last > first], last[last > first]
        order = np.argsort(first, kind="stable")
        first, reach = first[order], np.maximum.accumulate(last[order])
        apart = np.ones(len(first) + 1, bool)
        apart[1:-1] = first[1:] > reach[:-1] + bridging
        return cls(first[apart[:-1]], reach[apart[1:]])

    @property
    def length(self) -> int:
        return int((self.stops - self.starts).sum())

    def contains(self, times: Times) -> Flags:
        begun = np.searchsorted(self.starts, times, side="right")
        return np.asarray(begun > np.searchsorted(self.stops, times, side="right"))

    def touches(self, starts: Times, stops: Times) -> Flags:
        """Whether each ``[start, stop)`` shares any time with this set."""
        begun = np.searchsorted(self.starts, stops, side="left")
        return np.asarray(begun > np.searchsorted(self.stops, starts, side="right"))

    def covered(self, starts: Times, stops: Times) -> Times:
        """How much of each ``[start, stop)`` lies in this set."""
        return self._length_before(stops) - self._length_before(starts)

    def shared(self, other: "Intervals") -> int:
        return int(self.covered(other.starts, other.stops).sum())

    def between(self, start: int, stop: int) -> "Intervals":
        return Intervals.union(np.maximum(self.starts, start), np.minimum(self.stops, stop))

    def without(self, other: "Intervals") -> "Intervals":
        edges = np.sort(np.concatenate([self.starts, self.stops, other.starts, other.stops]))
        kept = self.contains(edges[:-1]) & ~other.contains(edges[:-1])
        return Intervals.union(edges[:-1][kept], edges[1:][kept])

    def common(self, other: "Intervals") -> "Intervals":
        return self.without(self.without(other))

    def _length_before(self, times: Times) -> Times:
        ended = np.searchsorted(self.stops, times, side="right")
        whole = np.concatenate([[0], np.cumsum(self.stops - self.starts)])
        return np.asarray(
            whole[ended] + np.maximum(times - np.append(self.starts, NEVER)[ended], 0)
        )
