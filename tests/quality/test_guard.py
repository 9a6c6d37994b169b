"""Signal that is unlike the training data gets a reason or a warning, and real signal does not."""

import warnings
from pathlib import Path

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
    sine_recording,
    train,
    write_study,
)

import earnet
from earnet import EarnetError, EarnetWarning
from earnet.data.quality import traits
from earnet.evaluation.loop import evaluate
from earnet.support.console import grouped

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
RNG = np.random.default_rng
CHECKPOINTS = Path(__file__).parents[1] / "checkpoints"


def coloured(shape, exponent, size=20, seed=0):
    hertz = np.fft.rfftfreq(shape[1]).clip(min=0.003)
    x = np.fft.irfft(np.fft.rfft(RNG(seed).normal(size=shape)) / hertz ** (exponent / 2), shape[1])
    return size * x / x.std()


def hum(n_times, sfreq, hertz, floor):
    phases = 2 * np.pi * hertz * np.arange(n_times) / sfreq
    return 50 * np.sin(phases + 1) + RNG(0).normal(0, floor, (1, n_times))


def decided(decoder, raw, **options):
    """The table, and all the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EarnetWarning)
        table = decoder.predict(raw, **options)
    return table, " ".join(str(own.message) for own in caught)


def with_stretch(raw, start, stop, make, rows=slice(None)):
    def spoil(x):
        part = x[rows, round(start * raw.info["sfreq"]) : round(stop * raw.info["sfreq"])]
        part[:] = make(part)

    return changed(raw, spoil)


def white(x):
    return coloured(x.shape, 0)


@pytest.fixture(scope="module")
def starter():
    return earnet.load("sleep_starter")


@pytest.fixture(scope="module")
def night(real_data):
    return earnet.read_recording(real_data / "nights/ssc4001.edf")


@pytest.fixture(scope="module")
def state(real_data):
    words = f"data.path={real_data / 'mamem-ssvep/pauses.yaml'}", "data.subjects=1"
    return fit_on_all(experiment(*words, name="state_auto"))


@pytest.fixture(scope="module")
def run(real_data):
    folder = real_data / "mamem-ssvep/s01"
    return earnet.read_recording(folder / "ses1_run1.edf", events=folder / "ses1_run1_states.tsv")


def test_band_powers_are_welchs():
    x = coloured((3, 2560), 1)
    hertz, power = scipy.signal.welch(x, 256, nperseg=256)
    bands = zip(traits.EDGES[1:], traits.EDGES[2:], strict=False)
    expected = [power[:, (hertz >= low) & (hertz < high)].mean(1) for low, high in bands]
    plan = traits.frames_for(x.shape[-1], 256)
    measured = traits.measure(*traits.framed(x, plan), plan)
    np.testing.assert_allclose(measured[:, 1:6].T, np.log(expected), atol=0.03)


@pytest.mark.parametrize(
    ("sfreq", "make", "reason"),
    [
        (100, lambda n: coloured((1, n), 0), "white noise"),
        (256, lambda n: coloured((2, n), 0, size=1.5), "white noise"),
        (100, lambda n: hum(n, 100, 50, 0), "mains hum"),
        (256, lambda n: hum(n, 256, 60, 0), "mains hum"),
        (256, lambda n: hum(n, 256, 49.97, 1), "mains hum"),
        (128, lambda n: hum(n, 128, 10, 0.01), "steady tone"),
    ],
)
def test_an_hour_of_noise_or_hum_gets_no_stage(starter, sfreq, make, reason):
    x = make(3600 * sfreq)
    table, said = decided(starter, as_raw(x, ["L1", "R1"][: len(x)], sfreq))
    assert (table["label"] == "").all() and table["reason"].str.contains(reason).all()
    assert "120 window(s) got no decision" in said and np.isnan(
        starter.summary(table)["efficiency"]
    )


@pytest.mark.parametrize("exponent", [0, 1])
def test_an_hour_of_noise_in_a_real_night_is_unscored(starter, night, exponent):
    spoiled = with_stretch(night, 7200, 10_800, lambda x: coloured(x.shape, exponent))
    table, clean = decided(starter, spoiled)[0], starter.predict(night)
    inside = table["onset_s"].between(7200, 10_799)
    assert (table["label"][inside] == "").sum() >= 120 - exponent  # pink noise takes a minute
    assert (table["label"] == clean["label"])[~inside].mean() > 0.96
    assert (table["reason"][~inside] == "").all()


def test_a_channel_of_noise_is_left_out_with_a_warning(starter, night):
    table, said = decided(starter, with_stretch(night, 0, 1e6, white, slice(1, 2)))
    assert "Channel P is noisy (white noise, and no EEG), and left out of 841 window(s)" in said
    pd.testing.assert_frame_equal(table, starter.predict(night, channels="C"), atol=1e-4)


def test_the_sleep_page_and_summary_hold_the_warnings(night, tmp_path):
    short = night.copy().crop(0, 1800, include_tmax=False)
    spoiled = with_stretch(with_stretch(short, 0, 600, white, slice(1, 2)), 900, 960, lambda x: 0)
    spoiled.save(tmp_path / "n_raw.fif", verbose="error")
    words = "checkpoint=sleep_starter", "input=n_raw.fif", "output=o.csv"
    done = quick_command("earnet.predict", *words, cwd=tmp_path)
    summary = pd.read_csv(tmp_path / "o_summary.csv")
    for text in (
        done.stderr,
        (tmp_path / "o_sleep.html").read_text("utf-8"),
        summary["warnings"][0],
    ):
        assert "Channel P is noisy" in text
    rows = pd.read_csv(tmp_path / "o_left_out.csv").fillna("")
    assert rows.groupby(["channel", "cause"])["onset_s"].max().to_dict() == {
        ("", "flat"): 930,
        ("P", "noisy"): 570,
    }
    unguarded = quick_command("earnet.predict", *words, "guard=false", cwd=tmp_path)
    assert unguarded.returncode == 0 and "noisy" not in unguarded.stderr


@pytest.mark.parametrize("gain", [0.2, 0.5, 44.7])
def test_another_gain_is_decoded_with_a_warning_and_less_confidence(state, run, gain):
    (clean, quiet), shifted = decided(state, run), changed(run, lambda x: gain * x)
    table, said = decided(state, shifted)
    assert not quiet and (table["label"] != "").all()
    assert all(word in said for word in ("amplitude", "unit", "adapt"))
    assert table["confidence"].mean() <= clean["confidence"].mean()
    cured, said = decided(state.adapt(shifted), shifted)
    pd.testing.assert_frame_equal(cured, state.adapt(run).predict(run), atol=1e-3)
    assert not said


def test_white_noise_gets_reasons_and_until_then_no_confidence(state, run):
    table, said = decided(state, changed(run, white))
    assert (table["label"] == "").mean() > 0.9 and table["confidence"].max() == pytest.approx(0.5)
    assert "white noise" in said
    table, said = decided(state.without_guard(), changed(run, white))
    assert (table["label"] != "").all() and not said and state.profile


@pytest.mark.parametrize(("gain", "reason"), [(60, "too large"), (1 / 60, "nearly flat")])
def test_a_stretch_far_from_the_rest_gets_a_reason_in_a_stream_too(state, run, gain, reason):
    spoiled = with_stretch(run, 60, 70, lambda x: gain * (x - x.mean(1, keepdims=True)))
    table = decided(state, spoiled, windows="sliding")[0]
    assert table["reason"].str.startswith(reason).tolist() == [k in (12, 13) for k in range(27)]
    with pytest.warns(EarnetWarning, match=f"the stream, so far: .*{reason}"):
        assert_streams_as_it_predicts(state, spoiled)


def test_adapting_and_updating_on_noise_or_on_one_class_are_not_silent(state, run):
    one_class = run.copy().set_annotations(run.annotations[run.annotations.description == "pause"])
    for teach in (state.adapt, state.adapt(run).update):
        with pytest.raises(EarnetError, match="white noise"):
            teach(changed(run, white))
        with pytest.warns(EarnetWarning, match="one class"):
            teach(one_class)
    with pytest.warns(EarnetWarning, match="Updating on one class"):
        state.adapt(run).update(run, label="task")


def test_an_old_checkpoint_decides_on_noise_but_warns_of_adapting_to_it():
    old, noise = earnet.load(CHECKPOINTS / "v1_state.ckpt"), coloured((2, 128 * 90), 0)
    assert (old.predict(noise)["label"] != "").all() and "bridged" not in old.predict(noise)
    assert (earnet.load(CHECKPOINTS / "v1_sleep_starter.ckpt").predict(noise)["label"] != "").all()
    with pytest.warns(EarnetWarning, match="mostly white noise"):
        old.adapt(noise)


@pytest.mark.parametrize("smaller", [1, 3, 5])
@pytest.mark.slow
def test_at_most_two_percent_of_clean_real_windows_are_lost(real_data, starter, state, smaller):
    cases = [(starter, "nights/ssc4001.edf", None), (starter, "awake/ssc4011.edf", None)]
    cases += [(state, "muse-ssvep/s1/run[12].csv", ["TP9", "TP10", "AF7", "AF8"])]
    cases += [(state, "arithmetic/s0*.edf", ["T3", "T4", "O1", "O2"])]
    cases += [(state, "mamem-ssvep/s0[456]/ses[12]_run1.edf", None)]
    for decoder, pattern, channels in cases:
        reasons = []
        for path in sorted(real_data.glob(pattern)):
            floor = 2 * (smaller > 1)
            raw = changed(
                earnet.read_recording(path),
                lambda x, floor=floor: x / smaller + RNG(0).normal(0, floor, x.shape),
            )
            reasons += list(
                decided(decoder, raw, channels=channels, windows="sliding")[0]["reason"]
            )
        assert np.mean(np.array(reasons) != "") <= 0.02, pattern


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
@pytest.mark.parametrize(
    ("name", "more"),
    [("state_auto", []), ("state_auto", ["data.reference=average"]), ("attention_fbcsp", [])],
)
def test_evaluation_leaves_out_what_predict_would(real_data, tmp_path, name, more):
    files, card = {}, {"ear": ["T7", "T8", "P7"], "scalp": []}
    for session in (1, 2, 3):
        path = real_data / f"mamem-ssvep/s01/ses{session}_run1.edf"
        events = path.with_name(f"{path.stem}_states.tsv")
        files[f"s1_run{session}"] = earnet.read_recording(path, events=events)
    loud = with_stretch(files["s1_run1"], 0, 140, lambda x: 5 * white(x), slice(1))
    files["s1_run1"] = with_stretch(loud, 90, 130, white)
    folder = write_study(tmp_path, files, labels={"flicker": "task", "pause": "rest"}, **card)
    built = experiment(f"data.path={folder}", "split=leave_run_out", *more, name=name)
    fold = built.folds("strict")[0]
    results = evaluate(built, "strict", folds=[fold])
    table = built.fit(fold, "strict").predict(folder / "s1_run1_eeg.fif")
    scored = results.predictions().query(f"method == '{built.method}'")
    assert list(scored["onset_s"]) == list(table["onset_s"][table["reason"] == ""])
    np.testing.assert_allclose(scored["score_task"], table["score_task"].dropna(), atol=1e-4)
    assert set(results.left_out["channel"]) >= {"", "T7"} and len(scored) < len(table)
    assert results.methods[built.method]["left_out"] > 0


def test_a_run_lists_each_cause_with_its_time(tmp_path):
    def spoil(x):
        x[:, 128:384], x[:, 512:768] = 3, x[:, 512:768].clip(max=-1)
        x[0, 900:1100], x[:, 1300], x[1, 1664:1920] = np.nan, 5000, 0

    raw = changed(sine_recording(1, n_trials=12), spoil)
    raw.annotations.append(16.5, 0.2, "BAD_jaw")
    folder = write_study(tmp_path / "study", {"s1_run1": raw, "s1_run2": sine_recording(2)})
    train(tmp_path / "run", f"data.path={folder}", "model.method=ear", "data.limit=900")
    rows = pd.read_csv(tmp_path / "run/left_out.csv").fillna("")
    assert rows[["onset_s", "channel", "cause"]].to_numpy().tolist() == [
        [1, "", "flat"],
        [4, "", "railed"],
        [7, "", "missing"],
        [10, "", "too large"],
        [13, "R1", "flat"],
        [16, "", "marked bad"],
    ]
    assert "When data was left out" in (tmp_path / "run/report.html").read_text("utf-8")


def test_scikit_learn_gets_an_answer_for_an_unfamiliar_epoch_and_a_warning():
    x, y = coloured((60, 256), 1.5).reshape(30, 2, 256), np.arange(30) % 2
    model = earnet.Classifier("state_auto", sfreq=128).fit(x, y)
    x[20] *= 500
    with pytest.warns(EarnetWarning, match="too large"):
        shares = model.predict_proba(x)
    assert list(np.flatnonzero(shares[:, 0] == 0.5)) == [20]
    model = earnet.Regressor(sfreq=128).fit(x[:20], np.arange(20.0))
    with pytest.warns(EarnetWarning, match="without_guard"):
        assert model.predict(x)[20] == 9.5


def test_merged_warnings_give_the_total():
    notes = [
        (name, f"Channel 2 is flat, and left out of {count} window(s), for {seconds} s.")
        for name, count, seconds in (("a", 1, 2.5), ("b", 10, 30), ("c", 4, 8))
    ]
    assert grouped([*notes, ("d", "Channel 3 is flat.")]) == [
        "a and 2 more, 3 in all: Channel 2 is flat, and left out of 15 window(s), for 2.5 to 30 s.",
        "d: Channel 3 is flat.",
    ]
