"""Synthetic result folders, made by scoring a made-up model."""

import numpy as np
import pandas as pd

import eegstore

START = pd.Timestamp("2020-01-01 09:00")
HOURS = 50
ONSET_HOURS = (6, 13.5, 20, 29, 36.5, 45)


def scored(folder, names, *, hit_rate=0.5, seed=0, **traits):
    """Score a model that warns of a share of the seizures. Returns the result folder.

    `traits` are columns of the patient table. `hit_rate` may be a function of the patient's
    number and the seizure's vigilance.
    """
    rng = np.random.default_rng(seed)
    minutes = np.delete(np.arange(HOURS * 60), np.s_[23 * 60 : 25 * 60])
    windows, seizures = [], []
    for number, name in enumerate(names):
        scores = rng.uniform(0, 0.02, len(minutes))
        warned = list(rng.uniform(0, HOURS * 60, rng.poisson(3)))
        for place, hours in enumerate(ONSET_HOURS):
            minute = round(60 * (hours + rng.uniform(-1, 1)))
            state = ("awake", "N2", "awake", "REM", "", "N2")[(number + place) % 6]
            if rng.random() < (hit_rate(number, state) if callable(hit_rate) else hit_rate):
                warned.append(minute)
            onset = START + pd.Timedelta(minutes=minute)
            seizures.append((name, onset, onset + pd.Timedelta(minutes=1), state))
        for minute in warned:
            scores[(minutes >= minute - 25) & (minutes < minute)] = 0.7
        times = START + pd.to_timedelta(minutes, "min")
        windows.append(pd.DataFrame({"patient": name, "time": times, "score": scores}))
    folder.mkdir(parents=True, exist_ok=True)
    pd.concat(windows).to_parquet(folder / "model.parquet")
    columns = ["patient", "onset", "end", "vigilance"]
    pd.DataFrame(seizures, columns=columns).to_csv(folder / "seizures.csv", index=False)
    pd.DataFrame({"patient": names, **traits}).to_csv(folder / "patients.csv", index=False)
    eegstore.score(
        folder / "model.parquet",
        folder / "results",
        seizures=folder / "seizures.csv",
        patients=folder / "patients.csv",
        sop_min=30,
        threshold=0.5,
    )
    return folder / "results"
