"""The report command."""

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace

import pandas as pd

from eegstore.errors import InputError
from eegstore.files.location import Location, Where
from eegstore.files.output import read_csv
from eegstore.jobs.result import JobResult
from eegstore.prediction.report.page import StudyAnalysis, analyse, compare, write_prediction_page
from eegstore.prediction.report.results import read_results
from eegstore.results.folder import REPORT, ResultFolder, table_files
from eegstore.stats.strata import comparison_table
from eegstore.tables.frames import TableLike, table_file


def write_report(results: TableLike | Iterable[TableLike], out: Where) -> JobResult:
    """Compute the cohort statistics of prediction studies, and write their report.

    Parameters
    ----------
    results
        One or several folders that `evaluate` or `score` wrote, or tables with a row for each
        patient (see docs/statistics.md). Several studies are compared, paired by patient.
    out
        Where to write ``report.html``, ``figures/``, ``strata.csv`` and ``summary.json``. It may
        be the result folder, if there is only one. Any other also gets a ``patients.csv``.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"patient": ["a", "b"], "n_seizures": [5, 3], "n_predicted": [1, 0]})
    >>> print(eegstore.write_report(table.assign(fpr_per_hour=0.2, sop_min=30), "table").summary)
    results: The result cannot be told from chance.
    """
    given = (
        [results]
        if isinstance(results, str | os.PathLike | Location | pd.DataFrame)
        else list(results)
    )
    if not given:
        raise InputError("No results were given. Name a result folder, or a table of patients.")
    folder = Location.of(out)
    studies = read_results(
        [
            table_file(one, f"results-{n}" if len(given) > 1 else "results")
            for n, one in enumerate(given, 1)
        ]
    )
    in_place = [study.source for study in studies] == [folder] and not folder.stat()
    command = studies[0].summary["command"] if in_place else "report"
    written = ResultFolder(folder, command, [*table_files(["patients", "strata"]), *REPORT])
    for study in studies:
        written.check_input(study.source)
    analyses = [analyse(study) for study in studies]
    between = compare(analyses)

    written.write_summary(analyses[0].summary() if in_place else _summary(analyses))
    if not in_place:
        written.write_tables({"patients": _patients(analyses)})
    tests = [*(analysis.tests() for analysis in analyses), comparison_table(between)]
    written.write_tables({"strata": pd.concat([t for t in tests if len(t)] or tests[:1])})
    page = write_prediction_page(written, analyses, between)
    verdicts = [f"{a.results.name}: {a.summary()['cohort']['verdict']}" for a in analyses]
    return JobResult(len(analyses), output=str(page), summary="\n".join(verdicts))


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


def _summary(analyses: Sequence[StudyAnalysis]) -> dict[str, object]:
    summaries = {analysis.results.name: analysis.summary() for analysis in analyses}
    theirs = analyses[0].summary() if len(analyses) == 1 else {"studies": summaries}
    return {"synthetic": any(a.synthetic for a in analyses), **theirs, "command": "report"}


def _patients(analyses: Sequence[StudyAnalysis]) -> pd.DataFrame:
    tables = []
    for analysis in analyses:
        # The paths lead into the result folder, and a user's own "study" yields to the name.
        table = analysis.patients().drop(columns=["timeline", "predictor"], errors="ignore")
        table = table.rename(columns={"study": "patient_study"})
        table.insert(0, "study", analysis.results.name)
        tables.append(table.astype(object))
    return pd.concat(tables)
