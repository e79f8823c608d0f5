"""Which time and which rows a screenful holds, and where the next one begins."""

from typing import Any

import numpy as np

from eegstore.cohort.axis import Span, StayAxis
from eegstore.viewer.queries import FAR_S

MOST_ROWS = 32
LEAD = 0.3  # share of a page before the moment that it was opened at


def segment_at(timeline: StayAxis, at: float, recording: str | None) -> Span:
    if recording is not None:
        timeline.patient.recording(recording)
    return timeline.nearest(at, recording)


def frame(
    timeline: StayAxis, start: float, stop: float, n_columns: int, recording: str | None = None
) -> dict[str, Any]:
    """Ticks, and gaps that are at least a fraction of a column wide."""
    gaps = timeline.gaps(start, stop, recording)
    end = stop if recording is None else min(stop, reach(timeline, recording))
    return {
        "ticks": list(timeline.ticks(start, end, (stop - start) / max(2, n_columns // 85)).items()),
        "gaps": [gap[:2] for gap in gaps if gap.stop - gap.start > (stop - start) / n_columns / 4],
    }


def reach(timeline: StayAxis, recording: str) -> float:
    """How far the axis still means this recording's time."""
    if recording not in timeline.undated:
        return timeline.clock_end if timeline.undated else np.inf
    return timeline.nearest(FAR_S, recording).stop


def neighbours(timeline: StayAxis, segment: Span, start: float, seconds: float) -> dict[str, Any]:
    """Where the pages before and after open: in this segment, or else across the gap."""
    segments, lead = timeline.segments, LEAD * seconds
    index = segments.index(segment)
    previous = following = None
    if start > segment.start + 1e-6:
        previous = max(start - seconds + lead, segment.start), segment.recording
    elif index:
        before = segments[index - 1]
        previous = max(before.stop - seconds + lead, before.start), before.recording
    if start + seconds < segment.stop - 1e-6:
        following = min(start + seconds, segment.stop - seconds) + lead, segment.recording
    elif index + 1 < len(segments):
        following = segments[index + 1].start, segments[index + 1].recording
    return {"previous": previous, "next": following}


def row_range(first: int, n_rows: int) -> range:
    first = max(0, min(first, n_rows - MOST_ROWS))
    return range(first, min(n_rows, first + MOST_ROWS))
