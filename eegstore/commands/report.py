"""The report command."""

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace

import pandas as pd

from eegstore._version import __version__
from eegstore.errors import InputError
from eegstore.files.location import Location, Where
from eegstore.files.output import read_csv, write_csv, write_json
from eegstore.files.result_folder import check_free
from eegstore.jobs.result import JobResult
from eegstore.report.prediction import Analysis, analyse, compare, write_prediction_page
from eegstore.report.results import Results, read_results
from eegstore.stats.strata import comparison_table


def write_report(results: Where | Iterable[Where], out: Where) -> JobResult:
    """Compute the cohort statistics of prediction studies, and write their report.

    Parameters
    ----------
    results
        One or several folders that `evaluate` or `score` wrote, or tables with a row for each
        patient (see docs/statistics.md). Several studies are compared, paired by patient.
    out
        Where to write ``report.html``, ``figures/``, ``strata.csv`` and ``summary.json``. It may
        be the result folder, if there is only one. Any other also gets a ``patients.csv``.
    """
    given = [results] if isinstance(results, str | os.PathLike | Location) else list(results)
    if not given:
        raise InputError("No results were given. Name a result folder, or a table of patients.")
    folder = Location.of(out)
    studies = read_results([Location.of(where) for where in given])
    in_place = [study.source for study in studies] == [folder] and not folder.stat()
    if not in_place:
        _check_out(folder, studies)
    analyses = [analyse(study) for study in studies]
    between = compare(analyses)

    if in_place:
        write_json(folder / "summary.json", analyses[0].summary())
    else:
        # The summary goes first: it is what marks the other files as ours to replace.
        write_json(folder / "summary.json", _summary(analyses))
        write_csv(folder / "patients.csv", _patients(analyses))
    tests = [*(analysis.tests() for analysis in analyses), comparison_table(between)]
    write_csv(folder / "strata.csv", pd.concat([t for t in tests if len(t)] or tests[:1]))
    page = write_prediction_page(folder, analyses, between)
    return JobResult(n_done=len(analyses), output=str(page))


def with_report(result: JobResult, folder: Location) -> JobResult:
    """Write the folder's report, and say how many were evaluated, with the verdict or a reason."""
    report = write_report([folder], folder)
    table, facts = read_csv(folder / "patients.csv"), json.loads((folder / "summary.json").read())
    n_evaluated = sum(table["status"] == "evaluated")
    summary = f"Evaluated {n_evaluated} of {len(table)} patient(s)."
    if n_evaluated:
        synthetic = " The data are synthetic." if facts["synthetic"] else ""
        summary += f" {facts['cohort']['verdict']}{synthetic}"
    elif len(excluded := table[table["status"] == "excluded"]):
        summary += f" Excluded {excluded['patient'].iloc[0]}: {excluded['reason'].iloc[0]}"
    return replace(result, output=report.output, summary=summary)


def _check_out(folder: Location, studies: Sequence[Results]) -> None:
    for study in studies:
        if study.source == folder / "patients.csv":
            raise InputError(
                f"The report would overwrite {study.source}, its own input. Name another folder."
            )
    check_free(folder, ["report"], ["patients.csv", "strata.csv", "report.html"])


def _summary(analyses: Sequence[Analysis]) -> dict[str, object]:
    summaries = {analysis.results.name: analysis.summary() for analysis in analyses}
    ours = {"versions": {"eegstore": __version__}, "synthetic": any(a.synthetic for a in analyses)}
    theirs = analyses[0].summary() if len(analyses) == 1 else {"studies": summaries}
    return {**ours, **theirs, "command": "report"}


def _patients(analyses: Sequence[Analysis]) -> pd.DataFrame:
    tables = []
    for analysis in analyses:
        # The paths lead into the result folder, and a user's own "study" yields to the name.
        table = analysis.patients().drop(columns=["timeline", "predictor"], errors="ignore")
        table = table.rename(columns={"study": "patient_study"})
        table.insert(0, "study", analysis.results.name)
        tables.append(table.astype(object))
    return pd.concat(tables)
