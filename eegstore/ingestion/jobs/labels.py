"""A patient's seizures and stages from all their origins, and the time in which they are known."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from eegstore.cohort.patient import Event, Patient
from eegstore.cohort.placement import ASSUMED_DURATION_S
from eegstore.cohort.recording import Recording, Segment
from eegstore.ingestion import reconcile
from eegstore.ingestion.jobs.ledger import Ledger
from eegstore.ingestion.jobs.problems import HINTED, OFF_THE_CLOCK

_NOTABLE_S = 1.0


class PatientLabels:
    """`originals` gives, for each recording that is a copy, the one that counts."""

    def __init__(
        self, ledger: Ledger, recordings: Mapping[str, Recording], originals: Mapping[str, str]
    ) -> None:
        self._ledger, self._recordings, self._originals = ledger, recordings, originals
        self._records = sorted(ledger.files.values(), key=lambda record: record.name)
        self._starts = {r.name: r.start for r in self._records if r.name in recordings}
        tables = [self._in_original(table) for table in reversed(ledger.tables("seizures"))]
        tiers = [[table] for table in tables if table]
        tiers += [self._by_file("sidecar_seizures"), self._by_file("seizures")]
        self.seizures = reconcile.count_once(tiers, recordings)
        hypnograms = [self._in_original(table) for table in ledger.tables("stages") if table]
        scored = (
            reconcile.latest_stages(hypnograms, recordings)
            or self._by_file("sidecar_stages")
            or self._by_file("stages")
        )
        distinct = {repr(stage): stage for events in scored for stage in events}
        stages, self._disputed_s = reconcile.agreed_stages(list(distinct.values()), recordings)
        self.stages = tuple(stages)
        self._reviewed = self._in_original(e for table in ledger.tables("reviewed") for e in table)
        own = ledger.tables("reviewed", with_additions=False)
        self._limiting = self._in_original(event for table in own for event in table)

    def recordings(self) -> Iterator[Recording]:
        """Each with `annotated` and `reviewed` set: seizure-free needs evidence."""
        (searched, off_the_clock), hinted = self._searched(), self._hinted()
        reviewed, limited = self._parts(self._reviewed), self._parts(self._limiting)
        marked = self._parts(self.seizures, ASSUMED_DURATION_S) if reviewed else {}
        for name, recording in self._recordings.items():
            is_whole = name in searched and name not in hinted and name not in limited
            parts = _union([*reviewed.get(name, ()), *marked.get(name, ())])
            if not is_whole and (name in limited or (name in reviewed and parts)):
                yield replace(recording, annotated=bool(parts), reviewed=parts)
            else:
                notes = (*recording.notes, *(what + HINTED for what in hinted.get(name, ())))
                notes += (OFF_THE_CLOCK,) if name in off_the_clock - searched else ()
                yield replace(recording, annotated=is_whole, reviewed=None, notes=notes)

    def problems(self, patient: Patient, clashing: Collection[str]) -> Iterator[str]:
        """`clashing` names the recordings that claim the time of others with other samples."""
        if self._disputed_s >= _NOTABLE_S:
            yield f"the sleep stages disagree for {self._disputed_s:g} s, which are left unknown"
        if n_nowhere := sum(not self._parts([event]) for event in self._reviewed):
            yield f"{n_nowhere} reviewed stretch(es) lie in no recording that has a place for them"
        if self._limiting and (
            n_whole := sum(r.annotated and r.reviewed is None for r in patient.recordings)
        ):
            yield (
                f"{n_whole} recording(s) have no row of reviewed time, and count as searched "
                "throughout; give any that nobody has read a row that ends when it begins"
            )
        repeats = {r.name: r.repeated for r in patient.recordings if r.name in clashing}
        if n_displaced := sum(
            segment.offset_s <= (seizure.offset_s or 0) < segment.end_s
            for seizure in self.seizures
            for segment in repeats.get(seizure.recording or "", ())
        ):
            yield (
                f"{n_displaced} seizure(s) lie in time that is left out, and are put on the other "
                "samples that claim that time; correct the starts, or leave out --start-times trust"
            )

    def _searched(self) -> tuple[set[str], set[str]]:
        """The recordings that some label or table speaks for; and would, if they had a start."""
        statements = {key: s for key, s in self._ledger.statements.items() if not s.only_adds}
        tables = {key: s.seizures for key, s in statements.items() if s.seizures is not None}
        covered = {name for source in tables for name in statements[source].covers or ()}
        marked = {record.source for record in self._records if record.seizures}
        # What is given by the clock cannot be found in a recording that has none.
        by_clock = any(e.start for events in (*tables.values(), self._limiting) for e in events)
        searched = {name for name, r in self._recordings.items() if tables and not r.groups}
        off_the_clock = set()
        for record in self._records:
            if recording := self._recordings.get(record.name):
                in_table = record.name in covered or record.source in tables
                if in_table and recording.start is None and by_clock:
                    in_table = False
                    off_the_clock.add(record.name)
                among_marked = record.annotated is None and record.source in marked
                has_marks = record.seizures or record.sidecar_seizures
                if record.annotated or has_marks or in_table or among_marked:
                    searched.add(record.name)
        return searched, off_the_clock

    def _hinted(self) -> dict[str, list[str]]:
        """For each recording, what hints at a seizure that is not marked."""
        hints = [e for part in ("sidecar_hints", "hints") for es in self._by_file(part) for e in es]
        found = defaultdict(set)
        for hint in reconcile.unexplained(hints, self.seizures, self._recordings):
            for name in [hint.recording] if hint.recording else self._parts([hint]):
                found[name].add(str(hint.attributes["what"]))
        return {name: sorted(whats) for name, whats in found.items()}

    def _parts(self, events: Iterable[Event], open_s: float = 0) -> dict[str, list[Segment]]:
        """What lies of the events in each recording. `open_s` is the length of one with no end."""
        parts = defaultdict(list)
        for event in events:
            length_s = open_s if event.duration_s is None else event.duration_s
            if own := self._recordings.get(event.recording or ""):
                offsets = [(own, event.offset_s or 0.0)]
            else:
                offsets = [
                    (recording, (event.start - recording.start).total_seconds())
                    for recording in self._recordings.values()
                    if event.start and recording.start
                ]
            for recording, offset_s in offsets:
                total_s = float(recording.duration_s)
                begin, end = _exact(max(offset_s, 0)), _exact(min(offset_s + length_s, total_s))
                if own or begin < end or (begin == end == _exact(offset_s) < total_s):
                    parts[recording.name].append(Segment(begin, max(end - begin, Fraction(0))))
        return parts

    def _by_file(self, part: str) -> list[list[Event]]:
        return [
            self._in_original(
                reconcile.anchored(events, r.name, r.start, r.clock != "unknown", self._starts)
            )
            for r in self._records
            if (events := getattr(r, part))
        ]

    def _in_original(self, events: Iterable[Event]) -> list[Event]:
        return [
            replace(event, recording=original)
            if (original := self._originals.get(event.recording or ""))
            else event
            for event in events
        ]


def _exact(seconds: float) -> Fraction:
    return Fraction(round(seconds * 1e6), 10**6)


def _union(parts: Iterable[Segment]) -> tuple[Segment, ...]:
    joined: list[Segment] = []
    for part in sorted(part for part in parts if part.duration_s):
        if joined and part.offset_s <= joined[-1].end_s:
            last = joined.pop()
            joined.append(Segment(last.offset_s, max(last.end_s, part.end_s) - last.offset_s))
        else:
            joined.append(part)
    return tuple(joined)
