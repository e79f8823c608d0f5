"""How often the patient-independent protocol calls a small synthetic cohort better than chance.

python -m benchmarks.across_people [N_COHORTS]

Each patient has features on scales of their own, with white and slow noise. Slow noise is the hard
case: by chance, two people's preictal hours then look alike, and each predicts the other.
"""

import sys

import numpy as np

from benchmarks.measure import QUICK, show
from tests.prediction.people import better_than_chance, random_cohort


def main():
    counts = [int(word) for word in sys.argv[1:] if word.isdigit()]
    n_cohorts = 2 if QUICK else counts[0] if counts else 200
    kinds = [
        ("no preictal change", n_cohorts, {"strength": 0}, {"at_most": 9}),
        ("a change that patients share", n_cohorts // 10 + 1, {"strength": 1.5}, {"at_least": 90}),
    ]
    for name, count, options, target in kinds:
        passed = [better_than_chance(random_cohort(seed, **options)) for seed in range(count)]
        show(f"{name}: of {count} cohorts of 6, passed", 100 * np.mean(passed), "%", **target)


if __name__ == "__main__":
    main()
