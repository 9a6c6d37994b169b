"""The feature bank, on 1,250-sample windows of the simulated workload study."""

import os
import warnings
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.commands.config import build_data, compose
from earnet.features import FeatureBank
from earnet.features.scaling import RobustSigmoid
from earnet.signal import FilterBank

from .measure import peak_gigabytes, placed, require_equal, show, speed_up, timed

WINDOWS = 208
SAME = {  # the two banks differ, so these few features stand for their agreement
    "ST.level_crossings.at0": ("number_crossing_m__m_0", 1249),
    "CO.autocorrelation.lag3": ("autocorrelation__lag_3", 1250 / 1247),
    "EN.permutation_entropy.order5_every1": ("permutation_entropy__dimension_5__tau_1", 1),
}


def windows(*overrides: str) -> Tensor:
    data: Any = build_data(compose("+experiment=workload_tracking", *overrides))
    data.setup()
    signal = torch.stack(data.windows.signals)
    bank = FilterBank([data.spec.band], data.spec.sfreq, "fir")
    x = bank(signal - signal.mean(-1, keepdim=True))[:, 0, :, data.spec.n_lead :].flatten(0, 1)
    return (x - x.mean(1, keepdim=True)) / x.std(1, correction=0, keepdim=True)


def feature_bank() -> None:
    """the whole bank beside tsfresh's EfficientFCParameters, per window"""
    x, bank = windows("data.simulation.subjects=1")[:WINDOWS].double(), FeatureBank()
    seconds, ours = timed(placed(bank), placed(x))
    show("earnet", f"{1000 * seconds / WINDOWS:.1f} ms, {len(bank.names)} features")
    peers = []
    for how, processes, count in (
        ("one process", 1, WINDOWS // 8),
        ("two processes", 2, WINDOWS // 2),
    ):
        # tsfresh's own pool oversubscribes BLAS threads, and is then slower than one process.
        with joblib.Parallel(processes) as pool:
            jobs = [joblib.delayed(_tsfresh)(part.numpy()) for part in x[:count].chunk(processes)]
            peer_seconds, parts = timed(pool, jobs, repeats=2)
        theirs = pd.concat(parts)
        peers.append(peer_seconds / count)
        show(f"tsfresh, {how}", f"{1000 * peers[-1]:.1f} ms, {theirs.shape[1]} features")
    difference = max(
        np.abs(
            ours[:count, bank.names.index(name)].cpu().numpy() - theirs[f"x__{other}"] / factor
        ).max()
        for name, (other, factor) in SAME.items()
    )
    require_equal("features that both have", difference, 1e-5)
    speed_up(min(peers), seconds / WINDOWS)

    few, many = (peak_gigabytes(_compute, count) for count in (200, 2000))
    held = 1800 * 4e-9 * (1250 + len(bank.names))
    text = f"{few:.2f} and {many:.2f} GB; input and output add {held:.2f}"
    show("peak for 200 and 2,000 windows", text)
    _count_distinct(bank.cpu())


def _tsfresh(x: np.ndarray) -> pd.DataFrame:
    from tsfresh.feature_extraction import EfficientFCParameters, extract_features

    table = pd.DataFrame({"id": np.arange(len(x)).repeat(x.shape[1]), "x": x.ravel()})
    with warnings.catch_warnings(action="ignore"):
        return extract_features(
            table,
            EfficientFCParameters(),
            column_id="id",
            n_jobs=0,
            disable_progressbar=True,
        )


def _compute(count: int) -> None:
    FeatureBank()(torch.randn(count, 1250))


def _count_distinct(bank: FeatureBank) -> None:
    """On real near-ear EEG: a feature is kept unless one kept before correlates above 0.95."""
    folder = Path(os.environ.get("EARNET_TEST_DATA", "../shared/data")) / "arithmetic"
    for band in ("[12,50]", "[1,50]") if folder.is_dir() else ():
        features = bank(windows(f"data.path={folder}", f"data.band={band}"))
        scaled = RobustSigmoid().fit(features)(features).nan_to_num(0.5)
        sound = (features.isnan().float().mean(0) <= 0.1) & (scaled.std(0) > 0)
        alike, kept = torch.corrcoef(scaled[:, sound].T).abs() > 0.95, list[int]()
        for index, row in enumerate(alike):
            kept += [] if row[kept].any() else [index]
        show(f"distinct in {band} Hz, real EEG", f"{len(kept)} of {int(sound.sum())} usable")
