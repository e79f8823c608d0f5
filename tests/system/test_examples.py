"""The demo, and every example that the README, the docs and the notebooks give."""

import os
import re
import shlex
import shutil
from pathlib import Path

import nbformat
import pandas as pd
import pytest
import typer.main
from nbclient import NotebookClient

from eegstore.cli.app import build_app
from tests.system.commands import ended, start

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    pattern = rf"(?<!<!-- not run -->\n)^```{language}\n(.*?)^```"
    return re.findall(pattern, page.read_text(), re.MULTILINE | re.DOTALL)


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


def test_the_demo_finds_planted_patients_only_and_says_that_it_is_synthetic(demo):
    patients = pd.read_csv(demo / "results/patients.csv")
    assert list(patients["above_chance"]) == list(patients["preictal_strength"] > 0)
    assert "synthetic" in (demo / "results/report.html").read_text().lower()
    assert sum(path.stat().st_size for path in demo.rglob("*")) < 1e9


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, beside_demo):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "example"})


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.name)
def test_notebooks_run(path, beside_demo):
    notebook = NotebookClient(nbformat.read(path, 4), timeout=300).execute()
    assert notebook.cells[-1].outputs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_in_the_docs_parse_and_links_lead_somewhere(page):
    commands = typer.main.get_command(build_app()).commands
    for block in blocks(page, "(?:sh|bash|console)"):
        for line in re.findall(r"^(?:\$ )?eegstore (.*)", block.replace("\\\n", " "), re.MULTILINE):
            name, *arguments = shlex.split(re.sub(r"[\[\]]", "", line), comments=True)
            commands[name].make_context(name, arguments)
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
