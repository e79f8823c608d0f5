"""How often `compare` finds anything in synthetic cohorts with no effect.

Seeds 0 to 1999: 16 people with 24 to 60 h each, 3 channels and 3 features. It takes about twelve
minutes; name some of the kinds below to run only those.
"""

import sys
from collections import Counter
from dataclasses import replace

from threadpoolctl import threadpool_limits

from benchmarks.measure import QUICK, show
from eegstore.stats.chance import ALPHA, benjamini_hochberg
from tests.comparison.cohorts import cohort, comparisons, medians, traits

N_COHORTS = 3 if QUICK else 2000


def plain(people, known):
    reduced = medians(people, by="vigilance")
    for factor in ("gender", "age", "vigilance", "focal_channels"):
        yield factor, comparisons(reduced, known, by=factor)


def confounded(people, known):
    """Features follow age, sleep and the night, and so do gender and seizures."""
    for own in people:
        own.level += (own.patient.attributes["age"] - 38) / 10
        own.level += (1.5 * own.asleep + 0.5 * own.night)[:, None, None]
    reduced = medians(people, by="state")
    yield "gender, adjusted for age", comparisons(reduced, known, by="gender", adjust="age")
    yield "preictal state", comparisons(reduced, known, by="state")


def mixed(people, known):
    """With one feature on one channel, since these models are slow."""
    asked = {"by": "gender", "adjust": "vigilance"}
    reduced = medians(people, **asked)
    values = {key: own[:, :1, :1] for key, own in reduced.values.items()}
    single = replace(reduced, channels=["F3"], features=["power"], values=values)
    yield "gender, adjusted for vigilance", comparisons(single, known, **asked)


def main():
    kinds = [mixed, plain, confounded]  # the last changes the people
    kinds = [kind for kind in kinds if kind.__name__ in sys.argv] or kinds
    found = Counter()
    for seed in range(N_COHORTS):
        people = cohort(seed)
        known = traits(people)
        for name, table in (result for kind in kinds for result in kind(people, known)):
            assert table["p_value"].notna().any(), (seed, name)
            found[f"{name}: permutation"] += (table["p_adjusted"] < ALPHA).any()
            found[f"{name}: fdr"] += (benjamini_hochberg(table["p_value"]) < ALPHA).any()
    for name, count in found.items():
        show(name, 100 * count / N_COHORTS, "%", at_most=6.5)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
