"""No command replaces or deletes a file that is not its own."""

import random
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import (
    as_raw,
    experiment,
    fit_on_all,
    quick_command,
    sine_recording,
    train,
    write_study,
)

import earnet
from earnet import EarnetError, EarnetWarning
from earnet.commands.folder import NextRun
from earnet.evaluation.fold_run import FoldRun
from earnet.io.cards.finding import candidates
from earnet.io.cards.pattern import find_files
from earnet.support.outputs import USER, names_in

TRAIN = "train +experiment=ssvep_ecr model.method=ear publish=false data.path={study}"
COMMANDS = {
    "train": f"{TRAIN} hydra.run.dir=. logger.mode=offline",
    "train erp": "train +experiment=erp_auto size=tiny data.simulation.subjects=1 data.scalp=[] "
    "publish=false logger.mode=disabled hydra.run.dir=.",
    "sweep": f"{TRAIN} -m model.harmonics=1,2 hydra.sweep.dir=. logger.mode=disabled",
    "predict": "predict checkpoint={ssvep} input={study}/s1_run1_eeg.fif output=labels.csv",
    "predict a night": "predict checkpoint=sleep_starter input={night}",
    "predict nights": "predict checkpoint=sleep_starter input={nights} output=.",
    "stream": "stream checkpoint={ssvep} source={study}/s1_run1_eeg.fif speed=full output=live.csv",
    "export": "export checkpoint={ssvep} output=model.onnx",
    "describe": "describe input={study}/s1_run1_eeg.fif output=card.yaml view=page.html",
    "compare": "compare runs=[{first},{second}] output=.",
    "simulate": "simulate +experiment=state_auto size=tiny data.simulation.subjects=1 output=.",
}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    paths = {name: folder / name for name in ("study", "nights", "first", "second")}
    source = f"data.path={write_study(paths['study'])}", "model.method=ear"
    for name in ("first", "second"):
        train(paths[name], *source)
    paths["nights"].mkdir()
    night = as_raw(np.random.default_rng(0).normal(0, 2, (1, 30_000)).cumsum(1), ["L1"], 100)
    night.export(paths.setdefault("night", paths["nights"] / "night.edf"), verbose="error")
    return paths | {"ssvep": paths["first"] / "checkpoints/1.ckpt"}


def earnet_in(folder, line, inputs):
    folder.mkdir(exist_ok=True)
    done = quick_command("earnet", *(word.format(**inputs) for word in line.split()), cwd=folder)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def contents(folder):
    return {name: (folder / name).read_bytes() for name in names_in(folder)}


def assert_refused(folder, line, inputs, name):
    before, done = contents(folder), earnet_in(folder, line, inputs)
    assert done.returncode == 1 and name in done.stderr.splitlines()[-1], done.stderr
    assert contents(folder) == before


@pytest.mark.slow
@pytest.mark.parametrize("line", COMMANDS.values(), ids=COMMANDS)
def test_foreign_files_with_colliding_names_keep_every_byte(line, inputs, tmp_path):
    for _ in range(2):  # repeating a command just works
        done = earnet_in(tmp_path / "clean", line, inputs)
        assert done.returncode == 0 and "instead" not in done.stderr, done.stderr
    names = [name for name in names_in(tmp_path / "clean") if "offline-run" not in name]
    names += [".lock", "train.log", "wandb/debug.log"] * line.startswith("train")
    rng = random.Random(line)
    # A refusal spares the other files too. So its file goes each time, until the command runs.
    for attempt in range(len(names) + 1):
        folder = tmp_path / str(attempt)
        foreign = {name: rng.randbytes(rng.randrange(50)) for name in names}
        for name, content in foreign.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        done = earnet_in(folder, line, inputs)
        assert foreign.items() <= contents(folder).items()
        if not done.returncode:
            return
        refused = [name for name in names if f"{Path(name).name} exists" in done.stderr]
        assert refused, done.stderr
        names = [name for name in names if name not in refused]
    pytest.fail("It never ran.")


def test_predict_keeps_the_scoring_that_it_reads(inputs, tmp_path):
    line = "predict checkpoint=sleep_starter input={night} events=night_annotations.txt"
    mne.Annotations([0], [30], ["W"]).save(tmp_path / "night_annotations.txt")
    assert_refused(tmp_path, line, inputs, "night_annotations.txt is an input")


def test_predict_neither_replaces_nor_deletes_another_days_recordings(inputs, tmp_path):
    for day in ("day1", "day2"):
        (tmp_path / day).mkdir()
        sine_recording().to_data_frame().to_csv(tmp_path / day / "run1.csv", index=False)
        (tmp_path / day / "run2.csv").write_text("unreadable")
    line = "predict checkpoint={ssvep} input=day1 output=day2"
    assert_refused(tmp_path, line, inputs, "run1.csv")
    (tmp_path / "day2/run1.csv").unlink()
    assert_refused(tmp_path, line, inputs, "run2.csv")


