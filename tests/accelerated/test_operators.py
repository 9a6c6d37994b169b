import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from torch._subclasses import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

from earnet import EarnetWarning
from earnet.accelerated import fused, operators, references
from earnet.features import multiscale_fuzzy_entropy
from earnet.models import Reservoir

NO_GPU = pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")


@pytest.mark.parametrize(
    "words",
    [
        pytest.param("compare cpu", marks=pytest.mark.slow),
        pytest.param("compare cuda", marks=[pytest.mark.gpu, NO_GPU]),
        pytest.param("compile 80", marks=pytest.mark.slow),
        pytest.param("compile 90", marks=pytest.mark.slow),
    ],
)
def test_tritons_loops_equal_their_references_and_compile(words, tmp_path):
    pytest.importorskip("triton")
    env = {"TRITON_INTERPRET": str(int(words == "compare cpu")), "TRITON_CACHE_DIR": str(tmp_path)}
    script = Path(__file__).with_name("triton_checks.py")
    arguments = [sys.executable, script, *words.split()]
    done = subprocess.run(arguments, env=os.environ | env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


class Calls(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names = []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.names.append(str(function))
        return function(*args, **kwargs or {})


@pytest.mark.skipif(not torch.backends.cuda.is_built(), reason="fake CUDA needs a CUDA build")
@pytest.mark.parametrize("work", ["reservoir", "entropy"])
@pytest.mark.skipif(torch.__version__ < "2.7", reason="its fake tensors need a CUDA driver")
def test_device_calls_do_not_grow_with_the_length(work):
    reservoir, calls = Reservoir(3, 20, leak=[0.2, 1]), {}
    with FakeTensorMode(allow_non_fake_inputs=True):
        state = {k: torch.empty(v.shape, device="cuda") for k, v in reservoir.state_dict().items()}
        for length in (200, 5000):
            x = torch.empty(2, length, 3, device="cuda")
            with Calls() as calls[length]:
                if work == "reservoir":
                    torch.func.functional_call(reservoir, state, x)
                else:
                    multiscale_fuzzy_entropy(x.sum(2), scales=2)
    assert calls[200].names == calls[5000].names
    assert any(name.startswith("earnet.") for name in calls[200].names)


@pytest.mark.parametrize("fault", [None, SimpleNamespace(run=lambda x: x.sum((1, 2)).double())])
def test_a_missing_or_wrong_loop_falls_back_with_one_warning(fault, monkeypatch):
    monkeypatch.setitem(sys.modules, "earnet.accelerated.cuda.fuzzy_entropy", fault)
    monkeypatch.setattr(fused, "_trusted", {})
    x = torch.rand(2, 3, 40)
    with pytest.warns(EarnetWarning, match="Plain PyTorch runs instead") as caught:
        found = [operators.fused_similarity(x) for _ in range(2)]
    assert len(caught) == 1 and all(own.equal(references.total_similarity(x)) for own in found)
