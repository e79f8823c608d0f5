"""Machine code is made once, kept where there is room, and never used when it is out of date."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import eegstore
from eegstore.compiled import compiled, processor
from eegstore.store.delta import accumulate
from tests.stores import add_signal

ROOT = Path(eegstore.__file__).parents[1]
SCRIPT = """
import logging, sys
import numpy as np
from eegstore.store.delta import accumulate
logging.basicConfig(level=logging.INFO)
{before}
for dtype in ("int16", "int32"):
    values = np.arange(5, dtype=dtype)
    accumulate(values)
    assert values.tolist() == [0, 1, 3, 6, 10]
print(sum(accumulate.stats.cache_misses.values()))
"""


@pytest.fixture
def installed(tmp_path):
    """A folder with a copy of the package, in which nothing has been compiled."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "eegstore", tmp_path / "eegstore", ignore=ignored)
    return tmp_path


def start(folder, *arguments, **environment):
    ours = {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(folder)}
    return subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | ours | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output(process):
    out, err = process.communicate()
    assert process.returncode == 0, err
    return out, err


def n_compiled(folder, before="", **environment):
    out, err = output(start(folder, "-c", SCRIPT.format(before=before), **environment))
    return int(out), err


def test_processes_that_share_a_folder_compile_once_between_them_and_say_so(installed):
    both = [start(installed, "-c", SCRIPT.format(before="")) for _ in range(2)]
    counts, logs = zip(*map(output, both), strict=True)
    assert sum(map(int, counts)) == 2
    assert max(log.count("Compiling for this processor") for log in logs) == 1
    assert n_compiled(installed) == (0, "")
    assert {file.suffix for file in (installed / "cache/eegstore").iterdir()} == {".code"}


def test_a_damaged_file_or_a_change_to_another_kernel_module_means_compiling_again(installed):
    n_compiled(installed)
    file = next((installed / "cache/eegstore").iterdir())
    file.write_bytes(file.read_bytes()[:-9])
    assert n_compiled(installed)[0] == 1
    with next(installed.rglob("lanes.py")).open("a") as module:
        module.write("# changed\n")
    assert n_compiled(installed)[0] == 2


def test_without_room_the_run_goes_on_with_one_warning(installed):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    _, log = n_compiled(installed, full)
    assert log.count("WARNING") == 1
    assert f"cannot be kept in {installed / 'cache/eegstore'} (File too large)" in log
    assert "NUMBA_CACHE_DIR" in log
    assert not any((installed / "cache/eegstore").iterdir())


@pytest.mark.skipif(not processor.levels(), reason="needs an x86-64 processor with AVX2")
def test_portable_code_beside_the_package_is_used_though_nothing_can_be_written(installed):
    generic = {"NUMBA_CPU_NAME": processor.levels()[0], "NUMBA_CPU_FEATURES": ""}
    assert n_compiled(installed, NUMBA_CACHE_DIR="", **generic)[0] == 2
    (installed / "cache").write_text("a file, so no folder can be made here")
    assert n_compiled(installed) == (0, "")
    count, log = n_compiled(installed, NUMBA_CPU_NAME="x86-64", NUMBA_CPU_FEATURES="")
    assert count == 2  # an older processor cannot run it
    assert "it cannot be written to" in log


@compiled
def _twice_accumulated(values):
    copy = values.copy()
    accumulate(copy)
    accumulate(copy)
    if copy[-1] < 0:
        raise ValueError("negative")
    return copy


def test_a_kernel_can_be_part_of_another_and_travels_by_name():
    assert _twice_accumulated(np.ones(4, "int16")).tolist() == [1, 3, 6, 10]
    with pytest.raises(ValueError, match="negative"):
        _twice_accumulated(-np.ones(4, "int16"))
    assert pickle.loads(pickle.dumps(accumulate)) is accumulate


@pytest.mark.slow
def test_after_the_command_compile_no_features_run_compiles(installed):
    out, err = output(start(installed, "-m", "eegstore", "compile"))
    assert str(installed / "cache/eegstore") in out
    samples = np.random.default_rng(0).normal(0, 50, (3, 8000))
    for dtype, rate in (("int16", 256), ("int32", 173.61), ("float32", 500), ("float64", 250)):
        add_signal(installed / "store", dtype, "r", samples.astype(dtype), rate)
    families = [f"--feature={name}" for name in ("univariate", "quality", "band_power")]
    _, err = output(
        start(installed, "-m", "eegstore", "features", "store", *families, "--workers=0")
    )
    assert "Features: done" in err
    assert "Compiling" not in err


@pytest.mark.slow
def test_the_other_width_of_vector_and_an_unknown_numba_give_the_same_features(installed):
    """A machine has one width, and LLVM can make the other out of it."""
    samples = np.random.default_rng(0).normal(0, 50, (19, 256 * 20)).cumsum(axis=1)
    np.save(installed / "samples.npy", samples)
    script = f"""
import numba, numpy as np, eegstore
from eegstore.compiled import processor
numba.__version__ = "9.0.0"
processor.vector_bytes = lambda: {96 - processor.vector_bytes()}
np.save("features.npy", eegstore.compute_features(np.load("samples.npy"), 256))
"""
    output(start(installed, "-c", script))
    assert any((installed / "cache").rglob("*.nbi"))
    expected = eegstore.compute_features(samples, 256)
    np.testing.assert_allclose(np.load(installed / "features.npy"), expected, rtol=1e-5, atol=1e-9)
