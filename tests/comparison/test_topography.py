import mne
import numpy as np
import pytest
from matplotlib.figure import Figure

from eegstore.comparison.report.topography import draw_head, ends_on_map

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
NAMES = f"{TEN_TWENTY} Fpz Oz AF3 AF8 FC1 FC6 FT7 CP5 CP2 TP8 PO3 PO8 FT9 FT10".split()


def test_electrodes_lie_where_mne_draws_them():
    info = mne.create_info(NAMES, 100, "eeg").set_montage("easycap-M1")
    # In the cap's own frame, whose pole is Cz.
    for channel, place in zip(info["chs"], _cap(), strict=True):
        channel["loc"][:3] = place
    figure = mne.viz.plot_sensors(info, sphere=(0, 0, 0, 0.095), show=False)
    theirs = np.asarray(figure.axes[0].collections[0].get_offsets()) / 0.095
    ours = np.concatenate([ends_on_map(name) for name in NAMES])
    # Neighbours in the 10-10 system are 0.25 apart.
    assert np.linalg.norm(ours - theirs, axis=1).max() < 0.07


def _cap():
    places = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    return [places[name] for name in NAMES]


def test_a_bipolar_pair_is_a_bar_between_its_electrodes():
    axes = Figure().subplots()
    draw_head(axes, ["Fp1-F7", "T4-T6", "G12"], np.array([1, -1, 1.0]), np.array([1, 0, 1], bool))
    left, right = [line for line in axes.lines if line.get_linewidth() == 5.5]
    middle = (ends_on_map("Fp1") + ends_on_map("F7"))[0] / 2
    assert left.get_xydata().mean(axis=0) == pytest.approx(middle)
    assert np.all(right.get_xdata() > 0.7)
    assert left.get_color()[0] > left.get_color()[2]  # red
    assert right.get_color()[0] < right.get_color()[2]
    np.testing.assert_allclose(axes.collections[0].get_offsets(), [middle])
