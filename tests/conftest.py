import gc
import io
import os
from functools import partial
from pathlib import Path
from unittest import mock

import pytest
from PIL import Image

from earnet.support.startup import share_cores

share_cores()
BESIDE_THE_CHECKOUT = Path(__file__).resolve().parents[2] / "shared" / "data"
REAL_DATA = Path(os.environ.get("EARNET_TEST_DATA", BESIDE_THE_CHECKOUT))
os.environ["EARNET_MODELS"] = str(REAL_DATA)
os.environ.update(WANDB_ERROR_REPORTING="false", WANDB_MODE="offline", ORT_DISABLE_TELEMETRY="1")
if "PYTEST_XDIST_WORKER" in os.environ:  # the workers already fill the cores
    os.environ.update({f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "NUMBA")})
# Freed arrays stay with the workers. Giving them back took a tenth of the time.
os.environ.update(MALLOC_MMAP_THRESHOLD_=str(2**25), MALLOC_TRIM_THRESHOLD_=str(2**29))


def pytest_ignore_collect(collection_path, config):
    """A GPU machine may lack the packages that the other tests import."""
    if config.option.markexpr == "gpu" and collection_path.match("test_*.py"):
        return "mark.gpu" not in collection_path.read_text("utf-8") or None


def pytest_collection_finish():
    """Scanning all that was imported would take much of a short test's time."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Tests that share fitted fixtures go to one worker: a file, or a study of the contract."""
    for item in items if config.pluginmanager.hasplugin("xdist") else []:
        study = getattr(item, "callspec", None) and item.callspec.params.get("name")
        is_contract = item.path.stem == "test_decoder_contract"
        if is_contract or not item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.xdist_group(study if is_contract else item.path.stem))


@pytest.fixture(scope="session", autouse=True)
def feature_cache(tmp_path_factory):
    os.environ["EARNET_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session", autouse=True)
def blank_figures():
    """Reports make their figures, but draw them only within `helpers.drawing` and in commands."""
    from earnet.report import page

    image = io.BytesIO()
    Image.new("1", (1, 1)).save(image, "png")
    with mock.patch.object(page, "as_png", lambda *_: image.getvalue()):
        yield


@pytest.fixture(scope="session")
def shared_run(tmp_path_factory):
    """Gives the finished run of a name in `shared_runs.RUNS`."""
    from shared_runs import finished

    folder = tmp_path_factory.getbasetemp()
    return partial(
        finished, parent=folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    )


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA.is_dir():
        pytest.skip("the real recordings are absent; name their folder in EARNET_TEST_DATA")
    return REAL_DATA


@pytest.fixture
def two_threads():
    import torch  # late, since it reads the variables above

    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)
