from itertools import product

import numpy as np
import pandas as pd
import pytest

from earnet import EarnetError
from earnet.data.splits import SPLITS, Split


def table(subjects="abc", sessions="12", runs="123"):
    trials = pd.DataFrame(
        product(subjects, sessions, runs, "xyxyxy"), columns=["subject", "session", "run", "label"]
    )
    return trials.loc[trials.index.repeat(3)].reset_index(names="trial")


def divide(name, rows, **options):
    return Split(name, **options).divide(rows, can_train=lambda _: True)


@pytest.mark.parametrize(
    ("name", "count", "apart", "shared"),
    [
        ("trial_kfold", 30, ["trial"], ["subject", "session"]),
        ("holdout", 3, ["session", "run"], ["subject"]),
        ("leave_run_out", 18, ["session", "run"], ["subject"]),
        ("leave_session_out", 6, ["session"], ["subject"]),
        ("session_transfer", 6, ["session"], ["subject"]),
        ("pooled_kfold", 5, ["trial"], []),
        ("leave_subject_out", 3, ["subject"], []),
        ("subject_transfer", 6, ["subject"], []),
    ],
)
def test_each_split_keeps_apart_what_its_name_says(name, count, apart, shared):
    rows = table()
    folds = divide(name, rows)
    assert len(folds) == count
    for fold in folds:
        train, test = rows.loc[fold.train], rows.loc[fold.test]
        assert train.merge(test, on=apart).empty
        assert train.merge(test, on="trial").empty
        assert (pd.concat([train, test])[shared].nunique() == 1).all()
    if name not in ("holdout", "subject_transfer"):
        assert sorted(np.concatenate([fold.test for fold in folds])) == list(rows.index)


def test_kfold_is_stratified_and_follows_the_seed():
    rows = table("a", "1")
    first, again, other = (divide("trial_kfold", rows, folds=3, seed=seed) for seed in (0, 0, 1))
    assert all(rows.loc[fold.test, "label"].value_counts().tolist() == [9, 9] for fold in first)
    assert list(first[0].test) == list(again[0].test) != list(other[0].test)


def test_holdout_of_one_run_is_its_last_trials():
    rows = table("a", "1", "1")
    assert set(rows.loc[divide("holdout", rows, test_share=0.3)[0].test, "trial"]) == {4, 5}


@pytest.mark.parametrize("name", sorted(set(SPLITS) - {"trial_kfold", "holdout", "pooled_kfold"}))
def test_an_impossible_split_lists_those_that_work(name):
    with pytest.raises(EarnetError, match=r"would work: trial_kfold \(.*\), holdout \([^,]*\)\. "):
        divide(name, table("a", "1", "1"))


def test_no_split_is_advised_that_would_divide_a_file_of_one_class():
    rows = table("a", "1", "1").assign(recording=lambda rows: rows["label"])
    with pytest.raises(EarnetError, match="Add recordings"):
        divide("leave_subject_out", rows)
