"""What every decoder promises. A new study adds one line to STUDIES."""

import copy
import io
import math
import os
import sys
from contextlib import contextmanager
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import (
    ALL_CASES,
    as_raw,
    assert_streams_as_it_predicts,
    changed,
    experiment,
    fit_on_all,
    quick_command,
)

import earnet
from earnet.accelerated.fused import is_on
from earnet.data.cutter import Cutter
from earnet.data.spec import TARGET
from earnet.evaluation.loop import evaluate
from earnet.models.pipeline.parts import FRONTS, READOUTS
from earnet.study_base.pipeline_settings import ROLES

# Experiment -> overrides, with list-valued and non-default settings among them.
STUDIES = {
    "ssvep_ecr": ["model.tau=[2,5]", "model.ridge=[0.01,1]", "model.harmonics=3"],
    "ssvep_ecr/ecr": [
        "model.method=ecr",
        "model.tau=[2,5]",
        "model.ridge=[0.01,1]",
        "model.width=[3000,30000]",
        "model.harmonics=3",
        "model.sample_share=0.1",
    ],
    "ssvep_calibrated": [
        "model.lengths=[3]",
        "model.harmonics=3",
        "data.ear=[L2,L7,R3,R8]",
        "study.regression=false",
        "study.calibration=[]",
    ],
    "attention_esn": [
        "model.units=[12,25]",
        "model.connectivity=0.3",
        "model.ridge=[1,100]",
        "model.input_scale=[0.1,0.5]",
        "study.baselines=[forest]",
    ],
    "attention_fbcsp": [
        "model.k=[1,3]",
        "model.bank.design=butterworth",
        "model.bank.order=3",
        "data.length=2",
        "study.baselines=[lda]",
        "study.few_shots=[]",
    ],
    "attention_fbnet": [
        "model.k=4",
        "model.pairs=1",
        "model.epochs=2",
        "model.members=2",
        "model.relative=true",
        "+model.arguments.filters=2",
        "data.length=2",
        "data.scalp=[]",
    ],
    "sleep_staging": ["data.band=[1,25]", "data.limit=500", "data.scorer=ear"],
    "sleep_sequence": [
        "model.method=sequence_causal",
        "model.units=10",
        "model.leak=[0.7,0.2]",
        "model.c=[0.01,0.1]",
        "study.starter=false",
    ],
    "sleep_sequence/tuned": ["model.method=from_starter_causal", "model.units=5", "model.c=0.1"],
    "sleep_sequence/from deep": ["model.method=from_deep_causal", "study.starter=false"],
    "state_auto": ["model.ridge=[0.3,3]", "model.shrinkage=0.01", "data.length=2"],
    "workload_tracking": ["model.classifiers=[lda,network]", "model.best=12", "model.clusters=4"],
    "state_auto/rating": ["data.target=rating", "model.ridge=[0.3,3]"],
    "erp_auto": ["model.units=8", "model.filters=1", "data.scalp=[]"],
    "speech_tracking": ["model.units=20", "model.lags=[0,0.25]", "data.length=5", "data.scalp=[]"],
}
STUDIES["speech_tracking/with a kernel"] = [*STUDIES["speech_tracking"], "model.readout=kernel"]
STUDIES["speech_tracking/with a pipeline"] = ["model=pipeline", "data.length=5", "data.scalp=[]"]
STUDIES["erp_auto/with a pipeline"] = ["model=pipeline", "model/body=reservoir", "data.scalp=[]"]
STUDIES["state_auto/rating with a pipeline"] = ["model=pipeline", "data.target=rating"]
if not is_on("fuzzy_entropy"):  # plain PyTorch takes minutes on epochs of 30 s
    for sleep in ("sleep_staging", "sleep_sequence"):
        STUDIES[sleep].append("data.epoch=5")
