import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.multitest import multipletests

import eegstore
from eegstore.cohort.patient import Event
from eegstore.comparison import api
from eegstore.comparison.jobs import reduce
from eegstore.errors import InputError
from tests.comparison.cohorts import CHANNELS, cohort, findings, stored
from tests.stores import START, add_features, add_signal, set_labels

SITES = ["<b>north</b>", "=south"]


@pytest.fixture(scope="module")
def people():
    people = cohort(0, 14, hours=24)
    for number, own in enumerate(people):
        own.level[own.asleep, 1, 0] += 1.5
        own.level[own.ictal] = 9
        own.patient.attributes.update(site=SITES[number % 2], amplifier="AB"[number % 2])
    return people


@pytest.fixture(scope="module")
def store(people, tmp_path_factory):
    return stored(tmp_path_factory.mktemp("compare") / "store", people)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Compare without drawing, which takes most of the time; give the tables and the summary."""
    monkeypatch.setattr(api, "write_comparison_report", lambda folder, *_: folder.location)

    def compare(store, **asked):
        eegstore.compare(store, tmp_path / "out", **{"workers": 0, **asked})
        found = {file.stem: pd.read_csv(file) for file in (tmp_path / "out").glob("*.csv")}
        return found | json.loads((tmp_path / "out/summary.json").read_text())

    return compare


def by_hand(people, **masks):
    """Medians at C4, from 10 min after seizures on."""
    rows = []
    for own in people:
        calm = np.convolve(own.ictal, np.ones(6))[: len(own.ictal)] == 0
        for state, mask in (masks or {"all": lambda _: True}).items():
            power, slope, _ = np.median(own.values[calm & mask(own), 1], axis=0).astype(float)
            facts = {**own.patient.attributes, "person": own.patient.name, "state": state}
            rows.append({**facts, "power": power, "slope": slope})
    return pd.DataFrame(rows).eval("female = 1.0 * (gender == 'female')")


def row(found, feature, factor="gender"):
    return (
        found["comparisons"]
        .set_index(["factor", "feature", "channel"])
        .loc[factor]
        .loc[feature, "C4"]
    )


def test_plain_tests_agree_with_scipy(people, store, run):
    found = run(store, by=["gender", "age", "vigilance"], correction="fdr")
    table = by_hand(people)
    groups = [table.query(f"female == {side}")["slope"] for side in (1, 0)]
    whitney = stats.mannwhitneyu(*groups)
    assert row(found, "slope")["p_value"] == pytest.approx(whitney.pvalue, abs=0.02)
    delta = 2 * whitney.statistic / len(groups[0]) / len(groups[1]) - 1
    assert row(found, "slope")["effect_size"] == pytest.approx(delta)
    trend = row(found, "slope", "age")[["effect_size", "p_value"]]
    assert trend.tolist() == pytest.approx(list(stats.spearmanr(table["age"], table["slope"])))
    states = by_hand(people, asleep=lambda own: own.asleep, awake=lambda own: ~own.asleep)
    paired = stats.wilcoxon(*states["slope"].to_numpy().reshape(-1, 2).T)
    assert row(found, "slope", "vigilance")["p_value"] == pytest.approx(paired.pvalue)
    tests = found["comparisons"]
    np.testing.assert_allclose(
        tests["p_adjusted"], multipletests(tests["p_value"], method="fdr_bh")[1]
    )


def test_the_linear_model_agrees_with_statsmodels(people, store, run):
    ours = row(run(store, by="gender", adjust=["age", "site"]), "slope")
    fit = smf.ols("slope ~ female + age + C(site)", by_hand(people)).fit()
    theirs = [fit.params["female"], fit.pvalues["female"], *fit.conf_int().loc["female"]]
    columns = ["difference", "p_value", "difference_low", "difference_high"]
    assert ours[columns].tolist() == pytest.approx(theirs, rel=1e-4)


def test_the_mixed_model_agrees_with_statsmodels(people, store, run):
    ours = row(run(store, by="gender", adjust=["age", "vigilance"], features="slope"), "slope")
    table = by_hand(people, asleep=lambda own: own.asleep, awake=lambda own: ~own.asleep)
    fit = smf.mixedlm("slope ~ female + age + state", table, groups="person").fit()
    assert (ours["test"], ours["n"]) == ("mixed model", 14)
    assert ours["difference"] == pytest.approx(fit.params["female"], rel=1e-3)
    p = 2 * stats.t.sf(abs(fit.tvalues["female"]), 14 - 3)
    assert ours["p_value"] == pytest.approx(p, rel=0.01)


def test_blocks_change_nothing(store, run, monkeypatch):
    asked = {"by": "state", "patients": ["p00", "p01", "p02"]}
    whole = run(store, **asked)
    monkeypatch.setattr(reduce, "_MOST_IN_A_BLOCK", 97)
    for name, table in run(store, **asked).items():
        if isinstance(table, pd.DataFrame):
            pd.testing.assert_frame_equal(table, whole[name])


@pytest.mark.slow
def test_workers_give_the_same_tests(store, run):
    asked = {"by": "gender", "adjust": "vigilance", "features": "slope"}
    here = run(store, **asked)["comparisons"]
    pd.testing.assert_frame_equal(run(store, **asked, workers=2)["comparisons"], here)


def test_seizures_are_left_out_unless_asked_for(store, run):
    assert set(run(store, by="state")["comparisons"]["contrast"]) == {"preictal vs interictal"}
    tests = run(store, by="state", with_seizures=True)["comparisons"]
    assert set(tests["contrast"].str.split().str[0]) == {"preictal", "postictal", "ictal"}


def test_a_clean_comparison_has_no_caution_and_twin_factors_have_one(store, run, caplog):
    assert run(store, by="Sex")["cautions"] == caplog.messages == []
    assert "and amplifier cannot be told apart" in run(store, by="site")["cautions"][0]
    tests = run(store, by="site", adjust="amplifier")["comparisons"]
    assert tests["p_value"].isna().all()
    assert tests["note"].str.contains("cannot be told apart").all()


def test_a_person_with_two_timelines_counts_once(tmp_path, run):
    people = cohort(1, 10, hours=1)
    for own in people[:3]:
        own.patient.attributes.update(people[0].patient.attributes, person="one")
    assert set(run(stored(tmp_path / "s", people), by="age")["comparisons"]["n"]) == {8}


def test_contacts_are_compared_as_focal_and_other(tmp_path, run):
    for number, own in enumerate(cohort(2, 8, hours=1)):
        contacts = np.roll(["A1", "A2", "B1"], number).tolist()
        attributes = {
            **own.patient.attributes,
            "electrodes": "depth",
            "focal_channels": contacts[2],
        }
        own.level[:, 2, 1] += 50
        own.patient = replace(own.patient, attributes=attributes)
        stored(tmp_path / "s", [own], contacts, ["power", "slope", "correlation:A1"])
    found = run(tmp_path / "s", by="age")
    slopes = found["people"].groupby("channel")["slope"].median()
    assert slopes.to_dict() == pytest.approx({"focal": 50, "other": 0}, abs=2)
    assert set(found["comparisons"]["feature"]) == {"power", "slope"}
    assert any("between two contacts are left out" in text for text in found["cautions"])
    with pytest.raises(InputError, match="between two contacts cannot be compared"):
        run(tmp_path / "s", by="age", features="correlation:A1")


def test_unknown_vigilance_names_the_command(tmp_path, run):
    for number in range(3):
        values = np.random.default_rng(number).normal(size=(1400, 1, 1))
        add_features(tmp_path / "s", f"p{number}", "r", values, channels=["C4"])
        seizure = Event(START + timedelta(minutes=90), duration_s=60)
        set_labels(tmp_path / "s", f"p{number}", seizures=(seizure,))
    with pytest.raises(InputError, match="Run 'eegstore stage'"):
        run(tmp_path / "s", by="vigilance")
    assert (
        "may only be sleep. Run 'eegstore stage'" in run(tmp_path / "s", by="state")["cautions"][0]
    )


@pytest.mark.slow
def test_from_signals_bad_windows_are_left_out_and_spectra_drawn(tmp_path, run, monkeypatch):
    store = tmp_path / "s"
    for number in range(6):
        rate = (100, 128)[number % 2]
        samples = np.random.default_rng(number).normal(0, 20, (2, 100 * rate))
        samples[0, : 60 * rate] *= 100
        add_signal(store, f"p{number}", "r", samples, rate, channels=["F3-C3", "F4-C4"])
    eegstore.extract_features(store, features=["univariate", "power_spectrum"], workers=0)
    found = run(store, by="sampling_rate")
    assert found["people"]["variance"].between(330, 470).all()
    assert found["patients"]["share_bad"].tolist() == [0.3] * 6
    assert "hjorth_mobility" in found["cautions"][0]
    assert "psd_" not in found["cautions"][0]
    assert run(store, by="sampling_rate", mask="none")["people"]["variance"].max() > 1e6
    monkeypatch.undo()
    eegstore.compare(store, tmp_path / "out", by="sampling_rate", workers=0)
    assert "128 Hz (n = 3)" in (tmp_path / "out/figures/sampling_rate-spectra.svg").read_text()


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"by": "gendre"}, "Did you mean 'gender'"),
        ({"by": "age", "adjust": "age"}, "adjusted for itself"),
        ({"by": "age", "adjust": "focus"}, "Nobody's focus is known"),
        ({"by": "age", "features": "powr"}, "Did you mean 'power'"),
        ({"by": "age", "mask": "flat"}, "was imported"),
        ({"by": "focus"}, "Nothing can be compared by focus"),
        ({"by": "vigilance", "adjust": "awake_or_asleep"}, "Adjusting for awake_or_asleep may"),
        ({"by": []}, "by: "),
    ],
)
def test_a_slip_is_named(store, run, asked, message):
    with pytest.raises(InputError, match=message):
        run(store, **asked)


@pytest.mark.parametrize(("n_people", "is_hopeless"), [(5, True), (6, False)])
def test_too_few_people_for_any_finding_are_told_so(store, run, n_people, is_hopeless):
    names = [f"p{number:02}" for number in range(n_people)]
    found = run(store, by="vigilance", features="power", patients=names)
    assert (found["comparisons"]["p_value"].min() >= 0.05) == is_hopeless
    assert ("however large" in " ".join(found["cautions"])) == is_hopeless


@pytest.mark.parametrize(("n_people", "is_hopeless"), [(7, True), (8, False)])
def test_so_are_groups_of_three_and_four(store, run, n_people, is_hopeless):
    found = run(store, by="site", patients=[f"p{number:02}" for number in range(n_people)])
    assert ("however large" in " ".join(found["cautions"])) == is_hopeless


def test_a_band_cut_by_nyquist_and_another_montage_are_named(tmp_path):
    store = tmp_path / "s"
    for number in range(9):
        rate, channels = (128, 256)[number % 2], ["F3", "C3"] if number else ["F3-C3", "C3-P3"]
        samples = np.random.default_rng(number).normal(0, 20, (2, 20 * rate))
        add_signal(store, f"p{number}", "r", samples, rate, channels=channels)
        set_labels(store, f"p{number}", attributes={"site": ("_a", "b")[number < 5]})
    families = ["band_power", "power_spectrum"]
    eegstore.extract_features(store, features=families, ratios=["gamma/beta"], workers=0)
    names = ["absolute_beta", "absolute_gamma", "ratio_gamma_beta", "psd_1Hz", "psd_2Hz"]
    eegstore.compare(store, tmp_path / "out", by="site", features=names, mask="none", workers=0)
    rates, montages = json.loads((tmp_path / "out/summary.json").read_text())["cautions"]
    assert "of absolute_gamma, ratio_gamma_beta depends on the sampling rate" in rates
    assert "channels of p0 are mostly not those of p1" in montages
    assert "_a (n = 4)" in (tmp_path / "out/figures/site-spectra.svg").read_text()


def test_a_cohort_too_small_to_test_gets_a_report_that_says_so(store, tmp_path):
    result = eegstore.compare(store, tmp_path, by="vigilance", patients="p00", workers=0)
    assert result.summary == "Nothing could be tested in 1 person: fewer than 3 people have both."


def test_the_command_writes_tables_and_a_report(store, tmp_path, cli):
    factors = "--by", "vigilance", "--by", "site"
    code, out, _ = cli("compare", store, *factors, "--out", tmp_path, "--workers", 0)
    assert code == 0
    assert "1 of 18 tests in 14 people shows a difference after correction: 1 by vigilance" in out
    tests = pd.read_csv(tmp_path / "comparisons.csv")
    assert findings(tests) == {("power", "C4")}
    assert set(tests["channel"]) == set(CHANNELS)
    figures = {"course", "vigilance-map-1", "vigilance-people", "vigilance-topographies"}
    assert figures <= {file.stem for file in (tmp_path / "figures").iterdir()}
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;north" in page
    assert "<b>north" not in page
