import numpy as np
import pytest

from eegstore.cohort.intervals import MINUTE, NEVER, SECOND
from eegstore.cohort.patient import Patient
from eegstore.cohort.positions import position
from eegstore.cohort.timeline import NotEvaluableError
from eegstore.errors import InputError
from eegstore.prediction.channels import allowed_channels
from eegstore.prediction.settings import Inputs
from eegstore.prediction.splitter import ChronologicalSplit
from tests.prediction.cases import timeline_of

DAY = np.arange(0, 86_400, 5)
SCALP = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
]


def lasting_a_minute(*onsets):
    return [(onset, onset + 60) for onset in onsets]


def test_labels_leave_out_the_horizon_the_seizure_and_the_postictal_time():
    labels = timeline_of(DAY, lasting_a_minute(7200)).labels(10 * MINUTE)
    assert DAY[labels == 1][[0, -1]].tolist() == [7200 - 610, 7200 - 15]
    assert DAY[labels == -1][[0, -1]].tolist() == [7200 - 10, 7260 + 600 - 5]


def test_a_seizure_is_evaluable_from_exactly_the_spacing_and_half_its_preictal_time():
    for interval, expected in ((3010, True), (3009, False)):
        timeline = timeline_of(DAY, lasting_a_minute(7200, 7260 + interval))
        assert timeline.evaluable.tolist() == [True, expected]
    assert timeline_of(DAY, lasting_a_minute(1210)).evaluable.all()
    assert "less than half" in timeline_of(DAY, lasting_a_minute(1209)).reasons[0]
    four_hours = timeline_of(DAY, lasting_a_minute(7200, 20_000), spacing_min=240)
    assert "within 240 min" in four_hours.reasons[1]


def test_spacing_counts_from_the_latest_end_when_one_seizure_lies_inside_another():
    timeline = timeline_of(DAY, [(7200, 12_000), (7300, 7400), (13_000, 13_060)])
    assert timeline.evaluable.tolist() == [True, False, False]


def test_a_cut_moves_past_a_cluster():
    timeline = timeline_of(DAY, lasting_a_minute(7200, 7800, 8400, 9500, 30_000))
    assert timeline.cuts == [(8460 + 600) * SECOND, (30_060 + 600) * SECOND]


def test_a_seizure_after_a_cut_labels_nothing_before_it():
    alone, followed = (timeline_of(DAY, lasting_a_minute(*o)) for o in ([7200], [7200, 7865]))
    labels = [t.between(-NEVER, t.cuts[0]).labels(40 * MINUTE) for t in (alone, followed)]
    np.testing.assert_array_equal(*labels)


@pytest.mark.parametrize(
    ("count", "remedy"),
    [
        (5, {"tuning_seizures": 0}),
        (3, {"training_seizures": 2, "tuning_seizures": 0}),
        (2, {"training_seizures": 1, "tuning_seizures": 0, "sop_min": 10, "thresholds": 0.5}),
    ],
)
def test_the_remedy_for_too_few_seizures_works(count, remedy):
    seizures = lasting_a_minute(*range(10_000, 10_000 * count + 1, 10_000))
    key, value = next(iter(remedy.items()))
    with pytest.raises(NotEvaluableError, match=f"{count} of {count} .* needs 6.*{key} = {value}"):
        timeline_of(DAY, seizures).parts()
    assert list(timeline_of(DAY, seizures, **remedy).parts()) == ["training", "held_out"]


def by_focus(available=SCALP, **attributes):
    return set(allowed_channels(Inputs(channels="focus"), Patient("p", attributes), available))


def test_channels_by_focus_are_three_near_it_and_three_far_from_it():
    assert by_focus(focus="left temporal") == {"T7", "F7", "P7", "T8", "F8", "P8"}
    assert by_focus(focal_channels="EEG T4-REF; F8, t6") > {"T8", "F8", "P8", "T7"}
    pairs = ["Fp1-F7", "F7-T7", "T7-P7", "P7-O1", "Fz-Cz", "Fp2-F8", "F8-T8", "T8-P8", "P8-O2"]
    assert {"P7-O1", "T7-P7", "Fp2-F8"} <= by_focus(pairs, focus="left occipital")


@pytest.mark.parametrize("focus", ["", "temporal", "generalised"])
def test_a_vague_focus_chooses_no_channels(focus):
    with pytest.raises(NotEvaluableError, match="focal_channels"):
        by_focus(focus=focus)


def test_depth_contacts_are_not_taken_for_scalp_electrodes():
    contacts = [f"{shaft}{number}" for shaft in ("F", "T", "HL") for number in range(1, 9)]
    with pytest.raises(NotEvaluableError, match="List its channels"):
        by_focus(contacts, focal_channels="T1 T2 T3")


def test_electrode_positions_agree_with_the_standard_montage():
    mne = pytest.importorskip("mne")
    theirs = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    for name in [*SCALP, "FC5", "CP2", "AF3", "PO8", "FT9", "TP10"]:
        cosine = position(name) @ theirs[name] / np.linalg.norm(theirs[name])
        assert cosine > np.cos(np.radians(12)), name


def test_the_splitter_cuts_after_preictal_runs_and_tests_only_on_later_rows():
    y = np.array([0, 1, 1, 0, 0, 1, 0, 0, 0, 0, 1, 1, 0, 0, 0, 0, 1, 0])
    folds = [(train.tolist(), test.tolist()) for train, test in ChronologicalSplit(2).split(y, y)]
    assert folds == [([*range(6)], [*range(8, 14)]), ([*range(12)], [15, 16, 17])]
    with pytest.raises(InputError, match="other rows on both sides"):
        ChronologicalSplit(3).get_n_splits(None, y[:-1])
    with pytest.raises(InputError, match="4 preictal period"):
        ChronologicalSplit(4).get_n_splits(y, y)
