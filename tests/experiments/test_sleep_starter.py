import io
import itertools
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.special
import torch
from helpers import as_raw, assert_streams_as_it_predicts, changed, experiment, quick_command

import earnet
from earnet.evaluation.loop import evaluate
from earnet.io.eeg_channels import eeg_channels
from earnet.io.labels.stages import TRANSITIONS
from earnet.models.sleep import yasa_model
from earnet.models.sleep.portable import _chain, _moving_means
from earnet.simulate.recording import Randomness
from earnet.simulate.sleep import record_sleep
from earnet.support.stagers import located

STAGES = np.repeat([0, 2, 3, 2, 0], 6)


@pytest.fixture(scope="module")
def starter():
    return earnet.load("sleep_starter")


@pytest.fixture(scope="module")
def nap():
    return record_sleep(["LE", "R9"], 128.0, STAGES, 1.0, Randomness.of(0, 1, 1, 1))


def test_the_chain_is_the_sum_over_all_paths():
    evidence = np.random.default_rng(0).uniform(size=(3, 5))
    moves, expected = (
        (TRANSITIONS + 0.002) / (TRANSITIONS + 0.002).sum(1)[:, None],
        np.zeros((3, 5)),
    )
    for path in itertools.product(range(5), repeat=3):
        expected[range(3), path] += (
            evidence[range(3), path].prod() * moves[path[:2], path[1:]].prod()
        )
    expected /= expected.sum(1, keepdims=True)
    np.testing.assert_allclose(_chain(evidence, False, {}), expected)
    np.testing.assert_allclose(_chain(evidence, True, {})[-1], expected[-1])


def test_moving_means_are_pandas_and_skip_dead_epochs():
    x = pd.Series([1, 5, np.nan, 2, 8])
    rows = torch.tensor(np.c_[x.fillna(0), x.notna()])[:, None]
    expected = np.c_[x.ewm(alpha=0.5).mean(), x.ewm(alpha=0.1).mean()]
    np.testing.assert_allclose(_moving_means(rows, None)[0][:, 0], expected)


@pytest.mark.parametrize("factor", [0.1, 10, -1])
def test_gain_and_polarity_change_nothing(starter, nap, factor):
    tables = (starter.predict(raw) for raw in (nap, changed(nap, lambda x: factor * x)))
    pd.testing.assert_frame_equal(*tables, atol=1e-3)


def test_it_takes_any_name_rate_and_length_and_only_eeg(starter, nap):
    one = starter.predict(nap, channels=["le"])
    assert (one["label"][STAGES == 3] == "N3").mean() > 0.6 and "two scalp nights" in one[
        "caution"
    ][0]
    other = nap.copy().resample(250, verbose="error").rename_channels({"LE": "x", "R9": "EOG l"})
    assert (starter.predict(other)["label"] == one["label"]).mean() > 0.9
    assert not np.allclose(starter.predict(nap)["confidence"], one["confidence"])
    assert starter.predict(nap.copy().crop(450, 480))["confidence"].between(0.2, 1).tolist() == [
        True
    ]
    with pytest.raises(earnet.EarnetError, match="Set channels from: ECG"):
        starter.predict(as_raw(1e6 * nap.get_data([0]), ["ECG"], 128))
    names = ["EEG Fpz-Cz", "C4-M1", "E1-M2", "LOC-A2", "Resp oro-nasal", "EMG submental", "ELA"]
    assert eeg_channels(names) == ["EEG Fpz-Cz", "C4-M1", "ELA"]


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
def test_a_dead_channel_leaves_the_other_to_decide_and_a_stream_is_causal(starter, nap):
    dead = changed(nap, lambda x: x * np.c_[[1, 0]])
    pd.testing.assert_frame_equal(
        starter.predict(dead), starter.predict(nap, channels="LE"), atol=1e-4
    )
    assert_streams_as_it_predicts(earnet.load("sleep_starter_causal"), nap)
    assert len(starter.stream(["any"], 128).push(1e6 * nap.get_data([0], stop=30 * 128))) == 1


