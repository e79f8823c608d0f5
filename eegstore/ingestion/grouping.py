"""From a file's channels to the store's: names, kinds, µV, and groups of equal rate."""

import re
from collections import Counter, defaultdict
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from eegstore.cohort import channels as naming
from eegstore.cohort.recording import EEG, MICROVOLT, Channel, ChannelGroup
from eegstore.errors import listed
from eegstore.ingestion.formats.signals import RawChannel

UNUSABLE = "unusable"
_NO_UNIT = ("", "?", "-", "n/a", "na", "none", "unknown", "adu", "lsb", "counts")
_OTHER_QUANTITY = re.compile(r"%|bpm|(deg|°|o)? ?[cf]|mmhg|cmh2o|[uµμm]?s|m?g|hz|k?ohm|boolean")


class Declared(NamedTuple):
    """What a sidecar says of a channel."""

    label: str
    kind: str | None
    unit: str


class Grouping(NamedTuple):
    groups: tuple[ChannelGroup, ...]  # the main EEG group first
    rows: tuple[tuple[int, ...], ...]  # for each group, its channels' places in the file
    notes: tuple[str, ...]


@lru_cache(maxsize=16)
def group_channels(
    raw: tuple[RawChannel, ...],
    dtype: str,
    declared: tuple[Declared, ...] = (),
    unit: str | None = None,
) -> Grouping:
    """`unit` is that of EEG channels whose own is blank or unknown."""
    kept = [row for row, channel in enumerate(raw) if not naming.is_placeholder(channel.label)]
    labels = tuple(raw[row].label for row in kept)
    sidecar, strays = _matched(labels, declared)
    by_rate: dict[Fraction, list[tuple[int, Channel]]] = defaultdict(list)
    remarks: dict[str, list[str]] = defaultdict(list)
    bare_names = [
        name or f"ch{row + 1}"
        for row, name in zip(kept, naming.canonical_names(labels), strict=True)
    ]
    described = zip(kept, _unique(bare_names), naming.kinds_of(labels), sidecar, strict=True)
    for row, name, kind, entry in described:
        channel, remark = _channel(raw[row], name, kind, entry, unit)
        by_rate[raw[row].rate].append((row, channel))
        if remark:
            remarks[remark].append(name)
    rates = sorted(
        by_rate, key=lambda rate: (sum(c.kind == EEG for _, c in by_rate[rate]), rate), reverse=True
    )
    groups = tuple(ChannelGroup(rate, dtype, tuple(c for _, c in by_rate[rate])) for rate in rates)
    notes = [f"{listed(names)}: {remark}" for remark, names in remarks.items()]
    if groups and strays:
        notes.append(
            f"{listed(strays)}: in the table of channels but not in the file, so their type and "
            "status are not used; name them as the file does"
        )
    if groups and not any(channel.kind == EEG for channel in groups[0].channels):
        notes.append("no channel is EEG")
    return Grouping(
        groups, tuple(tuple(row for row, _ in by_rate[rate]) for rate in rates), tuple(notes)
    )


def _matched(
    labels: tuple[str, ...], declared: tuple[Declared, ...]
) -> tuple[list[Declared], list[str]]:
    """Each channel's row of the sidecar, and the rows that fit none.

    Rows go by label, or else by canonical name, and never by position. Of several of one name,
    the first is the first channel's.
    """
    rows = [row for row in declared if not naming.is_placeholder(row.label)]
    stated = tuple(row.label for row in rows)
    chosen: dict[int, int] = {}
    for ours, theirs in ((labels, stated), (_folded(labels), _folded(stated))) if rows else ():
        free, taken = defaultdict[str, list[int]](list), set(chosen.values())
        for number, key in enumerate(theirs):
            free[key] += [] if number in taken else [number]
        for channel, key in enumerate(ours):
            if channel not in chosen and free[key]:
                chosen[channel] = free[key].pop(0)
    by_label = {labels[channel]: number for channel, number in chosen.items()}
    numbers = [chosen.get(channel, by_label.get(label)) for channel, label in enumerate(labels)]
    unused = sorted(set(range(len(rows))) - set(numbers))
    return (
        [Declared("", None, "") if number is None else rows[number] for number in numbers],
        [stated[number] for number in unused if not stated[number].endswith("DF Annotations")],
    )


def _folded(labels: tuple[str, ...]) -> tuple[str, ...]:
    """Without case and spaces, or the zeros that pad a contact's number."""
    names = naming.canonical_names(labels)
    return tuple(re.sub(r"\s|(?<=\D)0+(?=\d)", "", name.upper()) for name in names)


def namesake(name: str) -> str:
    """The name that a second channel of one label would have had, were it the first."""
    return re.sub(r"#\d+$", "", name)


def _unique(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for name in map(namesake, names):
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return unique


def _channel(
    raw: RawChannel, name: str, by_label: str, declared: Declared, override: str | None
) -> tuple[Channel, str]:
    """The channel, and a remark if something about it was assumed or is wrong."""
    if not raw.gain:
        remark = "the header gives no usable range, so the samples have no scale and are not used"
        return Channel(name, raw.label, UNUSABLE, ""), remark
    stated = declared.kind or raw.kind
    # Converters call every channel EEG by default, so a label such as "EKG1" knows better.
    kind = by_label if stated is None or (stated == EEG and by_label != naming.MISC) else stated
    factor, by_sidecar, remark = (
        naming.microvolts_per(raw.unit),
        naming.microvolts_per(declared.unit),
        "",
    )
    if factor and by_sidecar and factor != by_sidecar and kind == EEG:
        remark = "the sidecar's unit disagrees with the header's, which was used"
    factor = factor or by_sidecar
    if factor is None and kind == EEG:
        unit = raw.unit.lower()
        looks_like_eeg = naming.is_scalp(name) or raw.label.upper().startswith("EEG") or stated
        if unit not in _NO_UNIT and (_OTHER_QUANTITY.fullmatch(unit) or not looks_like_eeg):
            kind = naming.MISC
        elif override:
            factor, remark = naming.microvolts_per(override), f"the unit was given as {override}"
        else:
            factor, remark = (
                1.0,
                "the unit is blank or unknown and was taken as µV; set it with --unit",
            )
    if factor is None:
        return Channel(name, raw.label, kind, raw.unit, raw.gain, raw.offset), remark
    return Channel(name, raw.label, kind, MICROVOLT, raw.gain * factor, raw.offset * factor), remark
