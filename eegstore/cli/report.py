"""The ``report`` command."""

from typing import Annotated

import typer

import eegstore
from eegstore.cli.options import Out, finish_with_report


def report(
    results: Annotated[
        list[str],
        typer.Argument(
            metavar="RESULTS",
            help="Folders from evaluate or score, or tables with a row for each patient.",
        ),
    ],
    out: Out,
) -> None:
    """Write the statistics and the report of one study, or compare several.

    Example: eegstore report eegstore-demo/results published.csv --out both
    """
    finish_with_report(eegstore.write_report(results, out))
