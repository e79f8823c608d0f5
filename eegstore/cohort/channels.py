"""What a channel's label and unit mean, and which channel a user means by a name.

A canonical name is "Fp1" against a generic reference, "Fp1-CS2" against a named one and
"Fp1-F7" for a bipolar pair. Electrodes are spelled as in the 10-10 system.
"""

import re
from collections import Counter
from collections.abc import Sequence

from eegstore.cohort.recording import EEG

MISC = "misc"
TRIGGER = "trigger"

_SCALP_MONTAGE = 16  # electrodes
_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_SCALP = re.compile(
    r"(FP|AF|FC|FT|CP|TP|PO|F|C|T|P|O)(Z|[1-9]|10)|(A|M|SP|CB|I)[12]|[NI]Z", re.ASCII
)
_GENERIC_REFERENCES = {"REF", "REF1", "REFERENCE", "LE", "AR", "AV", "AVG", "CAR", "ORG", "G2", ""}
_TYPE_PREFIX = re.compile(r"(?:S?EEG|IEEG|ECOG|POL)[ _:]+(?=\S)|EEG-(?=[A-Z])", re.IGNORECASE)
# Matched against whole words of the label. Some take no number, because HR1, LOC1 or ACC1 is
# the contact of a depth electrode.
_KINDS = {
    "ecg": r"E[CK]G[LRA]?\d*",
    "eog": r"[HVLR]?EOG[HVLR]?\d*|LOC|ROC|LUE|RAE|LLC|RLC|LUC|EYE",
    "emg": r"[LR]?EMG[LR]?\d*|CHIN\d*|SUBMENTAL",
    "resp": r"RESP\w*|AIRFLOW|FLOW|THORAX|THOR|CHEST|ABDOMEN|ABDO?|SNORE|NASAL",
    TRIGGER: r"(STATUS|D?TRIG|TRIGGER|STIM|EVENTS?|MARK|MARKERS?|MKR|PHOTIC)\d*|STI|MK|PHO",
    MISC: r"(S[AP]O|ETCO|DC|GSR|ERGO|EXG|AUX|MISC)\d*|OSAT|HR|PULSE|PLETH?|TEMP|TEMPERATURE|VNS|IBI"
    r"|BURSTS|SUPPR|ACC|GYRO?|POSITION|LIGHT|SOUND|BATTERY",
}
_KIND_PATTERNS = {kind: re.compile(words) for kind, words in _KINDS.items()}
# EDF+ begins a label with its signal's type. These are voltages, but no EEG.
_OTHER_TYPE = re.compile(r"(ERG|MEG|MCG|EP)([ _:]|$)|MEG\d{3}", re.IGNORECASE)
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}


def microvolts_per(unit: str) -> float | None:
    """How many µV one `unit` is; None if it is no voltage."""
    # A micro sign comes as Latin-1, Greek, UTF-8 read as Latin-1, Shift JIS or code page 437.
    word = re.sub(r"^(â?µ|μ|î¼|\x83ê|æ|micro)", "u", unit.strip().lower())
    word = re.sub(r"volts?$", "v", word.replace("milli", "m").replace("nano", "n"))
    return _MICROVOLTS.get(word)


def is_placeholder(label: str) -> bool:
    """Whether the channel only keeps a place in a display, as "-" and "." do in CHB-MIT."""
    return bool(re.fullmatch(r"[-.]+(-\d+)?", label.strip()))


def is_scalp(name: str) -> bool:
    """Whether a canonical name starts with an electrode of the 10-10 system."""
    return bool(_SCALP.fullmatch(name.partition("-")[0].upper()))


def canonical_names(labels: tuple[str, ...]) -> list[str]:
    """A name for each label of one recording; equal labels give equal names.

    The contacts of a depth electrode or grid can be called T1 … T8. Then T3 is not the old name
    of T7, and is left alone.
    """
    ends = [_ends(label) for label in labels]
    electrodes = {end.upper() for pair in ends for end in pair}
    numbered = {"T1", "T2", *_OLD_NAMES} <= electrodes and (
        are_contacts(electrodes) or not {"F7", "F8"} & electrodes
    )
    keep_old = numbered or any({old, electrode_key(old)} <= electrodes for old in _OLD_NAMES)
    aliases = {"01": "O1"} if "O2" in electrodes and "O1" not in electrodes else {}
    return [
        "-".join(_electrode(aliases.get(end, end), keep_old=keep_old) for end in pair)
        for pair in ends
    ]


