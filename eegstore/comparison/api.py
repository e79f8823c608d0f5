"""Compare features across a cohort."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import pandas as pd

from eegstore.cohort.agreement import pooled_agreement
from eegstore.comparison.cautions import cautions, share_of
from eegstore.comparison.contrasts import contrasts_of
from eegstore.comparison.inference import comparison_table
from eegstore.comparison.jobs.models import fit_on_workers
from eegstore.comparison.jobs.reduce import reduce_patients, settled_mask
from eegstore.comparison.outcome import TABLES, CohortComparison
from eegstore.comparison.people import CohortMedians, PatientSummary
from eegstore.comparison.report.page import headline, write_comparison_report
from eegstore.comparison.settings import (
    FOCAL_CHANNELS,
    OVER_TIME,
    STATE,
    VIGILANCE,
    ComparisonSettings,
)
from eegstore.comparison.traits import Trait, factor_names, traits_of
from eegstore.errors import InputError, listed, suggest
from eegstore.files.location import Where
from eegstore.jobs.patients import PatientTasks
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner
from eegstore.results.folder import REPORT, ResultFolder, table_files
from eegstore.store.catalog import Catalog, StoredSet
from eegstore.store.features import PatientFeatures
from eegstore.store.store import StoreLike, catalog_of
from eegstore.store.tables import patient_table

log = logging.getLogger("eegstore")
_NO_STAGES = (
    "nobody is known to be both awake and asleep. Run 'eegstore stage', or ingest a hypnogram"
)
_NO_CLOCK = "nobody has recordings with known starts at both times of day"
_NO_CONTRAST = {
    STATE: "nobody has preictal time and interictal time of the same vigilance and a like hour",
    VIGILANCE: _NO_STAGES,
    "awake_or_asleep": _NO_STAGES,
    "day_or_night": _NO_CLOCK,
    "hour_of_day": _NO_CLOCK,
    FOCAL_CHANNELS: "nobody has both focal and other channels. List the patients' focal_channels",
}


def compare(
    store: StoreLike,
    out: Where,
    *,
    by: str | Sequence[str],
    adjust: str | Sequence[str] = (),
    feature_set: str | None = None,
    features: str | Sequence[str] | None = None,
    mask: str | Sequence[str] | None = None,
    with_seizures: bool = False,
    preictal_min: float = 30,
    postictal_min: float = 10,
    correction: Literal["permutation", "fdr"] = "permutation",
    patients: str | Iterable[str] | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> JobResult:
    """Test whether features differ between people or states; write tables and a report to `out`.

    The person is the unit: each is reduced to medians, and only those are tested.

    Parameters
    ----------
    by
        Factors between people: "gender", "age", "age_group", "focus", "focus_side", "focal",
        "sampling_rate", or any column of `Store.patients`. Factors within people: "vigilance",
        "awake_or_asleep", "day_or_night", "hour_of_day", "state" (preictal against interictal)
        and "focal_channels" (focal against other channels).
    adjust
        Factors to hold equal: by a linear or mixed model between people, by matching within them.
    features
        Only these features of the set. Fewer tests leave more power for each.
    mask
        The quality flags that leave a channel's window out, or "none". By default "flat",
        "clipped" and "extreme_amplitude". Flags that the store lacks are computed and kept.
    with_seizures
        Keep ictal and postictal windows. "state" then compares those with interictal ones too.
    preictal_min, postictal_min
        Minutes before a seizure's onset and after its end, as in `Store.cube`.
    correction
        "permutation" holds the chance of any false finding to 5%. "fdr" (Benjamini-Hochberg)
        holds the expected share of false ones among the findings to that.

    Returns
    -------
    JobResult
        Counts patients; `output` is the report, beside ``comparisons.csv``.

    Examples
    --------
    >>> result = eegstore.compare(
    ...     "eegstore-demo/store", "by-vigilance", by="awake_or_asleep", features="power_delta",
    ...     mask="none", workers=0,
    ... )
    >>> result.output.endswith("report.html")
    True
    """
    asked = {
        name: value for name, value in locals().items() if name in ComparisonSettings.model_fields
    }
    catalog = catalog_of(store)
    names, definition = catalog.select(patients), catalog.feature_set(feature_set)
    table = patient_table(catalog).set_index("patient", drop=False).loc[names]
    settings = _with_factors(settled_mask(ComparisonSettings(**asked), definition), table)
    _check_features(catalog, names, definition, settings.features)
    folder = ResultFolder(out, "compare", [*REPORT, *table_files(TABLES)])
    with Runner(workers, scheduler) as runner:
        tasks = PatientTasks(catalog, runner)
        summaries = reduce_patients(tasks, names, definition, settings)
        if not summaries:
            name, reason = min(tasks.failures.items(), default=("The store", "has no patients."))
            raise InputError(f"No patient of {catalog.location} can be compared. {name}: {reason}")
        traits = traits_of(table.loc[[summary.patient for summary in summaries]])
        comparison = _compared(summaries, traits, definition, settings, runner)
    for caution in comparison.cautions:
        log.warning("%s", caution)
    failures = dict(sorted(tasks.failures.items()))
    summary = _summary(comparison, catalog, definition, failures)
    tables = comparison.tables()
    folder.write_tables(tables)
    page = write_comparison_report(
        folder, folder.write_summary(summary), comparison, tables["patients"]
    )
    outcome = headline(comparison) + " The data are synthetic." * summary["synthetic"]
    return JobResult(len(summaries), 0, failures, str(page), outcome)


def _with_factors(settings: ComparisonSettings, patients: pd.DataFrame) -> ComparisonSettings:
    traits = traits_of(patients)
    by, adjust = factor_names(settings.by, traits), factor_names(settings.adjust, traits)
    if both := [name for name in by if name in adjust]:
        raise InputError(f"{both[0]!r} cannot be adjusted for itself. Use two runs.")
    if FOCAL_CHANNELS in adjust:
        raise InputError(
            "Channels are tested one by one, so focal_channels cannot be adjusted for."
        )
    for name in adjust:
        if name not in OVER_TIME and not traits[name].known.any():
            raise InputError(f"Nobody's {name} is known. Give it in the patient table.")
    return settings.model_copy(update={"by": by, "adjust": adjust})


def _check_features(
    catalog: Catalog, patients: Sequence[str], definition: StoredSet, wanted: Sequence[str] | None
) -> None:
    lacking, stored = set(wanted or ()), set[str]()
    for patient in patients:
        if lacking <= stored:
            return
        stored.update(PatientFeatures(catalog, patient, definition.name).names)
    if name := min(lacking - stored, default=None):
        raise InputError(
            f"The set {definition.name!r} has no feature {name!r}. {suggest(name, stored)}"
        )


def _compared(
    summaries: Sequence[PatientSummary],
    traits: Mapping[str, Trait],
    definition: StoredSet,
    settings: ComparisonSettings,
    runner: Runner,
) -> CohortComparison:
    cohort = CohortMedians.of(summaries)
    if not cohort.features:
        raise InputError(
            "Features between two contacts cannot be compared, because a contact's name means "
            "another place in each person. Name features of single channels."
        )
    by_factor = {name: contrasts_of(name, cohort, traits, settings) for name in settings.by}
    impossible = [
        f"Nothing can be compared by {name}: "
        f"{_NO_CONTRAST.get(name, 'it is known for no two people who differ in it')}."
        for name, contrasts in by_factor.items()
        if not contrasts
    ]
    if impossible and settings.adjust:
        impossible.append(f"Adjusting for {listed(settings.adjust)} may be what leaves nothing.")
    contrasts = [contrast for own in by_factor.values() for contrast in own]
    if not contrasts:
        raise InputError(" ".join(impossible))
    units = {name: unit for family in definition.families for name, unit in family.units.items()}
    powers = [name for name, unit in units.items() if unit.startswith("µV²")]
    fit_slow = partial(fit_on_workers, runner)
    tests = comparison_table(contrasts, cohort.features, settings, powers, fit_slow)
    bands = definition.settings.get("bands", {})
    warned = [*impossible, *cautions(summaries, cohort, contrasts, traits, settings, bands)]
    return CohortComparison(settings, summaries, cohort, traits, contrasts, tests, units, warned)


def _summary(
    comparison: CohortComparison, catalog: Catalog, definition: StoredSet, failures: dict[str, str]
) -> dict[str, Any]:
    summaries = comparison.summaries
    names = [summary.patient for summary in summaries]
    patients = [manifest.patient for manifest in catalog.manifests(names)]
    return {
        "source": str(catalog.location),
        "seed": comparison.settings.seed,
        "synthetic": any(patient.synthetic for patient in patients),
        "n_patients": len(summaries),
        "n_people": len(comparison.cohort.people),
        "hours": sum(s.counts["used"] * s.step_s for s in summaries) / 3600,
        "n_tests": int(comparison.tests["p_value"].notna().sum()),
        "n_findings": len(comparison.findings),
        "share_vigilance_automatic": share_of(summaries, "automatic"),
        "vigilance_confidence": share_of(summaries, "confidence", "automatic") or None,
        "vigilance_agreement": pooled_agreement(patients),
        "cautions": list(comparison.cautions),
        "caveats": catalog.caveats(names),
        "failures": failures,
        "settings": {"feature_set": definition.name, **comparison.settings.model_dump(mode="json")},
    }
