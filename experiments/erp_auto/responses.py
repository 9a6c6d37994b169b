"""Each subject's average responses: their waves, peaks, clusters and lags."""

from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
import scipy.stats
import torch

from earnet.data.datamodule import StudyData
from earnet.evaluation.averages import Cluster, Trials, clusters_over_subjects, mean_and_error
from earnet.io.text.writing import as_csv
from earnet.models.evoked.lag import Average
from earnet.support.console import progress
from earnet.support.files import file_name, write_text

ALL = "all"  # stands for the mean over subjects
FEWEST_SUBJECTS = 6  # with fewer, no test over subjects can reach p < 0.05


class Wave(NamedTuple):
    mean: np.ndarray  # (channels, times), in microvolts
    margin: np.ndarray  # half the width of its 95% interval
    size: int  # the number of trials or subjects


class Responses:
    """It describes all the data, and no decoder learns from it.

    A difference wave is a class less the commonest class.
    """

    def __init__(self, data: StudyData, seed: int) -> None:
        self.data = data
        self.spec = data.spec
        table = data.windows.table
        self.channels = self.spec.ear + self.spec.scalp
        common = table["label"].value_counts().index[0]
        self.classes = [name for name in self.spec.classes if name in set(table["label"])]
        self.differences = {f"{c} - {common}": (c, common) for c in self.classes if c != common}
        self.waves: dict[str, dict[str, Wave]] = {}  # by subject, and by class or difference
        self.clusters: dict[str, list[Cluster] | None] = {}
        self.n_artefacts = 0
        sessions = {}
        subjects = table.groupby("subject", sort=False).indices.items()
        for subject, rows in progress([*subjects], "Averages", "subject"):
            windows = data.windows.take(rows)
            trials = Trials.of(windows.signals, windows.table, self.spec)
            n_ear = len(self.spec.ear)
            self.times = trials.times
            self.waves[subject] = self._waves(trials)
            self.clusters[subject] = trials.clusters(n_ear, seed)
            self.n_artefacts += int(np.isnan(trials.waves[:, :n_ear, 0]).any(1).sum())
            for session, places in windows.table.groupby("session", sort=False).indices.items():
                waves = torch.from_numpy(np.nan_to_num(trials.waves[places, :n_ear]))
                sessions[subject, session] = Average.of(waves, self.spec.sfreq)
        self.sessions = sessions
        self.lags = self._lags(sessions)
        self.grand = self._grand()
        self.grand_clusters = self._grand_clusters(seed)

    def peaks(self) -> pd.DataFrame:
        """The lowest and the highest point after the marker, of each wave on each electrode."""
        after = (self.times >= 0) | (self.times[-1] <= 0)
        rows = []
        for subject, waves in [(ALL, self.grand), *self.waves.items()]:
            for name, wave in waves.items():
                for channel, mean in zip(self.channels, wave.mean[:, after], strict=True):
                    ends = {"negative": mean.argmin(), "positive": mean.argmax()}
                    rows += [
                        (subject, name, channel, polarity, self.times[after][place], mean[place])
                        for polarity, place in ends.items()
                    ]
        columns = ["subject", "wave", "channel", "polarity", "latency_s", "amplitude_uv"]
        return pd.DataFrame(rows, columns=columns).dropna()

    def write(self, folder: Path) -> None:
        self._save(self.grand, folder / "averages-ave.fif")
        for subject, waves in self.waves.items() if len(self.waves) > 1 else []:
            self._save(waves, folder / "averages" / f"{file_name(subject)}-ave.fif")
        rows = [
            (subject, self.channels[cluster.channel], cluster.start, cluster.stop, cluster.p)
            for subject, clusters in [(ALL, self.grand_clusters), *self.clusters.items()]
            for cluster in clusters or []
        ]
        clusters = pd.DataFrame(rows, columns=["subject", "channel", "start_s", "stop_s", "p"])
        lags = self.lags.drop(columns="same_subject")
        for name, table in {"peaks": self.peaks(), "clusters": clusters, "lags": lags}.items():
            table = table.assign(simulated=self.spec.simulated)
            write_text(folder / f"{name}.csv", as_csv(table))

    def _waves(self, trials: Trials) -> dict[str, Wave]:
        waves = {}
        for name in self.classes:
            if len(of_class := trials.of_class(name)):
                mean, error = mean_and_error(of_class)
                count = int(np.isfinite(of_class[:, :, 0]).sum(0).max())
                waves[name] = Wave(mean, _student(count) * error, count)
        for name, pair in self.differences.items():
            if set(pair) <= set(waves):
                rare, common = (waves[label] for label in pair)
                count = round(1 / (1 / max(1, rare.size) + 1 / max(1, common.size)))
                waves[name] = Wave(
                    rare.mean - common.mean, np.hypot(rare.margin, common.margin), count
                )
        return waves

    def _of_subjects(self, name: str) -> np.ndarray:
        """Stack the subjects' means of one wave, `(subjects, channels, times)` in microvolts."""
        return np.array([waves[name].mean for waves in self.waves.values() if name in waves])

    def _grand(self) -> dict[str, Wave]:
        if len(self.waves) == 1:
            return next(iter(self.waves.values()))
        waves = {}
        for name in [*self.classes, *self.differences]:
            if len(means := self._of_subjects(name)):
                mean, error = mean_and_error(means)
                waves[name] = Wave(mean, _student(len(means)) * error, len(means))
        return waves

    def _grand_clusters(self, seed: int) -> list[Cluster] | None:
        means = self._of_subjects(next(iter(self.differences)))
        if len(self.differences) > 1 or len(means) < FEWEST_SUBJECTS:
            return None
        return clusters_over_subjects(means[:, : len(self.spec.ear)], self.times, seed)

    def _lags(self, sessions: dict[tuple[str, str], Average]) -> pd.DataFrame:
        """Behind the subject's clearest session; or, if there is no other, the clearest of all."""
        rows = []
        for (subject, session), average in sessions.items():
            of_subject = [key for key in sessions if key[0] == subject]
            best = max(
                of_subject if len(of_subject) > 1 else sessions,
                key=lambda key: sessions[key].clarity,
            )
            lag = average.lag_behind(sessions[best].wave, self.spec.sfreq)
            trough = self.times[int(average.wave.min(0).values.argmin())]
            delay = self.data.card.delay_of(subject, session)
            place = subject, session, "/".join(best), best[0] == subject
            rows.append((*place, lag, None if lag is None else trough, delay))
        columns = ["subject", "session", "behind", "same_subject", "lag_s", "trough_s", "given_s"]
        return pd.DataFrame(rows, columns=columns).astype({"lag_s": float, "trough_s": float})

    def _save(self, waves: dict[str, Wave], path: Path) -> None:
        info = mne.create_info(self.channels, self.spec.sfreq, "eeg", verbose="error")
        info["description"] = "simulated data" if self.spec.simulated else None
        evoked = [
            mne.EvokedArray(1e-6 * wave.mean, info, self.times[0], name, max(1, wave.size))
            for name, wave in waves.items()
        ]
        path.parent.mkdir(parents=True, exist_ok=True)
        mne.write_evokeds(path, evoked, verbose="error")


def file_names(subjects: list[str]) -> list[str]:
    """List the files that `Responses.write` writes."""
    averages = [f"averages/{file_name(name)}-ave.fif" for name in subjects if len(subjects) > 1]
    return ["averages-ave.fif", *averages, "peaks.csv", "clusters.csv", "lags.csv"]


def _student(count: int) -> float:
    return float(scipy.stats.t.ppf(0.975, max(1, count - 1)))
