"""The report of result folders."""

import json
import shutil
from xml.etree import ElementTree

import pandas as pd
import pytest

import eegstore
from eegstore.prediction.report.methods import methods
from eegstore.prediction.report.timeline import timeline_chart
from eegstore.stats.cohort import summarise
from tests.prediction.cohorts import scored

ODD_NAMES = ["<script>alert(1)</script>", "=1+1", "$\\frac$ 患者", '"><img src=x>']
ODD_GROUPS = ["</text></svg><script>alert(2)</script>", "=2+2 $\\bad$"]
NAMES = [*ODD_NAMES, *(f"p{number}" for number in range(1, 25))]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Seizures of men, and seizures in sleep, are predicted more often."""
    return scored(
        tmp_path_factory.mktemp("planted"),
        NAMES,
        hit_rate=lambda number, state: 0.05 + 0.45 * (number % 2) + 0.45 * (state in ("N2", "REM")),
        gender=["F", "M"] * 14,
        site=[group for group in ODD_GROUPS for _ in range(14)],
        synthetic=True,
    )


@pytest.fixture(scope="module")
def opened(results, chromium):
    """The page, alone in a folder, with its requests and complaints."""
    alone = shutil.copy(results / "report.html", results.parent)
    page, requests, complaints = chromium.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda complaint: complaints.append(complaint))
    page.goto(f"file://{alone}")
    return page, requests, complaints


def column(table, heading):
    place = table.locator("th").all_text_contents().index(heading) + 1
    return table.locator(f"tbody tr:not([hidden]) td:nth-child({place})").all_text_contents()


def test_planted_effects_are_found_and_nothing_else_in_those_outcomes(results):
    strata = pd.read_csv(results / "strata.csv")
    rows = strata[strata["primary"] & strata["outcome"].isin(["sensitivity", "predicted"])]
    found = rows[rows["p_adjusted"] < 0.05].set_index("factor")
    assert set(found.index) == {"gender", "vigilance", "awake_or_asleep", "vigilance_pair"}
    assert all(g.startswith("awake") for g in found.loc[["vigilance_pair"], "groups"])
    assert "site" in set(rows["factor"])
    for factor, planted in (("gender", -0.8), ("awake_or_asleep", -0.45)):
        assert found["effect_low"][factor] < planted < found["effect_high"][factor] < 0


def test_the_page_asks_for_nothing_and_logs_nothing(opened):
    page, requests, complaints = opened
    assert requests == [page.url]
    assert complaints == []


def test_the_page_says_first_that_it_is_synthetic_and_then_its_verdict(opened):
    text = opened[0].inner_text("body")
    assert (
        text.index("Synthetic data.")
        < text.index("The result is better than chance, but sleep has not been ruled out.")
        < 500
    )


def test_names_stay_text_in_the_page(opened):
    page = opened[0]
    assert page.locator("script").count() == 1
    assert page.locator("img").count() == 0
    assert sorted(column(page.locator("#patients ~ .scroll table").first, "Patient")) == sorted(
        NAMES
    )
    assert set(ODD_NAMES) < set(page.locator("svg text").all_text_contents())
    assert f"{ODD_GROUPS[1]} (14)" in page.locator("svg text").all_text_contents()


def test_names_stay_text_in_a_spreadsheet(results):
    for file in results.glob("*.csv"):
        cells = pd.read_csv(file, dtype=str, header=None).stack().dropna()
        words = cells[pd.to_numeric(cells, errors="coerce").isna()]
        assert not words.str.match(r"\s*[=+@-]").any(), file.name
    assert "'=1+1" in set(pd.read_csv(results / "patients.csv")["patient"])


def test_tables_sort_by_value_and_filter(opened):
    page = opened[0]
    table = page.locator("#patients ~ .scroll table").first
    for descending in (False, True):
        table.get_by_role("button", name="Sensitivity").click()
        shares = [int(cell.rstrip("%")) for cell in column(table, "Sensitivity")]
        assert shares == sorted(shares, reverse=descending)
    table.get_by_role("button", name="Patient").click()
    assert column(table, "Patient")[-24:] == NAMES[4:]
    search = page.locator("#patients ~ input").first
    search.fill("=1")
    assert column(table, "Patient") == ["=1+1"]
    search.fill("")


def test_a_patients_name_leads_to_their_timeline(opened):
    page = opened[0]
    page.get_by_role("link", name="p17", exact=True).click()
    page.locator(".timeline:target").wait_for()
    assert page.locator(".timeline:target text").first.text_content() == "p17"


def test_the_page_fits_a_phone(opened):
    page = opened[0]
    page.set_viewport_size({"width": 380, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 380


def test_every_figure_is_also_an_svg_file_marked_synthetic(results, opened):
    links = (
        opened[0]
        .locator("figcaption a")
        .evaluate_all("all => all.map(a => a.attributes.href.value)")
    )
    assert sorted(results / link for link in links) == sorted((results / "figures").iterdir())
    assert len(links) > len(NAMES)
    for link in links:
        assert "synthetic data" in ElementTree.parse(results / link).getroot().itertext()


def test_writing_again_changes_nothing_and_removes_only_its_own_stale_figures(results, tmp_path):
    folder = shutil.copytree(results, tmp_path / "copy")
    shutil.copy(folder / "figures/by-gender.svg", folder / "figures/by-former-factor.svg")
    (folder / "figures/mine.svg").write_text("<svg/>")
    eegstore.write_report(folder, folder)
    for name in ("report.html", "strata.csv", "summary.json", "patients.csv"):
        assert (folder / name).read_bytes() == (results / name).read_bytes()
    assert not (folder / "figures/by-former-factor.svg").exists()
    assert (folder / "figures/mine.svg").exists()


def test_a_folder_and_a_table_are_compared_by_patient(cli, results, tmp_path):
    worse = pd.read_csv(results / "patients.csv").iloc[3:, :]
    worse = worse[["patient", "n_seizures", "fpr_per_hour", "sop_min"]].assign(n_predicted=0)
    worse.to_csv(tmp_path / "worse.csv", index=False)
    code, printed, _ = cli("report", results, tmp_path / "worse.csv", "--out", tmp_path / "out")
    assert code == 0
    assert "worse: The result cannot be told from chance." in printed
    rows = pd.read_csv(tmp_path / "out/strata.csv").query("factor == 'study' and primary")
    rows = rows.set_index("outcome")
    assert (rows["n"]["sensitivity"], rows["effect_size"]["sensitivity"]) == (25, 1)
    assert rows["note"]["fpr_per_hour"] == "no patient differs"


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "seizures.csv").unlink(), "seizures.csv is missing"),
        (lambda folder: (folder / "patients.csv").write_text("a;b"), "no longer as eegstore wrote"),
        (lambda folder: (folder / "summary.json").write_text("{"), "summary.json is damaged"),
        (lambda f: (f / "summary.json").write_text('{"command": "detect"}'), "results of detect"),
        (shutil.rmtree, "does not exist"),
    ],
)
def test_a_damaged_folder_gets_one_message(cli, results, tmp_path, damage, message):
    folder = shutil.copytree(results, tmp_path / "copy")
    damage(folder)
    code, _, error = cli("report", folder, "--out", tmp_path / "out")
    assert (code, message in error, (tmp_path / "out").exists()) == (2, True, False)


def test_a_comparison_does_not_replace_one_of_its_studies(results, tmp_path):
    other = shutil.copytree(results, tmp_path / "other")
    with pytest.raises(eegstore.InputError, match="Name another folder"):
        eegstore.write_report([results, other], other)


def test_exclusions_lost_time_and_a_better_clock_are_all_told(results, tmp_path):
    folder = shutil.copytree(results, tmp_path / "copy")
    table = pd.read_csv(folder / "patients.csv").assign(gender=None, site=None, reason="")
    table.loc[0, ["status", "reason"]] = ["failed", "its disk was full"]
    table = table.assign(masked_hours=table["interictal_hours"] / 3, clock_sensitivity=1.0)
    table = table.assign(clock_fpr_per_hour=0.0, clock_sop_min=30)
    table.to_csv(folder / "patients.csv", index=False)
    clockless = pd.read_csv(folder / "seizures.csv").assign(onset=None, end=None, vigilance=None)
    clockless.to_csv(folder / "seizures.csv", index=False)
    eegstore.write_report(folder, folder)
    page = " ".join((folder / "report.html").read_text().split())
    for words in (
        *("leaves out 1 of 28 patients", "its disk was full", "interictal hours (25.0%)"),
        "The clock is the better one",
        "Hour of day, Day or night (not known)",
    ):
        assert words in page


def test_the_methods_follow_the_settings(results):
    summary = json.loads((results / "summary.json").read_text())
    cohort = summarise(pd.read_csv(results / "patients.csv"))
    external = " ".join(methods(summary, cohort, set()))
    assert "external model was scored in windows of 1 min" in external
    assert "(SOP) 30 min" in external
    assert "trained on" not in external
    walk = {"name": "walk_forward", "training_seizures": 2, "tuning_seizures": 0, "order": "name"}
    summary["settings"] = {
        "protocol": summary["settings"]["protocol"] | walk | {"sop_min": [15, 45], "sph_s": 600},
        "features": {"window_s": 4, "step_s": 2, "mains": 60, "features": ["univariate"]},
        "inputs": {"channels": ["F3", "T7"], "mask": ["flat", "muscle"], "max_bad_share": 0.25},
        "classifier": {"name": "autoencoder", "parameters": {"hidden_layer_sizes": [50, 30]}},
    }
    text = " ".join(methods(summary, cohort, {"Wilcoxon"}))
    for words in (
        *("windows of 4 s every 2 s", "60 Hz notch", "channels F3 and T7", "flat or muscle", "25%"),
        *("(SPH) was 10 min", "15 or 45 min", "autoencoder (hidden_layer_sizes = 50, 30)"),
        *(
            "first 2 evaluable",
            "leaving out one training seizure",
            "walking forward",
            "order of their names",
            "time of day",
        ),
    ):
        assert words in text


def test_a_timeline_keeps_a_brief_peak_and_shortens_a_gap_between_admissions():
    day, later = 86_400, 400 * 86_400
    timeline = {
        "recorded": [[0, day], [later, later + day]],
        "parts": {"training": [0, day], "held_out": [day, later + day]},
        "masked": [],
        "threshold": 0.5,
        "bin_s": 1,
        "time_s": [later + 1000, later + 1001],
        "firing_power": [0.87, 0.1],
        "seizures": [],
        "alarms": [{"time_s": later + day / 2, "outcome": "false_alarm"}],
    }
    svg = timeline_chart("name", "patient", "", timeline).svg
    assert "V87" in svg
    assert ">399 days<" in svg
    alarm_x = 34 + 680 * (1 + 0.12 + 0.5) / 2.12
    assert f'd="M{alarm_x:.1f} ' in svg
