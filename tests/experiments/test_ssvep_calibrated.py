import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import torch
from helpers import (
    STIMULI,
    as_raw,
    assert_streams_as_it_predicts,
    changed,
    experiment,
    fit_on_all,
    sine_recording,
    train,
    write_study,
)
from meegkit import trca
from sklearn.cross_decomposition import CCA as SklearnCca
from statsmodels.regression.linear_model import yule_walker

import earnet
from earnet.evaluation.loop import evaluate
from earnet.models import CCA
from earnet.models.classical.blend import Blend
from earnet.models.ssvep.adaptive import AdaptiveLikelihood
from earnet.models.ssvep.pauses import pause_threshold
from earnet.models.ssvep.templates import EnsembleTrca, Tdca, filter_bank_cca
from earnet.signal.whitening import Whitener
from earnet.tasks.transfer_rate import itr

NAME, HERTZ, SFREQ = "ssvep_calibrated", [8.0, 10.0, 13.0], 100.0


def trials(size=0.4, locked=True, count=60, seed=0):
    """2 s of four channels, whose background has a strong rhythm at 10 Hz."""
    rng, labels, t = np.random.default_rng(seed), np.arange(count) % 3, np.arange(200) / SFREQ
    phases = rng.uniform(0, 7, (2, count, 1, 1))
    response = np.sin(
        2 * np.pi * np.array(HERTZ)[labels, None, None] * t + phases[0] * (not locked)
    )
    alpha = np.sin(2 * np.pi * 10 * t + phases[1]) * rng.rayleigh(size=(count, 1, 1))
    x = size * np.c_[[1, -1, 0.5, 0]] * response + np.c_[[1, 1, 1, 1]] * alpha
    return torch.tensor(x + rng.standard_normal(x.shape)), torch.tensor(labels)


def references(hertz):
    phase = 2 * np.pi * hertz * np.arange(200) / SFREQ
    waves = np.stack([wave(k * phase) for k in (1, 2) for wave in (np.sin, np.cos)], axis=1)
    return waves - waves.mean(0)


def test_filter_bank_cca_follows_its_equation():
    bands = trials()[0][:2]
    expected = [
        sum(
            (n**-1.25 + 0.25) * np.corrcoef(*np.squeeze(pair))[0, 1] ** 2
            for n, band in enumerate(bands.numpy(), start=1)
            for pair in [SklearnCca(1, tol=1e-12).fit_transform(band.T, references(hertz))]
        )
        for hertz in HERTZ
    ]
    np.testing.assert_allclose(filter_bank_cca(CCA(HERTZ, SFREQ), bands[None])[0], expected, 1e-5)


def test_ensemble_trca_matches_meegkit(monkeypatch):
    monkeypatch.setattr(trca, "bandpass", lambda x, *_, **__: x)
    (x, labels), (new, _), ours = trials(), trials(size=0.1, seed=1), EnsembleTrca(3)
    x, new = ours.measure(x), ours.measure(new)
    theirs = trca.TRCA(SFREQ, [[None, None]], ensemble=True).fit(x.numpy().T.copy(), labels.numpy())
    ours.fit(x[:, None], labels)
    cosines = (ours.filters[0].numpy() * theirs.coef_[0]).sum(1)
    np.testing.assert_allclose(np.abs(cosines), 1, atol=1e-8)
    assert ours(new[:, None]).argmax(1).tolist() == list(theirs.predict(new.numpy().T))


def test_tdca_follows_its_equations():
    (x, labels), (new, _), ours = trials(), trials(seed=1), Tdca(HERTZ, SFREQ, 2, delays=3)

    def augmented(trial, label):
        trial = np.pad(trial - trial.mean(1, keepdims=True), [(0, 0), (0, 2)])
        delayed = np.vstack([trial[:, lag : lag + 200] for lag in range(3)])
        q = np.linalg.qr(references(HERTZ[label]))[0]
        return np.hstack([delayed, delayed @ q @ q.T])

    stack = np.stack([augmented(t, k) for t, k in zip(x.numpy(), labels, strict=True)])
    means = np.stack([stack[labels == k].mean(0) for k in range(3)])
    between, within = (np.hstack(d) for d in (means - means.mean(0), stack - means[labels]))
    w = scipy.linalg.eigh(between @ between.T, within @ within.T)[1][:, -6:].T
    pairs = [(w @ augmented(new[0].numpy(), k), w @ means[k]) for k in range(3)]
    expected = [1.25 * (a * b).sum() / np.linalg.norm(a) / np.linalg.norm(b) for a, b in pairs]
    ours.fit(ours.measure(x[:, None]), labels)
    np.testing.assert_allclose(ours(ours.measure(new[:1, None]))[0], expected, atol=1e-8)


