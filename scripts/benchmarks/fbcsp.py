"""Filter banks and FBCSP, on the nine bands of 4-40 Hz and trials of 6 s at 500 Hz."""

import warnings
from typing import Any

import joblib
import mne
import numpy as np
import scipy.signal
import scipy.special
import torch
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from torch import Tensor

from earnet.commands.config import build_data, compose
from earnet.features.covariance import band_covariances
from earnet.models.spatial.fbcsp import Fbcsp
from earnet.signal import FilterBank
from earnet.signal.bank import Bandpass

from .measure import placed, require_equal, show, speed_up, timed

BANDS = [(low, low + 4) for low in range(4, 40, 4)]
SFREQ, PAIRS, K, FOLDS = 500.0, 2, [2, 4, 8, 16], 4
BANK = FilterBank(BANDS, SFREQ, "chebyshev2", order=6, attenuation=40)


def fbcsp() -> None:
    """128 trials, 4 folds, each with an inner 4-fold search over 4 values of k"""
    settings = compose("+experiment=attention_fbcsp", "size=paper", "data.simulation.subjects=1")
    data: Any = build_data(settings)
    data.setup()
    batch = data.windows[list(range(len(data.windows)))]
    signal = Bandpass([1, 58], SFREQ)(batch.signal)[..., data.spec.n_lead :]
    labels = torch.tensor((data.windows.table["label"] == "task").to_numpy()).long()
    for n_channels in (3, 30):
        inputs = signal[:, :n_channels].contiguous(), labels, batch.sequence
        show(f"{n_channels} channels", "")
        seconds, predicted = timed(our_fbcsp, *map(placed, inputs), repeats=4)
        show("earnet", f"{seconds:.3f} s")
        peers = []
        for how, workers, backend in (("one process", 1, None), ("two processes", 2, "loky")):
            with joblib.Parallel(workers, backend) as pool:
                arrays = [tensor.numpy() for tensor in inputs]
                peer_seconds, theirs = timed(peer_fbcsp, pool, *arrays, repeats=2)
            show(f"SciPy and MNE, {how}", f"{peer_seconds:.2f} s")
            peers.append(peer_seconds)
        require_equal("share of decisions that differ", np.mean(theirs != predicted), 0.02)
        speed_up(min(peers), seconds)


def our_fbcsp(signal: Tensor, labels: Tensor, runs: Tensor) -> np.ndarray:
    covariances, predicted = band_covariances(placed(BANK), signal), torch.empty_like(labels)
    for held in (runs % FOLDS == fold for fold in range(FOLDS)):
        model = placed(Fbcsp(2, pairs=PAIRS, k=K, shrinkage=0))
        model.fit(covariances[~held], labels[~held], runs[~held])
        predicted[held] = model(covariances[held]).argmax(1)
    return predicted.cpu().numpy()


def peer_fbcsp(pool: Any, signal: np.ndarray, labels: np.ndarray, runs: np.ndarray) -> np.ndarray:
    filters = (joblib.delayed(scipy.signal.sosfilt)(sos, signal) for sos in BANK.coefficients)
    filtered = joblib.Parallel(2, "threading")(filters)
    masks, predicted = [runs % FOLDS == fold for fold in range(FOLDS)], np.empty_like(labels)
    folds = pool(joblib.delayed(_peer_fold)(filtered, labels, runs, held) for held in masks)
    for held, decisions in zip(masks, folds, strict=True):
        predicted[held] = decisions
    return predicted


def _peer_fold(filtered: Any, labels: np.ndarray, runs: np.ndarray, held: np.ndarray) -> Any:
    inner, hits = np.searchsorted(np.unique(runs[~held]), runs) % 4, np.zeros(len(K))
    for fold in range(4):
        train, test = ~held & (inner != fold), ~held & (inner == fold)
        hits += [(p == labels[test]).sum() for p in _peer_fit(filtered, labels, train, test, K)]
    return _peer_fit(filtered, labels, ~held, held, [K[hits.argmax()]])[0]


def _peer_fit(filtered: Any, labels: np.ndarray, train: Any, test: Any, ks: list[int]) -> list[Any]:
    """Each band's CSP is fitted once, and serves every k."""
    n_filters, parts = min(2 * PAIRS, filtered[0].shape[1]), []
    with mne.use_log_level("error"):
        for band in filtered:
            csp = mne.decoding.CSP(n_filters, log=True, rank="full", component_order="alternate")
            parts.append(csp.fit(band[train], labels[train]).transform(band))
    x, y = np.concatenate(parts, axis=1), labels[train]
    densities = []
    for of_class in (x[train][y == label] for label in (0, 1)):
        width = (4 / (3 * len(of_class))) ** 0.2 * of_class.std(0, ddof=1)
        densities.append(
            np.exp(-(((x[train][:, None] - of_class) / width) ** 2) / 2).sum(1) / width
        )
    ranking = scipy.special.entr(densities / np.sum(densities, 0)).sum(0).mean(0).argsort()
    predictions = []
    for k in ks:
        places = [divmod(index, n_filters) for index in ranking[:k]]
        chosen = list({b * n_filters + j for b, i in places for j in (i, i ^ 1) if j < n_filters})
        svm = make_pipeline(StandardScaler(), SVC()).fit(x[train][:, chosen], y)
        predictions.append(svm.predict(x[test][:, chosen]))
    return predictions


def filter_bank() -> None:
    """forward and backward, 32 windows of 8 channels and 4 s at 250 Hz"""
    with warnings.catch_warnings(action="ignore"):
        from braindecode.modules import FilterBankLayer

    signal = torch.randn(32, 8, 1000, generator=torch.Generator().manual_seed(0))
    weights = torch.randn(32, len(BANDS), 8, 1000, generator=torch.Generator().manual_seed(1))

    def both_ways(bank: torch.nn.Module, signal: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        x = signal.clone().requires_grad_()
        out = bank(x)
        out.backward(weights)
        return out.detach(), x.grad  # type: ignore[return-value]

    edges = {"l_trans_bandwidth": 2, "h_trans_bandwidth": 2}
    butterworth = {"order": 4, "ftype": "butter", "output": "ba"}
    contests: dict[str, Any] = {
        "zero-phase FIR, its default": (FilterBank(BANDS, 250, "fir", zero_phase=True), edges),
        "causal Butterworth": (
            FilterBank(BANDS, 250),
            {"method": "iir", "phase": "forward", "iir_params": butterworth},
        ),
    }
    for name, (bank, options) in contests.items():
        peer = FilterBankLayer(8, 250, BANDS, verbose=False, **options)
        seconds, ours = timed(both_ways, placed(bank), placed(signal), placed(weights), repeats=10)
        peer_seconds, theirs = timed(both_ways, peer, signal, weights, repeats=10)
        show(name, f"earnet {1000 * seconds:.1f} ms, braindecode {1000 * peer_seconds:.1f} ms")
        error = max((a.cpu() - b).norm() / b.norm() for a, b in zip(ours, theirs, strict=True))
        require_equal("output and gradient, relative", error, 1e-4)
        speed_up(peer_seconds, seconds)
