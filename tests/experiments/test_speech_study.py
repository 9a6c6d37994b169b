import io
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import soundfile
from helpers import as_raw, experiment, quick_command, settings, train, write_study
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import earnet
from earnet.commands.config import build_data
from earnet.data.passages import Story
from earnet.simulate.speech import envelope
from earnet.support.errors import EarnetError

SFREQ, NAME = 64.0, "speech_tracking"


def talker(seed, seconds=50):
    return envelope(np.random.default_rng(seed), round(seconds * SFREQ), SFREQ)


def listening(sound, seed, size=1.0, before=0):
    """The channels follow the sound 125 ms later. It starts at the marker `play`."""
    sound = np.r_[np.zeros(round(before * SFREQ) + 8), (sound - sound.mean()) / sound.std()][:-8]
    noise = np.random.default_rng(seed).standard_normal((3, len(sound)))
    x = scipy.signal.lfilter([3], [1, -0.8], noise) + size * sound * [[1], [-1], [0.5]]
    raw = as_raw(x, ["L1", "R1", "Oz"], SFREQ)
    raw.annotations.append(before, 0, "play")
    return raw


def table(sound):
    return pd.DataFrame({"time": np.arange(len(sound)) / SFREQ, "envelope": sound})


def study(folder, raws, sounds, **card):
    write_study(folder, raws, labels={}, **{"stimulus": "run{run}.csv"} | card)
    for name, sound in sounds.items():
        table(sound).to_csv(folder / f"{name}.csv", index=False)
    return f"data.path={folder}"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, sounds = tmp_path_factory.mktemp("speech"), {f"run{r}": talker(r) for r in range(4)}
    raws = {f"s1_run{r}": listening(sounds[f"run{r}"], r, before=r) for r in range(4)}
    return folder, train(
        folder, study(folder / "d", raws, sounds, stimulus_starts="play"), name=NAME
    )


def test_the_run_gives_correlation_accuracy_and_its_report(run):
    folder, metrics = run
    ours = metrics["methods"]["auto"]
    assert (metrics["metric"], metrics["baseline"]) == ("correlation", "backward")
    assert {"cca", "reservoir", "auto_scalp"} < set(metrics["methods"]) and metrics["above_chance"]
    assert ours["n"] == 20 and ours["score"] > 0.2 and abs(ours["score_chance"]) < 0.03
    assert ours["accuracy"] > 0.9 and ours["chance"] == 0.5 and not metrics["repeated_stimulus"]
    rows = pd.read_csv(folder / "predictions.csv").query("method == 'auto'")
    assert rows["correlation_stimulus"].mean() == pytest.approx(ours["score"], abs=1e-5)
    curve = metrics["accuracy_by_length"]
    assert 0.55 < curve["1"] < curve["5"] <= curve["10"] == ours["accuracy"]
    page = (folder / "report.html").read_text("utf-8")
    assert all(own in page for own in ["by window length", "Forward response", "Ear against scalp"])


def test_predict_picks_the_attended_talker_whichever_is_given_first(run):
    decoder = earnet.load(run[0] / "checkpoints/1.ckpt")
    heard, other, third = (talker(seed, 30) for seed in (7, 8, 9))
    raw = listening(heard, 7, size=2, before=2.5)
    one, two = (
        decoder.predict(raw, stimulus=a, competing=b) for a, b in [(heard, other), (other, heard)]
    )
    assert list(one["onset_s"]) == [2.5, 12.5, 22.5]
    assert set(one["label"]) == {"stimulus"} and set(two["label"]) == {"competing"}
    np.testing.assert_allclose(one["score_stimulus"], two["score_competing"], atol=1e-6)
    three = decoder.predict(raw, stimulus=other, competing=[third, table(1e4 * heard)])
    assert set(three["label"]) == {"competing_2"} and decoder.classes == ["stimulus", "shifted"]
    late = decoder.predict(raw, stimulus=heard, windows="sliding")
    assert list(late["reason"]) == ["the stimulus is silent, or not playing", "", ""]
    with pytest.raises(EarnetError, match="Give stimulus="):
        decoder.predict(raw)
    with pytest.raises(EarnetError, match="no marker 'play'"):
        decoder.predict(raw.set_annotations(None), stimulus=heard)


def test_a_stream_that_knows_the_sounds_decides_as_predict(run):
    decoder, sounds = earnet.load(run[0] / "checkpoints/1.ckpt"), {"stimulus": talker(7, 30)}
    raw, sounds["competing"] = listening(sounds["stimulus"], 7, before=2), table(talker(8, 30))
    stream, chunks = (
        decoder.stream(step=2, **sounds),
        np.array_split(1e6 * raw.get_data()[:2], 40, 1),
    )
    found = [stream.push(chunk, [(2.0, "play")] * (k == 5)) for k, chunk in enumerate(chunks)]
    found = pd.concat([*found, stream.finish()], ignore_index=True)
    expected = decoder.predict(raw, windows="sliding", step=2, **sounds)
    pd.testing.assert_frame_equal(found[list(expected)], expected, check_dtype=False, atol=1e-4)
    assert list(found["label"]) == [""] + ["stimulus"] * 11


def test_the_commands_take_audio_files(run, tmp_path):
    for name, seed in {"a.wav": 7, "b.flac": 8}.items():
        loudness = scipy.signal.resample_poly(talker(seed, 20), 125, 1) ** 2
        noise = np.random.default_rng(0).uniform(-1, 1, len(loudness))
        soundfile.write(tmp_path / name, noise * loudness / loudness.max(), 8000)
    listening(talker(7, 20), 7).set_annotations(None).save(tmp_path / "x_eeg.fif", verbose="error")
    words = f"checkpoint={run[0]}/checkpoints/1.ckpt", "stimulus=b.flac", "competing=a.wav"
    words += ("stimulus_starts=recording",)
    done = quick_command("earnet.predict", *words, "input=x_eeg.fif", cwd=tmp_path)
    assert list(pd.read_csv(io.StringIO(done.stdout))["label"]) == ["competing"] * 2, done.stderr
    more = "source=x_eeg.fif", "speed=full", "output=o.csv"
    done = quick_command("earnet.stream", *words, *more, cwd=tmp_path)
    assert list(pd.read_csv(tmp_path / "o.csv")["label"]) == ["competing"] * 2, done.stderr


