import threading

import pandas as pd
import pytest
import torch
from helpers import experiment

from earnet.accelerated.threads import blas_pools
from earnet.evaluation.fitting import fits_at_once, with_each_fit
from earnet.evaluation.loop import evaluate


@pytest.mark.parametrize("split", ["trial_kfold", "session_transfer"])
@pytest.mark.slow
def test_folds_side_by_side_give_what_they_give_in_turn(split, two_threads):
    study = experiment(f"split={split}", "model.tau=4")
    assert fits_at_once(study, "strict", study.folds("strict"), study.all_methods("strict"))
    at_once = evaluate(study, "strict")
    torch.set_num_threads(1)
    with blas_pools().limit(limits=1):  # a second thread would round float32 differently
        in_turn = evaluate(study, "strict")
    pd.testing.assert_frame_equal(at_once.decisions, in_turn.decisions)
    for name, table in in_turn.details.items():
        pd.testing.assert_frame_equal(at_once.details[name], table)


def test_a_decoder_is_solved_on_its_thread_and_later_fits_are_whole(two_threads):
    study = experiment("model.tau=4", "model.method=ecr")
    folds = study.folds("strict")[:2]

    def use(run):
        return threading.current_thread(), run.decoder("ecr").estimator.choices()

    found = with_each_fit(study, "strict", folds, study.all_methods("strict"), use, at_once=True)
    assert threading.current_thread() not in dict(found)
    assert found[1][1] == study.fit(folds[1], "strict").estimator.choices()


@pytest.mark.parametrize(
    ("words", "protocol"),
    [(["model.max_gigabytes=0.03"], "strict"), (["model.solver=nystrom"], "strict"), ([], "paper")],
)
def test_folds_go_in_turn_where_memory_or_the_protocol_asks(words, protocol, two_threads):
    study = experiment(*words)
    assert not fits_at_once(study, protocol, study.folds("strict"), study.all_methods(protocol))
