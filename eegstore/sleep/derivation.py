"""The one EEG derivation that a recording is staged from."""

from dataclasses import dataclass

from eegstore.cohort.channels import canonical_names, find_channel
from eegstore.cohort.electrodes import on_scalp
from eegstore.cohort.patient import Patient
from eegstore.cohort.recording import EEG, ChannelGroup, Recording
from eegstore.errors import InputError
from eegstore.features.montage import Terms, build_montage

# YASA learned from a central electrode against the other mastoid. Next best is a central one
# against whatever is far from it; neighbouring electrodes cancel the slow waves.
PREFERRED = (
    *("C4-M1", "C4-A1", "C3-M2", "C3-A2", "C4", "C3", "C4-Fpz", "C3-Fpz", "Cz", "Fpz-Cz"),
    *("C4-T7", "C3-T8", "C4-Fp2", "C3-Fp1", "C4-O2", "C3-O1", "Fz-Pz"),
)
_LEAST_RATE = 80  # YASA's own limit


@dataclass(frozen=True)
class StagedDerivation:
    name: str
    group: ChannelGroup
    terms: Terms  # rows of the group, with their signs

    @property
    def active(self) -> list[int]:
        """The rows that must hold signal. A subtracted electrode is flat if it is the reference."""
        channels = self.group.channels
        return [row for row, sign in self.terms if sign > 0 or "-" in channels[row].name]


def derivation(
    patient: Patient, recording: Recording, wanted: str | None = None
) -> StagedDerivation:
    """The wanted channel or pair, or else the best one. Raises `InputError` if none suits."""
    group = recording.main_group
    if group is None:
        raise InputError("it holds imported features and no signal. Ingest the recordings.")
    eeg = {c.name: row for row, c in enumerate(group.channels) if c.kind == EEG}
    if group.rate <= _LEAST_RATE:
        raise InputError(f"it is sampled at {float(group.rate):g} Hz, and YASA needs over 80 Hz.")
    if wanted is None and not on_scalp(patient, list(eeg)):
        raise InputError(
            "its channels are not known to be scalp EEG. If one is, name it with --channel."
        )
    names = (wanted, canonical_names((wanted,))[0]) if wanted else PREFERRED
    for name in names:
        if terms := _terms(name, eeg):
            return StagedDerivation(name, group, terms)
    missing = repr(wanted) if wanted else "central derivation such as C4-M1"
    raise InputError(
        f"no {missing} can be made from its channels ({', '.join(list(eeg)[:6]) or 'none is EEG'}"
        f"{', …' * (len(eeg) > 6)}). Name a channel or a pair with --channel."
    )


def _terms(name: str, rows: dict[str, int]) -> Terms:
    if found := find_channel(name, list(rows)):
        return ((rows[found], 1),)
    if "-" not in name:
        return ()
    try:
        (terms,) = build_montage([name], list(rows)).pairs or ()
    except InputError:
        return ()
    return tuple((list(rows.values())[place], sign) for place, sign in terms)
