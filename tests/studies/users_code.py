"""What a user adds, with public names only."""

import numpy as np
import pandas as pd
import torch
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import earnet


def riemann(c=1.0):
    return make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(C=c))


def broken():
    return open("/no/such/file")  # noqa: PTH123


class Nearest(earnet.Decoder, kind="users_nearest"):
    """The nearest class mean of log variances."""

    def __init__(self, spec):
        super().__init__(spec)
        self.register_buffer("means", torch.zeros(len(self.classes), len(self.channels)))

    def levels(self, windows):
        return windows[..., self.spec.n_lead :].diff().var(-1).clamp(min=1e-9).log()

    def solve(self, gathered):
        x, y = (
            torch.cat([self.levels(b.signal) for b in gathered]),
            torch.cat([b.label for b in gathered]),
        )
        self.means = torch.stack([x[y == k].mean(0) for k in range(len(self.classes))]).nan_to_num(
            99
        )

    def forward(self, windows):
        return -torch.cdist(self.levels(windows), self.means)


class Level(earnet.Decoder, kind="users_regression"):
    def __init__(self, spec):
        super().__init__(spec)
        self.line = earnet.models.Ridge(1e-3)

    def solve(self, gathered):
        x, y = (
            torch.cat(own) for own in zip(*((b.signal, b.label) for b in gathered), strict=True)
        )
        self.line.fit(self.levels(x), y[:, None].float())

    def levels(self, windows):
        return windows[..., self.spec.n_lead :].std(-1).log()

    def forward(self, windows):
        return self.line(self.levels(windows))


class Ratings(earnet.ContinuousData):
    """A marker's text is its rating."""

    def simulate(self, effect=1.0, subjects=None):
        raise earnet.EarnetError("Give data.")


class RatingStudy(earnet.Experiment):
    title, method, baseline = "Ratings", "level", "mean"

    def methods(self, protocol):
        return [earnet.Method("level", Level), earnet.Method("mean", DummyRegressor)]

    def details(self, run):
        return {"sizes": pd.DataFrame({"n": [len(run.training)]})}

    def sections(self, results):
        yield from super().sections(results)
        yield earnet.Section("Sizes", f"{np.mean(results.details['sizes']['n']):g} on average.")
