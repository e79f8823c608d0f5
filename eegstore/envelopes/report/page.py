"""The page that ``reduce`` writes: its figures, and the look-alike analysis."""

from collections.abc import Mapping
from functools import partial
from typing import Any
from urllib.parse import quote

import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from eegstore.envelopes.differences import PREDICTORS
from eegstore.envelopes.look_alikes import CANDIDATE, PUBLISHED, SEIZURE, TEST, LookAlikeAnalysis
from eegstore.files.location import Location
from eegstore.results.charts import BLUE, GREY, INK, ORANGE, RED, Chart, chart
from eegstore.results.folder import ResultFolder
from eegstore.results.page import write_page
from eegstore.stats.roc import roc_curve

_TITLES = {
    "fitted_all_bands": "Fitted, all bands",
    "fitted_asymmetric": "Fitted, asymmetric band",
    "published_all_bands": "Published, all bands",
    "published_asymmetric": "Published, asymmetric band",
}
_PARTS = {"test": "test people", "train": "training people", "all": "everyone"}
_MOST_CANDIDATES = 200


def write_envelope_report(
    out: ResultFolder, summary: Mapping[str, Any], analysis: LookAlikeAnalysis | None
) -> Location:
    link = Markup('<a href="{}">{}</a>')
    figures = pd.DataFrame(
        [(name, link.format(quote(path), path)) for name, path in summary["figures"].items()],
        columns=["patient", "figure"],
        dtype=object,
    )
    return write_page(
        out,
        "envelopes.html",
        title="Seizures against look-alikes" if analysis else "Envelopes",
        synthetic=summary["synthetic"],
        summary=summary,
        figures=figures,
        analysis=analysis and _sections(analysis),
    )


def _sections(analysis: LookAlikeAnalysis) -> dict[str, Any]:
    events, performance = analysis.events, analysis.performance
    measured = events[events["reason"] == ""]
    labelled, candidates = (measured[(measured["label"] == CANDIDATE) == b] for b in (False, True))
    left_out = events[events["reason"] != ""].groupby(["label", "reason"]).size()
    sections: dict[str, Any] = {
        "left_out": left_out.reset_index(name="n").replace({"look_alike": "look-alike"}),
        "n_candidates": len(candidates),
        "candidates": candidates.nlargest(_MOST_CANDIDATES, "p_published_all_bands"),
        "coefficients": _coefficients(analysis),
        "headline": None,
    }
    if performance.empty:
        return sections
    is_fitted = len(analysis.models) > len(PUBLISHED)
    origin, part = ("fitted", TEST) if is_fitted else ("published", "all")
    tested = labelled[labelled["part"] == TEST] if is_fitted else labelled
    scores = performance.set_index(["model", "part"])
    rows = [(model, part) for part in _PARTS for model in _TITLES if (model, part) in scores.index]
    return sections | {
        "headline": {
            **scores.loc[[(f"{origin}_all_bands", part)]].iloc[0],
            "is_fitted": is_fitted,
            "rival_auc": scores["auc"][f"{origin}_asymmetric", part],
            "p_value": analysis.comparisons.set_index("part")["p_value"][part],
        },
        "performance": scores.loc[rows].reset_index().replace({"model": _TITLES, "part": _PARTS}),
        "roc": _roc_chart(analysis, tested, _PARTS[part]),
        "differences": chart(
            "baseline-differences",
            "Baseline differences of all labelled events: median and middle half.",
            partial(_draw_differences, labelled),
            (4.8, 4.2),
        ),
    }


def _coefficients(analysis: LookAlikeAnalysis) -> pd.DataFrame:
    columns = {}
    for name, model in analysis.models.items():
        columns[name] = {"intercept": model.intercept, **model.slopes}
        columns[f"{name}_rate"] = dict(model.selection_rates)
    table = pd.DataFrame(columns, dtype=float).reindex(["intercept", *PREDICTORS])
    return table.rename(index=lambda name: name.replace("_", " ")).reset_index(names="predictor")


def _roc_chart(analysis: LookAlikeAnalysis, events: pd.DataFrame, who: str) -> Chart:
    seizure = (events["label"] == SEIZURE).to_numpy(bool)

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot([0, 1], [0, 1], color=GREY, lw=0.8, ls=":")
        for name in (name for name in _TITLES if name in analysis.models):
            model = analysis.models[name]
            _, false, true = roc_curve(model.log_odds(events), seizure)
            colour = BLUE if name.endswith("all_bands") else ORANGE
            dashes = "--" if name in PUBLISHED else "-"
            axes.plot(false, true, color=colour, ls=dashes, label=_TITLES[name], clip_on=False)
            called = model.probability(events) >= model.cutoff
            point = called[~seizure].mean(), called[seizure].mean()
            fill = "white" if name in PUBLISHED else colour
            axes.plot(*point, "o", color=colour, mfc=fill, clip_on=False, zorder=3)
        axes.set(xlabel="1 − specificity", ylabel="Sensitivity", xlim=(0, 1), ylim=(0, 1))
        figure.legend(loc="outside upper center", ncols=2, fontsize=8)

    caption = f"ROC curves for {who}. Dots are the cut-offs, which were fixed beforehand."
    return chart("roc", caption, draw, (4.8, 4.2))


def _draw_differences(events: pd.DataFrame, figure: Figure) -> None:
    axes = figure.subplots()
    axes.axvline(0, color=GREY, lw=0.8)
    classes = (("seizures", True, INK, -0.15), ("look-alikes", False, RED, 0.15))
    for label, is_seizure, colour, shift in classes:
        chosen = events.loc[(events["label"] == SEIZURE) == is_seizure, list(PREDICTORS)]
        rows = [row + shift for row in range(len(PREDICTORS))]
        axes.hlines(rows, chosen.quantile(0.25), chosen.quantile(0.75), color=colour)
        axes.plot(chosen.median(), rows, "o", ms=4, color=colour, label=label)
    axes.set_yticks(range(len(PREDICTORS)), [name.replace("_", " ") for name in PREDICTORS])
    axes.invert_yaxis()
    axes.set_xlabel("Change from baseline (graphic units)")
    figure.legend(loc="outside upper center", ncols=2, fontsize=8)
