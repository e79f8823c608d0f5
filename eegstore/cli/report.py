"""The ``report`` command."""

from typing import Annotated

import typer

from eegstore.cli.options import Out, finish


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
    """Write the statistics and the report of one study, or compare several."""
    from eegstore.files.location import Location
    from eegstore.prediction.api.report import write_report
    from eegstore.prediction.report.results import read_summary

    result = write_report(results, out)
    summary = read_summary(Location.of(out)) or {}
    studies = summary.get("studies") or {summary["study"]: summary}
    verdicts = [f"{name}: {study['cohort']['verdict']}" for name, study in studies.items()]
    finish(result, "\n".join([*verdicts, f"Report: {result.output}"]))
