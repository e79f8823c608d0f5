"""The benchmarks keep working. Their figures are not judged here."""

import importlib
from pathlib import Path

import pytest

NAMES = sorted(path.stem for path in (Path(__file__).parents[1] / "benchmarks").glob("*.py"))


@pytest.mark.parametrize("name", NAMES)
def test_every_benchmark_still_finds_what_it_imports(name):
    assert importlib.import_module(f"benchmarks.{name}").__doc__