@pytest.mark.parametrize("fault", [None, "average reference", "flat"])
def test_the_likelihood_ratio_needs_no_locked_phase_and_learns_the_background(fault):
    (x, labels), (new, truth) = (trials(0.3, False, 150, seed) for seed in (0, 1))
    plain = (CCA(HERTZ, SFREQ)(new).argmax(1) == truth).double().mean()
    for signal in (x, new):
        signal[:, 3] *= fault != "flat"
        signal -= signal.mean(1, keepdim=True) * (fault == "average reference")
    new[:, 3] += 9 * (fault == "flat") * trials(seed=2, count=150)[0][:, 3]  # it comes alive
    detector, matcher = AdaptiveLikelihood(HERTZ, SFREQ, 2, 45), EnsembleTrca(3)
    ratios = detector.fit(detector.measure(x), labels)(detector.measure(new))
    matched = matcher.fit(x[:, None], labels)(new[:, None])
    accuracies = [(scores.argmax(1) == truth).double().mean() for scores in (ratios, matched)]
    assert accuracies[0] > 0.85 > 0.6 > max(accuracies[1], plain)
    assert ratios.gather(1, truth[:, None]).mean() > 0 > ratios.min(1).values.mean()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_whitener_is_yule_and_walkers(monkeypatch):
    monkeypatch.setattr("earnet.signal.whitening.FLOOR", 0)
    x = scipy.signal.lfilter([1], [1, -1.3, 0.7], np.random.default_rng(0).standard_normal(500))
    taps = np.r_[1, -yule_walker(x, 4, "mle", demean=False)[0]]
    signal = torch.tensor(x)[None, None]
    np.testing.assert_allclose(
        Whitener(4).fit(signal)(signal)[0, 0], scipy.signal.lfilter(taps, 1, x), atol=1e-8
    )


def test_the_blend_takes_useful_members_only_and_is_calibrated():
    rng, labels = np.random.default_rng(0), torch.arange(3000) % 3
    scores = rng.standard_normal((3000, 3, 3)) + np.eye(3)[labels][:, None] * np.c_[[1, -1, 1]]
    scores[:, 2] = 10 * scores[:, 2] + [50, 0, 0]
    blend = Blend().fit(torch.tensor(scores), labels, [False, False, True])
    np.testing.assert_allclose(blend.weights, [1, 0, 0.1], rtol=0.1)  # the exact likelihood ratio
    confidence, winner = blend(torch.tensor(scores)).max(1)
    assert confidence.mean() == pytest.approx((winner == labels).double().mean().item(), abs=0.02)


@pytest.mark.parametrize(("strengths", "leader"), [([1.5, 0, 0, 0, 0, 0], 0), ([0, 0, 3, 0], 2)])
def test_on_few_trials_the_blend_follows_the_first_member_unless_another_is_plainly_better(
    strengths, leader
):
    rng, labels, shares = np.random.default_rng(0), torch.arange(10) % 2, []
    for _ in range(40):
        scores = rng.standard_normal((10, len(strengths), 2))
        scores += np.eye(2)[labels][:, None] * np.c_[strengths]
        shares.append(Blend().fit(torch.tensor(scores), labels, [False] * len(strengths)).shares)
    assert np.mean(np.argmax(shares, axis=1) == leader) >= 0.7
    assert np.mean(shares, axis=0)[leader] > (0.75 if leader == 0 else 0.45)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    runs = {f"s1_run{run}": sine_recording(run, n_trials=18, noise=15) for run in (1, 2)}
    return write_study(tmp_path_factory.mktemp("study"), runs)


def test_every_method_is_ranked_and_stopping_counts_the_time_used(study, tmp_path):
    words = f"data.path={study}", "split=leave_run_out", "model.epochs=4", "model.lengths=[0.5,1]"
    methods = train(tmp_path, *words, name=NAME)["methods"]
    for name in ("auto", "ear", "likelihood", "scalp", "response", "ecr_response", "conv"):
        assert methods[name]["accuracy"] > 0.8, name
    dynamic = methods["auto_dynamic"]
    assert 0.5 <= dynamic["used_s"] < 1.5 and methods["auto"]["used_s"] == 2
    assert dynamic["itr_bits_per_min"] == pytest.approx(
        itr(dynamic["accuracy"], 3, dynamic["used_s"])
    )
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Ranking" in page and "by calibration trials" in page and "by window length" in page


def test_a_checkpoint_stops_early_and_says_when_there_is_no_stimulus(study, tmp_path):
    words = f"data.path={study}", "model.threshold=0.7", "model.lengths=[1]"
    fit_on_all(experiment(*words, "model.stop_at=0.95", name=NAME)).save(tmp_path / "d.ckpt")
    decoder, raw = earnet.load(tmp_path / "d.ckpt"), sine_recording(5, noise=15)
    table = decoder.predict(raw)
    np.testing.assert_allclose(table.filter(like="score_").sum(axis=1), 1)
    assert list(table["label"]) == [f"{STIMULI[int(c)]:g}" for c in raw.annotations.description]
    # One second parts 12 Hz from the others, but hardly 9.25 from 10 Hz.
    assert set(table.query("label == '12'")["duration_s"]) == {1}
    assert table["confidence"].min() >= 0.7
    rest = as_raw(15 * np.random.default_rng(0).standard_normal((3, 8000)), raw.ch_names, 128)
    assert (decoder.predict(rest)["label"] == "no stimulus").mean() > 0.8
    assert set(decoder.predict(raw, duration=0.5)["duration_s"]) == {0.5}


