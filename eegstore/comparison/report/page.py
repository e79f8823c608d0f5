"""The report of a comparison."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from eegstore.comparison.cautions import share_of, uses_vigilance
from eegstore.comparison.inference import ALPHA
from eegstore.comparison.labels import LIKE_HOURS
from eegstore.comparison.outcome import CohortComparison
from eegstore.comparison.permutation import N_DRAWS
from eegstore.comparison.report import effects, values
from eegstore.files.location import Location
from eegstore.results.folder import ResultFolder
from eegstore.results.formats import counted, fixed
from eegstore.results.page import write_page

_ROWS_SHOWN = 10


def headline(comparison: CohortComparison) -> str:
    n_tests = int(comparison.tests["p_value"].notna().sum())
    people = counted(len(comparison.cohort.people), "person", "people")
    if not n_tests:
        reasons = comparison.tests["note"].mode()
        return f"Nothing could be tested in {people}: {next(iter(reasons), 'no value is known')}."
    findings = comparison.findings
    if findings.empty:
        return (
            f"None of {counted(n_tests, 'test')} in {people} shows a difference after correction."
        )
    counts = findings.groupby("factor", sort=False).size()
    by_factor = ", ".join(f"{count:,} by {factor}" for factor, count in counts.items())
    verb = "shows" if len(findings) == 1 else "show"
    return (
        f"{len(findings):,} of {counted(n_tests, 'test')} in {people} {verb} a difference after "
        f"correction: {by_factor}."
    )


def write_comparison_report(
    folder: ResultFolder,
    summary: Mapping[str, Any],
    comparison: CohortComparison,
    patients: pd.DataFrame,
) -> Location:
    by_factor = comparison.tests.groupby("factor", sort=False)
    return write_page(
        folder,
        "comparison.html",
        title="Features across the cohort",
        synthetic=summary["synthetic"],
        summary=summary,
        headline=headline(comparison),
        sections=[_section(str(factor), tests, comparison) for factor, tests in by_factor],
        course=values.course(comparison),
        patients=patients,
        pooled=comparison.cohort.pooled,
        uses_vigilance=uses_vigilance(comparison.settings),
        timed_covariates=comparison.settings.timed_covariates,
        share_matched=share_of(comparison.summaries, "matched", "preictal"),
        alpha=ALPHA,
        like_hours=LIKE_HOURS,
        n_draws=N_DRAWS,
    )


def _section(factor: str, tests: pd.DataFrame, comparison: CohortComparison) -> dict[str, Any]:
    ranked = effects.strongest(tests)
    best = ranked.head(_ROWS_SHOWN)
    bounds = zip(best["effect_low"], best["effect_high"], strict=True)
    untested = tests[tests["p_value"].isna()].groupby(["contrast", "note"], sort=False).size()
    section = {
        "factor": factor,
        "label": comparison.label(factor),
        "within": next(c.within for c in comparison.contrasts if c.factor == factor),
        "n_tests": len(ranked),
        "n_findings": int((ranked["p_adjusted"] < ALPHA).sum()),
        "best": best.assign(interval=[f"{fixed(low)} to {fixed(high)}" for low, high in bounds]),
        "untested": list(untested.items()),
    }
    if ranked.empty:
        return section
    # Only these would pass among fewer tests.
    separated = ranked[(ranked["effect_size"].abs() > 1 - 1e-9) & (ranked["p_value"] < ALPHA)]
    return section | {
        "test": " and ".join(ranked["test"].unique()),
        "effect": ranked["effect"].iloc[0],
        "n_people": int(ranked["n"].max()),
        "too_few": not separated.empty and not section["n_findings"],
        "maps": list(effects.effect_maps(factor, tests)),
        "topographies": effects.topographies(factor, tests),
        "dots": values.people_as_dots(factor, tests, comparison),
        "spectra": values.spectra(factor, comparison),
    }
