import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.stats
import torch
from helpers import experiment, train
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score
from statsmodels.stats.anova import AnovaRM

import earnet
from earnet import EarnetError
from earnet.commands.config import build_data, compose
from earnet.evaluation.loop import evaluate
from earnet.evaluation.statistics import mauchly, repeated_measures
from earnet.features.selection import merit, select_features
from earnet.models.classical.panel import Panel
from earnet.models.classical.perceptron import Perceptron

NAME, QUICK = "workload_tracking", "model.classifiers=[lda,gaussian_svm]"
RNG = np.random.default_rng(0)


def test_the_papers_protocol_gives_its_numbers_of_windows():
    data = build_data(compose(f"+experiment={NAME}", "data.simulation.subjects=1"))
    data.setup()
    table = data.windows.table
    assert len(table) == 456 and set(table["trial"].value_counts()) == {19}
    assert list(table["onset_s"][[0, 18, 19]]) == [5, 95, 110]
    assert data.windows.signals[0].shape == (2, 7.5 * 250)


def write_table(path, effect, subjects=3, blocks=8, windows=19, n_features=300):
    """Noise, in which feature 7 of the right channel and its copy, 8, rise during the task."""
    places = [
        (f"0{s}", r, w) for s in range(subjects) for r in range(3) for w in range(blocks * windows)
    ]
    rows = pd.DataFrame(places, columns=["Subject", "run", "onset_s"])
    rows["label"] = np.where(rows["onset_s"] // windows % 2, "task", "rest")
    rows["onset_s"] *= 5
    parts = []
    for channel in ("left", "right"):
        x = np.random.default_rng(len(channel)).standard_normal((len(rows), n_features))
        x[:, 7] += effect * (channel == "right") * (rows["label"] == "task")
        x[:, 8], x[::2, 9], x[:, 10] = -x[:, 7], np.nan, 1
        parts.append(rows.assign(channel=channel).join(pd.DataFrame(x.round(3)).add_prefix("f")))
    pd.concat(parts).sample(frac=1, random_state=0).to_csv(path, index=False)
    return path


def test_a_feature_table_stands_in_for_the_bank(tmp_path):
    table = write_table(tmp_path / "t.csv", effect=1.5, n_features=40)
    metrics = train(tmp_path, f"data.features={table}", QUICK, "study.inflation=false", name=NAME)
    assert not metrics["simulated"] and 0.7 < metrics["methods"]["auto"]["accuracy"] < 0.8
    assert metrics["methods"]["auto_shared"]["accuracy"] > 0.7
    results = pd.read_csv(tmp_path / "results.csv").query("method == 'auto'").groupby("smoothing")
    assert results["n"].unique().map(list).to_dict() == {1: [152], 5: [148]}
    assert results["accuracy"].mean().diff()[5] > 0.08

    decoder = earnet.load(tmp_path / "checkpoints/01.ckpt")
    right = [
        name for channel, name in decoder.settings["chosen"] if decoder.channels[channel] == "right"
    ]
    assert len(right) == 10 and right[0] == "f7" and not {"f8", "f9", "f10"} & set(right)
    decisions = decoder.predict(table)
    assert len(decisions) == 1368
    assert np.mean((decisions["label"] == "task") == decisions["onset_s"] // 95 % 2) > 0.7
    pd.read_csv(table).drop(columns=["f7", "label"]).to_csv(table, index=False)
    with pytest.raises(EarnetError, match="lacks the feature 'f7'"):
        decoder.predict(table)


def test_on_noise_the_papers_protocol_finds_an_effect_and_strict_does_not(tmp_path):
    table = write_table(tmp_path / "t.csv", effect=0, windows=5)
    built = experiment(f"data.features={table}", QUICK, name=NAME)
    strict, paper = (
        evaluate(built, p, only=["auto"]).methods["auto"]["accuracy"] for p in ("strict", "paper")
    )
    assert abs(strict - 0.5) < 0.08 and paper > 0.7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("subject,a,b\n1,2,3\n1,3,4", "no column 'label'"),
        ("label,Onset (s),a\nx,0,1\ny,0,2", "line 3 repeats a window"),
        ("label,a,b\nx,0,1\n,5,2", "line 3"),
        ("label,a,b\nx,0,1\nx,5,2", "Every row"),
    ],
)
def test_a_faulty_table_is_explained(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(EarnetError, match=message):
        experiment(f"data.features={tmp_path / 't.csv'}", name=NAME)


@pytest.mark.slow
def test_the_simulated_study_from_recordings_to_a_smoothing_checkpoint(tmp_path):
    words = "data.simulation.effect=4", "model.smoothing=true", "model.classifiers=[lda,network]"
    assert train(tmp_path, *words, name=NAME)["methods"]["auto"]["accuracy"] > 0.85
    page = (tmp_path / "report.html").read_text("utf-8")
    for part in ("Families chosen", "Decisions over time", "shuffled by block", "personal sets"):
        assert part in page
    decoder = earnet.load(tmp_path / "checkpoints/1.ckpt")
    assert decoder.delay == 10 and sum(len(bank.names) for bank in decoder.banks.values()) == 20


def test_k_fold_is_repeated_and_divides_blocks_only_under_paper(tmp_path):
    table = write_table(tmp_path / "t.csv", effect=0, subjects=1, n_features=11)
    built = experiment(f"data.features={table}", "split=trial_kfold", "study.repeats=10", name=NAME)
    trial = built.data.windows.table["trial"]
    for protocol in ("strict", "paper"):
        folds = built.folds(protocol)
        assert len({fold.test.tobytes() for fold in folds}) == 50
        assert bool(set(trial[folds[0].test]) & set(trial[folds[0].train])) == (protocol == "paper")


@pytest.mark.parametrize("n_classes", [2, 3])
def test_merit_is_the_accuracy_of_lda_on_one_feature(n_classes):
    labels = np.arange(90) % 7 % n_classes
    x = RNG.standard_normal((90, 6)) + labels[:, None] * np.linspace(0, 2, 6)
    lda = LinearDiscriminantAnalysis(priors=np.full(n_classes, 1 / n_classes))
    expected = [
        balanced_accuracy_score(labels, lda.fit(c, labels).predict(c)) for c in x.T[..., None]
    ]
    np.testing.assert_allclose(
        merit(torch.tensor(x)[:, None], torch.tensor(labels))[0], expected, atol=2e-4
    )


def test_a_dead_channel_gives_no_features():
    x = torch.tensor(RNG.standard_normal((40, 2, 30)))
    x[:, 0] = torch.nan
    picks = select_features([(x, torch.arange(40) % 2)], best=12, clusters=4)
    assert [channel for channel, _ in picks] == [1] * 4


def test_smoothing_follows_the_papers_threshold_rule():
    panel, votes = Panel(["lda"], 2, 0), RNG.integers(2, size=60)
    mean = np.convolve(votes, np.ones(5), "valid") / 5
    for threshold in (0, 0.2, 0.4, 0.6, 0.8):
        smoothed = panel._smooth(torch.tensor(np.eye(2)[votes]), threshold).argmax(1)[2:-2]
        assert smoothed.tolist() == list(mean > threshold + 1e-9)


def test_the_perceptron_has_right_gradients_learns_xor_and_stops_on_noise():
    x = RNG.standard_normal((400, 2))
    labels = (x[:, 0] * x[:, 1] > 0) * 1
    network = Perceptron(patience=40).fit(x, labels)
    assert min(network.losses_) < 0.2
    loss, gradient = (lambda w, i=i: network.loss(w, x, np.eye(2)[labels])[i] for i in (0, 1))
    assert scipy.optimize.check_grad(loss, gradient, RNG.standard_normal(52)) < 1e-5
    losses = Perceptron().fit(RNG.standard_normal((400, 20)), labels).losses_
    assert len(losses) - 1 - np.argmin(losses) == 6


def test_repeated_measures_match_statsmodels_and_scipy():
    rng = np.random.default_rng(1)
    quantiles = scipy.stats.norm.ppf(np.arange(1, 31) / 31)
    scores = pd.DataFrame({k: rng.permutation(quantiles) + k / 2 for k in range(3)})
    stray = scores.replace(scores.max().max(), 3.7)
    assert (found := repeated_measures(stray)).outliers == 1 and found.name == "Friedman's test"
    assert min(found.normality_p, found.sphericity_p) > 0.05
    long = scores.reset_index().melt("index")
    theirs = AnovaRM(long, "value", "index", ["variable"]).fit().anova_table.iloc[0]
    assert repeated_measures(scores)[1:3] == pytest.approx((theirs["F Value"], theirs["Pr > F"]))
    skewed = np.exp(3 * scores).round()
    assert repeated_measures(skewed)[1:3] == pytest.approx(
        scipy.stats.friedmanchisquare(*skewed.T.values)
    )
    null = [
        mauchly(rng.standard_normal((10, 4)) + rng.standard_normal((10, 1))) for _ in range(600)
    ]
    assert scipy.stats.kstest(null, "uniform").pvalue > 0.05
    assert mauchly(rng.standard_normal((10, 4)) * [1, 1, 1, 20]) < 0.001
