"""What is released keeps working: `public_api.txt` may gain lines, and never lose one."""

import ast
import inspect
import os
import pkgutil
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import jedi
import pytest
import typer.main

import eegstore
from eegstore.cli.app import build_app
from eegstore.prediction.jobs.study import Study
from tests.released.cohort import run_everything

ROOT = Path(__file__).parents[1]
HANDED_OUT = ("Store", "Windows")  # what is promised is their methods


@pytest.fixture(scope="module")
def every_result(tmp_path_factory):
    return run_everything(tmp_path_factory.mktemp("surface"))


def parameters(name, function):
    yield name
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "" if parameter.kind >= parameter.KEYWORD_ONLY else f" at {position}"
        yield f"{name}({parameter.name}{place})"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}={parameter.default!r})"


def surface():
    for name in set(eegstore.__all__) - {"__version__"}:
        value = getattr(eegstore, name)
        opaque = name in HANDED_OUT or (inspect.isclass(value) and issubclass(value, Exception))
        yield from [name] if opaque else parameters(name, value)
    for owner in HANDED_OUT:
        for name, member in vars(getattr(eegstore, owner)).items():
            function = getattr(member, "fget", getattr(member, "func", member))
            if not name.startswith("_"):
                yield from parameters(f"{owner}.{name}", function)
    for name, command in typer.main.get_command(build_app()).commands.items():
        for parameter in command.params:
            yield from (
                f"eegstore {name} {flag}" for flag in parameter.opts + parameter.secondary_opts
            )
    for table, value in Study().model_dump(mode="json").items():
        for key, default in value.items() if isinstance(value, dict) else [("", value)]:
            yield f"study {table} {key}".strip()
            yield f"study {table} {key}".strip() + f" = {default!r}"


def columns(folder):
    store = eegstore.open(folder / "store")
    for name in ("patients", "recordings", "channels", "seizures", "hypnogram"):
        yield from (f"column store.{name} {column}" for column in getattr(store, name))
    for path in folder.glob("results/*/*.csv"):
        header = path.read_text().partition("\n")[0]
        yield from (f"column {path.parent.name}/{path.name} {name}" for name in header.split(","))


def test_the_public_surface_is_the_recorded_one(every_result):
    recorded = set(Path(__file__).with_name("public_api.txt").read_text().splitlines())
    actual = {*surface(), *columns(every_result)}
    assert sorted(recorded - actual) == [], "released names must keep working"
    if os.environ.get("EEGSTORE_RECORD_API"):
        Path(__file__).with_name("public_api.txt").write_text("\n".join([*sorted(actual), ""]))
        return
    assert sorted(actual - recorded) == [], "if these are for good, set EEGSTORE_RECORD_API=1 once"


def test_a_type_checker_sees_every_public_name(tmp_path):
    """Without the stub each would be Any, and a wrong call would pass."""
    (tmp_path / "use.py").write_text("import eegstore\n\neegstore.open('s').patient\n")
    stub = ast.parse(Path(eegstore.__file__).with_suffix(".pyi").read_text())
    exported = {name.asname for line in stub.body for name in line.names}
    assert exported == set(eegstore.__all__)
    script = jedi.Script(path=tmp_path / "use.py", project=jedi.Project(ROOT))
    assert "patients" in [
        name.name for name in script.complete(3, len("eegstore.open('s').patient"))
    ]


@pytest.mark.parametrize(
    "path",
    [
        "cli.app.main",
        "errors.InputError",
        "features.custom.CustomFeature",
        "features.settings.FeatureSet",
        "jobs.result.JobResult",
        "models.autoencoder.StackedAutoencoderClassifier",
        "prediction.splitter.ChronologicalSplit",
        "store.store.Store",
    ],
)
def test_what_pickles_and_installed_commands_name_stays_where_it_was(path):
    assert callable(pkgutil.resolve_name(f"eegstore.{path}"))


def test_no_two_classes_share_a_name():
    sources = (path.read_text() for path in (ROOT / "eegstore").rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"(?m)^class (\w+)", text))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_function_shadows_a_subpackage():
    assert not {path.stem for path in Path(eegstore.__file__).parent.iterdir()} & set(
        eegstore.__all__
    )


def test_help_imports_nothing_heavy():
    script = "import sys, eegstore.cli.app as app; app.build_app(); print(*sys.modules)"
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "pandas", "dask", "pydantic", "fsspec"} & set(printed.stdout.split())
