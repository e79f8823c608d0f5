"""The command as a process of its own, and what its result is compared with."""

import os
import subprocess
import sys

import pandas as pd
import xarray as xr

import eegstore


def start(*arguments, environment=None, **options):
    return subprocess.Popen(
        [sys.executable, "-m", "eegstore", *map(str, arguments)],
        env={**os.environ, **(environment or {})},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


def ended(process):
    """Exit code and standard error."""
    try:
        _, errors = process.communicate(timeout=240)
    finally:
        process.kill()
    return process.returncode, errors


def assert_same_store(actual, expected):
    actual, expected = eegstore.open(actual), eegstore.open(expected / "store")
    xr.testing.assert_identical(actual.cube().load(), expected.cube().load())
    pd.testing.assert_frame_equal(actual.recordings, expected.recordings)
    pd.testing.assert_frame_equal(actual.seizures, expected.seizures)
    assert eegstore.verify(actual, workers=0).failures == {}
