import pytest

from eegstore.errors import InputError
from tests.detection.synthetic import add_patient

HOSTILE = "=1+<script>alert(1)</script>/../$x$"


def shown(chromium, folder):
    """The page's text and its number of figures, once it has loaded nothing and raised nothing."""
    page, faults = chromium.new_page(), []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
    page.goto((folder / "report.html").as_uri())
    text, n_figures = page.inner_text("body"), page.locator("figure svg").count()
    page.close()
    assert not faults
    assert "nan" not in text.lower().split()
    return text, n_figures


def test_a_cohort_on_real_workers_gets_its_report_with_strata(cli, chromium, store, tmp_path):
    for number, name in enumerate([HOSTILE, "b", "c", "d", "e", "f"]):
        attributes = {"status": "old" if number < 3 else "new", "synthetic": True}
        add_patient(store, name, 150, [60], seed=number, n_channels=1, attributes=attributes)
    out, options = tmp_path / "out", ["--train-on", "other-patients", "--workers", 1]
    code, printed, _ = cli("detect", store, "--method", "statistical", "--out", out, *options)
    outcome = (
        "6 event(s) fill 13.3% of the time. 6 of 6 seizure(s) detected, with 0 false detection(s). "
        "The data are synthetic."
    )
    assert (code, printed) == (
        0,
        f"Searched 6 recording(s). {outcome}\nReport: {out}/report.html\n",
    )
    assert "Events fill 13" in (out / "report.html").read_text()
    text, n_figures = shown(chromium, out)
    for words in (
        "6 of 6 seizures detected",
        "Synthetic data",
        HOSTILE,
        "patient_status",
        "latency",
    ):
        assert words in text
    assert n_figures >= 3
    assert "patient_status,false_per_day" in (out / "strata.csv").read_text()
    assert f"'{HOSTILE}" in (out / "events.csv").read_text()
    assert len(list(out.glob("szcore/detected/sub-*/*.tsv"))) == 6
    assert (out / "detectors/all-patients.json").exists()


def test_the_spike_wave_report_has_its_figures_and_a_later_run_leaves_none_of_it(
    detect, chromium, store, tmp_path
):
    add_patient(store, HOSTILE, 240, [100], hz=8, n_channels=1)
    counts = "".join(f"{HOSTILE},{m + 1},{s}\n" for m, s in enumerate([0, 20, 0, 1]))
    (tmp_path / "counts.csv").write_text(f"patient,minute,seconds\n{counts}")
    options = {"reference": (0, 70), "manual_counts": tmp_path / "counts.csv", "min_duration_s": 3}
    out = detect(method="spike-wave", report=True, **options).folder
    text, _ = shown(chromium, out)
    for words in ("1 of 1 seizure detected", "R² 0.99", "Band power", "Frequency (Hz)"):
        assert words in text

    detect(method="statistical", train_on="other-seizures", out=out, report=True)
    text, n_figures = shown(chromium, out)
    assert "is needed for training" in text
    assert n_figures == 0
    assert not [*out.glob("minutes.csv"), *out.glob("szcore/**/*.tsv"), *out.glob("figures/*")]


def test_a_folder_with_the_users_own_tables_is_not_written_to(detect, store, tmp_path):
    add_patient(store, "p", 60, [10])
    (tmp_path / "seizures.csv").write_text("mine")
    with pytest.raises(InputError, match=r"holds seizures\.csv"):
        detect(method="hybrid", out=tmp_path)
    assert (tmp_path / "seizures.csv").read_text() == "mine"
