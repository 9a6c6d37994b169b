"""Does something other than the brain give the target away: time, contact, muscle or the eyes?

Each suspect gets a linear model of its own, which is trained and tested on the study's folds.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge

from earnet.data.datamodule import StudyData
from earnet.data.ledger import WATCHED
from earnet.data.quality import watch
from earnet.data.quality.noise import PINK, WHITE
from earnet.data.splits import Fold
from earnet.evaluation.comparison import Caution
from earnet.tasks import Task
from earnet.tasks.evidence import LEVEL, against_chance

# Skill is the share of the way from chance to a perfect score.
CLEAR, SOME, CERTAIN = 0.6, 0.25, 0.9
AS_WELL = 0.7  # of the decoder's skill
UNEVEN, UNEVEN_P = 0.15, 0.001  # between the classes' shares of windows that were left out
MUCH_NOISE = 0.05
MOST_FOLDS = 40
RUN = ["subject", "session", "run"]
PERIODS = {"subject": ["subject"], "session": ["subject", "session"], "recording": ["recording"]}


class Rival(NamedTuple):
    skill: float
    is_real: bool  # above chance, by the test that judges the decoder
    shown: str


class Confounds:
    """
    Args:
        decisions: the leading method's, with their units of evidence.
        left_out: the rows of `left_out.csv`.
    """

    def __init__(
        self,
        data: StudyData,
        folds: Sequence[Fold],
        decisions: pd.DataFrame,
        left_out: pd.DataFrame,
        task: Task,
    ) -> None:
        self.data = data
        self.table = data.windows.table
        self.task = task
        self.folds = folds[:: -(-len(folds) // MOST_FOLDS) or 1]
        self.decisions = decisions
        self.left_out = left_out
        self.leader = self._judged(decisions)
        self.watched = np.empty((len(self.table), 0, 0))
        if WATCHED in self.table:
            self.watched = data.ledger.watched(self.table)[:, : len(data.spec.montage.electrodes)]

    def cautions(self) -> Iterator[Caution]:
        if not self.folds:
            return
        if not self.task.target_is_a_waveform:
            yield from self._order()
            yield from (*self._quality(), *self._artefacts()) if self.watched.size else ()
        if self.watched.size:
            yield from self._noise()

    def _order(self) -> Iterator[Caution]:
        noun = self.task.noun
        moments, is_known = self._moments()
        labelled = self.table[self.table["class_index"] >= 0]
        target = self.task.target
        cure = "Any drift of gain, contact or the person would pass for it. Alternate the"
        cure += " classes." if self.task.classes else " targets."
        metrics = self.task.describe(self.decisions)
        whole, quick = (metrics.get(key, 0) for key in ("correlation", "detrended_correlation"))
        if whole >= SOME and quick < whole / 2:
            text = f"Slow trends give most of the correlation: without them it is {quick:z.2f}."
            yield Caution("order", f"{text} They count as chance. {cure}")
            return
        by_file = not is_known and labelled.groupby("recording")[target].nunique().max() == 1
        if by_file and labelled.groupby(["subject", target])["recording"].nunique().max() == 1:
            text = (
                f"Each {noun} of a subject was recorded in one piece, and the files do not say "
                f"when. Unless their order varied between subjects, time alone gives the {noun}."
            )
            yield Caution("order", f"{text} {cure}")
            return
        # Files that differ only in their class are listed by its name, which says nothing of time.
        is_unordered = by_file and labelled.groupby(RUN)["recording"].nunique().max() > 1
        for period, keys in [] if is_unordered else PERIODS.items():
            places = moments.groupby([self.table[key] for key in keys]).rank(pct=True)
            time = self._rival(places.to_numpy()[:, None])
            if (
                time.skill >= CERTAIN
                or (time.is_real and time.skill >= CLEAR)
                or self._rivals(time)
            ):
                text = f"Time alone gives the {noun}: a window's place in its {period} scores"
                yield Caution("order", f"{text} {time.shown}. {cure}")
                return

    def _quality(self) -> Iterator[Caution]:
        dead = np.isnan(self.watched[..., watch.LEVEL])
        hum = np.log1p(np.exp(np.nan_to_num(self.watched[..., watch.HUM], nan=-np.inf) / 2))
        noisy = self.watched[..., watch.NOISE] >= WHITE
        findings = []
        if (rival := self._rival(dead.astype(float))).is_real and rival.skill >= SOME:
            findings.append(f"which electrodes are dead scores {rival.shown}")
        if noisy.mean() < SOME and (rival := self._rival(noisy.astype(float))).is_real:
            findings += [f"which electrodes are noise scores {rival.shown}"] * (rival.skill >= SOME)
        # Hum that only follows the gain says nothing of contact.
        share = np.where(hum > 0, self.watched[..., watch.MAINS], 0)
        rival = self._weaker(hum, share)
        if rival.is_real and (rival.skill >= CLEAR or self._rivals(rival)):
            findings.append(f"mains hum alone scores {rival.shown}")
        findings += self._uneven_losses()
        if findings:
            text = f"The signal's quality differs by {self.task.noun}: {'; '.join(findings)}."
            yield Caution("quality", f"{text} Check the contact, and see Data left out.")

    def _uneven_losses(self) -> list[str]:
        if not self.task.classes or "label" not in self.left_out:
            return []
        gone = self.left_out[self.left_out["channel"] == ""]
        lost = gone["label"].value_counts().reindex(self.task.classes, fill_value=0)
        place = ["recording", "onset_s"]
        is_gone = pd.MultiIndex.from_frame(self.table[place]).isin(gone.set_index(place).index)
        kept = self.table["label"][~is_gone].value_counts().reindex(lost.index, fill_value=0)
        counts = pd.concat([lost, kept], axis=1)[lost + kept > 0]
        shares = (lost / (lost + kept)).dropna()
        if np.ptp(shares) < UNEVEN or scipy.stats.chi2_contingency(counts).pvalue > UNEVEN_P:
            return []
        return [
            f"{shares.max():.0%} of the windows of '{shares.idxmax()}' are left out, and "
            f"{shares.min():.0%} of '{shares.idxmin()}'"
        ]

    def _artefacts(self) -> Iterator[Caution]:
        suspects = {
            "muscle": (watch.MUSCLE, "Power at 55-95 Hz, which is mostly muscle,", "jaw and neck"),
            "eyes": (watch.SLOW_PEAK, "The size of slow peaks, as blinks make,", "eyes"),
        }
        for kind, (column, what, part) in suspects.items() if self.leader.is_real else []:
            power = self.watched[..., column]
            # A change of gain moves the power alone, and a brain rhythm only its share.
            rival = self._weaker(power, power - 2 * self.watched[..., watch.LEVEL])
            if self._rivals(rival):
                yield Caution(
                    kind,
                    f"{what} scores {rival.shown} by itself, against {self.leader.shown} for the "
                    f"decoder. It may be reading the {part}, and not the brain.",
                )

    def _noise(self) -> Iterator[Caution]:
        kinds = self.watched[self.table["class_index"].to_numpy() >= 0, :, watch.NOISE]
        is_noise = (kinds == WHITE) | ((kinds == PINK) & (not self.data.spec.simulated))
        shares = pd.Series(is_noise.mean(0), self.data.spec.montage.electrodes)
        if len(names := shares.index[shares >= MUCH_NOISE]):
            yield Caution(
                "noise",
                f"{', '.join(names)} held steady noise and no EEG in up to {shares.max():.0%} of "
                "the windows. Training used them, and a decoder that learned from much noise "
                "accepts it. Check the electrodes with +experiment=signal_check.",
            )

    def _rivals(self, rival: Rival) -> bool:
        """Whether it does about as well as a decoder that has skill."""
        enough = max(SOME, AS_WELL * self.leader.skill)
        return self.leader.is_real and rival.is_real and rival.skill >= enough

    def _weaker(self, first: np.ndarray, second: np.ndarray) -> Rival:
        """Give the weaker rival of two sets of features, each `(windows, electrodes)`."""
        rival = self._rival(first)
        return min(rival, self._rival(second)) if rival.is_real else rival

    def _rival(self, features: np.ndarray) -> Rival:
        """How well `(windows, features)` give the target of the decoder's held-out windows."""
        features = features[
            :, np.nan_to_num(np.fmax.reduce(features) - np.fmin.reduce(features)) > 0
        ]
        labelled = self.table["class_index"].to_numpy() >= 0
        answers = []
        targets = self.table[self.task.target].to_numpy()
        for fold in self.folds if features.size else []:
            train = fold.train[labelled[fold.train]]
            if len(set(targets[train])) > 1 and len(train) > len(self.task.classes):
                guesses = self._answers(features[train], targets[train], features[fold.test])
                answers.append(pd.Series(guesses, fold.test))
        if not answers:
            return Rival(0.0, False, "")
        predicted = pd.concat(answers).groupby(level=0).first()
        rows = self.decisions.drop_duplicates("window").filter(regex="^(?!score_)")
        rows = rows[rows["window"].isin(predicted.index)]
        return self._judged(rows.assign(predicted=predicted[rows["window"]].to_numpy()))

    def _answers(self, x: np.ndarray, y: np.ndarray, tested: np.ndarray) -> np.ndarray:
        """Fit `x` `(windows, features)` to `y` `(windows,)`, and predict each row of `tested`."""
        with warnings.catch_warnings(action="ignore"):  # of an electrode that is always dead
            centre, spread = np.nanmean(x, 0), np.nanstd(x, 0) + 1e-9
        x, tested = (
            np.nan_to_num((features - centre) / spread).clip(-4, 4) for features in (x, tested)
        )
        if not self.task.classes:
            return Ridge().fit(x, y).predict(tested)
        # A feature may not vary within a class, which the jitter lets the model bear.
        x = x + np.random.default_rng(0).normal(0, 0.02, x.shape)
        count = len(set(y))
        model = LinearDiscriminantAnalysis("lsqr", shrinkage=0.02, priors=[1 / count] * count)
        with warnings.catch_warnings(action="ignore"):  # of a class with one window
            return model.fit(x, y).predict(tested)

    def _judged(self, rows: pd.DataFrame) -> Rival:
        if rows.empty:
            return Rival(0.0, False, "")
        metric = self.task.metric(rows := self.task.marked(rows))
        evidence = against_chance(metric, rows)
        if evidence["score"] is None or evidence["score_chance"] >= 1:
            return Rival(0.0, False, "")
        skill = (evidence["score"] - evidence["score_chance"]) / (1 - evidence["score_chance"])
        is_real = evidence["p_score"] is not None and evidence["p_score"] < LEVEL
        return Rival(skill, is_real, metric.show(evidence["score"]))

    def _moments(self) -> tuple[pd.Series, bool]:
        """A number for each window that rises with time, and whether the files' dates gave it.

        Otherwise, the recordings are taken to follow one another in the order of their names.
        """
        files = self.table.drop_duplicates("recording").set_index("recording")
        extents = self.data.ledger.extents
        began = pd.Series({name: extents[name].began for name in files.index if name in extents})
        began = pd.to_datetime(began.reindex(files.index))
        repeats = pd.concat([files["subject"], began], axis=1).duplicated()
        is_known = bool(began.notna().all() and not repeats.any())
        numbers = began.rank() if is_known else pd.Series(range(len(files)), files.index)
        within = self.table["onset_s"] / (1 + self.table["onset_s"].max())
        return self.table["recording"].map(numbers) + within, is_known
