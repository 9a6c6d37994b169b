"""The models of evoked responses and of speech tracking."""

from typing import Any

import joblib
import mne
import numpy as np
import scipy.signal
import threadpoolctl
import torch
from torch import Tensor

from earnet.models.evoked import XdawnTangent
from earnet.models.tracking import LagRidge
from earnet.models.tracking.ridge import RIDGES

from .measure import placed, require_equal, show, speed_up, timed

TRIALS, BINS, FILTERS = 3000, 46, 2
RUNS, SECONDS, LONGEST_LAG = 10, 50, 0.375


def xdawn() -> None:
    """from 3,000 trials of 46 samples to tangent vectors, with two filters a class"""
    rng, labels = np.random.default_rng(0), (np.arange(TRIALS) % 6 == 0).astype(int)
    for n_chans in (8, 18):
        noise = rng.standard_normal((n_chans, n_chans)) @ rng.standard_normal(
            (TRIALS, n_chans, BINS)
        )
        trials = noise + 0.3 * rng.standard_normal((2, n_chans, BINS))[labels]
        model = placed(XdawnTangent(FILTERS, shrinkage=0, tolerance=1e-8))
        seconds, vectors = timed(model.fit_transform, *map(_tensor, (trials, labels)), repeats=5)
        show(f"{n_chans} channels, earnet", f"{seconds:.3f} s")
        peer, theirs = _at_its_best("pyRiemann", _pyriemann, trials, labels)
        # Each side's filters have signs and sizes of their own, which only rotate the vectors.
        ours, theirs = vectors.cpu().numpy()[:300], theirs[:300]
        require_equal(
            "greatest difference in products", abs(ours @ ours.T - theirs @ theirs.T).max(), 1e-4
        )
        speed_up(peer, seconds)


def lag_ridge() -> None:
    """a backward model on ten runs of 50 s: nine ridges, leaving each run out, and the last fit"""
    rng = np.random.default_rng(0)
    for n_chans, sfreq in ((8, 32), (18, 64)):
        shape, lags = (RUNS, n_chans + 1, SECONDS * sfreq), range(round(LONGEST_LAG * sfreq) + 1)
        both = scipy.signal.lfilter([1], [1, -0.7], rng.standard_normal(shape))
        both -= both.mean(2, keepdims=True)
        sound = both[:, :1]
        eeg = both[:, 1:] + 0.05 * rng.standard_normal((n_chans, 1)) * np.roll(sound, 4, axis=2)
        folds = list(placed(torch.eye(RUNS, dtype=torch.bool)))
        inputs = _tensor(eeg), _tensor(sound), folds
        seconds, ours = timed(placed(LagRidge(lags)).fit, *inputs, repeats=5)
        show(f"{n_chans} channels at {sfreq} Hz, earnet", f"{seconds:.3f} s")
        penalties, times = np.array(RIDGES) * np.square(eeg).sum(2).mean(), []
        for name, peer in {"mTRFpy": _mtrf, "MNE": _receptive_field}.items():
            peer_seconds, scores = _at_its_best(name, peer, eeg, sound, sfreq, penalties)
            require_equal(
                "difference in held-out r", abs(scores - ours.scores.cpu().numpy()).max(), 1e-3
            )
            times.append(peer_seconds)
        speed_up(min(times), seconds)


def _tensor(array: np.ndarray) -> Tensor:
    return placed(torch.from_numpy(np.ascontiguousarray(array)))


def _at_its_best(name: str, peer: Any, *arguments: Any) -> tuple[float, Any]:
    """Small matrices can be quicker on one thread of BLAS than on all."""
    with threadpoolctl.threadpool_limits(1, "blas"):
        alone = timed(peer, *arguments, repeats=2)
    seconds, result = min(alone, timed(peer, *arguments, repeats=2), key=lambda timing: timing[0])
    show(name, f"{seconds:.2f} s")
    return seconds, result


def _pyriemann(trials: np.ndarray, labels: np.ndarray) -> np.ndarray:
    from pyriemann.estimation import XdawnCovariances
    from pyriemann.tangentspace import TangentSpace

    return TangentSpace().fit_transform(XdawnCovariances(FILTERS).fit_transform(trials, labels))


def _mtrf(eeg: np.ndarray, sound: np.ndarray, sfreq: int, penalties: np.ndarray) -> np.ndarray:
    """It averages the runs' products, and multiplies its ridge by the rate."""
    from mtrf.model import TRF

    runs = [[run.T for run in side] for side in (sound, eeg)]
    ridges = list(penalties / sfreq)
    return TRF(direction=-1).train(*runs, sfreq, 0, LONGEST_LAG, ridges, k=-1, verbose=False)


def _receptive_field(
    eeg: np.ndarray, sound: np.ndarray, sfreq: int, penalties: np.ndarray
) -> np.ndarray:
    """It has no search of its own, so two processes share the fits."""
    x, y = eeg.transpose(2, 0, 1), sound.transpose(2, 0, 1)
    cells = [
        (x, y, sfreq, penalty * (RUNS - 1), run) for penalty in penalties for run in range(RUNS)
    ]
    correlations = joblib.Parallel(2)(joblib.delayed(_held_out_r)(*cell) for cell in cells)
    scores = np.reshape(correlations, (len(penalties), RUNS)).mean(1)
    _field(sfreq, RUNS * penalties[scores.argmax()]).fit(x, y)
    return scores


def _field(sfreq: int, alpha: float) -> Any:
    mne.set_log_level("error")
    return mne.decoding.ReceptiveField(-LONGEST_LAG, 0, sfreq, estimator=alpha, fit_intercept=False)


def _held_out_r(x: np.ndarray, y: np.ndarray, sfreq: int, alpha: float, run: int) -> float:
    model = _field(sfreq, alpha).fit(np.delete(x, run, 1), np.delete(y, run, 1))
    return float(np.corrcoef(model.predict(x[:, run])[:, 0], y[:, run, 0])[0, 1])
