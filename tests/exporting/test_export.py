import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
from helpers import as_raw, experiment, fit_on_all, quick_command, sine_recording

import earnet
from earnet.data.spans import decision_spans
from earnet.exporting.check import _calls
from earnet.exporting.model import session_of
from earnet.io.labels.breaks import sample_at_time
from earnet.support.errors import EarnetError

ROOT = Path(__file__).parents[2]
REFUSED = {
    "v1_sleep_blend": "sleep_starter_causal",
    "v1_sleep_starter": "sleep_starter_causal",
    "v1_sleep_sequence": "sequence_causal",
    "v1_sleep_sequence_with_starter": "sequence_causal",
    "v1_sleep_deep": "sleep_deep_causal",
    "v1_workload": "state_auto",
}
ALONE = (
    "import runpy, sys; sys.modules.update(torch=None, earnet=None, scipy=None); del sys.argv[0]; "
    "runpy.run_path(sys.argv[0], run_name='__main__')"
)


def by_the_script(model, raw, folder, onsets=None):
    """In a process that can import neither torch nor earnet."""
    pd.DataFrame(1e6 * raw.get_data().T, columns=raw.ch_names).to_csv(folder / "a.csv", index=False)
    words = [ROOT / "examples/run_onnx.py", model, folder / "a.csv"]
    if onsets is not None:
        words.append(folder / "onsets.txt")
        words[-1].write_text(" ".join(str(sample_at_time(s, raw.info["sfreq"])) for s in onsets))
    done = subprocess.run([sys.executable, "-c", ALONE, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout))


def assert_agree(found, expected, rows=slice(None)):
    expected = expected[rows].query("reason != 'reaches outside the recording'")
    found = found.loc[expected.index]
    assert list(found["usable"]) == list(expected["reason"] == "") and found["usable"].any()
    names = expected.filter(regex="^score_|^estimate").columns
    np.testing.assert_allclose(found[names], expected[names].fillna(0), atol=1e-3)


@pytest.fixture(scope="module")
def state():
    words = "data.ear=[LE,RE,Fp1,Fp2]", "data.scalp=[]", "data.reference=average", "data.length=2"
    built = experiment(*words, "data.limit=2000", "data.simulation.subjects=1", name="state_auto")
    return fit_on_all(built), built.data.dataset.recordings[0].load()


