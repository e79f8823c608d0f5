"""Which stated starts cannot be true."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, time
from typing import NamedTuple

from eegstore.cohort.recording import EEG, Recording
from eegstore.ingestion.jobs.ledger import FileRecord, Ledger
from eegstore.store import layout

SHARED_START = (
    "different recordings share one start, which is taken as a placeholder; "
    "use --start-times trust if it is real"
)
CLASHING_START = (
    "it claims the time of another recording that has other samples, so the starts of both are "
    "taken as unknown; correct them, or use --start-times trust to count that time once"
)
# Starts are rounded, and an amplifier's clock drifts against the computer's.
_SLACK_S = 10.0
_DRIFT = 2e-4


class Overlap(NamedTuple):
    """The longest stretch that two recordings with some of the same channels both claim."""

    key: str  # changes with the samples or the start of either
    names: tuple[str, str]
    offsets_s: tuple[float, float]
    duration_s: float


class Starts(NamedTuple):
    doubted: dict[str, str]  # recordings, each with the reason
    clashing: set[str]  # also those whose starts the user trusts
    verdicts: dict[str, bool]  # the ledger's that still apply


def judged(ledger: Ledger, recordings: Mapping[str, Recording]) -> Starts:
    records = [record for record in ledger.files.values() if record.name in recordings]
    shared = _shared_starts(records, recordings)
    found = _overlaps(records, recordings, shared) if ledger.overlaps else ()
    decided = [overlap for overlap in found if overlap.key in ledger.overlaps]
    clashing = {name for o in decided if not ledger.overlaps[o.key] for name in o.names}
    doubted = {r.name: CLASHING_START for r in records if r.name in clashing and r.clock == "auto"}
    verdicts = {overlap.key: ledger.overlaps[overlap.key] for overlap in decided}
    return Starts(doubted | dict.fromkeys(shared, SHARED_START), clashing, verdicts)


def undecided(ledger: Ledger, recordings: Mapping[str, Recording]) -> list[Overlap]:
    """The overlaps whose samples have yet to be compared, less those that would change nothing."""
    records = [record for record in ledger.files.values() if record.name in recordings]
    found = list(_overlaps(records, recordings, _shared_starts(records, recordings)))
    clashing = {name for o in found if not ledger.overlaps.get(o.key, True) for name in o.names}
    return [o for o in found if o.key not in ledger.overlaps and not clashing.issuperset(o.names)]


def _shared_starts(records: Iterable[FileRecord], recordings: Mapping[str, Recording]) -> set[str]:
    """Anonymising tools give every file one start. Two exports of one recording share one too."""
    together, alike = defaultdict(list), defaultdict(list)
    for record in records:
        if record.start is not None and record.clock == "auto":
            together[record.start].append(record)
    for start, group in together.items():
        # Files with other channels may be parts of one recording, but hardly at New Year.
        new_year = start == datetime(start.year, 1, 1)
        for record in group if len(group) > 1 else ():
            channels = () if new_year else recordings[record.name].channels
            alike[start, tuple(channel.name for channel in channels)].append(record)
    shared: set[str] = set()
    for (start, _), group in alike.items():
        n_different = len({record.beginning for record in group})
        lengths_differ = len({recordings[record.name].duration_s for record in group}) > 1
        if n_different > (1 if start.time() == time.min or lengths_differ else 2):
            shared |= {record.name for record in group}
    return shared


def _overlaps(
    records: Iterable[FileRecord], recordings: Mapping[str, Recording], undated: set[str]
) -> Iterator[Overlap]:
    dated = [
        ((record.start - datetime(2000, 1, 1)).total_seconds(), record)
        for record in records
        if record.start and record.clock != "unknown" and record.name not in undated
    ]
    running: list[tuple[float, float, FileRecord]] = []
    for begin_s, record in sorted(dated, key=lambda pair: (pair[0], pair[1].name)):
        running = [earlier for earlier in running if earlier[1] > begin_s]
        second = recordings[record.name]
        for earlier_s, _, earlier in running:
            first, late_s = recordings[earlier.name], begin_s - earlier_s
            duration_s, offset_s = _longest_shared(first, second, late_s)
            shorter_s, longer_s = sorted(float(r.duration_s) for r in (first, second))
            is_slack = duration_s <= min(shorter_s / 2, max(_SLACK_S, _DRIFT * longer_s))
            if not is_slack and earlier.identity != record.identity and common(first, second):
                key = layout.digest(first.fingerprint, second.fingerprint)
                names = first.name, second.name
                yield Overlap(key, names, (offset_s, offset_s - late_s), duration_s)
        running.append((begin_s, begin_s + sum(map(float, second.segments[-1])), record))


def _longest_shared(first: Recording, second: Recording, late_s: float) -> tuple[float, float]:
    """Its length, and its offset in the first recording."""
    ours = [(float(s.offset_s), float(s.end_s)) for s in reversed(first.segments)]
    theirs = [(late_s + s.offset_s, late_s + s.end_s) for s in reversed(second.segments)]
    longest = 0.0, 0.0
    while ours and theirs:
        begin_s = max(ours[-1][0], theirs[-1][0])
        end_s = min(ours, theirs, key=lambda spans: spans[-1][1]).pop()[1]
        longest = max(longest, (end_s - begin_s, begin_s))
    return longest


def common(first: Recording, second: Recording) -> list[str]:
    """The EEG channels that the main groups of both have."""
    ours, theirs = (
        [channel.name for channel in group.channels if channel.kind == EEG] if group else []
        for group in (first.main_group, second.main_group)
    )
    return sorted(set(ours) & set(theirs))
