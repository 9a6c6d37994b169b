"""Checkpoints written by released versions, from simulated signals, must decide as they did."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import sine_recording

import earnet

FOLDER = Path(__file__).parent / "checkpoints"


@pytest.mark.parametrize("name", ["v1_ecr", "v1_esn", "v1_forest", "v1_gaussian_svm"])
def test_an_earlier_checkpoint_gives_its_stored_scores(name):
    table = earnet.load(FOLDER / f"{name}.ckpt").predict(sine_recording(seed=7, n_trials=3))
    stored = pd.read_csv(FOLDER / f"{name}.csv", dtype={"label": str})
    assert list(table["label"]) == list(stored["label"])
    np.testing.assert_allclose(table.filter(like="score_"), stored.filter(like="score_"), atol=2e-3)