DEVICE = os.environ.get("EARNET_TEST_DEVICE", "cuda")  # cpu rehearses the comparison
NO_EXPORT = ("workload_tracking",)
# The combinations of a pipeline's parts. These few run with the quick tests.
QUICK = ("learned_bands reservoir kernel", "scalp_estimate none linear", "none EEGNet ridge")
EEGNET = "braindecode.models.EEGNet"
CHOICES = list(FRONTS), ["none", "reservoir", "fbnet", "EEGNet"], list(READOUTS)
for body in ("deep_reservoir", "nvar"):
    STUDIES[f"state_auto/with {body}"] = ["model=pipeline", f"model/body={body}", "model.epochs=2"]
    STUDIES[f"erp_auto/with {body}"] = ["model=pipeline", f"model/body={body}", "data.scalp=[]"]
for parts in product(*CHOICES):
    # A third of the combinations holds every pair of parts.
    is_sampled = sum(map(list.index, CHOICES, parts)) % len(READOUTS) == 0
    if not (ALL_CASES or is_sampled or " ".join(parts) in QUICK):
        continue
    words = [f"model/{role}={own}" for role, own in zip(ROLES, parts, strict=True)]
    words[1] = f"model.body._target_={EEGNET}" if parts[1] == "EEGNet" else words[1]
    words += ["model=pipeline", "model.epochs=2", "data.length=2"]
    words += ["model.sfreq=64"] * (parts[1] == "EEGNet")
    STUDIES[f"state_auto/{' '.join(parts)}"] = words


def marks(name):
    is_quick = " " not in name or name.endswith(QUICK)
    return [pytest.mark.filterwarnings("ignore:.*padding")] + [pytest.mark.slow] * (not is_quick)


@pytest.fixture(scope="module", params=[pytest.param(own, marks=marks(own)) for own in STUDIES])
def name(request):
    if "from deep" in request.param:
        request.getfixturevalue("real_data")  # which holds the weights
    return request.param


@pytest.fixture(scope="module")
def network(name):
    """What loading must be told to trust."""
    return EEGNET if "EEGNet" in name else None


def study(name, *overrides):
    return experiment(*STUDIES[name], "split=leave_run_out", *overrides, name=name.split("/")[0])


@pytest.fixture(scope="module")
def fitted(name):
    """An experiment, its first fold, that fold's decoder, and the recording that it held out."""
    built = study(name, "data.simulation.subjects=1")
    fold = built.folds("strict")[0]
    return built, fold, built.fit(fold, "strict"), held_out_recording(built.data, fold)


def held_out_recording(data, fold):
    name = data.windows.table.loc[fold.test[0], "recording"]
    return next(recording for recording in data.dataset.recordings if recording.name == name).load()


def first_windows(decoder, raw):
    spans = decoder.predict(raw)[:2]
    return torch.stack(Cutter(raw, "it", decoder.spec, with_scalp=False).cut(spans)[0].signals)


def assert_same_state(a, b):
    torch.testing.assert_close(a.state_dict(), b.state_dict(), rtol=0, atol=0, equal_nan=True)


def assert_same_decisions(a, b, tolerance=1e-4):
    assert list(a.get("label", [])) == list(b.get("label", []))
    np.testing.assert_allclose(numbers(a), numbers(b), atol=tolerance)


def numbers(table):
    found = table.filter(regex="^(score_|correlation_|estimate)")
    assert found.size
    return found