def test_the_command_writes_a_plain_model_and_cases_that_it_passes(state, tmp_path):
    state[0].save(tmp_path / "1.ckpt")
    done = quick_command("earnet.export", "checkpoint=1.ckpt", "output=app/m.onnx", cwd=tmp_path)
    assert done.returncode == 0 and "trained on simulated data" in done.stdout, done.stderr
    described = quick_command("earnet.describe", "input=1.ckpt", cwd=tmp_path).stdout
    for fact in [
        "channels",
        "rate",
        "window",
        "delay",
        "parameters",
        "bytes",
        "multiply-adds",
        "latency",
    ]:
        assert f"{fact}:" in done.stdout and f"{fact}:" in described
    model = onnx.shape_inference.infer_shapes(onnx.load(tmp_path / "app/m.onnx"), strict_mode=True)
    assert {own.domain for own in model.graph.node} == {""}
    assert onnx.TensorProto.DOUBLE not in {
        x.type.tensor_type.elem_type for x in model.graph.value_info
    }
    facts = {own.key: json.loads(own.value) for own in model.metadata_props}
    assert (facts["channels"], facts["classes"]) == (["LE", "RE", "Fp1", "Fp2"], ["rest", "task"])
    beside = json.loads((tmp_path / "app/m.json").read_text())
    assert beside.pop("inputs")["signal"] == [1, 4, 250] and beside.pop("outputs")["fault"] == [
        1,
        4,
    ]
    assert beside == facts
    assert [facts[key] for key in ("sfreq", "lead", "window", "step")] == [125, 0, 250, 250]
    session = onnxruntime.InferenceSession(tmp_path / "app/m.onnx")
    cases = json.loads((tmp_path / "app/m_cases.json").read_text())["cases"]
    assert len(cases) == 3 and cases[0]["inputs"]["signal"]["shape"] == [1, 4, 250]
    for case in cases:
        feed = {k: np.float32(x["values"]).reshape(x["shape"]) for k, x in case["inputs"].items()}
        for found, own in zip(
            session.run([*case["outputs"]], feed), case["outputs"].values(), strict=True
        ):
            np.testing.assert_allclose(found.ravel(), own["values"], rtol=1e-4, atol=1e-4)


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
def test_the_model_leaves_out_what_predict_does(state, tmp_path):
    decoder, raw = state
    x, rng = 1e6 * raw.get_data(decoder.channels)[:, : 250 * 25], np.random.default_rng(0)
    x = np.c_[x, rng.normal(0, 30, (4, 250 * 8))] + 20_000
    x[0, 500:750], x[1, 1000:1250], x[:, 1500:1750], x[2, 2000:2100] = 7, np.nan, 0, np.nan
    x[3, 2500:2750] += 400 * rng.standard_normal(250)
    x[2, 3100:3110] += 9000
    x[:, 4500:4750] = 20_000 + 60 * (x[:, 4500:4750] - x[:, 4500:4750].mean(1, keepdims=True))
    spoiled = as_raw(x, decoder.channels, 125)
    decoder.export(tmp_path / "m.onnx", spoiled)
    expected = decoder.predict(spoiled, windows="sliding")
    assert expected["reason"].nunique() > 4
    assert_agree(by_the_script(tmp_path / "m.onnx", spoiled, tmp_path), expected)


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
def test_the_model_bridges_losses_and_names_faults_as_predict_does(state, tmp_path):
    decoder, raw = state
    x = (1e6 * raw.get_data(decoder.channels)[:, : 250 * 8] + 800).round(2)
    x[:, 300:306] = np.nan
    x[1, 600:612] = 0
    x[:, 800:809] = x[:, 799:800]
    x[:, 1003:1240:20] = np.nan  # more losses than the model's cheaper branch holds
    x[:, 1300:1350] = x[:, 1299:1300]  # a fifth of the window, which is too much
    x[2, 1500:1750] = 5
    lossy = as_raw(x, decoder.channels, 125)
    facts, expected = decoder.export(tmp_path / "m.onnx", lossy), decoder.predict(lossy, step=2)
    assert list(expected["bridged"]) == [0, 1, 1, 1, 12, 0, 0, 0]
    assert_agree(by_the_script(tmp_path / "m.onnx", lossy, tmp_path), expected)
    calls = [call[1] for call in _calls(decoder.spec, session_of(facts.model), lossy, "it", 2)[1]]
    assert [call["usable_number"][0] for call in calls] == [1, 1, 1, 1, 1, 0, 1, 1]
    reasons = np.take(facts.metadata["faults"], [call["fault"][0].astype(int) for call in calls])
    assert reasons[4:7].tolist() == [[""] * 4, ["missing samples"] * 4, ["", "", "flat", ""]]


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
def test_a_running_centre_exports_and_outlasts_a_dead_electrode(state, tmp_path):
    decoder, raw = state
    x = 8e6 * raw.get_data(decoder.channels)[:, : 250 * 20]
    x[1, 1000:1500] = np.nan
    loud, running = as_raw(x, decoder.channels, 125), decoder.adapt(running=True)
    running.export(tmp_path / "m.onnx")
    expected = running.predict(loud, windows="sliding")
    assert_agree(by_the_script(tmp_path / "m.onnx", loud, tmp_path), expected)


def test_confidence_falls_with_a_change_of_gain_as_predicts_does(state, tmp_path):
    decoder, raw = state
    loud = as_raw(8e6 * raw.get_data(), raw.ch_names, 125)
    session = session_of(decoder.export(tmp_path / "m.onnx", loud).model)
    calls = _calls(decoder.spec, session, loud, "it", decoder.spec.duration)[1][:3]
    found = [outputs["confidence"][0] for _, outputs in calls]
    with pytest.warns(earnet.EarnetWarning):
        expected = decoder.predict(loud, windows="sliding")[:3]
    np.testing.assert_allclose(found, expected["confidence"], atol=1e-3)
    assert (expected["confidence"] < expected.filter(like="score_").max(axis=1) - 0.01).any()


def test_the_starter_takes_a_devices_channels_and_rate(tmp_path):
    words = "checkpoint=sleep_starter_causal", "output=m.onnx", "channels=L1,R1", "sfreq=128"
    done = quick_command("earnet.export", *words, "guard=false", cwd=tmp_path)
    assert done.returncode == 0 and "not checked on the ear" in done.stdout, done.stderr
    raw = sine_recording(n_trials=60, noise=9).pick(["L1", "R1"])
    expected = earnet.load("sleep_starter_causal").without_guard().predict(raw)
    assert_agree(by_the_script(tmp_path / "m.onnx", raw, tmp_path), expected)


