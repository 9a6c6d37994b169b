import io

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from helpers import (
    as_raw,
    assert_streams_as_it_predicts,
    changed,
    experiment,
    fit_on_all,
    quick_command,
    train,
    write_study,
)

import earnet
from earnet.evaluation.loop import evaluate
from earnet.report.verdict import verdict

NAME, SFREQ, TRUTH = "state_auto", 128, ["rest", "task"] * 8


def person(seed, gain=1.0, band=(9, 12), effect=3):
    """Trials of 5 s alternate, and the task adds power in one band."""
    rng = np.random.default_rng(seed)
    noise, extra = rng.standard_normal((2, 3, 80 * SFREQ))
    extra = scipy.signal.sosfilt(
        scipy.signal.butter(4, band, "band", fs=SFREQ, output="sos"), extra
    )
    x = 10 * gain * (noise + effect * extra * (np.arange(80 * SFREQ) // (5 * SFREQ) % 2))
    notes = mne.Annotations(5 * np.arange(16), 5, TRUTH)
    return as_raw(x, ["L1", "R1", "Oz"], SFREQ).set_annotations(notes)


def study(folder, **options):
    runs = {f"s{n}_run1": person(n, **options) for n in range(3)}
    return f"data.path={write_study(folder, runs, labels={'rest': 'rest', 'task': 'task'})}"


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    return fit_on_all(experiment(study(tmp_path_factory.mktemp("study")), name=NAME))


def accuracy(decoder, raw):
    return (decoder.predict(raw)["label"] == TRUTH).mean()


def test_adapting_rescues_a_person_with_another_gain_and_saves_like_any_decoder(decoder, tmp_path):
    raw = changed(person(7), lambda x: x * np.c_[[8, 3, 1]])
    raw = changed(raw, lambda x: scipy.signal.lfilter([1], [1, -1.5, 0.81], x) / 10)
    decoder.adapt(raw).save(tmp_path / "d.ckpt")
    assert accuracy(earnet.load(tmp_path / "d.ckpt"), raw) == 1 > 0.7 > accuracy(decoder, raw)
    assert accuracy(decoder.adapt(running=True), raw) > 0.8


def test_a_running_centre_is_causal_and_streams(decoder):
    running, raw = decoder.adapt(running=True), person(8, gain=3)
    whole, half = running.predict(raw), running.predict(raw.copy().crop(0, 40, include_tmax=False))
    pd.testing.assert_frame_equal(whole[:8], half[:8], atol=1e-5)
    assert_streams_as_it_predicts(running, raw)


def test_a_few_labelled_trials_teach_a_person_whose_effect_lies_elsewhere(decoder):
    new, later = (person(seed, band=(20, 26)) for seed in (8, 9))
    updated = decoder.adapt(new)
    before = accuracy(updated, later)
    assert accuracy(updated.update(new, forget=0.5), later) > 0.9 > before


def test_the_commands_take_a_file_to_adapt_to(decoder, tmp_path):
    decoder.save(tmp_path / "d.ckpt")
    for name, seed in (("a_raw.fif", 8), ("b_raw.fif", 9)):
        person(seed, gain=4).save(tmp_path / name, fmt="double", verbose="error")
    words = "checkpoint=d.ckpt", "adapt=a_raw.fif"
    done = quick_command("earnet.predict", *words, "input=b_raw.fif", cwd=tmp_path)
    quick_command(
        "earnet.stream", *words, "source=b_raw.fif", "speed=full", "output=o.csv", cwd=tmp_path
    )
    expected = decoder.adapt(person(8, gain=4)).predict(person(9, gain=4))["score_task"]
    for table in (io.StringIO(done.stdout), tmp_path / "o.csv"):
        np.testing.assert_allclose(pd.read_csv(table)["score_task"], expected, atol=1e-5)
    done = quick_command("earnet.predict", words[0], "input=b_raw.fif", "adapt=x", cwd=tmp_path)
    assert done.returncode and "no recording to adapt to" in done.stderr


def test_what_cannot_adapt_says_so(decoder):
    with pytest.raises(earnet.EarnetError, match="4 usable windows"):
        decoder.adapt(person(0).crop(0, 11))
    with pytest.raises(earnet.EarnetError, match=r"data\.guard=true"):
        fit_on_all(experiment("model.method=ear", "data.guard=false")).adapt(running=True)


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
@pytest.mark.parametrize("fault", ["data.ear=[L1]", "data.reference=[average]", "flat"])
def test_one_channel_a_flat_one_or_a_deficient_rank_do_no_harm(fault, decoder, tmp_path):
    raw = person(7)
    if fault == "flat":
        raw[1, :] = 0
    else:
        decoder = fit_on_all(experiment(study(tmp_path), fault, name=NAME))
    assert min(accuracy(decoder, raw), accuracy(decoder.adapt(raw), raw)) > 0.85


@pytest.mark.parametrize(("band", "cause"), [((1, 3), "blinks"), ((35, 44), "jaw"), ((9, 12), "")])
def test_the_verdict_warns_of_a_decision_that_looks_like_an_artefact(band, cause, tmp_path):
    built = experiment(study(tmp_path, band=band), name=NAME)
    results = evaluate(built, "strict")
    cautions = [own for own in results.cautions() if own.kind != "noise"]  # which these are
    assert [own.kind for own in cautions] == {"blinks": ["eyes"], "jaw": ["muscle"]}.get(cause, [])
    text = verdict(results, cautions)
    assert ("Caution" in text) == bool(cause) and cause in text


def test_the_report_shows_live_adaptation_and_gains_are_over_an_adapted_baseline(tmp_path):
    methods = train(tmp_path / "run", study(tmp_path / "study", effect=1), name=NAME)["methods"]
    gain = methods["auto_adapted"]["accuracy"] - methods["lda_adapted"]["accuracy"]
    assert methods["auto_adapted"]["gain"] == pytest.approx(gain)
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert all(text in page for text in ("80:20", "first quarter", "only: its", "looks ahead"))


def test_tuning_holds_out_what_the_split_does():
    for split, unit in (
        ("leave_subject_out", "run"),
        ("leave_run_out", "run"),
        ("pooled_kfold", "trial"),
    ):
        built = experiment(f"split={split}", name=NAME)
        table = built.data.training_windows(built.folds("strict")[0]).table
        assert table.groupby(["subject", unit])["group"].nunique().max() == 1
        assert table["group"].nunique() == min(8, table.groupby(["subject", unit]).ngroups)


def test_it_is_a_scikit_learn_classifier():
    x = 1e6 * np.stack([person(seed).get_data().reshape(3, 16, -1) for seed in (0, 1)]).swapaxes(
        1, 2
    )
    assert earnet.Classifier(NAME, sfreq=SFREQ).fit(x[0], TRUTH).score(x[1], TRUTH) == 1


def test_the_baseline_does_not_lean_to_the_commoner_class():
    rng, y = np.random.default_rng(0), (np.arange(600) % 6 == 0).astype(int)
    x = rng.normal(0, 10, (600, 2, 256)) * (1 + 0.03 * y[:, None, None])
    model = earnet.Classifier("state_auto", {"model.method": "lda"}, sfreq=128).fit(
        x[:300], y[:300]
    )
    predicted = model.predict(x[300:])
    assert min(predicted[y[300:] == 1].mean(), 1 - predicted[y[300:] == 0].mean()) > 0.4
