"""A command writes and deletes its own files, and nobody else's."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import eegstore
from eegstore.results.folder import REPORT, ResultFolder
from tests.stores import add_signal

FILES = ("a.csv", "b.csv", "models/*.json", *REPORT)


def put(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")


@pytest.mark.parametrize(
    "name", ["a.csv", "models/m.json", "report.html", "summary.json", "zarr.json"]
)
def test_a_folder_with_a_users_file_of_such_a_name_is_refused_at_once(tmp_path, name):
    put(tmp_path, name)
    with pytest.raises(eegstore.InputError, match=f"holds {name}, and not from an earlier run"):
        ResultFolder(tmp_path, "x", FILES)


def test_a_users_figure_is_not_overwritten(tmp_path):
    put(tmp_path, "figures/p.png")
    folder = ResultFolder(tmp_path, "x", FILES)
    with pytest.raises(eegstore.InputError, match=r"holds figures/p\.png"):
        folder.file("figures/p.png")


def test_only_the_commands_own_stale_files_are_deleted(tmp_path):
    put(tmp_path, "notes.csv", "models/readme.txt")
    killed = ResultFolder(tmp_path, "x", FILES)
    for name in ("a.csv", "b.csv", "models/m.json"):
        killed.file(name).write(b"old")
    again = ResultFolder(tmp_path, "x", FILES)
    again.file("a.csv").write(b"new")
    again.delete_stale("*.csv", "models/*")
    left = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.*")}
    assert left == {"a.csv", "notes.csv", "models/readme.txt", "summary.json"}


def test_a_file_that_is_not_declared_cannot_be_written(tmp_path):
    with pytest.raises(LookupError, match=r"c\.csv"):
        ResultFolder(tmp_path, "x", FILES).file("c.csv")


def test_reduce_keeps_a_users_report(tmp_path):
    add_signal(tmp_path / "store", "p", "r", np.ones((1, 256 * 30), np.float32))
    put(tmp_path / "out", "report.html")
    with pytest.raises(eegstore.InputError, match=r"holds report\.html"):
        eegstore.reduce(tmp_path / "store", tmp_path / "out", workers=0)
    assert (tmp_path / "out/report.html").read_text() == "mine"


def test_the_version_in_results_changes_with_the_code_and_not_with_its_place(tmp_path):
    package = tmp_path / "eegstore"
    shutil.copytree(Path(eegstore.__file__).parent, package, ignore=lambda *_: ["__pycache__"])

    def version():
        script = "from eegstore._version import code_version; print(code_version(), end='')"
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)

    ours = ResultFolder(tmp_path / "out", "x", ()).write_summary({})["versions"]["code"]
    assert version() == ours
    (package / "prediction/alarms.py").write_text("")
    assert version() != ours