def kinds_of(labels: tuple[str, ...]) -> list[str]:
    """What each label of one recording says. One that says nothing is EEG, as intracranial are.

    Beside a scalp montage, though, "1", "X2" or "RS" is one of the amplifier's spare inputs.
    """
    names = canonical_names(labels)
    kinds = [_kind(label) for label in labels]
    n_scalp = sum(map(is_scalp, names))
    firsts = [name.partition("-")[0].upper() for name in names]
    if n_scalp and not any(re.fullmatch(r"E([3-9]|\d\d+)", first) for first in firsts):
        pairs = zip(firsts, kinds, strict=True)  # E1 and E2 alone are the AASM's eye electrodes
        kinds = ["eog" if first in ("E1", "E2") else kind for first, kind in pairs]
    if n_scalp < min(_SCALP_MONTAGE, 1 + kinds.count(EEG) / 2):
        return kinds
    spare = r"\d+" if are_contacts(set(firsts)) else r"(X|PG)?\d+"
    contacts = _hyphenated_contacts(names)
    return [
        MISC
        if kind == EEG
        and (re.fullmatch(spare, first) or (_is_no_site(label, first) and name not in contacts))
        else kind
        for label, name, first, kind in zip(labels, names, firsts, kinds, strict=True)
    ]


def _hyphenated_contacts(names: list[str]) -> set[str]:
    """PIFG-1 is a contact. So is INS-A1 beside INS-A2, whereas RS-A1 alone is RS against an ear."""
    stems = {name: match[1] for name in names if (match := re.match(r"(\D+-\D*)\d+", name))}
    counts = Counter(stems.values())
    return {name for name, stem in stems.items() if stem.endswith("-") or counts[stem] > 1}


def are_contacts(electrodes: set[str]) -> bool:
    """Depth electrodes go by letters too, but no cap has F1, C1 or P1 without the midline."""
    return bool({"F1", "C1", "P1"} & electrodes) and not {"FZ", "CZ", "PZ"} & electrodes


def _kind(label: str) -> str:
    if "$" in label:  # Nihon Kohden's reference and bookkeeping channels
        return MISC
    if _OTHER_TYPE.match(label):
        return MISC
    words = re.findall(r"[A-Z0-9]+", label.upper())
    for kind, pattern in _KIND_PATTERNS.items():
        if any(map(pattern.fullmatch, words)):
            return kind
    return EEG


def _is_no_site(label: str, electrode: str) -> bool:
    return not re.search(r"\dH?$|Z$", electrode) and not label.upper().startswith("EEG")


def _ends(label: str) -> list[str]:
    prefix = _TYPE_PREFIX.match(label)
    bare = label[prefix.end() if prefix else 0 :].strip(" .")
    ends = [end.strip(" .") for end in bare.split("-")]
    ends = [re.sub(r"^EEG +", "", end) for end in ends]
    if len(ends) == 3 and ends[2].isdigit() and is_scalp(ends[0]):
        ends.pop()  # MNE numbers repeated labels: T8-P8-0, T8-P8-1
    if len(ends) == 2 and ends[0] and ends[1].upper() in _GENERIC_REFERENCES:
        ends.pop()
    return ends


def _electrode(name: str, *, keep_old: bool) -> str:
    if not _SCALP.fullmatch(name.upper()):
        return name
    key = name.upper() if keep_old else electrode_key(name)
    return key.replace("FP", "Fp").replace("Z", "z")


def electrode_key(name: str) -> str:
    """The same for all spellings of one electrode."""
    upper = name.strip().upper()
    return _OLD_NAMES.get(upper, upper)


def find_channel(typed: str, names: Sequence[str]) -> str | None:
    """The exact name, or else the only one that differs in case or in old 10-20 names."""
    if typed in names:
        return typed
    wanted = [electrode_key(part) for part in typed.split("-")]
    alike = [name for name in names if [electrode_key(part) for part in name.split("-")] == wanted]
    return alike[0] if len(alike) == 1 else None
