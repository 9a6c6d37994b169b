import os
from pathlib import Path

import pytest

os.environ.update(WANDB_ERROR_REPORTING="false", WANDB_MODE="offline")


@pytest.fixture(scope="session")
def real_data():
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("EARNET_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("the real recordings are absent; name their folder in EARNET_TEST_DATA")
    return folder
