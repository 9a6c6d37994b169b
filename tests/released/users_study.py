"""A study as "Adding a study" described it in release 0.1. Its imports must never be updated."""

from dataclasses import asdict
from functools import partial

import mne
import numpy as np
import pandas as pd
import torch

from earnet.data.datamodule import StudyData
from earnet.data.dataset import SIMULATED_FILES, Recording
from earnet.decoders.base import Decoder
from earnet.evaluation.experiment import Experiment, Outcome
from earnet.models.classical import Classical
from earnet.report.page import Section
from earnet.report.sections import by_subject
from earnet.signal.filters import Bandpass


def simulate_run(subject, session, run):
    loudness = np.repeat([5, 20] * 6, 200)
    volts = 1e-6 * loudness * np.random.default_rng([subject, run]).standard_normal((1, 2400))
    raw = mne.io.RawArray(volts, mne.create_info(["L1"], 100, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(2 * np.arange(12), 2, ["calm", "loud"] * 6))


class LoudnessData(StudyData):
    def pass_band(self, sfreq):
        return self.band or [5.0, 30.0]

    def simulate(self, effect=1.0, subjects=None):
        card = {"name": "loudness", "files": SIMULATED_FILES, "ear": ["L1"]}
        record = partial(Recording.simulated, simulate_run, subject=1, session=1)
        return card | {"labels": {"calm": "calm", "loud": "loud"}}, [record(run=1), record(run=2)]


class LoudnessDecoder(Decoder, kind="users_loudness"):
    def __init__(self, spec):
        super().__init__(spec)
        self.filter, self.lda = Bandpass(self.spec.band, self.sfreq), Classical("lda", 2)

    def power(self, windows):
        return self.filter(windows)[..., self.spec.n_lead :].var(-1).log()

    def gather(self, batch):
        return self.power(batch.signal), batch.label, batch.group

    def solve(self, gathered):
        self.lda.fit(*map(torch.cat, zip(*gathered, strict=True)))

    def forward(self, windows):
        return self.lda(self.power(windows))


class Loudness(Experiment):
    title, setting, paper_protocol = "Loudness", "window_s", "there is no paper."
    method = baseline = "power"

    def decoder(self, protocol):
        return LoudnessDecoder(asdict(self.data.spec))

    def assess(self, decoder, windows, protocol):
        columns = {"method": "power", "window_s": 2, "headline": True}
        parts = [
            pd.DataFrame(columns | {"predicted": decoder(x).argmax(1)}, windows.table.index[rows])
            for x, rows in decoder.batches(windows)
        ]
        return Outcome(pd.concat(parts))

    def sections(self, results):
        yield by_subject(results, ["power"])
        yield Section("My own section", "Some text.")
