"""Figures of the spike report."""

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from eegstore.results.charts import BLUE, GREY, ORANGE, PALE, RED, Chart, chart
from eegstore.spikes.tally import HOUR_S, POLARITIES

_MOST_CHANNELS = 40
_MOST_WAVEFORMS = 5
_MOST_DESCRIPTORS = 12
_LONGEST_GAP_H = 24
_TICKS = 8


def timeline(
    patient: str, channels: pd.DataFrame, rates: pd.DataFrame, seizures: pd.DataFrame
) -> Chart:
    """One patient's rate on each channel, by hour and over the whole stay."""
    shown = channels.nlargest(_MOST_CHANNELS, "n_spikes").sort_index()
    rates = rates[rates["channel"].isin(shown["channel"])]
    hours = _hours(rates)
    cells = rates.merge(hours, on=["time", "recording", "offset_s"])
    image = np.full((len(shown), hours["column"].max() + 1), np.nan)
    rows = pd.Index(shown["channel"]).get_indexer(pd.Index(cells["channel"]))
    image[rows, cells["column"]] = cells["rate_per_min"]
    onsets = _onsets(hours, seizures)

    def draw(figure: Figure) -> None:
        by_hour, whole = figure.subplots(1, 2, sharey=True, width_ratios=(6, 1))
        picture = by_hour.imshow(
            image,
            cmap=matplotlib.colormaps["YlGnBu"].with_extremes(bad=PALE),
            vmin=0,
            vmax=np.quantile(image[image > 0], 0.98),  # one artefact must not set the scale
            aspect="auto",
            interpolation="nearest",
            extent=(0, image.shape[1], len(shown) - 0.5, -0.5),
        )
        above = by_hour.get_xaxis_transform()
        by_hour.plot(onsets, [1.02] * len(onsets), "v", color=RED, transform=above, clip_on=False)
        columns = np.arange(0, image.shape[1], -(-image.shape[1] // _TICKS))
        ticks = hours.iloc[np.unique(np.searchsorted(hours["column"], columns))]
        apart = ticks["column"].diff().fillna(np.inf) >= image.shape[1] / (1.5 * _TICKS)
        by_hour.set_xticks(ticks["column"][apart], ticks["label"][apart], fontsize=8)
        by_hour.set_yticks(range(len(shown)), shown["channel"].str[:24], fontsize=8)
        figure.colorbar(picture, ax=by_hour, extend="max", pad=0.015, label="Spikes a minute")
        whole.barh(range(len(shown)), shown["rate_per_min"].fillna(0), color=BLUE)
        whole.set_xlabel("A minute,\nwhole stay")
        whole.tick_params(left=False)

    caption = (
        f"{patient}: spikes a minute of searched time, by channel and hour. Grey hours have no "
        "usable signal."
        + " Red triangles are seizure onsets." * bool(onsets)
        + " Gaps of over a day are shortened." * bool(hours["shortened"].any())
        + f" The {len(shown)} channels with most spikes are shown." * (len(shown) < len(channels))
    )
    return chart(f"rates-{patient}", caption, draw, (9, max(2, 1 + 0.15 * len(shown))))


def waveforms(patient: str, channels: pd.DataFrame, averages: pd.DataFrame) -> Chart:
    names = channels[channels["n_spikes"] > 0].nlargest(_MOST_WAVEFORMS, "rate_per_min")["channel"]

    def draw(figure: Figure) -> None:
        panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
        for axes, name in zip(panels, names, strict=True):
            for polarity, colour in zip(POLARITIES, (BLUE, ORANGE), strict=True):
                own = averages[(averages["channel"] == name) & (averages["polarity"] == polarity)]
                if len(own):
                    lag_s, mean, sd = own[["lag_s", "mean_uv", "sd_uv"]].to_numpy().T
                    label = f"{own['n_spikes'].iloc[0]:,} {polarity}"
                    axes.plot(lag_s, mean, color=colour, label=label)
                    axes.fill_between(lag_s, mean - sd, mean + sd, color=colour, alpha=0.15, lw=0)
            axes.set(title=name[:20], xticks=(-0.4, 0, 0.4))
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), fontsize=8, handlelength=1)
        panels[0].set_ylabel("µV")

    caption = (
        f"{patient}: mean ± standard deviation of the unfiltered signal, in seconds from the peak, "
        "on the channels with the highest rates. Positive is up."
    )
    return chart(f"waveforms-{patient}", caption, draw, (min(9, 1.5 + 2 * len(names)), 2.5))


def variance(components: pd.DataFrame, n_kept: int) -> Chart:
    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot(components["component"], components["cumulative_variance"], ".-")
        axes.axvline(n_kept, color=GREY, linestyle="--")
        axes.set(xlabel="Components", ylabel="Variance explained", ylim=(0, 1.03))
        axes.yaxis.set_major_formatter(PercentFormatter(1))

    caption = f"Principal components of the training part. The first {n_kept} are kept."
    return chart("components", caption, draw, (4.4, 3))


def separation(screen: pd.DataFrame) -> Chart:
    best = screen.loc[(screen["auc"] - 0.5).abs().nlargest(_MOST_DESCRIPTORS).index]

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.barh(best["descriptor"], best["auc"] - 0.5, left=0.5, color=BLUE)
        axes.set(xlabel="Area under the ROC curve", xlim=(0, 1))
        axes.invert_yaxis()

    caption = (
        "The descriptors that best separate the classes. Above 0.5, spikes have higher values."
    )
    return chart("descriptors", caption, draw, (4.4, 3))


def _hours(rates: pd.DataFrame) -> pd.DataFrame:
    """Each hour's column and label: first those on the clock, then recordings without a start."""
    hours = rates[["time", "recording", "offset_s"]].drop_duplicates()
    hours = hours.sort_values(["time", "recording", "offset_s"], ignore_index=True)
    elapsed_s = hours["time"].diff().dt.total_seconds().fillna(hours["offset_s"].diff())
    gaps = (elapsed_s / HOUR_S).where(hours["recording"] == hours["recording"].shift(), 1)
    into = hours["recording"].str[-14:] + (hours["offset_s"] / HOUR_S).map("\n+{:.0f} h".format)
    return hours.assign(
        column=gaps.clip(upper=_LONGEST_GAP_H + 1).cumsum().astype(int) - 1,
        shortened=gaps > _LONGEST_GAP_H + 1,
        label=hours["time"].dt.strftime("%H:%M\n%d %b").where(hours["time"].notna(), into),
    )


def _onsets(hours: pd.DataFrame, seizures: pd.DataFrame) -> list[float]:
    """Where on the axis the seizures of recorded hours lie."""
    places: list[float] = []
    for onset, recording, onset_s in seizures[["onset", "recording", "onset_s"]].to_numpy():
        into_s = onset_s - hours["offset_s"].where(hours["recording"] == recording)
        if pd.notna(onset):
            into_s = (onset - hours["time"]).dt.total_seconds()
        places += list((hours["column"] + into_s / HOUR_S)[into_s.between(0, HOUR_S, "left")])
    return places
