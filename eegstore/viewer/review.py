"""The rules of a review: which marks may be made, and what each does to those already there."""

import json
from collections.abc import Sequence
from functools import partial
from typing import Any

from eegstore.cohort.intervals import SECOND, Intervals, microseconds
from eegstore.cohort.patient import Patient
from eegstore.cohort.recording import EEG, Recording
from eegstore.errors import InputError
from eegstore.files.location import Location, Where
from eegstore.spikes.jobs.marks import LONGEST_MARK_S
from eegstore.store.catalog import Catalog
from eegstore.viewer.marks import Change, MarkFolder, ReviewMark

_OPPOSITES = {"seizure": "rejected", "spike": "not_spike"}
_OPPOSITES |= {second: first for first, second in _OPPOSITES.items()}
_SPIKES = ("spike", "not_spike")
_TOUCHING_S = 1e-3


class _Request(Change):
    undo: bool = False


class Review:
    def __init__(self, catalog: Catalog, where: Where) -> None:
        place, store = Location.of(where), catalog.location
        if place.protocol == store.protocol and f"{place.path}/".startswith(f"{store.path}/"):
            raise InputError(f"{place} lies in the store. Name a folder of its own for the marks.")
        self._catalog = catalog
        self._unread: tuple[int, list[tuple[str, str]]] | None = None
        self.folder = MarkFolder(place, self._unread_recordings)

    def of(self, patient: str) -> list[ReviewMark]:
        return [mark for mark in self.folder.all() if mark.patient == patient]

    def progress(self) -> dict[str, dict[str, float]]:
        """For each patient with marks: the seizures, and the hours in which they are known."""
        progress: dict[str, dict[str, float]] = {}
        known: dict[tuple[str, str], list[tuple[float, float]]] = {}
        for mark in self.folder.all():
            own = progress.setdefault(mark.patient, {"seizures": 0, "hours": 0})
            own["seizures"] += mark.kind == "seizure"
            if mark.kind in ("seizure", "reviewed", "rejected"):
                known.setdefault((mark.patient, mark.recording), []).append((mark.onset, mark.stop))
        for (patient, name), spans in known.items():
            stored = self._catalog.patient(patient).recordings if self._has(patient) else ()
            recorded = [(s.offset_s, s.end_s) for r in stored if r.name == name for s in r.counted]
            progress[patient]["hours"] += _union(spans).shared(_union(recorded)) / SECOND / 3600
        return progress

    def save(self, body: bytes) -> dict[str, Any]:
        """Answers with what has changed, which is what undoing must reverse."""
        try:
            asked = _Request(**json.loads(body))
        except (json.JSONDecodeError, UnicodeError, TypeError):
            raise InputError("A change is JSON, with marks to 'add' and to 'remove'.") from None
        if asked.undo:
            done = self.folder.change(partial(_restored, asked))
        else:
            added = [_fitted(mark, self._catalog.patient(mark.patient)) for mark in asked.add]
            done = self.folder.change(partial(self._settled, added, asked.remove))
        return done.model_dump()

    def _has(self, patient: str) -> bool:
        return patient in self._catalog.summaries

    def _settled(
        self, added: list[ReviewMark], removed: Sequence[ReviewMark], marks: list[ReviewMark]
    ) -> Change:
        add, remove, leaving = [], list(removed), set(removed)
        for new in added:
            own = [m for m in marks if m.patient == new.patient and m not in leaving]
            if any(m.kind == new.kind and m.place == new.place for m in own):
                continue
            # A change of mind takes the place of the earlier verdict.
            gone = [m for m in own if m.kind == _OPPOSITES.get(new.kind) and m.place == new.place]
            _check_against_seizures(new, [m for m in own if m not in gone])
            _check_montage(new, own, self._catalog.patient(new.patient))
            if _is_plain_reading(new) and (joined := _touching(new, own)):
                gone += joined
                onset, end = (
                    min(m.onset for m in [new, *joined]),
                    max(m.stop for m in [new, *joined]),
                )
                new = new.model_copy(update={"onset": onset, "end": end})
            add.append(new)
            remove += gone
        return Change(add=tuple(add), remove=tuple(remove))

    def _unread_recordings(self) -> list[tuple[str, str]]:
        if self._unread is None or self._unread[0] != self._catalog.generation:
            pairs = [
                (manifest.patient.name, recording.name)
                for manifest in self._catalog.manifests()
                for recording in manifest.patient.recordings
                if not recording.annotated or recording.reviewed is not None
            ]
            self._unread = self._catalog.generation, pairs
        return self._unread[1]


