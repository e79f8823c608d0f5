"""Sleep stages and events in the XML of NSRR (Zhang et al. 2018) and of Compumedics Profusion."""

from collections.abc import Iterator
from xml.etree import ElementTree

from eegstore.ingestion.annotations import Annotation
from eegstore.ingestion.formats.signals import Block, FileSet, Rows, Signals, exact_number
from eegstore.tables import limits

_ROOTS = ("PSGAnnotation", "CMPStudyConfig")
_STAGES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "R"}  # 4 is R&K's


class HypnogramXml(Signals):
    """A file of annotations alone. It has no start, and goes with the recording of its name."""

    def __init__(self, files: FileSet) -> None:
        super().__init__(files.location)
        self._data = limits.read_whole(files.location, limits.ANNOTATION_BYTES)
        plain = self._data.replace(b"\0", b"")  # UTF-16
        if not any(f"<{root}".encode() in plain for root in _ROOTS):
            self.notes.append("it is no hypnogram of NSRR or Compumedics, and is not read")
            return
        if b"<!ENTITY" in plain:  # which could expand without end
            self.refuse("it defines XML entities, as no hypnogram does")
        try:
            root = ElementTree.fromstring(self._data)
        except (ElementTree.ParseError, LookupError, ValueError):
            self.refuse("it is not well-formed XML")
        self.annotations = [*self._epochs(root), *self._events(root)]

    def blocks(self, rows: Rows) -> Iterator[Block]:
        return iter(())

    def probes(self) -> list[bytes]:
        return [self._data]

    def _epochs(self, root: ElementTree.Element) -> Iterator[Annotation]:
        length_s = exact_number((root.findtext("EpochLength") or "").strip())
        for number, stage in enumerate(root.iterfind("SleepStages/SleepStage")):
            if length_s is None or length_s <= 0:
                self.refuse("it gives no EpochLength")
            yield Annotation(float(number * length_s), float(length_s), _stage(stage.text or ""))

    def _events(self, root: ElementTree.Element) -> Iterator[Annotation]:
        for event in root.iterfind("ScoredEvents/ScoredEvent"):
            concept = event.findtext("EventConcept") or event.findtext("Name") or ""
            name, _, code = concept.partition("|")
            times = (event.findtext(tag, "").strip() for tag in ("Start", "Duration"))
            start_s, duration_s = map(exact_number, times)
            if start_s is None:
                self.refuse("one of its events has no Start")
            is_stage = event.findtext("EventType", "").lower().startswith("stages")
            text = _stage(code) if is_stage else name.strip()
            yield Annotation(float(start_s), max(0.0, float(duration_s or 0)) or None, text)


def _stage(code: str) -> str:
    return f"Sleep stage {_STAGES.get(code.strip(), '?')}"
