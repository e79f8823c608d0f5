import pytest

from eegstore.cohort.channels import canonical_names, kinds_of

NAMES = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T3 T4 T5 T6 Fz Cz Pz"
SCALP = tuple(NAMES.split())


@pytest.mark.parametrize(
    ("label", "name", "kind"),
    [
        ("EEG FP1-REF", "Fp1", "eeg"),
        ("EEG Fp1-Ref", "Fp1", "eeg"),
        ("EEG T3-LE", "T7", "eeg"),
        ("Oz..", "Oz", "eeg"),
        ("Fcz.", "FCz", "eeg"),
        ("T5 - O1", "P7-O1", "eeg"),
        ("FP1-CS2", "Fp1-CS2", "eeg"),
        ("T8-P8-1", "T8-P8", "eeg"),
        ("POL LA'3", "LA'3", "eeg"),
        ("HR1", "HR1", "eeg"),
        ("ACC2-ACC3", "ACC2-ACC3", "eeg"),
        ("BTEleft SD", "BTEleft SD", "eeg"),
        ("POL $A1", "$A1", "misc"),
        ("EEG EKG1-REF", "EKG1", "ecg"),
        ("LOC-ROC", "LOC-ROC", "eog"),
        ("EMG submental", "EMG submental", "emg"),
        ("tRigGer", "tRigGer", "trigger"),
        ("PHOTIC-REF", "PHOTIC", "trigger"),
        ("HR", "HR", "misc"),
        ("BURSTS", "BURSTS", "misc"),
        ("VNS", "VNS", "misc"),
    ],
)
def test_a_label_gives_its_electrode_reference_and_kind(label, name, kind):
    assert (canonical_names((label,)), kinds_of((label,))) == ([name], [kind])


def test_the_contacts_of_a_strip_called_t_keep_their_numbers():
    for strip in (tuple(f"T{n}" for n in range(1, last)) for last in (7, 9)):
        assert canonical_names(strip) == list(strip)
    assert canonical_names((*SCALP, "T1", "T2"))[12] == "T7"


def test_spare_inputs_beside_a_scalp_montage_are_not_eeg_but_depth_contacts_are():
    others = ("1", "EEG 31-REF", "POL X2", "RS", "FOL1", "SP1", "EEG C3P-REF")
    assert kinds_of((*SCALP, *others))[len(SCALP) :] == ["misc"] * 4 + ["eeg"] * 3
    assert kinds_of(("1", "2", "3")) == ["eeg"] * 3


def test_depth_electrodes_named_by_letters_are_not_taken_for_a_scalp_montage():
    lengths = {"C": 10, "F": 10, "T": 6, "X": 8, "E": 8}
    contacts = tuple(f"{letter}{n + 1}" for letter, count in lengths.items() for n in range(count))
    assert canonical_names(contacts) == list(contacts)
    assert set(kinds_of(contacts)) == {"eeg"}


def test_the_eye_electrodes_of_a_sleep_study_are_not_eeg():
    assert kinds_of(("C3-M2", "E1-M2", "E2-M2")) == ["eeg", "eog", "eog"]
