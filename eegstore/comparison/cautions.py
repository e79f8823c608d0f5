"""What could make a comparison mislead, in sentences for the terminal and the report."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from eegstore.comparison.contrasts import FEWEST_PEOPLE, Contrast
from eegstore.comparison.inference import ALPHA
from eegstore.comparison.models import independent_columns
from eegstore.comparison.people import CohortMedians, PatientSummary, partner_of
from eegstore.comparison.settings import (
    FOCAL_CHANNELS,
    OVER_TIME,
    STATE,
    VIGILANCE,
    ComparisonSettings,
)
from eegstore.comparison.traits import Trait
from eegstore.errors import listed

# They count in samples, or reach up to the Nyquist frequency.
_DEPENDS_ON_RATE = (
    r"hjorth_\w+|ar_error|wavelet_d\d|power_(delta|theta|alpha|beta|gamma)|line_length"
    r"|zero_crossings|teager_energy|(spectral|permutation)_entropy|higuchi_dimension"
    r"|decorrelation_time"
)
_OF_BAND = r"(absolute|coherence|phase_locking|ratio_.+)_{band}|ratio_{band}_.+"
_EDGE_TOP_HZ = 40
_ONE_SOURCE = ({"age", "age_group"}, {"focal", "focus", "focus_side"})
_OVERLAP = 0.8  # the share of one factor's variance that another explains
_NOTABLE_SHARE = 0.05
_BY_VIGILANCE = {STATE, VIGILANCE, "awake_or_asleep"}
_BY_HOUR = {STATE, "day_or_night", "hour_of_day"}


def cautions(
    summaries: Sequence[PatientSummary],
    cohort: CohortMedians,
    contrasts: Sequence[Contrast],
    traits: Mapping[str, Trait],
    settings: ComparisonSettings,
    bands: Mapping[str, Sequence[float]],
) -> list[str]:
    """`bands` are those of the feature set, in Hz."""
    found = [
        *(text for c in contrasts for text in _confounded(c, cohort, traits, settings)),
        *_rates(summaries, cohort, bands),
        *_montages(summaries, cohort),
        *_unknown_times(summaries, settings),
        *_channels(summaries, cohort, settings),
        *_unknown_traits(traits, settings),
        *_too_few(contrasts),
    ]
    if partial := [s.patient for s in summaries if s.counts.get("missing_recordings")]:
        found.append(f"Some recordings of {listed(partial)} have no features, and are left out.")
    return list(dict.fromkeys(found))


def share_of(summaries: Sequence[PatientSummary], part: str, whole: str = "used") -> float:
    """Of the cohort's windows."""
    total = sum(summary.counts.get(whole, 0) for summary in summaries)
    return sum(summary.counts.get(part, 0) for summary in summaries) / total if total else 0.0


def uses_vigilance(settings: ComparisonSettings) -> bool:
    return bool(_BY_VIGILANCE & set(settings.by) or (_BY_VIGILANCE - {STATE}) & {*settings.adjust})


def _too_few(contrasts: Sequence[Contrast]) -> Iterator[str]:
    """A rank test's least p-value is the chance of a perfect order, in either direction."""
    hopeless = []
    for contrast in (c for c in contrasts if c.first and not c.modelled):
        first, second = (int(np.count_nonzero(contrast.x == side)) for side in (1, 0))
        n_orders = 2**first if contrast.within else math.comb(first + second, first)
        if min(first, second) >= FEWEST_PEOPLE and 2 / n_orders >= ALPHA:
            hopeless.append(f"{contrast.factor} ({contrast.name})")
    if hopeless:
        yield (
            f"With so few people, no effect of {listed(hopeless)} can reach p < {ALPHA:g}, however "
            "large it is. Read the effect sizes, or add people."
        )


def _confounded(
    contrast: Contrast,
    cohort: CohortMedians,
    traits: Mapping[str, Trait],
    settings: ComparisonSettings,
) -> Iterator[str]:
    if contrast.within:
        return
    people, first = np.unique(contrast.people, return_index=True)
    names, x = [cohort.people[person] for person in people], contrast.x[first]
    for other in traits.values():
        pair = {contrast.factor, other.name}
        known = other.known.loc[names].to_numpy()
        if len(pair) < 2 or any(pair <= same for same in _ONE_SOURCE) or known.mean() < _OVERLAP:
            continue
        columns = independent_columns(other.columns.loc[names].to_numpy(float)[known])
        # With a group for nearly every person, anything is explained.
        if np.ptp(x[known]) == 0 or 3 * columns.shape[1] > known.sum():
            continue
        left = x[known] - columns @ np.linalg.lstsq(columns, x[known])[0]
        if (explained := 1 - left.var() / x[known].var()) >= _OVERLAP:
            remedy = (
                "Adjusting leaves little or nothing to test."
                if other.name in settings.adjust
                else "A difference may be due to either."
            )
            yield (
                f"{contrast.factor} ({contrast.name}) and {other.name} "
                f"{'cannot' if explained > 0.999 else 'can hardly'} be told apart in this cohort. "
                f"{remedy}"
            )


