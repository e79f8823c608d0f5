"""Labels from several places, put on one timeline."""

import itertools
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from eegstore.cohort.patient import Event
from eegstore.cohort.recording import Recording

SAME_SEIZURE_S = 30.0  # two people's marks of one seizure lie this close, or overlap
_SAME_MARK_S = 1.0
_ROUNDING_S = 0.001


def anchored(
    events: Iterable[Event],
    name: str,
    start: datetime | None,
    start_is_known: bool,
    recordings: Mapping[str, datetime | None],
) -> list[Event]:
    """Place a file's events, given each recording's stated start.

    A file of annotations alone belongs to the recording that starts with it, or else lies on the
    clock, or else belongs to the recording whose name is most like its own.
    """
    if name not in recordings:
        together = [other for other, at in recordings.items() if at == start]
        if start is not None and start_is_known and not together:
            return [
                replace(e, start=start + timedelta(seconds=e.offset_s or 0), offset_s=None)
                for e in events
            ]
        shared = {other: _shared_letters(name, other) for other in together or recordings}
        most = max(shared.values(), default=0)
        likeliest = [other for other, length in shared.items() if length == most]
        name = likeliest[0] if len(likeliest) == 1 else name
    return [replace(event, recording=name) for event in events]


def _shared_letters(first: str, second: str) -> int:
    pairs = zip(first, second, strict=False)
    return len(list(itertools.takewhile(lambda pair: pair[0] == pair[1], pairs)))


class _Claim(NamedTuple):
    frame: str  # the recording, or "" for the clock
    onset_s: float
    end_s: float
    tier: int
    origin: int
    event: Event


def count_once(
    tiers: Sequence[Sequence[Sequence[Event]]], recordings: Mapping[str, Recording]
) -> tuple[Event, ...]:
    """Seizures in order of time, from tiers of origins (tables or files), the most trusted first.

    Where tiers mark the same seizure, the best is taken. Within it, a seizure that two files
    share or split is joined. What one origin lists with different onsets stays separate.
    """
    claims = [
        _claim(event, tier, origin, recordings)
        for tier, origins in enumerate(tiers)
        for origin, events in enumerate(origins)
        for event in events
    ]
    kept: list[_Claim] = []
    for cluster in _clusters(sorted(claims, key=lambda claim: claim[:5])):
        best, joined = min(claim.tier for claim in cluster), list[_Claim]()
        for claim in (claim for claim in cluster if claim.tier == best):
            last = joined[-1] if joined else None
            if not last or _are_separate(last, claim):
                joined.append(claim)
            elif claim.end_s > last.end_s and claim.event.duration_s:
                longer = replace(last.event, duration_s=round(claim.end_s - last.onset_s, 6))
                joined[-1] = last._replace(end_s=claim.end_s, event=longer)
        kept += joined
    return tuple(claim.event for claim in kept)


def latest_stages(
    tables: Sequence[Sequence[Event]], recordings: Mapping[str, Recording]
) -> list[list[Event]]:
    """Hypnograms, the latest last, each less the time that a later one scores."""
    result, later = [], list[_Claim]()
    for table in reversed(tables):
        claims, taken = [_claim(stage, 0, 0, recordings) for stage in table], _union(later)
        result.append([part for claim in claims for part in _without(claim, taken[claim.frame])])
        later += claims
    return result[::-1]


def _union(claims: Iterable[_Claim]) -> dict[str, list[float]]:
    """For each frame, the rising edges of the time claimed: start, end, start, end, …"""
    edges: dict[str, list[float]] = defaultdict(list)
    for frame, onset_s, end_s in sorted(claim[:3] for claim in claims):
        if edges[frame] and onset_s <= edges[frame][-1]:
            edges[frame][-1] = max(edges[frame][-1], end_s)
        else:
            edges[frame] += onset_s, end_s
    return edges


def _without(claim: _Claim, edges: list[float]) -> list[Event]:
    """The parts of an event that lie outside a `_union`."""
    first, stop = bisect_right(edges, claim.onset_s), bisect_left(edges, claim.end_s)
    if first >= stop and first % 2 == 0:
        return [claim.event]
    pieces = list(itertools.pairwise([claim.onset_s, *edges[first:stop], claim.end_s]))
    return [
        _part(claim.event, begin - claim.onset_s, end - begin)
        for begin, end in pieces[first % 2 :: 2]
        if end - begin > _ROUNDING_S
    ]


def _part(event: Event, after_s: float, duration_s: float) -> Event:
    event = replace(event, duration_s=round(duration_s, 6))
    if event.start is not None:
        return replace(event, start=event.start + timedelta(seconds=after_s))
    return replace(event, offset_s=round((event.offset_s or 0) + after_s, 6))


def _are_separate(earlier: _Claim, later: _Claim) -> bool:
    if earlier.origin == later.origin:  # a table can list one seizure under two copies of a file
        return later.onset_s > earlier.onset_s + _ROUNDING_S
    return later.onset_s > earlier.end_s + _SAME_MARK_S


def _claim(event: Event, tier: int, origin: int, recordings: Mapping[str, Recording]) -> _Claim:
    start, frame, onset_s = event.start, event.recording or "", event.offset_s or 0.0
    if start is None and frame in recordings:
        start = recordings[frame].start
    if start is not None:
        frame, onset_s = "", onset_s + (start - datetime(2000, 1, 1)).total_seconds()
    return _Claim(frame, onset_s, onset_s + (event.duration_s or 0), tier, origin, event)


def _clusters(claims: Iterable[_Claim]) -> list[list[_Claim]]:
    clusters: list[list[_Claim]] = []
    reach_s = 0.0
    for claim in claims:
        if not clusters or claim.frame != clusters[-1][0].frame or claim.onset_s > reach_s:
            clusters.append([])
            reach_s = claim.onset_s
        clusters[-1].append(claim)
        reach_s = max(reach_s, claim.end_s + SAME_SEIZURE_S)
    return clusters
