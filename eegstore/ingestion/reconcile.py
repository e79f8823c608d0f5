"""Labels from several places, put on one timeline."""

import itertools
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from eegstore.cohort.patient import Event
from eegstore.cohort.recording import Recording
from eegstore.cohort.vigilance import UNKNOWN

SAME_SEIZURE_S = 30.0  # two people's marks of one seizure lie this close, or overlap
LONG_SEIZURE_S = 3600.0  # more is likelier a slip in its end
_SAME_MARK_S = 1.0
_REMARK_S = 180.0  # remarks on a seizure lie this close to it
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
        candidates = (together if start else ()) or recordings
        shared = {other: _likeness(name, other, other in together) for other in candidates}
        most = max(shared.values(), default=None)
        likeliest = [other for other, likeness in shared.items() if likeness == most]
        name = likeliest[0] if len(likeliest) == 1 else name
    return [replace(event, recording=name) for event in events]


def _likeness(labels: str, recording: str, start_alike: bool) -> tuple[int, bool, int]:
    """Best of all, the labels have the recording's whole name and an ending, as a-nsrr has."""
    pairs = zip(labels, recording, strict=False)
    n_shared = len(list(itertools.takewhile(lambda pair: pair[0] == pair[1], pairs)))
    is_stem = n_shared == len(recording) and not labels[n_shared : n_shared + 1].isalnum()
    return n_shared * is_stem, start_alike, n_shared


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
    share or split is joined. What one origin lists is joined only where it overlaps, and either
    names channels or is mostly the same time.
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


def agreed_stages(
    stages: Sequence[Event], recordings: Mapping[str, Recording]
) -> tuple[list[Event], float]:
    """Stages that never overlap, and the seconds left unknown because scorers disagree."""
    claims = sorted((_claim(stage, 0, 0, recordings) for stage in stages), key=lambda c: c[:3])
    neighbours = itertools.pairwise(claims)
    if all(a.frame != b.frame or b.onset_s > a.end_s - _ROUNDING_S for a, b in neighbours):
        return list(stages), 0.0
    agreed: list[_Claim] = []
    disputed_s = 0.0
    for _, own in itertools.groupby(claims, key=lambda claim: claim.frame):
        for claim, state in _scored_pieces(list(own)):
            last = agreed[-1] if agreed else None
            if state is None:
                disputed_s += claim.end_s - claim.onset_s
            elif last and (last.frame, last.end_s) == claim[:2] and _state(last) == state:
                agreed[-1] = last._replace(end_s=claim.end_s)
            else:
                scored = replace(claim.event, attributes={"vigilance": state})
                agreed.append(claim._replace(event=scored))
    return [_part(c.event, 0, c.end_s - c.onset_s) for c in agreed], disputed_s


def _scored_pieces(claims: Sequence[_Claim]) -> Iterable[tuple[_Claim, str | None]]:
    """Each stretch between two edges, with its state; None where it has several."""
    changes: dict[float, Counter[str]] = defaultdict(Counter)
    for claim in claims:
        changes[claim.onset_s][_state(claim)] += 1
        changes[claim.end_s][_state(claim)] -= 1
    active = Counter[str]()
    for begin, end in itertools.pairwise(sorted(changes)):
        active.update(changes[begin])
        states = set(+active)
        if states and end - begin > _ROUNDING_S:
            states = states - {UNKNOWN} or states
            if "awake" not in states:  # a stage of sleep says more, and nothing else
                states = states - {"asleep"} or states
            latest = claims[bisect_right(claims, begin, key=lambda claim: claim.onset_s) - 1]
            event = _part(latest.event, begin - latest.onset_s, end - begin)
            piece = latest._replace(onset_s=begin, end_s=end, event=event)
            yield piece, states.pop() if len(states) == 1 else None


def _state(claim: _Claim) -> str:
    return str(claim.event.attributes["vigilance"])


def unexplained(
    hints: Iterable[Event], seizures: Iterable[Event], recordings: Mapping[str, Recording]
) -> list[Event]:
    """The hints that no seizure explains: one within a hint that lasts, or close to one that does
    not. A hint without a time has no explanation."""
    marked = [_claim(seizure, 0, 0, recordings) for seizure in seizures]

    def is_explained(hint: Event) -> bool:
        frame, begin_s, end_s, *_ = _claim(hint, 0, 0, recordings)
        near_s = 0 if hint.duration_s else _REMARK_S
        return (hint.start or hint.offset_s) is not None and any(
            s.frame == frame and s.onset_s - near_s < end_s and begin_s <= s.end_s + near_s
            for s in marked
        )

    return [hint for hint in hints if not is_explained(hint)]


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
        return later.onset_s > earlier.onset_s + _ROUNDING_S and not _are_parts(earlier, later)
    return later.onset_s > earlier.end_s + _SAME_MARK_S


def _are_parts(earlier: _Claim, later: _Claim) -> bool:
    """Of one seizure. In a cluster, as SeizeIT2 has one, the next may begin just before an end."""
    shared_s = min(earlier.end_s, later.end_s) - later.onset_s
    if (
        later.onset_s >= earlier.end_s - _ROUNDING_S
        or earlier.end_s - earlier.onset_s > LONG_SEIZURE_S
    ):
        return False
    by_channel = not {"channel", "channels", "electrode"}.isdisjoint(later.event.attributes)
    return (
        by_channel or later.end_s <= earlier.end_s or 2 * shared_s > later.end_s - earlier.onset_s
    )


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