@pytest.mark.parametrize(("source", "output"), [("a.edf", "b.edf"), ("test.vhdr", "test.eeg")])
def test_predict_never_turns_a_recording_into_a_table(source, output, inputs, tmp_path):
    for name in ("a.edf", "b.edf", "test.vhdr"):
        sine_recording().export(tmp_path / name, verbose="error")
    line = f"predict checkpoint={{ssvep}} input={source} output={output}"
    assert_refused(tmp_path, line, inputs, output)


def test_train_and_compare_keep_a_studys_own_tables(inputs, tmp_path):
    (write_study(tmp_path) / "subjects.csv").write_text("subject,age\n1,30\n")
    assert_refused(tmp_path, f"{TRAIN} hydra.run.dir=.", {"study": "."}, "subjects.csv")
    (tmp_path / "report.html").write_text("my paper")
    assert_refused(tmp_path, COMMANDS["compare"], inputs, "report.html")


def test_a_finished_run_outlasts_a_killed_one_and_then_moves_aside_whole(
    inputs, tmp_path, monkeypatch
):
    words = f"data.path={inputs['study']}", "model.method=ear"
    train(tmp_path, *words)
    first = {name: data for name, data in contents(tmp_path).items() if "folds" not in name}
    mine = {"notes.csv": b"mine", "checkpoints/mine.ckpt": b"mine", "figures/mine.png": b"mine"}
    for name, content in mine.items():
        (tmp_path / name).write_bytes(content)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr("earnet.study_base.experiment.write_report", lambda *_: exit(143))
        train(tmp_path, *words, "model.harmonics=1")
    assert first.items() <= contents(tmp_path).items()
    with pytest.warns(EarnetWarning, match="earlier run"):
        train(tmp_path, *words, "model.harmonics=1")
    assert contents(tmp_path / "earlier/1") == first and mine.items() <= contents(tmp_path).items()
    assert (tmp_path / "report.html").read_bytes() != first["report.html"]


@pytest.mark.parametrize(
    "name", ["results.csv", "figures/all_methods.png", f".earnet/train-{USER}.json"]
)
def test_an_edited_run_or_one_with_no_record_is_refused_before_any_fit(
    name, inputs, tmp_path, monkeypatch
):
    folder = shutil.copytree(inputs["first"], tmp_path / "run")
    (folder / name).write_text("edited")
    monkeypatch.delattr(FoldRun, "train")
    with pytest.raises(EarnetError, match="no record" if "json" in name else f"{name} was changed"):
        train(folder, f"data.path={inputs['study']}", "model.method=ear", "seed=1")


def test_save_replaces_its_own_file_sets_a_checkpoint_aside_and_refuses_any_other(inputs, tmp_path):
    decoder = fit_on_all(experiment(f"data.path={inputs['study']}", "model.method=ear"))
    path = shutil.copy(inputs["ssvep"], tmp_path / "d.ckpt")
    with pytest.warns(EarnetWarning, match="moved"):
        decoder.save(path)
    earnet.load(path).save(path)
    assert names_in(tmp_path) == ["d.ckpt", "earlier/1/d.ckpt"]
    assert (tmp_path / "earlier/1/d.ckpt").read_bytes() == inputs["ssvep"].read_bytes()
    with pytest.raises(EarnetError, match=r"night\.edf exists"):
        decoder.save(inputs["night"])


def test_a_run_does_not_move_the_checkpoint_that_it_starts_from(inputs, tmp_path):
    folder = shutil.copytree(inputs["first"], tmp_path / "run")
    with pytest.raises(EarnetError, match=r"1\.ckpt is an input"):
        NextRun(folder, [], False, [folder / "checkpoints/1.ckpt"])


def test_earnets_results_are_taken_for_neither_recordings_nor_scorings(inputs, tmp_path):
    shutil.copy(inputs["night"], tmp_path)
    line = "predict checkpoint=sleep_starter input=night.edf"
    assert earnet_in(tmp_path, line, inputs).returncode == 0
    with pytest.warns(EarnetWarning, match="earlier run"):
        for _ in range(2):
            train(tmp_path, f"data.path={inputs['study']}", "model.method=ear")
    shutil.rmtree(tmp_path / "folds")
    assert candidates(tmp_path) == ["night.edf"] == [*find_files(tmp_path, "*.*")]
    with (tmp_path / "night_annotations.txt").open("a") as file:
        file.write("300,30,Sleep stage W\n")
    assert candidates(tmp_path) == ["night.edf", "night_annotations.txt"]


@pytest.mark.slow
def test_a_sweep_reports_no_job_of_an_earlier_one(inputs, tmp_path):
    line = COMMANDS["sweep"]
    earnet_in(tmp_path, line.replace("=1,2", "=1,2,3"), inputs)
    assert earnet_in(tmp_path, line.replace("=1,2", "=4,0"), inputs).returncode == 1
    assert set(pd.read_csv(tmp_path / "sweep.csv")["model.harmonics"]) == {4}
    assert "Failed or unfinished: job 1." in (tmp_path / "report.html").read_text("utf-8")
    assert (tmp_path / "2/earlier/1/metrics.json").exists()