@pytest.mark.parametrize(
    "name", sorted(path.stem for path in ROOT.glob("tests/checkpoints/*.ckpt"))
)
def test_an_earlier_checkpoint_exports_or_names_the_nearest_that_does(name, tmp_path):
    decoder = earnet.load(ROOT / f"tests/checkpoints/{name}.ckpt")
    if name in REFUSED:
        with pytest.raises(EarnetError, match=f"cannot be exported.*{REFUSED[name]}"):
            decoder.export(tmp_path / "m.onnx")
    else:
        assert decoder.export(tmp_path / "m.onnx").check.n_windows == 12
    assert len([*tmp_path.glob("m*")]) == (0 if name in REFUSED else 3)


def test_a_model_of_format_1_still_runs_in_the_script(tmp_path):
    pytest.importorskip("onnxruntime", "1.20", "this model's nodes have no names, which 1.19 needs")
    raw, folder = sine_recording(seed=7, n_trials=3), ROOT / "tests/checkpoints"
    expected = earnet.load(folder / "v1_esn.ckpt").predict(raw, windows="sliding")
    assert_agree(by_the_script(folder / "exported/v1_esn.onnx", raw, tmp_path), expected)


def test_a_model_that_disagrees_is_not_written(state, tmp_path, monkeypatch):
    monkeypatch.setattr("earnet.accelerated.portable.matrices.SPACING", 9.0)
    with pytest.raises(EarnetError, match="nothing was written"):
        state[0].export(tmp_path / "m.onnx")
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("export checkpoint=sleep_starter output=m.onnx", "whole night"),
        ("export checkpoint=sleep_starter_causal output=m.ckpt", "ends in .onnx"),
        ("export checkpoint=sleep_starter_causal output=m.onnx unit=mV", "Give check too"),
        ("export checkpoint=sleep_starter_causal output=m.onnx sfreq=40", "too slowly"),
        ("export checkpoint=sleep_starter_causal output=m.onnx check=x.edf", "no recording at"),
        ("describe input=gone.ckpt", "no checkpoint at"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, words, message):
    done = quick_command(*f"earnet.{words}".split(), cwd=tmp_path)
    assert done.returncode and message in done.stderr and "Traceback" not in done.stderr
    assert not [*tmp_path.iterdir()]


def test_a_decoder_that_does_not_export_is_still_described(tmp_path):
    done = quick_command("earnet.describe", "input=sleep_starter", cwd=tmp_path)
    assert "3000 samples (30 s)" in done.stdout and "whole night" in done.stdout, done.stderr


REAL = {
    "state_auto": "mamem-ssvep/pauses.yaml data.subjects=1",
    "state_auto/pipeline": "mamem-ssvep/pauses.yaml data.subjects=1 model=pipeline",
    "ssvep_calibrated": "mamem-ssvep data.subjects=1 data.scalp=[] data.reference=average",
    "ssvep_calibrated/running": "mamem-ssvep data.subjects=[1,2] split=leave_subject_out",
    "ssvep_ecr": "muse-ssvep",
    "erp_auto": "muse-oddball",
    "speech_tracking": "speech data.subjects=1",
    "attention_esn": "arithmetic",
    "attention_fbcsp": "arithmetic",
    "attention_fbnet": "arithmetic model.epochs=2",
    "sleep": "nights",
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
@pytest.mark.parametrize("name", REAL)
def test_the_script_alone_matches_predict_on_real_recordings(real_data, tmp_path, name):
    folder, *words = REAL[name].split()
    if name == "sleep":
        decoder = earnet.load("sleep_starter_causal")
        raw = decoder.read(real_data / "nights/ssc4001.edf")[0]
    else:
        built = experiment(f"data.path={real_data / folder}", *words, name=name.split("/")[0])
        decoder, raw = fit_on_all(built), built.data.load(built.data.dataset.recordings[-1])
    decoder.export(tmp_path / "m.onnx", raw)
    spans = decision_spans(raw, name, decoder.spec, "auto", None)
    found, expected = (
        by_the_script(tmp_path / "m.onnx", raw, tmp_path, spans["onset_s"]),
        decoder.predict(raw),
    )
    before_any_loss = expected.get("bridged", 0 * expected["onset_s"]).cumsum() == 0
    assert before_any_loss.sum() > 4
    assert_agree(found, expected, before_any_loss)
