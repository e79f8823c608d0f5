"""Mixed models take tens of milliseconds each, so hundreds of them go to the workers."""

from collections.abc import Sequence

from eegstore.comparison.inference import Fit
from eegstore.comparison.models import MIXED, Estimate
from eegstore.jobs.runner import Outcome, Runner, attempt
from eegstore.stats.finding import Finding

_MOST_IN_A_TASK = 50


def fit_on_workers(runner: Runner, fits: Sequence[Fit]) -> list[Estimate]:
    numbered = list(enumerate(fits))
    ended = runner.in_batches("Models", _fit_each, numbered, lambda _: 1, _MOST_IN_A_TASK, ())
    found = {
        number: outcome.value or Estimate(Finding(MIXED, 0, note=str(outcome.error)))
        for (number, _), outcome in ended
    }
    return [found[number] for number in range(len(fits))]


def _fit_each(fits: Sequence[tuple[int, Fit]]) -> list[Outcome[Estimate]]:
    return [attempt(str(number), fit) for number, fit in fits]