def _rates(
    summaries: Sequence[PatientSummary], cohort: CohortMedians, bands: Mapping[str, Sequence[float]]
) -> Iterator[str]:
    rates = sorted({rate for summary in summaries for rate in summary.rates})
    if len(rates) < 2:
        return
    # A band ends at the Nyquist frequency, so it is narrower in the slower recordings.
    patterns = [_DEPENDS_ON_RATE] + [
        _OF_BAND.format(band=re.escape(band)) for band, hz in bands.items() if hz[1] > rates[0] / 2
    ]
    patterns += [r"edge_(frequency|power)"] * (rates[0] / 2 < _EDGE_TOP_HZ)
    names = dict.fromkeys(name.partition(":")[0] for name in cohort.features)
    if affected := [name for name in names if re.fullmatch("|".join(patterns), name)]:
        yield (
            f"The recordings are at {', '.join(f'{rate:g}' for rate in rates)} Hz, and the meaning "
            f"of {', '.join(affected)} depends on the sampling rate. Compute a feature set with "
            f"resample_hz = {rates[0]:g} to make them comparable."
        )


def _montages(summaries: Sequence[PatientSummary], cohort: CohortMedians) -> Iterator[str]:
    by_name = [s for s in summaries if s.patient not in cohort.pooled]
    counts = Counter(channel for s in by_name for channel in s.channels)
    usual = max(by_name, key=lambda s: sum(counts[c] for c in s.channels), default=None)
    if usual is None:
        return
    channels = set(usual.channels)
    apart = [
        s.patient
        for s in by_name
        if 2 * len(channels.intersection(s.channels)) < min(len(channels), len(s.channels))
    ]
    if apart:
        yield (
            f"The channels of {listed(apart)} are mostly not those of {usual.patient}, and a test "
            "holds only the people who have its channel. Compute a feature set with one montage."
        )


def _unknown_times(
    summaries: Sequence[PatientSummary], settings: ComparisonSettings
) -> Iterator[str]:
    by_state = STATE in settings.by
    if uses_vigilance(settings) and (share := share_of(summaries, "unstaged")) > _NOTABLE_SHARE:
        yield (
            f"Vigilance is unknown for {share:.0%} of the time"
            f"{', so a preictal difference may only be sleep' * by_state}. "
            "Run 'eegstore stage' on the store, or ingest a hypnogram."
        )
    by_hour = _BY_HOUR & set(settings.by) or (_BY_HOUR - {STATE}) & set(settings.adjust)
    if by_hour and (share := share_of(summaries, "undated")):
        yield (
            f"The hour of day is unknown for {share:.0%} of the time, whose recordings have no "
            f"start{', so a preictal difference may only be a daily rhythm' * by_state}."
        )
    if (share := share_of(summaries, "unannotated", "all")) and not settings.with_seizures:
        yield (
            f"Nobody has looked for seizures in {share:.0%} of the time, so none could be left "
            f"out of it{', and it counts neither as preictal nor as interictal' * by_state}."
        )


def _channels(
    summaries: Sequence[PatientSummary], cohort: CohortMedians, settings: ComparisonSettings
) -> Iterator[str]:
    by_focus = FOCAL_CHANNELS in settings.by
    concerned = [s for s in summaries if by_focus or s.patient in cohort.pooled]
    if wrong := [f"{name} of {s.patient}" for s in concerned for name in s.unmatched_focal]:
        yield f"focal_channels names channels that the features lack: {listed(wrong)}."
    if unfocused := [s.patient for s in concerned if not s.focal]:
        fate = "they are left out of that factor" if by_focus else "all their contacts are pooled"
        yield (
            f"No focal channels are known for {listed(unfocused)}, so {fate}. "
            "List them under focal_channels in the patient table."
        )
    pooled = [s for s in summaries if s.patient in cohort.pooled]
    if paired := [s.patient for s in pooled if any(partner_of(n, s.channels) for n in s.features)]:
        yield f"Features between two contacts are left out for {listed(paired)}."
    if unsure := [s.patient for s in pooled if s.on_scalp is None]:
        yield (
            f"The channels of {listed(unsure)} are taken for intracranial, by their names. "
            "If they are not, write 'scalp' under electrodes in the patient table."
        )


def _unknown_traits(traits: Mapping[str, Trait], settings: ComparisonSettings) -> Iterator[str]:
    for name in (*settings.by, *settings.adjust):
        if name in traits and name not in OVER_TIME and not traits[name].known.all():
            known: pd.Series[bool] = traits[name].known
            yield (
                f"{name} is unknown, or differs between timelines, for "
                f"{listed(list(known.index[~known]))}. They are left out where it is needed."
            )