def test_the_commands_give_stages_a_page_and_annotations(starter, nap, tmp_path):
    nap.export(tmp_path / "my <nap>.edf", verbose="error")
    words = "checkpoint=sleep_starter", "input=my <nap>.edf"
    done = quick_command("earnet.predict", *words, cwd=tmp_path)
    assert done.returncode == 0 and "not checked on the ear" in done.stderr
    table, notes = pd.read_csv(io.StringIO(done.stdout)), tmp_path / "my <nap>_annotations.txt"
    assert list(mne.read_annotations(notes).description) == list(table["label"])
    assert list(mne.read_annotations(notes).onset) == list(table["onset_s"])
    page = (tmp_path / "my <nap>_sleep.html").read_text("utf-8")
    assert all(text in page for text in ("two scalp nights", "Sleep efficiency", "&lt;nap&gt;"))
    live = "source=my <nap>.edf", "speed=full", "output=o.csv", "channels=R9"
    assert quick_command("earnet.stream", words[0], *live, cwd=tmp_path).returncode == 0
    expected = starter.causal().predict(tmp_path / "my <nap>.edf", channels=["R9"])
    assert list(pd.read_csv(tmp_path / "o.csv")["label"]) == list(expected["label"])
    assert located("sleep_starter").stat().st_size < 500_000


def test_a_copy_of_the_first_starter_stays_as_it_was(nap):
    first = earnet.load(Path(__file__).parents[1] / "checkpoints/v1_sleep_starter.ckpt")
    table = first.predict(nap)  # release 0.2 gave these
    assert "".join(table["label"]) == "WWWWWWWN3N3N3N3N3N3N3N3N3N3N3N3N3N3N3N3WWWWWWW"
    assert table["confidence"].mean() == pytest.approx(0.92296, abs=1e-4)


@pytest.mark.parametrize("name", ["sleep_starter", "sleep_starter_causal", "sleep_blend"])
@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
@pytest.mark.slow
def test_hours_of_wake_are_not_called_sleep(real_data, name):
    """The starter learned from these. scripts/sleep_starter.py scores a person held out."""
    tables = [earnet.load(name).predict(path) for path in real_data.glob("awake/*2.edf")]
    assert (~pd.concat(tables)["label"].isin(["W", ""])).mean() <= 0.05


@pytest.mark.slow
def test_the_blend_is_a_weighted_mean_of_the_starter_and_yasa(starter, real_data):
    raw = earnet.read_recording(real_data / "nights/ssc4001.edf").pick(["C"]).crop(0, 7199.99)
    blend = earnet.load("sleep_blend")
    ours, both = (own.predict(raw).filter(like="score_").to_numpy() for own in (starter, blend))
    logs = np.log([ours.clip(min=1e-6), yasa_model.probabilities(raw, "C")]).mean(0)
    expected = scipy.special.softmax(float(blend.temperature.factor) * logs, axis=1)
    assert np.abs(both - expected).mean() < 0.005 < np.abs(both - ours).mean()


def test_where_yasa_cannot_run_the_blend_is_the_starter(starter, nap, monkeypatch):
    def scores(decoder, raw):
        return decoder.predict(raw).filter(like="score_")

    blend, short = earnet.load("sleep_blend"), nap.copy().crop(0, 280)
    pd.testing.assert_frame_equal(scores(blend, short), scores(starter, short))
    assert not np.allclose(scores(blend, nap), scores(starter, nap), atol=0.01)
    assert_streams_as_it_predicts(blend.for_streams(), nap)
    monkeypatch.setattr("earnet.decoders.kinds.sleep_blend.has_yasa", lambda: False)
    with pytest.warns(earnet.EarnetWarning, match=r"YASA is not installed.*\[sleep\]"):
        pd.testing.assert_frame_equal(scores(blend, nap), scores(starter, nap))


def test_tuning_on_the_users_nights_improves_on_the_starter():
    methods = evaluate(experiment(name="sleep_sequence"), "strict").methods
    assert methods["from_starter"]["accuracy"] > methods["starter"]["accuracy"] > 0.3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
def test_it_is_never_scored_on_its_own_nights(starter, real_data):
    built = experiment(f"data.path={real_data / 'nights'}", name="sleep_sequence")
    assert not any("starter" in name for name in evaluate(built, "strict").methods)
    assert sum("starter was trained on it" in what for _, what in built.data.left_out) == 2


@pytest.mark.slow
def test_yasa_gets_a_row_where_it_is_installed():
    built = experiment("study.yasa=true", "study.starter=false", name="sleep_sequence")
    methods = evaluate(built, "strict").methods
    assert methods["yasa"]["n"] == methods["sequence"]["n"] and methods["yasa"]["kappa"] > 0
