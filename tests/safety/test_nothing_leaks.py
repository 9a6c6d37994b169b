"""What is meant for sharing holds no recording and no path, and nothing reaches the network."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import (
    ISOLATED,
    experiment,
    fit_on_all,
    quick_command,
    require_namespace,
    sine_recording,
    train,
    wandb_records,
    write_study,
)
from shared_runs import RUNS

import earnet
from earnet import EarnetWarning
from earnet.decoders.contract import HOLDS_SIGNAL
from earnet.features.cache import FeatureCache
from earnet.models.evoked.xdawn import XdawnTangent
from earnet.models.ssvep.detectors import MEMBERS, Detectors
from earnet.support.outputs import names_in
from earnet.support.sharing import shareable, short_names

ROOT = Path(__file__).resolve().parents[2]
SECRET = "jane_doe_epilepsy"
QUICK = "model.tau=4", "model.width=1e4", "model.ridge=0.01"


def files_with(text, folder):
    return [name for name in names_in(folder) if text.encode() in (folder / name).read_bytes()]


def test_an_exports_cases_are_the_same_whatever_it_was_checked_on(tmp_path):
    decoder = fit_on_all(experiment(f"data.path={write_study(tmp_path)}", *QUICK))
    sine_recording(7).save(recording := tmp_path / f"{SECRET}_eeg.fif", verbose="error")
    facts = decoder.export(tmp_path / "checked/m.onnx", recording)
    decoder.export(tmp_path / "plain/m.onnx")
    assert facts.check.n_windows == 9 and SECRET in str(facts)
    checked, plain = ((tmp_path / f"{k}/m_cases.json").read_bytes() for k in ("checked", "plain"))
    assert checked == plain and not files_with(SECRET, tmp_path / "checked")


@pytest.mark.slow
def test_a_runs_outputs_hold_no_path_and_wandb_gets_no_traces(tmp_path):
    study = tmp_path / SECRET / "study"
    files = f"{study}/s{{subject}}_run{{run}}"
    write_study(study, files=f"{files}_eeg.fif", events=f"{files}.csv")
    for run in (1, 2):  # each of these tables gets a note
        (study / f"s1_run{run}.csv").write_text("onset,duration,label\n900,2,1\n")
    (tmp_path / "cards").mkdir()
    card = (study / "dataset.yaml").rename(tmp_path / "cards/card.yaml")
    words = f"data.path={card}", f"cache={study.parent}/cache", "logger.mode=offline", *QUICK
    with pytest.warns(EarnetWarning, match="stretches of its training EEG"):
        train(folder := tmp_path / "run", *words, "model.method=ecr", "logger.log_model=true")
    assert not files_with(SECRET, folder)
    records = str([*wandb_records(folder)])
    assert "figures/spectra" in records and "traces" not in records
    assert (folder / "figures/measured_and_estimated_traces.png").exists()


def test_paths_are_relative_to_the_card_or_only_named(tmp_path):
    data = {"path": str(tmp_path / "pauses.yaml"), "files": f"{tmp_path}/s{{subject}}/a.edf"}
    data["stimulus_starts"] = "/Marker/1"
    assert shareable({"data": data, "model": {"start": "../x/b.ckpt"}}) == {
        "data": {
            "path": "pauses.yaml",
            "files": "s{subject}/a.edf",
            "stimulus_starts": "/Marker/1",
        },
        "model": {"start": "b.ckpt"},
    }
    assert short_names([f"{tmp_path}/a/run", f"{tmp_path}/b/run"]) == ["a/run", "b/run"]


CALLER = """
import os, sys, wandb, earnet
mine = wandb.init(mode="offline", dir="mine", config={"mine": 1})
before = dict(os.environ)
earnet.run("ssvep_ecr", sys.argv[1], {"model.method": "ear", "logger.mode": "offline"}, "run")
assert wandb.run is mine and dict(os.environ) == before
mine.log({"later": 1})
mine.finish()
"""


@pytest.mark.slow
def test_the_callers_own_wandb_run_is_left_alone(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "mine").mkdir()
    env = os.environ | {"WANDB_RUN_ID": "callers", "WANDB_CACHE_DIR": str(tmp_path / "logs")}
    arguments = [sys.executable, "caller.py", write_study(tmp_path / "study")]
    done = subprocess.run(arguments, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    callers, ours = (str([*wandb_records(tmp_path / name)]) for name in ("mine", "run"))
    assert "later" in callers and "ear/accuracy" not in callers
    assert "ear/accuracy" in ours and "callers" not in ours.replace(tmp_path.name, "")


@pytest.mark.parametrize(
    ("line", "holds"),
    [
        ("ssvep_ecr model.method=ecr " + " ".join(QUICK), True),
        ("attention_fbcsp model.method=raw_knn", True),
        ("attention_fbcsp model.method=raw_forest", False),
        ("state_auto model=pipeline model/front=none", True),
        ("state_auto model=pipeline", False),
    ],
)
def test_a_checkpoint_with_signal_says_so(line, holds, tmp_path):
    name, *words = line.split()
    fit_on_all(experiment("data.simulation.subjects=1", *words, name=name)).save(
        tmp_path / "d.ckpt"
    )
    assert (HOLDS_SIGNAL in earnet.load(tmp_path / "d.ckpt").cautions()) == holds


def test_describe_and_export_say_so_too(tmp_path):
    decoder = earnet.load(path := ROOT / "tests/checkpoints/v1_ecr_response.ckpt")
    assert HOLDS_SIGNAL in quick_command("earnet.describe", f"input={path}", cwd=tmp_path).stdout
    with pytest.warns(EarnetWarning, match="stretches of its training EEG"):
        assert HOLDS_SIGNAL in decoder.export(tmp_path / "m.onnx").metadata["cautions"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, words in RUNS.items() if name == words[0]])
def test_no_default_checkpoint_has_the_caution(name, shared_run):
    path = min(shared_run(name).folder.glob("checkpoints/*.ckpt"))
    assert HOLDS_SIGNAL not in earnet.load(path).cautions()


def test_erp_auto_keeps_no_trial_in_its_checkpoint_or_the_cache(tmp_path):
    words = "data.simulation.subjects=1", "data.scalp=[]", f"cache={tmp_path}/cache"
    decoder = fit_on_all(built := experiment(*words, name="erp_auto"))
    trials = decoder.tamed(decoder._binned(decoder.encode(torch.stack(built.data.windows.signals))))
    member = decoder.classifier.members["reservoir"]
    states = (decoder.classifier.states(trials) - member.centre).float()
    directions = [torch.nn.functional.normalize(x.float()) for x in (states, member.kernel.centres)]
    assert (directions[0] @ directions[1].T).amax(0).median() < 0.8  # a stored trial would give 1
    assert not (tmp_path / "cache").exists()


def test_the_cache_is_its_owners_and_deletes_only_its_own(tmp_path):
    folder, windows = tmp_path / "cache", torch.arange(8.0).view(2, 1, 4)
    FeatureCache(str(folder)).get(torch.exp, windows)
    (entry,) = folder.iterdir()
    assert not (folder.stat().st_mode | entry.stat().st_mode) & 0o077
    mine = [folder / "mine.features", folder / f"{'0' * 64}.features"]
    for path in mine:
        path.write_text("mine")
    entry.chmod(0o644)
    FeatureCache(str(folder)).get(torch.exp, windows + 1)
    assert not entry.stat().st_mode & 0o077
    FeatureCache(str(folder), 1e-12).get(torch.exp, windows + 2)
    assert sorted(folder.iterdir()) == sorted(mine)


# The kernel counts every connection and datagram of a namespace, and those that found no route.
SESSION = """
import glob, json, socket, subprocess, sys
def attempts():
    rows = [line.split() for line in open("/proc/net/snmp")]
    pairs = zip(rows[::2], rows[1::2])
    counts = {(k[0], a): int(b) for k, v in pairs for a, b in zip(k[1:], v[1:])}
    six = dict(line.split() for name in glob.glob("/proc/net/snmp6") for line in open(name))
    kinds = ("Ip:", "OutNoRoutes"), ("Ip:", "OutRequests"), ("Tcp:", "ActiveOpens")
    return sum(map(counts.get, kinds)) + int(six.get("Ip6OutNoRoutes", 0))
