"""Each optional hook of docs/extending.md gives the decisions of the plain decoder."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import assert_streams_as_it_predicts, experiment

import earnet
from earnet.evaluation.loop import evaluate


class Plain(earnet.Decoder):
    def levels(self, windows):
        return windows[..., self.spec.n_lead :].diff().var(-1).clamp(min=1e-9).log()

    def gather(self, batch):
        return self.levels(batch.signal), batch.label

    def solve(self, gathered):
        x, y = map(torch.cat, zip(*gathered, strict=True))
        self.register_buffer("means", torch.stack([x[y == k].mean(0) for k in (0, 1)]))

    def from_levels(self, levels):
        return -(levels[:, None] - self.means).square().sum(2)

    def forward(self, windows):
        return self.from_levels(self.levels(windows))

    def absorb(self, windows):
        self.means = self.means - self.means.mean(0) + self.levels(torch.stack(windows)).mean(0)


class Cached(Plain):
    precompute, from_features = Plain.levels, Plain.from_levels

    def feature_key(self):
        return "levels"

    def gather(self, batch):
        return self.with_features(batch)[:2]


class Shared(Cached):
    shared_work = Plain.levels

    def forward_each(self, work, variants):
        return [variant.from_levels(work) for variant in variants]


class Deciding(Plain):
    forward, decide = Plain.levels, Plain.from_levels


class Advancing(Deciding):
    def advance(self, outputs, memory):
        return self.decide(outputs)


class Encoding(Plain):
    encode, forward = Plain.levels, earnet.Decoder.forward

    def gather(self, batch):
        return batch[:2]

    def step(self, features, state):
        return self.from_levels(features)

    def absorb(self, features):
        self.means = self.means - self.means.mean(0) + torch.stack(features).mean(0)


@pytest.fixture(scope="module")
def study():
    return experiment("data.simulation.subjects=1", "split=leave_run_out", name="state_auto")


def decided(study, kind):
    study.added = [earnet.Method("mine", kind), earnet.Method("adapted", kind, adapts=True)]
    study.added_leader, fold = "mine", study.folds("strict")[0]
    scored = evaluate(study, "strict", folds=[fold], only=["mine", "adapted"]).decisions
    decoder, raw = study.fit(fold, "strict"), study.data.dataset.recordings[0].load()
    assert_streams_as_it_predicts(decoder, raw.copy().crop(0, 30))
    tables = scored, decoder.predict(raw), decoder.adapt(raw).predict(raw)
    return pd.concat(tables).filter(like="score_")


@pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")
@pytest.mark.parametrize("kind", [Cached, Shared, Deciding, Advancing, Encoding])
def test_hooks_change_no_score(study, kind):
    expected = decided(study, Plain)
    assert expected.notna().all(axis=None) and expected.nunique().min() > 10
    np.testing.assert_allclose(decided(study, kind), expected, atol=1e-5)


class Scaled(Encoding):
    def __init__(self, spec, factor):
        super().__init__(spec)
        self.factor = factor

    def encode(self, windows):
        return self.factor * self.levels(windows)


def test_methods_of_one_class_do_not_share_features(study):
    study.added = [earnet.Method(str(k), partial(Scaled, factor=k)) for k in (1, 2)]
    study.added_leader = "1"
    rows = evaluate(study, "strict", folds=study.folds("strict")[:1], only=["1", "2"]).decisions
    once, twice = (part["score_rest"].to_numpy() for _, part in rows.groupby("method"))
    np.testing.assert_allclose(twice, 4 * once, rtol=1e-4)


def test_an_encode_that_is_fitted_or_has_no_step_is_refused(study):
    class Fitting(Scaled):
        def solve(self, gathered):
            super().solve(gathered)
            self.factor = 3

    class Stepless(Plain):
        encode = Plain.levels

    for kind, message in (
        (partial(Fitting, factor=1), "after its fit"),
        (Stepless, "another name"),
    ):
        with pytest.raises(earnet.EarnetError, match=message):
            decided(study, kind)
