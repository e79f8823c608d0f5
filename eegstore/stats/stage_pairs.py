"""Seizures compared between each two sleep stages."""

from itertools import combinations

import pandas as pd

from eegstore.stats.factors import Factor, persons, seizure_factors
from eegstore.stats.strata import FEWEST_SEIZURES, Comparison, Endpoint, adjusted, compare_seizures


def compare_stage_pairs(
    patients: pd.DataFrame, seizures: pd.DataFrame, outcome: Endpoint
) -> list[Comparison]:
    """None unless three stages can be tested. P-values are adjusted over the pairs."""
    seizures = seizures[seizures[outcome.column].notna()].reset_index(drop=True)
    if "vigilance" not in seizures or seizures.empty:
        return []
    stages = seizure_factors(seizures[["vigilance"]])[0]
    counts = stages.groups.value_counts(sort=False)
    names = [str(s) for s, n in counts.items() if n >= FEWEST_SEIZURES and s not in stages.untested]
    owner = seizures["patient"].map(dict(zip(patients["patient"], persons(patients), strict=True)))
    comparisons = []
    for pair in combinations(names, 2) if len(names) > 2 else ():
        kept = stages.groups.isin(pair)
        groups = stages.groups[kept].cat.set_categories(pair)
        factor = Factor("vigilance_pair", " vs ".join(pair), groups)
        comparisons.append(compare_seizures(factor, outcome, seizures[kept], owner[kept]))
    return adjusted(comparisons)