def test_the_checkpoint_alone_predicts_the_same_in_a_new_process(fitted, network, tmp_path):
    _, _, decoder, raw = fitted
    decoder.save(tmp_path / "d.ckpt")
    raw.save(tmp_path / "new, raw.fif", fmt="double", verbose="error")
    words = "checkpoint=d.ckpt", "input=new, raw.fif", f"network={network or ''}"
    done = quick_command("earnet.predict", *words, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "simulated" in done.stderr
    table = pd.read_csv(io.StringIO(done.stdout), dtype={"label": str}).fillna({"label": ""})
    assert list(table.drop(columns="cue", errors="ignore")) == list(decoder.predict(raw))
    assert_same_decisions(table, decoder.predict(raw), 1e-6)
    assert_same_state(earnet.load(tmp_path / "d.ckpt", network=network), decoder)


def test_its_exported_model_gives_the_same_scores_or_it_says_why_not(name, fitted, tmp_path):
    _, _, decoder, raw = fitted
    if name in NO_EXPORT:
        with pytest.raises(earnet.EarnetError, match="cannot be exported"):
            decoder.export(tmp_path / "m.onnx", raw)
    else:
        # Those others cannot adapt here. The stored checkpoints export as they were trained.
        is_plain = " " in name or name.startswith(("state_auto", "sleep"))
        decoder = decoder if is_plain else decoder.adapt(running=True)
        raw = raw.copy().crop(0, 5 * decoder.spec.duration) if name.startswith("sleep") else raw
        check = decoder.export(tmp_path / "m.onnx", raw).check
        assert (
            check.n_windows == (decoder.predict(raw)["reason"] == "").sum()
            and check.difference < 1e-3
        )


def test_predict_gives_the_decisions_that_were_evaluated(fitted):
    built, fold, decoder, raw = fitted
    # The methods beside a tuned starter have their turn in the case `sleep_sequence`.
    only = [built.leader] if built.leader.startswith("from_") else None
    scored = evaluate(built, "strict", folds=[fold], only=only).predictions()
    scored = scored[scored["method"] == built.leader]
    both = scored.merge(decoder.predict(raw), on="onset_s")
    assert len(both) == len(scored)
    if not decoder.classes:
        np.testing.assert_allclose(both["predicted"], both["estimate"], atol=1e-4)
    assert not decoder.classes or list(both["predicted"]) == list(both["label_y"])
    ours, theirs = (both[[f"score_{c}_{side}" for c in decoder.classes]] for side in "xy")
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize("split", ["leave_run_out", "pooled_kfold"])
def test_held_out_samples_and_labels_do_not_reach_the_decoder(fitted, split):
    built, fold, before, _ = fitted
    built, shared = built.on_data(copy.copy(built.data)), built.data.windows
    built.data.windows = windows = replace(
        shared, table=shared.table.copy(), signals=[*shared.signals]
    )
    if split != built.split.name:
        built.split = replace(built.split, name=split)
        before = built.fit(fold := built.folds("strict")[0], "strict")
    for row in fold.test:
        windows.signals[row] = 100 * torch.randn_like(windows.signals[row])
    windows.table.loc[fold.test, ["label", "class_index"]] = [windows.table["label"][0], 0]
    windows.table.loc[fold.test, windows.table.columns == TARGET] = 99.0
    assert_same_state(built.fit(fold, "strict"), before)


@pytest.mark.slow
def test_null_data_scores_chance(name):
    built = study(name, "data.simulation.effect=0", "data.simulation.subjects=3")
    # The other methods beside these have their turn in another case.
    is_alone = built.leader == "pipeline" or name == "ssvep_ecr"
    results = evaluate(built, "strict", only=[built.leader] if is_alone else None)
    n_classes = len(results.experiment.data.spec.classes)
    for scores in results.methods.values():
        if n_classes:
            sigma = (scores["accuracy_high"] - scores["accuracy_low"]) / 3.92
            share = scores.get("balanced_accuracy", scores["accuracy"])
            assert abs(share - 1 / n_classes) < min(3 * sigma, 0.13)
        if not results.metric.name.endswith("accuracy"):
            sigma = (scores["score_high"] - scores["score_low"]) / 3.92
            assert abs(scores["score"] - 0.5 * (results.metric.name == "auc")) < 3 * sigma


def test_a_decision_uses_no_later_sample(fitted):
    _, _, decoder, raw = fitted
    whole = decoder.predict(raw)
    count = len(whole) // 2
    end = math.ceil(whole[["onset_s", "duration_s"]].iloc[count - 1].sum() * raw.info["sfreq"])
    spoiled = decoder.predict(
        changed(raw, lambda x: np.c_[x[:, :end], np.roll(x[:, end:], 333, 1)])
    )
    assert_same_decisions(spoiled[:count], whole[:count], 1e-6)
    assert not np.allclose(numbers(spoiled), numbers(whole))


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
@pytest.mark.parametrize("sfreq", [None, 173.0])
def test_a_stream_in_chunks_of_any_size_decides_as_predict(fitted, sfreq):
    _, _, decoder, raw = fitted
    raw = raw.copy().resample(sfreq, verbose="error") if sfreq else raw.copy()
    raw.reorder_channels(raw.ch_names[::-1])[:, 2000:2100] = np.nan
    raw.crop(0, min(raw.times[-1], 12 * decoder.spec.duration))
    assert_streams_as_it_predicts(decoder, raw, windows="sliding" if sfreq else "auto")


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
def test_white_noise_gets_a_reason_unless_the_guard_is_off(fitted):
    _, _, decoder, raw = fitted
    shape = len(raw.ch_names), round(150 * raw.info["sfreq"])
    noise = as_raw(np.random.default_rng(0).normal(0, 20, shape), raw.ch_names, raw.info["sfreq"])
    assert decoder.predict(noise)["reason"].str.contains("white noise").mean() > 0.8
    assert (decoder.without_guard().predict(noise.crop(0, 31))["reason"] == "").all()


def test_order_and_batch_size_change_nothing(fitted, monkeypatch):
    _, _, decoder, raw = fitted
    first = decoder.predict(raw)
    decoder.predict(changed(raw, lambda x: x[:, ::-1]))
    monkeypatch.setattr("earnet.data.windows.BATCH_VALUES", 1)
    monkeypatch.setattr("earnet.decoders.recording.WINDOWS_AT_ONCE", 3)
    assert_same_decisions(decoder.predict(raw), first)


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
def test_adapting_undoes_a_change_of_gain(name, fitted, network, tmp_path):
    _, _, decoder, raw = fitted
    if name in ("ssvep_calibrated", "state_auto", "state_auto/rating"):
        pytest.skip("it adapts in a way of its own, which its study's tests cover")
    quiet = changed(raw, lambda x: x / 4)
    if name.startswith("sleep"):
        with pytest.raises(earnet.EarnetError, match="takes any level"):
            decoder.adapt(quiet)
        return
    decoder.adapt(quiet).save(tmp_path / "d.ckpt")
    adapted = earnet.load(tmp_path / "d.ckpt", network=network)
    assert_same_decisions(adapted.predict(quiet), decoder.adapt(raw).predict(raw), 2e-3)
    if name == "erp_auto":  # it absorbs a level, and scaling must not then correct it again
        running = [decoder.adapt(x, running=True).predict(x) for x in (quiet, raw)]
        assert_same_decisions(*running, 2e-3)


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
def test_a_calibrated_copy_predicts_streams_and_exports(name, fitted, network, tmp_path):
    built, _, decoder, raw = fitted
    if name in ("state_auto", "state_auto/rating"):  # a fold's decoder is not made to adapt
        decoder = fit_on_all(built)
    before = copy.deepcopy(decoder)
    built.data.dataset.save(tmp_path / "person")
    decoder.calibrate(tmp_path / "person").save(tmp_path / "d.ckpt")
    assert_same_state(decoder, before)
    assert decoder.spec == before.spec
    personal = earnet.load(tmp_path / "d.ckpt", network=network)
    has_classes = bool(decoder.classes) and not decoder.spec.talkers
    assert personal.calibration["changed"] and personal.calibration["labelled"] == has_classes
    start = raw.copy().crop(0, min(raw.times[-1], 6 * decoder.spec.duration))
    assert not numbers(personal.predict(start)).equals(numbers(decoder.predict(start)))
    assert_streams_as_it_predicts(personal, start)
    if personal.spec.offsets and name not in NO_EXPORT:  # all else exports as it did before
        assert personal.export(tmp_path / "m.onnx", start).check.difference < 1e-3


def test_float_changes_no_decision(fitted):
    _, _, decoder, raw = fitted
    start = raw.copy().crop(0, min(raw.times[-1], 3 * decoder.spec.duration + 10))
    assert_same_decisions(copy.deepcopy(decoder).float().predict(start), decoder.predict(start))


def test_a_huge_offset_changes_nothing(fitted):
    _, _, decoder, raw = fitted
    shifted = changed(raw, lambda x: x - 183_000)
    assert_same_decisions(*(decoder.predict(r, windows="sliding") for r in (shifted, raw)))


@contextmanager
def as_on_a_gpu(monkeypatch):
    """No NumPy short cuts, and a tensor made without naming its device lands on `meta`."""
    with monkeypatch.context() as patch, torch.device("meta"):
        for module in [m for key, m in sys.modules.items() if key.startswith("earnet")]:
            if hasattr(module, "numpy_can_take"):
                patch.setattr(module, "numpy_can_take", lambda *_: False)
        yield


def test_fitting_and_deciding_make_no_stray_tensor(fitted, monkeypatch):
    built, fold, decoder, raw = fitted
    run = built.start_fold(fold, [built.listed[built.leader]])
    (fit,) = run.build()
    batches, fresh = list(run.training_inputs(fit).loader()), fit.decoder
    fresh = fresh.as_variant(**fit.methods[0].variant)
    signal = first_windows(decoder, raw)

    def one_step(learner):
        learner.training_step(learner.rows[:]).backward()
        learner.history.append({"validation": 0.0})

    for module in [m for key, m in sys.modules.items() if key.startswith("earnet")]:
        if hasattr(module, "fit_learner"):
            monkeypatch.setattr(module, "fit_learner", lambda x: trained.append(one_step(x)))
    trained = []
    with as_on_a_gpu(monkeypatch):
        fresh.fit(batches)
        if trained:
            fresh.load_state_dict(decoder.state_dict())  # in place of training
        encoded = fresh.eval()(signal)
    assert {tensor.device.type for tensor in [encoded, *fresh.state_dict().values()]} == {"cpu"}
    assert_same_decisions(fresh.predict(raw), decoder.predict(raw), 1e-2)


def test_forward_follows_the_decoders_device(fitted, network, tmp_path):
    _, _, decoder, raw = fitted
    decoder.save(tmp_path / "d.ckpt")
    signal = first_windows(decoder, raw)
    moved = earnet.load(tmp_path / "d.ckpt", network=network).to("meta")
    step = "encode" if decoder.needs_context else "forward"  # a meta tensor has no past to read
    output, expected = getattr(moved, step)(signal.to("meta")), getattr(decoder, step)(signal)
    assert (moved.device.type, output.device.type, output.shape) == ("meta", "meta", expected.shape)


@pytest.mark.gpu
@pytest.mark.skipif(DEVICE == "cuda" and not torch.cuda.is_available(), reason="no CUDA device")
def test_cuda_agrees_with_the_cpu(name, tmp_path):
    """Each device draws dropout from a random stream of its own, so it is turned off."""
    words = ["data.simulation.subjects=1", *["+model.body.drop_prob=0"] * ("EEGNet" in name)]
    studies = [study(name, *words, f"trainer.accelerator={kind}") for kind in ("cpu", DEVICE)]
    fold, data = studies[0].folds("strict")[0], studies[0].data
    on_cpu, on_gpu = (built.fit(fold, "strict") for built in studies)
    assert on_gpu.device.type == DEVICE
    raw = held_out_recording(data, fold)
    assert_same_decisions(on_gpu.predict(raw), on_cpu.predict(raw), 1e-2)
    if name in ("state_auto", "state_auto/rating"):  # a fold's decoder is not made to adapt
        on_cpu, on_gpu = map(fit_on_all, studies)
    if not name.startswith("sleep"):
        adapted = [decoder.adapt(raw, running=True).predict(raw) for decoder in (on_gpu, on_cpu)]
        assert_same_decisions(*adapted, 1e-2)
        personal = [decoder.calibrate(raw).predict(raw) for decoder in (on_gpu, on_cpu)]
        assert_same_decisions(*personal, 2e-2)
    start = raw.copy().crop(0, min(raw.times[-1], 6 * on_gpu.spec.duration))
    assert_streams_as_it_predicts(on_gpu, start)
    if name not in NO_EXPORT:
        on_gpu.export(tmp_path / "m.onnx", start)
