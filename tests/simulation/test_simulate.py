import edfio
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import eegstore
from eegstore.simulation.plan import Simulation, plan_patient
from eegstore.simulation.signal import channel_samples

SMALL = {"n_patients": 3, "hours": 1.5, "n_seizures": 1, "n_channels": 2, "workers": 0}


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}


def test_the_seed_decides_every_byte_and_a_rerun_fills_in_what_is_missing(tmp_path):
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        eegstore.simulate(tmp_path / name, seed=seed, **SMALL)
    (tmp_path / "b/sim02/sim02_001.edf").unlink()
    assert eegstore.simulate(tmp_path / "b", **SMALL).n_done == 1
    assert contents(tmp_path / "a") == contents(tmp_path / "b") != contents(tmp_path / "c")
    with pytest.raises(eegstore.InputError, match="other settings"):
        eegstore.simulate(tmp_path / "a", seed=1, **SMALL)


def test_seizures_are_where_the_table_says(tmp_path):
    eegstore.simulate(tmp_path, **SMALL)
    rates = set()
    for seizure in pd.read_csv(tmp_path / "seizures.csv", parse_dates=["onset"]).itertuples():
        files = [edfio.read_edf(path) for path in sorted((tmp_path / seizure.patient).iterdir())]
        edf = [file for file in files if file.startdatetime <= seizure.onset][-1]
        onset = (seizure.onset - edf.startdatetime).total_seconds()
        ictal = edf.signals[0].get_data_slice(onset + 4, onset + 24)
        assert ictal.std() > 1.5 * edf.signals[0].data.std()
        rates.add(edf.signals[0].sampling_frequency)
    assert rates == {100, 128}


def test_strength_changes_the_preictal_half_hour_and_nothing_else():
    def samples(strength):
        plan = plan_patient(
            Simulation(hours=1, n_seizures=1, n_channels=1, strengths=[strength]), 0
        )
        return next(channel_samples(plan, 0)).reshape(-1, plan.rate), plan.seizures[0][0]

    (null, onset), (planted, _) = samples(0), samples(1)
    changed = np.flatnonzero((null != planted).any(axis=1))
    assert max(0, onset - 1803) <= changed[0] < changed[-1] <= onset + 2
    beta = [
        signal.welch(x[onset - 600 : onset].ravel(), 128, nperseg=128)[1][21]
        for x in (null, planted)
    ]
    assert beta[1] > 2 * beta[0]
