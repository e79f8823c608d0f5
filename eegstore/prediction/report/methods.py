"""The methods paragraphs, from the settings that a study really ran with."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from eegstore._version import __version__
from eegstore.cohort.protocol import ACROSS_PEOPLE
from eegstore.prediction.context import DRIFT_HOURS
from eegstore.results.formats import counted, duration, number, text
from eegstore.stats.cohort import CohortScores
from eegstore.stats.paired import WITHIN_PATIENTS
from eegstore.stats.strata import CLUSTER_HOURS, FEWEST_PATIENTS, FEWEST_SEIZURES

Section = Mapping[str, Any]
_CLASSIFIERS = {
    "logistic_regression": "regularised logistic regression",
    "linear_svm": "a linear support vector machine",
    "rbf_svm": "a support vector machine with a radial basis kernel",
    "mlp": "a multilayer perceptron",
    "random_forest": "a random forest",
    "gradient_boosting": "histogram gradient boosting",
    "autoencoder": "a stacked sparse autoencoder",
}
_MATCHED = (
    "In a case-crossover design (Maclure 1991), the total was also tested against each seizure's "
    "probability of a warning at like moments. That came from a logistic regression of the warning "
    f"on a drift that may bend every {DRIFT_HOURS} h, the time since a gap, the share of time "
    "watched, vigilance and the time since falling asleep or waking (where known) and, given a "
    "day of data, the time of day and earlier seizures. Where there was a clock, onsets were also "
    "compared with the same hour of the day."
)
# The paragraph names these parameters; the table of settings under it has them all.
_MAIN_PARAMETERS = ("C", "hidden_layer_sizes", "n_estimators")


def methods(summary: Section, cohort: CohortScores, made: Collection[str]) -> list[str]:
    """`made` holds the names of the primary tests that had the data to give a p-value."""
    settings = summary.get("settings", {})
    protocol = settings.get("protocol")
    paragraphs = [[_cohort(cohort, summary)]]
    if cohort.n_seizures and cohort.n_within_4h is not None:
        paragraphs[0].append(
            f"Of the {counted(cohort.n_seizures, 'scored seizure')}, "
            f"{cohort.n_within_4h or 'none'} began within 4 h of another."
        )
    if "features" in settings:
        paragraphs[0] += _features(settings["features"]) + _inputs(settings.get("inputs", {}))
    if "predictions" in settings:
        paragraphs[0] += _predictions(settings["predictions"])
    if protocol:
        paragraphs.append(_labels(protocol) + _training(protocol, settings) + _alarms(protocol))
    made_by = summary.get("versions", {}).get("eegstore", __version__)
    seed = f" with seed {summary['seed']}" if "seed" in summary else ""
    software = f"The analysis used eegstore {made_by}{seed}."
    paragraphs.append([*_chance(cohort, protocol), *_comparisons(made), software])
    return [" ".join(sentences) for sentences in paragraphs]


def _cohort(cohort: CohortScores, summary: Section) -> str:
    patients = counted(cohort.n_patients, "patient")
    synthetic = " The data are synthetic, in whole or in part." if summary.get("synthetic") else ""
    if "settings" not in summary:
        return (
            f"Results of {patients} were read from a table, which does not say how they were "
            f"obtained; {cohort.n_evaluated:,} had a result.{synthetic}"
        )
    if cohort.n_evaluated == cohort.n_patients:
        return f"We evaluated {patients}, and excluded none.{synthetic}"
    return f"Of {patients}, {cohort.n_evaluated or 'none'} could be evaluated.{synthetic}"


def _features(features: Section) -> list[str]:
    windows = _windows(features)
    if features.get("embeddings"):
        n_values = counted(len(features["names"]), "value")
        return [f"The features were a model's embeddings ({n_values}) of {windows}."]
    if not features.get("features") or "mains" not in features:
        names = f" They were {_join(features['names'])}." if features.get("names") else ""
        return [f"Features computed elsewhere were imported, in {windows}.{names}"]
    steps = []
    if features["mains"] not in (None, "none"):
        mains = features["mains"]
        steps.append("a mains notch" if mains == "auto" else f"a {mains} Hz notch")
    for key, name in (("highpass_hz", "high-pass"), ("lowpass_hz", "low-pass")):
        if features.get(key):
            steps.append(f"a {number(features[key])} Hz {name} filter")
    if features.get("resample_hz"):
        steps.append(f"resampling to {number(features['resample_hz'], 6)} Hz")
    montage = features.get("montage", "recorded")
    montage = f"the {montage} montage" if isinstance(montage, str) else f"the pairs {text(montage)}"
    filters = f", after causal filtering ({_join(steps)})" if steps else ""
    families = [
        "the 22 univariate features of Barata (2017)" if name == "univariate" else f"“{name}”"
        for name in features["features"]
        if name != "quality"
    ]
    return [f"We computed {_join(families)} for each channel of {montage}, in {windows}{filters}."]


def _windows(settings: Section) -> str:
    window_s, step_s = settings["window_s"], settings.get("step_s") or settings["window_s"]
    spacing = "without overlap" if window_s == step_s else f"every {duration(step_s)}"
    return f"windows of {duration(window_s)} {spacing}"


def _inputs(inputs: Section) -> list[str]:
    channels, n_channels = inputs.get("channels", "all"), inputs.get("n_channels")
    if isinstance(channels, Mapping):
        used = "channels listed for each patient"
    elif isinstance(channels, list):
        used = f"the channels {_join(channels)}"
    else:
        used = {
            "all": "all channels",
            "focus": f"{n_channels} channels (half near the focus, half far from it)",
            "ranked": f"the {n_channels} channels that ranked best on training data",
        }[channels]
    if inputs.get("features"):
        used = f"the features {_join(inputs['features'])} of {used}"
    if inputs.get("n_best"):
        used += f", reduced to the {inputs['n_best']} inputs that ranked best on training data"
    sentences = [f"The classifier was given {used}."]
    if inputs.get("mask"):
        faults = _join((fault.replace("_", " ") for fault in inputs["mask"]), "or")
        sentences.append(
            f"Signal flagged as {faults} was masked, and a window with more than "
            f"{inputs['max_bad_share']:.0%} of its channels bad or missing gave no decision. Such "
            "time did not count as interictal."
        )
    return sentences


def _predictions(predictions: Section) -> list[str]:
    start = predictions.get("from")
    start = "a time given for each patient" if isinstance(start, Mapping) else start
    start = f", from {start} on" if start else ""
    return [
        f"The output of an external model was scored in {_windows(predictions)}{start}; a score "
        f"of {number(predictions['cutoff'])} or more was a positive decision. How that model was "
        "trained, and whether it had seen these data, was not checked."
    ]


def _labels(protocol: Section) -> list[str]:
    sops = protocol["sop_min"]
    spacing = protocol.get("spacing_min") or (
        protocol["postictal_min"] + protocol["sph_s"] / 60 + max(sops)
    )
    assumed = (
        "Where start times were unknown, recordings were taken in the order of their names, and "
        "no label, alarm or interval between seizures reached from one into the next."
    )
    return [
        f"The seizure prediction horizon (SPH) was {duration(protocol['sph_s'])}, the seizure "
        f"occurrence period (SOP) {_join(map(number, sops), 'or')} min, and the postictal period "
        f"{number(protocol['postictal_min'])} min.",
        f"A seizure was evaluable if it began at least {number(spacing, 4)} min after the end of "
        "the previous one, and at least half of its longest preictal period was recorded.",
        *([assumed] if protocol.get("order") else []),
    ]


def _training(protocol: Section, settings: Section) -> list[str]:
    if "classifier" not in settings:
        return []
    name, parameters = settings["classifier"]["name"], settings["classifier"]["parameters"]
    main = [f"{key} = {text(parameters[key])}" for key in _MAIN_PARAMETERS if key in parameters]
    classifier = _CLASSIFIERS.get(name, name) + (f" ({'; '.join(main)})" if main else "")
    if protocol["name"] == ACROSS_PEOPLE:
        return _across_people(protocol, classifier)
    first = counted(protocol["training_seizures"], "evaluable seizure")
    sentences = [
        f"For each patient, {classifier} was trained on the recording up to and including the "
        f"first {first.removeprefix('1 ')}, with balanced classes and inputs standardised on "
        "that part alone."
    ]
    n_candidates = len(protocol["sop_min"]) * len(protocol["thresholds"])
    if n_candidates > 1:
        following = counted(protocol["tuning_seizures"], "seizure").removeprefix("1 ")
        where = "by leaving out one training seizure at a time"
        sentences.append(
            f"Of the {n_candidates} pairs of SOP and threshold, the one closest to perfect "
            "sensitivity with no false alarms was chosen "
            f"{f'on the next {following}' if protocol['tuning_seizures'] else where}."
        )
    if protocol["name"] == "walk_forward":
        sentences.append(
            "The rest was scored walking forward: after each seizure, the classifier was trained "
            "again on everything before, with the same SOP and threshold."
        )
    else:
        sentences.append("The rest of the recording was held out, and scored once.")
    return sentences


def _across_people(protocol: Section, classifier: str) -> list[str]:
    sentences = [
        "Each patient's features were scaled by the median and interquartile range of their first "
        f"{number(protocol['baseline_min'])} min, and the rest was held out and scored once.",
        f"For each patient, {classifier} was trained on a balanced sample of the other people's "
        "windows, and on no recording of the same person.",
        "Unless channels were listed or chosen by the focus, people were pooled on those that most "
        "patients had.",
    ]
    if (n_candidates := len(protocol["sop_min"]) * len(protocol["thresholds"])) > 1:
        sentences.append(
            f"Of the {n_candidates} pairs of SOP and threshold, the one closest to perfect "
            "sensitivity with no false alarms was chosen by cross-validation among other people, "
            "in up to five groups."
        )
    return sentences


def _alarms(protocol: Section) -> list[str]:
    return [
        "An alarm fired when the firing power, the share of positive decisions over the past SOP, "
        f"reached a threshold of "
        f"{_join(map(number, protocol['thresholds']), 'or')}, and none had fired in the past SPH + "
        "SOP. It was true if an evaluable seizure began between SPH and SPH + SOP later, and "
        "false in interictal time. The false prediction rate is per recorded interictal hour, "
        "less the refractory time of false alarms."
    ]


def _chance(cohort: CohortScores, protocol: Section | None) -> list[str]:
    if not cohort.n_pooled:
        return []
    ending = ", and was above chance at p < 0.05."
    if protocol:
        ending = (
            f" and with {protocol['surrogates']:,} surrogates that kept the alarms and moved the "
            "seizures, and was above chance at p < 0.05 in both."
        )
    return [
        "Each patient was compared with a random predictor of the same false prediction rate "
        f"(Schelter et al. 2006){ending}",
        "For the cohort, the total of predicted seizures was tested against its Poisson-binomial "
        "distribution under the random predictor, and the number of patients above chance against "
        "a binomial distribution with probability 0.05.",
        *([] if math.isnan(cohort.p_context) else [_MATCHED]),
    ]


def _comparisons(made: Collection[str]) -> list[str]:
    sentences = []
    if "Wilcoxon" in made:
        sentences.append(
            "A predictor given only the time of day was scored on the same held-out data, and "
            "compared by Wilcoxon's signed-rank test."
        )
    if names := [name for name in ("Mann-Whitney", "Kruskal-Wallis", "Fisher") if name in made]:
        sentences.append(
            f"Groups of at least {FEWEST_PATIENTS} patients were compared by the {_join(names)} "
            f"test{'s' if len(names) > 1 else ''}, by permutation where data were sparse."
        )
    if WITHIN_PATIENTS in made:
        sentences.append(
            f"Groups of at least {FEWEST_SEIZURES} seizures were compared by permuting outcomes "
            "within patients, leaving out a seizure that followed one of the same group within "
            f"{CLUSTER_HOURS} h."
        )
    if sentences:
        sentences.append("These p-values were adjusted by the Benjamini-Hochberg procedure.")
    return sentences


def _join(items: Iterable[str], word: str = "and") -> str:
    *others, last = list(items) or [""]
    return f"{', '.join(others)} {word} {last}" if others else last
