"""EDF+ as MNE-Python exports it, with filler where nothing was recorded."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from datetime import timedelta
from fractions import Fraction
from typing import Any

import numpy as np

from eegstore.cohort.recording import Segment
from eegstore.ingestion.formats.edf import Edf
from eegstore.ingestion.formats.signals import Block, FileSet, Rows

SKIP = "bad_acq_skip"
# Looking for skips takes a pass over the whole file, so only the headers of that export get one.
_MNE_FILTERS = re.compile(rb"HP:\d+\.\d+Hz LP:\d+\.\d+Hz")
_LEAST_BYTES = len(f"+0\x14\x14\0+0\x151\x14{SKIP}\x14\0")  # of a record's annotations, to hold one


def may_have_skips(edf: Edf) -> bool:
    has_room = any(span.stop - span.start >= _LEAST_BYTES for span in edf._annotation_spans)
    return bool(edf.channels and has_room and _MNE_FILTERS.search(edf.signal_headers))


class EdfWithoutSkips(Edf):
    def __init__(self, files: FileSet) -> None:
        self._kept: list[tuple[Fraction, Fraction]] = []  # seconds of the file; empty if all are
        super().__init__(files)
        if may_have_skips(self):
            super().scan()
            if len(self.segments) == 1 and self._skips():
                self._kept = self._between_skips()
                self.check_shape(len(self.channels), self.channels[0].rate, len(self._kept))
                self.start = self.start and self.start + timedelta(seconds=float(self._kept[0][0]))
            self._settle()

    def blocks(self, rows: Rows) -> Iterator[Block]:
        rates = [self.channels[group[0]].rate for group in rows]
        edges = [[int(at * rate) for span in self._kept for at in span] for rate in rates]
        passed = [0] * len(rows)
        for block in super().blocks(rows):
            for index, samples in enumerate(block if self._kept else ()):
                numbers = np.arange(samples.shape[1]) + passed[index]
                block[index] = samples[:, np.searchsorted(edges[index], numbers, "right") % 2 == 1]
                passed[index] += samples.shape[1]
            yield block
        self._settle()

    def scan(self) -> None:
        super().scan()
        self._settle()

    def combine(self, findings: Sequence[Any]) -> None:
        super().combine(findings)
        self._settle()

    def _skips(self) -> list[tuple[float, float]]:
        skips = (a for a in self.annotations if a.text.lower() == SKIP and a.duration_s)
        return sorted((a.offset_s, a.offset_s + (a.duration_s or 0)) for a in skips)

    def _between_skips(self) -> list[tuple[Fraction, Fraction]]:
        """Cut where every channel has a sample."""
        step_s = self._record_s / math.gcd(*(count for _, count in self._places))
        n_steps = int(self.segments[0].duration_s / step_s)
        cuts = (round(at / step_s) for at in itertools.chain(*self._skips()))
        edges = [
            0,
            *itertools.accumulate((min(max(cut, 0), n_steps) for cut in cuts), max),
            n_steps,
        ]
        spans = zip(edges[::2], edges[1::2], strict=True)
        return [(first * step_s, stop * step_s) for first, stop in spans if stop > first]

    def _settle(self) -> None:
        """Each pass over the file leaves its annotations and segments as they stand in it."""
        if self._kept:
            origin_s = self._kept[0][0]
            self.set_segments([Segment(at - origin_s, stop - at) for at, stop in self._kept])
            shifted = (a._replace(offset_s=a.offset_s - float(origin_s)) for a in self.annotations)
            self.annotations = list(shifted)
            return
        note = "stretches marked BAD_ACQ_SKIP count as recorded; to leave them out, use ingest_raw"
        if self.channels and self._skips() and note not in self.notes:
            self.notes.append(note)