def test_a_sound_is_known_again_at_another_level_rate_or_start_and_in_a_loop():
    story, sound = Story(), talker(0, 60)
    first = story.times(sound, SFREQ)
    again = story.times(
        3 * scipy.signal.resample_poly(sound[round(17.3 * SFREQ) :], 2, 1), 2 * SFREQ
    )
    np.testing.assert_allclose(again, 17.3 + np.arange(len(again)) / 32, atol=0.05)
    loop = story.times(np.tile(talker(1, 20), 3), SFREQ)
    assert loop.min() > first.max() and np.ptp(loop) < 21
    assert all(story.times(talker(seed), SFREQ).min() > loop.max() for seed in range(2, 12))


SPLITS = ["trial_kfold", "pooled_kfold", "holdout", "leave_run_out", "leave_subject_out"]


@pytest.mark.parametrize("split", [*SPLITS, "subject_transfer"])
def test_no_split_trains_on_a_tested_stretch_of_a_repeated_story(tmp_path, split):
    """Each run has a file of its own, which begins 3 s further into the story."""
    sounds = {f"run{r}": (1 + r) * talker(0, 70)[round(3 * r * SFREQ) :] for r in range(3)}
    raws = {f"s{s}_{name}": listening(own, s) for name, own in sounds.items() for s in (1, 2)}
    built = experiment(study(tmp_path, raws, sounds), f"split={split}", name=NAME)
    rows, folds = built.data.windows.table, built.folds("strict")
    starts = (rows["onset_s"] + 3 * rows["run"].astype(int)).to_numpy()
    assert min(np.abs(starts[f.train, None] - starts[f.test]).min() for f in folds) >= 10
    assert split == "holdout" or {*np.concatenate([f.test for f in folds])} == {*rows.index}


def test_the_trap_finds_nothing_in_a_reversed_story_and_says_that_it_repeats(tmp_path):
    raws = {f"s1_run{r}": listening(talker(0), r, size=4) for r in range(6)}
    path = study(tmp_path / "d", raws, {"story": talker(0)[::-1]}, stimulus="story.csv", scalp=[])
    metrics = train(tmp_path, path, "split=leave_run_out", name=NAME)
    assert not metrics["above_chance"] and metrics["repeated_stimulus"] == 1
    assert "held out from all runs" in metrics["verdict"]


def test_the_simulator_writes_two_talkers_that_read_back(tmp_path):
    dataset = build_data(settings("data.simulation={subjects:1,runs:2}", name=NAME)).dataset
    dataset.save(tmp_path)
    ours, again = (
        experiment(own, name=NAME).data
        for own in ("data.simulation={subjects:1,runs:2}", f"data.path={tmp_path}")
    )
    assert again.spec.classes == ["stimulus", "competing"] and again.spec.simulated
    np.testing.assert_allclose(again.windows.signals, ours.windows.signals, atol=1e-3)


def test_a_users_regressor_and_a_pipeline_estimate_the_envelope(run, tmp_path):
    flat = FunctionTransformer(lambda x: x.reshape(len(x), -1))
    given = {"methods": {"mine": make_pipeline(flat, Ridge(1e3))}, "model": "pipeline"}
    found = earnet.run(NAME, run[0] / "d", given | {"split.folds": 2}, tmp_path)
    assert all(found.metrics["methods"][own]["score"] > 0.15 for own in ("mine", "pipeline"))
    decoder, heard = earnet.load(tmp_path / "checkpoints/1.ckpt"), talker(7, 30)
    labels = decoder.predict(listening(heard, 7, 2), stimulus=talker(8), competing=heard)["label"]
    assert set(labels) == {"competing"}


@pytest.mark.parametrize(
    ("card", "message"),
    [
        ({"stimulus": None}, "needs what was heard"),
        ({"stimulus": "*.csv"}, "cannot tell"),
        ({"stimulus": "gone.wav"}, "No file in"),
        ({"stimulus_starts": "begin"}, "no marker 'begin'"),
        ({"stimulus": None, "competing": "run1.csv"}, "'competing' needs 'stimulus'"),
    ],
)
def test_a_wrong_card_is_refused(tmp_path, card, message):
    sounds = {"run1": talker(1), "run2": talker(2)}
    path = study(tmp_path, {"s1_run1": listening(talker(1), 1)}, sounds, **card)
    with pytest.raises(EarnetError, match=message):
        experiment(path, name=NAME)


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, -1])
def test_real_near_ear_speech_reaches_its_baseline_and_chance_if_reversed(
    real_data, tmp_path, step
):
    shutil.copytree(real_data / "speech", tmp_path / "d", copy_function=shutil.copyfile)
    story = pd.read_csv(tmp_path / "d/story.csv")
    story.assign(envelope=story["envelope"].to_numpy()[::step]).to_csv(tmp_path / "d/story.csv")
    words = f"data.path={tmp_path / 'd'}", "data.scalp=[]", "split=leave_run_out"
    metrics = train(tmp_path, *words, name=NAME)
    ours = metrics["methods"]["auto"]
    assert metrics["above_chance"] == (step == 1)
    assert ours["score"] > 0.089 and ours["accuracy"] > 0.73 if step == 1 else ours["score"] < 0.015