before = attempts()
for line in json.loads(sys.argv[1]):
    subprocess.run([sys.executable, *line], check=True, stdout=sys.stderr)
during = attempts()
socket.socket().connect_ex(("127.0.0.1", 9))
print(during - before, attempts() - during)
"""


@pytest.mark.slow
def test_train_predict_and_export_reach_no_network_and_leave_the_home_empty(tmp_path):
    require_namespace()
    home, work = tmp_path / "home", write_study(tmp_path / "work/study").parent
    home.mkdir()
    raw = sine_recording(5)
    np.savetxt(work / "new.csv", 1e6 * raw.get_data().T, "%g", ",", header="L1,R1,Oz", comments="")
    before, decoder = set(names_in(work)), "checkpoint=run/checkpoints/1.ckpt"
    lines = [
        "train +experiment=ssvep_ecr data.path=study hydra.run.dir=run",
        f"predict {decoder} input=study/s1_run1_eeg.fif output=labels.csv",
        f"export {decoder} output=model.onnx",
    ]
    commands = [["-m", "earnet", *line.split()] for line in lines]
    commands.append([str(ROOT / "examples/run_onnx.py"), "model.onnx", "new.csv"])
    arguments = [*ISOLATED, "-c", SESSION, json.dumps(commands)]
    # Under a long path, W&B would reach its own service by loopback, and not by a socket file.
    with tempfile.TemporaryDirectory() as scratch:
        env = {"HOME": str(home), "TMPDIR": scratch, "PATH": os.environ["PATH"]}
        done = subprocess.run(arguments, cwd=work, env=env, capture_output=True, text=True)
        assert not names_in(Path(scratch))
    assert done.returncode == 0, done.stderr
    of_earnet, of_the_probe = map(int, done.stdout.split())
    assert of_earnet == 0 < of_the_probe
    assert [name for name in names_in(home) if not name.startswith(".cache/earnet/")] == []
    assert not (home / ".cache/earnet").stat().st_mode & 0o077
    new = {name.partition("/")[0] for name in set(names_in(work)) - before}
    assert new == {"run", "labels.csv", "model.onnx", "model.json", "model_cases.json"}


def test_a_class_with_one_trial_gets_no_template():
    trials, labels = torch.randn(3, 1, 2, 64), torch.tensor([0, 0, 1])
    detectors = Detectors(64, [10, 12], 128, 1, 40, torch.nn.Identity())
    for name in ("etrca", "tdca"):
        detectors.held_out({MEMBERS[name]: trials}, name, labels, [])
        templates = detectors.trained[name].templates
        assert templates[0].any() and not templates[1].any()
    templates = XdawnTangent(1).fit(trials[:, 0], labels).templates
    assert templates[0].any() and not templates[1].any()


def test_a_summary_quotes_no_row_of_a_file_that_cannot_be_read(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.csv").write_text("L1,R1\n" + "12.345,6.789\n" * 50)
    words = "checkpoint=sleep_starter", "input=in", "output=out"
    assert "12.345" in quick_command("earnet.predict", *words, cwd=tmp_path).stderr
    assert "a.csv" in (summary := (tmp_path / "out/summary.csv").read_text())
    assert "12.345" not in summary
