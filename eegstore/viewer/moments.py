"""Where on the axis a typed time lies."""

import re
from datetime import datetime

from eegstore.cohort.axis import Span, StayAxis
from eegstore.errors import InputError

_DAY_S = 86_400
_CLOCK = re.compile(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_SECONDS = re.compile(r"(\d{1,9}(?:\.\d+)?) ?s?")


def find_moment(timeline: StayAxis, typed: str, here: Span) -> tuple[float, str | None]:
    """The time, and its recording if it was counted from the start of the one that is `here`."""
    text = typed.strip().replace(",", ".")
    recording, bare = str(here.recording), text.removeprefix("+")
    if seconds := _SECONDS.fullmatch(bare):
        return _into(timeline, recording, float(seconds[1]))
    if clock := _CLOCK.fullmatch(bare):
        elapsed = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] or 0)
        if bare != text or recording in timeline.undated:
            return _into(timeline, recording, elapsed)
        if elapsed <= _DAY_S:
            return _time_of_day(timeline, elapsed, here.start), None
    if timeline.midnight is not None and (moment := _dated(text)):
        at = (moment - timeline.midnight).total_seconds()
        if not timeline.start <= at <= timeline.clock_end:
            first, last = timeline.describe(timeline.start), timeline.describe(timeline.clock_end)
            raise InputError(f"{typed} is outside the stay, which runs from {first} to {last}.")
        return at, None
    dates = "2024-01-31 14:05, " if timeline.midnight else ""
    raise InputError(
        f"{typed!r} is no time here. Write 14:05:30, {dates}or 90 for seconds into the recording."
    )


def _dated(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        return None


def _into(timeline: StayAxis, recording: str, offset_s: float) -> tuple[float, str]:
    if offset_s > timeline.lengths[recording]:
        raise InputError(f"{recording} ends after {timeline.lengths[recording]:g} s.")
    return timeline.origins[recording] + offset_s, recording


def _time_of_day(timeline: StayAxis, elapsed: float, near: float) -> float:
    """On the nearest day on which it was recorded, or else came closest to that."""
    dated = [s for s in timeline.segments if s.recording not in timeline.undated]

    def distances(at: float) -> tuple[float, float]:
        return min(max(s.start - at, at - s.stop, 0) for s in dated), abs(at - near)

    days = {day for s in dated for day in range(int(s.start // _DAY_S), int(s.stop // _DAY_S) + 1)}
    return min((day * _DAY_S + elapsed for day in sorted(days)), key=distances)
