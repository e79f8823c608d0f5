import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegstore.spikes.descriptors import FLAWS, NAMES, describe, statistics


def worked_example(*, flanks):
    epoch = np.interp(np.arange(201), [97, 100, 105, 111, 120], [0, 80, 0, -40, 0])
    if flanks:
        epoch[[20, 40, 160, 180]] = 10, -5, 20, -15
    return np.pad(epoch, 200)


def described(buffer):
    return dict(zip(NAMES, describe([buffer]).values[0], strict=True))


def test_there_are_45_descriptors():
    assert len(set(NAMES)) == 45


def test_the_geometry_of_two_triangles_is_as_worked_by_hand():
    expected = {
        **{"Amax": 80, "Bmin": -40, "DifAB": 120, "DifAB_pts": 120, "Tdif": 11, "Tdif_pts": 11},
        **{"T": 23, "dpos": 8, "dbase": 8, "dneg": 15, "trp": 80.0562, "trn": 41},
        **{"ang_pos": 5.7239, "ang_pico": 5.7239, "ang_neg": 21.2111},
        **{"tgp": 0.100235, "tgn": 0.388098, "mediaC": 620 / 61, "media": 620 / 201},
    }
    values = described(worked_example(flanks=False))
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=1e-5)


def test_flanks_are_measured_from_the_peaks_of_the_event():
    expected = {"DifA_i": 70, "tA_i": 80, "DifB_i": -35, "tB_i": 71, "Amax_i": 10, "Bmin_i": -5}
    expected |= {"DifA_f": 60, "tA_f": 60, "DifB_f": -25, "tB_f": 69, "Amax_f": 20, "Bmin_f": -15}
    values = described(worked_example(flanks=True))
    assert {name: values[name] for name in expected} == expected


def test_an_event_near_the_end_of_its_epoch_is_centred_again():
    buffer = worked_example(flanks=True)
    centred, late = describe([buffer]), describe([np.roll(buffer, 80)])
    assert np.isfinite(centred.values).all()
    np.testing.assert_array_equal(late.values, centred.values)
    assert centred.points.tolist() == [[-3, 0, 20]]
    assert late.points.tolist() == [[77, 80, 100]]


def test_statistics_of_an_alternating_signal():
    expected = 2.016878, 2, 1.008439, 0, 1.983263, 41.5888, 128.6128
    assert statistics(np.resize([2.0, -2.0], 60)) == pytest.approx(expected, rel=1e-6)


@given(st.integers(0, 10_000))
def test_statistics_agree_with_numpy(seed):
    buffer = np.random.default_rng(seed).normal(0, 20, 201)
    buffer[100] = 150
    values = described(buffer)
    for x, suffix in ((buffer, ""), (buffer[70:131], "C")):
        expected = {
            "desvio": x.std(ddof=1),
            "coef": x.std(ddof=1) / abs(x).mean(),
            "vari": abs(x).var(ddof=1),
            "CF": np.ptp(x) / x.std(ddof=1),
            "entrop_log": np.log(abs(x)).sum(),
            "entrop_nor": (abs(x) ** 1.1).sum(),
        }
        assert {name: values[name + suffix] for name in expected} == pytest.approx(expected)


@given(st.integers(0, 10_000))
def test_turning_the_signal_over_swaps_the_two_triangles(seed):
    buffer = np.convolve(np.random.default_rng(seed).normal(0, 20, 601), np.hanning(7), "same")
    upright, inverted = described(buffer), described(-buffer)
    pairs = [("dpos", "dneg"), ("trp", "trn"), ("ang_pos", "ang_neg"), ("tA_f", "tB_f")]
    for one, other in [*pairs, *((name, name) for name in ("T", "dbase", "ang_pico", "CFC"))]:
        assert upright[one] == pytest.approx(inverted[other], nan_ok=True)


@pytest.mark.parametrize(
    ("buffer", "flaw"),
    [
        (np.where(np.arange(601) == 250, np.nan, worked_example(flanks=True)), "missing"),
        (np.roll(worked_example(flanks=True), 80)[200:401], "edge"),
        (np.abs(worked_example(flanks=True)), "lacks a positive or a negative peak"),
        (np.zeros(601), "lacks a positive or a negative peak"),
    ],
)
def test_what_is_undefined_is_nan_with_a_reason(buffer, flaw):
    values, _, flaws = describe([buffer])
    assert flaw in FLAWS[flaws[0]]
    assert np.isnan(values[0, NAMES.index("ang_neg")])
