"""A setting is applied or refused."""

import pytest
from helpers import settings, train, write_study

from earnet import EarnetError, EarnetWarning
from earnet.commands.config import check_early
from earnet.commands.job import build_experiment


@pytest.mark.parametrize(
    ("name", "word"),
    [
        ("signal_check", "split=leave_run_out"),
        ("signal_check", "protocol=paper"),
        ("signal_check", "validate=true"),
        ("signal_check", "model=esn"),
        ("signal_check", "data.epoch=20"),
        ("pretrain", "split=holdout"),
        ("pretrain", "data.window=[0,1]"),
        ("sleep_staging", "data.window=[0,1]"),
        ("sleep_staging", "data.scalp=[Oz]"),
        ("workload_tracking", "data.scalp=[Oz]"),
        ("speech_tracking", "data.labels={a:b}"),
        ("state_auto", "data.hypnograms=x.txt"),
        ("ssvep_ecr", "data.stream=Amp"),
        ("ssvep_ecr", "data.variables=x"),
        ("ssvep_ecr", "data.task=rest"),
        ("ssvep_ecr", "data.simulation.effect=0"),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(tmp_path, name, word):
    labels = {1: "W", 2: "N2"} if "sleep" in name else {1: 12, 2: 10}
    (tmp_path / "x.txt").write_text("W\n")
    path = write_study(tmp_path, labels=labels, files="s{subject}_run1_eeg.fif")
    with pytest.raises(
        EarnetError, match=rf"{word.split('=')[0].removesuffix('.effect')}\b.* out\."
    ):
        build_experiment(settings(f"data.path={path}", word, name=name))


def test_the_simulator_reads_no_files():
    with pytest.raises(EarnetError, match=r"data\.sfreq would have no effect"):
        build_experiment(settings("data.sfreq=100"))


def test_a_setting_that_a_sweep_may_need_elsewhere_is_warned_of(tmp_path):
    with pytest.warns(EarnetWarning, match="split.folds has no effect"):
        check_early(settings("split=holdout", "split.folds=3"), ["split", "split.folds"])
    words = f"data.path={write_study(tmp_path)}", "model.method=ear", "data.scalp=[]"
    with pytest.warns(EarnetWarning, match="trainer.max_epochs had no effect"):
        train(tmp_path / "run", *words, "+trainer.max_epochs=3")