def test_labelled_pauses_set_the_threshold(tmp_path):
    def with_pauses(seed):
        raw = sine_recording(seed, n_trials=12, noise=10, pause=3)
        raw.annotations.append(raw.annotations.onset[:-1] + 2.5, 2, "pause")
        return raw

    runs = {f"s1_run{run}": with_pauses(run) for run in (1, 2, 3)}
    folder = write_study(tmp_path / "data", runs, labels={**STIMULI, "pause": "none"})
    words = f"data.path={folder}", "study.regression=false", "split=leave_run_out"
    metrics = train(tmp_path / "run", *words, name=NAME)
    assert metrics["idle"]["hits"] > 0.9 and metrics["idle"]["false_alarms"] < 0.1
    assert "of the pauses" in metrics["verdict"]
    raw = with_pauses(4)
    labels = earnet.load(tmp_path / "run/checkpoints/1.ckpt").predict(raw)["label"]
    assert ((labels == "no stimulus") == (raw.annotations.description == "pause")).mean() > 0.9


def test_the_pause_threshold_parts_hits_from_false_alarms():
    probabilities = torch.tensor([[0.9, 0], [0, 0.605], [0.3, 0], [0.405, 0], [0, 0.1]])
    assert pause_threshold(probabilities, torch.tensor([0, 1, 1, -1, -1])) == 0.5


def test_an_early_stop_is_answered_at_once_and_needs_no_later_sample(study):
    words = f"data.path={study}", "model.lengths=[0.5,1]", "model.stop_at=0.95"
    decoder, raw = fit_on_all(experiment(*words, name=NAME)), sine_recording(5, noise=15)
    table = decoder.predict(raw)
    assert table["duration_s"].nunique() > 1
    for windows in ("markers", "sliding"):
        assert_streams_as_it_predicts(decoder, raw, windows=windows)

    lagging = decoder.stream(raw.ch_names, unit="V", max_lag=0.1)
    chunks = np.split(raw.get_data(stop=1280), 5, axis=1)
    assert [lagging.push(chunk)["reason"][0] for chunk in chunks] == [""] * 5

    first = table[table["duration_s"] < 2].iloc[0]
    end = round(128 * (first["onset_s"] + first["duration_s"]))
    live = decoder.stream(raw.ch_names, unit="V", windows="markers")
    assert live.push(raw.get_data(stop=end - 1), [(first["onset_s"], "1")]).empty
    assert list(live.push(raw.get_data(start=end - 1, stop=end))["label"]) == [first["label"]]
    raw[:, end:] = np.nan
    assert decoder.predict(raw)["label"][first.name] == first["label"]


def test_a_regression_can_be_the_checkpoint_and_needs_no_scalp_to_predict(study, tmp_path):
    words = f"data.path={study}", "model.method=ecr_conv", "model.epochs=4", "model.lengths=[9]"
    fit_on_all(experiment(*words, name=NAME)).save(tmp_path / "d.ckpt")
    raw = changed(sine_recording(5, noise=15), lambda x: x).drop_channels(["Oz"])
    truth = [{"1": "12", "2": "9.25", "3": "10"}[code] for code in raw.annotations.description]
    assert np.mean(earnet.load(tmp_path / "d.ckpt").predict(raw)["label"] == truth) > 0.75


def test_sessions_with_shorter_trials_and_no_scalp_transfer():
    words = "data.simulation.subjects=1", "model.lengths=[3]", "study.calibration=[]"
    built = experiment(*words, "split=session_transfer", "model.epochs=1", name=NAME)
    folds = [fold for fold in built.folds("strict") if fold.name[-6:] in ("1 to 3", "3 to 1")]
    decisions = evaluate(built, "strict", folds=folds).headline
    assert set(decisions["used_s"]) == {3} and set(decisions["session"]) == {"1", "3"}


def test_mains_that_is_a_harmonic_of_a_stimulus_misleads_no_member(tmp_path):
    def hum(x):
        return x + 60 * np.sin(2 * np.pi * 50 * np.arange(x.shape[1]) / 256 + np.c_[[0, 2, 4]])

    runs = {f"s1_run{r}": changed(sine_recording(r, noise=8, sfreq=256.0), hum) for r in (1, 2)}
    words = f"data.path={write_study(tmp_path, runs, scalp=[])}", "split=leave_run_out"
    methods = evaluate(experiment(*words, "model.lengths=[9]", name=NAME), "strict").methods
    accuracies = [methods[name]["accuracy"] for name in ("likelihood", "whitened_cca", "fbcca")]
    assert min(accuracies) > 0.9


def test_harmonics_at_the_mains_or_its_alias_are_not_used():
    assert AdaptiveLikelihood([10], 100, 4, 45).usable.tolist() == [[True, True, True, False]]
    assert AdaptiveLikelihood([20], 256, 4, 100).usable.tolist() == [[True, True, False, True]]