def _restored(change: Change, marks: list[ReviewMark]) -> Change:
    """Marks come back just as they were, unless another tab has since marked a seizure there."""
    others = [mark for mark in marks if mark not in change.remove and mark not in change.add]
    for mark in change.add:
        if mark.kind == "seizure":
            _check_against_seizures(mark, others)
    return Change(add=change.add, remove=change.remove)


def _fitted(mark: ReviewMark, patient: Patient) -> ReviewMark:
    """Cut off at its recording's end. By the clock, a seizure may run on into the next."""
    recording = patient.recording(mark.recording)
    length_s = round(float(recording.duration_s), 6)
    if not any(mark.onset < s.end_s and mark.stop >= s.offset_s for s in recording.segments):
        raise InputError("Nothing was recorded there.")
    if mark.kind in _SPIKES:
        _check_spike(mark, recording)
    elif mark.onset == mark.end:
        raise InputError("That stretch has no length. Hold Shift and drag over it.")
    if mark.channel and mark.kind not in ("artefact", *_SPIKES):
        raise InputError("Only an artefact or a spike is marked on one channel.")
    if any(c.name == mark.channel and c.kind != EEG for c in recording.channels):
        raise InputError(f"{mark.channel} is no EEG channel, so no method would search it.")
    if mark.stop <= length_s or (mark.kind == "seizure" and recording.start is not None):
        return mark
    return mark.model_copy(update={"end": length_s})


def _check_spike(mark: ReviewMark, recording: Recording) -> None:
    if not mark.channel:
        raise InputError("A spike is marked on a channel. Click on its trace.")
    if mark.stop - mark.onset > LONGEST_MARK_S:
        raise InputError(f"A spike lasts {LONGEST_MARK_S} s at most. Click on its peak.")
    if not any(s.offset_s <= mark.onset < s.end_s for s in recording.segments):
        raise InputError("Nothing was recorded there.")


def _check_against_seizures(new: ReviewMark, marks: Sequence[ReviewMark]) -> None:
    """No seizure is counted twice, or denied in passing."""
    if new.kind in ("seizure", "rejected") and any(
        mark.kind == "seizure"
        and (mark.patient, mark.recording) == (new.patient, new.recording)
        and (mark.onset == new.onset or (mark.onset < new.stop and new.onset < mark.stop))
        for mark in marks
    ):
        raise InputError("A seizure is already marked there. Click its tag to move or delete it.")


def _check_montage(new: ReviewMark, marks: Sequence[ReviewMark], patient: Patient) -> None:
    """Training searches one montage, and would refuse a table that mixes two."""
    if not new.channel:
        return
    recorded = {channel.name for r in patient.recordings for channel in r.channels}
    family = _SPIKES if new.kind in _SPIKES else (new.kind,)
    for mark in marks:
        is_other = (mark.channel in recorded) != (new.channel in recorded)
        if mark.kind in family and mark.channel and is_other:
            raise InputError(
                f"Such marks are on channels like {mark.channel} so far, and training takes one "
                "montage. Change to that one with M."
            )


def _is_plain_reading(mark: ReviewMark) -> bool:
    return mark.kind == "reviewed" and not mark.note and not mark.extras


def _touching(new: ReviewMark, marks: Sequence[ReviewMark]) -> list[ReviewMark]:
    """Page after page becomes one row."""
    return [
        mark
        for mark in marks
        if _is_plain_reading(mark)
        and mark.recording == new.recording
        and mark.onset <= new.stop + _TOUCHING_S
        and new.onset <= mark.stop + _TOUCHING_S
    ]


def _union(spans: Sequence[tuple[Any, Any]]) -> Intervals:
    return Intervals.union(*microseconds([[*map(float, span)] for span in spans]).reshape(-1, 2).T)
