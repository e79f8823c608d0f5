"""What is released keeps working: `public_api.txt` may gain lines, and never lose one."""

import inspect
import subprocess
import sys
from pathlib import Path

import typer.main

import eegstore
from eegstore.cli.app import build_app
from eegstore.prediction.jobs.study import Study


def parameters(name, function):
    yield name
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "" if parameter.kind >= parameter.KEYWORD_ONLY else f" at {position}"
        yield f"{name}({parameter.name}{place})"


def surface():
    for name in eegstore.__all__[1:]:
        value = getattr(eegstore, name)
        opaque = name == "Store" or (inspect.isclass(value) and issubclass(value, Exception))
        yield from [name] if opaque else parameters(name, value)
    for name, member in vars(eegstore.Store).items():
        if not name.startswith("_"):
            yield from parameters(f"Store.{name}", getattr(member, "fget", member))
    for name, command in typer.main.get_command(build_app()).commands.items():
        for parameter in command.params:
            yield from (
                f"eegstore {name} {flag}" for flag in parameter.opts + parameter.secondary_opts
            )
    for table, field in Study.model_fields.items():
        keys = getattr(field.annotation, "model_fields", [""])
        yield from (f"study {table} {key}".strip() for key in keys)


def test_the_public_surface_is_the_recorded_one():
    recorded, actual = (
        set(Path(__file__).with_name("public_api.txt").read_text().splitlines()),
        set(surface()),
    )
    assert sorted(recorded - actual) == [], "released names must keep working"
    assert sorted(actual - recorded) == [], "add these to public_api.txt, if they are for good"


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
