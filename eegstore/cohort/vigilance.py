"""Vigilance states: their names, and scored stages joined into stretches."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from eegstore.cohort.patient import Event

UNKNOWN = "unknown"
STATES = ("awake", "N1", "N2", "N3", "REM", "asleep", UNKNOWN)

_SPELLINGS = {
    "awake": "w wake awake wakefulness wach 0",
    "N1": "1 n1 s1 i nrem1 nremi",
    "N2": "2 n2 s2 ii nrem2 nremii",
    # AASM joins Rechtschaffen and Kales's stages 3 and 4.
    "N3": "3 4 n3 n4 s3 s4 iii iv nrem3 nrem4 nremiii nremiv sws",
    "REM": "r rem",
    "asleep": "asleep sleep sleeping nrem n",
    UNKNOWN: "? un unknown unclear unscored na nan none movement movementtime mt",
}
_STATE_OF = {word: state for state, words in _SPELLINGS.items() for word in words.split()}
_EPOCH_S = 30.0
_LONGEST_OPEN_STAGE_S = 86_400.0


def parse_vigilance(text: str) -> str | None:
    """The state that an R&K, AASM or plain name means; None if it names no state."""
    word = re.sub(r"[\s_/:.-]+", "", text.lower())
    return _STATE_OF.get(re.sub(r"^(sleep)?stage", "", word)) if word else UNKNOWN


def joined_stages(stages: Sequence[Event]) -> list[Event]:
    """Join equal neighbours. A stage without an end lasts until the next, or else one epoch."""

    def place(stage: Event) -> tuple[str, float]:
        if stage.start is None:
            return stage.recording or "", stage.offset_s or 0.0
        return "", (stage.start - datetime(2000, 1, 1)).total_seconds()

    ordered = sorted(stages, key=place)
    joined: list[Event] = []
    for stage, following in zip(ordered, [*ordered[1:], None], strict=False):
        (frame, at), duration_s = place(stage), stage.duration_s
        if not duration_s:
            next_frame, next_at = place(following) if following else (None, 0.0)
            near = next_frame == frame and next_at - at <= _LONGEST_OPEN_STAGE_S
            duration_s = round(next_at - at, 6) if near else _EPOCH_S
        if joined and joined[-1].attributes == stage.attributes:
            last_frame, last_at = place(joined[-1])
            if last_frame == frame and abs(last_at + (joined[-1].duration_s or 0) - at) < 1e-3:
                stage, duration_s = joined.pop(), round(at + duration_s - last_at, 6)
        joined.append(replace(stage, duration_s=duration_s))
    return joined
