"""Names of vigilance states."""

import re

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


def parse_vigilance(text: str) -> str | None:
    """The state that an R&K, AASM or plain name means; None if it names no state."""
    word = re.sub(r"[\s_/:.-]+", "", text.lower())
    return _STATE_OF.get(re.sub(r"^(sleep)?stage", "", word)) if word else UNKNOWN
