"""A study that uses every hook of release 0.2. Its imports and hooks must never be updated."""

from dataclasses import asdict
from typing import ClassVar

import pandas as pd
import torch
from users_study import LoudnessData

from earnet.decoders import Decoder
from earnet.evaluation.experiment import Experiment, Outcome
from earnet.evaluation.section import Section
from earnet.evaluation.trainer import fit_decoder
from earnet.models.networks.learner import Learner

TRAINING = {"epochs": 30, "patience": 30, "batch_size": 8, "learning_rate": 0.3}


class HalvedData(LoudnessData):
    def training_windows(self):
        windows = super().training_windows()
        return windows.take(range(len(self.fold.train) // 2))


class LevelDecoder(Decoder, kind="users_level"):
    has_learners = True
    adapts = True

    def __init__(self, spec, seed, running=False):
        super().__init__(spec, seed=seed, running=running)
        self.linear = torch.nn.Linear(1, 2)
        self.register_buffer("centre", torch.zeros(1))

    def forward(self, windows):
        return windows[..., self.spec.n_lead :].std(-1).log()

    def gather(self, batch):
        return batch.signal, batch.label

    def solve(self, gathered):
        self.levels, self.labels = map(torch.cat, zip(*gathered, strict=True))
        self.centre = self.levels.mean(0)

    def learners(self):
        rows, held = self.levels - self.centre, torch.arange(len(self.labels)) % 3 == 0
        yield Learner(self.linear, rows, self.labels, held, **TRAINING, band_rate=0, weight_decay=0)

    def decide(self, outputs):
        return self.linear(outputs - self.centre)

    def absorb(self, windows):
        self.centre = torch.stack(self.in_order(windows)).mean(0)


class Level(Experiment):
    title, setting, paper_protocol = "Level", "window_s", "there is no paper."
    method, baseline = "level", "first"
    measures, encodes_once = ("trained_on",), True
    legend: ClassVar = {"level": "a line on the log amplitude", "first": "always the first class"}

    def __init__(self, *, data, split, model, trainer, size, seed, cache):
        shared = {"trainer": trainer, "size": size, "seed": seed, "cache": cache}
        super().__init__(data=data, split=split, model=model, **shared)

    def decoder(self, protocol):
        return LevelDecoder(asdict(self.data.spec), self.seed)

    def fit(self, fold, protocol):
        self.data.fold = fold
        return fit_decoder(self.decoder(protocol), self.data, self.trainer)

    def assess(self, decoder, windows, protocol):
        shared = {"window_s": 2, "headline": True, "trained_on": len(self.data.training_windows())}
        parts = []
        for whole, held in self.whole_sequences(windows):
            found = {"level": decoder.decide(torch.stack(whole.signals)).argmax(1), "first": 0}
            for name, predicted in found.items():
                columns = shared | {"method": name, "predicted": predicted}
                parts.append(pd.DataFrame(columns, whole.table.index)[held])
        return Outcome(pd.concat(parts), {"centres": pd.DataFrame({"centre": decoder.centre})})

    def derived_metrics(self, decisions):
        return {"errors": int((~decisions["correct"]).sum())}

    def overall_metrics(self, results):
        return {"folds": len(results.details["centres"])}

    def advice(self, results):
        return "My own advice."

    def sections(self, results):
        yield Section("Centres", table=results.details["centres"])
