"""The method that leads ssvep_ecr: its run, its checkpoint, and its gain on real recordings."""

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import changed, experiment, fit_on_all, sine_recording, train, write_study

import earnet
from earnet.evaluation.loop import evaluate

QUICK = ["model.tau=4", "model.width=1e4", "model.ridge=0.01"]


@pytest.mark.slow
def test_the_default_run_has_no_caution_and_no_empty_section(shared_run):
    run = shared_run("ssvep_ecr")
    metrics, page = run.metrics, (run.folder / "report.html").read_text("utf-8")
    assert (metrics["method"], metrics["cautions"]) == ("auto", [])
    assert metrics["methods"]["auto"]["left_out"] == 0
    assert "learning from the scalp adds" in metrics["verdict"]
    assert "ear-only window(s) not scored" in page and "What the scalp added" in page
    assert "by subject</h2>" not in page and "by subject and window" not in page
    assert earnet.load(run.folder / "checkpoints/1.ckpt").kind == "ssvep_response"


def test_a_subject_with_no_scalp_at_all_is_still_a_caution(tmp_path):
    runs = {f"s{subject}_run1": sine_recording(subject, n_trials=12) for subject in (1, 2)}
    runs["s2_run1"].drop_channels(["Oz"])
    results = evaluate(experiment(f"data.path={write_study(tmp_path, runs)}", *QUICK), "strict")
    assert [caution.kind for caution in results.cautions()] == ["untrained"]


@pytest.mark.parametrize(
    ("words", "leader"),
    [
        ([], "auto"),
        (["protocol=paper"], "ecr"),
        (["model.method=ecr"], "ecr"),
        (["protocol=paper", "model.method=auto"], "auto"),
    ],
)
def test_which_method_leads(words, leader, tmp_path):
    assert experiment(f"data.path={write_study(tmp_path)}", *words).leader == leader


def test_the_checkpoint_holds_no_stretch_of_signal(tmp_path):
    """The kernel centres of ecr are such stretches, which shows that the search finds them."""
    source = f"data.path={write_study(tmp_path, {'s1_run1': sine_recording(noise=30)})}"
    closest = {}
    for method in ("auto", "ecr"):
        built = experiment(source, "model.tau=24", *QUICK[1:], f"model.method={method}")
        decoder = fit_on_all(built)
        ear = decoder.bandpass(torch.stack(built.data.windows.signals)[:, :2])
        rows = decoder.estimator.embedding(ear / decoder.estimator.ear_scale).flatten(0, 1)
        stored = [x for x in decoder.state_dict().values() if x.shape[1:] == rows.shape[1:]]
        directions = torch.nn.functional.normalize(torch.cat(stored).float())
        closest[method] = (torch.nn.functional.normalize(rows) @ directions.T).amax(0).median()
    assert closest["ecr"] > 0.999 and closest["auto"] < 0.85


def test_the_checkpoint_does_not_grow_with_the_training_data(tmp_path):
    sizes = set()
    for count in (9, 30):
        study = write_study(tmp_path / str(count), {"s1_run1": sine_recording(n_trials=count)})
        state = fit_on_all(experiment(f"data.path={study}")).state_dict()
        sizes.add(sum(tensor.numel() for tensor in state.values()))
    assert len(sizes) == 1


@pytest.mark.parametrize("n_stages", range(3))
def test_each_number_of_stages_is_stored_and_exported(n_stages, tmp_path):
    decoder = fit_on_all(experiment(f"data.path={write_study(tmp_path / 'study')}"))
    decoder.estimator.stages, decoder.estimator.n_stages = torch.tensor(n_stages), n_stages
    decoder.save(tmp_path / "d.ckpt")
    loaded, raw = earnet.load(tmp_path / "d.ckpt"), sine_recording(5, noise=10)
    pd.testing.assert_frame_equal(loaded.predict(raw), decoder.predict(raw))
    assert loaded.export(tmp_path / "m.onnx", raw).check.difference < 1e-3


def test_only_the_ear_decides(tmp_path):
    decoder, raw = fit_on_all(experiment(f"data.path={write_study(tmp_path)}")), sine_recording(5)
    other_scalp = changed(raw, lambda x: np.r_[x[:2], x[2:, ::-1]])
    for recording in (other_scalp, raw.copy().drop_channels(["Oz"])):
        pd.testing.assert_frame_equal(decoder.predict(recording), decoder.predict(raw))


def test_trials_of_unequal_length_and_a_short_lead_train(tmp_path):
    raw = sine_recording(n_trials=18)
    raw.annotations.duration[:] = np.linspace(1.5, 2, 18)
    study = write_study(tmp_path / "study", {"s1_run1": raw})
    words = f"data.path={study}", "data.lead=0.1", "model.tau=[0,12]", *QUICK[1:]
    assert train(tmp_path / "run", *words)["methods"]["auto"]["accuracy"] == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "split"), [("muse-ssvep", "leave_run_out"), ("mamem-ssvep", "leave_session_out")]
)
def test_it_beats_plain_cca_by_six_points_on_real_near_ear_data(real_data, folder, split):
    scores = {}
    for name in ("auto", "ear"):  # apart, or the paper's regressions would be fitted too
        words = f"data.path={real_data / folder}", f"split={split}", f"model.method={name}"
        scores[name] = evaluate(experiment(*words), "strict", only=[name]).methods[name]["score"]
    assert scores["auto"] > scores["ear"] + 0.06
