"""The command ``compile``."""

import os
import subprocess
import sys
from typing import Annotated

import typer

from eegstore.errors import InputError


def compile(
    portable: Annotated[
        bool,
        typer.Option(
            "--portable",
            help="For an image or a cluster: compile for any x86-64 processor with AVX2 and, if "
            "this one has it, with AVX-512.",
        ),
    ] = False,
) -> None:
    """Compile the feature kernels now, so that no later run waits for them.

    The code is kept beside the package, or in NUMBA_CACHE_DIR. Machines that share that folder
    share the code.

    Example: eegstore compile --portable
    """
    import numpy as np

    from eegstore.compiled import cache, processor
    from eegstore.features.ahead import compile_features
    from eegstore.store.delta import accumulate

    if portable and (levels := processor.levels()):
        for level in levels:  # Numba settles on its processor once in each process
            chosen = {"NUMBA_CPU_NAME": level, "NUMBA_CPU_FEATURES": ""}
            command = [sys.executable, "-m", "eegstore", "compile"]
            if code := subprocess.call(command, env=os.environ | chosen):
                raise typer.Exit(code)
        return
    if (folder := cache.writable_folder()) is not None:
        compile_features()
        for dtype in (np.int16, np.int32):
            accumulate(np.zeros(1, dtype))
    if folder is None or cache.unkept:
        raise InputError(
            f"Compiled code cannot be kept in {folder or cache.folders()[0]}. {cache.REMEDY}"
        )
    typer.echo(f"The feature kernels for {processor.target().name} are in {folder}.")
