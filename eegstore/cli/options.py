"""Arguments and endings that several commands share."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from eegstore.cli.help import LAST_GROUP
from eegstore.jobs.result import JobResult
from eegstore.tables.roles import COLUMN_HELP, parse_columns

Text = str | None
StoreArgument = Annotated[str, typer.Argument(metavar="STORE", help="Path or URL of the store.")]
Out = Annotated[str, typer.Option(metavar="DIR", help="Folder or URL for the results.")]
Patients = Annotated[
    list[str] | None,
    typer.Option("--patient", metavar="NAME", help="Only this patient; may be repeated."),
]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Seed of all random choices.")]
Workers = Annotated[
    int | None,
    typer.Option(
        min=0,
        metavar="N",
        help="Local worker processes, or 0. Default: one per core, and none for a small job.",
        rich_help_panel=LAST_GROUP,
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Run on this existing Dask cluster.", rich_help_panel=LAST_GROUP
    ),
]
PatientTable = Annotated[
    Text,
    typer.Option(
        "--patient-table",
        "--patients",
        metavar="FILE",
        help="Table of patients: gender, age, focus, ...",
    ),
]
SeizureTable = Annotated[
    Text, typer.Option(metavar="FILE", help="Table of seizures: patient, onset, end.")
]
Columns = Annotated[
    list[str] | None, typer.Option("--column", metavar="TITLE=ROLE", help=COLUMN_HELP)
]
BalanceTable = Annotated[
    Text, typer.Option(metavar="FILE", help="Write what became of each file and row to this CSV.")
]
DayFirst = Annotated[
    bool | None,
    typer.Option("--day-first/--month-first", help="How to read 03/04/2020, if nothing else says."),
]
Montage = Annotated[
    Text, typer.Option(metavar="NAME", help="recorded, average, bipolar, or F3-C3,C3-P3,…")
]
Channels = Annotated[
    list[str] | None,
    typer.Option("--channel", metavar="NAME", help="Only this channel; may be repeated."),
]


def panel_option(panel: str, metavar: str, help_text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=help_text, rich_help_panel=panel)


def given(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A command's `locals()` as the keywords of its function, whose defaults hold for the rest."""
    keywords = {name: value for name, value in arguments.items() if value not in (None, [])}
    if "-" in keywords.get("montage", ""):
        keywords["montage"] = keywords["montage"].split(",")
    if "columns" in keywords:
        keywords["columns"] = parse_columns(keywords["columns"])
    return keywords


def finish(result: JobResult, summary: str) -> None:
    """Print what was done and each failure, and exit with 1 if there was one."""
    if result.balance and result.balance.entries:
        typer.echo(repr(result.balance))
    typer.echo(summary)
    for name, reason in result.failures.items():
        typer.echo(f"Failed: {reason if name in reason else f'{name}: {reason}'}", err=True)
    if result.failures:
        raise typer.Exit(1)


def finish_with_report(result: JobResult, work: str = "") -> None:
    finish(result, f"{work}{result.summary}\nReport: {result.output}")
