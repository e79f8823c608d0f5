"""The demo, and every example that the README, the docs and the notebooks give."""

import doctest
import inspect
import json
import os
import re
import shutil
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest
import typer.main

import eegstore
from docs.pictures import NOTEBOOKS, blocks, commands, executed, take_pictures
from eegstore.cli.app import build_app
from tests.conftest import skip_or_fail
from tests.system.commands import ended, start

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FUNCTIONS = [name for name in eegstore.__all__ if inspect.isfunction(getattr(eegstore, name))]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "eegstore-demo"
    code, errors = ended(start("demo", cwd=folder.parent))
    assert code == 0, errors
    return folder


@pytest.fixture
def beside_demo(demo, tmp_path, monkeypatch):
    # eegstore replaces files and never writes into one, so links make a private copy.
    shutil.copytree(demo, tmp_path / demo.name, copy_function=os.link)
    monkeypatch.chdir(tmp_path)


def test_the_demo_finds_the_planted_change_and_sees_through_sleep(demo):
    patients = pd.read_csv(demo / "results/patients.csv")
    assert list(patients["above_chance"]) == list(patients["planted"] != "nothing")
    beyond = patients.groupby("planted")["above_context"].sum()
    assert beyond["preictal change"] >= 7
    assert beyond["seizures only in sleep"] == beyond["nothing"] == 0
    summary = json.loads((demo / "results/summary.json").read_text())
    assert summary["cohort"]["claim"] == "beyond_context"
    report = (demo / "results/report.html").read_text()
    assert "Synthetic data" in report
    sleepers = patients.query("planted == 'seizures only in sleep'")["patient"]
    assert ", ".join(sleepers) in summary["description"]
    assert summary["description"] in report
    assert sum(path.stat().st_size for path in demo.rglob("*")) < 1e9


def test_the_demo_tests_four_factors_and_finds_the_planted_difference_only(demo):
    strata = pd.read_csv(demo / "results/strata.csv").query("primary")
    least = strata.groupby("factor")["p_adjusted"].min()
    assert least["focus"] < 0.05 < least[["gender", "sampling_rate", "vigilance"]].min()
    features = pd.read_csv(demo / "comparison/comparisons.csv")
    least = features.groupby("factor")["p_adjusted"].min()
    assert least[["focus", "awake_or_asleep"]].max() < 0.05 < least["gender"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_public_function_has_an_example(name):
    assert ">>> " in getattr(eegstore, name).__doc__


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in eegstore.__all__ if ">>> " in (getattr(eegstore, name).__doc__ or "")]
)
def test_docstring_examples_run(name, beside_demo):
    text = inspect.getdoc(getattr(eegstore, name))
    example = doctest.DocTestParser().get_doctest(text, {"eegstore": eegstore}, name, None, None)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.DocTestRunner(optionflags=flags).run(example).failed == 0


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, beside_demo):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "example"})


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_run_and_show_their_output(path, beside_demo):
    if "import torch" in path.read_text() and not find_spec("torch"):
        skip_or_fail("needs PyTorch")
    assert executed(path, Path.cwd()).cells[-1].outputs
    assert json.loads(path.read_text())["cells"][-1]["outputs"], "run 'make pictures'"


@pytest.mark.slow
def test_the_tutorial_runs_as_written_and_gives_every_picture(beside_demo, chromium, tmp_path):
    take_pictures(chromium, tmp_path, tmp_path / "pictures")
    taken, shown = ({p.name for p in top.glob("pictures/*")} for top in (tmp_path, ROOT / "docs"))
    assert taken == shown
    for results, claim in {"results": "beyond_context", "sleepers": "context"}.items():
        assert json.loads(Path(results, "summary.json").read_text())["cohort"]["claim"] == claim


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_in_the_docs_parse_and_links_lead_somewhere(page):
    known = typer.main.get_command(build_app()).commands
    for name, *arguments in commands(page):
        known[name].make_context(name, arguments)
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
