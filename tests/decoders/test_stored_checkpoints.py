"""Checkpoints written by released versions, from simulated signals, must decide as they did."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import sine_recording

import earnet
from earnet.features import FeatureBank

FOLDER = Path(__file__).parents[1] / "checkpoints"


@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.ckpt")))
def test_an_earlier_checkpoint_gives_its_stored_scores(name):
    decoder = earnet.load(FOLDER / f"{name}.ckpt")
    raw = sine_recording(seed=7, n_trials=3 if decoder.spec.labels else 30)
    table = decoder.predict(
        raw, **({"stimulus": raw.get_data()[2]} if decoder.spec.talkers else {})
    )
    stored = pd.read_csv(FOLDER / f"{name}.csv", dtype={"label": str})
    assert list(table.get("label", [])) == list(stored.get("label", []))
    rtol = 1e-4 if name == "v1_lda_memory" else 1e-7  # its scores run to hundreds
    found, expected = (
        own.filter(regex="score_|confidence|correlation_|estimate") for own in (table, stored)
    )
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=2e-3)


def test_the_features_that_checkpoints_name_keep_their_values():
    stored = pd.read_csv(FOLDER / "v1_features.csv")
    x = torch.tensor(1e6 * sine_recording(seed=7, noise=8).get_data()[0, :1250])
    found = FeatureBank(list(stored["name"]))(x)
    np.testing.assert_allclose(found, stored["value"], rtol=1e-3, atol=1e-4)


def test_an_earlier_backbone_gives_its_stored_features():
    window = torch.tensor(1e6 * sine_recording(seed=7).get_data()[None, :2, :384]).float()
    found = earnet.load(FOLDER / "backbones/v1_backbone.ckpt")(window)[0, :3].detach()
    np.testing.assert_allclose(found, [0.73387, 0.63790, 0.46840], atol=1e-3)
