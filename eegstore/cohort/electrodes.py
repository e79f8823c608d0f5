"""What a patient's attributes say about their channels."""

import re
from collections.abc import Sequence

from eegstore.cohort.channels import are_contacts, canonical_names, find_channel, is_scalp
from eegstore.cohort.patient import Patient

_INTRACRANIAL = r"intra|depth|seeg|stereo|ecog|ieeg|grid|strip|dural|(?<!non)(?<!non\W)invasive"
_SCALP = r"scalp|surface|non\W?invasive"
_SCALP_SHARE = 0.75  # a few depth contacts may be named like scalp electrodes by chance


def on_scalp(patient: Patient, channels: Sequence[str]) -> bool | None:
    """By the attribute `electrodes`, or else by the channels' names. None if neither tells."""
    stated = str(patient.attributes.get("electrodes") or "").lower()
    if re.search(_INTRACRANIAL, stated):
        return False
    if re.search(_SCALP, stated):
        return True
    electrodes = {name.partition("-")[0].upper() for name in channels}
    named = sum(map(is_scalp, channels)) >= _SCALP_SHARE * len(channels) > 0
    return True if named and not are_contacts(electrodes) else None


def focal_names(patient: Patient) -> list[str]:
    return re.findall(r"[\w'-]+", str(patient.attributes.get("focal_channels") or ""))


def channels_named(typed: str, channels: Sequence[str]) -> list[str]:
    """The channel of this name, or else every pair with an end on this electrode."""
    spellings = (typed, canonical_names((typed,))[0])
    if exact := [found for name in spellings if (found := find_channel(name, channels))]:
        return exact[:1]
    return [c for c in channels if any(find_channel(name, c.split("-")) for name in spellings)]
